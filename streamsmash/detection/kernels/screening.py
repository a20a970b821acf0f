"""What a sample goes through before it is judged: error codes, counters, angles and wild values.

A sample is *wild* if it is very far from the last good one, compared with the channel's usual
steps. A wild value is a *suspect* until the channel either goes back or stays there. Suspects are
reported on their own, and are kept out of what the envelope measures.
"""

import math

import numpy as np

from streamsmash.detection.incidents import life_cycle
from streamsmash.detection.incidents.life_cycle import FAILED
from streamsmash.detection.kernels import counters
from streamsmash.detection.kernels.memory import NEW_ANGLE, NEW_CODE, WILD_KEPT, Record
from streamsmash.detection.limits import MAX_CODES
from streamsmash.operators.jit import inline_subkernel, subkernel

SIZE, AGE = range(2)
"""The columns of a channel's table of its largest wild samples."""

WILD_STEPS = 20.0
"""A sample is wild from so many usual steps away, which is 23σ of white noise."""
KNOWN_MOVES, STEP_MEMORY = 8, 256
"""The usual step is known after so many changes, and is a mean over about so many."""
SUSPECT_SAMPLES, SUSPECT_SECONDS = 16, 900.0
"""A wild value that repeats exactly is believed after so many samples, or seconds."""
SUSPECT_ZEROS = 3
"""Machines do stop at exactly 0, so that value is believed sooner."""
SUSPECTS_IN_A_ROW = 3

SURE_CODES = np.array(
    [sign * (2.0**bits - 1) for bits in (15, 16, 31, 32) for sign in (1, -1)]
    + [sign * (10.0**digits - 1) for digits in range(4, 8) for sign in (1, -1)]
    + [-(2.0**15), -(2.0**31)]
)
"""Full registers and rows of nines. They are codes with one or two decimals too, as 6553.5 is."""
LIKELY_CODES = np.array(
    [85, 888.8, 999, 999.9, -99, -99.9, -127, -128, -273.15, -888.8, -999, -999.9]
)
"""These could be readings, so they are codes only where the channel jumps to them wildly. 85 and
-127 are what a DS18B20 thermometer sends when a read fails."""
OVERFLOW = 1e30
"""Instruments send the largest number of their type, such as 9.9e37, for an overload."""
SLOW_INTERVAL = 0.1
"""With a given baseline, a faster signal's full register is a clipped sample, and not a code."""
_LEAST_FAILED_SAMPLES = 8

PERIODS = (360.0, 2 * math.pi)
WRAP_STEPS = 6.0
"""An angle goes from one end of its range to the other by a step of at most so many usual ones."""
_ROUNDING = 1.002


@subkernel
def is_named_code(channel: Record, value: float) -> bool:
    """Whether the channel's rule lists this value in `missing`."""
    named = False
    for i in range(channel["named_codes"]):
        named |= value == channel["named"][i]
    return named


@inline_subkernel
def screen(channel: Record, value: float, time: float, look: bool) -> float:
    """The sample to use: NaN for an error code, a counter's rate, an angle without its jumps."""
    if is_named_code(channel, value) or _is_guessed_code(channel, value):
        return _skip_code(channel, value)
    channel["code_run"] = 0
    channel["conditions"] &= ~FAILED
    if look or channel["counts"]:
        value = counters.convert(channel, value, time)
        if value != value:
            return value
    reading, jump = value, abs(value - channel["good"])
    may_wrap = channel["recognises"] and not (channel["wraps"] or channel["counts"])
    if may_wrap and (jump > channel["wild_step"] or (look and jump > math.pi)):
        _recognise_angle(channel, value, jump)
    if channel["wraps"]:
        value = _unwrapped(channel, value)
        jump = abs(value - channel["good"])
    if jump > channel["wild_step"]:
        _suspect(channel, value)
    elif channel["suspects"]:
        _remember_wild(channel)
        channel["suspects"] = 0
    channel["reading"] = reading
    if not channel["suspects"]:
        channel["good"] = value
        if look:
            _learn_step(channel, reading, jump)
    return value


@subkernel
def _is_guessed_code(channel: Record, value: float) -> bool:
    """Whether the channel has jumped out of its range, to a number that devices send for errors.

    A full scale such as 100 or 255, and 0, can be real readings, so they are never codes.
    """
    jump, known = abs(value - channel["good"]), channel["moves"] >= KNOWN_MOVES
    if jump <= (channel["wild_step"] if known else abs(value) / 2):
        return False
    guesses = channel["recognises"] and (channel["adapts"] or channel["interval"] >= SLOW_INTERVAL)
    seen = channel["lowest"] <= value <= channel["highest"] or value == channel["accepted_code"]
    if seen or not guesses or channel["counts"] or not _looks_like_code(value, known):
        return False
    new = channel["found_codes"] < MAX_CODES
    for i in range(channel["found_codes"]):
        new &= channel["codes"][i] != value
    if new:
        channel["codes"][channel["found_codes"]] = value
        channel["found_codes"] += 1
        channel["requests"] |= NEW_CODE
    return True


