"""Whole recordings as count tables, and the distances between them.

A monitor sees short windows and must be quick. A whole recording affords more views and deeper
tables, so `compare`, `matrix` and `classify` have a codebook of their own, fitted here.

The views are the level, bands at scales 1 to 64, and differences at lags that fall between the
octaves. A channel that drifts loses its level, so random walks are compared by their steps. The
distance is the mean of the views' residue distances, not their root mean square, so that one
saturated view cannot drown the rest. A shift in level alone shows in one view, and counts little.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamsmash.detection.samples import plain
from streamsmash.operators.arrays import Floats, Integers, Singles
from streamsmash.operators.codebook import Codebook, Counts
from streamsmash.operators.distance import HALF_LOGS, fill_profile
from streamsmash.operators.jit import kernel, reordering_kernel
from streamsmash.operators.quantizer import GOLDEN, equal_frequency_cuts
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
_IDEAL = 64
"""Chance keeps the part it would have in recordings this many times as long as the longest."""
_STRETCH = 512
_POOL = 1 << 15
_SORTED = 1 << 12
_GAP = max(view.scale for view in VIEWS if view.filter == "difference")


def fit_codebook(series: Sequence[Floats], alphabet: int | None = None) -> Codebook:
    """Views, depth and cuts for one channel's recordings, whatever their order.

    They fit the median length. A given `alphabet` gets the depth that keeps the table as large.
    """
    counts = list(map(present, series))
    length = sorted(counts)[(len(series) - 1) // 2]
    symbols, depth = next(shape[1:] for shape in SHAPES if length >= shape[0])
    if alphabet is not None:
        depth = max(int((depth + 1) * np.log(symbols) / np.log(alphabet) + 1e-9) - 1, 0)
        symbols = alphabet
    views = [view for view in VIEWS if view.scale == 1 or 16 * view.scale <= length]
    if drifts(series):
        views.remove(LEVEL)
    cuts = fit_cuts(pool(series, counts), views, symbols, guards=True)
    return Codebook.from_cuts(views, cuts, symbols, depth)


def present(samples: Floats) -> int:
    """How many samples are not missing."""
    return _count_finite(plain(samples))


def is_comparable(samples: Floats) -> bool:
    """Whether enough samples are present. The first few nearly always settle that."""
    return present(samples[:_STRETCH]) >= MIN_SAMPLES or present(samples) >= MIN_SAMPLES


@kernel
def _count_finite(samples: Floats) -> int:
    count = 0
    for i in range(len(samples)):
        count += abs(samples[i]) < np.inf
    return count


def drifts(series: Sequence[Floats]) -> bool:
    """Whether most recordings wander, so that their level says only where they happen to be."""
    places = {size: _uneven(size, 48) for size in set(map(len, series)) if size >= 256}
    long = [samples[places[len(samples)]] for samples in series if len(samples) in places]
    if not long:
        return False
    with np.errstate(all="ignore"):
        spread = np.array(long)
        steps = np.nansum(np.diff(spread) ** 2, axis=1)
        centres = np.nansum(spread, axis=1) / np.isfinite(spread).sum(1)
        wandering = steps < 0.4 * np.nansum((spread - centres[:, None]) ** 2, axis=1)
    return bool(2 * wandering.sum() > len(series))


def pool(series: Sequence[Floats], counts: Sequence[int] = ()) -> Floats:
    """An even share of stretches from each recording, with NaN between them.

    `counts` are the samples `present` in each, if the caller has them already.
    """
    share = max(_POOL // (_STRETCH * len(series)), 1)
    gap, parts = np.full(_GAP, np.nan), []
    counted = zip(series, counts or map(present, series), strict=True)
    # Each recording starts at another phase, or a sound's loud middle would set every cut.
    for rank, (samples, count) in enumerate(sorted(counted, key=lambda each: _identity(each[0]))):
        if len(samples) <= share * _STRETCH:
            parts += [samples, gap]
            continue
        places = (np.arange(share) + (0.5 + rank * GOLDEN) % 1) / share
        if count < len(samples):
            starts = np.flatnonzero(np.isfinite(samples))[
                (places * max(count - _STRETCH, 0)).astype(int)[:count]
            ]
        else:
            starts = (places * (count - _STRETCH)).astype(int)
        for start in sorted(set(starts.tolist())):
            parts += [samples[start : start + _STRETCH], gap]
    return np.concatenate(parts)


def _identity(samples: Floats) -> tuple[int, list[float]]:
    """Orders recordings in a way that does not change with their units."""
    some = samples[:: len(samples) // 7 + 1]
    return len(samples), some[np.isfinite(some)].tolist()


def fit_cuts(pooled: Floats, views: Sequence[View], alphabet: int, *, guards: bool) -> list[Floats]:
    """Each view's equal-frequency cuts. With `guards`, symbols that ties leave over are guards."""
    rounding = float(np.abs(pooled[np.isfinite(pooled)]).max(initial=0.0)) * 2.0**-48
    chosen = _uneven(len(pooled), _SORTED) if len(pooled) > 2 * _SORTED else slice(None)
    rows = []
    for view in views:
        values, tolerance = view.apply(pooled)[chosen], rounding * view.scale
        cuts = equal_frequency_cuts(values, alphabet, guards=guards, tolerance=tolerance)
        rows.append(cuts if len(cuts) < alphabet else cuts[1:-1])
    return rows


