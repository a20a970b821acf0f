from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsmash as ss
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.policy import Policy
from streamsmash.errors import StateError
from tests.commands import export, give
from tests.detection.signals import T0, Sensor, fleet_of, noise, readings, smooth, story
from tests.detection.test_monitor import eventful

OPENED_AND_CLOSED = [("firing", "unknown"), ("resolved", "unknown")]


def moved(fleet, fresh, now=T0):
    """Restore a fleet's checkpoint into another, and return what that resolves."""
    fresh.restore_shared(fleet.save_shared())
    return [e for name in fleet.units() for e in fresh.restore(name, fleet.save(name), now)]


def faulty(fault=None, **options):
    """A sensor with an open incident, and the event that opened it."""
    sensor = Sensor(fleet_of(**options))
    assert sensor.send(noise(3000)) == []
    return sensor, sensor.send(smooth(1500, 1, 0.95) if fault is None else fault)[-1]


@cache
def uninterrupted(method, drift):
    samples, times = eventful(drift), T0 + np.arange(7000) + 500 * (np.arange(7000) > 4000)
    return samples, times, fleet_of(method=method).feed(readings(samples, times), T0)


@pytest.mark.parametrize("method", ["counts", "circuit"])
@given(cuts=st.lists(st.integers(1, 7000), max_size=6), drift=st.sampled_from([0, 0.002]))
def test_a_save_and_restore_changes_no_event(method, cuts, drift):
    samples, times, wanted = uninterrupted(method, drift)
    fleet, events = fleet_of(method=method), []
    for a, b in pairwise(sorted([0, *cuts, 7000])):
        events += fleet.feed(readings(samples[a:b], times[a:b]), T0 + a)
        saved, fleet = fleet, fleet_of(method=method)
        assert moved(saved, fleet) == []
    assert events == wanted


def test_a_long_baseline_survives_a_restore():
    samples, fleet = noise(660_000), fleet_of(650_000)
    batch = readings(samples[600_000:], np.full(60_000, np.nan))
    fleet.feed(readings(samples[:600_000], np.full(600_000, np.nan)), T0)
    moved(fleet, fresh := fleet_of(650_000))
    assert fresh.feed(batch, T0) == fleet.feed(batch, T0) != []


def test_a_damaged_checkpoint_is_refused():
    data = faulty()[0].fleet.save("sensor")
    for damaged in (data[:-1], data[:200] + b"?" + data[201:], b""):
        with pytest.raises(StateError, match='checkpoint of "sensor"'):
            fleet_of().restore("sensor", damaged, T0)


def test_a_new_library_restarts_only_its_own_channels():
    old, new = (Policy(ss.Library.learn({"normal": [noise(4000, seed)]})) for seed in (1, 2))
    fleet = Fleet(lambda _: old)
    for name in "ab":
        Sensor(fleet, name).send(smooth(1000))
    fleet.take_changed()
    events = fleet.reconfigure(lambda name: new if name == "a" else old, T0)
    assert [(event.channel, event.state) for event in events] == [("a", "resolved")]
    assert fleet.take_changed() == {"a"}


def test_similarity_events_are_thinned_but_a_change_of_label_gets_through():
    policy = Policy(ss.Library.learn({"normal": [noise(6000)], "worn": [smooth(6000)]}))
    batch = readings(np.concatenate((noise(3000, 1), smooth(1000, 2))), T0 + np.arange(4000) / 1000)
    events = Fleet(lambda _: policy, similarity_interval=10).feed(batch, T0)
    assert [event.label for event in events if event.type == "similarity"] == ["normal", "worn"]


def test_a_channel_that_returns_after_its_removal_gets_other_ids():
    fleet, batch = fleet_of(), readings(eventful()[:3400], T0 + np.arange(3400))
    first = fleet.feed(batch, T0)
    assert fleet.idle(T0 + 100, 50) == ["sensor"]
    assert story(fleet.remove("sensor", "Retired.", T0)) == OPENED_AND_CLOSED[1:]
    assert not {event.id for event in first} & {event.id for event in fleet.feed(batch, T0)}


