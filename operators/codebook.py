"""From samples to n-gram counts in all of a channel's views at once."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.bits import above, population
from streamsmash.operators.jit import kernel, subkernel
from streamsmash.operators.quantizer import equal_frequency_cuts
from streamsmash.operators.views import BAND, CHUNK, View, filter_samples

Counts = NDArray[np.int32]
Cells = NDArray[np.uint32]

MAX_CELLS = 1 << 15
_LARGEST = float(np.finfo(np.float64).max)


class Codebook(msgspec.Struct, frozen=True):
    """Views, a row of cuts for each (padded with infinity), and the depth of their contexts."""

    views: tuple[View, ...]
    cuts: Floats
    depth: int

    def __post_init__(self) -> None:
        if self.cuts.ndim != 2 or len(self.cuts) != len(self.views) or not self.cuts.size:
            raise ValueError("a codebook has one row of cuts for each view")
        if not 0 <= self.depth < 15 or self.cells > MAX_CELLS or self.cuts.dtype != np.float64:
            raise ValueError(f"a view's table has at most {MAX_CELLS:,} cells")

    @classmethod
    def fit(
        cls, samples: Floats, views: Sequence[View], alphabet: int, depth: int, *, guards: bool
    ) -> Self:
        """Equal-frequency cuts in each view. NaN separates the recordings in `samples`."""
        rows = [
            equal_frequency_cuts(view.apply(samples), alphabet, guards=guards) for view in views
        ]
        return cls.from_cuts(views, rows, alphabet + 2 * guards, depth)

    @classmethod
    def from_cuts(
        cls, views: Sequence[View], rows: Sequence[Floats], alphabet: int, depth: int
    ) -> Self:
        """Pad rows of unequal length to one `alphabet`, guards counted."""
        cuts = np.full((len(views), alphabet - 1), np.inf)
        for padded, row in zip(cuts, rows, strict=True):
            padded[: len(row)] = row
        return cls(tuple(views), cuts, depth)

    @property
    def alphabet(self) -> int:
        """Symbols, guards counted."""
        return int(self.cuts.shape[1]) + 1

    @property
    def cells(self) -> int:
        """Entries in one view's table."""
        return int(self.alphabet ** (self.depth + 1))

    @property
    def reach(self) -> int:
        """How many earlier samples the longest n-gram needs."""
        return max(view.span + self.depth * view.lag for view in self.views)

    @property
    def filters(self) -> Integers:
        """Each view's filter code and scale, as kernels take them."""
        return np.array([(view.code, view.scale) for view in self.views], np.int64)

    def count(self, samples: Floats, hop: int | None = None) -> Counts:
        """Tables by hop, view and cell. Without `hop` there is one, for all the samples."""
        hop = hop or max(len(samples), 1)
        padded = np.concatenate((np.full(self.reach, np.nan), samples))
        tables = np.zeros((max(len(samples) // hop, 1), len(self.views), self.cells), np.int32)
        if len(samples) >= hop:
            room = workspace(self.reach)
            _count_hops(padded, self.reach, hop, self.filters, self.cuts, self.depth, tables, *room)
        return tables


def workspace(reach: int) -> tuple[Floats, Cells]:
    """Room for `count_views` to work in, with some to spare for reading whole words."""
    return np.zeros((3, reach + CHUNK + 64)), np.empty((2, reach + CHUNK), np.uint32)


@kernel
def _count_hops(
    samples: Floats,
    reach: int,
    hop: int,
    filters: Integers,
    cuts: Floats,
    depth: int,
    tables: Counts,
    reals: Floats,
    cells: Cells,
) -> None:
    for index in range(len(tables)):
        stretch = samples[index * hop : (index + 1) * hop + reach]
        count_views(stretch, reach, filters, cuts, depth, tables[index], reals, cells)


@subkernel
def count_views(
    samples: Floats,
    reach: int,
    filters: Integers,
    cuts: Floats,
    depth: int,
    table: Counts,
    reals: Floats,
    cells: Cells,
) -> None:
    """Add to `table` the n-grams that end in `samples[reach:]`."""
    values = reals[2]
    for begin in range(0, len(samples) - reach, CHUNK):
        chunk = samples[begin : begin + reach + CHUNK]
        size, summed = len(chunk) - reach, np.int64(1)
        for view in range(len(filters)):
            code, scale = filters[view, 0], filters[view, 1]
            filter_samples(chunk, reach - depth * scale, code, scale, reals, summed, values)
            if code == BAND and scale > 1:
                summed = np.int64(scale)
            if depth == 1 and cuts.shape[1] <= 5:
                _count_pairs(values, size, scale, cuts[view], table[view])
            else:
                _quantize(values[: size + depth * scale], cuts[view], table.shape[1], cells[0])
                _count_cells(cells, size, scale, cuts.shape[1] + 1, depth, table[view])


@subkernel
def _symbol_masks(values: Floats, first: int, cuts: Floats) -> tuple[np.uint64, ...]:
    """For each of six symbols, which of 64 values have it. A missing value has none."""
    count = len(cuts)
    known = above(values, first, -np.inf) & ~above(values, first, _LARGEST)
    a = above(values, first, cuts[0]) & known
    b = above(values, first, cuts[1] if count > 1 else np.inf) & known
    c = above(values, first, cuts[2] if count > 2 else np.inf) & known
    d = above(values, first, cuts[3] if count > 3 else np.inf) & known
    e = above(values, first, cuts[4] if count > 4 else np.inf) & known
    return known ^ a, a ^ b, b ^ c, c ^ d, d ^ e, e


@subkernel
def _count_pairs(values: Floats, size: int, lag: int, cuts: Floats, counts: Counts) -> None:
    """The usual case, 64 symbols at a time: a cell counts the bits that two masks share."""
    alphabet, near = len(cuts) + 1, lag <= 16
    stride = 64 - lag if near else 64
    for first in range(0, size, stride):
        contexts = _symbol_masks(values, first, cuts)
        symbols = contexts if near else _symbol_masks(values, first + lag, cuts)
        wanted, shift = (
            ~np.uint64(0) >> np.uint64(64 - min(stride, size - first)),
            np.uint64(lag * near),
        )
        for context in range(6):
            places = (contexts[context] & wanted) << shift
            if places:
                for symbol in range(6):
                    if symbol < alphabet:
                        counts[np.uint64(context * alphabet + symbol)] += population(
                            places & symbols[symbol]
                        )


@subkernel
def _count_cells(
    cells: Cells, size: int, lag: int, alphabet: int, depth: int, counts: Counts
) -> None:
    """Any alphabet and depth. A missing value's symbol puts its n-grams outside the table."""
    symbols, cell = cells[0], cells[1]
    for i in range(size):
        cell[i] = symbols[i]
    for step in range(1, depth + 1):
        later = symbols[step * lag :]
        for i in range(size):
            cell[i] = np.uint32(cell[i] * np.uint32(alphabet)) + later[i]
    for i in range(size):
        if cell[i] < len(counts):
            counts[cell[i]] += 1


@subkernel
def _quantize(values: Floats, cuts: Floats, missing: int, symbols: Cells) -> None:
    count = len(cuts)
    a = cuts[0]
    b = cuts[1] if count > 1 else np.inf
    c = cuts[2] if count > 2 else np.inf
    d = cuts[3] if count > 3 else np.inf
    e = cuts[4] if count > 4 else np.inf
    for i in range(len(values)):
        value = values[i]
        symbol = np.uint32(value > a) + np.uint32(value > b) + np.uint32(value > c)
        symbol += np.uint32(value > d) + np.uint32(value > e)
        symbols[i] = symbol if abs(value) < np.inf else np.uint32(missing)
    for cut in cuts[5:]:
        for i in range(len(values)):
            symbols[i] += np.uint32(values[i] > cut)
