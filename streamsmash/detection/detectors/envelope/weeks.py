"""Kernels that keep each feature's peak for each of the latest weeks."""

import math

import numpy as np

from streamsmash.detection.detectors.envelope.features import (
    CONFIRMED,
    ENVELOPE,
    FEATURES,
    HIGH,
    LEVELS,
    OFF,
    ON,
    WEEKS,
)
from streamsmash.detection.incidents.life_cycle import WEEK
from streamsmash.detection.kernels import screening
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import CHANNEL, WILD_KEPT, Record
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import kernel, subkernel

OUTLIER_MARGIN = 1.5
"""A level is an outlier if it is beyond the second highest week by so many times that one's
distance from the mid."""
_LEVELS = np.flatnonzero(LEVELS)
"""The high and the low side of each level in turn, from single samples up to the longest mean."""


@kernel
def learn(state: int, address: int, peaks: Floats, recurs: bool) -> None:
    """Raise this week's peaks. Only what `recurs` raises the critical limits too."""
    record, channel = array_at(state, 1, ENVELOPE)[0], array_at(address, 1, CHANNEL)[0]
    weeks, quiet = record["weeks"], record["quiet_weeks"]
    week = int(record["age"] // WEEK)
    if week != record["week"]:
        # Only weeks in which something was learnt count, so a long fault forgets nothing.
        _forget_outliers(record, np.empty(FEATURES))
        _begin_week(weeks)
        _begin_week(quiet)
        record["week"], wild = week, channel["wild"]
        for row in range(WILD_KEPT):
            if wild[row, screening.AGE] < channel["age"] - WEEKS * WEEK:
                wild[row, screening.SIZE] = wild[row, screening.AGE] = 0.0
        channel["pace_changes"] = max(channel["pace_changes"] - 1, 0)
    for feature in range(FEATURES):
        weeks[0, feature] = max(weeks[0, feature], peaks[feature])
        if recurs and CONFIRMED <= feature <= OFF:
            quiet[0, feature - CONFIRMED] = max(quiet[0, feature - CONFIRMED], peaks[feature])


@subkernel
def _begin_week(table: Floats) -> None:
    for week in range(WEEKS - 1, -1, -1):
        for column in range(table.shape[1]):
            table[week, column] = table[week - 1, column] if week else -math.inf


@subkernel
def _forget_outliers(record: Record, recurs: Floats) -> None:
    """Forget a level that has not come back for two weeks, if it was far beyond all others."""
    weeks, quiet = record["weeks"], record["quiet_weeks"]
    for feature in range(FEATURES):
        recurs[feature] = highest(weeks, feature)[1]
    half = (recurs[CONFIRMED] + recurs[CONFIRMED + 1]) / 2
    for week in range(WEEKS):
        lone = False
        for feature in range(ON if week >= 2 and math.isfinite(half) else 0):
            margin = OUTLIER_MARGIN * max(recurs[feature] - record["mid"][feature], half)
            lone |= weeks[week, feature] > recurs[feature] + margin
        for feature in range(FEATURES if lone else 0):
            weeks[week, feature] = min(weeks[week, feature], recurs[feature])
        for column in range(quiet.shape[1]):
            quiet[week, column] = min(quiet[week, column], weeks[week, CONFIRMED + column])


@subkernel
def highest(table: Floats, column: int) -> tuple[float, float]:
    """The peaks of the highest week and of the second highest."""
    first = second = -math.inf
    for week in range(WEEKS):
        peak = table[week, column]
        first, second = max(first, peak), max(second, min(first, peak))
    return first, second


@subkernel
def estimate(record: Record, weeks: Floats) -> None:
    """Fill `weeks` with the weekly peaks, and with estimates for those before `forget_detail`.

    An estimate is the next longer mean's peak, plus the most by which the level has exceeded that.
    """
    since = record["since"]
    for week in range(WEEKS):
        for feature in range(FEATURES):
            weeks[week, feature] = record["weeks"][week, feature]
    longest = since[_LEVELS[-2]]
    for place in range(len(_LEVELS) - 3 if since[HIGH] > longest else -1, -1, -1):
        short, long, excess = _LEVELS[place], _LEVELS[place + 2], 0.0
        for week in range(WEEKS):
            if weeks[week, long] > -math.inf:
                excess = max(excess, weeks[week, short] - weeks[week, long])
        for week in range(WEEKS):
            if since[short] > longest and weeks[week, short] == -math.inf:
                weeks[week, short] = weeks[week, long] + excess
