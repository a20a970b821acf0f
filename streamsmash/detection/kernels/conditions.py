"""Kernels that decide when a channel's conditions begin and end: persistence and hysteresis."""

from streamsmash.detection.kernels.memory import EXCESS, FLAT, RANGE, Record
from streamsmash.detection.reference import HOPS, PERSISTENCE
from streamsmash.operators.jit import kernel, subkernel

NAMING_HOPS = 3
"""A window on its way into one fault can pass through another, so a match must last."""
RENAMING = 4
"""Each further name must last this many times as long, so two faults cannot take turns."""
PLAIN = 1.3
"""A fault whose score averages this does not dip under the threshold by chance."""
MAX_CALM_HOPS = 8 * HOPS


@subkernel
def break_rule(channel: Record, bound: int, offence: float) -> None:
    """The latest sample is out of range."""
    if not channel["conditions"]:
        channel["wildest_step"] = 0.0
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


@subkernel
def judge(channel: Record, plan: Record, coverage: float, fault: int) -> None:
    """Take a window's score, and the known fault that it matches, or -1."""
    if channel["score"] > 1:
        _exceed(channel, plan, fault)
    else:
        channel["above"], channel["candidate"] = 0, -1
        if channel["conditions"] & EXCESS:
            _calm(channel, plan, coverage)


@subkernel
def _exceed(channel: Record, plan: Record, fault: int) -> None:
    if not channel["above"] and not channel["conditions"] & EXCESS:
        channel["above_since"], channel["strength"] = channel["count"] - plan["window"], 1.0
    channel["above"], channel["calm"] = channel["above"] + 1, 0
    memory = min(channel["above"] + HOPS, 4 * HOPS)
    channel["strength"] += (channel["score"] - channel["strength"]) / memory
    channel["matched"] = channel["matched"] + 1 if fault == channel["candidate"] else 1
    channel["candidate"] = fault
    # Waiting a hop or two for a name spares the operator a first alert without one.
    naming = fault >= 0 and channel["matched"] < NAMING_HOPS
    if channel["above"] >= plan["persistence"] + (NAMING_HOPS - 1 if naming else 0):
        channel["conditions"] |= EXCESS
    needed = NAMING_HOPS if channel["fault"] < 0 else max(channel["naming"], NAMING_HOPS) * RENAMING
    other = fault >= 0 and fault != channel["fault"]
    if channel["conditions"] & EXCESS and other and channel["matched"] >= needed:
        channel["fault"], channel["naming"] = fault, needed


@subkernel
def _calm(channel: Record, plan: Record, coverage: float) -> None:
    """A plain fault ends after two calm hops, and a faint one after a quarter of its length.

    Calm is counted in quarter hops. A window counts for only one if it is just under the
    threshold, or if missing samples have lowered its score.
    """
    channel["calm"] += 4 if channel["score"] < plan["release"] and coverage > 0.9 else 1
    lasted = (channel["count"] - channel["above_since"]) * HOPS // plan["window"]
    needed = 2 if channel["strength"] > PLAIN else min(max(lasted // 4, PERSISTENCE), MAX_CALM_HOPS)
    if channel["calm"] >= 4 * needed:
        channel["conditions"] &= ~EXCESS
        channel["fault"], channel["calm"] = -1, 0


@subkernel
def release_rules(channel: Record, plan: Record) -> None:
    """End `out_of_range` and `flatline` after a clean window, unless an excess is building up."""
    clean = channel["count"] - channel["broken_at"] >= plan["window"]
    building = channel["above"] and not channel["conditions"] & EXCESS
    if clean and not building:
        channel["conditions"] &= ~(RANGE | FLAT)
