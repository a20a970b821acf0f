"""Compare a scan's incidents with the failures in a log, and with what chance would give."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from streamsmash.analysis.backtest import Backtest, ScanIncident, first_page
from streamsmash.analysis.history.maintenance_log import LogRow
from streamsmash.analysis.history.periods import FailurePeriod, Period, elapsed, merged
from streamsmash.analysis.history.result import AlarmCount, BacktestResult, LeftOut, LoggedFailure
from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.formats.files.times.dates import DAY
from streamsmash.operators.arrays import Floats
from streamsmash.wording import epoch_time

_TRIALS = 1000
_MOST_WEEKS = 5000
"""Over a longer time, which only a wrong clock gives, weeks without incidents are not listed."""


class _Scored(NamedTuple):
    """An asset, or a channel, with the times of its incidents."""

    incidents: list[ScanIncident]
    opened: Floats
    paged: Floats
    """NaN for a warning."""
    ended: Floats
    watched: list[Period]


def score(
    backtests: Sequence[Backtest],
    log: Sequence[LogRow],
    horizon: float,
    sensitivity: float | None,
    zone: tzinfo | None,
) -> BacktestResult:
    """Score a scan that has kept all of its incidents."""
    units = [_scored(each) for each in backtests]
    covered = {name: _covered(backtests, row) for name, row in {r.asset: r for r in log}.items()}
    names = {key: tuple(backtests[at].name for at in found) for key, found in covered.items()}
    rows = [row for row in log if row.is_failure]
    explained = [np.zeros(len(unit.incidents), bool) for unit in units]
    failures = []
    for row in rows:
        period = FailurePeriod.of(row, horizon)
        for at in covered[row.asset]:
            explained[at] |= (units[at].opened <= period.end) & (units[at].ended >= period.start)
        own = [units[at] for at in covered[row.asset]]
        failures.append(_failure(row, names[row.asset], own, horizon, backtests))
    tested = [failure for failure in failures if not failure.problem]
    chance, luck = _by_chance(units, tested, covered, horizon)
    watched = merged(period for unit in units for period in unit.watched)
    return BacktestResult(
        sensitivity=sensitivity,
        horizon=horizon,
        failures=failures,
        left_out=[
            LeftOut(row.time, row.until, row.asset, names[row.asset], row.remarks)
            for row in log
            if row.until is not None
        ],
        weeks=_weeks(units, explained, watched, zone or UTC),
        watched_weeks=sum(end - start for start, end in watched) / (7 * DAY),
        chance=chance,
        luck=luck,
    )


def unknown_rows(backtests: Sequence[Backtest], log: Sequence[LogRow]) -> list[str]:
    """Return a warning for each name in the log that nothing in the scan has."""
    rows = {row.asset: row for row in reversed(log)}.values()
    unknown = (row for row in reversed(rows) if not _covered(backtests, row))
    return [f"{row.place}: {_unknown_name(row.asset, backtests)}" for row in unknown]


def _unknown_name(name: str, backtests: Sequence[Backtest]) -> str:
    """Say that nothing has this name, and suggest the nearest name."""
    known = {alias for each in backtests for alias in each.aliases}
    known |= {part for alias in known for part in alias.split("/")[:-1]}
    folded = {alias.casefold(): alias for alias in sorted(known)}
    # A misspelt asset is to be compared with assets first, and not with their channels.
    alike = [alias for alias in folded if ("/" in alias) == ("/" in name)]
    nearest = get_close_matches(name.casefold(), alike, n=1)
    nearest = nearest or get_close_matches(name.casefold(), folded, n=1, cutoff=0)
    return f'No asset or channel is called "{name}". The nearest name is "{folded[nearest[0]]}".'


def _seconds(event: AnomalyEvent | None, default: float = math.nan) -> float:
    return epoch_time(event.time) if event and event.time else default


def _scored(backtest: Backtest) -> _Scored:
    incidents, channels = backtest.incidents, backtest.members or [backtest]
    return _Scored(
        incidents,
        np.array([_seconds(each.fired) for each in incidents]),
        np.array([_seconds(first_page(each)) for each in incidents]),
        np.array([_seconds(each.resolved, math.inf) for each in incidents]),
        merged(period for each in channels if each.coverage for period in each.coverage.periods),
    )


def _covered(backtests: Sequence[Backtest], row: LogRow) -> list[int]:
    """Return the places of the backtests that a row names. A channel brings its asset along."""
    found = {id(each) for each in backtests if any(map(row.covers, each.aliases))}
    return [
        at
        for at, each in enumerate(backtests)
        if found.intersection(map(id, [each, *each.members]))
    ]


def _failure(
    row: LogRow,
    names: tuple[str, ...],
    units: list[_Scored],
    horizon: float,
    backtests: Sequence[Backtest],
) -> LoggedFailure:
    start, known = row.time - horizon, (row.time, row.asset, row.remarks, names)
    if not units:
        return LoggedFailure(*known, problem=_unknown_name(row.asset, backtests))
    opened, paged, ended = (np.concatenate([unit[at] for unit in units]) for at in (1, 2, 3))
    earlier = opened[(opened < start) & (ended >= row.time)]
    open_for = float(row.time - earlier.min()) if len(earlier) else None
    if len(early := np.flatnonzero((start <= opened) & (opened <= row.time))):
        first = early[opened[early].argmin()]
        incident = [each for unit in units for each in unit.incidents][first]
        pages = paged[(start <= paged) & (paged <= row.time)]
        return LoggedFailure(
            *known,
            incident=incident,
            lead=float(row.time - opened[first]),
            page_lead=float(row.time - pages.min()) if len(pages) else None,
            channel=(incident.fired.channels or incident.channels)[0],
            open_for=open_for,
        )
    edges = np.array([start, row.time])
    if not any(np.ptp(elapsed(unit.watched, edges)) for unit in units):
        problem = "Nothing was watched before it: there is no data, or it was still being learnt."
        return LoggedFailure(*known, problem=problem)
    return LoggedFailure(*known, open_for=open_for)


def _by_chance(
    units: list[_Scored], tested: list[LoggedFailure], covered: dict[str, list[int]], horizon: float
) -> tuple[float, float]:
    """Return `BacktestResult.chance` and `luck`.

    Each unit keeps its number of incidents, and they fall anywhere in the time that it was watched.
    The mean is exact. The probability is simulated, because one incident may catch two failures.
    """
    concerned = defaultdict(list)
    for number, failure in enumerate(tested):
        for at in covered[failure.asset]:
            concerned[at].append(number)
    times, random = np.array([each.time for each in tested]), np.random.default_rng(0)
    missed, hits = np.ones(len(tested)), np.zeros((_TRIALS, len(tested)), bool)
    for at, own in concerned.items():
        count, watched = len(units[at].incidents), units[at].watched
        if not count or not (total := sum(end - start for start, end in watched)):
            continue
        starts, ends = (elapsed(watched, times[own] - ahead) / total for ahead in (horizon, 0))
        missed[own] *= (1 - np.minimum(ends - starts, 1)) ** count
        edges = np.unique(np.concatenate(([0], starts, ends, [max(ends.max(), 1)])))
        drawn = random.multinomial(count, np.diff(edges) / edges[-1], _TRIALS)
        before = np.pad(drawn.cumsum(1), ((0, 0), (1, 0)))
        hits[:, own] |= before[:, edges.searchsorted(ends)] > before[:, edges.searchsorted(starts)]
    caught = sum(each.lead is not None for each in tested)
    return float((1 - missed).sum()), float((hits.sum(1) >= caught).mean())


def _weeks(
    units: list[_Scored], explained: list[np.ndarray], watched: list[Period], zone: tzinfo
) -> dict[float, AlarmCount]:
    """Count each incident in the week in which it opened. Those without a time share one week."""

    def monday(seconds: float) -> date:
        day = datetime.fromtimestamp(min(max(0.0, seconds), 2e11), zone).date()
        return day - timedelta(days=day.weekday())

    counts: dict[date, list[int]] = defaultdict(lambda: [0] * 4)
    if watched:
        first, last = monday(watched[0][0]), monday(watched[-1][1])
        if (size := (last - first).days // 7 + 1) <= _MOST_WEEKS:
            counts.update({first + timedelta(weeks=week): [0] * 4 for week in range(size)})
    for unit, known in zip(units, explained, strict=True):
        for incident, opened, is_explained in zip(unit.incidents, unit.opened, known, strict=True):
            week, kind = counts[monday(opened)], int(incident.severity != "critical")
            week[kind] += 1
            week[2 + kind] += not is_explained
    return {
        datetime.combine(day, time(), zone).timestamp(): AlarmCount(*counts[day])
        for day in sorted(counts)
    }
