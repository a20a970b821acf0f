"""Save a kernel's record with the names of its fields, so that a later release can add fields."""

import struct
import sys
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.kernels.memory import Record

_Fields = list[tuple[str, str, tuple[int, ...]]]
LARGEST_COUNT = 1 << 61
"""The largest saved count that is accepted. A sum of a few of them cannot overflow."""
_RENAMED = {"asks": "requests"}
"""The names of fields in releases 0.1 and 0.2, and their names now."""
_KINDS = ("<f8", "<f4", "<i8", "<u8")
_STRUCT_CODES = {"f8": "d", "i8": "q"}


class PackedRecord(msgspec.Struct, frozen=True, array_like=True, gc=False, omit_defaults=True):
    """`fields` is MessagePack of each field's name, type and shape; `data` holds them in order."""

    fields: bytes
    data: bytes
    columns: str = ""
    """The names of its `Columns`, with commas between them."""


class Columns(NamedTuple):
    """Names for the last axis of some array fields, so that a column can be added or removed."""

    names: tuple[str, ...]
    fields: str
    """The fields that have one column for each name, with spaces between them."""
    positions: str = ""
    """The fields that hold the number of a column. One whose column has gone becomes -1."""
    unnamed: tuple[str, ...] = ()
    """The columns of a record that was saved without their names."""


class Packer:
    """Saves and restores one kind of record, less the fields that are `unsaved`."""

    def __init__(
        self,
        dtype: np.dtype[np.void],
        unsaved: Collection[str] = (),
        columns: Columns | None = None,
    ) -> None:
        assert dtype.fields
        self._columns, self._column_names = columns, ",".join(columns.names if columns else ())
        saved = {name: field for name, field in dtype.fields.items() if name not in unsaved}
        self._names = list(saved)
        self._fields = msgspec.msgpack.encode(
            [(name, kind.base.str, kind.shape) for name, (kind, *_) in saved.items()]
        )
        spans: list[list[int]] = []
        for kind, offset, *_ in saved.values():
            if not spans or spans[-1][1] != offset:
                spans.append([offset, offset])
            spans[-1][1] += kind.itemsize
        self._size = 0
        self._runs: list[tuple[slice, slice]] = []
        """Each run of saved fields: its bytes in the record, and in the saved data."""
        for begin, end in spans:
            self._runs.append((slice(begin, end), slice(self._size, self._size + end - begin)))
            self._size += end - begin

    def pack(self, holder: NDArray[Any]) -> PackedRecord:
        """`holder` is an array of one record."""
        memory = _memory(holder)
        data = b"".join([memory[run] for run, _ in self._runs])
        return PackedRecord(self._fields, data, self._column_names)

    def unpack(self, packed: PackedRecord, holder: NDArray[Any]) -> None:
        """Put back the fields that are still known. Raises `ValueError`."""
        if packed.fields == self._fields and packed.columns == self._column_names:
            if len(packed.data) != self._size:
                raise ValueError("its values do not fit their fields")
            memory, data = _memory(holder), memoryview(packed.data)
            for run, source in self._runs:
                memory[run] = data[source]
            return
        fields = fields_of(packed)
        if self._columns:
            _match_columns(fields, packed.columns, self._columns, holder[0])
        self.fill(fields, holder[0])

    def fill(self, fields: dict[str, Any], record: Record) -> None:
        """The same, from values by name."""
        fields = {_RENAMED.get(name, name): value for name, value in fields.items()}
        for name in self._names:
            if name in fields:
                record[name] = fields[name]


def fields_of(packed: PackedRecord) -> dict[str, Any]:
    """A saved record's values by name. Raises `ValueError`."""
    (saved,) = np.frombuffer(packed.data, _dtype(packed.fields))
    return {name: saved[name] for name in saved.dtype.names}


def _match_columns(fields: dict[str, Any], saved: str, columns: Columns, record: Record) -> None:
    """Rearrange saved fields for today's columns. A new column keeps the value in `record`."""
    names = saved.split(",") if saved else columns.unnamed
    moves = {
        old: columns.names.index(each) for old, each in enumerate(names) if each in columns.names
    }
    for name in fields.keys() & columns.fields.split():
        if np.shape(fields[name])[-1:] != (len(names),):
            raise ValueError(f"its {name} does not fit its columns")
        values = record[name].copy()
        values[..., list(moves.values())] = fields[name][..., list(moves)]
        fields[name] = values
    for name in fields.keys() & columns.positions.split():
        fields[name] = moves.get(int(fields[name]), -1)


def copied(holder: NDArray[Any]) -> NDArray[Any]:
    """Copy a record array. `holder.copy()` goes field by field, and takes many times as long."""
    return np.ndarray(holder.shape, holder.dtype, bytearray(holder.tobytes()))


def _memory(holder: NDArray[Any]) -> memoryview:
    return holder.view(np.uint8).data


@lru_cache(maxsize=8)
def _dtype(fields: bytes) -> np.dtype[np.void]:
    try:
        listed = msgspec.msgpack.decode(fields, type=_Fields)
    except msgspec.DecodeError:
        raise ValueError("its fields cannot be read") from None
    if not listed or any(kind not in _KINDS for _, kind, _ in listed):
        raise ValueError("a field holds something other than numbers")
    return np.dtype(listed)


def check_ranges(record: Record, ranges: dict[str, tuple[int, int]]) -> None:
    """Raise `ValueError` if a field is out of range. Kernels use such fields without checks."""
    for name, (least, most) in ranges.items():
        if not least <= record[name] <= most:
            raise ValueError(f"its {name} is out of range")


class Ranges:
    """The same check as `check_ranges` for fixed ranges, with all fields read in one step.

    The `finite` fields become integers in a kernel, so they may be any finite number.
    """

    def __init__(
        self,
        dtype: np.dtype[np.void],
        ranges: dict[str, tuple[int, int]],
        finite: Collection[str] = (),
    ) -> None:
        assert dtype.fields
        bounds = ranges | dict.fromkeys(finite, (-sys.float_info.max, sys.float_info.max))
        self._bounds = [(name, *bounds[name]) for name in dtype.fields if name in bounds]
        assert len(self._bounds) == len(bounds)
        codes = (
            _STRUCT_CODES[kind.str[1:]] if name in bounds else f"{kind.itemsize}x"
            for name, (kind, *_) in dtype.fields.items()
        )
        self._read = struct.Struct("=" + "".join(codes)).unpack

    def check(self, holder: NDArray[Any]) -> None:
        """Raise `ValueError` if a field is out of range. `holder` is an array of one record."""
        values = self._read(_memory(holder))
        for value, (name, least, most) in zip(values, self._bounds, strict=True):
            if not least <= value <= most:
                raise ValueError(f"its {name} is out of range")
