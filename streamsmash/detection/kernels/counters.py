"""Recognise a channel that only counts, and turn its totals into a rate per hour.

A total has no usual level, but its rate has, and every detector works on that. A reset or a
rollover gives one missing sample. The guess is taken back if the channel starts to go both ways.
"""

import numpy as np

from streamsmash.detection.incidents.life_cycle import DAY, HOUR
from streamsmash.detection.kernels.memory import NEW_COUNTER, Record
from streamsmash.detection.limits import DEFAULT_BASELINE_SAMPLES, DEFAULT_BASELINE_SECONDS
from streamsmash.operators.jit import inline_subkernel, subkernel

GUESS, NEVER, ALWAYS = -1, 0, 1
"""What a rule's `counter` says."""
ONE_WAY, KNOWN_MOVES = 200, 8
"""A channel goes one way if it makes so many moves for each move back, and at least so many."""
RESET_MOVES, RESET_TO_ZERO_MOVES = 8.0, 1.5
"""A move back is a reset if it is so many usual moves long; or fewer, if it ends at exactly 0."""
BUSY_MOVES = 32
"""A counter makes so many moves in its first day, or in half of a baseline if that is sooner."""
RARE_DAYS, RARE_SAMPLES = 3, 16
"""Or it moves on so many different days, and on at most one sample in so many."""
_MOVE_MEMORY = 64
_SINGLE_MAX = 1e38


@inline_subkernel
def convert(channel: Record, reading: float, time: float) -> float:
    """The rate of a counter, or else the reading. NaN where there is no rate."""
    move = reading - (channel["total"] if channel["counts"] else channel["reading"])
    move = move if move == 0 or _count_move(channel, reading, move) else np.nan
    counts = channel["counter_rule"] == ALWAYS
    if channel["counter_rule"] == GUESS:
        counts = _goes_one_way(channel) if channel["counts"] else _is_counter(channel)
    channel["one_way"] = channel["counter_rule"] == GUESS and not counts and _is_one_way(channel)
    if not (counts or channel["counts"]):
        return reading
    seconds = time - channel["total_time"]
    channel["total"], channel["total_time"] = reading, time
    if counts != channel["counts"]:
        channel["counts"] = counts
        channel["requests"] |= NEW_COUNTER
        return np.nan
    if not seconds > 0:
        # Without times, the rate is per sample.
        seconds = channel["interval"] if channel["interval"] else HOUR
    # Single precision drops the rounding error of the subtraction, so equal moves give equal rates.
    rate = move * HOUR / seconds
    return float(np.float32(rate)) if abs(rate) < _SINGLE_MAX else np.nan


@inline_subkernel
def _count_move(channel: Record, reading: float, move: float) -> bool:
    """Count a rise or a fall. False for a reset, and for the first reading."""
    moves = channel["rises"] + channel["falls"]
    back = (move > 0) != (channel["rises"] >= channel["falls"])
    longest = (RESET_MOVES if reading else RESET_TO_ZERO_MOVES) * channel["usual_move"]
    if move != move or (back and moves > 1 and abs(move) > longest and _goes_one_way(channel)):
        return False
    channel["rises"] += move > 0
    channel["falls"] += move < 0
    size = min(abs(move), RESET_MOVES * channel["usual_move"]) if moves else abs(move)
    channel["usual_move"] += (size - channel["usual_move"]) / min(moves + 1, _MOVE_MEMORY)
    if not moves or channel["age"] - channel["moved_day_at"] > DAY * 0.75:
        channel["moving_days"], channel["moved_day_at"] = channel["moving_days"] + 1, channel["age"]
    return True


@subkernel
def _goes_one_way(channel: Record) -> bool:
    rises, falls = channel["rises"], channel["falls"]
    return bool(ONE_WAY * min(rises, falls) <= max(rises, falls))


@subkernel
def _is_one_way(channel: Record) -> bool:
    return bool(channel["rises"] + channel["falls"] >= KNOWN_MOVES and _goes_one_way(channel))


@subkernel
def _is_counter(channel: Record) -> bool:
    """Whether to guess now that the channel is a counter. A fixed reference is left as it is."""
    if not (channel["adapts"] and channel["recognises"] and _goes_one_way(channel)):
        return False
    moves, age, count = channel["rises"] + channel["falls"], channel["age"], channel["count"]
    if channel["moving_days"] >= RARE_DAYS and RARE_SAMPLES * moves <= count:
        return True
    half = 2 * count >= DEFAULT_BASELINE_SAMPLES and 2 * age >= DEFAULT_BASELINE_SECONDS
    return bool(moves >= BUSY_MOVES and (half or age >= DAY) and not channel["conditions"])
