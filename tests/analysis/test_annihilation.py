import numpy as np
import pytest

from streamsmash.analysis.annihilation import sufficiency, try_alphabets
from streamsmash.analysis.inputs import collect, members
from streamsmash.operators import Pfsa, smash
from tests.sources import autoregressive


@pytest.mark.parametrize("chances", [[0.5, 0.5], [0.9, 0.1], [[0.9, 0.1], [0.2, 0.8]]])
def test_the_samples_needed_bring_the_self_error_to_the_target(chances):
    source = Pfsa(chances)
    needed = sufficiency([source.sample(3000).astype(float)], target=0.015).samples_needed
    errors = [smash(source.sample(needed, seed), [], seed=seed).self for seed in range(60)]
    assert np.mean(errors) == pytest.approx(0.015, rel=0.15)


def test_a_constant_has_no_error_and_no_estimate():
    assert sufficiency([np.ones(1000)], target=0.05) == (None, None)


@pytest.mark.parametrize(
    ("series", "best"),
    [
        ([autoregressive(memory) for memory in (-0.8, -0.4, 0, 0.4, 0.8)], {2}),
        ([autoregressive(0, 20_000, seed) * (1 + seed) for seed in range(5)], {3, 4}),
    ],
    ids=["signs differ", "only sizes differ"],
)
def test_the_best_alphabet_is_a_small_one_that_shows_the_difference(series, best):
    trials = try_alphabets(collect(*members(series)))
    assert min(trials, key=lambda trial: trial.ratio).alphabet in best
    assert trials[0].self_error < trials[1].self_error < trials[2].self_error


def test_alphabets_larger_than_the_signal_has_values_are_not_offered():
    series = [Pfsa([p, 1 - p]).sample(3000) for p in (0.3, 0.5, 0.7)]
    assert [trial.alphabet for trial in try_alphabets(collect(*members(series)))] == [2]
