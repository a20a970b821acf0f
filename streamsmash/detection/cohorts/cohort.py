"""One cohort: it collects its members' samples into rows, judges them, and raises incidents."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import msgspec
import numpy as np

from streamsmash.detection.batch import Batch
from streamsmash.detection.channel import mutes
from streamsmash.detection.cohorts import cohort_words, level, pattern
from streamsmash.detection.cohorts.cohort_policy import MAX_MEMBERS, MIN_MEMBERS, CohortPolicy
from streamsmash.detection.cohorts.gathering import Gathering, Held, RowGrid, by_member
from streamsmash.detection.cohorts.level import LevelJudge, Residuals
from streamsmash.detection.cohorts.members import (
    STREAKS,
    follow,
    new_members,
    reset,
    restart_evidence,
    stamp,
)
from streamsmash.detection.cohorts.pattern import PatternJudge
from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.events import AnomalyEvent, Resolution
from streamsmash.detection.incidents.journal import Finding, Journal
from streamsmash.detection.incidents.life_cycle import FAR_SAMPLES, WORSE_FACTOR, Standing
from streamsmash.detection.policy import Policy
from streamsmash.operators.arrays import Floats, Integers

RECENT_ROWS = 192
THIN_ROWS = 16
"""After this many consecutive rows with too few members, the cohort raises a warning."""
_BLOCK_ROWS = 1024
_LARGEST = 1e150


class JudgedRows(msgspec.Struct, frozen=True):
    """Each row's time, and by row and member its reading and its score.

    The reading of a fast member is the size of its fluctuation.
    """

    times: Floats
    values: Floats
    scores: Floats


class CohortState(msgspec.Struct):
    """The cohort's saved state, apart from the members' records and incidents."""

    gathering: Gathering
    recent: JudgedRows
    names: list[str] = []
    judge: LevelJudge | PatternJudge | None = None
    thin_rows: int = 0
    problem: str | None = None
    undo: dict[str, tuple[str, dict[str, float]]] = {}
    """By member, the last command, and the fit that it replaced."""


class Cohort:
    """Its owner sets `mutes`. `sensor_of` gives a member's unit, error codes and time zone."""

    def __init__(
        self, name: str, policy: CohortPolicy, sensor_of: Callable[[str], Policy], now: float
    ) -> None:
        self.name, self.policy, self.sensor_of = name, policy, cache(sensor_of)
        empty = JudgedRows(np.empty(0), np.empty((0, 0)), np.empty((0, 0)))
        self.state = CohortState(Gathering(now, now), empty)
        self.members = new_members(0)
        self.places: dict[str, int] = {}
        self.journals: dict[str, Journal] = {}
        """Only for members that have had an incident or a command, and for the cohort itself."""
        self.mutes: list[mutes.Mute] = []
        self._clock: dict[str, Any] = {"first_time": 0.0, "first_value": 0.0, "count": 0}

    @property
    def _counter(self) -> bool | None:
        """What the rule of the member whose name sorts first says about counters."""
        return self.sensor_of(min(self.state.names)).counter

    def named(self, name: str) -> list[str]:
        """The member with this name, or all members if it is the cohort's own name."""
        return [name] if name in self.places else sorted(self.places)

    def add(self, batch: Batch, which: Integers, now: float) -> None:
        """Queue entries for `advance`. `which` gives each one's index in `batch.channels`."""
        gathering = self.state.gathering
        gathering.tick(self.members, self.policy, now)
        if not self.members["count"].any() and len(batch.times):
            gathering.timed = bool(np.isfinite(batch.times[0]))
        if new := [name for name in batch.channels if name not in self.places]:
            self.rearrange([*self.state.names, *new][:MAX_MEMBERS])
        which = np.array([self.places.get(name, -1) for name in batch.channels], np.int64)[which]
        lengths, times, steps, values = batch.lengths, batch.times, batch.steps, batch.values
        if not (room := which >= 0).all():
            values = values[np.repeat(room, lengths)]
            which, lengths, times, steps = which[room], lengths[room], times[room], steps[room]
        stamps, counts = np.empty(len(values)), np.empty(len(values), np.int64)
        stamp(self.members, which, lengths, times, steps, gathering.clock, stamps, counts)
        values = np.where(np.abs(values) < _LARGEST, values, np.nan)
        owners = np.repeat(which, lengths)
        for codes in {self.sensor_of(name).missing for name in batch.channels} - {()}:
            named = np.array([self.sensor_of(name).missing == codes for name in self.state.names])
            values[named[owners] & np.isin(values, codes)] = np.nan
        gathering.add(Held(owners, stamps, values, counts))

    def rearrange(self, names: list[str]) -> None:
        """Make these the members. Those that stay keep their state."""
        state, before = self.state, np.array([self.places.get(name, -1) for name in names], int)

        def moved(by_member: Any, empty: Any) -> Any:
            blank = np.full((1, *by_member.shape[1:]), empty, by_member.dtype)
            return np.concatenate((by_member, blank))[before]

        self.members = np.concatenate((self.members, new_members(1)))[before]
        if judge := state.judge:
            judge.history = moved(judge.history, np.nan if isinstance(judge, LevelJudge) else 0)
        values, scores = (moved(x.T, np.nan).T for x in (state.recent.values, state.recent.scores))
        places = {name: place for place, name in enumerate(names)}
        if names[: len(state.names)] != state.names:
            state.gathering.renumber(np.array([places.get(name, -1) for name in state.names]))
        state.names, state.recent = names, JudgedRows(state.recent.times, values, scores)
        self.places = places

    def advance(self, quiet: float) -> list[AnomalyEvent]:
        """Judge the rows that are due, `quiet` seconds after the latest samples came."""
        state = self.state
        due = state.gathering.release(self.members, self.policy, quiet)
        if due is None or not (grid := state.gathering.grid):
            return []
        if not state.judge:
            slow, size = grid.kind == "level", len(self.members)
            state.judge = (
                LevelJudge.start(size, self.policy, grid) if slow else PatternJudge.start(size)
            )
            if isinstance(state.judge, LevelJudge):
                state.judge.rates.counts = bool(self._counter)
        events = []
        with np.errstate(all="ignore"):
            for numbers, rows, samples in self._blocks(grid, due):
                events += self._judge(grid, numbers, rows, samples)
        return events

    def _blocks(self, grid: RowGrid, due: Held) -> Iterator[tuple[Floats, Integers, Held]]:
        """Yield blocks that can be judged at once: row numbers, each sample's row, and samples."""
        order = np.argsort(row_of := grid.rows(due.times), kind="stable")
        row_of, due = row_of[order], due.at(order)
        starts = np.flatnonzero(np.diff(row_of, prepend=-np.inf, append=np.inf))
        first, judge = 0, self.state.judge
        while first < len(starts) - 1:
            size = min(judge.rows_to_fit, _BLOCK_ROWS) if isinstance(judge, LevelJudge) else 1
            bounds = starts[first : first + size + 1]
            rows = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
            yield row_of[bounds[:-1]], rows, due.at(slice(bounds[0], bounds[-1]))
            first += size

    def _judge(
        self, grid: RowGrid, numbers: Floats, rows: Integers, samples: Held
    ) -> list[AnomalyEvent]:
        state, members, judge = self.state, self.members, self.state.judge
        shape, cells = (len(numbers), len(members)), rows * len(members) + samples.members
        known = np.isfinite(samples.values)
        sizes = np.bincount(cells[known], minlength=math.prod(shape))
        values = np.bincount(cells[known], samples.values[known], len(sizes)) / sizes
        counts = np.zeros(shape, np.int64)
        np.maximum.at(counts.reshape(-1), cells, samples.counts)
        times = grid.origin + (numbers + 1) * grid.interval - min(grid.pace, grid.interval) / 2
        if isinstance(judge, LevelJudge):
            taken = np.bincount(cells[known], samples.times[known], len(sizes)) / sizes
            totals = values.reshape(shape), taken.reshape(shape)
            values = judge.rates.convert(members, *totals, grid.interval)
            found, limits = judge.judge(members, values), level.LIMITS
        else:
            assert judge
            own = by_member(samples)
            series = {at: own[at].values for at in sorted(own, key=state.names.__getitem__)}
            found, limits = judge.judge(members, series, self.policy.sensitivity), pattern.LIMITS
            squares = (samples.values - values[cells])[known] ** 2
            values = np.sqrt(np.bincount(cells[known], squares, len(sizes)) / sizes)
        block = JudgedRows(times, values.reshape(shape), np.full(shape, np.nan))
        events = self._follow(block, found, counts, np.array(limits) / self.policy.sensitivity)
        events += self._count_senders(times, np.count_nonzero(sizes.reshape(shape), axis=1))
        if isinstance(judge, LevelJudge) and judge.fit_if_due(
            members, self._counter, grid.interval
        ):
            why = f"The cohort is now compared by {'rate' if judge.rates.counts else 'level'}."
            for name in sorted(state.names):
                events += self.close(name, "reset", why, times[-1])
        parts = zip(*map(msgspec.structs.astuple, (state.recent, block)), strict=True)
        state.recent = JudgedRows(*(np.concatenate(pair)[-RECENT_ROWS:] for pair in parts))
        return events

    def _follow(
        self, block: JudgedRows, found: Residuals, counts: Integers, limits: Floats
    ) -> list[AnomalyEvent]:
        members, names, times = self.members, self.state.names, block.times
        events, row, muted = [], 0, self._muted(times)
        judged = np.where(muted, np.nan, found.values)
        # The start of a mute ends an incident, so each call of the kernel stops before one.
        begins = np.flatnonzero((muted & ~np.roll(muted, 1, 0)).any(1))
        while row < len(times):
            stirring = members["over"] + members["conditions"] > 0
            for at in np.flatnonzero(muted[row] & stirring).tolist():
                events += self.close(names[at], "muted", "The channel is muted.", times[row])
            stop, before = (
                begins[begins > row].min(initial=len(times)),
                members["conditions"].copy(),
            )
            table = judged, found.scales, found.levels, times[:stop], counts
            row = follow(members, *table, limits, block.scores, row)
            changed = (members["conditions"] != before) | (members["worse"] == FAR_SAMPLES)
            for at in sorted(np.flatnonzero(changed).tolist(), key=names.__getitem__):
                events += self._react(
                    at, block, found, row - 1, int(counts[row - 1, at]), limits[0]
                )
        return events

    def _muted(self, times: Floats) -> np.ndarray:
        """Whether each member is muted at each time, by row and member."""
        muted = np.zeros((len(times), len(self.members)), bool)
        if mutes.may_cover(self.mutes, times[0], times[-1]):
            for at, name in enumerate(self.state.names):
                for since, until in mutes.times_of(self.mutes, name, self.name):
                    muted[:, at] |= (since <= times) & (times < until)
        return muted

    def _react(
        self, at: int, block: JudgedRows, found: Residuals, row: int, count: int, limit: float
    ) -> list[AnomalyEvent]:
        state, member = self.state, self.members[at]
        time = float(block.times[row]) if state.gathering.timed else math.nan
        journal = self.journal(state.names[at], count, time)
        value, score = float(block.values[row, at]), float(member["score"])
        others, judge = int(np.isfinite(block.values[row]).sum()) - 1, state.judge
        standing = life_cycle.standing(int(member["conditions"]), None)
        slow = isinstance(judge, LevelJudge)
        if not standing:
            why = f"Like the other {others:,} again."
            return journal.resolve("recovered", why, time, score, value if slow else None)
        residual, start = float(found.values[row, at]), int(member["start"])
        zone = self.sensor_of(state.names[at]).time_zone
        began = cohort_words.since(float(member["since"]), time, zone)
        if grown := journal.state.open is not None:
            restart_evidence(member, residual, float(found.levels[row]))
        if isinstance(judge, LevelJudge):
            words = cohort_words.of_level(member, others, judge.proportional, journal.unit)
            words = cohort_words.of_growth(words, began) if grown else f"{words}{began}."
            reach = float(limit * found.scales[row, at])
            usual = value - residual - reach, value - residual + reach
            finding = Finding(start, score, words, value, usual)
            member["worse_size"], member["worse_share"] = judge.much_worse(member)
        else:
            size = float(value / level.quantile(block.values[row]))
            finding = Finding(start, score, cohort_words.of_pattern(member, others, size, began))
            member["worse_size"] = member["peak"] + math.log(WORSE_FACTOR)
        again, member["worse"] = bool(member["worse"] == FAR_SAMPLES), 0
        return journal.show(standing, lambda: finding, again=again)

    def _count_senders(self, times: Floats, senders: Integers) -> list[AnomalyEvent]:
        """Warn when too few members are sending. It warns again only after there were enough."""
        state, events = self.state, []
        if senders.min() >= MIN_MEMBERS:
            state.thin_rows, state.problem = 0, None
            return []
        for time, sending in zip(times.tolist(), senders.tolist(), strict=True):
            if sending >= MIN_MEMBERS:
                state.thin_rows, state.problem = 0, None
            state.thin_rows += 0 < sending < MIN_MEMBERS
            due = THIN_ROWS if len(self.members) >= MIN_MEMBERS else 1
            if state.thin_rows >= due and not state.problem:
                state.problem = cohort_words.too_few(self.name, sending)
                if not any(a <= time < b for a, b in mutes.times_of(self.mutes, self.name)):
                    journal = self.journal(
                        self.name, 0, time if state.gathering.timed else math.nan
                    )
                    finding = Finding(0, 0.0, state.problem)
                    events += journal.remark("few", Standing("silent", "warning"), finding)
        return events

    def journal(self, name: str, count: int, time: float) -> Journal:
        """A member's journal, set up for an event at this sample count and time."""
        self._clock |= {"count": count, "time": time}
        if name not in self.journals:
            origin = f"cohort {self.name} {self.policy.basis}"
            self.journals[name] = Journal(name, self._clock, origin, numbered=True)
        journal = self.journals[name]
        journal.cohort, journal.unit = self.name, self.sensor_of(name).unit
        if isinstance(self.state.judge, LevelJudge) and self.state.judge.rates.counts:
            journal.unit = f"{journal.unit or ''} per hour".lstrip()
        return journal

    def close(self, name: str, how: Resolution, why: str, time: float) -> list[AnomalyEvent]:
        """End a member's incident, if it has one, even if it still differs from the others."""
        member = self.members[at := self.places[name]]
        reset(self.members, at, STREAKS)
        if name not in self.journals:
            return []
        journal = self.journal(name, int(member["count"]), time)
        return journal.resolve(how, why, time, float(member["score"]), None)
