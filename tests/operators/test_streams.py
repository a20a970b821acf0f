import math
import subprocess
import sys

import numpy as np
import pytest

from streamsmash.operators import Copy, FlatWhiteNoise, Invert, Pfsa, Sum, deviation
from streamsmash.operators.streams import MAX_LEAD
from tests.operators import naive


@pytest.mark.parametrize("alphabet", [2, 3, 4, 7, 254])
@pytest.mark.parametrize("seed", [0, -5, 2**63 + 1])
def test_operators_match_their_twins(alphabet, seed):
    a, b = np.random.default_rng(1).choice([*range(alphabet), 255], (2, 600)).tolist()
    noise = FlatWhiteNoise(alphabet, seed).take(600)
    assert noise.tolist() == naive.flat_white_noise(600, alphabet, seed)
    assert Copy(alphabet, seed).feed(a).tolist() == naive.copy(a, alphabet, seed)
    assert Invert(alphabet, seed).feed(a).tolist() == naive.invert(a, alphabet, seed)
    assert Sum().feed(a, b[:450]).tolist() == naive.add(a, b[:450])


@pytest.mark.parametrize("alphabet", [2, 3, 5])
def test_noise_is_flat_and_seeds_are_independent(alphabet):
    a, b = (FlatWhiteNoise(alphabet, seed).take(200_000) for seed in (0, 1))
    assert deviation(a, alphabet) < 0.004
    assert (a == b).mean() == pytest.approx(1 / alphabet, abs=0.004)


@pytest.mark.parametrize("chances", [[0.7, 0.3], [0.5, 0.3, 0.2], [0.4, 0.3, 0.2, 0.1]])
def test_streams_follow_the_group_of_their_sources(chances):
    k, source, other = len(chances), Pfsa(chances), Pfsa(chances[::-1])
    stream = source.sample(1_000_000)
    for made, expected in [
        (Copy(k).feed(stream), source),
        (Invert(k).feed(stream), -source),
        (Sum().feed(stream, other.sample(1_000_000, seed=1)), source + other),
    ]:
        assert np.bincount(made) / len(made) == pytest.approx(expected.probabilities[0], abs=0.005)
    residue = Sum().feed(stream, Invert(k).feed(stream))
    survival = math.factorial(k - 1) * math.prod(chances)
    assert len(residue) / len(stream) == pytest.approx(survival, rel=0.03)
    assert deviation(residue, k) < 0.015


def test_sum_holds_back_only_so_much_of_a_stream_that_runs_ahead():
    operator, ones = Sum(), np.ones(MAX_LEAD + 1000, np.uint8)
    assert len(operator.feed(ones, [])) == 0
    assert len(operator.feed([], ones)) == MAX_LEAD


@pytest.mark.parametrize("alphabet", [1, 255, 2.0])
def test_an_impossible_alphabet_is_refused(alphabet):
    with pytest.raises(ValueError, match="from 2 to 254"):
        Invert(alphabet)


def test_a_symbol_beyond_the_alphabet_is_refused():
    with pytest.raises(ValueError, match="from 0 to 2"):
        Copy(3).feed([0, 3])


def test_array_types_load_without_numba():
    code = "import sys, streamsmash.operators.arrays; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
