from tests.kafka.worker.signals import IN_FAULT, RECOVERED, reading


def scatter(plant, until):
    """A second's blocks all go to one partition, with no key, as a sticky partitioner would."""
    for second in range(plant.second, until):
        plant.produce([(None, reading(name, second), second % 2) for name in plant.places])
    plant.second = until


def test_a_channel_spread_over_partitions_is_reported(make_plant):
    plant = make_plant(partitions=2)
    scatter(plant, 4)
    worker = plant.start()
    worker.wait_for(lambda: worker.metric("streamsmash_spread_channels_total") >= 3)
    assert "also arrives in" in worker.log
    assert "input.repartition: true" in worker.log


def test_repartitioning_gives_the_events_of_a_keyed_topic_through_crashes(make_plant):
    plant = make_plant(partitions=2)
    plant.settings["input"]["repartition"] = True
    plant.settings["kafka"]["session_timeout"] = "2s"

    def send(until, partition):
        seconds = range(plant.second, until)
        blocks = [reading(name, second) for second in seconds for name in plant.places]
        plant.produce([(None, each, partition) for each in blocks])
        plant.second = until

    send(20, partition=0)
    plant.produce([(None, b"not a reading", 0)])
    first = plant.start()
    plant.settle()
    first.kill()
    send(IN_FAULT, partition=1)
    assert plant.start(mishap="kill routed 1").process.wait(200) < 0
    worker = plant.start()
    plant.settle()
    send(RECOVERED, partition=0)

    plant.assert_undisturbed()
    assert len(plant.broker.read(plant.own("repartition"))) == 3 * RECOVERED
    assert [r.value for r in plant.broker.read(plant.own("dead-letter"))] == [b"not a reading"]
    assert worker.metric("streamsmash_spread_channels_total") == 0
