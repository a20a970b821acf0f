"""Finds the tables in CSV and similar text, skipping the titles and comments around them."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, zip_longest

import numpy as np

from streamsmash.formats.files.file_limits import MAX_CHANNELS, MAX_TABLES
from streamsmash.formats.files.source import Source
from streamsmash.formats.files.tables.kinds import TEMPORAL, CellKind, cell_kind
from streamsmash.formats.files.tables.table import (
    Table,
    clean_name,
    distinct_names,
)
from streamsmash.formats.files.text import decoding
from streamsmash.formats.files.text.delimiter import DELIMITERS, find_delimiter
from streamsmash.formats.files.text.grid import NO_DELIMITER, Grid, grids
from streamsmash.formats.files.text.header import aligned_names, spaced_names
from streamsmash.formats.files.text.layout import COMMENT, Row, find_layout
from streamsmash.formats.files.text.preamble import stated_rate
from streamsmash.formats.files.text.sections import (
    first_table_end,
)
from streamsmash.formats.files.text.table_body import TableBody

Pieces = Callable[[], Iterator[bytes]]
_HEAD_ROWS, _HEAD_CELLS = 1000, 30_000
_BLOCK_ROWS = 4096
"""Each column of a block is parsed at once, which is fast only for thousands of rows."""


def text_tables(source: Source, pieces: Pieces) -> Iterator[Table]:
    """Detect the delimiter of a text file, and yield its tables."""
    start = next(pieces(), b"")
    if not start.strip():
        after = " after --skip-rows" if source.options.skip_rows else ""
        raise source.error(f"the file is empty{after}.")
    delimiter = find_delimiter(source, start)
    line = start.strip().strip(b"[]")
    if b"\n" not in line and delimiter != NO_DELIMITER and line.count(delimiter.encode()) > 15:
        source.note("The numbers are all in one row.")
        return delimited_tables(source, partial(_one_row, source, pieces, delimiter), NO_DELIMITER)
    if transposed := _transposed(start, delimiter):
        source.note("Each row is a channel.")
        return delimited_tables(source, lambda: iter([transposed]), "\t")
    if delimiter != NO_DELIMITER:
        source.note(f"Cells are separated by {DELIMITERS.get(delimiter, repr(delimiter))}.")
    return delimited_tables(source, pieces, delimiter)


def _transposed(start: bytes, delimiter: str) -> bytes | None:
    """Transpose a small file that is a few long rows of numbers. Return None for any other."""
    lines = start.strip().count(b"\n") + 1
    if len(start) >= decoding.PIECE or start.count(delimiter.encode()) < max(50, 8 * lines) * lines:
        return None
    grid = Grid(start.strip() + b"\n", delimiter, 1)
    rows = [grid.row(index) for index in np.flatnonzero(~grid.blank()).tolist()]
    if not rows or any(
        cell_kind(row[0]) in TEMPORAL or cell_kind(row[len(row) // 2]) == CellKind.TEXT
        for row in rows
    ):
        return None
    return "".join("\t".join(cells) + "\n" for cells in zip_longest(*rows, fillvalue="")).encode()


def _one_row(source: Source, pieces: Pieces, delimiter: str) -> Iterator[bytes]:
    ended = False
    for piece in pieces():
        if b"\n" in piece.strip() or (ended and piece.strip()):
            raise source.error("the rows are very long. Put each channel in a column instead.")
        ended = ended or b"\n" in piece
        yield piece.replace(delimiter.encode(), b"\n")


def delimited_tables(source: Source, pieces: Pieces, delimiter: str) -> Iterator[Table]:
    """Yield the tables in delimited text. A header with different columns starts a new table."""
    line = 0
    for _ in range(MAX_TABLES):
        if not (found := _table(source, pieces, delimiter, line)):
            return
        table, body = found
        yield table
        if not body.finished:
            deque(table.blocks(), maxlen=0)
        if body.end is None:
            return
        line = body.end
    raise source.error(
        f"there are more than {MAX_TABLES} tables, the limit. Put them in several files.", line
    )


def _from_line(blocks: Iterator[tuple[int, bytes]], line: int) -> Iterator[tuple[int, bytes]]:
    for first, block in blocks:
        if first >= line:
            yield first, block
        elif line - first < block.count(b"\n"):
            yield line, block.split(b"\n", line - first)[-1]


def _table(
    source: Source, pieces: Pieces, delimiter: str, top: int
) -> tuple[Table, TableBody] | None:
    """Find the first table at or after line `top`. Raises if the file has no table at all."""

    def all_grids() -> Iterator[Grid]:
        blocks = decoding.whole_lines(source, pieces(), _BLOCK_ROWS)
        return grids(_from_line(blocks, top), delimiter)

    head, lines = _head(source, all_grids())
    if delimiter == " ":
        head = [_join_comment_mark(row) for row in head]
    layout, end = find_layout(head, lines), None
    if (
        layout
        and (cut := first_table_end(head, layout))
        and (upper := find_layout(head[:cut], lines))
    ):
        head, layout, end = head[:cut], upper, lines[cut]
    if layout is None and top:
        source.warn(f"there are no numbers under the header on line {top}.")
        return None
    if layout is None:
        raise source.error(
            f"there is no row of numbers in the first {len(head):,} lines. If the table starts "
            "lower, pass --skip-rows; if the cells were split wrongly, pass --delimiter."
            if len(head) > 1
            else "there is a header, but no data."
        )
    names = layout.names
    if delimiter == " " and layout.header is not None:
        number = lines[layout.header] - source.options.skip_rows
        line = b"".join(next(pieces()).split(b"\n", number)[number - 1 : number])
        names = spaced_names(source, layout, line.decode(errors="ignore"))
    names = aligned_names(source, names, head[layout.start :], lines[layout.start], delimiter)
    body = TableBody(source, layout, head, lines, names)
    body.end = end
    if layout.header is not None:
        source.note(f"Line {lines[layout.header]} names the columns.")
    if layout.start > (layout.header is not None):
        source.note(f"The data starts on line {lines[layout.start]}.")
    above = [" ".join(row) for row in head[: layout.start]]
    if len(layout.kinds) == 1 and any(cell_kind(line) == CellKind.NUMBER for line in above):
        source.warn(
            f"the numbers above line {lines[layout.start]} were taken as settings. If they are "
            "samples, write NaN in place of the words among them."
        )
    pairs = map(" ".join, zip(layout.names, layout.units, strict=False))
    aligned = names == layout.names
    headers = zip_longest(*layout.headers, fillvalue="") if aligned else ()
    table = Table(
        names=distinct_names([clean_name(name) for name in body.names]),
        blocks=lambda: body.blocks(all_grids()),
        units={at: clean_name(unit).strip("()[]") for at, unit in enumerate(layout.units) if unit},
        rate=stated_rate(chain(above, pairs)),
        semicolons=delimiter == ";",
        later=bool(top),
        labels={at: " ".join(cells) for at, cells in enumerate(headers)},
    )
    return table, body


def _head(source: Source, all_grids: Iterator[Grid]) -> tuple[list[Row], list[int]]:
    """Return the first non-blank rows, and their line numbers."""
    rows, lines, cells = [], [], 0
    for grid in all_grids:
        for index in np.flatnonzero(~grid.blank()).tolist():
            if grid.counts[index] > MAX_CHANNELS + 100:
                raise source.error(
                    f"this row has {grid.counts[index]:,} cells, and the limit is "
                    f"{MAX_CHANNELS:,} channels. Put each channel in a column.",
                    grid.lines[index],
                )
            rows.append(grid.row(index))
            lines.append(int(grid.lines[index]))
            cells += len(rows[-1])
            if len(rows) >= _HEAD_ROWS or (cells > _HEAD_CELLS and len(rows) > 100):
                return rows, lines
    return rows, lines


def _join_comment_mark(row: Row) -> Row:
    """Join a leading "#" to the next cell, so that "# time flow" has two cells, not three."""
    return [row[0] + row[1], *row[2:]] if len(row) > 1 and COMMENT.fullmatch(row[0]) else row
