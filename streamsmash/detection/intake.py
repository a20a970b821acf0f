"""The kernel that takes a whole batch, and hands back to Python only when something happens."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamsmash.detection import conditions, memory, pace, scoring, shifts
from streamsmash.detection.limits import DEFAULT_BASELINE_SAMPLES, LARGEST_SAMPLE, MIN_BASELINE
from streamsmash.detection.memory import CHANNEL, PLAN, RECENT_SCORES, Record, array_at
from streamsmash.detection.reference import HOPS
from streamsmash.detection.scoring import Room
from streamsmash.operators import pipeline
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import kernel, reordering_kernel, subkernel

# Why the kernel stopped.
DONE, ROWS_FULL, CHANGED, BUFFER_FULL, BASELINE_OVER, RETURNED = range(6)
# Places in the cursor. `TAKEN` is -1 before an entry's times have been looked at.
ENTRY, TAKEN, OFFSET, ROWS = range(4)


class Results(NamedTuple):
    """Rows for similarity events, and for each its nearest labels and their distances."""

    rows: NDArray[Any]
    labels: Integers
    distances: Floats


def make_results(size: int = 512) -> Results:
    """Room for `size` similarity events."""
    shape = (size, memory.NEAREST_LABELS)
    return Results(np.zeros(size, memory.ROW), np.zeros(shape, np.int64), np.zeros(shape))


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
    """Go on from `cursor`, and say why it stopped; the cursor is then at the entry concerned."""
    entry, taken, offset, rows = cursor[ENTRY], cursor[TAKEN], cursor[OFFSET], 0
    stop = DONE
    while entry < len(addresses) and stop == DONE:
        channel = array_at(addresses[entry], 1, CHANNEL)[0]
        time, step, length = times[entry], steps[entry], lengths[entry]
        after_gap = False
        if taken < 0:
            if not 0 <= length <= len(values) - offset:
                raise ValueError("the lengths of a batch do not fit its values")
            if channel["silent"]:
                stop = RETURNED
                break
            after_gap, taken = _begin_entry(channel, time, length, now), 0
            if length and not channel["count"]:
                channel["first_time"], channel["first_value"] = time, values[offset]
        while taken < length and stop == DONE:
            before = channel["conditions"], channel["fault"]
            size = 1 if after_gap else min(length - taken, channel["capacity"] - channel["fill"])
            source = values[offset : offset + size]
            if channel["plan"]:
                size = _watch(channel, source, time, step, taken)
            else:
                size, stop = _learn(channel, source, time, step, taken)
            if after_gap:
                # The sample after a long gap is checked, but stands in for the gap in the counts.
                buffer = array_at(channel["buffer"], channel["capacity"], np.float64)
                buffer[channel["fill"] - 1], after_gap = np.nan, False
            taken, offset = taken + size, offset + size
            channel["time"] = time + (taken - 1) * step
            if channel["plan"]:
                if channel["fill"] == channel["capacity"]:
                    rows += _end_hop(channel, interval, room, results, rows)
                if before != (channel["conditions"], channel["fault"]):
                    stop = CHANGED
                elif rows == len(results.rows):
                    stop = ROWS_FULL
        if stop == DONE:
            entry, taken = entry + 1, -1
    cursor[ENTRY], cursor[TAKEN], cursor[OFFSET], cursor[ROWS] = entry, taken, offset, rows
    return stop


@subkernel
def _begin_entry(channel: Record, time: float, length: int, now: float) -> bool:
    """Note an entry's times, and say whether a long gap came before it."""
    pace.note_record(channel, time, now)
    if not length:
        return False
    verdict = pace.note_sample_time(channel, time)
    if verdict != pace.ON_TIME:
        # Readings may be lost, so the step from the last one says nothing.
        channel["previous"] = np.nan
    if verdict == pace.GAP:
        channel["gaps"] += 1
        channel["after_gap"] = 1
    return verdict == pace.GAP


@subkernel
def _muted(channel: Record, time: float) -> bool:
    if not channel["mute_since"] <= time < channel["mute_until"]:
        return False
    mutes = array_at(channel["mutes"], (channel["mute_count"], 2), np.float64)
    muted = False
    for i in range(len(mutes)):
        muted |= mutes[i, 0] <= time < mutes[i, 1]
    return muted


@subkernel
def _storable(value: float) -> float:
    """Infinity is missing, and sums of the rest must not overflow."""
    return min(max(value, -LARGEST_SAMPLE), LARGEST_SAMPLE) if abs(value) < np.inf else np.nan


