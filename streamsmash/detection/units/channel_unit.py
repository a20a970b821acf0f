"""A channel as a `Unit`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from streamsmash.detection.assets import asset_findings
from streamsmash.detection.assets.asset import is_own
from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.channel import commands, edits, inspection, restoring, saved
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.channel.learner import Learner
from streamsmash.detection.commands.spec import Effect
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.library.library import Library
from streamsmash.detection.patterns import matches
from streamsmash.detection.status import ChannelDetail, ChannelStatus
from streamsmash.detection.timeline import lasting, watch
from streamsmash.detection.units.steps import Steps
from streamsmash.detection.units.unit import call_command
from streamsmash.detection.waiting import Waiting
from streamsmash.errors import InputError

if TYPE_CHECKING:
    from streamsmash.detection.units.channel_set import ChannelSet


def check_not_parked(name: str, channels: Iterable[Channel]) -> None:
    """Refuse a command while samples that came before it are waiting for a fit."""
    if any(channel.store.record["parked"] for channel in channels):
        raise InputError(f'"{name}" is waiting for its fit. Try again in a moment.')


class ChannelUnit:
    """The methods are described in `Unit`. Samples reach the channel without passing here."""

    __slots__ = ("_channel", "_owner")

    def __init__(self, owner: "ChannelSet", channel: Channel) -> None:
        self._owner, self._channel = owner, channel

    @property
    def name(self) -> str:
        return self._channel.name

    @property
    def key(self) -> str:
        return self._channel.name

    @property
    def learning(self) -> bool:
        return inspection.status(self._channel).progress < 1

    @property
    def learner(self) -> Learner:
        """Its `changed` says whether `save_learning` would give something new."""
        return self._channel.learner

    def related_keys(self) -> list[str]:
        asset = self._owner.engine.asset_of(self._channel)
        return [self.key, *([ASSET + asset.name] if asset else [])]

    @property
    def last_command(self) -> str:
        return self._channel.incidents.state.last_command

    @last_command.setter
    def last_command(self, command: str) -> None:
        self._channel.incidents.state.last_command = command

    def apply(self, action: str, arguments: tuple[str, ...], now: float) -> list[AnomalyEvent]:
        channel = self._channel
        check_not_parked(self.name, [channel])

        def to_samples() -> list[AnomalyEvent]:
            events = call_command(commands, action, "a channel", channel, *arguments, now)
            return self._owner.changed(channel, events)

        self._owner.touch(channel)
        scope = watch.scope(channel, self._owner.engine.asset_of(channel))
        return lasting.apply(scope, action, arguments, now, to_samples)

    def matches(self, pattern: str) -> bool:
        # An asset mutes its own channels, so that its incident ends as muted, not as recovered.
        return not self._channel.store.record["asset"] and matches(self.name, pattern)

    def follow_mutes(self, pattern: str, now: float) -> Effect:
        events = commands.mute(self._channel, self._owner.mute_times(self._channel), now)
        return Effect(self._owner.changed(self._channel, events), channels=1)

    def end_incidents(self, now: float) -> None:
        """Close its incidents without any event, because readers have already been told."""
        self._channel.close("reset", "", now)
        self._channel.incidents.end_silence("reset", "", now)
        self._owner.changed(self._channel, [])

    def export(self) -> Library:
        return commands.export(self._channel)

    def holdings(self) -> list[str]:
        """What it has learnt, in an operator's words."""
        return edits.holdings(self._channel) + ["its usual range"] * bool(
            envelope_start(self._channel)
        )

    def open_incidents(self) -> tuple[AnomalyEvent, ...]:
        firing = self._channel.incidents.firing
        in_asset = firing and self._channel.store.record["asset"]
        return tuple(filter(is_own, firing)) if in_asset else firing

    def status(self) -> ChannelStatus:
        status, asset = inspection.status(self._channel), self._owner.engine.asset_of(self._channel)
        if not asset:
            return status
        own = tuple(filter(is_own, status.incidents))
        involved = any(self.name in (shared.channels or ()) for shared in asset.incidents.firing)
        quiet = "normal" if status.state == "firing" else status.state
        state = "firing" if involved and not own else quiet
        return replace(status, incidents=own, state=state, asset=asset.name)

    def detail(self) -> ChannelDetail:
        channel, asset = self._channel, self._owner.engine.asset_of(self._channel)
        detail = inspection.detail(channel, self.status())
        detail = replace(detail, timeline=partial(watch.history, channel, asset))
        if not asset:
            return detail
        relation = partial(asset_findings.relation, asset, self.name)
        return replace(detail, events=[*filter(is_own, detail.events)], relation=relation)

    def save(self) -> bytes:
        return saved.save(self._channel, self._owner.last_heard(self.name), self._waiting())

    def save_apart(self) -> tuple[bytes, bytes | None]:
        """All but `save_learning`, in two parts: what each sample changes, and the settled part."""
        return saved.save_apart(self._channel, self._owner.last_heard(self.name), self._waiting())

    def save_learning(self) -> bytes:
        """The part that seldom changes: the reference and the history."""
        return saved.save_learning(self._channel)

    def _waiting(self) -> Waiting | None:
        store, waiting = self._channel.store, self._owner.engine.waiting
        return waiting.of(store.address) if store.record["parked"] and waiting else None

    @classmethod
    def restore(
        cls,
        owner: "ChannelSet",
        name: str,
        data: bytes,
        now: float,
        learning: bytes | None,
        settled: bytes | None,
        past: bytes | None,
    ) -> Steps[list[AnomalyEvent]]:
        """Add a saved channel to `owner`. Its incident is resolved only if its library changed."""
        state, fields = yield from saved.load(name, data, learning, settled, past)
        yield
        policy, losses = owner.policy_for(name), owner.losses[name]
        channel, events = yield from restoring.restore(name, state, fields, policy, losses, now)
        yield
        owner.add_channel(channel)
        assert state.settled
        if any(math.inf in times for times in state.settled.mutes):  # it may have ended since
            channel.store.set_mutes(owner.mute_times(channel))
        # The worker's downtime must count neither as the sensor's silence nor towards its pace.
        record, engine = channel.store.record, owner.engine
        owner.restored[name], record["heard"] = (now, state.heard), math.nan
        if state.waiting and len(serials := state.waiting.serials):
            record["parked"], engine.entries = 1, max(engine.entries, int(serials.max()) + 1)
            engine.waiting.add(np.full_like(serials, record["address"]), state.waiting)
        elif not record["asset"]:
            record["parked"] = 0
        before = state.settled.basis, state.settled.sensitivity
        channel.store.timeline.changed = past is None
        if learning is None or before != (policy.basis, policy.sensitivity):
            owner.touch(channel)
        else:
            channel.learner.changed = False
        return [] if record["asset"] else events


def envelope_start(channel: Channel) -> int | None:
    """The sample at which a channel's envelope began to judge, if it has."""
    envelope = channel.envelope
    return (int(envelope.record["started_at"]) or None) if envelope else None
