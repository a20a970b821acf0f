"""Save a partition's units in segments, and write only the parts that changed. No I/O.

A unit is saved in up to four parts, by how often they change. Each part's key is the unit's name
with a prefix: none for what each sample changes, `SETTLED` for what changes with a hop or a quarter
hour, `PAST` for its timeline's completed days, and `LEARNT` for what it has learnt.

A segment holds parts of one kind. When one of its parts is written again elsewhere, the segment is
kept, and the checkpoint lists that part as replaced.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain

from streamsmash.detection.units.steps import finish_together
from streamsmash.errors import StateError
from streamsmash.kafka.worker.state.schema import Blob, Checkpoint, Records, pack, unpack
from streamsmash.processing.processor import Processor, joined

SEGMENT_BYTES = 1 << 20
"""Before compression. A part that is larger has a segment to itself."""
LEARNT, SETTLED, PAST = "\n", "\v", "\f"
"""Key prefixes. They cannot occur in a unit's name."""
_KINDS = ("", SETTLED, LEARNT, PAST)
_RESTORED_TOGETHER = 256
_UNITS_A_STEP = 16
_LEAST_IN_USE = 0.5
"""If less of a segment is in use, its parts are rewritten, so that it can be deleted."""


def parts_in_use(saved: Checkpoint, blob: Blob, parts: dict[str, bytes]) -> dict[str, bytes]:
    """Of the parts that one of a checkpoint's segments holds."""
    replaced = set(saved.replaced.get(blob.token, ()))
    return {name: data for place, (name, data) in enumerate(parts.items()) if place not in replaced}


def whole_units(parts: dict[str, bytes]) -> dict[str, bytes]:
    """Join the parts of each unit. Raises StateError."""
    return {
        name: joined(
            name, data, parts[LEARNT + name], parts.get(SETTLED + name), parts.get(PAST + name)
        )
        if LEARNT + name in parts
        else data
        for name, data in parts.items()
        if name == _unit_of(name)
    }


def _unit_of(part: str) -> str:
    return part.lstrip(LEARNT + SETTLED + PAST)


def _parts_of(units: Iterable[str]) -> Iterator[str]:
    return (kind + unit for unit in units for kind in _KINDS)


