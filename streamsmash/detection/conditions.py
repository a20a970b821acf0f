"""Kernels that decide when a channel's conditions begin and end: persistence and hysteresis."""

import numpy as np

from streamsmash.detection.memory import EXCESS, FLAT, JUMP, RANGE, Record
from streamsmash.detection.reference import HOPS
from streamsmash.operators.jit import kernel

NAMING_HOPS = 3
"""A window on its way into one fault can pass through another, so a match must last."""
CALM_HOPS = HOPS + 1
MAX_CALM_HOPS = 8 * HOPS
CALM_SHARE = 8
"""An incident ends after a calm of an eighth of its length, between the two bounds above."""


@kernel
def break_rule(channel: Record, bound: int, offence: float) -> None:
    """The latest sample is out of range."""
    channel["broken_at"] = channel["count"]
    if not channel["conditions"] & RANGE:
        channel["conditions"] |= RANGE
        channel["broken"], channel["offence"] = bound, offence


@kernel
def clear(channel: Record) -> None:
    """Forget all conditions, and the streaks towards them."""
    channel["conditions"] = channel["above"] = channel["calm"] = channel["matched"] = 0
    channel["rest"] = 0
    channel["fault"] = channel["candidate"] = -1


@kernel
def check_jump(channel: Record, plan: Record, mean: float) -> None:
    """Compare a hop's mean with that of the hop before last."""
    if channel["skipped"]:
        mean = channel["last_mean"] = channel["mean_before"] = np.nan
    jump = mean - channel["mean_before"]
    channel["mean_before"], channel["last_mean"], channel["skipped"] = channel["last_mean"], mean, 0
    if jump < plan["jump_low"] or jump > plan["jump_high"]:
        break_rule(channel, JUMP, jump)


@kernel
def judge(channel: Record, plan: Record, coverage: float, fault: int) -> None:
    """Take a window's score, and the known fault that it matches, or -1."""
    if channel["score"] <= 1:
        fault = -1
        channel["above"] = 0
    else:
        if not channel["above"] and not channel["conditions"] & EXCESS:
            channel["above_since"] = channel["count"] - plan["window"]
        channel["above"] += 1
    channel["matched"] = channel["matched"] + 1 if fault == channel["candidate"] else 1
    channel["candidate"] = fault

    # Waiting a hop or two for a name spares the operator a first alert without one.
    naming = fault >= 0 and channel["matched"] < NAMING_HOPS
    if channel["above"] >= plan["persistence"] + (NAMING_HOPS - 1 if naming else 0):
        channel["conditions"] |= EXCESS
    if not channel["conditions"] & EXCESS:
        return
    if fault >= 0 and channel["matched"] >= (
        NAMING_HOPS if channel["fault"] < 0 else 2 * plan["persistence"]
    ):
        channel["fault"] = fault

    # Calm is counted in quarters. Missing samples lower a score, so such windows count for less,
    # and so do those just under the threshold.
    if channel["score"] > 1:
        channel["calm"] = 0
    else:
        channel["calm"] += 4 if channel["score"] < plan["release"] and coverage > 0.9 else 1
    lasted = (channel["count"] - channel["above_since"]) * HOPS // plan["window"]
    if channel["calm"] >= 4 * min(max(lasted // CALM_SHARE, CALM_HOPS), MAX_CALM_HOPS):
        channel["conditions"] &= ~EXCESS
        channel["fault"], channel["calm"] = -1, 0


@kernel
def release_rules(channel: Record, plan: Record) -> None:
    """End `out_of_range` and `flatline` after a clean window, unless an excess is building up."""
    clean = channel["count"] - channel["broken_at"] >= plan["window"]
    building = channel["above"] and not channel["conditions"] & EXCESS
    if clean and not building:
        channel["conditions"] &= ~(RANGE | FLAT)
