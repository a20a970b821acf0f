"""From samples to n-gram counts in all of a channel's views at once."""

from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsmash.operators.arrays import Floats, Integers
from streamsmash.operators.jit import kernel
from streamsmash.operators.quantizer import equal_frequency_cuts
from streamsmash.operators.views import BAND, View, filter_samples

Counts = NDArray[np.int32]
Cells = NDArray[np.uint32]

MAX_CELLS = 1 << 15
CHUNK = 1024
"""Samples counted in one go, so that the work stays in the processor's nearest caches."""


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
    """Room for `count_views` to work in."""
    return np.empty((3, reach + CHUNK)), np.empty((2, reach + CHUNK), np.uint32)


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


@kernel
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
    """Add to `table` the n-grams that end in `samples[reach:]`.

    Each step is a loop of its own with no branch in it, which compiles to vector instructions.
    A missing value gets a symbol so large that its n-grams fall outside the table.
    """
    alphabet, limit = np.uint32(cuts.shape[1] + 1), np.uint32(table.shape[1])
    symbols, cell = cells[0], cells[1]
    for begin in range(0, len(samples) - reach, CHUNK):
        chunk = samples[begin : begin + reach + CHUNK]
        size, summed = len(chunk) - reach, 1
        for view in range(len(filters)):
            code, scale = filters[view, 0], filters[view, 1]
            first = reach - depth * scale
            values = filter_samples(chunk, first, code, scale, reals[:2], summed, reals[2])
            if code == BAND and scale > 1:
                summed = scale
            _quantize(values, cuts[view], limit, symbols)
            for i in range(size):
                cell[i] = symbols[i]
            for step in range(1, depth + 1):
                later = symbols[step * scale :]
                for i in range(size):
                    cell[i] = np.uint32(cell[i] * alphabet) + later[i]
            counts = table[view]
            for i in range(size):
                if cell[i] < limit:
                    counts[cell[i]] += 1


@kernel
def _quantize(values: Floats, cuts: Floats, missing: np.uint32, symbols: Cells) -> None:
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
        symbols[i] = symbol if abs(value) < np.inf else missing
    for cut in cuts[5:]:
        for i in range(len(values)):
            symbols[i] += np.uint32(values[i] > cut)
