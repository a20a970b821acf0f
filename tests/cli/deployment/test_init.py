import json

import pytest
import yaml

from streamsmash.cli import main
from tests import sparkplug
from tests.cli.deployed import Deployed
from tests.formats.payloads import shapes
from tests.kafka.worker.forked import ForkedWorker
from tests.records import T


@pytest.fixture
def plant(broker, tmp_path, capsys):
    return Deployed(broker, tmp_path, capsys)


def init(plant, *flags):
    where = "--bootstrap", plant.broker.bootstrap, "--topic", plant.topic
    return plant.run("init", *where, "-o", plant.config, "--name", plant.name, *flags)


def send(plant, records):
    plant.broker.produce(plant.topic, [(each.key, each.value) for each in records])


def test_the_settings_that_are_written_pass_check_and_nothing_else_is_touched(plant):
    status, _, err = init(plant)
    assert (status, plant.config.exists()) == (2, False)
    assert "has no records" in err

    send(plant, shapes.records_of(shapes.things_stack_uplink))
    status, out, err = init(plant)
    assert (status, err) == (0, "")
    assert "Named by    end_device_ids.device_id\n" in out
    assert "Left out    uplink_message.f_cnt: numbers the records.\n" in out
    text = plant.config.read_text()
    assert len(text.splitlines()) < 25

    status, out, err = plant.run("check", plant.config, "--json")
    each = {"samples": 40, "missing": 0, "interval": 10}
    channels = [{"name": "silo/depth"} | each, {"name": "silo/volts"} | each]
    assert json.loads(out) == {"channels": channels, "ignored": [], "warnings": []}

    status, _, err = init(plant)
    assert (status, plant.config.read_text()) == (2, text)
    assert "overwrites no file" in err
    assert not [topic for topic in plant.broker.topics() if topic.startswith(plant.name)]
    groups = plant.broker.admin(lambda admin: admin.list_consumer_groups())
    assert not [group for group, *_ in groups if plant.name in group]

    status, out, err = plant.command("check", "--json")
    assert (status, json.loads(out)["channels"]) == (2, [])
    assert "would read these records with" in json.loads(out)["warnings"][-1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--time-zone", "Oslo"], "input.time_zone must be a time zone"),
        (["--sasl-mechanism", "PLAIN"], "kafka.sasl.username is missing"),
        (["--format", "avro"], "input.schema_registry is missing"),
    ],
)
def test_flags_that_do_not_fit_get_one_line(tmp_path, capsys, flags, words):
    where = ["--bootstrap", "localhost:1", "--topic", "a", "-o", str(tmp_path / "a.yaml")]
    assert main(["init", *where, *flags]) == 2
    assert words in capsys.readouterr().err


def test_sparkplug_aliases_survive_a_restart(plant):
    def data(seconds):
        metrics = ({"alias": 7, "int_value": n % 5} for n in seconds)
        return [
            sparkplug.message("DDATA", each, at=T + n)
            for n, each in zip(seconds, metrics, strict=True)
        ]

    birth = {"name": "Tilt", "alias": 7, "datatype": sparkplug.INT16, "int_value": 0}
    send(plant, [sparkplug.message("DBIRTH", birth), *data(range(1, 10))])
    assert init(plant)[0] == 0
    settings = yaml.safe_load(plant.config.read_text())
    settings["kafka"]["own_topics"] = {"partitions": 1}
    for count, later in ((10, range(10, 15)), (5, ())):
        with ForkedWorker(settings, plant.folder) as worker:
            worker.wait_for(lambda: worker.metric("streamsmash_records_total") == count)  # noqa: B023
            assert worker.metric("streamsmash_samples_total") == count
            worker.stop()
        send(plant, data(later))
