"""Sudden shifts of a drifting level, which has no usual range and so no view of its own.

The level is the median of the latest hops' means. It is compared with the level twice as many
hops earlier, at a short scale and a long one. After a shift the earlier level is kept as an
anchor, and the channel is out of range until it returns there or drift could explain the rest.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from streamsmash.detection import conditions
from streamsmash.detection.memory import SHIFT, SLOW_SHIFT, Record, array_at
from streamsmash.detection.reference import Shifts, Span
from streamsmash.detection.traits import finite
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import subkernel

SHORT, LONG = 3, 11
MEANS = 3 * LONG
RARITY = 1e-6
STEEPER = 4.0
"""A slow cycle gets this much steeper than it is around its peak."""


def fit_shifts(samples: Floats, hop: int) -> Shifts:
    """How far the level of a drifting reference moves at each scale."""
    means = samples[: len(samples) // hop * hop].reshape(-1, hop).mean(1)
    known = finite(means)
    if len(known) < 16:
        return Shifts()
    quarters = [float(np.mean(quarter)) for quarter in np.array_split(known, 4)]
    drift = float(np.abs(np.diff(quarters)).mean()) / (len(known) / 4)
    return Shifts(_span(means, SHORT), _span(means, LONG), drift)


def _span(means: Floats, scale: int) -> Span:
    if len(means) < 8 * scale:
        return Span()
    levels = np.median(sliding_window_view(means, scale), axis=1)
    moves = np.abs(finite(levels[2 * scale :] - levels[: -2 * scale]))
    if len(moves) < 5 * scale or not moves.any():
        return Span()
    # Student's t, since a short reference holds few independent moves.
    unusual = -stdtrit(len(moves) / scale, RARITY / 2) * math.sqrt(np.mean(moves**2))
    largest = float(moves.max())
    margin = max(unusual, STEEPER * largest) - largest
    return Span(-largest, largest, margin, margin)


@subkernel
def _level(means: Floats, end: int, scale: int) -> float:
    """The median of the `scale` means before `end`; NaN if one is missing."""
    for i in range(end - scale, end):
        if means[i] != means[i]:
            return np.nan
    for i in range(end - scale, end):
        below = equal = 0
        for j in range(end - scale, end):
            below, equal = below + (means[j] < means[i]), equal + (means[j] == means[i])
        if below <= scale // 2 < below + equal:
            return float(means[i])
    return np.nan


@subkernel
def check_shift(channel: Record, plan: Record, mean: float) -> None:
    """Take the mean of a hop."""
    means = array_at(channel["means"], MEANS, np.float64)
    for i in range(MEANS - 1):
        means[i] = np.nan if channel["after_gap"] else means[i + 1]
    means[MEANS - 1], channel["after_gap"] = mean, 0
    if channel["leeway"]:
        channel["leeway"] += plan["drift"]
        away = abs(_level(means, MEANS, SHORT) - channel["anchor"])
        if away > channel["shift"]:
            channel["shift"] = away
        if away <= channel["leeway"]:
            channel["leeway"], channel["after_gap"] = 0.0, 1
            channel["broken_at"] -= plan["window"] // 2
        else:
            channel["broken_at"] = channel["count"]
        return
    for scale, bound in ((SHORT, plan["short_shift"]), (LONG, plan["long_shift"])):
        before = _level(means, MEANS - 2 * scale, scale)
        shift = _level(means, MEANS, scale) - before
        if abs(shift) > bound and not channel["leeway"]:
            channel["anchor"], channel["leeway"], channel["shift"] = before, bound / 2, abs(shift)
            conditions.break_rule(channel, SHIFT if scale == SHORT else SLOW_SHIFT, shift)
