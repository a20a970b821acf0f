"""The Python side of an asset: one incident for its rows and for all of its channels."""

import logging
import math
from collections.abc import Callable

import numpy as np

from streamsmash.detection.assets import adapting, alerting, asset_findings, blame, involvement
from streamsmash.detection.assets.asset_learner import LEAD_UP_ROWS, AssetLearner
from streamsmash.detection.assets.asset_store import AssetStore
from streamsmash.detection.assets.incident_state import AssetIncidentState, AssetUndoState
from streamsmash.detection.assets.membership import Membership
from streamsmash.detection.assets.relation import Relation
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.incidents.events import AnomalyEvent, Resolution
from streamsmash.detection.incidents.journal import Journal
from streamsmash.detection.incidents.life_cycle import JOINED, OF_ROWS
from streamsmash.detection.kernels import asset_memory, residuals
from streamsmash.detection.kernels.asset_memory import ANGLE, UNSENT
from streamsmash.detection.kernels.memory import FIT
from streamsmash.detection.policy import Policy
from streamsmash.detection.timeline import watch

log = logging.getLogger(__name__)

MOST_COMPARISONS = 200


class Asset:
    """A machine's channels, rows and incident.

    `channels` has None in the slot of a channel that was removed. The models for that slot stay
    valid, in case it returns.
    """

    def __init__(self, name: str, era: int) -> None:
        self.name, self.store = name, AssetStore()
        self.learner, self.incident_state = AssetLearner(self.store), AssetIncidentState()
        self.incidents = Journal(name, self.store.record, f"{era} asset", numbered=True)
        self.incidents.asset = name
        self.names: list[str] = []
        self.parts: list[str] = []
        self.channels: list[Channel | None] = []
        self.undo_state: AssetUndoState | None = None
        self.comparisons: dict[str, Relation] = {}
        """By an event's id, how the channel that it blames was predicted. Not saved."""

    @property
    def members(self) -> list[Channel]:
        """The channels that the asset has now."""
        return [channel for channel in self.channels if channel]

    @property
    def senders(self) -> list[Channel]:
        """The members that have sent a sample, or all members if none has."""
        return [each for each in self.members if each.store.record["count"]] or self.members

    @property
    def policy(self) -> Policy:
        """The policy of the sender whose name sorts first."""
        return min(self.senders, key=lambda channel: channel.name).policy

    def slot_for(self, name: str) -> int:
        """The slot of a channel. A new channel is given a new slot."""
        if name not in self.names:
            self.names, self.parts = [*self.names, name], [*self.parts, name]
            self.channels.append(None)
            self.store.add_member()
        return self.names.index(name)

    def join(self, channel: Channel, membership: Membership) -> None:
        """Link a channel that is new, or that was restored."""
        slot, record, running = (
            self.slot_for(channel.name),
            channel.store.record,
            membership.running,
        )
        record["parked"] |= any(each.store.record["parked"] for each in self.members)
        self.channels[slot], self.parts[slot] = channel, membership.part
        record["asset"], record["slot"] = self.store.address, slot
        record["is_gate"] = self.store.set_gate(slot, (membership.part, channel.name), running)
        self.store.members[slot]["margin"] = 1 / channel.policy.sensitivity
        if record["is_gate"] and record["count"]:
            self.store.record["gate"] = slot
        if record["count"] and self.policy is channel.policy:
            self.learner.follow(channel.policy)

    def leave(self, channel: Channel) -> None:
        """Unlink a channel."""
        slot = int(channel.store.record["slot"])
        self.channels[slot] = None
        self.store.clear_gate(slot)

    def handle_requests(self, own: list[AnomalyEvent]) -> list[AnomalyEvent]:
        """Handle a member's events and the kernel's requests, and judge the complete rows.

        It stops early if a fit is requested.
        """
        events, record = self.take(own), self.store.record
        while True:
            requests = int(record["requests"])
            record["requests"] = requests & FIT
            if requests & asset_memory.RESCALE:
                self._follow_scales()
            if requests & asset_memory.KEEP_BLOCK:
                self.learner.keep_block(leaving=LEAD_UP_ROWS * int(record["fitted"]))
            if requests & asset_memory.LAY_GRID or (
                requests & asset_memory.KEEP_BLOCK and not record["fitted"]
            ):
                self._lay_grid()
            events += self.react(recheck=bool(requests & asset_memory.RECHECK))
            if requests & asset_memory.REVIEW:
                events += self._compared(watch.review_asset(self), watch.wear_relation)
            if record["requests"] or not residuals.advance(self.store.address):
                return events

    def _follow_scales(self) -> None:
        """Forget a member's values when it turns out to be a counter or an angle, or not to be."""
        scales = self.store.members["scale"]
        for slot, channel in enumerate(self.channels):
            if channel and (record := channel.store.record)["count"]:
                scale = ANGLE if record["wraps"] else record["counts"]
                if scale != scales[slot]:
                    self.learner.forget_member(slot)
                    scales[slot] = scale

    def _lay_grid(self) -> None:
        record, records = self.store.record, [channel.store.record for channel in self.senders]
        if not record["count"]:
            first = min(self.senders, key=lambda channel: channel.name).store.record
            record["first_time"], record["first_value"] = first["first_time"], first["first_value"]
        self.learner.lay_grid(records, self.policy)

    def take(self, own: list[AnomalyEvent]) -> list[AnomalyEvent]:
        """Note a member's events, and return those that are published under its own name."""
        record = self.store.record
        for event in own:
            if event.state == "firing" and not is_own(event):
                record["recheck_at"] = min(record["recheck_at"], record["count"] + 1)
            if event.state == "firing" and event.reason == "limit":
                # This is reported before its row is complete, so it brings its own time.
                channel = self.channels[self.names.index(event.channel)]
                time = channel.store.record["time"] if channel else math.nan
                record["time"] = np.fmax(record["time"], time)
            if event.resolution == "absorbed" and event.channel in self.incident_state.channels:
                self.incident_state.absorbed = event.summary
        return [event for event in own if is_own(event)]

    def fit(self) -> bool:
        """Run the requested fit. Returns False if it failed."""
        record = self.store.record
        record["requests"] &= ~FIT
        self.learner.plan_refit(self.incident_state.began_at)
        try:
            self.learner.keep_block()
            with adapting.rescaling(self):
                self.learner.fit(adapts=self.adapts)
        except Exception:
            log.exception('The fit of the asset "%s" failed. It goes on as it was.', self.name)
            record["learnt"] = record["learnt_valid"] = 0
            return False
        self._follow_policy()
        record["recheck_at"] = record["count"] + 1
        return True

    @property
    def adapts(self) -> bool:
        """Whether the relations may change by themselves."""
        return bool(self.members and self.store.record["pace"] and self.policy.adapts)

    def _follow_policy(self) -> None:
        self.store.record["adapts"] = adapts = self.adapts
        if self.store.record["fitted"]:
            self.learner.keep_growing(adapts)

    def react(self, *, recheck: bool = False) -> list[AnomalyEvent]:
        """Open, escalate or end the incident, from the rows' conditions and members' incidents.

        What depends on how things stand, and not on a change, is decided only at a `recheck`. Those
        come at fixed rows, so events do not depend on how often this is called.
        """
        record, latest = self.store.record, self.incident_state
        busy = record["conditions"] or record["members_firing"] or latest.rows_open
        if not (recheck or busy or latest.counted or self._has_incident()):
            return []
        if record["conditions"] and self.muted:
            record["conditions"] = 0
        if recheck:
            self._follow_policy()
            adapting.absorb_if_settled(self)
        if ended := latest.rows_open and not record["conditions"] & OF_ROWS:
            adapting.end_rows(self, "muted" if self.muted else "recovered")
        elif record["conditions"] & OF_ROWS and not latest.rows_open:
            adapting.open_rows(self)
        joined = involvement.joined(self, recheck=recheck or ended)
        critical = any(event.severity == "critical" for event in joined)
        record["members_firing"], record["members_faulty"] = len(joined), critical and self.adapts
        if record["gate"] >= 0 and record["step"] and not record["conditions"] & JOINED:
            joined = [event for event in joined if event.reason == "limit"]
        events = alerting.end_if_milder(self, critical) if recheck else []
        events += alerting.show(self, joined, recheck=recheck)
        self._plan_recheck(done=recheck)
        return self._compared(events, asset_findings.relation)

    def _compared(
        self, events: list[AnomalyEvent], relation: "Callable[[Asset, str], Relation | None]"
    ) -> list[AnomalyEvent]:
        """Keep how each event's blamed channel was predicted, and return the events."""
        for event in events:
            wanted = event.state == "firing" and len(self.comparisons) < MOST_COMPARISONS
            if wanted and event.channels and (found := relation(self, event.channels[0])):
                self.comparisons[event.id] = found
        return events

    def _plan_recheck(self, *, done: bool) -> None:
        """Set the row of the next recheck. After one, ask for a regular fit if it is due."""
        record = self.store.record
        count, latest = int(record["count"]), self.incident_state
        if done:
            record["recheck_at"] = UNSENT
        if done and record["fitted"] and record["adapts"]:
            rows = math.ceil((record["refit_at"] - record["age"]) / record["step"])
            if rows <= 0 and not (latest.rows_open or self.store.members["over_rows"].any()):
                self.learner.plan_refit(latest.began_at)
                self.learner.request_refit()
            record["recheck_at"] = count + max(rows, alerting.recheck_rows(self))
        if self._has_incident():
            rows = alerting.recheck_rows(self)
            if latest.rows_open and count - latest.reported_at > asset_memory.RECENT_ROWS:
                # Nothing has happened for a while, and a channel that joins asks for a recheck.
                rows = max(rows, blame.BLAME_ROWS)
            record["recheck_at"] = min(record["recheck_at"], count + rows)

    def _has_incident(self) -> bool:
        """Whether the asset or any of its members has an open incident."""
        return any(each.incidents.state.open for each in (self, *self.channels) if each)

    @property
    def muted(self) -> bool:
        """Whether the latest sample of every sender was muted."""
        times = ((each.store, float(each.store.record["time"])) for each in self.senders)
        return all(time < store.muted_until(time) for store, time in times)

    def close(self, how: Resolution, why: str, time: float) -> list[AnomalyEvent]:
        """End the incident, if there is one."""
        if self.incident_state.rows_open:
            adapting.end_rows(self, how)
        record = self.store.record
        record["conditions"] = record["member_rows"] = 0
        self.incident_state.reported = {}
        return self.incidents.resolve(how, why, float(time), float(record["score"]), None)


def is_own(event: AnomalyEvent) -> bool:
    """Whether a member's event is published as it is: a silence or a data-quality warning."""
    return not event.incident.endswith("-incident")
