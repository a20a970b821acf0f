"""Fuzz saved state: a unit, a partition's checkpoint, or a backup.

State that loads is then given samples and commands. Checksums are recomputed after the damage. Run
this with NUMBA_BOUNDSCHECK=1, as `make test-bounds` does.
"""

import json
import logging
import math
import struct
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
from msgspec import msgpack

from benchmarks.chaos import sensors
from benchmarks.fuzz.documents import damage_array
from benchmarks.fuzz.mutation import damage, damage_value
from streamsmash.detection.backup.backup_file import parse_backup
from streamsmash.errors import InputError, StateError
from streamsmash.kafka.backup.taking import gather
from streamsmash.kafka.commands import Command
from streamsmash.kafka.worker.stages.cohort_judge import CohortJudge
from streamsmash.kafka.worker.stages.watcher import Watcher
from streamsmash.kafka.worker.state import schema
from streamsmash.processing.isolation import Suspects
from streamsmash.processing.processor import Processor, joined
from streamsmash.processing.rules import Rules
from streamsmash.settings import parse_settings
from tests.commands import export, give
from tests.kafka.worker import offline
from tests.kafka.worker.signals import EPOCH, IN_FAULT, LEARNT, readings

_KEPT = Path(offline.__file__).parent
_SLOW_RULES = [{"match": pattern} for pattern in ("slow-*", "pump/*")]
_CHANNELS = {"channels": _SLOW_RULES + offline.SETTINGS["channels"]}
_SETTINGS = parse_settings(json.dumps(offline.SETTINGS | sensors.SETTINGS | _CHANNELS))
_RULES = Rules(_SETTINGS)
_STEPS = 4
_WHOLE_NUMBERS = [0, 1, -1, -2, 2, 3, 5, 17, 64, 1000, 10**6, 2**31, 2**62, -(2**62), 2**63 - 1]
_NUMBERS = [0, 1, -1, 1e-320, 1e-9, 1e9, 1e18, 1e308, -1e308, math.inf, -math.inf, math.nan]


def _raise(_suspects, _doing, error):
    raise error


# A worker recovers from its internal errors, but here they must be reported.
Suspects.describe = _raise
logging.disable()


@cache
def _records(unit, step):
    place = {"topic": "sensors", "partition": 0, "offset": 0, "timestamp": 0, "headers": ()}
    if unit.startswith(("slow-", "pump")):
        found = [each for key, each, _ in sensors.records(step, 0) if key == unit]
    else:
        found = readings(unit, step)
    return [SimpleNamespace(key=b"k", value=json.dumps(r).encode(), **place) for r in found]


def _feed(processor, unit, steps):
    records = [record for step in steps for record in _records(unit, step)]
    return processor.process(records, EPOCH).events


def _unit_seeds(unit, steps):
    """Save a unit at each of these steps, while its first fit is waiting, and after `accept`."""
    processor, done = Processor(_SETTINGS, _RULES), 0
    fleet = processor.fleet
    for step in steps:
        fleet.fits.run_until(0 if step == LEARNT + 1 else math.inf, EPOCH)
        _feed(processor, unit, range(done, done := step))
        units = {}
        for name in fleet.units():
            latest, settled = processor.save_apart(name)
            past = fleet.take_past(name, always=True)
            units[name] = joined(name, latest, fleet.save_learning(name), settled, past)
        yield ["units", step, units]
    with suppress(InputError):
        give(fleet, "accept", unit, EPOCH)
    yield ["units", done, {name: processor.save(name) for name in fleet.units()}]


def _opened(kept):
    records = msgpack.decode((_KEPT / f"checkpoint-{kept}.msgpack").read_bytes())
    commit_record = schema.decode_commit_record(records[schema.COMMIT_KEY])
    saved = schema.unpack(commit_record.checkpoint, records, schema.Checkpoint)
    segments = [schema.unpack(blob, records, dict[str, bytes]) for blob in saved.segments]
    return [json.loads(records[schema.COMMIT_KEY]), msgpack.decode(msgpack.encode(saved)), segments]


def seeds():
    backup = (_KEPT / "backup-1.smashbak").read_bytes()
    old = [*_opened(1)[2][0].items(), *parse_backup(backup, "").units.items()]
    found = [
        *_unit_seeds("fast-0", [LEARNT - 2, LEARNT + 1, LEARNT + 9, IN_FAULT]),
        *_unit_seeds("slow-0", [3, LEARNT - 2, LEARNT + 1, 41, 62]),
        *_unit_seeds("pump", [3, LEARNT + 1, 37]),
        *(["units", IN_FAULT, {name: data}] for name, data in old[:4]),
        *(["checkpoint", IN_FAULT, _opened(version)] for version in (1, 2, 2)),
        *[["cohorts", IN_FAULT + 2, _opened("2-cohorts")]] * 2,
        ["backup", IN_FAULT, backup],
    ]
    return [msgpack.encode(seed) for seed in found]


def mutate(data, rng):
    kind, step, state = msgpack.decode(data)
    if kind == "units":
        name = rng.choice([*state, *list(state)[-1:] * 3])  # an asset comes last
        state[name] = _damage_leaf(state[name], rng)
    else:
        state = _damage_leaf(state, rng) if kind == "backup" else _damage_tree(state, rng)
    return msgpack.encode([kind, step, state])


