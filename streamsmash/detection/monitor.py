"""`Monitor`, the Python interface to detection: samples in, events out."""

import inspect
import math
import os
import time
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, Self, get_args

import numpy as np

from streamsmash.detection.backup.backup_file import Backup, parse_backup, read_backup
from streamsmash.detection.batch import Batch
from streamsmash.detection.cohorts.cohort_policy import MAX_MEMBERS, Kind
from streamsmash.detection.files import write_whole
from streamsmash.detection.incidents.events import Event
from streamsmash.detection.library.library import Library
from streamsmash.detection.monitor_units import MonitorUnits, saved_keywords
from streamsmash.detection.policy import Method, Policy, baseline_extent
from streamsmash.detection.samples import as_samples, as_table, as_times, check_rate
from streamsmash.detection.status import ChannelStatus
from streamsmash.detection.timeline.timeline import zone_named
from streamsmash.errors import InputError, StateError
from streamsmash.operators.arrays import Floats, Integers

_BETWEEN_CALLS = 1e9
"""Seconds on the cohorts' clock. It exceeds any wait, so no call waits for a missing member."""


class Monitor:
    """Watch any number of channels, against a library or against each one's own first samples.

    `baseline` is a number of samples or a `timedelta`; by default it is 10,000 samples or ten
    minutes, whichever is longer. `window` is fitted unless given. A `sensitivity` above 1 catches
    smaller changes, and raises more false alarms. The other arguments are those of a rule in the
    settings, and hold for all of the monitor's channels. `time_zone`, such as `"Europe/Oslo"`, is
    that of the hours and weekdays that a channel's rhythm follows; by default it is UTC.

    >>> noise = np.random.default_rng(0).normal(size=6000)
    >>> monitor = Monitor(baseline=4000)
    >>> events = monitor.feed("pump-7", noise + 2 * (np.arange(6000) >= 5000))
    >>> [(event.state, event.severity) for event in events if event.type == "anomaly"]
    [('firing', 'warning'), ('firing', 'critical')]
    """

    def __init__(
        self,
        library: Library | None = None,
        *,
        baseline: int | timedelta | None = None,
        window: int | None = None,
        sensitivity: float = 1.0,
        method: Method = "counts",
        adapt: bool | None = None,
        min: float | None = None,
        max: float | None = None,
        unit: str | None = None,
        missing: float | Iterable[float] = (),
        wraps: float | None = None,
        counter: bool | None = None,
        time_zone: str | None = None,
    ) -> None:
        if library is not None and baseline is not None:
            raise InputError("Give a library or a baseline, not both.")
        self._policy = Policy(
            library,
            *baseline_extent(baseline),
            window,
            sensitivity,
            method,
            adapt=adapt,
            min=min,
            max=max,
            unit=unit,
            missing=tuple(missing) if isinstance(missing, Iterable) else (missing,),
            wraps=wraps,
            counter=counter,
            time_zone=zone_named(time_zone),
        )
        self._units, self._calls = MonitorUnits(self._policy, baseline), 0
        self._fleet, self._cohorts = self._units.fleet, self._units.cohorts
        self._cohort_of = self._units.cohort_of

    def feed(
        self, channel: str, samples: Any, times: Any = None, *, rate: float | None = None
    ) -> list[Event]:
        """Take a channel's next samples, and return the events that they decide, in order.

        `times` has one entry a sample, in epoch seconds or as `datetime64`. With `rate`, in
        samples a second, the time of the first sample is enough. NaN and None are missing samples.
        """
        if not isinstance(channel, str):
            raise InputError(f"A channel's name is text, not {channel!r:.60}.")
        values = as_samples(samples, channel)
        check_rate(rate)
        stamps = np.array([math.nan]) if times is None else as_times(times, channel)
        if times is None or (rate and len(stamps) == 1):
            lengths, steps = np.array([len(values)]), np.array([1 / rate if rate else 0.0])
        elif len(stamps) == len(values):
            lengths, steps = np.ones(len(values), np.int64), np.zeros(len(values))
        else:
            raise InputError(
                f"{channel}: there are {len(values):,} samples but {len(stamps):,} times."
            )
        if self._policy.library:
            self._policy.check(channel, rate or _even_rate(stamps))
        return self._fleet.feed_by_number(
            Batch((channel,), lengths, stamps, steps, values), None, math.nan
        )

    def feed_asset(
        self,
        asset: str,
        table: Any,
        times: Any = None,
        *,
        rate: float | None = None,
        running: str | None = None,
    ) -> list[Event]:
        """Take a machine's next rows, and return the events that they decide, in order.

        `table` is a data frame, or a mapping of name to samples. A column `flow` is the channel
        `ASSET/flow`. `times` and `rate` are as for `feed`. `running` is as in the settings, such as
        `"speed > 100"`, and counts from the first call that has its channel.

        >>> speed, noise = np.random.default_rng(0).normal(size=(2, 600))
        >>> flow = 40 + 4 * speed + 0.1 * noise - 2 * (np.arange(600) >= 500)
        >>> events = Monitor(baseline=400).feed_asset("pump", {"speed": speed, "flow": flow})
        >>> [(event.end, event.reason) for event in events if event.type == "anomaly"]
        [(503, 'relation')]
        """
        if not isinstance(asset, str) or not asset:
            raise InputError(f"An asset's name is text, not {asset!r:.60}.")
        columns = as_table(table, asset)
        names = self._units.add_members(asset, list(columns), running)
        return self._fleet.feed_by_number(*self._rows(asset, names, columns, times, rate), math.nan)

    def feed_cohort(
        self,
        cohort: str,
        table: Any,
        times: Any = None,
        *,
        rate: float | None = None,
        kind: Kind | None = None,
    ) -> list[Event]:
        """Take the next rows of like machines, and return the events that they decide, in order.

        `table`, `times` and `rate` are as for `feed_asset`, but a column's name is its channel's.
        Nobody waits for a member that a call lacks. `kind` is as in the settings, and counts from
        the first call.

        >>> rows = np.arange(600)
        >>> sun, noise = 5 + np.sin(rows / 15), np.random.default_rng(0).normal(size=(6, 600))
        >>> table = {f"panel-{n}": sun + 0.02 * noise[n] for n in range(6)}
        >>> table["panel-4"][500:] -= 1
        >>> events = Monitor(baseline=400).feed_cohort("roof", table, 60.0 * rows)
        >>> [(e.channel, e.reason, e.summary) for e in events if e.type == "anomaly"]
        [('panel-4', 'odd_one_out', '1 below the other 5 since 08:20 UTC.')]
        """
        if not isinstance(cohort, str) or not cohort:
            raise InputError(f"A cohort's name is text, not {cohort!r:.60}.")
        if kind is not None and kind not in get_args(Kind):
            raise InputError(f'kind is "level" or "pattern", not {kind!r:.60}.')
        columns = as_table(table, cohort)
        for name in columns:
            if self._cohort_of.get(name, None if name in self._fleet else cohort) != cohort:
                raise InputError(f'"{name}" has been fed before, and cannot join "{cohort}" now.')
        known = self._cohorts.cohorts.get(cohort)
        if len(columns.keys() | (known.places if known else ())) > MAX_MEMBERS:
            raise InputError(f"{cohort}: a cohort has at most {MAX_MEMBERS:,} members.")
        batch, which = self._rows(cohort, list(columns), columns, times, rate)
        self._cohort_of.update(dict.fromkeys(columns, cohort))
        self._units.kinds.setdefault(cohort, kind)
        self._calls += 1
        events = self._fleet.feed_by_number(batch, which, math.nan)
        events += self._cohorts.feed(cohort, batch, which, self._calls * _BETWEEN_CALLS, last=True)
        return sorted(events, key=lambda event: (event.time or "", event.end))

    def _rows(
        self,
        what: str,
        names: list[str],
        columns: dict[str, Floats],
        times: Any,
        rate: float | None,
    ) -> tuple[Batch, Integers]:
        """Turn a table into a batch in row order, and give the column of each entry."""
        check_rate(rate)
        values = np.column_stack(list(columns.values()))
        stamps = np.array([math.nan]) if times is None else as_times(times, what)
        if times is None or (rate and len(stamps) == 1):
            stamps = stamps + np.arange(len(values)) / (rate or 1)
        elif len(stamps) != len(values):
            raise InputError(f"{what}: there are {len(values):,} rows but {len(stamps):,} times.")
        for name in names if self._policy.library else ():
            self._policy.check(name, rate or _even_rate(stamps))
        size, step = values.size, 1 / rate if rate and times is None else 0.0
        stamps, lengths = np.repeat(stamps, len(names)), np.ones(size, np.int64)
        batch = Batch(names, lengths, stamps, np.full(size, step), values.ravel())
        return batch, np.tile(np.arange(len(names)), len(values))

    def status(self, channel: str) -> ChannelStatus:
        """How far a channel, an asset or a cohort is with its baseline, its score and incidents.

        A member's score is against the rest of its cohort.
        """
        return self._units.status(channel)

    def accept(self, channel: str) -> list[Event]:
        """Treat the latest incident of a channel, an asset or a cohort as normal from now on.

        Like the other commands, this works as on the command line. It returns the events that it
        causes, and raises `InputError` if it is refused.

        >>> monitor, noise = Monitor(baseline=400), np.random.default_rng(0).normal(size=600)
        >>> _ = monitor.feed("pump", noise + 9 * (np.arange(600) >= 450))
        >>> [event.resolution for event in monitor.accept("pump")]
        ['accepted']
        """
        return self._units.command("accept", channel)

    def label(self, channel: str, label: str) -> list[Event]:
        """Remember the latest incident as a known fault with this name."""
        return self._units.command("label", channel, label=label)

    def relearn(self, channel: str) -> list[Event]:
        """Forget the baseline, and learn a new one from the next samples."""
        return self._units.command("relearn", channel)

    def undo(self, channel: str) -> list[Event]:
        """Take back the last `accept`, `label` or `relearn`."""
        return self._units.command("undo", channel)

    def mute(self, pattern: str, duration: float | timedelta, since: Any = None) -> list[Event]:
        """Raise no incidents on the matching channels for a time. A duration of 0 lifts mutes.

        A mute goes by the samples' times. `duration` is in seconds or a `timedelta`. `since` is a
        time like those of `feed`, and by default that of the latest sample.
        """
        return self._units.mute(pattern, duration, since)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the monitor's settings and all that it has learnt to a backup file.

        The file is replaced whole or not at all. `streamsmash restore` also reads it. The samples
        that follow may come at a finer pace, so this can be history for a live feed.
        """
        write_whole(path, self._to_bytes(exact=False), "backup")

    @classmethod
    def load(cls, path: str | os.PathLike[str], **settings: Any) -> Self:
        """Continue from a file that `save`, `scan --save` or `streamsmash backup` wrote.

        `settings` are the arguments of `Monitor`. They replace those that `save` wrote.

        >>> import tempfile
        >>> monitor = Monitor(max=80)
        >>> _ = monitor.feed("bearing", [62.0, 61.5])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     monitor.save(f"{folder}/plant.smashbak")
        ...     Monitor.load(f"{folder}/plant.smashbak").status("bearing").samples
        2
        """
        monitor = cls.__new__(cls)
        try:
            monitor._restore(read_backup(path), settings)
        except StateError as error:
            raise InputError(f"{path}: {error}") from None
        return monitor

    def _restore(self, backup: Backup, settings: dict[str, Any]) -> None:
        saved = saved_keywords(backup)
        if settings.keys() & {"library", "baseline"}:
            saved |= {"library": None, "baseline": None}
        Monitor.__init__(self, **(saved | settings))
        self._units.restore(backup)

    def _to_bytes(self, *, exact: bool) -> bytes:
        names = inspect.signature(Monitor).parameters.keys() - {"library", "baseline"}
        return self._units.to_backup(sorted(names), time.time(), exact=exact).to_bytes()

    def __getstate__(self) -> bytes:
        return self._to_bytes(exact=True)

    def __setstate__(self, state: bytes) -> None:
        self._restore(parse_backup(state, "The pickle"), {})


def _even_rate(times: Any) -> float | None:
    """The sample rate, if the times are clearly evenly spaced."""
    if len(times) < 32:
        return None
    deltas = np.diff(times[:1024])
    low, high = deltas.min(), deltas.max()
    return float(1 / deltas.mean()) if 0 < low <= high < 1.02 * low else None
