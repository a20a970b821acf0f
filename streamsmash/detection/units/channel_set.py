"""Add, link and remove a fleet's channels and assets, and track which of them need saving."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamsmash.detection.assets import saved_asset
from streamsmash.detection.assets.asset import Asset
from streamsmash.detection.assets.membership import ASSET, Membership
from streamsmash.detection.channel import mutes
from streamsmash.detection.channel.channel import Channel
from streamsmash.detection.engine import Engine
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.detection.patterns import matches
from streamsmash.detection.policy import Policy
from streamsmash.detection.units.asset_unit import AssetUnit
from streamsmash.detection.units.channel_unit import ChannelUnit
from streamsmash.detection.units.registry import UnitRegistry
from streamsmash.detection.units.steps import Steps, finish
from streamsmash.operators.arrays import Floats, Integers


class AddressTable(NamedTuple):
    """One entry for each channel, for the kernel that looks for silence in all of them."""

    addresses: Integers
    restored_at: Floats
    silent_after: Floats


class _Touched(dict[str, int]):
    """The addresses of the channels that changed. Looking one up also marks it, at no cost."""

    def __init__(self, find: Callable[[str], Channel]) -> None:
        self._find = find

    def __missing__(self, name: str) -> int:
        self[name] = address = self._find(name).store.address
        return address


class ChannelSet:
    """Keeps the registry, the engine and the links between channels and assets consistent."""

    def __init__(
        self,
        engine: Engine,
        policy_for: Callable[[str], Policy],
        asset_for: Callable[[str], Membership | None],
    ) -> None:
        self.engine, self.policy_for, self.asset_for = engine, policy_for, asset_for
        self.registry: UnitRegistry[ChannelUnit | AssetUnit] = UnitRegistry(
            lambda key, data, now: finish(self.restoring(key, data, now))
        )
        self.registry.clock_errors = self.clock_errors
        self.channels: dict[str, Channel] = {}
        self.assets: dict[str, Asset] = {}
        self.era = 0
        """As `SharedState.era`."""
        self.touched = _Touched(self._find_or_add)
        self.unsaved: set[str] = set()
        """The keys of units that changed or were removed, other than those in `touched`."""
        self.restored: dict[str, tuple[float, float]] = {}
        """By channel: when it was restored, and when it was last heard before that."""
        self.losses: defaultdict[str, list[str]] = defaultdict(list)
        """By key, what a unit lost through a change of the settings. Its reader clears it."""
        self._address_table: AddressTable | None = None

    def _find_or_add(self, name: str) -> Channel:
        if name not in self.channels:
            channel = Channel(name, self.policy_for(name), self.era)
            self.add_channel(channel)
            if self.registry.mutes:
                channel.store.set_mutes(self.mute_times(channel))
        return self.channels[name]

    def add_channel(self, channel: Channel) -> None:
        """Add a channel in place of any with its name, and link it to its asset."""
        self.drop_channel(channel.name)
        self.engine.admit(channel)
        self.channels[channel.name] = self.engine.channels[channel.store.address] = channel
        self.registry.units[channel.name] = ChannelUnit(self, channel)
        if membership := self.asset_for(channel.name):
            if membership.asset not in self.assets:
                self.add_asset(Asset(membership.asset, self.era))
            self.assets[membership.asset].join(channel, membership)

    def add_asset(self, asset: Asset) -> None:
        """Add an asset in place of any with its name, and take over that one's channels."""
        if before := self.assets.get(asset.name):
            del self.engine.assets[before.store.address]
        self.assets[asset.name] = self.engine.assets[asset.store.address] = asset
        self.registry.units[ASSET + asset.name] = AssetUnit(self, asset)
        for channel in before.members if before else ():
            membership = self.asset_for(channel.name)
            assert membership
            asset.join(channel, membership)

    def drop_channel(self, name: str) -> None:
        """Forget a channel, if it is there, without resolving its incidents."""
        if channel := self.channels.pop(name, None):
            del self.engine.channels[channel.store.address], self.registry.units[name]
            if channel.store.record["parked"] and self.engine.waiting:
                self.engine.waiting.take([channel.store.address])
            if asset := self.engine.asset_of(channel):
                asset.leave(channel)
                self.unsaved.add(ASSET + asset.name)
        self.touched.pop(name, None)
        self.restored.pop(name, None)
        self._address_table = None

    def drop_asset(self, asset: Asset) -> None:
        """Forget an asset. If channels still belong to it, a new one takes its place."""
        if asset.members:
            self.add_asset(Asset(asset.name, self.era))
        else:
            del self.assets[asset.name], self.engine.assets[asset.store.address]
            del self.registry.units[ASSET + asset.name]

    def restoring(
        self,
        key: str,
        data: bytes,
        now: float,
        learning: bytes | None = None,
        settled: bytes | None = None,
        past: bytes | None = None,
    ) -> Steps[list[AnomalyEvent]]:
        """Put a saved unit back, and return the incidents that today's settings resolve."""
        if key.startswith(ASSET) and data.startswith(saved_asset.MAGIC):
            AssetUnit.restore(self, key[1:], data, learning)
            return []
        return (yield from ChannelUnit.restore(self, key, data, now, learning, settled, past))

    def use_policies(self, policy_for: Callable[[str], Policy]) -> None:
        """Take policies from this function from now on."""
        self.policy_for, self._address_table = policy_for, None

    def address_table(self) -> AddressTable:
        """The table, which is built again only after the channels or their policies change."""
        if not self._address_table:
            channels, never = self.channels.values(), (math.nan,)
            self._address_table = AddressTable(
                np.array([channel.store.address for channel in channels], np.int64),
                np.array([self.restored.get(name, never)[0] for name in self.channels], float),
                np.array([channel.policy.silent_after or 0.0 for channel in channels], float),
            )
        return self._address_table

    def last_heard(self, name: str) -> float:
        """When a channel's latest record came, even if that was before a restart."""
        heard = float(self.channels[name].store.record["heard"])
        return self.restored[name][1] if heard != heard and name in self.restored else heard

    def mute_times(self, channel: Channel) -> list[tuple[float, float]]:
        """When a channel is muted, by its own name or by its asset's."""
        return mutes.times_of(self.registry.mutes, *self._names(channel))

    def _names(self, channel: Channel) -> list[str]:
        asset = self.engine.asset_of(channel)
        return [channel.name, *([asset.name] if asset else [])]

    def clock_errors(self, pattern: str = "*") -> dict[str, float]:
        """For each channel that matches: how old its latest sample was when that arrived."""
        errors = {
            name: self.last_heard(name) - float(channel.store.record["time"])
            for name, channel in self.channels.items()
            if any(matches(each, pattern) for each in self._names(channel))
        }
        return {name: error for name, error in errors.items() if math.isfinite(error)}

    def touch(self, channel: Channel) -> None:
        """Mark a channel as needing to be saved."""
        self.touched[channel.name] = channel.store.address

    def changed(self, channel: Channel, events: list[AnomalyEvent]) -> list[AnomalyEvent]:
        """Note a change that no sample caused, and return the events to publish for it.

        The incidents of a channel in an asset are published as the asset's.
        """
        self.engine.admit(channel)
        self.touch(channel)
        asset = self.engine.asset_of(channel)
        return asset.take(events) + asset.react() if asset else events

    def take_changed(self) -> set[str]:
        """The keys of the units that changed or were removed since the last call."""
        changed, self.unsaved = self.unsaved | self.touched.keys(), set()
        for name in self.touched if self.assets else ():
            if asset := self.engine.asset_of(self.channels[name]):
                changed.add(ASSET + asset.name)
        self.touched.clear()
        return changed
