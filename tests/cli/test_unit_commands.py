"""The day-two commands, against real workers."""

import time

import numpy as np
import pytest
from scipy.signal import lfilter

import streamsmash as ss
from streamsmash.cli import main
from streamsmash.kafka.commands import Command, encode
from tests.broker import wait_for
from tests.cli.deployed import Deployed
from tests.kafka.worker.forked import ForkedWorker

BASELINE, STRETCH = 8000, 4000
NORMAL, SMOOTH, ROUGH = 0.0, 0.9, -0.9


class Plant(Deployed):
    """Sensors whose spectrum can change while their mean and variance stay the same."""

    def __init__(self, *arguments):
        super().__init__(*arguments, partitions=2)
        self.settings["channels"] = [{"match": "*", "baseline": BASELINE, "silent_after": "never"}]
        self.settings["kafka"]["commit_interval"] = "100ms"
        self.random, self.sent = np.random.default_rng(0), {}
        self.origin = int(time.time())

    def samples(self, memory, count=STRETCH):
        noise = self.random.standard_normal(count)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise).clip(-3, 3)

    def send(self, channel, memory, count=STRETCH):
        """Returns the channel's anomaly events of this stretch, once it is committed."""
        start, before = self.sent.get(channel, 0), len(self.events(channel))
        self.sent[channel] = start + count
        values = self.samples(memory, count).tolist()
        block = {"time": self.origin + start, "rate": 1, "values": values}
        (receipt,) = self.broker.produce(self.topic, [(channel, block)])

        def committed():
            offsets = self.broker.admin(lambda admin: admin.list_consumer_group_offsets(self.name))
            return getattr(offsets.get(receipt.topic_partition), "offset", 0) > receipt.offset

        wait_for(committed, "the worker's commit")
        return self.events(channel)[before:]

    def events(self, channel):
        events = self.broker.read_json(f"{self.name}.anomaly")
        told = [(e["incident"], e["state"], e["label"]) for e in events if e["channel"] == channel]
        return [(state, label) for _, state, label in dict.fromkeys(told)]

    def worker(self):
        return ForkedWorker(self.settings, self.folder)

    def command(self, name, *words):
        return super().command(name, "--timeout", "2m", *words)


@pytest.fixture
def plant(broker, tmp_path, capsys):
    return Plant(broker, tmp_path, capsys)


def test_corrections_take_effect_and_survive_a_crash(plant):
    firing, resolved = ("firing", None), ("resolved", None)
    plant.settings["kafka"]["session_timeout"] = "3s"
    with plant.worker() as worker:
        worker.wait_until_ready()
        for channel in ("accepted", "labelled", "relearnt"):
            assert plant.send(channel, NORMAL, BASELINE + STRETCH) == []
            assert plant.send(channel, SMOOTH) == [firing]
        assert plant.send("line-2/fan", NORMAL, BASELINE + STRETCH) == []

        assert plant.command("accept", "accepted") == (
            0,
            "accepted: this behaviour is normal from now on. Resolved 1 open incident.\n",
            "",
        )
        assert plant.command("label", "labelled", "worn")[0] == 0
        assert plant.command("relearn", "relearnt")[0] == 0
        status, out, _ = plant.command("mute", "line-2/*", "--for", "1d")
        assert status == 0
        assert "It matches 1 channel now." in out
        assert plant.events("accepted") == plant.events("relearnt") == [firing, resolved]

    with plant.worker() as worker:
        worker.wait_until_ready()
        assert plant.send("accepted", SMOOTH) == []
        assert plant.send("accepted", ROUGH) == [firing]

        assert plant.command("undo", "accepted")[0] == 0
        assert plant.send("accepted", SMOOTH) == [firing]

        assert plant.send("labelled", NORMAL)[-1][0] == "resolved"
        assert plant.send("labelled", SMOOTH)[-1] == ("firing", "worn")

        assert plant.send("relearnt", ROUGH, BASELINE + STRETCH) == []
        assert plant.send("relearnt", NORMAL) == [firing]

        assert plant.send("line-2/fan", SMOOTH) == []
        assert plant.command("mute", "line-2/*", "--lift")[0] == 0
        assert plant.send("line-2/fan", SMOOTH) == [firing]

        assert plant.command("export", "labelled", "-o", plant.folder / "pump.smash")[0] == 0
    library = ss.Library.load(plant.folder / "pump.smash")
    assert library.classify(plant.samples(SMOOTH)).label == "worn"
    assert library.classify(plant.samples(NORMAL)).label == "normal"


def test_each_way_of_not_being_carried_out_is_told_apart(plant):
    status, _, err = plant.command("accept", "pump")
    assert status == 1
    assert f'No worker named "{plant.name}" has run here yet.' in err

    with plant.worker() as worker:
        worker.wait_until_ready()
        plant.send("pump", NORMAL, 100)
        status, _, err = plant.command("accept", "pmup")
        assert status == 2
        assert 'No worker has a channel "pmup"' in err
        assert "takes one name, not a pattern" in plant.command("relearn", "pu*")[2]
        status, _, err = plant.command("export", "pump", "-o", plant.folder / "pump.smash")
        assert status == 2
        assert "learning" in err
        assert not (plant.folder / "pump.smash").exists()

        plant.send("pump", NORMAL, BASELINE + STRETCH)
        plant.send("fan", NORMAL, BASELINE + STRETCH)
        assert plant.send("pump", SMOOTH) == plant.send("fan", SMOOTH) == [("firing", None)]
        assert worker.stop() == 0

    stale = Command(id="stale", issued=1.7e9, action="accept", channel="fan")
    plant.broker.produce(f"{plant.name}.control", [("junk", b"\xff"), ("stale", encode(stale))])
    status, _, err = plant.command("accept", "pump", "--timeout", "1s")
    assert status == 1
    assert "No worker answered within 1 s" in err

    with plant.worker() as worker:
        worker.wait_for(lambda: len(plant.events("pump")) == 2, "the waiting command")
        assert "It matches no channels now." in plant.command("mute", "other", "--for", "1s")[1]
    assert plant.events("fan") == [("firing", None)]


def test_command_reaches_its_owner_among_two_workers(plant):
    channels = [f"pump-{n}" for n in range(6)]
    plant.broker.produce(plant.topic, [(c, "1", n % 2) for n, c in enumerate(channels)])
    plant.settings["input"]["format"] = "number"
    with plant.worker() as first, plant.worker() as second:
        first.wait_for(
            lambda: [w.metric("streamsmash_channels") for w in (first, second)] == [3, 3]
        )
        assert "It matches 6 channels now." in plant.command("mute", "pump-*", "--for", "1h")[1]
        assert [plant.command("relearn", channel)[0] for channel in channels[:2]] == [0, 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["mute", "a.yaml", "*", "--for", "4"], "not a duration such as 30s or 4h"),
        (["mute", "a.yaml", "*", "--for", "1h", "--from", "tonight"], "not a time such as"),
        (["mute", "a.yaml", "*", "--for", "1h", "--from", "2001-01-01"], "would have ended 20"),
        (["mute", "a.yaml", "*", "--lift", "--from", "2099-01-01"], "does not go with --from"),
        (["accept", "pump/temp", "a.yaml"], "pump/temp: cannot read this settings file"),
        ([], "treat a channel's latest incident as normal"),
        (["label", "a.yaml", "pump", " "], "1 to 1,024 characters"),
        (["export", "a.yaml", "pump", "-o", "absent/a.smash"], "does not exist"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_sent(words, message, capsys):
    try:
        status = main(words)
    except SystemExit as usage:
        status = usage.code
    assert status == 2
    assert message in capsys.readouterr().err
