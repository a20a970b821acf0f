"""What a cell, or a column of them, holds."""

import enum
from collections import Counter
from functools import lru_cache

import numpy as np

from streamsmash.formats.files.dates import spelling
from streamsmash.formats.files.numbers import written
from streamsmash.formats.files.table import Cells, cell_text, filled
from streamsmash.formats.files.vocabulary import FAILED, FLAGS, MISSING


class Kind(enum.IntEnum):
    """EMPTY includes the words for a missing value. QUANTITY is a number with a unit."""

    EMPTY = enum.auto()
    TEXT = enum.auto()
    NUMBER = enum.auto()
    QUANTITY = enum.auto()
    FLAG = enum.auto()
    DATE = enum.auto()
    CLOCK = enum.auto()


NUMERIC = frozenset({Kind.NUMBER, Kind.QUANTITY, Kind.FLAG})
TEMPORAL = frozenset({Kind.DATE, Kind.CLOCK})
_ONES = str.maketrans("23456789", "1" * 8)
_LOOKED_AT = 400


def cell_kind(cell: str) -> Kind:
    """The kind of one cell.

    >>> [cell_kind(cell).name for cell in ("1,5", "3 kW", "n/a", "3 Jan 2024", "10:15", "pump 3")]
    ['NUMBER', 'QUANTITY', 'EMPTY', 'DATE', 'CLOCK', 'TEXT']
    """
    return _kind(cell[:100].translate(_ONES))


@lru_cache(maxsize=1 << 14)
def _kind(shape: str) -> Kind:
    if MISSING.fullmatch(shape):
        return Kind.EMPTY
    if shape.lower() in FLAGS:
        return Kind.FLAG
    if number := written(shape):
        return Kind.QUANTITY if number.unit else Kind.NUMBER
    if found := spelling(shape.encode()):
        return Kind.DATE if found.dated else Kind.CLOCK
    return Kind.TEXT


def column_kind(cells: Cells) -> Kind:
    """The kind of a column, any numeric one being NUMBER.

    Words such as "Bad Input" may outnumber the readings; names with digits in them may not.
    """
    cells = cells[filled(cells)]
    if not len(cells) or cells.dtype.kind != "S":
        return {"M": Kind.DATE}.get(cells.dtype.kind, Kind.NUMBER) if len(cells) else Kind.EMPTY
    found = _census(cells[:: len(cells) // _LOOKED_AT + 1])
    if not any(kind != Kind.TEXT for kind, _ in found):
        found = _census(np.unique(cells)[:_LOOKED_AT]) + found
    total = found.total()
    for kind in TEMPORAL:
        if found[kind, True] > total / 2:
            return kind
    numbers = found[Kind.NUMBER, True] + found[Kind.QUANTITY, True]
    if numbers > found[Kind.TEXT, True] + found[Kind.DATE, True]:
        return Kind.NUMBER
    if numbers + found[Kind.FLAG, False] > 0.9 * total:
        return Kind.NUMBER
    return Kind.TEXT if total else Kind.EMPTY


def _census(cells: Cells) -> Counter[tuple[Kind, bool]]:
    """How many cells there are of each kind, with digits and without. Failed readings are none."""
    found: Counter[tuple[Kind, bool]] = Counter()
    for shape, count in Counter(
        cell_text(cell).translate(_ONES) for cell in cells.tolist()
    ).items():
        if (kind := cell_kind(shape)) != Kind.EMPTY and not FAILED.fullmatch(shape):
            found[kind, any(map(str.isdigit, shape))] += count
    return found
