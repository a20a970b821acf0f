"""Kernels that take a watched channel's samples, and hold each to the rules."""

import numpy as np

from streamsmash.detection.kernels import conditions, memory, pace
from streamsmash.detection.kernels.memory import Record, array_at
from streamsmash.detection.limits import LARGEST_SAMPLE
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import subkernel


@subkernel
def muted(channel: Record, time: float) -> bool:
    """Whether a sample taken at `time` falls in one of the channel's mutes."""
    if not channel["mute_since"] <= time < channel["mute_until"]:
        return False
    mutes = array_at(channel["mutes"], (channel["mute_count"], 2), np.float64)
    muted = False
    for i in range(len(mutes)):
        muted |= mutes[i, 0] <= time < mutes[i, 1]
    return muted


@subkernel
def storable(value: float) -> float:
    """Infinity is missing, and sums of the rest must not overflow."""
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE) if abs(value) < np.inf else np.nan


@subkernel
def watch(channel: Record, source: Floats, time: float, step: float, taken: int) -> int:
    """Keep samples for the hop, up to the first at which a rule changes something."""
    target = array_at(channel["buffer"] + 8 * channel["fill"], len(source), np.float64)
    if step and taken + len(source) > 1:
        pace.note_step(channel, step)
    if len(source) >= 8 and _unremarkable(channel, source, target, time + taken * step, step):
        return len(source)
    for i in range(len(source)):
        target[i] = value = storable(source[i])
        channel["fill"] += 1
        channel["count"] += 1
        before = channel["conditions"]
        _check(channel, value)
        if muted(channel, time + (taken + i) * step):
            conditions.clear(channel)
        if channel["conditions"] != before:
            return i + 1
    return len(source)


@subkernel
def _check(channel: Record, value: float) -> None:
    change = value - channel["previous"]
    channel["previous"] = value
    if value != value:
        channel["missing"] += 1
        return
    if value < channel["low"] or value > channel["high"]:
        conditions.break_rule(channel, memory.LEVEL, value)
    if change < channel["step_low"] or change > channel["step_high"]:
        conditions.break_rule(channel, memory.STEP, change)
        if abs(change) > abs(channel["wildest_step"]):
            channel["wildest_step"] = change
    channel["rest"] = channel["rest"] + 1 if value == channel["resting_at"] else 1
    channel["resting_at"] = value
    if channel["rest"] > channel["longest_rest"]:
        channel["conditions"] |= memory.FLAT
        channel["broken_at"] = channel["count"]


@subkernel
def _unremarkable(
    channel: Record, source: Floats, target: Floats, time: float, step: float
) -> bool:
    """Take a run of samples with vector instructions, if no rule can have anything to say."""
    size = len(source)
    if time < channel["mute_until"] and time + size * step >= channel["mute_since"]:
        return False
    low, high = max(channel["low"], -LARGEST_SAMPLE), min(channel["high"], LARGEST_SAMPLE)
    step_low, step_high = channel["step_low"], channel["step_high"]
    first = source[0] - channel["previous"]
    fine = np.int64((low <= source[0] <= high) and not (first < step_low or first > step_high))
    repeats = np.int64(source[0] == channel["resting_at"])
    later = source[1:]
    for i in range(size - 1):
        value, change = later[i], later[i] - source[i]
        fine += (value >= low) & (value <= high) & (change >= step_low) & (change <= step_high)
        repeats += change == 0
    if fine < size or max(channel["rest"], 1) + repeats > channel["longest_rest"]:
        return False
    for i in range(size):
        target[i] = source[i]
    last, rest = source[size - 1], 1
    while rest < size and source[size - 1 - rest] == last:
        rest += 1
    channel["rest"] = rest + (
        channel["rest"] if rest == size and last == channel["resting_at"] else 0
    )
    channel["previous"] = channel["resting_at"] = last
    channel["fill"] += size
    channel["count"] += size
    return True
