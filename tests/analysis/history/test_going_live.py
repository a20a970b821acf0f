"""Five weeks of history are scanned and saved. Three days later, the live samples begin.

Release 0.3.0 wrote `scan-2.smashbak` with `scan --save`, from hourly means of the channel `noisy`.
"""

from pathlib import Path

import numpy as np
import pytest

import streamsmash as ss
from streamsmash.cli import main
from streamsmash.detection.backup.backup_file import read_backup
from tests.analysis.history.plant import DAY, MONDAY, write

HISTORY, LIVE, END = 35, 38, 52
MINUTES = np.arange(END * 1440) / 1440
SETTINGS = "assets: [{match: 'pump/*'}]\ncohorts: [{name: fans, match: 'fan-*'}]\n"
LONE = "noisy", "pulses", "coarse", "weekdays"
FANS = [f"fan-{n}" for n in range(5)]


def readings():
    """One a minute. A mean of 15 of them is far smoother than they are."""
    noise = np.random.default_rng(0).normal(size=(12, len(MINUTES)))
    daily = np.sin(2 * np.pi * MINUTES)
    load = 50 + 10 * daily + 3 * noise[0]
    return {
        "noisy": 20 + 0.2 * daily + noise[1],
        "pulses": 100.0 * (np.arange(len(MINUTES)) % 5 == 0) + 0.5 * noise[2],
        "coarse": np.rint(20 + daily + 0.5 * noise[3]),
        "weekdays": 30 + 10 * (MINUTES % 7 < 6) + noise[4],
        "pump/load": load,
        "pump/power": 2 * load + noise[5],
        "pump/heat": 20 + load / 2 + noise[6],
        **{name: 5 + daily + 0.2 * noise[7 + n] for n, name in enumerate(FANS)},
    }


def learn(folder, minutes):
    """The history has means over so many minutes."""
    means = {n: x[: HISTORY * 1440].reshape(-1, minutes).mean(1) for n, x in readings().items()}
    (folder / "plant.yaml").write_text(SETTINGS)
    path = write(folder / "history.csv", means, MINUTES[: HISTORY * 1440 : minutes])
    words = path, "--config", folder / "plant.yaml", "--save", folder / "plant.smashbak"
    assert main(["scan", *map(str, words)]) == 0
    return folder / "plant.smashbak"


def learn_in_python(folder, minutes):
    means = {n: x.reshape(-1, minutes).mean(1).repeat(minutes) for n, x in readings().items()}
    go_on(monitor := ss.Monitor(), means, 0, HISTORY, minutes)
    monitor.save(folder / "plant.smashbak")
    return folder / "plant.smashbak"


@pytest.fixture(
    scope="module",
    params=[(learn, 15), (learn, 60), (learn_in_python, 15)],
    ids=["quarters", "hours", "monitor"],
)
def backup(request, tmp_path_factory):
    how, minutes = request.param
    return how(tmp_path_factory.mktemp("history"), minutes)


def go_on(monitor, columns, since, until, minutes=1):
    rows = slice(round(since * 1440), round(until * 1440), minutes)
    times, events = MONDAY + np.rint(MINUTES[rows] * DAY), []
    for name in LONE:
        events += monitor.feed(name, columns[name][rows], times)
    pump = {name: values[rows] for name, values in columns.items() if name.startswith("pump/")}
    events += monitor.feed_asset("pump", pump, times)
    events += monitor.feed_cohort("fans", {name: columns[name][rows] for name in FANS}, times)
    return [event for event in events if event.type == "anomaly"]


def test_finer_samples_after_a_gap_raise_nothing_and_their_pattern_is_learnt(backup):
    monitor, columns = ss.Monitor.load(backup), readings()
    # The pattern of these pulses gives false warnings without any history too.
    events = go_on(monitor, columns, LIVE, END - 1)
    assert {(event.channel, event.detector) for event in events} <= {("pulses", "pattern")}
    spike = (MINUTES > END - 0.5) & (MINUTES < END - 0.497)
    columns["noisy"] += 12 * spike * np.where(np.arange(len(MINUTES)) % 2, 1, -1)
    assert "noisy" in {event.channel for event in go_on(monitor, columns, END - 1, END)}


def test_finer_samples_right_after_a_scan_raise_nothing(tmp_path):
    assert not go_on(ss.Monitor.load(learn(tmp_path, 60)), readings(), HISTORY, HISTORY + 0.2)


def test_every_unit_is_watched_from_the_first_live_hour(backup):
    monitor, columns = ss.Monitor.load(backup), readings()
    for name, size in {"noisy": 8, "pump/heat": 6, "fan-2": 2}.items():
        columns[name] += size * (MINUTES > LIVE + 0.01)
    events = go_on(monitor, columns, LIVE, LIVE + 0.3)
    assert {event.channel for event in events if event.severity == "critical"} == {
        "noisy",
        "pump",
        "fan-2",
    }


def test_the_users_limit_holds_while_the_pace_is_on_trial(backup):
    monitor = ss.Monitor.load(backup, max=80)
    events = monitor.feed("noisy", [85.0, 86, 87, 86, 85], MONDAY + LIVE * DAY + 60 * np.arange(5))
    assert [(event.reason, event.severity) for event in events][-1] == ("limit", "critical")
    assert monitor.status("noisy").state == "firing"


def test_a_kept_scan_is_watched_from_its_first_live_hour_at_a_finer_pace():
    kept = Path(__file__).with_name("scan-2.smashbak")
    assert read_backup(kept).from_history
    values, times = readings()["noisy"][:300], MONDAY + LIVE * DAY + 60 * np.arange(300)
    for fault in (0, 8):
        events = ss.Monitor.load(kept).feed("noisy", values + fault, times)
        assert any(event.type == "anomaly" for event in events) == bool(fault)


def test_history_at_the_live_pace_keeps_its_pattern_and_drops_its_open_incident(tmp_path):
    values = readings()["noisy"][:20_000]
    path = write(
        tmp_path / "a.csv", {"x": values + 30 * (np.arange(20_000) > 19_900)}, MINUTES[:20_000]
    )
    assert main(["scan", str(path), "--save", str(tmp_path / "b")]) == 0
    monitor = ss.Monitor.load(tmp_path / "b")
    assert (monitor.status("x").state, monitor.status("x").incidents) == ("normal", ())
    events = monitor.feed("x", values[:1000], MONDAY + LIVE * DAY + 60 * np.arange(1000))
    assert {event.type for event in events} == {"similarity"}
