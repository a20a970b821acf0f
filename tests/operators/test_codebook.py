"""Views, cuts, counts and the distance, each against a slow and obvious twin."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.operators.codebook import Codebook
from streamsmash.operators.counts import count_ngrams
from streamsmash.operators.distance import HALF_LOGS, fill_profile, profile, residue_distances
from streamsmash.operators.quantizer import equal_frequency_cuts, quantize
from streamsmash.operators.views import DEFAULT_VIEWS, View

VIEWS = (*DEFAULT_VIEWS, View("band", 32), View("difference"), View("difference", 3))


def naive_filter(x, view):
    def at(t):
        return x[t] if t >= 0 else math.nan

    def total(t):
        return sum(at(t - back) for back in range(view.scale))

    rules = {
        "level": at,
        "difference": lambda t: at(t) - at(t - view.scale),
        "band": lambda t: total(t) - 2 * total(t - view.scale) + total(t - 2 * view.scale),
    }
    return [rules[view.filter](t) for t in range(len(x))]


def naive_counts(values, cuts, depth, lag):
    alphabet = len(cuts) + 1
    table = np.zeros((alphabet,) * (depth + 1), int)
    for t in range(depth * lag, len(values)):
        gram = values[t - depth * lag : t + 1 : lag]
        if not any(map(math.isnan, gram)):
            table[tuple(sum(value > cut for cut in cuts) for value in gram)] += 1
    return table.ravel()


def fitted(samples, views, alphabet, depth, guards):
    rows = [equal_frequency_cuts(view.apply(samples), alphabet, guards=guards) for view in views]
    return Codebook.from_cuts(views, rows, alphabet + 2 * guards, depth)


def whole_numbers(seed, size):
    """Sums of these are exact in any order."""
    rng = np.random.default_rng(seed)
    return np.where(rng.random(size) < 0.004, np.nan, rng.integers(-50, 50, size))


@given(
    seed=st.integers(0, 99),
    size=st.sampled_from([1, 63, 64, 65, 300, 1100]),
    views=st.lists(st.sampled_from(VIEWS), min_size=1, max_size=4),
    alphabet=st.integers(2, 6),
    depth=st.sampled_from([0, 1, 1, 2, 3]),
    guards=st.booleans(),
)
def test_one_pass_counts_what_each_view_shows(seed, size, views, alphabet, depth, guards):
    samples = whole_numbers(seed, size)
    codebook = fitted(whole_numbers(100, 200) / 2, views, alphabet, depth, guards)
    for view, cuts, table in zip(views, codebook.cuts, codebook.count(samples)[0], strict=True):
        values = naive_filter(samples, view)
        np.testing.assert_array_equal(view.apply(samples), values)
        np.testing.assert_array_equal(table, naive_counts(values, cuts, depth, view.lag))
        symbols = quantize(np.array(values), cuts)
        assert (count_ngrams(symbols, codebook.alphabet, depth, view.lag).ravel() == table).all()


@given(
    odd=st.sampled_from([np.nan, np.inf, -np.inf, -9.0, 9.0, -5.0, 5.0]),
    place=st.integers(0, 199) | st.sampled_from([0, 199]),
    scale=st.sampled_from([1, 16, 17]),
    cuts=st.sampled_from([[-5.0, -1, 0, 1, 5], [-5.0, 0, 5, np.inf, np.inf], [-5.0, 0, 5], [-5.0]]),
)
def test_one_odd_value_among_tame_ones_is_counted_as_what_it_is(odd, place, scale, cuts):
    samples = np.random.default_rng(0).integers(-2, 3, 200).astype(float)
    samples[place] = odd
    table = Codebook((View("level", scale),), np.array([cuts]), 1).count(samples)[0, 0]
    values = np.where(np.isfinite(samples), samples, np.nan)
    np.testing.assert_array_equal(table, naive_counts(values, cuts, 1, scale))


def test_hops_add_up_to_the_whole():
    samples = whole_numbers(0, 3000)
    codebook = fitted(samples, DEFAULT_VIEWS, 4, 1, guards=True)
    assert (codebook.count(samples, 50).sum(0) == codebook.count(samples)[0]).all()


def test_recordings_counted_together_do_not_touch():
    series = [whole_numbers(seed, size) for seed, size in enumerate([700, 0, 1, 3000])]
    codebook = fitted(series[0], DEFAULT_VIEWS, 4, 1, guards=True)
    alone = [codebook.count(samples)[0] for samples in series]
    np.testing.assert_array_equal(codebook.count_each(series), alone)


@numba.njit
def call_fill_profile(counts, alphabet, half_logs, p, logs):
    return fill_profile(counts, alphabet, half_logs, p, logs)


@pytest.mark.parametrize("most", [5, len(HALF_LOGS) // 2, 10**7])
def test_the_table_of_logs_gives_the_same_profile_within_and_beyond_its_end(most):
    counts = np.random.default_rng(0).integers(0, most, 16, dtype=np.int32)
    found = np.empty((2, 16), np.float32)
    assert call_fill_profile(counts, 4, HALF_LOGS, *found) == counts.sum()
    np.testing.assert_allclose(found, profile(counts, 4), atol=1e-5)


@pytest.mark.parametrize("alphabet", [2, 3, 7])
def test_symbols_are_equally_frequent(alphabet):
    values = np.random.default_rng(0).lognormal(size=4200)
    symbols = quantize(values, equal_frequency_cuts(values, alphabet, guards=True))
    assert np.bincount(symbols).tolist() == [0, *[4200 // alphabet] * alphabet]


def test_rounding_noise_is_not_cut():
    values = np.array([0.1 + 0.2, 0.3, 0.3, 0.1 + 0.2, 1.0, 1.0])
    assert equal_frequency_cuts(values, 3, tolerance=1e-12) == pytest.approx([0.65])


def test_the_distance_is_the_formula():
    a, b = np.random.default_rng(0).integers(0, 30, (2, 2, 3, 3))
    total = 0.0
    for view, context, symbol in np.ndindex(a.shape):
        p = [t[view, context, symbol] / t[view].sum() for t in (a, b)]
        phi = [(t[view, context, symbol] + 0.5) / (t[view, context].sum() + 1.5) for t in (a, b)]
        total += (p[0] - p[1]) * math.log(phi[0] / phi[1])
    found = residue_distances(a.reshape(1, 2, 9), b.reshape(1, 2, 9), 3)
    assert found[0, 0] == pytest.approx(math.sqrt(total / 2))
