"""What every incremental operator must hold to."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsmash.operators import Circuit, Copy, FlatWhiteNoise, Invert, NgramCounter, Sum

SIZE = 400


def one_stream(operator, a, b):
    return operator.feed(a)


def two_streams(operator, a, b):
    return operator.feed(a, b)


def last(outputs):
    return outputs[-1]


# How to make it, how to feed it, and how its outputs add up.
OPERATORS = {
    "noise": (lambda k: FlatWhiteNoise(k, 3), lambda op, a, b: op.take(len(a)), np.concatenate),
    "copy": (lambda k: Copy(k, 3), one_stream, np.concatenate),
    "invert": (lambda k: Invert(k, 3), one_stream, np.concatenate),
    "sum": (lambda k: Sum(), two_streams, np.concatenate),
    "circuit": (lambda k: Circuit(k, 2), two_streams, last),
    "literal circuit": (lambda k: Circuit(k, 2, literal=True), two_streams, last),
    "counter": (lambda k: NgramCounter(k, 2), one_stream, last),
    "rolling counter": (lambda k: NgramCounter(k, 2, lag=3, window=50), one_stream, last),
}
every_operator = pytest.mark.parametrize("name", OPERATORS)
four_cuts = st.lists(st.integers(0, SIZE), min_size=4, max_size=4).map(sorted)


def streams(alphabet, size=SIZE):
    rng = np.random.default_rng(alphabet)
    return np.where(rng.random((2, size)) < 0.02, 255, rng.integers(alphabet, size=(2, size)))


def run(name, alphabet, cuts_a=(), cuts_b=(), between=lambda operator: operator):
    make, feed, join = OPERATORS[name]
    operator, (a, b), outputs = make(alphabet), streams(alphabet), []
    for x, y in zip(pairwise([0, *cuts_a, SIZE]), pairwise([0, *cuts_b, SIZE]), strict=True):
        outputs.append(feed(operator, a[slice(*x)], b[slice(*y)]))
        operator = between(operator)
    return join(outputs)


@every_operator
@given(st.integers(2, 3), four_cuts, four_cuts)
def test_any_chunking_gives_the_same_output(name, alphabet, cuts_a, cuts_b):
    whole = run(name, alphabet)
    assert whole.any()
    np.testing.assert_array_equal(run(name, alphabet, cuts_a, cuts_b), whole)


@every_operator
@pytest.mark.parametrize("alphabet", [2, 3])
def test_save_and_restore_changes_nothing(name, alphabet):
    def restored(operator):
        return pickle.loads(pickle.dumps(operator))

    np.testing.assert_array_equal(
        run(name, alphabet, [1, 77, 300], [5, 200, 201], restored), run(name, alphabet)
    )


@every_operator
def test_state_does_not_grow_with_the_input(name):
    make, feed, _ = OPERATORS[name]
    operator, sizes = make(3), []
    for _ in range(4):
        feed(operator, *streams(3, 1 << 18))
        sizes.append(len(pickle.dumps(operator)))
    assert sizes[-1] < sizes[1] + 20_000


@every_operator
def test_input_is_neither_changed_nor_kept(name):
    make, feed, join = OPERATORS[name]
    operator, outputs, (a, b) = make(2), [], streams(2).astype(np.uint8)
    for x, y in ((a[:100], b[:30]), (a[100:], b[30:])):
        lent = x.copy(), y.copy()
        outputs.append(feed(operator, *lent))
        assert (lent[0] == x).all() and (lent[1] == y).all()
        lent[0][:] = lent[1][:] = 0
    np.testing.assert_array_equal(join(outputs), run(name, 2))


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "noise"])
@pytest.mark.parametrize("wrong", [[0, -1], [0.5], [256], [np.nan], [[0, 1]], [None]])
def test_anything_but_symbols_is_refused(name, wrong):
    make, feed, _ = OPERATORS[name]
    with pytest.raises(ValueError, match="whole numbers"):
        feed(make(2), wrong, wrong)
