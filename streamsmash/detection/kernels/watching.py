"""Kernels that take a channel's samples one by one, or an ordinary run of them at once."""

import numpy as np

from streamsmash.detection.detectors import registry
from streamsmash.detection.detectors.envelope import features
from streamsmash.detection.detectors.envelope import kernel as envelope
from streamsmash.detection.incidents.life_cycle import FAR, FAR_SAMPLES, FLAT, LIMIT, RANGE
from streamsmash.detection.kernels import conditions, latest, rows, screening, user_limits
from streamsmash.detection.kernels.addresses import array_at
from streamsmash.detection.kernels.memory import PLAN, Record
from streamsmash.detection.limits import LARGEST_SAMPLE
from streamsmash.detection.reference import ON_LEVEL, ON_PASSAGE, ON_STEP
from streamsmash.detection.timeline import recording
from streamsmash.operators.arrays import Floats
from streamsmash.operators.jit import inline_subkernel, subkernel
from streamsmash.operators.quantizer import GOLDEN

SHORTEST_RUN = 8
"""Fewer samples do not pay for vector instructions."""
LOOK_SECONDS = 1.1
_FIRST_STRIDES, _UNTIMED_STRIDE = 64, 1024


@inline_subkernel
def take_sample(channel: Record, raw: float, time: float) -> float:
    """Screen and judge the next sample, and return what its channel's buffer is to hold."""
    channel["count"] += 1
    # Infinity is missing, and sums of the rest must not overflow.
    value = min(max(raw, -LARGEST_SAMPLE), LARGEST_SAMPLE) if abs(raw) < np.inf else np.nan
    look, muted = channel["count"] >= channel["next_look"], conditions.muted(channel, time)
    if value == value:
        reading, value = value, screening.screen(channel, value, time, look)
        if channel["code_run"]:
            user_limits.hold_code(channel, reading, time)
        else:
            user_limits.hold(channel, reading, time)
    if channel["asset"]:
        doubted = channel["suspects"] > 0 and not channel["is_gate"]
        if not channel["breaks"]:
            rows.add(channel, np.nan if muted or doubted else value, time, 0)
    else:
        channel["idle"] = 0
    if value == value:
        latest.add(channel, channel["reading"], time)
    if value == value and envelope.is_excused(channel, value):
        value = channel["previous"] = np.nan
        channel["unbroken"], channel["after_gap"] = 0, 1
    elif value == value:
        if channel["conditions"] and not (channel["suspects"] or channel["wraps"]):
            user_limits.check_worse(channel)
        _judge(channel, value, time, look, muted or channel["idle"] > 0)
    else:
        channel["missing"] += 1
        channel["previous"] = np.nan
    conditions.excuse(channel, time)
    conditions.settle(channel)
    return np.nan if channel["idle"] else value


@inline_subkernel
def _judge(channel: Record, value: float, time: float, look: bool, muted: bool) -> None:
    step = value - channel["previous"]
    suspect = channel["suspects"] > 0
    enveloped = channel["detectors"][envelope.SLOT] > 0
    if suspect and enveloped and channel["suspect_run"] == 1 and not muted:
        broken = _breaks_level(channel, value) or _breaks_step(channel, value, step)
        envelope.judge_wild(channel, value, broken and channel["adapting"] > 0)
    if suspect and (channel["adapting"] or not channel["plan"]):
        return
    channel["previous"] = value
    channel["rest"] = channel["rest"] + 1 if value == channel["resting_at"] else 1
    channel["resting_at"] = value
    if channel["plan"]:
        _check_bounds(channel, value, step, enveloped and not (suspect or muted))
    if look and not suspect:
        _plan_look(channel)
        recording.add(channel, np.nan if muted else value, time)
        if not (muted or channel["passing"]):
            registry.look(channel, value, time, step)


