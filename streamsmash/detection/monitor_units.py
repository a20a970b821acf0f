"""The units that a `Monitor` holds: their membership, status, commands and saved state."""

from dataclasses import replace
from datetime import timedelta, tzinfo
from functools import partial
from math import inf, nan
from numbers import Real
from typing import Any, get_args

import msgspec

from streamsmash.detection import codec
from streamsmash.detection.assets import saved_asset
from streamsmash.detection.assets.membership import (
    ASSET,
    MAX_CHANNELS,
    RUNNING_FORM,
    Membership,
    Running,
)
from streamsmash.detection.backup.backup_file import Backup
from streamsmash.detection.backup.saving import save_cohorts
from streamsmash.detection.backup.unit_state import UnitState
from streamsmash.detection.channel.mutes import without_clock
from streamsmash.detection.cohorts.cohort_policy import COHORT, CohortPolicy, Kind
from streamsmash.detection.cohorts.cohort_set import CohortSet
from streamsmash.detection.commands.execution import execute
from streamsmash.detection.commands.messages import Request, combine
from streamsmash.detection.commands.table import COMMAND_TABLE
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.incidents.events import Event
from streamsmash.detection.library.library import Library
from streamsmash.detection.policy import Policy
from streamsmash.detection.samples import as_times
from streamsmash.detection.status import ChannelStatus
from streamsmash.errors import InputError, StateError

_MAGIC, _FORMAT_VERSION = b"SMASHMON", 1


class _SavedMonitor(msgspec.Struct):
    library: bytes
    baseline: int | timedelta | None
    others: dict[str, Any]
    memberships: dict[str, Membership]


