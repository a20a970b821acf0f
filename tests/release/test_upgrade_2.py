"""Today's worker carries on from one of 0.2.0: a slow channel, an asset and a cohort, by defaults.

`python -m tests.release.test_upgrade_2` kept what that release leaves behind, for checkouts that
lack its commit. That file is never written again, so the input here never changes.
"""

import json
import tempfile
from datetime import datetime
from pathlib import Path

import msgspec
import pytest

from tests.broker import Broker, wait_for
from tests.kafka.worker.plant import Plant, open_incidents
from tests.release.installed import SOURCES, release_python
from tests.release.stories_2 import Story, by
from tests.release.test_upgrade import start_release

VERSION = "0.2.0"
KEPT = Path(__file__).with_name(f"deployment-{VERSION}.msgpack")
STEP, ROWS_A_DAY = 900, 96
UNITS = {"room": "out_of_range", "pump": "relation", "panel-1": "odd_one_out"}


class Sensors:
    """Stands in for the stories' monitor, and sends what it is fed to Kafka."""

    def __init__(self, plant):
        self._plant, self._readings = plant, []
        self._room, self._pump, self._roof = stories = [Story(STEP) for _ in UNITS]
        for story in stories:
            story.monitor = self

    def run(self, days, faulty=False):
        """Send so many days of every channel, and return the time at which they end."""
        self._room.room(24 * days, by(10 * faulty))
        self._pump.pump(round(ROWS_A_DAY * days), flow=-2 * faulty)
        self._roof.roof(days, 0.7 if faulty else 1)
        readings, self._readings = sorted(self._readings), []
        self._plant.produce([(name, {"time": t, "value": value}) for t, name, value in readings])
        return self._room.now

    def feed(self, channel, samples, times):
        self._readings += [(t, channel, value) for t, value in zip(times, samples, strict=True)]
        return []

    def feed_cohort(self, _, table, times):
        return [event for name in table for event in self.feed(name, table[name], times)]

    def feed_asset(self, asset, table, times, running):
        return self.feed_cohort(asset, {f"{asset}/{name}": table[name] for name in table}, times)


def deploy(broker, folder):
    """The plant and its sensors, with three faults that have lasted ten hours."""
    plant = Plant(broker, folder, channels=0)
    plant.settings["kafka"]["own_topics"]["partitions"] = 1
    plant.settings |= {
        "channels": [{"match": "*", "silent_after": "never"}],
        "assets": [{"match": "{asset}/*"}],
        "cohorts": [{"name": "roof", "match": "panel-*", "wait": "2s"}],
        "limits": {"expire_after": "never"},
        "output": {},
    }
    sensors = Sensors(plant)
    sensors.run(21.125)
    sensors.run(0.4375, faulty=True)
    return plant, sensors


def settle(plant):
    """Wait until the cohort, too, has judged all that was sent."""
    plant.settle()
    last = plant.broker.read(plant.own("cohorts"))[-1]
    plant.ends[plant.place()._replace(topic=last.topic)] = last.offset + 1
    plant.settle()


def run_release(python, plant):
    worker = start_release(python, plant)
    worker.wait_until_ready(timeout=600)  # it may have to compile its kernels
    worker.wait_for(lambda: len(open_incidents(plant.anomalies())) == len(UNITS), timeout=600)
    settle(plant)
    assert worker.stop() == 0


def keep(plant):
    state = {key.removeprefix(plant.name): value for key, (value, _) in plant.state().items()}
    with KEPT.open("xb") as file:
        file.write(msgspec.msgpack.encode({"state": state, "anomalies": plant.anomalies()}))


def lay_out_kept(plant):
    """Put on the broker what `run_release` once left on another."""
    left, broker = msgspec.msgpack.decode(KEPT.read_bytes()), plant.broker
    state = left["state"]
    for key in ("-in0:0/head", ".cohorts:0/head"):  # these topics have other ids
        state[key] = json.loads(state[key]) | {"topic_id": None, "control": 0}
    judged = [(None, b"already judged")] * state[".cohorts:0/head"]["position"]
    broker.produce(broker.create_topic(plant.own("cohorts")), judged)
    topic = broker.create_topic(plant.own("state"), configs={"cleanup.policy": "compact"})
    broker.produce(topic, [(plant.name + key, value) for key, value in state.items()])
    topic = broker.create_topic(plant.own("anomaly"))
    broker.produce(topic, [(event["channel"], event) for event in left["anomalies"]])


def assert_the_release_cannot_damage_todays_state(python, plant, today):
    """In a rolling upgrade it must be kept out of the group, unless it can read what we save."""
    old = start_release(python, plant)
    old.wait_for(lambda: "standing by" in old.log or "The group gives" in old.log)
    if "standing by" not in old.log:
        assert today.stop() == 0
        old.wait_for(lambda: old.log.count("Running from offset") >= 2)
        assert not old.metric("streamsmash_data_losses_total"), "Raise VERSION in state/schema.py."
        old.wait_for(lambda: old.metric("streamsmash_incident_open") == len(UNITS))


@pytest.mark.parametrize("source", SOURCES)
def test_slow_channels_assets_and_cohorts_go_on_from_mid_incident(broker, tmp_path, source):
    if source == "installed" and not (python := release_python(VERSION)):
        pytest.skip("This checkout lacks the release's commit, so its kept files stand in.")
    plant, sensors = deploy(broker, tmp_path)
    with plant:
        run_release(python, plant) if source == "installed" else lay_out_kept(plant)
        before = plant.anomalies()
        opened = {event["channel"]: event for event in open_incidents(before)}
        assert {name: event["reason"] for name, event in opened.items()} == UNITS

        today = plant.start().wait_until_ready()
        for name, event in opened.items():  # these labels make an alert the same one
            same = {label: event[label] for label in ("channel", "summary", "severity")}
            today.wait_for(lambda s=same: today.metric("streamsmash_incident_open", **s), name)
        repaired = sensors.run(0.0625, faulty=True)
        settle(plant)
        assert plant.anomalies() == before

        # Too soon for anything that started afresh to have learnt a baseline.
        broken_again = sensors.run(1.5)
        sensors.run(0.4375, faulty=True)
        settle(plant)
        wait_for(lambda: len({e["incident"] for e in plant.anomalies()}) >= 2 * len(UNITS))
        since = plant.wait_until_open(len(UNITS))[len(before) :]
        plant.assert_consistent()
        assert not today.metric("streamsmash_data_losses_total")
        assert not today.metric("streamsmash_channels", state="learning")
        assert "afresh" not in today.log
        assert "cannot keep what was learnt" not in today.log
        if source == "installed":
            assert_the_release_cannot_damage_todays_state(python, plant, today)

    for name, old in opened.items():
        ended, *following = [event for event in since if event["channel"] == name]
        assert (ended["incident"], ended["resolution"]) == (old["incident"], "recovered")
        assert repaired < seconds(ended) < broken_again <= seconds(following[0])
        assert len({event["incident"] for event in following}) == 1
        assert following[-1]["reason"] == old["reason"]
        samples = round((seconds(following[0]) - seconds(old)) / STEP)
        assert following[0]["end"] - old["end"] == samples, "each sample is counted once"


def seconds(event):
    return datetime.fromisoformat(event["time"]).timestamp()


if __name__ == "__main__":
    with (
        Broker() as own,
        tempfile.TemporaryDirectory() as tmp,
        deploy(own, Path(tmp))[0] as released,
    ):
        run_release(release_python(VERSION), released)
        keep(released)
