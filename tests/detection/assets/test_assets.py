from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamsmash as ss
from streamsmash.detection.assets.membership import Running
from streamsmash.detection.batch import Batch
from tests.detection.assets.pump import anomalies_of, arriving, part, plant, pump, told
from tests.detection.signals import T0, noise, smooth
from tests.detection.test_fleet import moved
from tests.detection.test_slow_sensors import course

FAULT = 3000


def leaking(size=3400, **options):
    """The flow is within its usual range, and wrong only for the speed."""
    table = pump(size, **options)
    table["flow"][FAULT : FAULT + 200] -= 2.5
    return table


def one_leak(events):
    assert len({event.incident for event in events}) == 1
    assert (events[0].reason, events[0].channels[0][:9]) == ("relation", "pump/flow")
    assert 0 <= np.datetime64(events[0].time[:-1], "s").astype(float) - T0 - 10 * FAULT < 400
    assert events[-1].resolution == "recovered"


@pytest.mark.parametrize("seed", range(4))
def test_a_fault_between_channels_is_one_incident_that_blames_its_cause(seed):
    events = told(table := leaking(seed=10 * seed), unit="m³/h")
    one_leak(events)
    first = events[0]
    assert (first.channel, first.asset, first.end, first.start) == (
        "pump",
        "pump",
        FAULT + 3,
        FAULT,
    )
    assert first.summary.startswith(f"Flow is {first.value:.3g} m³/h where ")
    assert "speed" in first.summary
    assert first.value < first.usual[0]
    alone = ss.Monitor(baseline=2000).feed("flow", table["flow"])
    assert not [event for event in alone if event.type == "anomaly"]


def test_a_data_frame_with_dates_or_no_times_gives_the_same_incident():
    frame = pd.DataFrame(leaking())
    dates = pd.to_datetime(T0 + 10 * np.arange(len(frame)), unit="s")
    for arguments in ({"times": dates}, {}, {"rate": 0.1}):
        events = ss.Monitor(baseline=2000).feed_asset("pump", frame, **arguments)
        assert next(event.end for event in events if event.type == "anomaly") == FAULT + 3


def test_a_pump_that_trips_is_one_critical_incident():
    events = told(pump(3500, load=1.0 * (np.arange(3500) < FAULT)))
    assert (len({event.incident for event in events}), events[-1].severity) == (1, "critical")
    assert len(events[-1].channels) >= 4


def test_another_operating_point_warns_and_is_absorbed():
    rows = np.arange(9000)
    events = told(pump(9000, load=1 + 0.2 * (rows > FAULT)), adapt=True)
    assert set(course(events)) <= {"warning", "absorbed", "recovered"}
    assert events[-1].state == "resolved"


def test_a_lasting_mild_fault_is_absorbed_only_where_the_asset_adapts():
    table = pump(9000)
    table["flow"][FAULT:] -= 0.3
    assert course(told(table)) == ["warning"]
    warned, absorbed = told(table, adapt=True)
    assert (warned.severity, absorbed.resolution) == ("warning", "absorbed")
    assert "flow is" in absorbed.summary


def test_with_defaults_a_slow_asset_is_watched_after_three_days():
    table = pump(1200, interval=300)
    table["flow"][1000:1100] -= 3
    assert told(table, 300, baseline=None)[0].end == 1003


def test_a_young_asset_learns_its_first_night():
    load = 1.0 - 0.5 * (np.arange(14_400) % 2880 > 2100)
    events = told(pump(14_400, load=load, interval=30), 30, adapt=True)
    assert "critical" in course(events)
    assert all(event.end < 2 * 2880 + 200 for event in events if event.severity == "critical")


@pytest.mark.parametrize("ramp", [1, 12, 60])
@pytest.mark.parametrize("first_stop", [900, 2500])
def test_a_planned_stop_raises_nothing_and_a_fault_after_it_is_caught(ramp, first_stop):
    rows = np.arange(6000)
    load = np.ones(6000)
    for stop in (first_stop, 3800):
        load *= np.clip((np.abs(rows - stop - 300) - 300 + ramp) / ramp, 0, 1)
    table = pump(6000, load=load)
    assert told(table, running="speed > 100") == []
    table["flow"][4480:4600] -= 2.5
    events = told(table, running="speed > 100")
    assert (events[0].end, events[0].channels[0]) == (4483, "pump/flow")


def test_a_limit_holds_while_the_machine_is_stopped_or_learning():
    table = {"speed": np.zeros(300), "bearing": 20 + noise(300) + 70 * (np.arange(300) == 200)}
    fired, resolved = told(table, running="speed > 100", max=80)
    assert (fired.channel, fired.reason, fired.channels) == ("pump", "limit", ("pump/bearing",))
    assert (fired.severity, resolved.state) == ("critical", "resolved")


def test_a_stuck_channel_joins_and_is_named_as_the_cause():
    table = pump(3400)
    table["bearing"][FAULT:] = 60.1
    events = told(table)
    assert len({event.incident for event in events}) == 1
    assert events[-1].summary.startswith("Bearing: the value has been stuck at 60.1")


