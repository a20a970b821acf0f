"""The records of the state topic. No I/O.

Each input partition has one commit record, which every commit rewrites. It points to a checkpoint,
and the checkpoint points to segments of channels. Checkpoints and segments are blobs: compressed,
cut to fit the broker's message limit, and written under keys that are never reused. A blob has no
effect until a commit record points to it. So a write that stops half way does no harm, even without
transactions.

Without transactions, nothing fences an earlier owner. So each owner then has its own commit record,
which points only to blobs that it wrote. The latest owner's complete commit record is the valid
one.
"""

import secrets
import zlib
from typing import Annotated, TypeVar

import cramjam
import msgspec

from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.errors import StateError

T = TypeVar("T")

VERSION = 3
"""Raise it whenever an earlier release could not read what is saved, in any unit too. That keeps
its workers out of the group. Format 2 saves a unit in parts; 3 adds `set_aside`."""
COMMIT_KEY = "head"
_ZSTD_LEVEL = -1
"""Segments are a few percent larger than at level 1, and unpack in half the time."""

Records = dict[str, bytes]
"""One input partition's records, by the part of the key that follows `topic:number/`."""
_Offset = Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]


class Blob(msgspec.Struct, frozen=True, array_like=True):
    """The keys and the checksum of a stored value."""

    token: str
    chunks: int
    crc: int

    @property
    def keys(self) -> list[str]:
        return [f"{self.token}.{chunk}" for chunk in range(self.chunks)]


class CommitRecord(msgspec.Struct, kw_only=True):
    """How far a partition has been processed. It is JSON, so that an operator can read it."""

    version: int = VERSION
    epoch: _Offset = 0
    """Rises with each owner."""
    position: _Offset
    """All output from the input before this offset has been written."""
    topic_id: str | None = None
    control: _Offset = 0
    """The same, for the control topic."""
    checkpoint: Blob | None = None
    incidents: list[AnomalyEvent] = []
    """The latest event of each incident that has changed since the checkpoint."""
    fits_done: _Offset | None = None
    """The output includes the fits requested by entries before this one; None means all fits."""
    restored: str = ""
    """The token of the latest restored backup that this partition has applied."""
    backlog_end: _Offset = 0
    """The input before this offset was already there when the partition was first claimed."""


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """A partition's channels as they were before the input at `offset`."""

    offset: _Offset
    fingerprint: str
    shared: bytes
    segments: list[Blob]
    """Each is a mapping of name to saved state."""
    replaced: dict[str, list[int]] = {}
    """By a segment's token, the positions of its outdated parts. Each part is valid in one
    segment.
    """
    incidents: list[AnomalyEvent]
    elsewhere: list[str]
    """Channels that another partition has seen since this one did."""
    set_aside: list[Blob] = []
    """The units that the settings do not watch. See `set_aside`."""
    decoder: bytes = b""
    """What the decoder remembers, such as Sparkplug's aliases. It has a version of its own."""


class _Versioned(msgspec.Struct):
    version: int


def encode_commit_record(commit_record: CommitRecord) -> bytes:
    return msgspec.json.encode(commit_record)


def decode_commit_record(data: bytes) -> CommitRecord:
    """Decode a commit record. Raises `StateError`."""
    try:
        if (version := msgspec.json.decode(data, type=_Versioned).version) > VERSION:
            raise StateError(f"it has format {version}, from a later release")
        return msgspec.json.decode(data, type=CommitRecord)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise StateError("its commit record is damaged") from None


def commit_key(fenced: bool) -> str:
    """The key under which a new owner writes its commit record."""
    return COMMIT_KEY if fenced else f"{COMMIT_KEY}.{secrets.token_hex(8)}"


def find_commit_record(records: Records) -> CommitRecord | None:
    """Return the valid commit record, if there is one. Raises `StateError`."""
    commit_records = [
        decode_commit_record(value) for key, value in records.items() if key.startswith(COMMIT_KEY)
    ]
    if len(commit_records) > 1:
        return max(
            commit_records,
            key=lambda commit_record: (
                _is_whole(commit_record, records),
                commit_record.epoch,
                commit_record.position,
            ),
        )
    return commit_records[0] if commit_records else None


def has_whole_commit(records: Records) -> bool:
    """Whether there is a commit record, and every blob that it points to."""
    try:
        commit_record = find_commit_record(records)
    except StateError:
        return False
    return commit_record is not None and _is_whole(commit_record, records)


def _is_whole(commit_record: CommitRecord, records: Records) -> bool:
    try:
        saved = (
            unpack(commit_record.checkpoint, records, Checkpoint)
            if commit_record.checkpoint
            else None
        )
    except StateError:
        return False
    blobs = saved.segments + saved.set_aside if saved else []
    return all(key in records for blob in blobs for key in blob.keys)


def pack(value: object, chunk_bytes: int) -> tuple[Blob, Records]:
    """Return a new blob, and the records that hold it."""
    data = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(value), level=_ZSTD_LEVEL))
    chunks = [data[start : start + chunk_bytes] for start in range(0, len(data), chunk_bytes)]
    blob = Blob(secrets.token_hex(8), len(chunks), zlib.crc32(data))
    return blob, dict(zip(blob.keys, chunks, strict=True))


def unpack(blob: Blob, records: Records, kind: type[T]) -> T:
    """Read a blob's value from its records. Raises `StateError`."""
    if blob.chunks > len(records) or any(key not in records for key in blob.keys):
        raise StateError("a part of it is missing")
    data = b"".join(records[key] for key in blob.keys)
    if zlib.crc32(data) != blob.crc:
        raise StateError("a part of it is damaged")
    try:
        return msgspec.msgpack.decode(cramjam.zstd.decompress(data), type=kind)
    except (msgspec.DecodeError, cramjam.DecompressionError):
        raise StateError("a part of it cannot be read") from None