@subkernel
def _looks_like_code(value: float, wild: bool) -> bool:
    found = wild and abs(value) >= OVERFLOW
    for code in SURE_CODES:
        for divisor in (1, 10, 100):
            found |= not 0 < value < 100 and _is_sent_as(code / divisor, value)
    for code in LIKELY_CODES:
        found |= wild and _is_sent_as(code, value)
    return found


@subkernel
def _is_sent_as(code: float, value: float) -> bool:
    """Whether a value is this code, in double or in single precision."""
    return bool(abs(value - code) <= 1e-12 * abs(code) or value == np.float32(code))


@subkernel
def _skip_code(channel: Record, code: float) -> float:
    """Count a code as a missing sample. A sensor that sends nothing else has failed."""
    if not channel["code_run"]:
        channel["code_since"] = channel["age"]
    channel["code"], channel["code_run"] = code, channel["code_run"] + 1
    long = channel["age"] - channel["code_since"] >= life_cycle.FAILED_SECONDS
    if channel["code_run"] >= (_LEAST_FAILED_SAMPLES if long else life_cycle.FAILED_SAMPLES):
        channel["conditions"] |= FAILED
    return np.nan


@inline_subkernel
def _learn_step(channel: Record, reading: float, jump: float) -> None:
    """Update the channel's range, its usual step and its smallest step."""
    if channel["moves"] >= KNOWN_MOVES:
        channel["lowest"] = min(channel["lowest"], reading)
        channel["highest"] = max(channel["highest"], reading)
    if jump > 0:
        channel["moves"] += 1
        usual, share = channel["usual_step"], 1 / min(channel["moves"], STEP_MEMORY)
        if channel["moves"] <= KNOWN_MOVES:
            # A geometric mean, since nothing keeps a glitch out of the first few.
            channel["usual_step"] = usual ** (1 - share) * jump**share
        else:
            channel["usual_step"] += (min(jump, channel["wild_step"]) - usual) * share
        channel["least_step"] = min(channel["least_step"], jump)
        if channel["moves"] >= KNOWN_MOVES:
            channel["wild_step"] = WILD_STEPS * channel["usual_step"]


@subkernel
def _suspect(channel: Record, value: float) -> None:
    """Take a wild value. It is believed if it stays, or if the next one is near it."""
    if channel["suspects"] and value == channel["suspect"]:
        channel["suspect_run"] += 1
        longest = SUSPECT_ZEROS if value == 0 else SUSPECT_SAMPLES
        waited = channel["age"] - channel["suspect_since"]
        if channel["suspect_run"] > longest or waited > SUSPECT_SECONDS:
            channel["suspects"] = 0
        return
    if channel["suspects"]:
        apart = abs(value - channel["suspect"]) > channel["wild_step"]
        if not apart or channel["suspects"] == SUSPECTS_IN_A_ROW:
            channel["suspects"] = 0
            return
        _remember_wild(channel)
    channel["suspects"] += 1
    channel["suspect"], channel["suspect_run"], channel["suspect_since"] = value, 1, channel["age"]


@subkernel
def _remember_wild(channel: Record) -> None:
    """The suspect has gone. Keep its size in place of the smallest, unless it is smaller still."""
    wild, size, row = channel["wild"], abs(channel["suspect"] - channel["good"]), 0
    for i in range(WILD_KEPT):
        if wild[i, SIZE] < wild[row, SIZE]:
            row = i
    if size >= wild[row, SIZE]:
        wild[row, SIZE], wild[row, AGE] = size, channel["age"]


@subkernel
def _recognise_angle(channel: Record, value: float, jump: float) -> None:
    """Look for a jump across the ends of a circle that is an ordinary step the short way."""
    ordinary = WRAP_STEPS * channel["wild_step"] / WILD_STEPS
    low = min(channel["lowest"], channel["good"], value)
    high = max(channel["highest"], channel["good"], value)
    for period in PERIODS:
        base = 0.0 if low >= 0 else -period / 2 * _ROUNDING
        within = base <= low and high <= base + period * _ROUNDING
        # A machine that trips may also fall from near 360 to 0, but then to exactly 0.
        if within and value != 0 and period - jump <= ordinary < period / 2:
            channel["wraps"], channel["wrap_base"] = period, base
            channel["requests"] |= NEW_ANGLE


@subkernel
def _unwrapped(channel: Record, value: float) -> float:
    """The angle within half a turn of where it is expected."""
    period, base = channel["wraps"], channel["wrap_base"]
    if value < base or value > base + period * _ROUNDING:
        # If it left the circle by an ordinary step, it was no angle after all.
        if abs(value - channel["reading"]) <= channel["wild_step"] and not channel["suspects"]:
            channel["wraps"], channel["good"], channel["previous"] = 0.0, value, np.nan
            channel["requests"] |= NEW_ANGLE
        return value
    if abs(value) > period * _ROUNDING:
        return value
    near = channel["centre"] if channel["centre"] == channel["centre"] else channel["good"]
    return nearest_turn(value, near, period) if near == near else value


@subkernel
def nearest_turn(angle: float, near: float, period: float) -> float:
    """The same direction as `angle`, within half a turn of `near`."""
    return float(angle + period * np.rint((near - angle) / period))