class MonitorUnits:
    """A monitor's channels, assets and cohorts. `baseline` is as the user gave it."""

    def __init__(self, policy: Policy, baseline: int | timedelta | None) -> None:
        self.policy = policy
        self.baseline = baseline if isinstance(baseline, timedelta | None) else int(baseline)
        self.memberships: dict[str, Membership] = {}
        self._without_running: set[str] = set()
        """Members from a backup that does not say when their asset runs."""
        self.cohort_of: dict[str, str] = {}
        self.kinds: dict[str, Kind | None] = {}
        cohort_of, kinds, of_member = self.cohort_of, self.kinds, replace(policy, in_cohort=True)
        rule = CohortPolicy(None, self.baseline, policy.window and int(policy.window))
        rule = rule._replace(sensitivity=policy.sensitivity)
        self.fleet = Fleet(
            lambda name: of_member if name in cohort_of else policy, asset_for=self.memberships.get
        )
        self.cohorts = CohortSet(lambda name: rule._replace(kind=kinds[name]), lambda _: policy)

    def add_members(self, asset: str, columns: list[str], running: str | None) -> list[str]:
        """Put a table's columns in an asset, and return the names of their channels."""
        parts = [column.removeprefix(f"{asset}/") for column in columns]
        known = {each.part for each in self.memberships.values() if each.asset == asset}
        if len(known | set(parts)) > MAX_CHANNELS:
            raise InputError(f"{asset}: an asset has at most {MAX_CHANNELS} channels.")
        try:
            condition = None if running is None else Running.parse(running)
        except (ValueError, TypeError):
            raise InputError(f"running is {RUNNING_FORM}; not {running!r:.60}.") from None
        if absent := sorted(condition.channels - known - set(parts) if condition else ()):
            raise InputError(f'{asset}: running names "{absent[0]}", which is no column.')
        names = [f"{asset}/{part}" for part in parts]
        for name, part in zip(names, parts, strict=True):
            if name in self.fleet and name not in self.memberships:
                raise InputError(f'"{name}" has been fed by itself, and cannot join an asset now.')
            self.memberships.setdefault(name, Membership(asset, part, condition))
            if condition and name in self._without_running and name in self.fleet:
                self._without_running.remove(name)
                self.memberships[name] = Membership(asset, part, condition)
                self.fleet.restore(name, self.fleet.save(name), nan)
        return names

    def status(self, channel: str) -> ChannelStatus:
        """Return a unit's status. A cohort's member is two units, which are merged."""
        unit = self.cohorts.registry.find(channel)
        among = unit.status() if unit else None
        if among and not self.fleet.registry.find(channel):
            return among
        own = self.fleet.status_of(channel)
        if not among or channel not in self.cohort_of:
            return own
        state, incidents = (
            own.state if own.incidents else among.state,
            own.incidents + among.incidents,
        )
        return replace(
            own,
            state=state,
            progress=among.progress,
            seconds_left=among.seconds_left,
            score=among.score,
            incidents=incidents,
        )

    def command(self, action: str, channel: str, **fields: Any) -> list[Event]:
        """Carry out a command of the table, at the time of the latest sample."""
        if not isinstance(channel, str):
            raise InputError(f"A channel's name is text, not {channel!r:.60}.")
        request, now = Request(action=action, channel=channel, **fields), self._latest_time()
        done = [execute(each.registry, request, now) for each in (self.fleet, self.cohorts)]
        pattern = COMMAND_TABLE[action].pattern
        result = combine([result for _, result in done], complete=True, pattern=pattern)
        if result.outcome != "done":
            raise InputError(result.message or f'There is no channel "{channel}".')
        return [event for events, _ in done for event in events]

    def mute(self, pattern: str, duration: float | timedelta, since: Any) -> list[Event]:
        """As `Monitor.mute`."""
        seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
        if not isinstance(seconds, Real) or not 0 <= float(seconds) < inf:
            raise InputError(f"duration is seconds or a timedelta, not {duration!r:.60}.")
        start = self._latest_time() if since is None else float(as_times(since, "since")[0])
        if start != start and seconds:
            raise InputError("A mute goes by the samples' times, and none has had one. Give since.")
        start = start if start == start else 0.0
        return self.command("mute", pattern, since=start, until=start + float(seconds))

    def _latest_time(self) -> float:
        times = (status.last_time for status in self.fleet.status())
        return max((time for time in times if time is not None), default=nan)

    def to_backup(self, keywords: list[str], now: float, *, exact: bool) -> Backup:
        """`keywords` are those fields of the policy that `Monitor` takes under the same name.

        Unless it is `exact`, the channels are prepared for another pace, as after a scan.
        """
        policy, fleet = self.policy, self.fleet
        others = {name: getattr(policy, name) for name in keywords}
        others |= {name: str(zone) for name, zone in others.items() if isinstance(zone, tzinfo)}
        library = policy.library.to_bytes() if policy.library else b""
        given = _SavedMonitor(library, self.baseline, others, self.memberships)
        save = fleet.save if exact else partial(fleet.save_history, may_go_on=True)
        units = {key: UnitState.of(save(key)).to_bytes() for key in fleet.units()}
        return Backup(
            name="Monitor",
            taken=now,
            units=units | save_cohorts(self.cohorts),
            shared=fleet.save_shared(),
            positions={},
            monitor=codec.dump(_MAGIC, _FORMAT_VERSION, given),
        )

    def restore(self, backup: Backup) -> None:
        """Take up a backup from any source. Raises `StateError`."""
        if backup.shared:
            self.fleet.restore_shared(backup.shared)
            timed = without_clock(self.fleet.registry.mutes)
            self.fleet.registry.mutes[:] = self.cohorts.registry.mutes[:] = timed
        states = {}
        for key, data in backup.units.items():
            if key.startswith(COHORT):
                self._restore_cohort(key.removeprefix(COHORT), data)
                continue
            state = states[key] = UnitState.from_bytes(key, data)
            if key.startswith(ASSET) and not backup.monitor:
                asset = saved_asset.restore(key[1:], state.detection, state.learning)
                for name, part in zip(asset.names, asset.parts, strict=True):
                    self.memberships[name] = Membership(asset.name, part)
                self._without_running.update(asset.names)
        self.memberships |= _saved_monitor(backup).memberships if backup.monitor else {}
        for key, state in states.items():
            self.fleet.restore(key, state.detection, nan, *state.parts)

    def _restore_cohort(self, name: str, data: bytes) -> None:
        """A cohort that was saved under another `baseline` or `window` learns again."""
        for kind in (None, *get_args(Kind)):
            self.kinds[name] = kind
            if self.cohorts.restore(name, data):
                self.cohort_of.update(dict.fromkeys(self.cohorts.cohorts[name].places, name))
                return
        del self.kinds[name]


def saved_keywords(backup: Backup) -> dict[str, Any]:
    """Return the arguments of the monitor that wrote a backup, if one did."""
    if not backup.monitor:
        return {}
    saved = _saved_monitor(backup)
    library = Library.from_bytes(saved.library, "Its library") if saved.library else None
    return saved.others | {"library": library, "baseline": saved.baseline}


def _saved_monitor(backup: Backup) -> _SavedMonitor:
    try:
        return codec.load(_MAGIC, _FORMAT_VERSION, backup.monitor, _SavedMonitor)
    except StateError as error:
        raise StateError(f"The part with the monitor's settings {error}.") from None
