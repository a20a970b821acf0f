"""A fit is a pure job: when it runs changes no event."""

import logging

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsmash.detection.batch import Batch
from streamsmash.detection.channel import history
from tests.detection.signals import T0, Sensor, fleet_of, noise, smooth, story
from tests.detection.test_fleet import moved

NAMES, BLOCK, ROUNDS = "abcd", 30, 40


def entries(first, end):
    """Blocks of four channels in turn, whose baselines end inside a block."""
    series = [np.r_[noise(700 - 50 * n, n), 30 + noise(1000, n)] for n in range(len(NAMES))]
    places = [divmod(entry, len(NAMES)) for entry in range(first, end)]
    return Batch(
        [NAMES[n] for _, n in places],
        np.full(len(places), BLOCK),
        np.array([T0 + BLOCK * turn for turn, _ in places]),
        np.ones(len(places)),
        np.array([series[n][BLOCK * turn :][:BLOCK] for turn, n in places]).ravel(),
    )


def by_channel(events):
    return sorted(events, key=lambda event: event.channel)


@settings(max_examples=12)
@given(steps=st.lists(st.tuples(st.integers(1, 40), st.booleans(), st.booleans()), max_size=12))
def test_fits_that_wait_give_the_events_of_fits_that_do_not(steps):
    total = ROUNDS * len(NAMES)
    wanted = fleet_of(400).feed(entries(0, total), T0)
    fleet, events, fed = fleet_of(400), [], 0
    fleet.fits.run_until(0, T0)
    for size, fit, restart in [*steps, (total, False, True)]:
        events += fleet.feed(entries(fed, fed := min(fed + size, total)), T0)
        events += fleet.fits.run_while(lambda: False, T0) if fit else []
        if restart:
            saved, fleet = fleet, fleet_of(400)
            moved(saved, fleet)
            assert fleet.fits.run_until(saved.fits.done_until, T0) == []
    events += fleet.fits.run_while(lambda: True, T0)
    assert by_channel(events) == by_channel(wanted)


def test_a_replay_that_knows_how_far_fits_had_got_decides_what_was_decided():
    live, replay = fleet_of(400), fleet_of(400)
    live.fits.run_until(0, T0)
    events = live.feed(entries(0, 120), T0)
    events += live.fits.run_while(iter([True, False]).__next__, T0)
    assert {event.channel for event in events} == {"a", "b"}
    replay.fits.run_until(live.fits.done_until, T0)
    assert by_channel(replay.feed(entries(0, 120), T0)) == by_channel(events)
    assert replay.fits.run_while(lambda: True, T0) == live.fits.run_while(lambda: True, T0) != []


def test_a_fit_that_fails_is_counted_and_tried_again_later(monkeypatch, caplog):
    sensor = Sensor(fleet_of(1000))
    with monkeypatch.context() as patch, caplog.at_level(logging.ERROR):
        patch.setattr(history, "fit_reference", lambda *_, **__: 1 / 0)
        assert sensor.send(noise(1500)) == []
    assert (sensor.fleet.fits.take_failures(), next(sensor.fleet.status()).state) == (1, "learning")
    assert 'The fit of "sensor" failed' in caplog.text
    assert story(sensor.send(np.r_[noise(1000, 1), smooth(900, 2, 0.95)])) == [
        ("firing", "unknown")
    ]
