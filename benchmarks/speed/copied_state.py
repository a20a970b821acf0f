"""Fill a state topic with copies of a few hundred channels, since learning them all is too slow."""

import itertools
import math
import time
import zlib
from collections.abc import Iterator, Sequence
from types import SimpleNamespace

import msgspec
import numpy as np

from benchmarks.speed.deployment import Deployment
from benchmarks.speed.sensors import PACE_MS, START_MS
from benchmarks.speed.signals import signal
from streamsmash.detection import codec
from streamsmash.detection.backup.unit_state import UnitState
from streamsmash.detection.channel import saved
from streamsmash.detection.limits import DEFAULT_BASELINE_SAMPLES
from streamsmash.kafka.connection import Connection
from streamsmash.kafka.topic_writer import open_writer, room_in
from streamsmash.kafka.topics import own_topics, prepare_topics
from streamsmash.kafka.worker.state import schema, segments
from streamsmash.processing.processor import Processor
from streamsmash.processing.rules import Rules
from streamsmash.settings import parse_settings

Parts = dict[str, bytes]
"""A channel's saved state, by the kind of part."""

LEARNING, YOUNG, MATURE = (100, 9_600), (10_100, 19_500), (21_500, 24_000)
"""The samples seen by channels that are still learning. None needs a fit in the next 400."""
STAGES = [LEARNING, *[YOUNG] * 8, MATURE]
"""Most are in their first 14 days, when a channel holds both a reference and its history."""
BEFORE_FIT = 10
_READINGS = 8
"""The last samples are sent one per record, so that the check for silence is active."""
_NAME = "original"
_SETTINGS = parse_settings("{name: copies, kafka: {bootstrap: unused}, input: {topics: [in]}}")
_PLACE = {"topic": "in", "partition": 0, "offset": 0, "timestamp": 0, "headers": (), "key": b"k"}


def _feed(processor: Processor, values: np.ndarray, first: int, readings: int = 0) -> None:
    """`first` is the number of the first value, with 0 for the one at `START_MS`."""
    times = START_MS + (first + np.arange(len(values))) * PACE_MS
    values, cut = values.round(3).tolist(), len(values) - readings
    sent = [{"time": int(times[0]), "rate": 1000 / PACE_MS, "values": values[:cut]}]
    sent += [{"time": int(times[n]), "value": values[n]} for n in range(cut, len(values))]
    texts = [msgspec.json.encode(each | {"channel": _NAME}) for each in sent]
    processor.process([SimpleNamespace(value=text, **_PLACE) for text in texts], time.time())


def _learnt(values: np.ndarray) -> Parts | None:
    """Learn the original channels. None has an open incident, whose events would have its name."""
    processor = Processor(_SETTINGS, Rules(_SETTINGS))
    _feed(processor, values, -len(values), _READINGS)
    if processor.fleet.open_incidents():
        return None
    latest, settled = processor.save_apart(_NAME)
    learning = processor.fleet.save_learning(_NAME)
    parts = {"": latest, segments.SETTLED: settled, segments.LEARNT: learning}
    past = processor.fleet.take_past(_NAME, always=True)
    return parts | ({segments.PAST: past} if past else {})


def at_each_stage(count: int) -> list[Parts]:
    """Channels of the ages in `STAGES`."""
    random = np.random.default_rng(0)
    ages = zip(itertools.count(), itertools.cycle(STAGES))
    found = (_learnt(signal(random.integers(*stage), seed)) for seed, stage in ages)
    return list(itertools.islice(filter(None, found), count))


def about_to_fit(count: int) -> list[Parts]:
    """Return channels that need their first fit, or a refit, after `BEFORE_FIT` more samples."""
    found = (_before_fit(seed, refit=bool(seed % 2)) for seed in range(2 * count))
    return list(itertools.islice(filter(None, found), count))


def _before_fit(seed: int, refit: bool) -> Parts | None:
    values, asks_at = signal(3 * DEFAULT_BASELINE_SAMPLES, seed), DEFAULT_BASELINE_SAMPLES
    if refit:
        # A refit happens only if some data does not match the first reference.
        values[12_000:12_400] = signal(400, seed, memory=-0.6)
        processor = Processor(_SETTINGS, Rules(_SETTINGS))
        _feed(processor, values[: YOUNG[0]], 0)
        processor.fleet.fits.run_until(0, time.time())
        _feed(processor, values[YOUNG[0] :], YOUNG[0])
        if not processor.fleet.fits.waiting:
            raise RuntimeError("A channel that was to be refitted did not ask for it.")
        asks_at = processor.fleet.status_of(_NAME).samples
    return _learnt(values[: asks_at - BEFORE_FIT])


def _heard_now(parts: Parts) -> Parts:
    """The same channel, as if its last record had just come. Otherwise it would soon be silent."""
    unit = UnitState.from_bytes(_NAME, parts[""])
    latest = codec.load(saved.MAGIC, saved.FORMAT_VERSION, unit.detection, saved.SavedChannel)
    latest.heard = time.time()
    unit.detection = codec.dump(saved.MAGIC, saved.FORMAT_VERSION, latest)
    return parts | {"": unit.to_bytes()}


def _checkpoint(names: list[str], originals: Sequence[Parts]) -> Iterator[schema.Records]:
    """Encode a checkpoint as a worker does. Copies are too far apart to be compressed together."""
    copies = zip(sorted(names), itertools.cycle(map(_heard_now, originals)))
    parts = ((kind, name, data) for name, parts in copies for kind, data in parts.items())
    blobs, room, processor = [], room_in(math.inf), Processor(_SETTINGS, Rules(_SETTINGS))
    for group in segments.grouped(parts):
        blob, records = schema.pack(group, room)
        blobs.append(blob)
        yield records
    whole = schema.Checkpoint(
        offset=0,
        fingerprint=processor.rules.fingerprint,
        shared=processor.save_shared(),
        segments=blobs,
        incidents=[],
        elsewhere=[],
    )
    blob, records = schema.pack(whole, room)
    yield records | {
        schema.COMMIT_KEY: schema.encode_commit_record(
            schema.CommitRecord(position=0, checkpoint=blob)
        )
    }


async def write_copies(deployment: Deployment, names: list[str], originals: Sequence[Parts]) -> int:
    """Write a checkpoint for each partition of a new deployment, and return the size in bytes."""
    settings = parse_settings(msgspec.json.encode(deployment.settings).decode())
    connection, topic, size = Connection(settings.kafka), own_topics(settings).state, 0
    homes = (await prepare_topics(settings, connection)).own[topic]
    async with open_writer(connection, topic, homes) as writer:
        for number in deployment.ends:
            prefix = f"{deployment.topic}:{number}/"
            home = (zlib.crc32(deployment.topic.encode()) + number) % homes
            for records in _checkpoint(names[number :: len(deployment.ends)], originals):
                size += sum(map(len, records.values()))
                await writer.write((((prefix + k).encode(), v) for k, v in records.items()), home)
    return size