@inline_subkernel
def _plan_look(channel: Record) -> None:
    """Choose the next sample for the detectors: about a second ahead, or sooner at first.

    The stride varies, so that a periodic signal is not always seen at the same phase.
    """
    most = channel["count"] // _FIRST_STRIDES
    interval, stride = channel["interval"], 1
    most = min(most, int(min(LOOK_SECONDS / interval, most)) if interval else _UNTIMED_STRIDE)
    while 2 * stride <= most:
        stride *= 2
    if stride > 1:
        stride = int(stride * (0.5 + channel["count"] * GOLDEN % 1))
    channel["next_look"] = channel["count"] + stride


@subkernel
def _breaks_level(channel: Record, value: float) -> bool:
    beyond = value < channel["low"] or value > channel["high"]
    if not beyond or conditions.accepted(channel, ON_LEVEL, value):
        return False
    return not channel["low"] <= envelope.as_usual(channel, value) <= channel["high"]


@subkernel
def _breaks_step(channel: Record, value: float, step: float) -> bool:
    beyond = step < channel["step_low"] or step > channel["step_high"]
    if not beyond or conditions.accepted(channel, ON_STEP, abs(step)):
        return False
    # A step to or from an accepted level is accepted with it.
    return bool(
        envelope.as_usual(channel, value) - value
        == envelope.as_usual(channel, value - step) - (value - step)
    )


@inline_subkernel
def _check_bounds(channel: Record, value: float, step: float, learnt: bool) -> None:
    outside = _breaks_level(channel, value)
    passage = array_at(channel["plan"], 1, PLAN)[0]["passage"] if outside else 0
    passing = passage > 0 and conditions.accepted(channel, ON_PASSAGE, value)
    channel["passing"] = channel["passing"] + 1 if passing and channel["passing"] < passage else 0
    if outside and (not channel["passing"] or channel["conditions"] & RANGE):
        channel["passing"] = 0
        conditions.break_rule(channel, ON_LEVEL, value)
        if learnt:
            envelope.note(channel, features.HIGH, value)
            envelope.note(channel, features.LOW, -value)
    far = (
        outside
        and not channel["passing"]
        and not channel["far_low"] <= value <= channel["far_high"]
    )
    channel["far_samples"] = channel["far_samples"] + 1 if far else 0
    if channel["far_samples"] >= FAR_SAMPLES:
        channel["conditions"] |= FAR
    if _breaks_step(channel, value, step):
        conditions.break_rule(channel, ON_STEP, step)
        if abs(step) > abs(channel["wildest_step"]):
            channel["wildest_step"] = step
        if learnt:
            envelope.note(channel, features.RISE if step > 0 else features.FALL, abs(step))
    elif step < channel["step_low"] or step > channel["step_high"]:
        # An accepted step is no shift of the level either.
        channel["after_gap"] = 1
    if channel["rest"] > channel["longest_rest"] and not envelope.may_rest(channel):
        channel["conditions"] |= FLAT
        channel["broken_at"] = channel["count"]
        if learnt:
            envelope.note(channel, features.RUN, channel["rest"])


@subkernel
def take_plain_run(
    channel: Record, source: Floats, target: Floats, time: float, step: float
) -> bool:
    """Take samples with vector instructions, if `take_sample` would find nothing in them."""
    size = len(source)
    if time < channel["mute_until"] and time + size * step >= channel["mute_since"]:
        return False
    screened = channel["named_codes"] or channel["wraps"] or channel["code_run"]
    screened = screened or channel["counts"] or channel["limit_run"] or channel["worse_run"]
    if channel["asset"] and rows.is_idle(channel):
        return False
    if screened or channel["suspects"] or channel["conditions"] & LIMIT:
        return False
    low = max(channel["low"], channel["least"], channel["worse_low"], -LARGEST_SAMPLE)
    high = min(channel["high"], channel["most"], channel["worse_high"], LARGEST_SAMPLE)
    wild = channel["wild_step"]
    step_low, step_high = max(channel["step_low"], -wild), min(channel["step_high"], wild)
    first = source[0] - channel["previous"]
    tame = not (first < step_low or first > step_high or abs(source[0] - channel["good"]) > wild)
    fine = np.int64((low <= source[0] <= high) and tame)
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
    channel["previous"] = channel["resting_at"] = channel["good"] = channel["reading"] = last
    channel["far_samples"] = channel["passing"] = 0
    channel["count"] += size
    return True
