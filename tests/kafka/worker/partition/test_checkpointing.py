import json
from types import SimpleNamespace

import pytest

from streamsmash.kafka.worker.partition.checkpointing import staggered
from streamsmash.kafka.worker.stages.watcher import Watcher
from streamsmash.kafka.worker.state import schema, segments
from tests.kafka.worker.offline import PLACE, SETTINGS, feed, new_stage, save, watcher
from tests.kafka.worker.signals import EPOCH, IN_FAULT, MACHINE, reading


def test_checkpoints_fall_due_seconds_apart_and_never_late():
    waits = [staggered(60.0) for _ in range(200)]
    assert 54 <= min(waits) < 57 < max(waits) <= 60


def contents(stage, records):
    """What the stage's latest checkpoint holds, without the random names of its blobs."""
    saved = schema.unpack(stage.saved, records, schema.Checkpoint)
    parts = [schema.unpack(blob, records, dict[str, bytes]) for blob in saved.segments]
    return saved.shared, saved.decoder, {key: data for each in parts for key, data in each.items()}


def save_while(stage, take):
    """Write a checkpoint, and call `take` with a new second after each of its steps."""
    records = {}
    for second, part in enumerate(stage.checkpoint(0), IN_FAULT):
        records |= part
        take(second)
    return records


@pytest.mark.parametrize("lateness", [{}, {"lateness": "2s"}])
def test_input_that_comes_while_a_checkpoint_is_gathered_is_not_in_it(monkeypatch, lateness):
    monkeypatch.setattr(segments, "_UNITS_A_STEP", 1)
    settings = SETTINGS | {"input": SETTINGS["input"] | lateness}
    still, busy = stages = [new_stage(Watcher, settings) for _ in range(2)]
    for stage in stages:
        stage.reconcile()
        for unit in ("a", "y", "z", MACHINE):
            feed(stage, unit, range(IN_FAULT))

    def take(second):
        names = ("z", "new", f"{MACHINE}/new", f"{MACHINE}/speed")
        values = [json.dumps(reading(name, second)).encode() for name in names]
        busy.take([SimpleNamespace(key=b"", value=value, **PLACE) for value in values], EPOCH)

    first = save_while(busy, take)
    assert contents(busy, first) == contents(still, save(still))

    restored = watcher(first | save(busy))
    samples = [{it.channel: it.samples for it in s.channels.status()} for s in (busy, restored)]
    assert samples[0] == samples[1]
    assert samples[0]["z"] > samples[0]["y"]
