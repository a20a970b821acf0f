import gc
import tracemalloc
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import pairwise

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsmash as ss
from streamsmash.detection.incidents.life_cycle import HOPS
from streamsmash.operators.distance import residue_distances
from tests.detection.signals import T0, anomalies, noise, smooth, story

METHODS = pytest.mark.parametrize("method", ["counts", "circuit"])


def eventful(drift=0.0):
    """A baseline of 2,000, then a fault, a spike, missing samples, a shift and a flatline."""
    samples = np.concatenate((noise(2600), smooth(900, 1, 0.95), noise(3500, 2)))
    samples += drift * np.arange(len(samples))
    samples[4200], samples[4600:4610], samples[5600:5900] = 90, np.nan, samples[5600]
    samples[4900:5300] += 5
    return samples


def similarities(events):
    return [event for event in events if event.type == "similarity"]


@cache
def uncut(method, drift):
    return ss.Monitor(baseline=2000, method=method).feed("a", eventful(drift))


@METHODS
@pytest.mark.parametrize("drift", [0, 0.002])
@given(cuts=st.lists(st.integers(0, 7000), max_size=12), singly=st.integers(0, 6900))
def test_events_do_not_depend_on_how_samples_are_cut(method, drift, cuts, singly):
    samples, whole = eventful(drift), uncut(method, drift)
    monitor = ss.Monitor(baseline=2000, method=method)
    bounds = sorted([0, *cuts, *range(singly, singly + 100), len(samples)])
    pieces = [event for a, b in pairwise(bounds) for event in monitor.feed("a", samples[a:b])]
    assert {"out_of_range", "flatline"} <= {event.reason for event in anomalies(whole)}
    assert pieces == whole


def test_a_block_gives_the_events_of_its_readings():
    samples, baseline = eventful(), timedelta(seconds=20)
    block = ss.Monitor(baseline=baseline).feed("a", samples, T0, rate=100)
    singly = ss.Monitor(baseline=baseline).feed("a", samples, T0 + np.arange(7000) / 100)
    assert block[0].start == 2000
    assert block == singly


def test_channels_do_not_affect_each_other():
    monitor, events = ss.Monitor(baseline=2000), []
    for a, b in zip(np.split(eventful(), 70), np.split(noise(7000, 5), 70), strict=True):
        monitor.feed("b", b)
        events += monitor.feed("a", a)
    assert events == ss.Monitor(baseline=2000).feed("a", eventful())


def test_every_hop_has_a_similarity_event_in_the_documented_form():
    events = ss.Monitor(baseline=1000, window=100).feed("pump", noise(1200), T0 + np.arange(1200))
    assert [(e.start, e.end) for e in events] == [(n, n + 100) for n in range(1000, 1101, 25)]
    fields = events[0].to_dict()
    assert list(fields) == [
        *("type", "version", "id", "channel", "time", "start", "end"),
        *("label", "distance", "score", "distances", "epsilon"),
    ]
    assert fields["time"] == "2024-12-21T11:38:19.000Z"
    assert fields["distances"] == {"normal": fields["distance"]}
    assert all(0 < error < 0.3 for error in fields["epsilon"].values())


def test_events_are_plain_json_with_ids_of_their_own():
    events = ss.Monitor(baseline=2000).feed("a", eventful(), T0, rate=1)
    assert len({event.id for event in events}) == len(events)
    assert msgspec.json.decode(msgspec.json.encode(events)) == [e.to_dict() for e in events]


def test_the_kernel_gives_the_residue_distance_of_the_window():
    library = ss.Library.learn({"normal": [noise(20_000)]}, window=512)
    reference, samples = library._contents.references[""], smooth(4096)
    hops = reference.codebook.count(samples, reference.hop)
    wanted = residue_distances(
        hops[-HOPS:].sum(0)[None], reference.modes.counts, 6, reference.weights
    )
    last = similarities(ss.Monitor(library).feed("a", samples))[-1]
    assert last.distance == pytest.approx(wanted.min(), rel=1e-4)
    assert last.score == pytest.approx(last.distance / reference.modes.thresholds[0], rel=1e-4)


def test_under_the_circuit_the_distance_is_the_cross_error():
    samples = np.concatenate((noise(30_000), smooth(4000, 1, 0.9), noise(4000, 2)))
    events = ss.Monitor(baseline=20_000, method="circuit").feed("a", samples)
    assert story(events) == [("firing", "unknown"), ("resolved", "unknown")]
    assert all(event.distance == event.epsilon.cross for event in similarities(events))


def test_an_empty_residue_is_null_and_not_zero():
    event = ss.Monitor(baseline=400).feed("a", np.ones(600))[-1]
    assert event.epsilon.self is None
    assert event.epsilon.reference is None


