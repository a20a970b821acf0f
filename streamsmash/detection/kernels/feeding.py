"""The kernel that takes a whole batch, and hands back to Python only when something happens."""

import numpy as np

from streamsmash.detection.kernels import baseline, order, pace, rows, user_limits, watching
from streamsmash.detection.kernels.addresses import array_at, call_at
from streamsmash.detection.kernels.asset_memory import ASSET
from streamsmash.detection.kernels.hop import Results, end_hop
from streamsmash.detection.kernels.memory import CHANNEL, Record
from streamsmash.detection.kernels.scoring import Room
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import inline_subkernel, kernel, subkernel

# Why the kernel stopped.
DONE, ROWS_FULL, NEEDS_PYTHON, RETURNED = range(4)
# Places in the cursor. `TAKEN` is -1 before an entry's times have been looked at.
ENTRY, TAKEN, OFFSET, ROWS = range(4)


@kernel
def take(
    addresses: Integers,
    lengths: Integers,
    times: Floats,
    steps: Floats,
    values: Floats,
    now: float,
    interval: float,
    cursor: Integers,
    room: Room,
    results: Results,
) -> int:
    """Process entries from `cursor` on. Returns why it stopped, with the cursor at that entry.

    An entry of a parked channel is passed over, and marked by negating its address.
    """
    entry, taken, offset, written = cursor[ENTRY], cursor[TAKEN], cursor[OFFSET], 0
    stop = DONE
    while entry < len(addresses) and stop == DONE:
        channel = array_at(addresses[entry], 1, CHANNEL)[0]
        time, step, length = times[entry], steps[entry], lengths[entry]
        if taken < 0:
            if not 0 <= length <= len(values) - offset:
                raise ValueError("the lengths of a batch do not fit its values")
            if channel["parked"]:
                addresses[entry], taken = -addresses[entry], length
            elif channel["resume"]:
                taken, channel["resume"] = min(channel["resume"], length), 0
            elif channel["silent"]:
                stop = RETURNED
                break
            else:
                first = values[offset] if length else np.nan
                taken, limited = (
                    _begin_entry(channel, time, step, length, first, now),
                    channel["conditions"],
                )
                if taken:
                    user_limits.hold_stale(channel, values[offset : offset + taken], time)
                    stop = DONE if limited == channel["conditions"] else NEEDS_PYTHON
            offset += taken
        while taken < length and stop == DONE:
            before = channel["conditions"], channel["fault"]
            size = min(length - taken, channel["capacity"] - channel["fill"])
            size = _take_samples(channel, values[offset : offset + size], time, step, taken)
            taken, offset = taken + size, offset + size
            channel["time"] = time + (taken - 1) * step
            if channel["plan"] and channel["fill"] == channel["capacity"]:
                written += end_hop(channel, interval, room, results, written)
            if (
                channel["requests"]
                or before != (channel["conditions"], channel["fault"])
                or (channel["asset"] and _advance(channel["asset"]))
            ):
                stop = NEEDS_PYTHON
            elif written == len(results.rows):
                stop = ROWS_FULL
        if stop == DONE:
            entry, taken = entry + 1, -1
    cursor[ENTRY], cursor[TAKEN], cursor[OFFSET], cursor[ROWS] = entry, taken, offset, written
    return stop


@subkernel
def _advance(asset: int) -> bool:
    """Call `residuals.advance` by its address, so that only a run with assets compiles it."""
    return call_at(array_at(asset, 1, ASSET)[0]["advance"], asset)


@inline_subkernel
def _begin_entry(
    channel: Record, time: float, step: float, length: int, first: float, now: float
) -> int:
    """Note an entry's times. Returns how many of its samples to pass over: all or none."""
    place = order.place(channel, time, length, first) if length else order.IN_ORDER
    pace.note_record(channel, np.nan if place == order.STALE else time, now)
    if place == order.STALE:
        channel["count"] += length
        channel["stale"] += length
        return length
    if not length:
        return 0
    if not channel["count"]:
        channel["first_time"], channel["first_value"] = time, first
    verdict = pace.note_sample_time(channel, time, step)
    if verdict == pace.GAP:
        order.note_gap(channel, time)
    if verdict == pace.GAP or place == order.CLOCK_CHANGED:
        channel["breaks"] = channel["after_gap"] = 1
        if channel["pause"]:
            # Each burst is looked at, however short it is.
            channel["next_look"] = channel["count"]
    if channel["breaks"] or channel["off_beat"]:
        channel["unbroken"] = 0
    if channel["off_beat"]:
        channel["rest"] = 0
    if channel["breaks"] or channel["off_beat"] or verdict == pace.LATE:
        # Readings may be lost, so the step from the last one says nothing.
        channel["previous"] = np.nan
    return 0


@inline_subkernel
def _take_samples(channel: Record, source: Floats, time: float, step: float, taken: int) -> int:
    """Put samples in the buffer, up to the first that needs Python. Returns how many."""
    target = array_at(channel["buffer"], channel["capacity"], np.float64)[channel["fill"] :]
    size = len(source)
    if channel["plan"]:
        plain = min(size, channel["next_look"] - channel["count"] - 1)
        size = size if plain == size else max(plain, 0) + 1
        at = time + taken * step
        ready = plain >= watching.SHORTEST_RUN and not (channel["breaks"] or channel["requests"])
        if ready and watching.take_plain_run(channel, source[:plain], target, at, step):
            channel["fill"] += plain
            channel["age"] += step * (plain - (taken == 0))
            for i in range(plain if channel["asset"] else 0):
                rows.add(channel, source[i], at + i * step, plain - 1 - i)
            return int(plain)
    for i in range(size):
        before, at = channel["conditions"], time + (taken + i) * step
        if taken + i:
            channel["age"] += step
            channel["elapsed"] += step
        value = watching.take_sample(channel, source[i], at)
        if not channel["plan"]:
            value = baseline.learn(channel, value, at)
        # The sample after a long gap is judged, but counts as missing in the n-grams.
        target[i], channel["breaks"] = np.nan if channel["breaks"] else value, 0
        channel["fill"] += 1
        if channel["requests"] or channel["conditions"] != before:
            return i + 1
    return size
