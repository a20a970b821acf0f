"""All the channels and assets of one partition, or of one `Monitor`.

Time is passed in, never read.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamsmash.detection.assets import asset_commands, asset_findings
from streamsmash.detection.assets.asset import Asset, is_own
from streamsmash.detection.assets.asset_findings import Prediction
from streamsmash.detection.assets.membership import ASSET
from streamsmash.detection.channel import commands, edits, inspection, mutes
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.kernels import pace
from streamsmash.detection.library.library import Library
from streamsmash.detection.patterns import matches
from streamsmash.detection.policy import Policy
from streamsmash.detection.roster import Roll
from streamsmash.detection.saved_roster import SavedRoster
from streamsmash.detection.status import ChannelDetail, ChannelStatus
from streamsmash.errors import InputError


class Fleet(SavedRoster):
    """Only `status` and `detail` may be called from another thread.

    `now` is the wall clock. It decides silence and expiry, and no event that comes from samples.
    Where a name is both an asset's and a channel's, commands take the asset.
    """

    # The clock

    def check_silence(self, now: float) -> list[AnomalyEvent]:
        """Fire `silent` where it is due. All input up to `now` must have been fed."""
        if not self._channels:
            return []
        roll = self._roll = self._roll or self._make_roll()
        addresses = roll.addresses
        heard, allowed = roll.restored_at.copy(), roll.silent_after.copy()
        pace.find_quiet(addresses, heard, allowed, float(now))
        events = []
        for place in np.flatnonzero(heard == heard).tolist():
            channel = self._engine.channels[addresses.item(place)]
            if fired := channel.check_silence(heard.item(place), allowed.item(place), now):
                self._touch(channel)
                events += fired
        return events

    def _make_roll(self) -> Roll:
        channels, never = self._channels.values(), (math.nan,)
        return Roll(
            np.array([channel.store.address for channel in channels], np.int64),
            np.array([self._restored.get(name, never)[0] for name in self._channels], float),
            np.array([channel.policy.silent_after or 0.0 for channel in channels], float),
        )

    def idle(self, now: float, seconds: float) -> list[str]:
        """The channels that have not been heard for so long, restarts notwithstanding."""
        return [
            name
            for name, channel in self._channels.items()
            if now - self._last_heard(name) > seconds and not channel.store.record["parked"]
        ]

    def remove(self, unit: str, why: str, now: float) -> list[AnomalyEvent]:
        """Forget a unit, and resolve its incidents. An asset goes with its last channel."""
        self._unsaved.add(unit)
        self._shared.era += 1
        if unit not in self._channels and unit in self:
            gone = self._assets[unit[1:]]
            if gone.members:
                self._add_asset(Asset(gone.name, self._shared.era))
            else:
                del self._assets[gone.name], self._engine.assets[gone.store.address]
            return gone.close("expired", why, now)
        known = self._known(unit)
        events = known.close("expired", why, now) + known.incidents.end_silence("expired", why, now)
        asset = self._engine.asset_of(known)
        self._drop(unit)
        if not asset:
            return events
        left = asset.react() if asset.members else self.remove(ASSET + asset.name, why, now)
        return asset.take(events) + left

    # Settings

    def reconfigure(self, policy_for: Callable[[str], Policy], now: float) -> list[AnomalyEvent]:
        """Follow new libraries. Channels that they do not concern go on untouched."""
        self._policy_for, self._roll = policy_for, None
        events = []
        for name, channel in self._channels.items():
            basis, policy = channel.policy.basis, policy_for(name)
            if basis != policy.basis:
                with edits.noting_losses(channel, self.losses[name]):
                    events += self._changed(channel, edits.follow(channel, policy, basis, now))
        return events

    def change_pace(self, channel: str) -> None:
        """The channel's rule has another `interval`."""
        known = self._known(channel)
        with edits.noting_losses(known, self.losses[channel]):
            edits.change_pace(known)
        self._touch(known)

    def holdings(self, unit: str) -> list[str]:
        """What a unit has learnt, in an operator's words."""
        if unit not in self._channels:
            return asset_findings.holdings(self._assets[unit[1:]])
        known = self._channels[unit]
        return edits.holdings(known) + ["its usual range"] * bool(self.envelope_start(unit))

    def is_asked_for(self, unit: str) -> bool:
        """Whether the settings still put any of an asset's channels in it."""
        asset = self._assets[unit[1:]]
        return any(each and each.asset == asset.name for each in map(self._asset_for, asset.names))

    # An operator's commands

    def knows(self, name: str) -> bool:
        """Whether a command can be given for this name."""
        return name in self._channels or name in self._assets

    def _command(self, action: str, name: str, *arguments: object) -> list[AnomalyEvent]:
        asset = self._assets.get(name)
        channels = asset.members if asset else [self._known(name)]
        if not channels or any(channel.store.record["parked"] for channel in channels):
            raise InputError(f'"{name}" is waiting for its fit. Try again in a moment.')
        if not asset:
            return self._changed(channels[0], getattr(commands, action)(channels[0], *arguments))
        events: list[AnomalyEvent] = getattr(asset_commands, action)(asset, *arguments)
        for channel in channels:
            self._engine.admit(channel)
            self._touch(channel)
        return events + asset.react()

    def accept(self, name: str, now: float) -> list[AnomalyEvent]:
        """Treat the latest incident as normal from now on."""
        return self._command("accept", name, now)

    def label(self, name: str, label: str, now: float) -> list[AnomalyEvent]:
        """Remember the latest incident as a known fault."""
        return self._command("label", name, label, now)

    def relearn(self, name: str, now: float) -> list[AnomalyEvent]:
        """Learn a new baseline from the next sample on."""
        return self._command("relearn", name, now)

    def undo(self, name: str, now: float) -> list[AnomalyEvent]:
        """Take back the last `accept`, `label` or `relearn`."""
        return self._command("undo", name, now)

    def matching(self, pattern: str) -> list[Channel]:
        """The channels whose names match, or whose assets' names do."""
        return [
            channel
            for name, channel in self._channels.items()
            if matches(name, pattern)
            or ((asset := self._engine.asset_of(channel)) and matches(asset.name, pattern))
        ]

    def mute(self, pattern: str, since: float, until: float, now: float) -> list[AnomalyEvent]:
        """Raise nothing on matching channels, later ones too. An empty time lifts their mutes."""
        self._shared.mutes = mutes.with_mute(self._shared.mutes, (pattern, since, until))
        told = [
            (each, commands.mute(each, self._mute_times(each), now))
            for each in self.matching(pattern)
        ]
        events = [
            event
            for asset in self._assets.values()
            if asset.members and all(now < each.store.muted_until(now) for each in asset.members)
            for event in asset.close("muted", "An operator muted the asset.", now)
        ]
        return events + [event for channel, own in told for event in self._changed(channel, own)]

    def export(self, name: str) -> Library:
        """The references of a channel or an asset as a library."""
        asset = self._assets.get(name)
        return asset_commands.export(asset) if asset else commands.export(self._known(name))

    # Looking on

    def open_incidents(self) -> list[AnomalyEvent]:
        """The latest event of each open incident that has been published."""
        return [
            event
            for each in self._channels.values()
            for event in each.incidents.firing
            if not each.store.record["asset"] or is_own(event)
        ] + [event for each in self._assets.values() for event in each.incidents.firing]

    def status(self) -> Iterator[ChannelStatus]:
        """Every channel and asset at a glance, each as it is when its turn comes."""
        yield from map(self._status, list(self._channels.values()))
        yield from map(asset_findings.status, list(self._assets.values()))

    def _status(self, channel: Channel) -> ChannelStatus:
        status, asset = inspection.status(channel), self._engine.asset_of(channel)
        if not asset:
            return status
        own, shared = tuple(filter(is_own, status.incidents)), asset.incidents.state.open
        involved = shared is not None and channel.name in (shared.channels or ())
        quiet = "normal" if status.state == "firing" else status.state
        return replace(status, incidents=own, state="firing" if involved and not own else quiet)

    def status_of(self, name: str) -> ChannelStatus:
        """One channel or asset at a glance."""
        asset = self._assets.get(name)
        return asset_findings.status(asset) if asset else self._status(self._known(name))

    def envelope_start(self, channel: str) -> int | None:
        """The sample from which a channel's envelope has judged, if it has begun to."""
        envelope = self._channels[channel].envelope
        return (int(envelope.record["started_at"]) or None) if envelope else None

    def take_comparisons(self) -> dict[str, Prediction]:
        """By an asset's incident, its blamed channel beside what the others predicted."""
        found: dict[str, Prediction] = {}
        for asset in self._assets.values():
            found, asset.comparisons = found | asset.comparisons, {}
        return found

    def detail(self, name: str) -> ChannelDetail:
        """A channel's recent history; an asset's is its likeliest cause's. Raises `KeyError`."""
        if not (asset := self._assets.get(name)):
            channel = self._channels[name]
            detail = inspection.detail(channel, self._status(channel))
            in_asset = channel.store.record["asset"]
            return replace(detail, events=[*filter(is_own, detail.events)]) if in_asset else detail
        events = list(asset.incidents.state.recent)
        named = [*((events[-1].channels or ()) if events else ()), *asset.names]
        cause = self._channels[next(filter(self._channels.get, named), "")]
        detail = inspection.detail(cause, asset_findings.status(asset))
        return replace(detail, scores=[], events=events)
