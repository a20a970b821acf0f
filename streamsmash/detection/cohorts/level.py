"""Judge slow members by level: each against its own share of what the cohort shows in that row.

A member is expected at `gain · level + offset`, where `level` is the median of what the members'
readings imply. The line is Tukey's resistant line, from medians alone, so outages do not bend it.
Spreads are median absolute deviations, scaled to a normal distribution's standard deviation.
"""

import math
from datetime import timedelta
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamsmash.detection.cohorts.cohort_policy import MIN_MEMBERS, CohortPolicy
from streamsmash.detection.cohorts.gathering import RowGrid
from streamsmash.detection.cohorts.members import FIT, Members, reset
from streamsmash.detection.cohorts.rates import Rates
from streamsmash.detection.incidents.life_cycle import DAY, HOUR, WORSE_FACTOR
from streamsmash.operators.arrays import Floats

LIMITS = (6.0, 4.2, 3.0)
"""The limits in spreads: for one row, and for the averages of 4 and of 16 rows."""
BASELINE_SECONDS, BASELINE_ROWS, FEWEST_ROWS = 3 * DAY, 10_000, 32
KEPT_ROWS = 512
FITS_A_BASELINE = 4
WIDEST = 2.0
"""A row's spread is clipped to between 1 and this many times the usual spread."""
FADING = 0.95
"""The usual spread is remembered. At each fit its memory falls by at most this factor, and rises by
at most its inverse squared, so that one event does not leave the cohort dull."""
GROSS = 4.0
"""A provisional fit has limits this many times as wide."""
NORMAL_MAD = 1.4826
BUSY = 0.4
"""Gains are estimated from the rows whose level is above this share of the cohort's range."""
MOVES = 3.0
"""Gains can be estimated if the level moves by more than this many times the members' noise."""
LEAST_GAIN = 0.1
"""A member with a smaller gain is taken not to follow the cohort at all."""
WORKING, OUT, OUT_SPREADS = 0.15, 0.05, 2.2 * LIMITS[0]
"""An outage: the cohort is above `WORKING` of its top level, and a member is below `OUT` of its
expected value.
"""
HALF_OUT = 0.6
"""After a loss of less than this share, an outage counts as much worse."""
RESTLESS_SHARE, RESTLESS_LIMIT, MOST_RESTLESS = 0.95, 2.5, 3.0
"""A member's limits widen until `RESTLESS_SHARE` of its baseline is within `RESTLESS_LIMIT`."""
_TINY = 1e-300


class Residuals(NamedTuple):
    """`values` and the spreads that they are measured in are by row and member."""

    values: Floats
    scales: Floats
    levels: Floats


def quantile(table: Floats, share: float = 0.5) -> Floats:
    """A quantile along the last axis, ignoring NaN. Much faster than `np.nanquantile`."""
    ordered, last = np.sort(table), np.maximum((table == table).sum(-1, keepdims=True) - 1, 0)
    low, high = (
        np.take_along_axis(ordered, rounded(last * share).astype(np.int64), -1)[..., 0]
        for rounded in (np.floor, np.ceil)
    )
    return low / 2 + high / 2


