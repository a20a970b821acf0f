"""Sudden shifts of a drifting level, which has no usual range and so no view of its own.

The level is the median of the latest hops' means. It is compared with the level twice as many
hops earlier, at a short scale and a long one. After a shift the earlier level is kept as an
anchor, and the channel is out of range until it returns there or drift could explain the rest.
"""

import numpy as np

from streamsmash.detection.kernels import conditions
from streamsmash.detection.kernels.memory import SHIFT, SLOW_SHIFT, Record, array_at
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import subkernel

SHORT, LONG = 3, 11
MEANS = 3 * LONG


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
