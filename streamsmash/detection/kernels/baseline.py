"""Kernels that take a learning channel's samples, and say when its baseline is over."""

import numpy as np

from streamsmash.detection.kernels import pace
from streamsmash.detection.kernels.memory import Record, array_at
from streamsmash.detection.kernels.watching import muted, storable
from streamsmash.detection.limits import DEFAULT_BASELINE_SAMPLES, MIN_BASELINE
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import kernel, subkernel


@subkernel
def learn(channel: Record, source: Floats, time: float, step: float, taken: int) -> int:
    """Keep samples for the baseline. Returns how many, which is fewer if they complete it."""
    buffer = array_at(channel["buffer"], channel["capacity"], np.float64)
    for i in range(len(source)):
        value = storable(source[i])
        if taken + i and step:
            pace.note_step(channel, step)
            channel["elapsed"] += step
        channel["count"] += 1
        channel["missing"] += value != value
        if muted(channel, time + (taken + i) * step):
            value = np.nan
        buffer[channel["fill"]] = value
        channel["fill"] += 1
        channel["learnt"] += 1
        channel["learnt_valid"] += value == value
        if baseline_progress(channel) >= 1:
            return i + 1
    return len(source)


@kernel
def baseline_progress(channel: Record) -> float:
    """The share of its baseline that a learning channel has seen."""
    needed, seconds, interval = channel["needed"], channel["needed_seconds"], channel["interval"]
    share = min(
        channel["learnt"] / needed, channel["learnt_valid"] / max(needed // 2, MIN_BASELINE // 2)
    )
    if not seconds:
        return float(share)
    if not interval:
        # With no times, or a clock that stands still, a duration would never be over.
        return float(min(share, channel["learnt"] / DEFAULT_BASELINE_SAMPLES))
    # The last sample covers one more interval; the rest allows for rounding.
    return float(min(share, (channel["elapsed"] + 1.25 * interval) / seconds))
