import json
import random
from types import SimpleNamespace

import cramjam
import msgspec
import pytest

from streamsmash.detection.assets.membership import ASSET
from streamsmash.errors import StateError
from streamsmash.kafka.backup.taking import gather
from streamsmash.kafka.worker.stages.cohort_judge import CohortJudge
from streamsmash.kafka.worker.stages.watcher import Watcher
from streamsmash.kafka.worker.state import restored, schema, segments
from tests.kafka.worker.offline import (
    GOLDEN,
    PLACE,
    feed,
    feed_cohort,
    save,
    watcher,
)
from tests.kafka.worker.signals import BLOCK, EPOCH, IN_FAULT, LEARNT, MACHINE, RECOVERED


def kept(version, kind=Watcher):
    data = GOLDEN.with_name(f"checkpoint-{version}.msgpack").read_bytes()
    return watcher(msgspec.msgpack.decode(data), kind)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_checkpoint_of_each_format_still_opens(version):
    stage = kept(version)
    statuses = {
        each.channel: each for each in stage.channels.status() if MACHINE not in each.channel
    }
    assert {name: (status.state, status.samples) for name, status in statuses.items()} == {
        "firing": ("firing", IN_FAULT * BLOCK),
        "learning": ("learning", 3 * BLOCK),
    }
    feed(stage, "firing", range(IN_FAULT, RECOVERED))
    feed(stage, "learning", range(3, LEARNT + 5))
    [event] = [event for event in stage.pending.events if event.type == "anomaly"]
    assert (event.incident, event.state) == (statuses["firing"].incidents[0].incident, "resolved")
    assert {stage.channels.status_of(name).state for name in statuses} == {"normal"}


@pytest.mark.parametrize(("version", "births"), [(1, b""), (2, b"aliases")])
def test_the_kept_records_of_a_restore_give_the_units_that_still_wait(version, births):
    records = msgspec.msgpack.decode(GOLDEN.with_name(f"restored-{version}.msgpack").read_bytes())
    waiting = restored.WaitingUnits(records[restored.POINTER], records)
    assert {unit: waiting.state_of(unit) for unit in waiting} == {"pump": bytes(range(100))}
    assert (waiting.shared, waiting.positions) == (b"mutes", {"id:0": 42})
    assert waiting.births == births


@pytest.mark.parametrize("version", [2, 3])
def test_an_asset_goes_on_from_the_kept_checkpoint_with_its_relations_and_its_incident(version):
    stage = kept(version)
    [incident] = stage.channels.status_of(MACHINE).incidents
    assert any("relations" in each for each in stage.channels.holdings(ASSET + MACHINE))
    feed(stage, MACHINE, range(IN_FAULT, RECOVERED))
    last = [event for event in stage.pending.events if event.type == "anomaly"][-1]
    assert (last.incident, last.resolution) == (incident.incident, "recovered")


@pytest.mark.parametrize("version", [2, 3])
def test_a_cohort_goes_on_from_the_kept_checkpoint_with_its_incident(version):
    judge = kept(f"{version}-cohorts", CohortJudge)
    [incident] = judge.channels.open_incidents()
    assert (incident.channel, incident.reason) == ("mill-0", "odd_one_out")
    feed_cohort(judge, range(IN_FAULT + 2, RECOVERED + 4))
    last = judge.pending.events[-1]
    assert (last.incident, last.resolution) == (incident.incident, "recovered")


def test_a_head_from_a_later_release_is_told_from_a_damaged_one():
    with pytest.raises(StateError, match="later release"):
        schema.decode_commit_record(b'{"version": 99, "position": "elsewhere"}')
    with pytest.raises(StateError, match="damaged"):
        schema.decode_commit_record(b'{"version": 1, "posi')


def test_a_blob_with_a_missing_or_changed_chunk_is_refused():
    blob, records = schema.pack(list(range(1000)), chunk_bytes=100)
    assert schema.unpack(blob, records, list[int]) == list(range(1000))
    with pytest.raises(StateError, match="damaged"):
        schema.unpack(blob, records | {blob.keys[3]: bytes(100)}, list[int])
    del records[blob.keys[3]]
    with pytest.raises(StateError, match="missing"):
        schema.unpack(blob, records, list[int])