@subkernel
def _learn(
    channel: Record, source: Floats, time: float, step: float, taken: int
) -> tuple[int, int]:
    """Keep samples for the baseline. Returns how many, and why it must stop, if it must."""
    buffer = array_at(channel["buffer"], channel["capacity"], np.float64)
    for i in range(len(source)):
        value = _storable(source[i])
        if taken + i and step:
            pace.note_step(channel, step)
            channel["elapsed"] += step
        channel["count"] += 1
        channel["missing"] += value != value
        if _muted(channel, time + (taken + i) * step):
            value = np.nan
        buffer[channel["fill"]] = value
        channel["fill"] += 1
        channel["learnt"] += 1
        channel["learnt_valid"] += value == value
        if baseline_progress(channel) >= 1:
            return i + 1, BASELINE_OVER
    return len(source), BUFFER_FULL if channel["fill"] == channel["capacity"] else DONE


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


@subkernel
def _watch(channel: Record, source: Floats, time: float, step: float, taken: int) -> int:
    """Keep samples for the hop, up to the first at which a rule changes something."""
    target = array_at(channel["buffer"] + 8 * channel["fill"], len(source), np.float64)
    if step and taken + len(source) > 1:
        pace.note_step(channel, step)
    if len(source) >= 8 and _unremarkable(channel, source, target, time + taken * step, step):
        return len(source)
    for i in range(len(source)):
        target[i] = value = _storable(source[i])
        channel["fill"] += 1
        channel["count"] += 1
        before = channel["conditions"]
        _check(channel, value)
        if _muted(channel, time + (taken + i) * step):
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


@reordering_kernel
def _mean(values: Floats) -> float:
    """NaN if more than half of the values are missing."""
    total, size = 0.0, 0
    for i in range(len(values)):
        known = values[i] == values[i]
        total, size = total + (values[i] if known else 0.0), size + known
    return total / size if 2 * size >= len(values) else np.nan


@subkernel
def _end_hop(channel: Record, interval: float, room: Room, results: Results, row: int) -> int:
    """Score the window, move the conditions on, and return 1 if a row was written."""
    plan = array_at(channel["plan"], 1, PLAN)[0]
    buffer = array_at(channel["buffer"], channel["capacity"], np.float64)
    hop = plan["window"] // HOPS
    history = len(buffer) - hop
    scoring.count_hop(channel, plan, buffer[history - plan["reach"] :], room)
    if plan["short_shift"] < np.inf:
        shifts.check_shift(channel, plan, _mean(buffer[history:]))
    coverage = scoring.score_window(channel, plan, room) if channel["hops"] >= HOPS else 0.0
    scores = array_at(channel["scores"], RECENT_SCORES, np.float32)
    scores[channel["hops"] % RECENT_SCORES] = channel["score"] if coverage else np.nan
    written = 0
    if coverage:
        label = channel["label"] = scoring.best_label(plan, room)
        normal = array_at(plan["normal"], plan["labels"], np.int64)
        matches = not normal[label] and room.by_label[0, label] <= 1
        conditions.judge(channel, plan, coverage, label if matches else -1)
        channel["self_error"] = pipeline.deviation(room.tallies[pipeline.SELF])
        soon = abs(channel["time"] - channel["reported_time"]) < interval
        if label != channel["reported_label"] or not soon:
            channel["reported_label"], channel["reported_time"] = label, channel["time"]
            _write_row(channel, plan, room, results, row)
            written = 1
    conditions.release_rules(channel, plan)
    if _muted(channel, channel["time"]):
        conditions.clear(channel)
    odd = channel["above"] or channel["count"] - channel["broken_at"] < hop
    if channel["conditions"] and channel["evidence"] and odd:
        evidence = array_at(channel["evidence"], channel["evidence_size"], np.float64)
        _move(buffer[history:], evidence[channel["recorded"] % len(evidence) :], hop)
        channel["recorded"] += hop
    for begin in range(0, history, hop):
        _move(buffer[begin + hop :], buffer[begin:], min(hop, history - begin))
    channel["fill"] = history
    return written


@subkernel
def _move(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@subkernel
def _write_row(channel: Record, plan: Record, room: Room, results: Results, index: int) -> None:
    row = results.rows[index]
    row["channel"], row["end"], row["time"] = channel["address"], channel["count"], channel["time"]
    row["normal_score"], row["self_error"] = (
        channel["score"],
        scoring.rounded(channel["self_error"]),
    )
    labels, distances = results.labels[index], results.distances[index]
    scoring.describe_window(plan, channel["label"], room, row, labels, distances)