def live(fleet, times):
    """Records that arrive as they are stamped; returns the silences that fire in between."""
    events = []
    for time in times:
        events += fleet.check_silence(time) + fleet.feed(readings([time % 7], [time]), time)
    return events


@pytest.mark.parametrize("pace", [2, 60, 3600])
def test_a_sensor_is_silent_by_its_own_pace_and_resolves_when_it_returns(pace):
    fleet, times = fleet_of(), T0 + pace * np.arange(20)
    assert live(fleet, times) == fleet.check_silence(times[-1] + 9 * pace) == []
    (fired,) = fleet.check_silence(times[-1] + 11 * pace)
    (resolved,) = live(fleet, [times[-1] + 50 * pace])
    assert story([fired, resolved]) == [("firing", "silent"), ("resolved", "silent")]
    assert fired.incident == resolved.incident


def test_stored_readings_do_not_end_a_silence_before_it_began():
    fleet = fleet_of()
    live(fleet, T0 + np.arange(100))
    (fired,) = fleet.check_silence(T0 + 200)
    (resolved,) = fleet.feed(readings(np.arange(200) % 7, T0 + 100 + np.arange(200)), T0 + 300)
    assert (resolved.state, resolved.time) == ("resolved", fired.time)


def test_random_arrivals_are_no_silence():
    assert (
        live(fleet_of(10**6), T0 + np.cumsum(np.random.default_rng(0).exponential(5, 5000))) == []
    )


def test_a_backlog_and_a_restart_are_no_silence():
    fleet, now = fleet_of(), T0 + 10**6
    fleet.feed(readings(noise(100), T0 + np.arange(100)), now)
    assert fleet.check_silence(now + 5) == []
    moved(fleet, fresh := fleet_of(), now + 5000)
    assert fresh.check_silence(now + 5005) == []
    assert fresh.idle(now + 5005, 5000) == ["sensor"]
    assert story(fresh.check_silence(now + 5011)) == [("firing", "silent")]


def test_a_gateway_that_uploads_in_bursts_is_learnt():
    fleet, fired = fleet_of(10**6), []
    for upload in range(12):
        now = T0 + 600 * (upload + 1)
        fired.append(len(fleet.check_silence(now)))
        fleet.feed(readings(noise(600), now - 600 + np.arange(600)), now)
    assert fired[3:] == [0] * 9


def test_a_reading_from_2099_does_not_hide_a_silence():
    fleet = fleet_of()
    live(fleet, T0 + np.arange(100))
    fleet.feed(readings([1.0], [4_070_908_800]), T0 + 100)
    assert fleet.check_silence(T0 + 105) == []
    assert story(fleet.check_silence(T0 + 130)) == [("firing", "silent")]


@pytest.mark.parametrize("method", ["counts", "circuit"])
def test_accepted_behaviour_is_normal_beside_the_old(method):
    sensor = Sensor(saved := fleet_of(30_000, method=method))
    sensor.send(np.concatenate((noise(32_000), smooth(15_000, 1, 0.9))))
    assert story(give(saved, "accept", "sensor", T0)) == OPENED_AND_CLOSED[1:]
    sensor.fleet = fleet_of(30_000, method=method)
    moved(saved, sensor.fleet)
    assert sensor.send(np.concatenate((smooth(9000, 2, 0.9), noise(6000, 3)))) == []
    assert story(sensor.send(smooth(4000, 4, -0.9)))[-1] == OPENED_AND_CLOSED[0]