class LevelJudge(msgspec.Struct, tag="level"):
    """Judges by level. Gains stay as they were fitted, so that a slow loss is not learnt."""

    baseline: int
    history: Floats
    """By member, a ring of rows that covers the last baseline."""
    rows: int = 0
    usual: float = math.nan
    low: float = math.nan
    high: float = math.nan
    """`low` and `high` are the range of levels that the first fit saw."""
    began: int = 0
    """The row at which the baseline began."""
    remembered: float = math.nan
    """The memory of `usual`."""
    warns_early: bool = False
    """Whether to make provisional fits. A baseline that the user gave is taken to be healthy."""
    rates: Rates = msgspec.field(default_factory=Rates)

    @classmethod
    def start(cls, members: int, policy: CohortPolicy, grid: RowGrid) -> "LevelJudge":
        """A judge that has learnt nothing yet."""
        if isinstance(policy.baseline, timedelta):
            rows = policy.baseline.total_seconds() / grid.interval
        elif policy.baseline:
            rows = policy.baseline * grid.pace / grid.interval
        else:
            rows = min(BASELINE_SECONDS / grid.interval, BASELINE_ROWS)
        baseline = max(round(rows), FEWEST_ROWS)
        history = np.full((members, baseline // math.ceil(baseline / KEPT_ROWS)), np.nan)
        return cls(baseline, history, warns_early=not policy.baseline)

    @property
    def progress(self) -> float:
        """The share of the baseline that has been seen."""
        return min((self.rows - self.began) / self.baseline, 1.0)

    @property
    def rows_to_fit(self) -> int:
        """The rows left until the next fit, which is the most that `judge` may take at once."""
        return self._next_fit(self.rows) - self.rows

    def _next_fit(self, row: int) -> int:
        """Fits come each time the rows have doubled, at the baseline's end, and then regularly."""
        seen, every = row - self.began, self.baseline // FITS_A_BASELINE
        if seen >= self.baseline:
            return row + every - (seen - self.baseline) % every
        return self.began + min(max(FEWEST_ROWS, 1 << seen.bit_length()), self.baseline)

    def rows_left(self, members: Members, index: int) -> int:
        """How many rows a member needs before it is fully judged, if it sends to all of them."""
        if members["fitted"][index] and not members["provisional"][index]:
            return 0
        share = np.isfinite(self.history[index]).mean()
        alone = np.count_nonzero(members["fitted"] & (members["missed"] == 0)) < MIN_MEMBERS
        wanted = round(((1 if alone else 1 / 2) - share) * self.baseline)
        if self.progress < 1:
            wanted = self.began + self.baseline - self.rows
        return self._next_fit(self.rows + max(wanted, 1) - 1) - self.rows

    @property
    def proportional(self) -> bool:
        """Whether the cohort comes near to zero, as output does and a temperature does not."""
        small, large = sorted((abs(self.low), abs(self.high)))
        return small < large / 2 and (self.low * self.high >= 0 or small < large / 10)

    @property
    def _stride(self) -> int:
        return math.ceil(self.baseline / KEPT_ROWS)

    def judge(self, members: Members, table: Floats) -> Residuals:
        """Take rows of readings, by row and member."""
        stride = self._stride
        numbers = self.rows + np.arange(len(table))
        kept = numbers % stride == 0
        self.history[:, numbers[kept] // stride % self.history.shape[1]] = table[kept].T
        self.rows += len(table)
        return self._residuals(members, table, members["provisional"] > 0)

    def _residuals(self, members: Members, table: Floats, doubted: np.ndarray) -> Residuals:
        levels, spreads = _consensus(members, table, self.usual)
        margin = (self.high - self.low) / 2 + LIMITS[0] * self.usual
        # At a level that the cohort has not seen before, its members may spread more.
        known = (self.low - margin <= levels) & (levels <= self.high + margin)
        scales = np.clip(spreads, self.usual, np.where(known, WIDEST * self.usual, np.inf))
        expected = levels[:, None] * members["gain"] + members["offset"]
        scales = scales[:, None] * members["size"] * np.where(doubted, GROSS, 1.0)
        judged = (members["fitted"] > 0) & (~doubted | (known[:, None] & (self.high > self.low)))
        if self.proportional:
            # Zero output while the others work is critical, however widely they spread.
            working = np.abs(levels) > max(WORKING * max(-self.low, self.high), WIDEST * self.usual)
            out = working[:, None] & (np.abs(table) < OUT * np.abs(expected))
            out &= members["gain"] >= LEAST_GAIN
            scales = np.where(out, np.fmin(scales, np.abs(expected) / OUT_SPREADS), scales)
        return Residuals(np.where(judged, table - expected, np.nan), scales, levels)

    def fit_if_due(self, members: Members, counter: bool | None, interval: float) -> bool:
        """Fit the members that need it. True if they have become counters, or stopped being so.

        `counter` is what the members' rules say, and `interval` is the seconds in a row.
        """
        if self.rows != self._next_fit(self.rows - 1):
            return False
        over = self.rows - self.began - self.baseline
        may_guess = self.rates.counts or over == 0 or (self.rows - self.began) * interval >= DAY
        if counter is None and may_guess and (over <= 0 or self.rates.counts):
            counter = self.rates.guess(len(members))
        if counter is not None and counter != self.rates.counts:
            self.rates.counts = counter
            reset(members, slice(None), FIT)
            self.forget(list(range(len(members))))
            return True
        if over > 0:
            self._replace_departed(members)
        if self.progress == 1 or self.warns_early:
            self._fit(members, self.rates.counts * self.rates.tick * HOUR / interval / 2)
        return False

    def _replace_departed(self, members: Members) -> None:
        """Begin a new baseline if too few fitted members are left to compare new ones with.

        That happens when all members are renamed. The baseline counts from the new ones' first row.
        """
        sent, fitted = np.isfinite(self.history), members["fitted"] > 0
        latest = (self.rows - 1) // self._stride - np.arange(FEWEST_ROWS // 4)
        sending = sent[:, latest % sent.shape[1]].any(1)
        if (sending & fitted).sum() < MIN_MEMBERS <= sending.sum():
            share = sent[sending & ~fitted].any(0).mean()
            self.began, self.usual = self.rows - round(share * self.baseline), math.nan
            self.history[~sending], self.remembered = np.nan, math.nan
            reset(members, ~sending, FIT)

    def _fit(self, members: Members, resolution: float) -> None:
        """Fit the members that have no final line yet, and the cohort's usual spread."""
        table, early = self.history.T, self.progress < 1
        # A member with an open incident keeps its line, or it would learn its fault.
        free = (members["fitted"] == 0) | ((members["provisional"] > 0) & (members["over"] == 0))
        free &= (members["conditions"] == 0) | (members["fitted"] == 0)
        first = np.count_nonzero(members["fitted"] > members["provisional"]) < MIN_MEMBERS
        sent = np.isfinite(table)
        if not first:
            sent &= np.isfinite(_consensus(members, table, math.nan)[0])[:, None]
        new = free & (sent.sum(0) >= max(sent.sum(0).max() / 2, FEWEST_ROWS / 2))
        if (members["fitted"] | new).sum() < MIN_MEMBERS:
            return
        reset(members, new, FIT | {"fitted": first, "provisional": early})
        members["provisional"] *= early
        for _ in range(2 * bool(new.any())):
            levels, _ = _consensus(members, table, math.nan)
            members["gain"][new], members["offset"][new] = _lines(self.history[new], levels)
        members["fitted"] |= new
        levels, spreads = _consensus(members, table, math.nan)
        if not np.isfinite(levels).any():
            return
        low, high, busy = _extent(levels)
        usual = np.nanmax([quantile(spreads, 0.75), quantile(np.where(busy, spreads, np.nan)) / 2])
        usual = np.nanmax([usual, _resolution(self.history), resolution])
        memory = np.clip(usual, FADING * self.remembered, self.remembered / FADING**2)
        self.remembered = float(usual if first or not memory > _TINY else memory)
        self.usual = max(float(usual), self.remembered)
        if first or math.isnan(self.low):
            self.low, self.high = low, high
        members["size"][new] = members["gain"][new]
        found = self._residuals(members, table, np.zeros(len(members), bool))
        sizes = np.abs(found.values / found.scales).T[new]
        sizes[(sizes > 2 * LIMITS[0]) | _stuck(self.history[new], levels)] = np.nan
        restless = np.nan_to_num(quantile(sizes, RESTLESS_SHARE)) / RESTLESS_LIMIT
        members["size"][new] = members["gain"][new] * np.clip(restless, 1, MOST_RESTLESS)

    def forget(self, places: list[int]) -> None:
        """Make these members learn again. If that is all of them, the cohort starts again too."""
        self.history[places] = np.nan
        if len(places) == len(self.history):
            self.began, self.usual, self.remembered = self.rows, math.nan, math.nan

    def forget_rows(self, place: int, spread: float) -> None:
        """Drop a member's rows, and take back any rise of the usual spread above `spread`."""
        self.history[place] = np.nan
        self.usual, self.remembered = min(self.usual, spread), min(self.remembered, spread)

    def much_worse(self, member: Any) -> tuple[float, float]:
        """A member's `worse_size` and `worse_share`, for what its latest event has said."""
        share = float(member["share"] / member["gain"])
        if not (self.proportional and math.isfinite(share)):
            return WORSE_FACTOR * abs(float(member["residuals"])) / max(member["rows"], 1), 0.0
        # A loss cannot grow beyond the whole output, so an outage after a part of it is worse too.
        most = 1 - 2 * OUT if -HALF_OUT < share < 0 else math.inf
        return 0.0, min(WORSE_FACTOR * abs(share), most) * float(member["gain"])

    def accept(self, members: Members, index: int) -> None:
        """Move a member's line to where it was in its latest incident."""
        member = members[index]
        member["provisional"] = 0
        if self.proportional and math.isfinite(member["share"]):
            member["gain"] += member["share"]
        else:
            member["offset"] += member["residuals"] / max(member["rows"], 1)


def _consensus(members: Members, table: Floats, usual: float) -> tuple[Floats, Floats]:
    """Each row's level and spread. A second pass leaves out those far from the first."""
    voting = (members["fitted"] != 0) & (members["gain"] >= LEAST_GAIN)
    implied = (table - members["offset"]) / np.where(voting, members["gain"], np.nan)
    enough = np.isfinite(implied).sum(1) >= MIN_MEMBERS
    apart = np.abs(implied - quantile(implied)[:, None])
    reach = LIMITS[0] * np.fmax(NORMAL_MAD * quantile(apart), usual)
    near = np.where(apart <= reach[:, None], implied, np.nan)
    levels = np.where(enough, quantile(near), np.nan)
    return levels, NORMAL_MAD * quantile(np.abs(near - levels[:, None]))


def _extent(levels: Floats) -> tuple[float, float, np.ndarray]:
    """The lowest and the highest level, and the rows that are well above the lowest."""
    low, high = float(quantile(levels, 0.02)), float(quantile(levels, 0.98))
    return low, high, levels > low + BUSY * (high - low)


def _stuck(history: Floats, levels: Floats) -> np.ndarray:
    """Mark the outages: where a member stays near its lowest reading while the cohort works."""
    low, high, _ = _extent(levels)
    risen = history - quantile(history, 0.0)[:, None]
    return np.asarray((levels - low > OUT * (high - low)) & (risen < OUT * (levels - low)))


def _lines(history: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Each member's gain and offset."""
    apart = np.where(_stuck(history, levels), np.nan, history - levels)
    low, high, busy = _extent(levels)
    quiet = levels <= min(float(quantile(levels, 0.25)), low + BUSY * (high - low) / 2)
    foot, base = quantile(np.where(quiet, levels, np.nan)), quantile(np.where(quiet, apart, np.nan))
    slopes = quantile((apart - base[:, None]) / np.where(busy, levels - foot, np.nan))
    rest = apart - np.nan_to_num(slopes)[:, None] * levels
    noise = NORMAL_MAD * quantile(np.abs(rest - quantile(rest)[:, None]))
    noise = np.fmax(np.fmax(noise, quantile(noise)), _resolution(history))
    moves = high - low > 2 * MOVES * noise
    # One that never followed a cohort that moved is expected to be like the others.
    dead = moves & ~(slopes >= LEAST_GAIN - 1)
    slopes = np.where(moves & ~dead, slopes, 0.0)
    offsets = np.nan_to_num(quantile(apart - slopes[:, None] * levels))
    return 1 + slopes, np.where(dead, 0.0, offsets)


def _resolution(history: Floats) -> float:
    """Half of the members' finest step: readings cannot be expected to agree better than that."""
    steps = np.diff(np.sort(history))
    finest = quantile(quantile(np.where(steps > 0, steps, np.nan), 0.0))
    return max(float(np.nan_to_num(finest)) / 2, 1e-9 * float(np.nanmax(np.abs(history))), _TINY)