def test_idle_channels_are_not_written_again_and_damage_costs_one_segment(monkeypatch):
    monkeypatch.setattr(segments, "SEGMENT_BYTES", 1)
    stage = watcher()
    for channel in "abc":
        feed(stage, channel, range(2))
    first = save(stage)
    feed(stage, "b", [2])
    second = save(stage)
    assert (len(first), len(second)) == (11, 4)  # the head, the checkpoint and the segments

    live = {key: (first | second)[key] for key in {schema.COMMIT_KEY, *stage.keys()}}
    samples = {status.channel: status.samples for status in watcher(live).channels.status()}
    assert samples == {"a": 2 * BLOCK, "b": 3 * BLOCK, "c": 2 * BLOCK}
    live[next(iter(first))] = b"damaged"
    assert sorted(status.channel for status in watcher(live).channels.status()) == ["b", "c"]


@pytest.mark.parametrize("kind", ["", segments.SETTLED, segments.LEARNT])
def test_a_damaged_channel_costs_none_of_those_that_are_restored_with_it(kind, monkeypatch, caplog):
    monkeypatch.setattr(segments, "_RESTORED_TOGETHER", 2)

    def damaging(group, chunk_bytes):
        if (key := kind + "c") in group:
            group[key] = group[key][:-1]
        return schema.pack(group, chunk_bytes)

    stage = watcher()
    for name in "abcde":
        feed(stage, name, range(LEARNT + 2))
    with monkeypatch.context() as patch:
        patch.setattr(segments, "pack", damaging)
        records = save(stage)
    after = watcher(records)
    assert after.channels.channels() == list("abde")
    for each in (stage, after):
        each.seal(0)
        for name in "abde":
            feed(each, name, range(LEARNT + 2, IN_FAULT))
    assert after.pending.events == stage.pending.events != []
    assert "damaged" in caplog.text


def test_a_reference_that_has_not_changed_is_not_written_again():
    stage = watcher()
    feed(stage, "a", range(LEARNT))
    first = save(stage)
    stage = watcher(first)
    feed(stage, "a", [LEARNT])
    second = save(stage)
    assert len(stage.keys() & first.keys()) == 1
    assert not any(
        b"codebook" in cramjam.zstd.decompress(second[key]).read()
        for key in stage.keys() - first.keys()
    )
    live = {key: (first | second)[key] for key in {schema.COMMIT_KEY, *stage.keys()}}
    assert [status.state for status in watcher(live).channels.status()] == ["normal"]


def one_more(stage, channels, number, rng):
    readings = [
        {"channel": it, "time": EPOCH + 60 * number, "value": rng.random()} for it in channels
    ]
    stage.take(
        [SimpleNamespace(key=b"k", value=json.dumps(r).encode(), **PLACE) for r in readings], EPOCH
    )


def test_checkpoints_of_changed_parts_add_up_to_the_whole_and_leave_little_behind():
    stage, rng, topic = watcher(), random.Random(0), {}
    names = [f"slow-{n}" for n in range(12)]
    for number in range(150):
        one_more(stage, names if number < 70 else rng.sample(names, 4), number, rng)
        if number % 40 == 39:
            stage._processor.remove(rng.choice(stage.channels.channels()), "Gone.", EPOCH)
        written = save(stage)
        topic = {key: (topic | written)[key] for key in {schema.COMMIT_KEY, *stage.keys()}}
        if number % 10 == 9:
            fleet, restored = stage.channels, watcher(topic)
            assert sorted(restored.channels.units()) == sorted(fleet.units())
            whole = watcher().channels
            for unit in fleet.units():
                whole.restore(unit, fleet.save(unit), EPOCH)
                assert restored.channels.save(unit) == whole.save(unit)
            assert gather("plant", {"sensors:0": topic})[0].units.keys() == set(fleet.units())
            stage = restored if number % 20 == 19 else stage
    saved = schema.unpack(stage.saved, topic, schema.Checkpoint)
    held = sum(len(schema.unpack(blob, topic, dict[str, bytes])) for blob in saved.segments)
    assert saved.replaced
    assert held <= 2 * 3 * len(names)


def test_one_more_sample_writes_neither_the_envelopes_weeks_nor_the_earlier_samples():
    stage = watcher()
    feed(stage, "a", range(LEARNT))
    first = save(stage)
    stage = watcher(first)
    detail = stage.channels.detail("a")
    time = detail.status.last_time + detail.interval
    reading = {"channel": "a", "time": time, "value": detail.signal[-2]}
    stage.take([SimpleNamespace(key=b"a", value=json.dumps(reading).encode(), **PLACE)], EPOCH)
    second = save(stage)
    saved = schema.unpack(stage.saved, second, schema.Checkpoint)
    new = [blob for blob in saved.segments if blob.keys[0] in second]
    assert [list(schema.unpack(blob, second, dict[str, bytes])) for blob in new] == [["a"]]
