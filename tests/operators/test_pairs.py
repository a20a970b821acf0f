import numpy as np
import pytest

from streamsmash.operators.pairs import Collider
from tests.operators import naive


def naive_error(a, b, alphabet, depth, literal):
    rows = naive.contexts(alphabet, 0 if literal else depth)
    lanes, residues = [naive.following(a, x) for x in rows], {}
    ends = np.cumsum([0, *map(len, lanes)])
    noise = naive.flat_white_noise(ends[-1], alphabet, 0)
    for i, x in enumerate(rows):
        anti = naive.invert(naive.following(b, x), alphabet, naive.branch(0, i))
        residues[x] = naive.add(naive.add(lanes[i], noise[ends[i] :]), anti)
    if literal:
        return naive.deviation(residues[()], alphabet, depth)
    return naive.zeta(lambda x: naive.tally(residues[x], alphabet), alphabet, depth)


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize(("alphabet", "depth"), [(2, 3), (3, 2)])
def test_every_pair_matches_its_twin(alphabet, depth, literal):
    rng = np.random.default_rng(0)
    symbols = np.array([*range(alphabet)] * 9 + [255], np.uint8)
    streams = [rng.choice(symbols, size) for size in (500, 900, 700)]
    collider = Collider(streams, alphabet, depth, literal=literal)
    for index, a in enumerate(streams):
        expected = [naive_error(a.tolist(), b.tolist(), alphabet, depth, literal) for b in streams]
        assert collider.errors(index) == pytest.approx(expected)
