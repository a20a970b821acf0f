"""The records through which Python and the kernels share a channel.

A batch holds samples of thousands of channels and enters numba once. So each channel is one
`CHANNEL` record, found by its address, and the record holds the addresses of the channel's arrays
and of its `PLAN`. The Python objects that own those arrays keep them alive, and fix their shapes.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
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


UNSAVED = (
    *("address", "buffer", "plan", "ring", "tallies", "queues", "scores", "means", "evidence"),
    *("fill", "capacity", "evidence_size", "mutes", "mute_count", "mute_since", "mute_until"),
)
"""Fields that follow from a channel's arrays."""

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
        ("mute_since", "f8"),  # the span of all mutes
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
        ("mutes", "i8"),
        ("mute_count", "i8"),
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
        ("naming", "i8"),  # the streak that named it
        # The latest broken rule.
        ("broken_at", "i8"),
        ("broken", "i8"),
        ("offence", "f8"),
        ("wildest_step", "f8"),  # of the latest incident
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


def _array_at(_typing: Any, at: Any, shape: Any, dtype: Any) -> Any:
    sizes = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
    result = types.Array(dtype.dtype, len(sizes), "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = cgutils.unpack_tuple(builder, args[1]) if len(sizes) > 1 else [args[1]]
        extents = [
            context.cast(builder, *each, types.intp) for each in zip(given, sizes, strict=True)
        ]
        item = context.get_abi_sizeof(context.get_data_type(result.dtype))
        strides = [context.get_constant(types.intp, item)]
        for extent in reversed(extents[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        array = context.make_array(result)(context, builder)
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(
            array, data=data, shape=extents, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return result(types.int64, shape, dtype), emit


array_at = cast(Callable[[int, Any, Any], NDArray[Any]], intrinsic(_array_at))
"""Inside a kernel, the contiguous array of a shape and type at an address.

numba's own `carray` does the same, but needs the reference counts that subkernels go without.
"""
