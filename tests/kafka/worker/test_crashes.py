import random
import signal

import pytest

from tests.kafka.worker.plant import by_channel
from tests.kafka.worker.signals import CYCLE, IN_FAULT, RECOVERED


def crash(plant, point, seconds=0, nth=1):
    """Start a worker, give it more input once it runs, and see it die at the point."""
    worker = plant.start(mishap=f"kill {point} {nth}")
    if seconds:
        worker.wait_until_ready()
        plant.run_for(seconds)
    assert worker.process.wait(200) == -signal.SIGKILL
    assert f"mishap at {point}" in worker.log


def crash_everywhere(plant):
    plant.settings["kafka"]["session_timeout"] = "2s"
    chance = random.Random(5)
    learning = plant.start()
    plant.run_until(chance.randrange(5, 25))
    plant.settle()
    learning.kill()
    crash(plant, "replay")
    crash(plant, "alert", IN_FAULT - plant.second)
    crash(plant, "restore", nth=chance.randrange(1, 3))

    mid_incident = plant.start()
    plant.settle()
    mid_incident.kill()
    plant.settings["kafka"]["checkpoint_interval"] = "10ms"
    worker = plant.start(mishap="kill checkpoint 1")
    with plant.running():
        assert worker.process.wait(200) == -signal.SIGKILL
    plant.start()
    plant.run_until(max(plant.second, RECOVERED + CYCLE))


def test_kills_while_learning_alerting_checkpointing_and_restoring_change_nothing(make_plant):
    plant = make_plant(partitions=2, channels=4)
    crash_everywhere(plant)
    plant.assert_undisturbed()
    uncommitted = plant.broker.read(plant.own("anomaly"), "read_uncommitted")
    assert len(uncommitted) > len(plant.anomalies())


def test_input_is_taken_while_an_alert_waits_and_a_kill_just_then_changes_nothing(
    make_plant,
):
    plant = make_plant(channels=1)
    worker = plant.start(mishap="kill overlap 1")
    plant.run_until(IN_FAULT)
    worker.wait_for(lambda: "holding a commit" in worker.log)
    with plant.running():
        assert worker.process.wait(200) == -signal.SIGKILL
    assert plant.anomalies() == []
    plant.start()
    plant.run_until(max(plant.second, RECOVERED + CYCLE))
    plant.assert_undisturbed()


def test_at_least_once_loses_nothing_and_a_repeat_has_the_same_id(make_plant):
    plant = make_plant(partitions=2, channels=4)
    plant.settings["kafka"]["guarantee"] = "at_least_once"
    crash_everywhere(plant)
    expected = plant.expected()
    written = plant.written(expected)
    firsts = {}
    for event in written:
        assert firsts.setdefault(event["id"], event) == event
    assert by_channel(firsts.values()) == by_channel(expected)
    assert len(written) > len(expected)


@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
def test_a_checkpoint_of_several_transactions_counts_only_when_whole(plant, guarantee):
    plant.settings["kafka"] |= {"guarantee": guarantee, "session_timeout": "2s"}
    # The first checkpoint has no channels and fits one commit; the second is cut off after a part.
    worker = plant.start(mishap="kill prepare 2")
    plant.run_until(IN_FAULT)
    plant.settle()
    assert worker.stop() == -signal.SIGKILL
    assert len(plant.state()) == 3

    worker = plant.start()
    plant.run_until(RECOVERED)
    plant.assert_undisturbed()
    assert worker.stop() == 0
    assert [key[:4] for key in plant.keys_beside_checkpoint()] == ["head"]


def test_a_checkpoint_that_is_gathered_while_input_comes_is_restored_exactly(make_plant):
    plant = make_plant(channels=6)
    plant.settings["kafka"]["checkpoint_interval"] = "10ms"
    # A checkpoint has at most four commits before its last, so the kill is in a later checkpoint.
    worker = plant.start(mishap="kill segments 5").wait_until_ready()
    with plant.running(seconds_a_step=1, pause=0.05):
        assert worker.process.wait(200) == -signal.SIGKILL
    worker = plant.start()
    plant.run_until(max(plant.second + CYCLE, RECOVERED))
    plant.assert_undisturbed()
    assert worker.stop() == 0
    assert plant.keys_beside_checkpoint() == ["head"]


@pytest.mark.parametrize("checkpoint_interval", ["10ms", "1h"])
def test_a_kill_while_fits_wait_changes_nothing(make_plant, checkpoint_interval):
    """What waits is in the checkpoint, or comes back in the replay."""
    plant = make_plant(channels=12)
    plant.settings["kafka"]["checkpoint_interval"] = checkpoint_interval
    plant.run_until(IN_FAULT)
    crash(plant, "fit", nth=8)
    assert 0 < len({event["channel"] for event in plant.anomalies()}) < len(plant.places)
    crash(plant, "fit", nth=2)
    plant.start()
    plant.run_until(RECOVERED)
    plant.assert_undisturbed()
