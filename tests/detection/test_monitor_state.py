"""Release 0.3.0 saved `monitor-1.smashbak`: the fixture's monitor, with `max=50`, `counter=False`
and `time_zone="Europe/Oslo"`."""

import pickle
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import streamsmash as ss

ROWS = np.arange(3000)
TIMES = 1_700_000_000 + 60.0 * ROWS
NOISE = np.random.default_rng(0).normal(size=(8, len(ROWS)))
FAULT = ((ROWS >= 1400) & (ROWS < 1700)) | ((ROWS >= 2500) & (ROWS < 2700))
SPEED = (5 + np.sin(ROWS / 20) + 0.05 * NOISE[0]) * (ROWS % 1000 < 950)
PUMP = {"speed": SPEED, "flow": 4 * SPEED + 0.1 * NOISE[1] - 3 * FAULT}
FANS = {f"fan-{n}": np.sin(ROWS / 15) + 0.02 * NOISE[2 + n] + FAULT * (n == 2) for n in range(5)}


def feed(monitor, start, end):
    rows = slice(start, end)
    pump, fans = ({name: values[rows] for name, values in each.items()} for each in (PUMP, FANS))
    return [
        *monitor.feed("tank", (NOISE[7] + 20 * FAULT)[rows], TIMES[rows]),
        *monitor.feed_asset("pump", pump, TIMES[rows], running="speed > 1"),
        *monitor.feed_cohort("fans", fans, TIMES[rows], kind="level"),
    ]


def firing(events):
    return {event.channel for event in events if getattr(event, "state", "") == "firing"}


@pytest.fixture
def monitor():
    """A channel, an asset and a cohort's member each have an open incident."""
    monitor = ss.Monitor(baseline=np.int64(1000), sensitivity=0.8, unit="°C", missing=[-99])
    assert firing(feed(monitor, 0, 1600)) == {"tank", "pump", "fan-2"}
    return monitor


@pytest.mark.parametrize("through", ["file", "pickle"])
def test_a_saved_monitor_goes_on_exactly_as_the_original(monitor, through, tmp_path):
    monitor.mute("tank", timedelta(days=1), since=TIMES[2400])
    monitor.save(tmp_path / "plant.smashbak")
    copy = ss.Monitor.load(tmp_path / "plant.smashbak")
    copy = pickle.loads(pickle.dumps(monitor)) if through == "pickle" else copy
    assert copy.status("fan-2") == monitor.status("fan-2")
    later = feed(monitor, 1600, 3000)
    assert feed(copy, 1600, 3000) == later and firing(later) == {"pump", "fan-2"}


def test_a_kept_file_opens_with_its_settings_its_incidents_and_what_was_learnt():
    monitor = ss.Monitor.load(Path(__file__).with_name("monitor-1.smashbak"))
    assert {monitor.status(name).state for name in ("tank", "pump", "fan-2")} == {"firing"}
    assert monitor.status("tank").samples == 1600
    ended = [e for e in feed(monitor, 1600, 2400) if getattr(e, "state", "") == "resolved"]
    assert {event.channel for event in ended} == {"tank", "pump", "fan-2"}
    later = feed(monitor, 2400, 3000)
    assert firing(later) == {"tank", "pump", "fan-2"}
    assert any(getattr(event, "summary", "").endswith(" CET.") for event in later)
    high = monitor.feed("new", [60] * 3)
    assert {(event.reason, event.unit) for event in high} == {("limit", "°C")}


@pytest.mark.parametrize("uneven", [False, True])
def test_a_restart_before_each_sample_of_a_new_fault_changes_no_event(uneven, tmp_path):
    times = TIMES[0] + np.cumsum(60 * NOISE[0] ** 2) if uneven else TIMES
    values, original = NOISE[7] + 20 * FAULT, ss.Monitor(baseline=1000)
    original.feed("tank", values[:1395], times[:1395])
    monitor, events = original, []
    for row in range(1395, 1420):
        monitor.save(tmp_path / "file")
        monitor = ss.Monitor.load(tmp_path / "file")
        events += monitor.feed("tank", values[row : row + 1], times[row : row + 1])
    events += monitor.feed("tank", values[1420:], times[1420:])
    assert firing(events) and events == original.feed("tank", values[1395:], times[1395:])


def test_a_cohorts_summary_is_in_the_plants_zone():
    events = feed(ss.Monitor(baseline=1000, time_zone="Europe/Oslo"), 0, 1500)
    (summary,) = {e.summary for e in events if getattr(e, "reason", "") == "odd_one_out"}
    assert summary.endswith("since 22:33 CET.")


def test_a_library_is_saved_with_its_monitor_and_settings_can_be_replaced(tmp_path):
    library = ss.Library.learn({"normal": [NOISE[0]], "worn": [3 * NOISE[1]]}, window=256)
    ss.Monitor(library, max=50).save(tmp_path / "file")
    events = ss.Monitor.load(tmp_path / "file").feed("x", 3 * NOISE[2])
    assert [event.label for event in events if event.type == "anomaly"][-1] == "worn"
    assert firing(ss.Monitor.load(tmp_path / "file").feed("x", [60] * 3))
    assert not ss.Monitor.load(tmp_path / "file", baseline=400, max=70).feed("x", [60] * 3)


@pytest.mark.parametrize("name", ["tank", "pump", "fan-2"])
def test_accept_ends_the_incident_and_undo_makes_it_one_again(monitor, name):
    assert [event.resolution for event in monitor.accept(name)] == ["accepted"]
    undone = pickle.loads(pickle.dumps(monitor))
    undone.undo(name)
    assert name not in firing(feed(monitor, 1600, 1690))
    assert name in firing(feed(undone, 1600, 1690))


def test_label_relearn_and_mute_act_at_the_time_of_the_latest_sample(monitor):
    (named,) = monitor.label("tank", "overfull")
    assert (named.label, named.time) == ("overfull", "2023-11-16T00:52:20.000Z")
    assert [event.resolution for event in monitor.relearn("pump")] == ["reset"]
    assert [event.resolution for event in monitor.mute("fan-*", 86_400)] == ["muted"]
    assert [monitor.status(name).state for name in ("pump", "fan-2")] == ["learning", "muted"]


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        (lambda m: m.accept("absent"), 'no channel "absent"'),
        (lambda m: m.accept("x"), "incident|learning"),
        (lambda m: m.label("x", "normal"), "Use `accept`"),
        (lambda m: m.mute("x", -1), "duration is seconds"),
        (lambda m: m.mute("x", 60), "Give since"),
        (lambda m: m.save("absent/file"), "cannot write this backup"),
        (lambda m: m.load("absent"), "cannot read this backup"),
        (lambda m: m.load(__file__), "is not a backup"),
    ],
)
def test_a_refusal_is_an_input_error(command, problem):
    monitor = ss.Monitor()
    monitor.feed("x", NOISE[0, :10])
    with pytest.raises(ss.InputError, match=problem):
        command(monitor)
