"""Accept, label and undo: each changes what it says, and nothing else."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsmash as ss
from streamsmash.detection.fleet import Fleet
from streamsmash.detection.policy import Policy
from tests.commands import export, give
from tests.detection.signals import T0, Sensor, noise, smooth, story
from tests.detection.test_fleet import moved

FIXED = Policy(baseline_samples=3000, baseline_seconds=0)
KINDS = {
    "a given baseline": (FIXED, 1, 3500),
    "defaults": (Policy(), 1, 11_000),
    "no reference yet": (Policy(), 1800, 1000),
}


def healthy(kind):
    policy, interval, size = KINDS[kind]
    sensor = Sensor(Fleet(lambda _: policy), interval=interval)
    sensor.send(60 + noise(size))
    return sensor


def restarted(sensor):
    copy = Sensor(Fleet(sensor.fleet._set.policy_for), interval=sensor.interval)
    copy.time = sensor.time
    assert moved(sensor.fleet, copy.fleet) == []
    return copy


def fires(sensor, samples):
    """Whether a copy of the sensor raises an incident for these samples."""
    return any(event.state == "firing" for event in restarted(sensor).send(samples))


@pytest.mark.parametrize("kind", KINDS)
@given(
    accepted=st.sampled_from([120, 0, 95, 5000]),
    share=st.sampled_from([0.33, 0.6, -0.5, 1.5]),
    fault=st.sampled_from(["level", "spike", "stuck", "loud"]),
)
def test_accepting_one_behaviour_leaves_the_channel_as_sensitive_to_all_else(
    kind, accepted, share, fault
):
    sensor, other = healthy(kind), 60 + share * (accepted - 60)
    samples = {
        "level": other + noise(400, 3),
        "spike": 60 + noise(400, 3) + (other - 60) * (np.arange(400) == 200),
        "stuck": np.full(400, 60.5),
        "loud": 60 + 3 * noise(400, 3),
    }[fault]
    caught = fires(sensor, samples)
    assert sensor.send(accepted + noise(600 if kind == "no reference yet" else 1000, 1))
    assert give(sensor.fleet, "accept", "sensor", sensor.time)[0].resolution == "accepted"
    both = np.concatenate([level + noise(500, 2) for level in (accepted, 60, accepted, 60)])
    assert sensor.send(both) == []
    assert fires(sensor, samples) >= caught
    assert caught or fault == "spike"


@pytest.mark.xfail(strict=True, reason="an accepted level gets twice a new channel's wide margin")
def test_a_new_channel_still_fires_well_short_of_an_accepted_level():
    sensor = healthy("defaults")
    sensor.send(95 + noise(1000, 1))
    give(sensor.fleet, "accept", "sensor", sensor.time)
    sensor.send(60 + noise(500, 2))
    assert fires(sensor, 81 + noise(400, 3))


def test_a_ramp_to_an_accepted_level_may_be_passed_but_not_dwelt_on():
    sensor, ramp = healthy("a given baseline"), np.linspace(60, 120, 30)
    sensor.send(np.r_[ramp, np.full(1000, 120)] + noise(1030, 1))
    give(sensor.fleet, "accept", "sensor", sensor.time)
    sensor.send(np.r_[ramp[::-1], np.full(600, 60)] + noise(630, 2))
    assert not fires(sensor, np.r_[ramp, np.full(500, 120)] + noise(530, 3))
    assert fires(sensor, np.r_[ramp[:10], np.full(500, 80)] + noise(510, 3))


def test_an_accepted_rest_is_at_its_own_value():
    sensor = healthy("a given baseline")
    sensor.send(np.full(500, 59.5))
    give(sensor.fleet, "accept", "sensor", sensor.time)
    sensor.send(60 + noise(500, 1))
    assert [fires(sensor, np.full(500, value)) for value in (59.5, 59.6)] == [False, True]


def test_an_exported_library_keeps_accepted_ranges_in_format_2():
    sensor = healthy("a given baseline")
    assert export(sensor.fleet, "sensor").describe()["format_version"] == 1
    sensor.send(120 + noise(1000, 1))
    give(sensor.fleet, "accept", "sensor", sensor.time)
    exported = export(sensor.fleet, "sensor")
    for library in (exported, ss.Library.load(Path(__file__).with_name("library-2.smash"))):
        assert library.describe()["format_version"] == 2
        raised = [story(ss.Monitor(library).feed("a", at + noise(900, 2))) for at in (60, 80, 120)]
        assert list(map(bool, raised)) == [False, True, False]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("command", ["accept", "relearn"])
def test_undo_brings_the_incident_back_even_after_a_restart(kind, command):
    sensor = healthy(kind)
    sensor.send(120 + noise(600, 1))
    give(sensor.fleet, command, "sensor", sensor.time)
    assert sensor.send(120 + noise(200, 2)) == []
    sensor = restarted(sensor)
    give(sensor.fleet, "undo", "sensor", sensor.time)
    assert sensor.send(120 + noise(100, 3))[0].state == "firing"
    assert sensor.send(60 + noise(600, 3))[-1].resolution == "recovered"
    with pytest.raises(ss.InputError, match="no accept, label or relearn to undo"):
        give(sensor.fleet, "undo", "sensor", sensor.time)


def test_undo_takes_a_name_away_and_leaves_the_fault_open():
    sensor = healthy("a given baseline")
    sensor.send(60 + smooth(1500, 1, 0.95))
    give(sensor.fleet, "label", "sensor", "worn", sensor.time)
    (event,) = give(sensor.fleet, "undo", "sensor", sensor.time)
    assert (event.state, event.reason, event.label) == ("firing", "unknown", None)
    assert sensor.send(60 + smooth(1500, 2, 0.95)) == []
    (ended,) = sensor.send(60 + noise(1500, 3))
    assert (ended.incident, ended.resolution) == (event.incident, "recovered")
    assert story(sensor.send(60 + smooth(1500, 4, 0.95))) == [("firing", "unknown")]


@pytest.mark.parametrize(
    ("kind", "size", "change"),
    [
        ("defaults", 50_000, lambda size, seed: 60 + 1.5 * noise(size, seed)),
        ("no reference yet", 200, lambda size, seed: 64 + noise(size, seed)),
    ],
)
def test_a_label_takes_an_absorbed_change_out_of_normal_again(kind, size, change):
    sensor = healthy(kind)
    assert sensor.send(change(size, 1))[-1].resolution == "absorbed"
    assert not fires(sensor, change(size // 20, 2))
    give(sensor.fleet, "label", "sensor", "fouled", sensor.time)
    events = restarted(sensor).send(change(size // 20, 2))
    assert events[-1].label == "fouled"
    give(sensor.fleet, "undo", "sensor", sensor.time)
    assert not fires(sensor, change(size // 20, 2))


def test_a_limit_cannot_be_accepted():
    sensor = Sensor(Fleet(lambda _: Policy(max=80)))
    sensor.send([90.0])
    with pytest.raises(ss.InputError, match="Change that in the settings"):
        give(sensor.fleet, "accept", "sensor", T0)
