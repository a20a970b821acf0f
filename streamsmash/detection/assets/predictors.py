"""Choose the few channels from which each channel of an asset is predicted.

The method is ridge regression with forward selection. Every error that decides something is held
out: it comes from a fit to the other contiguous folds.
"""

import math

import numpy as np

from streamsmash.detection.kernels.asset_memory import MAX_PREDICTORS, MODELS
from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import kernel, subkernel

FOLDS, RIDGE = 5, 0.001
GAIN = 0.9
"""A larger set must shrink the held-out error to this share of the best so far."""
SWING_LAGS, SWING_GAIN = 50, 0.7
"""A set must also predict the channel's changes over a lag of 1/`SWING_LAGS` of the rows, leaving
at most `SWING_GAIN` of them. Otherwise two unrelated trends would look like a relation.
"""
COPY = 0.99999
"""Channels that correlate this well are copies of one sensor, so neither predicts the other."""
_POOL = 12
"""The fallback relations, for when a predictor fails, are chosen from this many candidates."""


class PredictorSearch:
    """Works on each fold's sums of products, so trying a set of predictors reads no rows."""

    def __init__(self, standard: Floats) -> None:
        self._size, self._one = standard.shape
        self._columns = np.ones((self._one + 1, self._size))
        self._columns[:-1] = standard.T
        folds = np.array_split(self._columns, FOLDS, axis=1)
        self._edges = np.cumsum([0, *(fold.shape[1] for fold in folds)])
        self._held = np.array([fold @ fold.T for fold in folds])
        self._all = self._held.sum(0)
        ridge = RIDGE * self._size * np.diag(np.arange(self._one + 1) < self._one)
        self._rest, self._ridged = self._all - self._held + ridge, self._all + ridge
        self._lag = max(self._size // SWING_LAGS, 1)
        self._room = np.empty((MAX_PREDICTORS + 2, MAX_PREDICTORS + 2))

    def choices(self, target: int) -> list[tuple[int, list[int]]]:
        """For each of a channel's models, its index and its predictors."""
        correlations = np.abs(self._all[target, : self._one]) / self._size
        alone = _rms(self.errors(target, [])), self._swing(self._columns[target])
        best, pool = self._choose(target, np.flatnonzero(correlations < COPY).tolist(), *alone)
        found = [(0, best), (MODELS - 1, [])] if best else [(MODELS - 1, best)]
        for index, dead in enumerate(best, 1):
            if other := self._choose(target, [each for each in pool if each != dead], *alone)[0]:
                found.append((index, other))
        return found

    def _choose(
        self, target: int, candidates: list[int], least: float, swing: float
    ) -> tuple[list[int], list[int]]:
        """Choose predictors. Returns the best set, and the candidates that did best on the way.

        `least` and `swing` are the sizes of the errors and of their swings without any predictor.
        """
        chosen: list[int] = []
        best, pool = chosen, []
        while candidates and len(chosen) < MAX_PREDICTORS:
            sets = np.array([[self._one, *chosen, each, target] for each in candidates])
            _sum_squares(self._held, self._rest, sets, self._room, squares := np.zeros(len(sets)))
            order = squares.argsort(kind="stable").tolist()
            pool += [candidates[place] for place in order[: _POOL // 2]]
            chosen = [*chosen, candidates[order[0]]]
            candidates = [each for each in candidates if each != chosen[-1]]
            if squares[order[0]] < self._size * (GAIN * least) ** 2:
                errors = self.errors(target, chosen)
                if self._swing(errors) < SWING_GAIN * swing:
                    best, least = chosen, _rms(errors)
        return best, list(dict.fromkeys(best + pool))[:_POOL]

    def _swing(self, values: Floats) -> float:
        return _rms(values[self._lag :] - values[: -self._lag])

    def errors(self, target: int, chosen: list[int]) -> Floats:
        """The held-out error of each row."""
        used, errors = np.array([self._one, *chosen, target]), np.zeros(self._size)
        _add_errors(self._columns, self._edges, self._rest, used, self._room, errors)
        return errors

    def weights(self, target: int, chosen: list[int]) -> Floats:
        """The weights fitted to all rows. Standardised channels need no intercept."""
        rows = self._ridged[chosen]
        weights: Floats = np.linalg.solve(rows[:, chosen], rows[:, target])
        return weights


def dot(one: Floats, other: Floats) -> float:
    """The sum of products. `@` would wake BLAS threads, which then spin and waste a second core."""
    return float(np.einsum("i,i", one, other))


def _rms(values: Floats) -> float:
    return math.sqrt(dot(values, values) / len(values))


@subkernel
def _error_weights(products: Floats, used: Integers, room: Floats) -> None:
    """Fit the last of the `used` columns from the others, by Gauss-Jordan elimination.

    The weights by which those columns add up to the error are left in the last column of `room`.
    The ridge makes the products positive definite, so no pivoting is needed.
    """
    size = len(used) - 1
    for row in range(size):
        for column in range(size + 1):
            room[row, column] = products[used[row], used[column]]
    for pivot in range(size):
        for row in range(size):
            factor = room[row, pivot] / room[pivot, pivot] if row != pivot else 0.0
            for column in range(pivot + 1, size + 1):
                room[row, column] -= factor * room[pivot, column]
    for row in range(size):
        room[row, -1] = -room[row, size] / room[row, row]
    room[size, -1] = 1.0


@kernel
def _sum_squares(held: Floats, rest: Floats, sets: Integers, room: Floats, squares: Floats) -> None:
    """For each set of columns, add up the squared held-out errors of its last column."""
    for place in range(len(sets)):
        used = sets[place]
        for fold in range(FOLDS):
            _error_weights(rest[fold], used, room)
            for i in range(len(used)):
                for j in range(len(used)):
                    squares[place] += room[i, -1] * room[j, -1] * held[fold, used[i], used[j]]


@kernel
def _add_errors(
    columns: Floats, edges: Integers, rest: Floats, used: Integers, room: Floats, errors: Floats
) -> None:
    for fold in range(FOLDS):
        _error_weights(rest[fold], used, room)
        own = errors[edges[fold] : edges[fold + 1]]
        for i in range(len(used)):
            weight, values = room[i, -1], columns[used[i]][edges[fold] :]
            for row in range(len(own)):
                own[row] += weight * values[row]