def _uneven(size: int, count: int) -> Integers:
    """Places spread over `size` in uneven steps, so that they fall in with no cycle."""
    steps = np.arange(count)
    return ((steps + (steps**2 * GOLDEN) % 1) * (size / count)).astype(np.int64)


@kernel
def _fill_profiles(
    tables: Counts, alphabet: int, half_logs: Singles, profiles: Singles
) -> tuple[Integers, Integers]:
    """Returns each table's n-grams, and its free cells: the filled ones, less one a context."""
    recordings, views, cells = tables.shape
    sizes, free = np.empty((recordings, views), np.int64), np.empty((recordings, views), np.int64)
    for at in range(recordings):
        for view in range(views):
            counts, own, spare = tables[at, view], profiles[view, at], 0
            sizes[at, view] = fill_profile(counts, alphabet, half_logs, own[0], own[1])
            for row in range(0, cells, alphabet):
                filled = 0
                for cell in range(np.uint64(row), np.uint64(row + alphabet)):
                    filled += counts[cell] > 0
                spare += max(filled - 1, 0)
            free[at, view] = spare
    return sizes, free


@reordering_kernel
def _residue_distances(
    a: Singles, b: Singles, noise_a: Floats, noise_b: Floats, mirror: bool
) -> Floats:
    """One view's distance for every pair. Differences, not a matrix product, keep equals at 0."""
    distances = np.zeros((len(a), len(b)))
    for j in range(len(b)):
        for i in range(j if mirror else len(a)):
            total = np.float32(0)
            for cell in range(a.shape[2]):
                total += (a[i, 0, cell] - b[j, 0, cell]) * (a[i, 1, cell] - b[j, 1, cell])
            # Chance may have added less than expected: never take off more than its share.
            least = 2 * total / (noise_a[i, 0] + noise_b[j, 0])
            distances[i, j] = np.sqrt(max(total - (noise_a[i, 1] + noise_b[j, 1]), least, 0.0))
            if mirror:
                distances[j, i] = distances[i, j]
    return distances


class Signatures:
    """Recordings of one channel, ready to be measured against others.

    Chance adds about `free cells / n-grams` to a divergence, so a long recording would seem near
    to everything, and two runs of one source far apart. Nearly all of that is therefore taken off.
    """

    def __init__(self, tables: Counts, alphabet: int, longest: Integers) -> None:
        """`tables` are by recording, view and cell. `longest` is `most_ngrams` of the whole set."""
        recordings, views, cells = tables.shape
        self._profiles = np.empty((views, recordings, 2, cells), np.float32)
        sizes, free = _fill_profiles(plain(tables), alphabet, HALF_LOGS, self._profiles)
        ideal = _IDEAL * np.maximum(longest, 1)
        shorter_by = np.maximum(ideal / np.maximum(sizes, 1), 1)
        excess = free * (shorter_by - 1) / ideal
        self._noise = np.ascontiguousarray(np.stack((shorter_by.T, excess.T), axis=-1))
        self._seen = sizes.T >= _MIN_NGRAMS

    def against(self, other: "Signatures") -> Iterator[tuple[Floats, NDArray[np.bool]]]:
        """For each view, every pair's residue distance, and whether both have the view at all."""
        for view, profiles in enumerate(self._profiles):
            noises = self._noise[view], other._noise[view]
            distances = _residue_distances(profiles, other._profiles[view], *noises, other is self)
            shared = np.outer(self._seen[view], other._seen[view])
            yield distances * shared, shared

    def summed(self, other: "Signatures", weights: Floats | None = None) -> Floats:
        """For every pair: the weighted sum of its views' distances, and that of their weights."""
        sums = np.zeros((2, self._seen.shape[1], other._seen.shape[1]))
        for view, (distances, shared) in enumerate(self.against(other)):
            weight = 1.0 if weights is None else weights[view]
            sums[0] += weight * distances
            sums[1] += weight * shared
        return sums


def most_ngrams(tables: Counts) -> Integers:
    """In each view, the n-grams of the longest recording."""
    return np.asarray(tables.sum(-1).max(0), np.int64)