def with_a_dead_predictor(table):
    table["speed"][2500:] = np.nan


def with_a_newcomer(table):
    table["vane"] = np.where(np.arange(3400) < 2600, np.nan, noise(3400, 9))


def with_a_constant(table):
    table["set-point"] = np.full(3400, 5.0)


def with_copies(table):
    table["speed again"], table["flow again"] = table["speed"], table["flow"]


def with_error_codes(table):
    table["pressure"][150::300] = -9999


@pytest.mark.parametrize(
    "trouble", [with_a_dead_predictor, with_a_newcomer, with_a_constant, with_copies]
)
def test_an_odd_channel_neither_blinds_the_asset_nor_alarms(trouble):
    trouble(table := leaking())
    events = anomalies_of(plant(), arriving(table))
    one_leak(events)


def test_an_error_code_is_its_channels_own_news():
    with_error_codes(table := leaking())
    news, _, *events = anomalies_of(plant(), arriving(table))
    assert (news.channel, news.asset, news.severity) == ("pump/pressure", None, "warning")
    one_leak(events)


@pytest.mark.parametrize(
    "timing",
    [
        {"every": {"pressure": 6, "bearing": 30}},
        {"delay": {"flow": 25}},
        {"delay": {"speed": 600, "current": 45}},
    ],
)
def test_channels_may_come_at_their_own_paces_and_late(timing):
    one_leak(anomalies_of(plant(), arriving(leaking(), **timing)))


@pytest.mark.parametrize("wrong", [0.0, 4_070_908_800.0, T0 + 32_000])
def test_one_wrong_time_does_not_move_the_grid(wrong):
    batch = arriving(leaking())
    batch.times[5 * 2700] = wrong
    one_leak(anomalies_of(plant(), batch))


def test_the_grid_follows_a_long_outage():
    batch = arriving(leaking())
    batch.times[: 5 * 2500] -= 10**6
    one_leak(anomalies_of(plant(), batch))


def test_a_fast_channels_own_pattern_joins_the_asset():
    fleet, table, events = plant(), pump(260), []
    shaking = np.r_[noise(24_000), smooth(2000, 1, 0.95)].reshape(-1, 100)
    for row, block in enumerate(shaking):
        at = np.array([T0 + 10 * row])
        events += anomalies_of(
            fleet, arriving({k: v[row : row + 1] for k, v in table.items()}, row)
        )
        batch = Batch(["pump/vibration"], np.array([100]), at, np.array([0.1]), block)
        events += anomalies_of(fleet, batch)
    assert {(event.channel, event.channels) for event in events} == {("pump", ("pump/vibration",))}
    assert [status.channel for status in fleet.status() if status.incidents] == ["pump"]


@pytest.fixture(scope="module")
def uncut():
    """A batch with a stop, a leak and a newcomer; the options; and the events that they give."""
    table = leaking(4000, load=1.0 * (np.abs(np.arange(4000) - 2500) > 100))
    with_a_newcomer(late := leaking())
    batch = arriving(table | {"vane": late["vane"]}, delay={"current": 25})
    options = {"running": "speed > 100", "adapt": True}
    return batch, options, plant(**options).feed(batch, T0)


@settings(max_examples=10)
@given(cuts=st.lists(st.tuples(st.integers(1, 19_000), st.booleans()), max_size=6))
def test_neither_batches_nor_restarts_nor_waiting_fits_change_an_event(uncut, cuts):
    batch, options, wanted = uncut
    fleet, events = plant(**options), []
    fleet.fits.run_until(0, T0)
    for (first, _), (end, fit) in pairwise([(0, False), *sorted(cuts), (10**6, True)]):
        events += fleet.feed(part(batch, first, end), T0)
        saved, fleet = fleet, plant(**options)
        assert moved(saved, fleet) + fleet.fits.run_until(saved.fits.done_until, T0) == []
        while fit and fleet.fits.waiting:
            events += fleet.fits.run_while(lambda: False, T0)
    assert events == wanted
    assert len({event.id for event in events}) == len(events)


@pytest.mark.parametrize(
    "text",
    [
        "speed",
        "speed > fast",
        "a > 1 and",
        "(a > 1 or b > 1) and c > 1",
        "__import__('os') > x",
        "> 3",
        "a > nan",
        " or ".join(["a > 1"] * 9),
    ],
)
def test_running_is_comparisons_and_nothing_else(text):
    with pytest.raises(ValueError, match=r"."):
        Running.parse(text)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"table": [1, 2]}, "give a data frame"),
        ({"table": {"a": [1], "b": [1, 2]}}, "one length"),
        ({"table": {"a": [1, 2]}, "times": [T0]}, "2 rows but 1 times"),
        ({"table": {"a": [1]}, "running": "speed > 1"}, "which is no column"),
        ({"table": {"a": [1]}, "running": "a"}, "a comparison and a number"),
        ({"table": {str(n): [1] for n in range(501)}}, "at most 500 channels"),
    ],
)
def test_bad_arguments_say_what_to_do(arguments, words):
    with pytest.raises(ss.InputError, match=words):
        ss.Monitor().feed_asset("pump", **arguments)
