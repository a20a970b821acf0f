"""Which rule, library and policy each channel gets."""

import hashlib
import math
from dataclasses import replace as with_fields
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from streamsmash.detection.assets.membership import Membership, member_of
from streamsmash.detection.cohorts.cohort_policy import CohortPolicy
from streamsmash.detection.library.library import Library
from streamsmash.detection.patterns import matches
from streamsmash.detection.policy import Policy, baseline_extent
from streamsmash.errors import InputError
from streamsmash.settings import ChannelRule, Settings

DEFAULT_RULE = ChannelRule(match="*")

_Stamp = tuple[int, int, int, int] | None


class Reload(NamedTuple):
    """`rules` is None if no library changed. Each broken file is in `refused` once."""

    rules: "Rules | None"
    refused: list[str]


class Rules:
    """The channel rules, with their libraries loaded. An instance never changes.

    `fingerprint` is a hash of every setting and library that affects the events.
    """

    def __init__(self, settings: Settings, libraries: dict[Path, Library] | None = None) -> None:
        self._settings = settings
        self.cohorts = [rule.name for rule in settings.cohorts]
        self._rules = (*settings.channels, DEFAULT_RULE)
        self._libraries = dict(libraries or {})
        self._stamps: dict[Path, _Stamp] = {}
        self._policies = [self._policy(index, rule) for index, rule in enumerate(self._rules)]
        self._of_members = [with_fields(policy, in_cohort=True) for policy in self._policies]
        self.fingerprint = self._fingerprint()

    def rule_for(self, *names: str) -> ChannelRule:
        """The first rule that matches one of a channel's names, or `DEFAULT_RULE`."""
        return self._rules[self._index(names)]

    def policy_for(self, *names: str) -> Policy:
        """How detection treats the channel."""
        return (self._of_members if self.cohort_of(*names) else self._policies)[self._index(names)]

    def cohort_of(self, *names: str) -> str | None:
        """The first cohort that matches one of a channel's names, unless it is ignored."""
        if not (rules := self._settings.cohorts):
            return None
        found = next((r.name for r in rules for name in names if matches(name, r.match)), None)
        return None if not found or self.rule_for(*names).ignore else found

    def cohort_policy(self, cohort: str) -> CohortPolicy:
        """A cohort's policy, from the channel rule that covers its whole pattern."""
        rule = next(each for each in self._settings.cohorts if each.name == cohort)
        of = self.rule_for(rule.match)
        return CohortPolicy(rule.kind, of.baseline, of.window, of.sensitivity, rule.wait)

    def asset_for(self, channel: str) -> Membership | None:
        """The channel's place in an asset, by the first pattern that matches."""
        if not self._settings.assets:
            return None
        found = (member_of(channel, rule.match, rule.running) for rule in self._settings.assets)
        return next(filter(None, found), None)

    def reload(self) -> Reload:
        """Look for changed library files. A broken one is refused, and its old library kept."""
        rules, refused = self, []
        for path, stamp in self._stamps.items():
            if (current := _stamp(path)) == stamp:
                continue
            self._stamps[path] = current
            try:
                library = Library.load(path)
                if library.fingerprint != rules._libraries[path].fingerprint:
                    rules = Rules(self._settings, rules._libraries | {path: library})
                    rules._stamps = self._stamps
            except InputError as error:
                refused.append(f"{error} The library in use is kept.")
        return Reload(None if rules is self else rules, refused)

    def _index(self, names: tuple[str, ...]) -> int:
        for index, rule in enumerate(self._settings.channels):
            for name in names:
                if matches(name, rule.match):
                    return index
        return -1  # DEFAULT_RULE

    def _policy(self, index: int, rule: ChannelRule) -> Policy:
        samples, seconds = baseline_extent(rule.baseline)
        # A sensor that reports only on change has no pace to judge its silence by.
        on_change = rule.interval is not None and rule.resample != "mean"
        path = None if rule.ignore else rule.library
        try:
            if path and path not in self._libraries:
                self._stamps[path] = _stamp(path)
                self._libraries[path] = Library.load(path)
            return Policy(
                library=self._libraries[path] if path else None,
                baseline_samples=samples,
                baseline_seconds=seconds,
                window=rule.window,
                sensitivity=rule.sensitivity,
                method=rule.method,
                silent_after=rule.silent_after or (math.inf if on_change else None),
                adapt=rule.adapt,
                min=rule.min,
                max=rule.max,
                unit=rule.unit,
                missing=rule.missing,
                wraps=rule.wraps,
                counter=rule.counter,
                time_zone=self._settings.input.time_zone,
            )
        except InputError as error:
            where = self._settings.origin.locate(f"channels[{index}]{'.library' * bool(path)}")
            raise InputError(f"{where}: {error}") from None

    def _fingerprint(self) -> str:
        settings = self._settings
        source = settings.input
        deciding = (
            version("streamsmash"),
            (source.format, source.channel, source.fields, source.time_unit, source.rate),
            (source.time_zone, source.protobuf),
            (source.lateness, source.repartition, settings.output.similarity_interval),
            (settings.limits.record_bytes, settings.limits.channels),
            [replace(rule, library=None) for rule in self._rules],
            (settings.assets, settings.cohorts),
            [policy.library and policy.library.fingerprint for policy in self._policies],
        )
        return hashlib.sha256(repr(deciding).encode()).hexdigest()[:32]


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
