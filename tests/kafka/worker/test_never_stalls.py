import gzip
import json
import struct

import cramjam
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.codec import lz4_encode

from streamsmash.cli import main
from streamsmash.kafka import compression
from tests.broker import unique, wait_for
from tests.kafka.raw_batches import GZIP, LZ4, SNAPPY, ZSTD, append, batch
from tests.kafka.worker.mishaps import POISON
from tests.kafka.worker.signals import EPOCH, IN_FAULT, RECOVERED, reading
from tests.kafka.worker.test_commands import issue, replies_to

LATIN = [("Größe".encode("latin-1"), b"3"), (b"", None)]


def xerial_with_swapped_versions(body):
    block = bytes(cramjam.snappy.compress_raw(body))
    return b"\x82SNAPPY\0" + struct.pack("<ii", 1, 1) + struct.pack(">i", len(block)) + block


def in_two_frames(body):
    return b"".join(bytes(cramjam.zstd.compress(part)) for part in (body[:50], body[50:]))


ODD_BUT_GOOD = [
    {},
    {"stamp": -1},
    {"codec": GZIP, "pack": lambda body: gzip.compress(body) + b"trailing"},
    {"codec": SNAPPY, "pack": xerial_with_swapped_versions},
    {"codec": LZ4, "pack": lz4_encode},
    {"codec": ZSTD, "pack": in_two_frames},
]


def letters(plant, count):
    topic = plant.own("dead-letter")
    found = wait_for(lambda: len(read := plant.broker.read(topic)) >= count and read)
    return [(record, dict(record.headers)["streamsmash.cause"].decode()) for record in found]


