"""Decodes a batch of records in any format into entries, and lists the records that are refused."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsmash.detection.incidents.events import format_time
from streamsmash.errors import StreamsmashError
from streamsmash.formats.payloads.entries import Entries, Entry
from streamsmash.formats.payloads.known_formats import FORMATS
from streamsmash.formats.payloads.memory import DecoderMemory
from streamsmash.formats.payloads.numbers import read_column
from streamsmash.formats.payloads.record import BadRecord, Record, RecordColumns, Refusals
from streamsmash.formats.payloads.times import RepeatedTime, implausible
from streamsmash.settings import Input

log = logging.getLogger(__name__)

# If the fast path rejects a batch, it is retried in runs of this many records.
_RUN = 32
_MAX_BAD_PARTS = 20_000
"""After this many bad readings in one record, the rest of the record is skipped."""


class Decoded(NamedTuple):
    """The result of decoding a batch. A partly valid record has both entries and a refusal."""

    entries: Entries
    refusals: Refusals


class Decoder:
    """Decodes one partition's records. The result does not depend on how they are batched.

    Earlier records affect later ones only through `memory`, which is saved in checkpoints.
    """

    def __init__(
        self, settings: Input, max_bytes: int, memory: DecoderMemory | None = None
    ) -> None:
        self.memory = memory or DecoderMemory()
        self._read, self._batch = FORMATS[settings.format].readers(settings, self.memory)
        self._max_bytes = max_bytes
        self._has_failed = False

    def decode(self, records: Sequence[Record]) -> Decoded:
        """Decode a batch. Bad records become refusals. Raises `RegistryUnavailable`."""
        refusals = Refusals()
        entries = self._batch(records, 0, self._max_bytes) if self._batch else None
        if entries is None:
            entries = self._in_runs(records, refusals)
        return Decoded(_with_checked_times(entries, records, refusals), refusals)

    def _in_runs(self, records: Sequence[Record], refusals: Refusals) -> Entries:
        if not self._batch or len(records) <= _RUN:
            return self._one_by_one(records, 0, refusals)
        runs = []
        for first in range(0, len(records), _RUN):
            run = records[first : first + _RUN]
            whole = self._batch(run, first, self._max_bytes)
            runs.append(whole or self._one_by_one(run, first, refusals))
        return Entries.join(runs)

    def _one_by_one(self, records: Sequence[Record], first: int, refusals: Refusals) -> Entries:
        entries: list[Entry] = []
        origins: list[int] = []
        for origin, record in enumerate(records, first):
            bad_parts = 0
            try:
                for part in self._read(self._payload(record), record):
                    if isinstance(part, BadRecord):
                        refusals.add(origin, part)
                        if (bad_parts := bad_parts + 1) >= _MAX_BAD_PARTS:
                            break
                        continue
                    if type(part.time) is RepeatedTime:
                        time = self.memory.place(part.channel, part.time, record)
                        part = Entry(part.channel, time, part.step, part.samples)
                    entries.append(part)
                    origins.append(origin)
            except BadRecord as bad:
                refusals.add(origin, bad)
            except (StreamsmashError, MemoryError):
                raise  # trying again may help
            except Exception as error:
                refusals.add(origin, self._unexpected(error))
        return Entries.of(entries, origins)

    def _unexpected(self, error: Exception) -> BadRecord:
        """Turn an unexpected exception into a refusal, since retries would block the partition."""
        detail = f"Reading this record raised {type(error).__name__}, a bug in streamsmash."
        if not self._has_failed:
            self._has_failed = True
            log.error("A record could not be read, and is refused.", exc_info=error)
        return BadRecord("malformed", detail)

    def _payload(self, record: Record) -> bytes:
        if not record.value:
            what = "a tombstone" if record.value is None else "empty"
            raise BadRecord("empty", f"The record is {what}.")
        if len(record.value) > self._max_bytes:
            detail = f"The record has over {self._max_bytes} bytes. Raise limits.record_bytes."
            raise BadRecord("too_large", detail)
        return record.value


def _with_checked_times(entries: Entries, records: Sequence[Record], refusals: Refusals) -> Entries:
    """Use the record's timestamp for entries that have no time, and refuse implausible times."""
    if isinstance(records, RecordColumns):
        stamps = records.timestamps[entries.origins] / 1000
    else:
        stamps = read_column([record.timestamp for record in records])[entries.origins] / 1000
    stamps[stamps < 0] = np.nan
    np.copyto(entries.times, stamps, where=np.isnan(entries.times))
    wrong = implausible(entries.times, stamps)
    if not wrong.any():
        return entries
    for origin, time in zip(
        entries.origins[wrong].tolist(), entries.times[wrong].tolist(), strict=True
    ):
        detail = (
            f"The time {format_time(time) or time} is outside 1970 to 2099, or over a year after "
            "the record's timestamp. Check the sensor's clock and input.time_unit."
        )
        refusals.add(origin, BadRecord("bad_time", detail))
    return entries.where(~wrong)
