"""All the channels and assets of one partition, or of one `Monitor`.

Time is passed in, never read.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from streamsmash.detection.assets.membership import ASSET, MAX_CHANNELS, Membership
from streamsmash.detection.assets.relation import Relation
from streamsmash.detection.batch import Batch
from streamsmash.detection.channel import edits, pace_change, saved
from streamsmash.detection.engine import Engine
from streamsmash.detection.fits import Fits
from streamsmash.detection.incidents.events import AnomalyEvent, Event
from streamsmash.detection.kernels import pace
from streamsmash.detection.policy import Policy
from streamsmash.detection.score_log import ScoreLog
from streamsmash.detection.status import ChannelDetail, ChannelStatus
from streamsmash.detection.timeline import watch
from streamsmash.detection.timeline.chart import TimelineChart
from streamsmash.detection.units import channel_unit
from streamsmash.detection.units.backlog_silence import BacklogSilence
from streamsmash.detection.units.channel_set import ChannelSet
from streamsmash.detection.units.shared_state import SharedState, dump_shared, load_shared
from streamsmash.detection.units.steps import Steps, finish
from streamsmash.errors import InputError
from streamsmash.operators.arrays import Integers


class Fleet:
    """Feeds channels and assets, and applies the clock and the settings to them.

    Commands go through `registry`, which also defines a unit's key. Only `status` and `detail` may
    be called from another thread. `now` is the wall clock: it decides silence and expiry, but no
    event that comes from samples.
    """

    def __init__(
        self,
        policy_for: Callable[[str], Policy],
        *,
        similarity_interval: float = 0.0,
        asset_for: Callable[[str], Membership | None] = lambda _: None,
    ) -> None:
        self._engine = Engine(similarity_interval)
        self._set = ChannelSet(self._engine, policy_for, asset_for)
        self._channels, self._assets = self._set.channels, self._set.assets
        self._touched = self._set.touched
        self.registry, self.losses = self._set.registry, self._set.losses
        self.fits = Fits(self._engine, self._set.touch)
        self._backlog_silence: BacklogSilence | None = None

    def __contains__(self, key: str) -> bool:
        return key in self.registry.units

    def __len__(self) -> int:
        return len(self._channels)

    def channels(self) -> list[str]:
        """The channels' names, in the order in which they were first seen."""
        return list(self._channels)

    def units(self) -> list[str]:
        """The keys of all channels and assets."""
        return list(self.registry.units)

    def units_of(self, channel: str) -> list[str]:
        """The keys of the units that a sample of this channel changes or creates."""
        membership = self._set.asset_for(channel)
        return [channel, *([ASSET + membership.asset] if membership else [])]

    # Samples

    def feed(self, batch: Batch, now: float) -> list[Event]:
        """Feed a batch, and return the events that it decides, in order."""
        size = len(batch.channels)
        addresses = np.fromiter(map(self._touched.__getitem__, batch.channels), np.int64, size)
        return self._engine.run(addresses, batch, now)

    def feed_by_number(self, batch: Batch, which: Integers | None, now: float) -> list[Event]:
        """As `feed`, but `which` gives each entry's index in `batch.channels`; None means 0."""
        addresses = np.empty(len(batch.lengths), np.int64)
        if which is None:
            addresses.fill(self._touched[batch.channels[0]])
        else:
            np.take([self._touched[name] for name in batch.channels], which, out=addresses)
        return self._engine.run(addresses, batch, now)

    def log_scores(self, log: ScoreLog) -> None:
        """Add each window's score to `log` from now on."""
        self._engine.score_log = log

    def check_room(self, channel: str) -> None:
        """Raise `InputError` if a new channel's asset is full."""
        membership = None if channel in self._channels else self._set.asset_for(channel)
        asset = self._assets.get(membership.asset) if membership else None
        if asset and channel not in asset.names and len(asset.members) >= MAX_CHANNELS:
            raise InputError(
                f'The asset "{asset.name}" has {MAX_CHANNELS} channels, which is the most. Make '
                "its pattern match one machine."
            )

    @contextmanager
    def rollback(self, channel: str, now: float) -> Iterator[None]:
        """If the block raises, put a channel and its asset back, or remove them if they are new."""
        keys = self.units_of(channel)
        new = [key for key in keys if key not in self]
        with self.registry.rollback(keys, now):
            try:
                yield
            except Exception:
                for key in filter(self.__contains__, new):
                    self.remove(key, "", now)
                raise

    # The clock

    def caught_up(self, clock_errors: Mapping[str, float], usual_error: float, now: float) -> None:
        """Count silences from the last samples of a backlog. See `BacklogSilence`."""
        self._backlog_silence = BacklogSilence(self._set, clock_errors, usual_error, now)

    def check_silence(self, now: float) -> list[AnomalyEvent]:
        """Fire `silent` where it is due. All input up to `now` must have been fed."""
        if not self._channels:
            return []
        events = self._backlog_silence.check(now) if self._backlog_silence else []
        table = self._set.address_table()
        addresses = table.addresses
        heard, allowed = table.restored_at.copy(), table.silent_after.copy()
        pace.find_quiet(addresses, heard, allowed, float(now))
        for place in np.flatnonzero(heard == heard).tolist():
            channel = self._engine.channels[addresses.item(place)]
            if fired := channel.check_silence(heard.item(place), allowed.item(place), now):
                self._set.touch(channel)
                events += fired
        return events

    def idle(self, now: float, seconds: float) -> list[str]:
        """The channels that have sent nothing for so long, counting the time before a restart."""
        return [
            name
            for name, channel in self._channels.items()
            if now - self._set.last_heard(name) > seconds and not channel.store.record["parked"]
        ]

    def remove(self, key: str, why: str, now: float) -> list[AnomalyEvent]:
        """Forget a unit, and resolve its incidents. An asset goes with its last channel."""
        self._set.unsaved.add(key)
        self._set.era += 1
        if not (channel := self._channels.get(key)):
            self._set.drop_asset(gone := self._assets[key[1:]])
            return gone.close("expired", why, now) + gone.incidents.end_lasting("expired", why, now)
        events = channel.close("expired", why, now)
        events += channel.incidents.end_others("expired", why, now)
        asset = self._engine.asset_of(channel)
        self._set.drop_channel(key)
        if not asset:
            return events
        left = asset.react() if asset.members else self.remove(ASSET + asset.name, why, now)
        return asset.take(events) + left

    def end_incidents(self, keys: Collection[str], why: str, now: float) -> list[AnomalyEvent]:
        """Resolve all incidents of these units as `reset`, and learn nothing from them."""
        events = []
        for channel in filter(None, map(self._channels.get, keys)):
            own = channel.close("reset", why, now) + channel.incidents.end_others("reset", why, now)
            asset = self._engine.asset_of(channel)
            events += asset.take(own) if asset else own
        for key in keys:
            if key not in self._channels:
                asset = self._assets[key[1:]]
                events += asset.close("reset", why, now)
                events += asset.incidents.end_lasting("reset", why, now)
        self._set.unsaved.update(keys)
        return events

    # Settings

    def reconfigure(self, policy_for: Callable[[str], Policy], now: float) -> list[AnomalyEvent]:
        """Switch to new libraries. Channels that they do not concern are left as they are."""
        self._set.use_policies(policy_for)
        events = []
        for name, channel in self._channels.items():
            basis, policy = channel.policy.basis, policy_for(name)
            if basis != policy.basis:
                with edits.noting_losses(channel, self.losses[name]):
                    events += self._set.changed(channel, edits.follow(channel, policy, basis, now))
        return events

    def change_pace(self, name: str) -> None:
        """Tell a channel that the `interval` of its rule has changed."""
        channel = self._channels[name]
        with edits.noting_losses(channel, self.losses[name]):
            edits.change_pace(channel)
        self._set.touch(channel)

    def holdings(self, key: str) -> list[str]:
        """What a unit has learnt, in an operator's words."""
        return self.registry.units[key].holdings()

    def is_configured(self, key: str) -> bool:
        """Whether the settings still put any of an asset's channels in it."""
        asset = self._assets[key[1:]]
        return any(it and it.asset == asset.name for it in map(self._set.asset_for, asset.names))

    # Saving

    def take_changed(self) -> set[str]:
        """The keys of the units that changed or were removed since the last call."""
        return self._set.take_changed()

    def mark_changed(self, key: str) -> None:
        """Make `take_changed` include this key."""
        self._set.unsaved.add(key)

    def take_relearnt(self, keys: Iterable[str]) -> set[str]:
        """Those of these units whose `save_learning` has changed since the last call."""
        found, units = set(), self.registry.units
        for key in keys:
            if key in units and (learner := units[key].learner).changed:
                learner.changed = False
                found.add(key)
        return found

    def save(self, key: str) -> bytes:
        """One unit's whole state."""
        return self.registry.units[key].save()

    def save_history(self, key: str, *, may_go_on: bool = False) -> bytes:
        """As `save`, for a unit whose next samples may come at another pace. See `on_trial`."""
        if key not in self._channels:
            return self.save(key)
        with pace_change.on_trial(self._channels[key].store.record, may_go_on=may_go_on):
            return self.save(key)

    def save_apart(self, key: str) -> tuple[bytes, bytes | None]:
        """All but `save_learning`: what each sample changes, and a channel's settled part."""
        return self.registry.units[key].save_apart()

    def save_learning(self, key: str) -> bytes:
        """The part of a unit's state that seldom changes."""
        return self.registry.units[key].save_learning()

    def take_past(self, key: str, *, always: bool) -> bytes | None:
        """The completed days of a channel's timeline: `always`, or if changed since last time."""
        channel = self._channels.get(key)
        return saved.take_past(channel, always=always) if channel else None

    def restore(
        self, key: str, data: bytes, now: float, *apart: bytes | None
    ) -> list[AnomalyEvent]:
        """Put a unit back, in any order but after `restore_shared`. Raises `StateError`.

        `apart` has what `save_learning` gave, the settled part, and what `take_past` gave.
        """
        return finish(self.restoring(key, data, now, *apart))

    def restoring(
        self, key: str, data: bytes, now: float, *apart: bytes | None
    ) -> Steps[list[AnomalyEvent]]:
        """The same in steps, so that many units can be restored together."""
        return self._set.restoring(key, data, now, *apart)

    def save_shared(self) -> bytes:
        """The state that belongs to no single unit."""
        return dump_shared(SharedState(self._set.era, self.registry.mutes, self._engine.entries))

    def restore_shared(self, data: bytes) -> None:
        """Put back what `save_shared` gave."""
        shared = load_shared(data)
        self._set.era, self._engine.entries = shared.era, shared.entries
        self.registry.mutes[:] = shared.mutes

    # Status

    def open_incidents(self) -> list[AnomalyEvent]:
        """The latest event of each open incident that has been published."""
        return self.registry.open_incidents()

    def status(self) -> Iterator[ChannelStatus]:
        """The status of every channel and asset."""
        return self.registry.status()

    def status_of(self, name: str) -> ChannelStatus:
        """The status of one channel or asset. Raises `InputError`."""
        return self.registry.named(name).status()

    def detail(self, name: str) -> ChannelDetail:
        """The recent history of a channel or an asset. Raises `KeyError`."""
        return self.registry.detail(name)

    def history(self, name: str, since: float, until: float) -> TimelineChart:
        """A channel's timeline between two times. Any thread may call it. Raises `KeyError`."""
        channel = self._channels[name]
        return watch.history(channel, self._engine.asset_of(channel), since, until)

    def envelope_start(self, channel: str) -> int | None:
        """The sample at which a channel's envelope began to judge, if it has."""
        return channel_unit.envelope_start(self._channels[channel])

    def take_comparisons(self) -> dict[str, Relation]:
        """By the id of each new event of an asset, how its blamed channel was predicted."""
        found: dict[str, Relation] = {}
        for asset in self._assets.values():
            found, asset.comparisons = found | asset.comparisons, {}
        return found