@pytest.mark.parametrize(
    ("rate", "learnt"),
    [(None, 10_000), (1, 10_000), (100, 60_000)],
    ids=["no times", "slow", "fast"],
)
def test_the_default_baseline_is_ten_thousand_samples_or_ten_minutes(rate, learnt):
    assert ss.Monitor().feed("a", noise(62_000), rate=rate)[0].start == learnt


@pytest.mark.parametrize("place", [0, 1, 2, 500])
@pytest.mark.parametrize("absurd", [4_070_908_800.0, 0.0])
def test_one_absurd_time_hardly_moves_the_end_of_a_baseline(place, absurd):
    times = T0 + np.arange(4000.0)
    times[place] = absurd
    events = ss.Monitor(baseline=timedelta(seconds=3000)).feed("a", noise(4000), times)
    assert events[0].start == pytest.approx(3000, abs=10)


def test_a_baseline_waits_for_usable_samples():
    samples = np.concatenate((np.full(3000, np.nan), noise(2000)))
    assert ss.Monitor(baseline=1000).feed("a", samples)[0].start == 3500


def held(feeds, **options):
    """The bytes that a monitor holds after each feed."""
    ss.Monitor(baseline=2000).feed("a", eventful())  # loads the kernels
    monitor, sizes = ss.Monitor(**options), []
    tracemalloc.start()
    try:
        for channel, samples in feeds:
            monitor.feed(channel, samples)
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return sizes


def test_memory_stays_bounded_through_a_long_baseline():
    feeds = [("fast", noise(100_000, seed)) for seed in range(29)]
    assert max(held(feeds, baseline=3_000_000)) < 5e6


def test_a_slow_channel_is_small_even_in_an_incident():
    samples = np.concatenate((noise(11_000), 3 * noise(9000)))
    sizes = held([(f"slow-{number}", samples) for number in range(11)])
    assert (sizes[-1] - sizes[0]) / 10 < 64_000


@pytest.mark.parametrize("convert", [list, tuple, pd.Series, pl.Series, np.ma.masked_invalid])
def test_samples_may_be_any_series(convert):
    wanted = ss.Monitor(baseline=2000).feed("a", eventful())
    assert ss.Monitor(baseline=2000).feed("a", convert(eventful())) == wanted


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.astype("datetime64[s]"),
        lambda t: pd.to_datetime(t, unit="s"),
        lambda t: pd.Series(pd.to_datetime(t, unit="s", utc=True)).dt.tz_convert("Asia/Tokyo"),
        lambda t: [datetime.fromtimestamp(each, UTC) for each in t],
    ],
)
def test_times_may_be_dates(convert):
    times = int(T0) + np.arange(600)
    wanted = ss.Monitor(baseline=400).feed("a", noise(600), times)
    assert ss.Monitor(baseline=400).feed("a", noise(600), convert(times)) == wanted


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ss.Monitor(baseline=3), "at least 64"),
        (lambda: ss.Monitor(baseline=timedelta(0)), "positive duration"),
        (lambda: ss.Monitor(window=2), "window is from 16"),
        (lambda: ss.Monitor(baseline=400, window=512), "too short for a window"),
        (lambda: ss.Monitor(sensitivity=0), "sensitivity is from"),
        (lambda: ss.Monitor(method="literal"), '"counts" or "circuit"'),
        (lambda: ss.Monitor("pumps.smash"), "Library.load"),
        (lambda: ss.Monitor().feed("a", ["x"]), "a: samples must be real numbers"),
        (lambda: ss.Monitor().feed("a", np.ones((3, 4))), "one channel at a time"),
        (lambda: ss.Monitor().feed("a", [1, 2], [T0]), "2 samples but 1 times"),
        (lambda: ss.Monitor().feed("a", [1], ["noon"]), "epoch seconds or datetime64"),
        (lambda: ss.Monitor().feed("a", [1], rate=-1), "positive number"),
        (lambda: ss.Monitor().feed([1.0], "a"), "name is text"),
        (lambda: ss.Monitor().status("a"), 'no channel "a"'),
    ],
)
def test_bad_arguments_say_what_to_do(call, words):
    with pytest.raises(ss.InputError, match=words):
        call()


ODD_VALUES = st.sampled_from([0.0, 1.0, -1.0, 5e-324, 1e308, -1e308, np.nan, np.inf, 1e-300])


@METHODS
@pytest.mark.filterwarnings("error")
@given(
    runs=st.lists(st.tuples(ODD_VALUES, ODD_VALUES, st.integers(1, 200)), min_size=1, max_size=20),
    baseline=st.sampled_from([64, 100, 700]),
    window=st.sampled_from([None, 16, 30]),
)
def test_no_samples_break_a_monitor(method, runs, baseline, window):
    samples = np.resize(np.concatenate([np.resize((a, b), n) for a, b, n in runs]), 1500)
    for event in ss.Monitor(baseline=baseline, window=window, method=method).feed("a", samples):
        assert np.isfinite(event.score)
        assert event.start <= event.end <= 1500
