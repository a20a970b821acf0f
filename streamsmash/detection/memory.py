"""The records through which Python and the kernels share a channel.

A batch holds samples of thousands of channels and enters numba once. So each channel is one
`CHANNEL` record, found by its address, and the record holds the addresses of the channel's arrays
and of its `PLAN`. The Python objects that own those arrays keep them alive, and fix their shapes.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Record = Any
"""One element of a structured array. Kernels and Python both index it by field name."""

NEAREST_LABELS = 16
RECENT_SCORES = 128

# What a channel's samples show. An incident is open while any of these holds.
EXCESS, RANGE, FLAT = 1, 2, 4
# Which bound an `out_of_range` sample broke.
LEVEL, STEP, SHIFT, SLOW_SHIFT = range(4)


def _record(**fields: str) -> np.dtype[np.void]:
    """Fields by type code, each code followed by the names that have it."""
    return np.dtype([(name, code) for code, names in fields.items() for name in names.split()])


ADDRESSES = ("address", "buffer", "plan", "ring", "tallies", "queues", "scores", "means", "evidence")

CHANNEL = np.dtype(
    [
        # The sample buffer: recent history, then the hop (or the stretch of baseline) under way.
        ("buffer", "i8"),
        ("fill", "i8"),
        ("capacity", "i8"),
        ("plan", "i8"),  # 0 while learning
        ("count", "i8"),
        ("previous", "f8"),
        ("resting_at", "f8"),
        ("rest", "i8"),
        ("conditions", "i8"),
        # Bounds, copied from the plan so that a lone reading touches little memory.
        ("low", "f8"),
        ("high", "f8"),
        ("step_low", "f8"),
        ("step_high", "f8"),
        ("longest_rest", "f8"),
        ("mute_since", "f8"),
        ("mute_until", "f8"),
        # Event time.
        ("time", "f8"),
        ("interval", "f8"),
        ("intervals", "i8"),
        # The pace of records, for `silent`.
        ("record_time", "f8"),
        ("records", "i8"),
        ("pace", "f8"),
        ("pace_spread", "f8"),
        ("heard", "f8"),
        ("longest_wait", "f8"),
        ("second_wait", "f8"),
        ("silent", "i8"),
        ("missing", "i8"),
        ("gaps", "i8"),
        ("first_time", "f8"),
        ("first_value", "f8"),
        # Learning.
        ("learnt", "i8"),
        ("learnt_valid", "i8"),
        ("elapsed", "f8"),
        ("needed", "i8"),
        ("needed_seconds", "f8"),
        # Windows.
        ("address", "i8"),  # of this record
        ("ring", "i8"),
        ("tallies", "i8"),
        ("queues", "i8"),
        ("scores", "i8"),
        ("seed", "u8"),
        ("hops", "i8"),
        ("score", "f8"),
        ("self_error", "f8"),
        ("label", "i8"),
        ("normal_mode", "i8"),
        ("reported_label", "i8"),
        ("reported_time", "f8"),
        # Shifts of a drifting level.
        ("means", "i8"),
        ("after_gap", "i8"),
        ("anchor", "f8"),
        ("shift", "f8"),  # the largest in the latest incident
        ("leeway", "f8"),  # 0 unless the level has shifted
        # Streaks, in hops.
        ("above", "i8"),
        ("above_since", "i8"),
        ("calm", "i8"),
        ("strength", "f8"),
        ("candidate", "i8"),
        ("matched", "i8"),
        ("fault", "i8"),
        # The latest broken rule.
        ("broken_at", "i8"),
        ("broken", "i8"),
        ("offence", "f8"),
        # A ring of the latest incident's samples.
        ("evidence", "i8"),
        ("evidence_size", "i8"),
        ("recorded", "i8"),
    ]
)

PLAN = _record(
    i8="window reach views cells alphabet depth modes labels antis persistence "
    "filters cuts weights coverage frequencies logs thresholds mode_labels normal seen anti",
    f8="cut release short_shift long_shift drift",
)

ROW = _record(
    i8="channel end label nearest", f8="time distance score normal_score self_error cross"
)
"""One window's result, from which a similarity event is made."""


def address(array: NDArray[Any]) -> int:
    """Where a contiguous array's data lies."""
    assert array.flags.c_contiguous
    return int(array.__array_interface__["data"][0])


def _pointer(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), emit


pointer = cast(Callable[[int], Any], intrinsic(_pointer))
"""Inside a kernel, `array_at(pointer(address), shape, dtype)` is the array at an address."""
array_at = cast(Callable[..., NDArray[Any]], carray)
