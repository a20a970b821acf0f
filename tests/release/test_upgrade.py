"""Today's workers replace those of 0.1.0, one at a time, in the middle of incidents.

`python -m tests.release.test_upgrade` kept what that release leaves behind, for checkouts that lack
its commit. That file is never written again.
"""

import json
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import pytest

import streamsmash as ss
from tests.broker import Broker
from tests.kafka.worker.plant import Plant, by_channel
from tests.kafka.worker.signals import CYCLE, FAULT, IN_FAULT, LEARNT, RATE, WINDOW, block
from tests.release.installed import SOURCES, ReleasedWorker, release_python

VERSION = "0.1.0"
KEPT = Path(__file__).with_name(f"deployment-{VERSION}.msgpack")
LEARN_AND_CLASSIFY = f"""
import json, sys
import numpy as np, streamsmash as ss
assert ss.__file__.startswith(sys.prefix), "this is not the release"
given = np.load(sys.argv[1])
labelled = {{label: [given[label]] for label in ("normal", "smooth")}}
library = ss.Library.learn(labelled, window={WINDOW}, rate={RATE})
library.save(sys.argv[2])
print(json.dumps([library.classify(each).label for each in given["unseen"]]))
"""


def recording(source, smooth):
    seconds = [LEARNT + cycle * CYCLE + n for cycle in range(2) for n in FAULT]
    return np.concatenate([block(source, n) for n in (seconds if smooth else range(len(seconds)))])


def unseen():
    return [recording(f"unseen-{n}", smooth=n % 2) for n in range(4)]


def deploy(broker, folder, partitions=1):
    """One channel is watched against a library, and one against its own baseline."""
    plant = Plant(broker, folder, channels=2, partitions=partitions)
    rule = {"match": "sensor-0", "library": str(folder / "pumps.smash"), "silent_after": "never"}
    plant.settings["channels"].insert(0, rule)
    plant.settings["limits"] = {"expire_after": "never"}
    plant.run_until(IN_FAULT)
    return plant


def start_release(python, plant):
    plant.workers.append(plant.enter_context(ReleasedWorker(python, plant.settings, plant.folder)))
    return plant.workers[-1]


def run_release(python, plant):
    """Leave it in mid-incident, and give the labels that it finds with its library."""
    given = plant.folder / "given.npz"
    np.savez(given, normal=recording("a", False), smooth=recording("b", True), unseen=unseen())
    command = [*python, "-c", LEARN_AND_CLASSIFY, given, plant.folder / "pumps.smash"]
    labels = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    wait_until_firing(start_release(python, plant), 2)
    plant.settle()
    plant.wait_until_open(2)
    return labels


def wait_until_firing(worker, channels, **options):
    worker.wait_for(
        lambda: worker.metric("streamsmash_channels", state="firing") == channels, **options
    )


def join_release(python, plant):
    """Two workers of 0.1 can make each other rejoin for ever, until one is started again."""
    for _ in range(8):
        worker = start_release(python, plant)
        worker.wait_for(lambda w=worker: "The live page is at" in w.log, "the release to start")
        with suppress(TimeoutError):
            wait_until_firing(worker, 1, timeout=20)
            return worker
        worker.stop()
    pytest.fail("The release's workers never shared the partitions.")


def replace_one_by_one(python, plant):
    """As an orchestrator does, which goes on when a worker is ready. Some start out of turn."""
    first, second = plant.workers[0], join_release(python, plant)
    assert first.stop() == 0
    new = plant.start().wait_until_ready()
    assert "standing by" in new.get("/live/plant")[1]
    assert new.stop() == 0  # what it had taken would go back to the release now
    new = plant.start().wait_until_ready()
    plant.run_for(1)
    plant.settle()
    wait_until_firing(second, 2)
    assert second.stop() == 0
    wait_until_firing(new, 2)
    assert "standing by" not in new.get("/live/plant")[1]

    straggler = start_release(python, plant)
    straggler.wait_for(lambda: "InconsistentGroupProtocol" in straggler.log, "Kafka's refusal")
    assert straggler.stop() == 0
    wait_until_firing(plant.start(), 1)


def keep(plant, labels):
    state = {key.partition("/")[2]: value for key, (value, _) in plant.state().items()}
    library = (plant.folder / "pumps.smash").read_bytes()
    left = {"state": state, "anomalies": plant.anomalies(), "library": library, "labels": labels}
    with KEPT.open("xb") as file:
        file.write(msgspec.msgpack.encode(left))


def lay_out_kept(plant):
    """Put on the broker what `run_release` once left on another."""
    left = msgspec.msgpack.decode(KEPT.read_bytes())
    (plant.folder / "pumps.smash").write_bytes(left["library"])
    state = left["state"]
    state["head"] = json.loads(state["head"]) | {"topic_id": None}  # this topic has another
    topic = plant.broker.create_topic(plant.own("state"), configs={"cleanup.policy": "compact"})
    plant.broker.produce(topic, [(f"{plant.topic}:0/{key}", state[key]) for key in state])
    topic = plant.broker.create_topic(plant.own("anomaly"))
    plant.broker.produce(topic, [(event["channel"], event) for event in left["anomalies"]])
    return left["labels"]


@pytest.mark.parametrize("source", SOURCES)
def test_an_upgrade_in_mid_incident_loses_nothing_and_repeats_nothing(broker, tmp_path, source):
    if source == "installed" and not (python := release_python(VERSION)):
        pytest.skip("This checkout lacks the release's commit, so its kept files stand in.")
    rolling = source == "installed"
    with deploy(broker, tmp_path, partitions=1 + rolling) as plant:
        labels = run_release(python, plant) if rolling else lay_out_kept(plant)
        before = by_channel(plant.anomalies())
        if rolling:
            replace_one_by_one(python, plant)
        else:
            wait_until_firing(plant.start(), 2)
        running = [worker for worker in plant.workers if worker.process.poll() is None]
        for (channel, _), told in before.items():  # these labels make an alert the same one
            same = {"channel": channel, "summary": told[-1]["summary"], "severity": "critical"}
            assert sum(each.metric("streamsmash_incident_open", **same) for each in running) == 1

        plant.run_until(IN_FAULT + CYCLE)  # through the recovery, and into the next fault
        plant.assert_consistent()
        after = by_channel(plant.wait_until_open(2))
        assert not any(worker.metric("streamsmash_data_losses_total") for worker in running)
        assert not any("afresh" in worker.log for worker in plant.workers)

    for channel, label in (("sensor-0", "smooth"), ("sensor-1", None)):
        told = before[channel, "anomaly"]
        since = after[channel, "anomaly"][len(told) :]
        [ended] = [event for event in since if event["incident"] == told[-1]["incident"]]
        assert ended["state"] == "resolved"
        assert ended["end"] > (LEARNT + FAULT.stop) * RATE, "it ends with the fault, not before"
        following = [event for event in since if event["incident"] != ended["incident"]]
        assert len({event["incident"] for event in following}) == 1
        assert following[0]["end"] > (LEARNT + CYCLE + FAULT.start) * RATE
        assert following[-1]["label"] == told[-1]["label"] == label

    library = ss.Library.load(tmp_path / "pumps.smash")
    assert [library.classify(each).label for each in unseen()] == labels == ["normal", "smooth"] * 2


if __name__ == "__main__":
    with Broker() as own, tempfile.TemporaryDirectory() as tmp, deploy(own, Path(tmp)) as released:
        found = run_release(release_python(VERSION), released)
        assert released.workers[0].stop() == 0
        keep(released, found)
