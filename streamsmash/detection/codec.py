"""Serialise structures that contain arrays, with a version and a checksum, and without pickle.

A document starts with 8 bytes that identify its kind, its format version (2 bytes), and a CRC-32 of
the rest (4 bytes). Both numbers are little-endian. The rest is MessagePack. An array is extension
type 1, which contains MessagePack of its numpy type code, its shape and its little-endian bytes.
"""

import struct
import zlib
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
import numpy as np

from streamsmash.errors import StateError

T = TypeVar("T")

_PREFACE = struct.Struct("<8sHI")
_ARRAY = 1
_ARRAY_PARTS = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...], memoryview])
_NUMBER_TYPES = {
    order + code: np.dtype(order + code)
    for order in "<>|"
    for code in ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
}


def dump(kind: bytes, version: int, content: object) -> bytes:
    """Encode `content` as a document of this kind and version."""
    body = msgspec.msgpack.encode(content, enc_hook=_pack)
    return _PREFACE.pack(kind, version, zlib.crc32(body)) + body


def version_of(data: bytes) -> int:
    """The format version that a document states, or 0."""
    return int(_PREFACE.unpack_from(data)[1]) if len(data) >= _PREFACE.size else 0


def load(kind: bytes, version: int, data: bytes, shape: type[T]) -> T:
    """Decode a document. The caller should put the source's name before a `StateError`'s text."""
    if len(data) < _PREFACE.size or not data.startswith(kind):
        raise StateError("is not in the expected format")
    _, found, checksum = _PREFACE.unpack_from(data)
    if found > version:
        raise StateError(
            f"has format version {found}, and this release reads up to {version}: "
            "upgrade streamsmash"
        )
    body = memoryview(data)[_PREFACE.size :]
    if zlib.crc32(body) != checksum:
        raise StateError("is damaged or cut short (its checksum is wrong)")
    try:
        content: T = _decoder(cast(type, shape)).decode(body)
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError) as error:
        raise StateError(f"is damaged ({error})") from None
    return content


@cache
def _decoder(shape: type) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(shape, ext_hook=_unpack, dec_hook=_as_array)


def _pack(value: object) -> object:
    if not isinstance(value, np.ndarray):
        if isinstance(value, np.generic):
            return value.item()
        raise NotImplementedError(type(value))
    name, little = _little_endian(value.dtype)
    parts = (name, value.shape, np.asarray(value, little).tobytes())
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


@cache
def _little_endian(dtype: np.dtype[Any]) -> tuple[str, np.dtype[Any]]:
    little = dtype.newbyteorder("<")
    return little.str, little


def _unpack(code: int, data: memoryview) -> object:
    """Return a writable array that owns its memory, in this machine's byte order."""
    name, shape, raw = _ARRAY_PARTS.decode(data)
    dtype = _NUMBER_TYPES.get(name)
    if code != _ARRAY or dtype is None:
        raise ValueError("an array holds something other than numbers")
    array = np.ndarray(shape, dtype, raw)
    if array.nbytes != len(raw):
        raise ValueError("an array does not have its stated shape")
    return array.copy() if dtype.isnative else array.astype(dtype.newbyteorder("="))


def _as_array(_expected: type, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise TypeError("expected an array")
    return value
