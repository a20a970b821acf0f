import numpy as np
import pytest

from streamsmash.operators import deviation
from tests.operators import naive


@pytest.mark.parametrize(("alphabet", "depth"), [(2, 0), (2, 5), (3, 3), (6, 2)])
def test_deviation_matches_its_twin(alphabet, depth):
    stream = np.random.default_rng(0).choice([*range(alphabet), 0, 255], 300).tolist()
    expected = naive.deviation(stream, alphabet, depth)
    assert deviation(stream, alphabet, depth) == pytest.approx(expected)


def test_a_constant_stream_deviates_in_the_one_context_of_each_length():
    assert deviation([1] * 100, depth=2) == pytest.approx(0.25 * (1 + 1 / 4 + 1 / 16))


@pytest.mark.parametrize("stream", [[], [0, 1], [255] * 100])
def test_too_few_symbols_do_not_pass_for_white_noise(stream):
    assert deviation(stream) is None


@pytest.mark.parametrize("depth", [-1, 16, 10**9, 1.5])
def test_an_impossible_depth_is_refused(depth):
    with pytest.raises(ValueError, match="depth"):
        deviation([0, 1] * 10, depth=depth)
