"""Distinguish repeats and backfill, which are counted but not judged, from a changed clock.

This applies only to a channel whose times have been rising. An old sample is backfill if it falls
into one of the channel's latest gaps. Any other old sample adds to `doubt`. With enough doubt, the
clock is taken to have changed, and the channel follows it.
"""

from streamsmash.detection.kernels import pace
from streamsmash.detection.kernels.memory import GAPS_KEPT, Record
from streamsmash.operators.jit import inline_subkernel, subkernel

IN_ORDER, STALE, CLOCK_CHANGED = range(3)

ORDERED_AFTER = 16
"""Rising times in a row. A coarse clock or a shuffled feed never gets so far."""
MOST_DOUBT = 32.0
_FRESH_RELIEF = 0.25
_LONGEST_BACKFILL = 31 * 86_400.0


@inline_subkernel
def place(channel: Record, time: float, length: int, first: float) -> int:
    """How an entry that starts at `time` with the sample `first` follows the last."""
    last = channel["time"]
    repeated = time == channel["entry_time"] and first == channel["entry_value"]
    channel["entry_time"], channel["entry_value"] = time, first
    if not time <= last:
        channel["risen"] = min(channel["risen"] + (time > last), ORDERED_AFTER)
        channel["doubt"] = max(channel["doubt"] - _FRESH_RELIEF * length, 0.0)
        return IN_ORDER
    gaps = channel["gap_times"]
    if time < gaps[0, 1] and abs(time - gaps[0, 0] - (last - gaps[0, 1])) <= _slack(channel):
        # The clock is where it would be without the latest gap, so that was a wrong time.
        gaps[0, 0] = gaps[0, 1] = 0.0
        return CLOCK_CHANGED
    if channel["risen"] < ORDERED_AFTER:
        channel["risen"] = 0
        return IN_ORDER
    for i in range(GAPS_KEPT):
        repeated |= gaps[i, 0] < time < gaps[i, 1] < gaps[i, 0] + _LONGEST_BACKFILL
    channel["doubt"] += 0 if repeated else length
    if channel["doubt"] <= MOST_DOUBT:
        return STALE
    channel["risen"], channel["doubt"] = 0, 0.0
    return CLOCK_CHANGED if last - time > pace.longest_pause(channel) else IN_ORDER


@subkernel
def _slack(channel: Record) -> float:
    """How far off a clock may be and still count as back. It must be under half of the gap."""
    gaps = channel["gap_times"]
    return float(min(pace.longest_pause(channel), (gaps[0, 1] - gaps[0, 0]) / 2))


@subkernel
def note_gap(channel: Record, time: float) -> None:
    """The next sample, taken at `time`, follows a long gap."""
    gaps = channel["gap_times"]
    for i in range(GAPS_KEPT - 1, 0, -1):
        gaps[i, 0], gaps[i, 1] = gaps[i - 1, 0], gaps[i - 1, 1]
    gaps[0, 0], gaps[0, 1] = channel["time"], time
    channel["gaps"] += 1
