"""Decompresses and decodes a text file into UTF-8 with Unix line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

from streamsmash.formats.files.file_limits import MAX_LINE_BYTES
from streamsmash.formats.files.source import Source

PIECE = 1 << 20
_MOST_PIECES = 8
_SAMPLE = 1 << 16
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[BinaryIO], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    **{b"BZh%d" % level: ("bzip2", bz2.open) for level in range(1, 10)},
    b"\xfd7zXZ": ("xz", lzma.open),
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256"]
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_WESTERN = "streamsmash-cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)


class Text:
    """A text file that can be read from its start any number of times."""

    def __init__(self, source: Source) -> None:
        self._source = source
        with self._open() as (raw, unpacked):
            start, packed = unpacked.read(_SAMPLE), unpacked is not raw
        self._encoding, self._errors = self._choose_encoding(start)
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        with source.parsing():
            opening = decoder.decode(start[:2048]).rstrip("\0")
        if len(_BINARY.findall(opening)) > 2 + len(opening) / 25:
            raise source.error(
                "only text files can be read while compressed. Unpack this file first."
                if packed
                else "this is neither text nor a format that streamsmash reads: CSV and other "
                "delimited text, JSON Lines, WAV, FLAC, Parquet, xlsx, NumPy, EDF, UFF or MATLAB."
            )

    def pieces(self) -> Iterator[bytes]:
        """Yield the text after `--skip-rows`, in pieces that may end in the middle of a line."""
        size, skip = self._source.path.stat().st_size, self._source.options.skip_rows
        with self._open() as (raw, unpacked):
            reader = io.TextIOWrapper(unpacked, self._encoding, self._errors)
            while text := self._read(reader):
                self._source.progress(raw.tell() / size)
                text = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
                if skip:
                    *passed, text = text.split("\n", skip)
                    skip -= len(passed)
                if text and not skip:
                    yield text.encode(errors="replace")

    def _read(self, reader: IO[str]) -> str:
        try:
            return reader.read(PIECE)
        except UnicodeError:
            raise self._source.error(
                f"the text is not {self._encoding}. Pass another --encoding, or none."
            ) from None

    @contextmanager
    def _open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        with self._source.path.open("rb") as raw:
            start = raw.peek(8)
            for magic, (packing, unpack) in _COMPRESSIONS.items():
                if start.startswith(magic):
                    self._source.note(f"Compressed with {packing}.")
                    with self._source.parsing(), unpack(raw) as unpacked:
                        yield raw, unpacked
                    return
            yield raw, raw

    def _choose_encoding(self, start: bytes) -> tuple[str, str]:
        source = self._source
        if source.options.encoding:
            return source.options.encoding, "strict"
        encoding = next(
            (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None
        )
        even, odd = start[:2048:2].count(0), start[1:2048:2].count(0)
        if not encoding and max(even, odd) > 10 * min(even, odd) + len(start[:2048]) / 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        if encoding and encoding != "utf-8":
            source.note(f"The text is {encoding.upper()}.")
            return encoding, "replace"
        text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
        if "\ufffd" not in text:
            return "utf-8", _WESTERN
        source.guessed_encoding = (not encoding and _code_page(start, text)) or "cp1252"
        source.note(f"The text is not UTF-8, and was read as {source.guessed_encoding}.")
        if source.guessed_encoding == "cp1252":
            return "utf-8", _WESTERN
        return source.guessed_encoding, "replace"


def _code_page(start: bytes, as_utf8: str) -> str | None:
    """Guess the code page of a non-Latin script, or return None for Western text.

    Only non-Latin scripts have long runs of bytes above 127.
    """
    runs = re.findall(rb"[\x80-\xff]+", start)
    in_long_runs = sum(len(run) for run in runs if len(run) > 2)
    if in_long_runs < 0.4 * sum(map(len, runs)) or as_utf8.count("\ufffd") < in_long_runs / 5:
        return None
    from charset_normalizer import from_bytes

    phrases = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", start.rpartition(b"\n")[0]))
    best = from_bytes(b" ".join(phrases), cp_isolation=_CODE_PAGES).best()
    if best and best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gb18030"  # The two overlap, and Korean is hardly ever written with Han characters.
    return best.encoding if best else None


def whole_lines(
    source: Source, pieces: Iterator[bytes], wanted: int = 0
) -> Iterator[tuple[int, bytes]]:
    """Regroup pieces into blocks of whole lines. Yield (first line's number, block).

    If the lines are long, later blocks are made larger, to hold about the `wanted` number of them.
    """
    line, rest, size = source.options.skip_rows + 1, b"", PIECE
    for piece in pieces:
        rest += piece
        if len(rest) > MAX_LINE_BYTES and rest.find(b"\n", 0, MAX_LINE_BYTES) < 0:
            raise source.error(
                f"this line is longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
                "Put each channel in a column, and each time in a row.",
                line,
            )
        if len(rest) >= size and (cut := rest.rfind(b"\n") + 1):
            yield line, rest[:cut]
            lines = rest.count(b"\n")
            line, rest = line + lines, rest[cut:]
            size = min(max(PIECE, cut * wanted // lines), _MOST_PIECES * PIECE)
    if rest:
        yield line, rest if rest.endswith(b"\n") else rest + b"\n"
