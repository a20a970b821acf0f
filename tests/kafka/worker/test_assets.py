"""An asset whose channels arrive in different partitions, on a real broker."""

import pytest

from tests.broker import wait_for
from tests.cli.deployed import Deployed
from tests.detection.assets.pump import pump, told
from tests.detection.signals import T0
from tests.kafka.worker.forked import ForkedWorker

BASELINE, FAULT, ROWS = 400, 500, 640


@pytest.fixture
def plant(broker, tmp_path, capsys):
    plant = Deployed(broker, tmp_path, capsys, partitions=2)
    plant.settings["channels"] = [{"match": "*", "baseline": BASELINE, "silent_after": "never"}]
    plant.settings["assets"] = [{"match": "{asset}/*", "running": "speed > 100"}]
    plant.settings["kafka"] |= {"commit_interval": "100ms", "session_timeout": "2s"}
    return plant


def test_an_assets_channels_meet_by_repartition_and_its_incident_outlives_a_crash(plant):
    table = pump(ROWS)
    table["flow"][FAULT:] -= 5

    def send(first, end):
        """Each channel by its own key, a few rows at a time."""
        blocks = [
            (name, {"channel": f"pump/{name}", "time": T0 + 10 * row, "rate": 0.1, "values": each})
            for row in range(first, end, 4)
            for name, values in table.items()
            for each in [values[row : row + 4].tolist()]
        ]
        plant.broker.produce(plant.topic, blocks)

    def events():
        return plant.broker.read_json(f"{plant.name}.anomaly")

    send(0, 40)
    assert 'The asset "pump" is in more than one partition' in plant.command("check")[2]
    plant.settings["input"]["repartition"] = True
    with ForkedWorker(plant.settings, plant.folder) as worker:
        worker.wait_until_ready()
        for first in range(40, 560, 40):
            send(first, first + 40)
            wait_for(
                lambda sent=5 * (first + 40): worker.metric("streamsmash_samples_total") >= sent
            )
        fired = wait_for(events)[0]
        listed = wait_for(lambda: plant.command("incidents", "--json")[1])
        assert "pump/flow" in listed
    offline = told(table, baseline=BASELINE, running="speed > 100")[0]
    assert (fired["channel"], fired["channels"][0], fired["time"]) == (
        "pump",
        "pump/flow",
        offline.time,
    )

    with ForkedWorker(plant.settings, plant.folder) as worker:
        worker.wait_until_ready()
        assert "Resolved 1 open incident" in plant.command("accept", "--timeout", "2m", "pump")[1]
        send(560, ROWS)
        wait_for(lambda: worker.metric("streamsmash_samples_total") >= 5 * (ROWS - 560))
    assert {event["incident"] for event in events()} == {fired["incident"]}
    assert events()[-1]["resolution"] == "accepted"