@pytest.mark.parametrize(
    "fault",
    [
        lambda seed: noise(1000, seed) + 100,
        lambda seed: noise(1000, seed) + 80 * (np.arange(1000) == 500),
        lambda seed: np.zeros(1000),
        lambda seed: np.concatenate((smooth(800, seed, 0.95), noise(800, seed))),
    ],
    ids=["far level", "spike", "flat", "already over"],
)
def test_any_kind_of_incident_can_be_accepted(fault):
    sensor, _ = faulty(fault(1))
    give(sensor.fleet, "accept", "sensor", T0)
    assert sensor.send(np.concatenate((fault(2), noise(1000, 3), fault(4)))) == []


def test_a_labelled_incident_is_named_at_once_and_next_time():
    sensor, fired = faulty()
    (named,) = give(sensor.fleet, "label", "sensor", "cavitation", T0)
    assert (named.incident, named.label) == (fired.incident, "cavitation")
    assert story(sensor.send(noise(1000, 2))) == [("resolved", "known_fault")]
    assert sensor.send(smooth(1500, 3, 0.95))[-1].label == "cavitation"
    exported = export(sensor.fleet, "sensor")
    assert exported.classify(smooth(1500, 4, 0.95)).label == "cavitation"
    assert exported.rate == 1


def test_relearning_makes_the_new_behaviour_the_only_normal():
    sensor, _ = faulty()
    assert story(give(sensor.fleet, "relearn", "sensor", T0)) == OPENED_AND_CLOSED[1:]
    assert sensor.send(smooth(4000, 2, 0.95)) == []
    assert story(sensor.send(noise(1000, 3)))[0][0] == "firing"


def test_commands_that_cannot_be_obeyed_say_why():
    sensor = Sensor(fleet_of())
    sensor.send(noise(100))
    with pytest.raises(ss.InputError, match="still learning"):
        export(sensor.fleet, "sensor")
    sensor.send(noise(3000))
    with pytest.raises(ss.InputError, match="no incident"):
        give(sensor.fleet, "accept", "sensor", T0)
    sensor.send(smooth(1000, 1, 0.95))
    with pytest.raises(ss.InputError, match="Use `accept`"):
        give(sensor.fleet, "label", "sensor", "normal", T0)
    with pytest.raises(ss.InputError, match="keeps no samples"):
        ss.Monitor(export(sensor.fleet, "sensor"), window=512)


def test_a_mute_holds_for_its_time_whatever_is_planned_later():
    sensor, _ = faulty()
    fleet, now = sensor.fleet, sensor.time
    assert story(give(fleet, "mute", "sen*", now, now + 2000, now)) == OPENED_AND_CLOSED[1:]
    assert give(fleet, "mute", "*", now + 10**6, now + 10**7, now) == []
    assert sensor.send(np.concatenate((np.zeros(1000), 99 * noise(500), smooth(500)))) == []
    assert next(fleet.status()).state == "muted"
    assert fleet.check_silence(now + 2005) == []
    assert story(sensor.send(smooth(1000, 2, 0.95))) == OPENED_AND_CLOSED[:1]


def test_a_mute_covers_later_channels_and_can_be_lifted():
    fleet = fleet_of()
    give(fleet, "mute", "*", T0 + 2500, T0 + 10**6, T0)
    sensor = Sensor(fleet)
    assert sensor.send(np.concatenate((noise(3000), smooth(1000, 1, 0.95)))) == []
    give(fleet, "mute", "sensor", 0, 0, sensor.time)
    assert story(sensor.send(smooth(1000, 2, 0.95))) == OPENED_AND_CLOSED[:1]


def test_the_detail_lines_scores_up_with_the_signal():
    fleet = fleet_of()
    events = fleet.feed(readings(samples := noise(3010), T0 + np.arange(3010)), T0)
    detail = fleet.detail("sensor")
    assert detail.signal.tolist() == samples[-len(detail.signal) :].tolist()
    assert [end for end, _ in detail.scores] == [event.end for event in events]
    assert detail.scores[-1][1] == pytest.approx(events[-1].score, abs=1e-5)