class Segments:
    """Knows which parts each segment of the latest checkpoint holds.

    `survived` is called with an internal error, which leaves one unit out of the checkpoint.
    """

    def __init__(self, processor: Processor, survived: Callable[[str, Exception], str]) -> None:
        self._survived = survived
        self._processor = processor
        self._parts: dict[Blob, list[str]] = {}
        """In order, with an empty name for each that has been replaced."""
        self._settled: dict[str, int] = {}
        """By unit, the 64-bit hash of its saved settled part."""
        self._stale: set[str] = set()
        self._due: set[str] = set()
        self._untaken: set[str] = set()
        self._taken: dict[str, dict[str, bytes]] = {}
        """During a save: the parts to write, the units not yet read, and those read ahead."""

    @property
    def blobs(self) -> list[Blob]:
        return list(self._parts)

    @property
    def replaced(self) -> dict[str, list[int]]:
        """As a `Checkpoint` has it."""
        return {
            blob.token: [place for place, name in enumerate(names) if not name]
            for blob, names in self._parts.items()
            if not all(names)
        }

    def restore(self, saved: Checkpoint, records: Records, now: float) -> list[StateError]:
        """Restore every unit that can be, and say what was wrong with the rest.

        Segments are taken out of `records`, so that no state is in memory twice.
        """
        errors = []
        parts: dict[str, bytes] = {}
        for blob, unpacked in _unpack_all(saved.segments, records):
            try:
                held = unpacked.result()
            except StateError as error:
                errors.append(error)
                continue
            used = parts_in_use(saved, blob, held)
            self._parts[blob] = [name if name in used else "" for name in held]
            parts |= used
            held.clear()  # so that each part is freed as soon as its unit is restored
        units = [name for name in parts if name == _unit_of(name)]
        for start in range(0, len(units), _RESTORED_TOGETHER):
            errors += self._restore_units(units[start : start + _RESTORED_TOGETHER], parts, now)
        self._stale.update(parts)
        return errors

    def _restore_units(
        self, units: list[str], parts: dict[str, bytes], now: float
    ) -> list[StateError]:
        """Restore these units, and take their parts out of `parts`."""
        work = {}
        for unit in units:
            learning, settled = parts.pop(LEARNT + unit, None), parts.pop(SETTLED + unit, None)
            apart = learning, settled, parts.pop(PAST + unit, None)
            # Its events are as of the checkpoint. Reconciling later gives the current ones.
            work[unit] = self._processor.restoring(unit, parts.pop(unit), now, *apart)
            if settled:
                self._settled[unit] = hash(settled)
        failures = finish_together(work)
        for unit in units:
            if unit not in self._processor.fleet:
                self._stale.add(unit)
                self._settled.pop(unit, None)
        return [
            error
            if isinstance(error, StateError)
            else StateError(self._survived(f'Restoring "{unit}"', error))
            for unit, error in failures.items()
        ]

    def add(self, unit: str) -> None:
        """Note that a unit was restored from a backup, so no segment holds any part of it."""
        self._stale.update(_parts_of([unit]))

    def distrust(self) -> None:
        """The next save takes every unit."""
        self._stale.update(*self._parts.values(), _parts_of(self._processor.fleet.units()))

    def save(self, chunk_bytes: int) -> Iterator[Records]:
        """Yield the records of each new segment. The properties are valid only after the last.

        The units are saved as they are at the first step, even if the processor takes input
        between steps. To keep the steps short, most of them yield no records.
        """
        changed, due, self._stale = self._processor.take_changed(), self._stale, set()
        for names in self._parts.values():
            if names.count("") > (1 - _LEAST_IN_USE) * len(names):
                due.update(names)
        due.discard("")
        unchanged = set(map(_unit_of, due)) - changed
        due.update(LEARNT + unit for unit in self._processor.fleet.take_relearnt(changed))
        self._due, self._untaken, self._taken = due, changed | unchanged, {}
        self._processor.before_change = self._take
        written: dict[Blob, list[str]] = {}
        # Idle units are kept apart, so they end up in segments that are never rewritten.
        steps = (self._parts_in_steps(sorted(units)) for units in (changed, unchanged))
        yield from _pack_all(chain.from_iterable(map(grouped, steps)), chunk_bytes, written)
        self._processor.before_change, self._due = None, set()
        for blob, names in list(self._parts.items()):
            if not due.isdisjoint(names):
                names[:] = ["" if name in due else name for name in names]
            if not any(names):
                del self._parts[blob]
        self._parts |= written

    def _parts_in_steps(self, units: list[str]) -> Iterator[tuple[str, str, bytes] | None]:
        """Yield (kind, unit, part) for each part to write, and None after every few units."""
        for start in range(0, len(units), _UNITS_A_STEP):
            self._take(some := units[start : start + _UNITS_A_STEP])
            for unit in some:
                for kind, data in self._taken.pop(unit).items():
                    yield kind, unit, data
            yield None

    def _take(self, units: Iterable[str]) -> None:
        """Read the parts that this save still needs of these units. Outdated ones become due."""
        due = self._due
        for unit in self._untaken.intersection(units):
            found: dict[str, bytes] = {}
            if unit in self._processor.fleet:
                try:
                    found = self._new_parts(unit, due)
                except MemoryError:
                    raise
                except Exception as error:
                    self._survived(f'Saving "{unit}"', error)
                    self.add(unit)
            if not found:
                self._settled.pop(unit, None)
                due.update(_parts_of([unit]))
            due.update(kind + unit for kind in found)
            self._untaken.remove(unit)
            self._taken[unit] = found

    def _new_parts(self, unit: str, due: set[str]) -> dict[str, bytes]:
        latest, settled = self._processor.save_apart(unit)
        found = {"": latest}
        if settled and (SETTLED + unit in due or hash(settled) != self._settled.get(unit)):
            found[SETTLED], self._settled[unit] = settled, hash(settled)
        if LEARNT + unit in due:
            found[LEARNT] = self._processor.fleet.save_learning(unit)
        if past := self._processor.fleet.take_past(unit, always=PAST + unit in due):
            found[PAST] = past
        return found


def _unpack_all(blobs: list[Blob], records: Records) -> list[tuple[Blob, Future[dict[str, bytes]]]]:
    """Take segments out of `records`, and unpack two at a time, because zstd frees the GIL."""
    unpacked = []
    with ThreadPoolExecutor(2, "unpack") as threads:
        for blob in blobs:
            keys = blob.keys if blob.chunks <= len(records) else []
            chunks = {key: records.pop(key) for key in keys if key in records}
            unpacked.append((blob, threads.submit(unpack, blob, chunks, dict[str, bytes])))
    return unpacked


def _pack_all(
    groups: Iterable[dict[str, bytes]], chunk_bytes: int, written: dict[Blob, list[str]]
) -> Iterator[Records]:
    """Yield each group's records, and note its parts in `written`. An empty group gives none.

    A thread compresses one group while the next is gathered, because zstd frees the GIL.
    """

    def records_of(group: dict[str, bytes]) -> Records:
        blob, records = pack(group, chunk_bytes)
        written[blob] = list(group)
        return records

    with ThreadPoolExecutor(1, "pack") as thread:
        packing: list[Future[Records]] = []
        for group in groups:
            if group:
                packing.append(thread.submit(records_of, group))
            yield packing.pop(0).result() if len(packing) > 1 else {}
        yield from (last.result() for last in packing)


def grouped(parts: Iterable[tuple[str, str, bytes] | None]) -> Iterator[dict[str, bytes]]:
    """Group (kind, unit, part) triples into the contents of segments. None gives an empty one."""
    groups: dict[str, dict[str, bytes]] = {}
    sizes = dict.fromkeys(_KINDS, 0)
    for part in parts:
        if not part:
            yield {}
            continue
        kind, unit, data = part
        groups.setdefault(kind, {})[kind + unit] = data
        sizes[kind] += len(data)
        if sizes[kind] >= SEGMENT_BYTES:
            sizes[kind] = 0
            yield groups.pop(kind)
    yield from groups.values()
