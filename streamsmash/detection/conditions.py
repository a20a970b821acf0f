"""Kernels that decide when a channel's conditions begin and end: persistence and hysteresis."""

from streamsmash.detection.memory import EXCESS, FLAT, RANGE, Record
from streamsmash.detection.reference import HOPS
from streamsmash.operators.jit import kernel

NAMING_HOPS = 3
"""A window on its way into one fault can pass through another, so a match must last."""
CALM_HOPS = HOPS + 1
MAX_CALM_HOPS = 8 * HOPS
"""An incident ends after a calm of a quarter of its length, between these two bounds."""
PLAIN = 1.3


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
    channel["rest"], channel["leeway"], channel["after_gap"] = 0, 0.0, 1
    channel["fault"] = channel["candidate"] = -1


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
        fresh = channel["above"] == 1 and not channel["conditions"] & EXCESS
        channel["strength"] += (channel["score"] - channel["strength"]) / (1 if fresh else min(channel["above"] + HOPS, 4 * HOPS))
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
    # A fault near the threshold dips under it by chance; a plain one does so only by ending.
    lasted = (channel["count"] - channel["above_since"]) * HOPS // plan["window"]
    needed = min(max(lasted // 4, CALM_HOPS), MAX_CALM_HOPS)
    if channel["calm"] >= 4 * (CALM_HOPS // 2 if channel["strength"] > PLAIN else needed):
        channel["conditions"] &= ~EXCESS
        channel["fault"], channel["calm"] = -1, 0


@kernel
def release_rules(channel: Record, plan: Record) -> None:
    """End `out_of_range` and `flatline` after a clean window, unless an excess is building up."""
    clean = channel["count"] - channel["broken_at"] >= plan["window"]
    building = channel["above"] and not channel["conditions"] & EXCESS
    if clean and not building:
        channel["conditions"] &= ~(RANGE | FLAT)
