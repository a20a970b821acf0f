"""Splits delimited text into cells, one block at a time, with vectorised code."""

import re
from collections.abc import Iterator

import numpy as np

from streamsmash.formats.files.tables.table import MAX_CELL_BYTES, Cells, Mask
from streamsmash.operators.arrays import Integers

NO_DELIMITER = "\0"
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_HALF_DAY = re.compile(rb"(?<=\d) ([AP]M)\b")
_PADDING = b" \t\n\"'"
_IS_PADDING = np.isin(np.arange(256), list(_PADDING))
_LONGEST_QUOTE = 1 << 16


class Grid:
    """The cells of a block of whole lines. A space delimiter matches any run of spaces or tabs."""

    def __init__(self, data: bytes, delimiter: str, first_line: int) -> None:
        if delimiter == " ":
            data = _HALF_DAY.sub(rb"\1", data) if b"M" in data else data
            data = data.replace(b"\t", b" ")
        self._data, self._delimiter = data, delimiter
        self._bytes = np.frombuffer(data + bytes(MAX_CELL_BYTES), np.uint8)
        text = self._bytes[: len(data)]
        ends = np.flatnonzero((text == ord(delimiter)) | (text == _NEWLINE))
        if b'"' in data:
            ends = ends[np.searchsorted(_quotes(data, delimiter), ends) % 2 == 0]
        starts = np.concatenate([[0], ends[:-1] + 1])
        if delimiter == " ":
            real = (ends > starts) | (text[ends] == _NEWLINE)
            starts, ends = starts[real], ends[real]
        last = np.flatnonzero(text[ends] == _NEWLINE)
        self._starts, self._ends = starts, ends
        self._first = np.concatenate([[0], last[:-1] + 1])
        self.counts: Integers = last - self._first + 1
        self.lines: Integers = first_line + np.arange(len(last))
        if len(last) != data.count(b"\n"):
            line_ends = np.flatnonzero(text == _NEWLINE)
            self.lines = first_line + np.searchsorted(line_ends, starts[self._first])

    def __len__(self) -> int:
        return len(self.counts)

    def blank(self) -> Mask:
        """Return a mask of the empty rows. In a one-column file, `""` is a missing sample."""
        content = np.ones(256, bool)
        content[list(f"\n \t{self._delimiter}".encode())] = False
        content[_QUOTE] = self._delimiter == NO_DELIMITER
        starts = self._starts[self._first]
        if content[self._bytes[starts]].all():
            return np.zeros(len(self), bool)
        return np.asarray(~np.logical_or.reduceat(content[self._bytes[: len(self._data)]], starts))

    def column(self, index: int, rows: Integers) -> Cells:
        """Return one column of the given rows, without quotes or padding."""
        present = index < self.counts[rows]
        cell = self._first[rows] + index * present
        starts = self._starts[cell]
        lengths = (self._ends[cell] - starts) * present
        width = min(int(lengths.max(initial=1)), MAX_CELL_BYTES)
        # A sliding window of `width` bytes, so that one index operation copies every cell.
        runs: Cells = np.ndarray(len(self._data), f"S{width}", self._bytes, strides=1)
        cells = runs[starts]
        if lengths.min(initial=width) < width:
            masks = (np.tri(width + 1, width, -1, np.uint8) * 255).view(f"S{width}")[:, 0]
            cells.view(np.uint8)[:] &= masks[np.minimum(lengths, width)].view(np.uint8)
        edges = self._bytes[np.concatenate([starts, starts + lengths - 1])]
        return np.strings.strip(cells, _PADDING) if _IS_PADDING.take(edges).any() else cells

    def row(self, index: int) -> list[str]:
        """Return all the cells of one row."""
        cells = slice(self._first[index], self._first[index] + self.counts[index])
        spans = zip(self._starts[cells].tolist(), self._ends[cells].tolist(), strict=True)
        return [_unquote(self._data[start:end].decode(errors="ignore")) for start, end in spans]


def grids(blocks: Iterator[tuple[int, bytes]], delimiter: str) -> Iterator[Grid]:
    """Yield a grid for each block. A row that ends inside quotes is held for the next block."""
    held, first = b"", 0
    for line, block in blocks:
        data, first = held + block, first if held else line
        cut = _unfinished_row(data) if b'"' in data else len(data)
        if cut:
            yield Grid(data[:cut], delimiter, first)
        held = data[cut:]
        first += data.count(b"\n", 0, cut) if held else 0
    if held:
        yield Grid(held, delimiter, first)


def _unfinished_row(data: bytes) -> int:
    """Return where the row with an unclosed quote starts, or the data's length if none does."""
    if data.count(b'"') % 2 == 0:
        return len(data)
    text = np.frombuffer(data, np.uint8)
    line_ends = np.flatnonzero(text == _NEWLINE)
    outside = line_ends[np.searchsorted(np.flatnonzero(text == _QUOTE), line_ends) % 2 == 0]
    cut = int(outside[-1]) + 1 if len(outside) else 0
    return cut if len(data) - cut < _LONGEST_QUOTE else len(data)


def _quotes(data: bytes, delimiter: str) -> Integers:
    """Return the positions of opening and closing quotes. The one in `3" pipe` is plain text."""
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    edge = np.zeros(256, bool)
    edge[[ord(delimiter), _NEWLINE, _QUOTE, _SPACE]] = True
    paired = len(quotes) % 2 == 0
    if paired and edge[text[quotes[::2] - 1]].all() and edge[text[quotes[1::2] + 1]].all():
        return quotes
    between = re.escape(delimiter).encode()
    cell = rb'(?<![^\n%b ])"(?:[^"]++|"")*+"(?= ?[\n%b])' % (between, between)
    spans = [(found.start(), found.end() - 1) for found in re.finditer(cell, data)]
    return np.array(spans, np.int64).ravel()


def _unquote(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        return cell[1:-1].replace('""', '"').strip()
    return cell
