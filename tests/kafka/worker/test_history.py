"""A deployment that starts from a scan of 15-minute means, and then gets a reading a minute."""

import json

import numpy as np
import pytest

from streamsmash.detection.backup.backup_file import read_backup
from tests.analysis.history.plant import DAY, MONDAY, write
from tests.cli.deployed import Deployed
from tests.kafka.worker.forked import ForkedWorker

HISTORY, LIVE = 10 * 1440, 13 * 1440
MINUTES = np.arange(LIVE + 600)
NOISE = np.random.default_rng(0).normal(size=(9, len(MINUTES)))
DAILY = np.sin(2 * np.pi * MINUTES / 1440)
LOAD = 50 + 10 * DAILY + 3 * NOISE[0]
READINGS = {
    "tank": 20 + NOISE[1],
    "pump/load": LOAD,
    "pump/power": 2 * LOAD + NOISE[2],
    "pump/heat": 20 + LOAD / 2 + NOISE[3],
    **{f"fan-{n}": 5 + DAILY + 0.2 * NOISE[4 + n] for n in range(5)},
}


@pytest.fixture
def plant(broker, tmp_path, capsys):
    plant = Deployed(broker, tmp_path, capsys)
    plant.settings["kafka"] |= {"session_timeout": "4s", "commit_interval": "100ms"}
    plant.settings["assets"] = [{"match": "{asset}/*"}]
    plant.settings["channels"] = [{"match": "*", "silent_after": "never"}]
    plant.settings["cohorts"] = [{"name": "fans", "match": "fan-*", "wait": "1s"}]
    return plant


def scan(plant, names, file):
    """The historian calls a channel PI.NAME. Its last hours are a fault."""
    fault = 30 * (MINUTES[:HISTORY] > HISTORY - 200)
    means = {
        f"PI.{name}": (READINGS[name][:HISTORY] + fault * (name in ("tank", "pump/heat", "fan-1")))
        .reshape(-1, 15)
        .mean(1)
        for name in names
    }
    path = write(plant.folder / "history.csv", means, MINUTES[:HISTORY:15] / 1440)
    words = "--config", plant.save(), "--rename", "PI.*=*", "--save", plant.folder / file
    assert plant.run("scan", path, *words)[0] == 0
    return plant.folder / file


def send(plant, since, until, faults=(), names=None):
    plant.broker.produce(
        plant.topic,
        [
            ((names or {}).get(name, name), {"time": MONDAY + at * DAY // 1440, "value": value})
            for at in range(LIVE + since, LIVE + until)
            for name, values in READINGS.items()
            for value in [values[at] + 10 * (name in faults)]
        ],
    )


def anomalies(plant):
    topic = f"{plant.name}.anomaly"
    assert plant.broker.partitions(topic)
    return plant.broker.read_json(topic)


def critical(plant):
    return {event["channel"] for event in anomalies(plant) if event["severity"] == "critical"}


def test_history_is_restored_machine_by_machine_and_renamed_tags_keep_it(plant):
    most = scan(plant, [name for name in READINGS if name != "tank"], "most")
    send(plant, 0, 120)
    report = json.loads(plant.command("check", "--backup", most, "--json")[1])
    assert (report["history"]["without"], len(report["history"]["with"])) == (["tank"], 8)
    assert "Restored 8 channels" in plant.command("restore", most)[1]
    status, _, err = plant.command("restore", scan(plant, ["tank", *list(READINGS)[-3:]], "rest"))
    assert (status, 'The cohort "fans" keeps what it has' in err) == (0, True)
    assert "Found for 9 of 9 live channels" in plant.command("check")[1]

    plant.settings["input"]["start"] = "earliest"
    with ForkedWorker(plant.settings, plant.folder) as worker:
        worker.wait_for(lambda: worker.metric("streamsmash_samples_total") >= 120 * 9)
        assert worker.stop() == 0
    assert anomalies(plant) == []

    names = {"tank": "vessel", "fan-2": "fan-2b"}
    names |= {name: name.replace("pump", "P7") for name in READINGS if "/" in name}
    send(plant, 120, 125, names=names)
    out = plant.command("check")[1]
    assert "Found for 9 of 14 live channels" in out and 'None for "P7/heat"' in out
    assert plant.command("backup", "-o", plant.folder / "live")[0] == 0
    rename = "--rename=tank=vessel", "--rename=fan-2=fan-2b", "--rename=pump/*=P7/*"
    assert plant.command("restore", plant.folder / "live", *rename)[::2] == (0, "")
    send(plant, 125, 180, names=names)
    send(plant, 180, 400, ["tank", "pump/heat", "fan-2"], names)
    with ForkedWorker(plant.settings, plant.folder) as worker:
        worker.wait_for(lambda: critical(plant) >= {"vessel", "P7", "fan-2b"})
        assert worker.stop() == 0
    assert {event["channel"] for event in anomalies(plant)} == {"vessel", "P7", "fan-2b"}
    assert plant.command("backup", "-o", plant.folder / "after")[0] == 0
    assert set(read_backup(plant.folder / "after").channels) == {names.get(n, n) for n in READINGS}