def _damage_leaf(leaf, rng):
    """Damage a bytes value, which may be a document, or a unit that contains documents."""
    if not isinstance(leaf, bytes):
        return damage_array(leaf, rng)
    if rng.random() > 0.02 and leaf.startswith(b"SMASH"):
        body = msgpack.encode(_damage_tree(msgpack.decode(leaf[14:]), rng))
        return leaf[:10] + struct.pack("<I", zlib.crc32(body)) + body
    if rng.random() > 0.02 and leaf[1:5] == zlib.crc32(leaf[5:]).to_bytes(4) and leaf[5:]:
        parts = msgpack.decode(leaf[5:])
        at = rng.choice(
            [at for at in (0, 1, 1, 1, 1, 2, 2, 3, 3, 3) if at < len(parts) and parts[at]]
        )
        parts[at] = damage_value(parts[at], rng, _damage_leaf)
        body = msgpack.encode(parts)
        return leaf[:1] + zlib.crc32(body).to_bytes(4) + body
    return damage(leaf, rng)


def _damage_tree(tree, rng):
    """Damage one part. A kernel's record has a hundred fields, so it is chosen more often."""
    if not (records := list(_kernel_records(tree))) or rng.random() < 0.5:
        return damage_value(tree, rng, _damage_leaf)
    record = rng.choice(records)
    for _ in range(rng.choice([1, 1, 3])):
        if isinstance(record, dict):
            name = rng.choice(list(record))
            record[name] = rng.choice(_WHOLE_NUMBERS + _NUMBERS)
            continue
        fields = [(name, kind, tuple(shape)) for name, kind, shape in msgpack.decode(record[0])]
        array = np.frombuffer(record[1], fields).copy()
        field = array[rng.choice(fields)[0]]
        number = np.array(rng.choice(_NUMBERS if field.dtype.kind == "f" else _WHOLE_NUMBERS))
        with np.errstate(all="ignore"):
            field.flat[rng.choice([rng.randrange(field.size), ...])] = number.astype(field.dtype)
        record[1] = array.tobytes()
    return tree


def _kernel_records(node):
    """Packed, or by name as in format 1."""
    kinds = list(map(type, node)) if isinstance(node, list) else []
    packed = kinds in ([bytes, bytes], [bytes, bytes, str]) and b"<f8" in node[0]
    if packed or (isinstance(node, dict) and "capacity" in node and "previous" in node):
        yield node
    elif isinstance(node, dict | list):
        for each in node.values() if isinstance(node, dict) else node:
            yield from _kernel_records(each)


@np.errstate(all="ignore")  # an absurd number may give absurd limits
def use(data, folder):
    kind, step, state = msgpack.decode(data)
    try:
        if kind in ("checkpoint", "cohorts"):
            _take_over(state, step, CohortJudge if kind == "cohorts" else Watcher)
        elif kind == "units":
            _restore(state, b"", step)
        else:
            backup = parse_backup(state, "The backup")
            _restore(dict(list(backup.units.items())[:3]), backup.shared, step)
    except StateError as error:
        raise InputError(str(error)) from error


def _restore(units, shared, step):
    processor = Processor(_SETTINGS, _RULES)
    if shared:
        processor.restore_shared(shared)
    for unit, state in units.items():
        processor.restore(unit, state, EPOCH)
    _work(processor, step)


def _take_over(state, step, kind):
    if not (isinstance(state, list) and list(map(type, state)) == [dict, dict, list]):
        raise StateError("No records hold this.")
    commit_record, checkpoint, segments = state
    blobs, records = [], {}
    for segment in segments:
        blob, chunks = schema.pack(segment, 1 << 20)
        blobs, records = [*blobs, blob], records | chunks
    blob, chunks = schema.pack(checkpoint | {"segments": blobs}, 1 << 20)
    records |= chunks | {
        schema.COMMIT_KEY: msgspec.json.encode(commit_record | {"checkpoint": blob})
    }
    gather("plant", {"sensors:0": records})[0].to_bytes()
    found, stage = schema.find_commit_record(records), offline.watcher(records, kind)
    saved = schema.unpack(found.checkpoint, records, schema.Checkpoint)
    assert all(0 <= offset < 2**63 for offset in (found.position, found.control, saved.offset))
    if kind is Watcher:
        _work(stage._processor, step)
    else:
        for second, action in enumerate(["accept", "undo", "relearn", "mute"], step // 2):
            offline.feed_cohort(stage, [2 * second, 2 * second + 1])
            list(stage.channels.status())
            stage._apply(Command(id="", issued=EPOCH, action=action, channel="mill-0"), EPOCH)
        stage.tick(EPOCH + 1e3, EPOCH + 1e3)
    offline.save(stage)


def _work(processor, step):
    """Do everything that a worker does with its channels. After loading, any error is a bug."""
    fleet, events = processor.fleet, []
    try:
        for unit in dict.fromkeys(name.partition("/")[0] for name in fleet.channels()):
            orders = [
                lambda unit=unit: give(fleet, "accept", unit, EPOCH),
                lambda unit=unit: give(fleet, "undo", unit, EPOCH),
                lambda unit=unit: give(fleet, "label", unit, "worn", EPOCH),
                lambda unit=unit: export(fleet, unit).to_bytes() and [],
                lambda unit=unit: give(fleet, "mute", unit, 0.0, 1.0, EPOCH),
                lambda unit=unit: give(fleet, "relearn", unit, EPOCH),
            ]
            events += fleet.fits.run_until(math.inf, EPOCH)
            for number, order in enumerate(orders):
                events += _feed(processor, unit, range(step, step := step + _STEPS // (1 + number)))
                list(fleet.status())
                fleet.detail(unit)
                with suppress(InputError):
                    events += order()
                assert all(map(processor.save, fleet.units()))
            events += _feed(processor, unit, [step])
        events += processor.check_silence(EPOCH + 1e6) + processor.expire(EPOCH + 1e9)
    except (InputError, StateError) as error:
        raise AssertionError from error
    assert not fleet.fits.take_failures(), "a fit failed"
    assert all(str(event) and msgspec.json.encode(event) for event in events)
