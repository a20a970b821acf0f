"""Whole recordings as count tables, and the distances between them.

A monitor sees short windows and must be quick. A whole recording affords more views and deeper
tables, so `compare`, `matrix` and `classify` have a codebook of their own, fitted here.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamsmash.operators.arrays import Floats
from streamsmash.operators.codebook import Codebook, Counts
from streamsmash.operators.distance import profile
from streamsmash.operators.quantizer import equal_frequency_cuts
from streamsmash.operators.views import View

MIN_SAMPLES = 16
"""The fewest samples, missing ones not counted, that a recording can be compared by."""

LEVEL = View("level")
# Differences fall between the octaves, so that together the views step by about half an octave.
VIEWS = (
    LEVEL,
    *(View("band", scale) for scale in (1, 2, 4, 8, 16, 32, 64)),
    *(View("difference", scale) for scale in (1, 3, 6, 12)),
)
SHAPES = ((2048, 4, 3), (512, 4, 2), (64, 6, 1), (0, 3, 1))
"""From so many samples on: the alphabet and the depth."""

_MIN_NGRAMS = 4
_STRETCH = 512
_POOL = 1 << 15
_GAP = max(view.scale for view in VIEWS if view.filter == "difference")
_GOLDEN = 0.6180339887498949


def fit_codebook(series: Sequence[Floats], alphabet: int | None = None) -> Codebook:
    """Views, depth and cuts for one channel's recordings, whatever their order.

    They fit the median length. A given `alphabet` gets the depth that keeps the table as large.
    """
    length = sorted(map(present, series))[(len(series) - 1) // 2]
    symbols, depth = next(shape[1:] for shape in SHAPES if length >= shape[0])
    if alphabet is not None:
        depth = max(int((depth + 1) * np.log(symbols) / np.log(alphabet) + 1e-9) - 1, 0)
        symbols = alphabet
    views = [view for view in VIEWS if view.scale == 1 or 16 * view.scale <= length]
    if drifts(series):
        views.remove(LEVEL)
    pooled = pool(series)
    return Codebook.from_cuts(
        views, [fit_cuts(pooled, view, symbols) for view in views], symbols, depth
    )


def present(samples: Floats) -> int:
    """How many samples are not missing."""
    return int(np.count_nonzero(np.isfinite(samples)))


def drifts(series: Sequence[Floats]) -> bool:
    """Whether most recordings wander, so that their level tells where they are, not what they are."""
    # Uneven steps, so that no cycle can pass for a slow drift.
    places = (np.arange(48) + (np.arange(48) ** 2 * _GOLDEN) % 1) / 48
    long = [
        samples[(places * len(samples)).astype(np.intp)]
        for samples in series
        if len(samples) >= 256
    ]
    if not long:
        return False
    with np.errstate(all="ignore"):
        spread = np.array(long)
        steps = np.nansum(np.diff(spread) ** 2, axis=1)
        centres = np.nansum(spread, axis=1) / np.isfinite(spread).sum(1)
        wandering = steps < 0.4 * np.nansum((spread - centres[:, None]) ** 2, axis=1)
    return bool(2 * wandering.sum() > len(series))


def pool(series: Sequence[Floats]) -> Floats:
    """An even share of stretches from each recording, with NaN between them."""
    share = max(_POOL // (_STRETCH * len(series)), 1)
    gap, parts = np.full(_GAP, np.nan), []
    # Each recording starts at another phase, or a sound's loud middle would set every cut.
    for rank, samples in enumerate(sorted(series, key=_identity)):
        if len(samples) <= share * _STRETCH:
            parts += [samples, gap]
            continue
        places = (np.arange(share) + (0.5 + rank * _GOLDEN) % 1) / share
        if (count := present(samples)) < len(samples):
            starts = np.flatnonzero(np.isfinite(samples))[
                (places * max(count - _STRETCH, 0)).astype(int)[:count]
            ]
        else:
            starts = (places * (count - _STRETCH)).astype(int)
        for start in np.unique(starts):
            parts += [samples[start : start + _STRETCH], gap]
    return np.concatenate(parts)


def _identity(samples: Floats) -> tuple[int, list[float]]:
    """Orders recordings in a way that does not change with their units."""
    some = samples[:: len(samples) // 7 + 1]
    return len(samples), some[np.isfinite(some)].tolist()


def fit_cuts(pooled: Floats, view: View, alphabet: int) -> Floats:
    """A view's equal-frequency cuts. Symbols that ties leave over guard the range."""
    values = view.apply(pooled)
    size = np.abs(pooled[np.isfinite(pooled)]).max(initial=0.0)
    rounding = float(size * 2.0**-48 * view.scale)
    cuts = equal_frequency_cuts(values, alphabet, guards=True, tolerance=rounding)
    return cuts if len(cuts) < alphabet else cuts[1:-1]


class Signatures:
    """Recordings of one channel, by view, ready to be measured against others."""

    def __init__(self, tables: Counts, alphabet: int) -> None:
        """`tables` are by recording, view and cell."""
        by_view = np.ascontiguousarray(tables.swapaxes(0, 1))
        self._shares, self._logs = profile(by_view, alphabet)
        self._own = np.einsum("vrc,vrc->vr", self._shares, self._logs)
        self._seen = by_view.sum(-1) >= _MIN_NGRAMS

    def against(self, other: "Signatures") -> Iterator[tuple[Floats, Floats]]:
        """For each view, the residue distance of every pair, and 1 where both have that view."""
        for view in range(len(self._own)):
            crossed = self._shares[view] @ other._logs[view].T
            mirrored = crossed.T if other is self else self._logs[view] @ other._shares[view].T
            divergence = (self._own[view][:, None] + other._own[view]) - (crossed + mirrored)
            shared = np.outer(self._seen[view], other._seen[view])
            # Rounding must not keep equal recordings apart.
            yield np.sqrt(np.where(shared & (divergence > 1e-13), divergence, 0.0)), shared * 1.0