def test_whatever_the_broker_accepts_is_used_or_dead_lettered(plant, capsys):
    broker, topic = plant.broker, plant.topic
    # Kafka takes no record without a key there, and an unreadable batch has none.
    broker.create_topic(plant.own("dead-letter"), configs={"cleanup.policy": "compact"})
    for shape in ODD_BUT_GOOD:
        blocks = [json.dumps(reading(name, plant.second)).encode() for name in plant.places]
        append(broker, topic, batch([(b"\xff\0", each, LATIN) for each in blocks], **shape))
        plant.second += 1
    append(broker, topic, batch([(b"\xff", None, LATIN)]))
    huge = [(None, bytes(compression.MOST_BYTES // 8), [])] * 9
    bomb = batch(huge, ZSTD, cramjam.zstd.compress)
    append(broker, topic, bomb)
    plant.run_until(IN_FAULT)

    worker = plant.start()
    plant.assert_undisturbed()
    (tombstone, first), (whole, second) = letters(plant, 2)
    assert [first, second] == ["empty", "unreadable_batch"]
    assert list(tombstone.headers[:2]) == [("Gr\ufffd\ufffde", b"3"), ("", None)]
    assert whole.value[16:] == bomb[16:]  # the broker fills in what comes before
    assert worker.metric("streamsmash_failures_total") == 0

    assert main(["check", str(worker.config)]) == 0
    assert "3 channels" in capsys.readouterr().out


def test_a_batch_that_is_damaged_on_the_brokers_disk_is_dead_lettered_once(plant):
    if not plant.broker.folder:
        pytest.skip("needs the broker's files")
    plant.run_until(10)
    append(plant.broker, plant.topic, batch([(None, b"about to rot", [])] * 3))
    plant.run_until(IN_FAULT)
    [segment] = (plant.broker.folder / "data" / f"{plant.topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"about to rot"))
        file.write(b"?")
    plant.start()
    plant.assert_undisturbed()
    [(letter, _)] = letters(plant, 1)
    assert b"checksum is wrong" in dict(letter.headers)["streamsmash.detail"]


def single(channel, value=1.0):
    return channel, {"channel": channel, "time": EPOCH + 5, "value": value}


def test_a_fault_of_our_own_costs_only_the_record_that_brings_it_out(plant):
    poisoned = [single("sensor-0", POISON), single("newcomer", POISON), single("breaks-intake")]
    plant.run_until(20)
    plant.produce(poisoned)
    plant.run_until(IN_FAULT)
    first = plant.start(mishap="fault")
    plant.settle()
    assert "ZeroDivisionError" in first.log
    first.wait_for(lambda: first.metric("streamsmash_dead_letters_total", cause="internal") == 3)
    failures = first.metric("streamsmash_failures_total")
    for _ in range(3):  # a channel that keeps failing no longer sends the partition back
        plant.produce([single("sensor-0", POISON)])
        plant.run_for(1)
        plant.settle()
    assert first.metric("streamsmash_failures_total") == failures
    first.kill()

    plant.start(mishap="fault")  # it meets the same faults as it replays
    plant.run_until(RECOVERED)
    plant.assert_undisturbed()
    found = letters(plant, 6)
    assert [json.loads(record.value) for record, _ in found[:3]] == [each for _, each in poisoned]
    assert [cause for _, cause in found] == ["internal"] * 6


def test_a_fault_in_a_command_the_clock_saving_or_restoring_spares_the_other_channels(plant):
    plant.produce([single(f"breaks-{part}") for part in ("saving", "restoring", "the-clock")])
    plant.run_until(IN_FAULT)
    first = plant.start(mishap="fault")
    first.wait_for(lambda: first.metric("streamsmash_failures_total", cause="processing"))
    command = issue(plant, "relearn", "sensor-1")
    [reply] = wait_for(lambda: replies_to(plant, command))
    assert (reply.outcome, "bug in streamsmash" in reply.message) == ("refused", True)
    assert first.stop() == 0

    second = plant.start(mishap="fault")
    plant.run_until(RECOVERED)
    plant.assert_undisturbed()
    assert 'Restoring "breaks-restoring" raised ZeroDivisionError' in second.log
    assert "Going back" not in first.log + second.log


def test_a_fault_in_repartitioning_costs_only_its_record(plant):
    plant.settings["input"]["repartition"] = True
    plant.run_until(20)
    plant.produce([single("breaks-routing")])
    plant.run_until(IN_FAULT)
    plant.start(mishap="fault")
    plant.assert_undisturbed()
    assert [(r.key, cause) for r, cause in letters(plant, 1)] == [(b"breaks-routing", "internal")]


async def test_a_stalled_partition_shows_in_health_and_metrics_and_an_idle_one_does_not(make_plant):
    plant = make_plant(partitions=2, channels=2)
    plant.waits["STALL"] = 1.0
    plant.run_until(5)
    worker = plant.start()
    plant.settle()
    arguments = {"bootstrap_servers": plant.broker.bootstrap, "transactional_id": unique()}
    async with AIOKafkaProducer(**arguments) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(plant.topic, b"left open", partition=1)
        plant.run_for(5)
        worker.wait_for(lambda: worker.metric("streamsmash_stalled_seconds", partition="1") > 1)
        status, reasons = worker.get("/readyz")
        assert status == 503
        [reason] = reasons.splitlines()
        assert reason.startswith(f"{plant.topic}:1: Stalled at offset 5 while records wait.")
        assert "left a transaction open" in reason
        await producer.abort_transaction()
    worker.wait_until_ready()
    assert worker.metric("streamsmash_stalled_seconds") == 0
    plant.settle()


def test_a_worker_that_is_compiling_or_stuck_blames_no_producer(plant, tmp_path):
    plant.waits |= {"STALL": 1.0, "COMPILING": 3.0}
    plant.run_until(5)
    worker = plant.start(mishap=f"compile:{tmp_path / 'compiled'} input 1")
    worker.wait_for(lambda: "compiling its kernels" in worker.get("/readyz")[1])
    assert " error " not in worker.log
    (tmp_path / "compiled").write_text("but still stuck")
    worker.wait_for(lambda: "busy or failing" in worker.get("/readyz")[1])
    assert "transaction" not in worker.log
    (tmp_path / "compiled").write_text("")
    worker.wait_until_ready()
    plant.settle()
