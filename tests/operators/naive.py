"""Slow, obvious twins of the operators, written from the paper's table, and exact limits."""

import itertools
from collections import Counter

import numpy as np

MISSING = 255


def splitmix(seed, counter):
    word = (seed + counter * 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def branch(seed, index):
    return splitmix(seed, -1 - index)


def flat_white_noise(size, alphabet, seed):
    return [(splitmix(branch(seed, 0), i) >> 32) * alphabet >> 32 for i in range(size)]


def add(a, b):
    return [x for x, y in zip(a, b, strict=False) if x == y != MISSING]


def copy(stream, alphabet, seed):
    return add(stream, flat_white_noise(len(stream), alphabet, seed))


def invert(stream, alphabet, seed):
    copies = [copy(stream, alphabet, branch(seed, i)) for i in range(1, alphabet)]
    absent = [set(range(alphabet)) - set(column) for column in zip(*copies, strict=False)]
    return [symbols.pop() for symbols in absent if len(symbols) == 1]


def contexts(alphabet, depth):
    return [x for n in range(depth + 1) for x in itertools.product(range(alphabet), repeat=n)]


def following(stream, context):
    return [
        stream[i]
        for i in range(len(context), len(stream))
        if tuple(stream[i - len(context) : i]) == context and stream[i] != MISSING
    ]


def zeta(chances, alphabet, depth):
    """`chances(context)` is in proportion to the next symbol's distribution."""
    total = 0.0
    for context in contexts(alphabet, depth):
        row = np.array(chances(context), float)
        if row.sum():
            total += np.abs(row / row.sum() - 1 / alphabet).max() / alphabet ** (2 * len(context))
    return total * (alphabet - 1) / alphabet


def tally(symbols, alphabet):
    counts = Counter(symbols)
    return [counts[symbol] for symbol in range(alphabet)]


def deviation(stream, alphabet, depth):
    return zeta(lambda context: tally(following(stream, context), alphabet), alphabet, depth)


def lane(a, b, alphabet, seed):
    return add(copy(a, alphabet, branch(seed, 1)), invert(b, alphabet, branch(seed, 2)))


def survivors(a, b, alphabet, depth, literal, seed):
    rows = contexts(alphabet, depth)
    if literal:
        residue = lane(a, b, alphabet, branch(seed, 0))
        return [tally(following(residue, context), alphabet) for context in rows]
    return [
        tally(lane(following(a, x), following(b, x), alphabet, branch(seed, i)), alphabet)
        for i, x in enumerate(rows)
    ]


def sample(probabilities, transitions, size, seed):
    state, symbols = 0, []
    for i in range(size):
        chance = (splitmix(branch(seed, -2), i) >> 11) / 2**53
        symbols.append(int(np.searchsorted(np.cumsum(probabilities[state]), chance, "right")))
        state = transitions[state][symbols[-1]]
    return symbols


# Limits for sources that remember their last symbol, each given as its matrix of chances.


def stationary(chain):
    return np.linalg.matrix_power(chain, 4096)[0]


def synchronised_limit(a, b, depth):
    def residue(context):
        return a[context[-1]] / b[context[-1]] if context else stationary(a) / stationary(b)

    return zeta(residue, len(a), depth)


def watched(chain, kept):
    """The chain as seen only when it is in a kept state."""
    kept = np.array(kept)
    away = np.linalg.inv(np.eye((~kept).sum()) - chain[~kept][:, ~kept])
    return chain[kept][:, kept] + chain[kept][:, ~kept] @ away @ chain[~kept][:, kept]


def literal_limit(a, b, depth):
    """Follow the joint state of all the circuit's copies through invert and sum."""
    k = len(a)

    def copied(chain):
        return chain / k @ np.linalg.inv(np.eye(k) - (1 - 1 / k) * chain)

    copies = np.ones((1, 1))
    for _ in range(k - 1):
        copies = np.kron(copies, copied(b))
    absent = [set(range(k)) - set(state) for state in itertools.product(range(k), repeat=k - 1)]
    anti = watched(copies, [len(symbols) == 1 for symbols in absent])
    pairs = list(itertools.product(range(k), [min(s) for s in absent if len(s) == 1]))
    residue = watched(np.kron(copied(a), anti), [x == y for x, y in pairs])
    emitted = np.array([x for x, y in pairs if x == y])

    def chances(context):
        belief = stationary(residue)
        for symbol in context:
            belief = belief * (emitted == symbol) @ residue
        return [belief[emitted == symbol].sum() for symbol in range(k)]

    return zeta(chances, k, depth)
