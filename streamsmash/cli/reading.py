"""The flags that every command takes for reading recordings, and reading under those flags."""

import argparse
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from streamsmash.cli.terminal import progress_bar, warn

if TYPE_CHECKING:
    from streamsmash.formats.files import ReadOptions, Recording, Stream


def add_reader_flags(parser: argparse.ArgumentParser) -> None:
    """Add `--column`, `--rate` and the flags that settle what a file leaves in doubt."""
    group = parser.add_argument_group("reading files (worked out from each file unless given)")
    add = group.add_argument
    add("--column", action="append", metavar="NAME", help="read only this; repeat it, or use *")
    add("--time-column", metavar="NAME", help="the column of times, or none")
    add(
        "--channel-column", metavar="NAME", help="the column that names each row's channel, or none"
    )
    add("--rate", type=float, metavar="HZ", help="samples a second")
    order = group.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="03/04 is 3 April")
    order(
        "--month-first",
        action="store_const",
        const=False,
        dest="day_first",
        help="03/04 is March 4",
    )
    add("--time-zone", metavar="ZONE", help="of times that state none, like Europe/Berlin (UTC)")
    add("--delimiter", metavar="CHAR", help="between cells: a character, tab or space")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", metavar="NAME", help="of text, like cp1251")
    add("--skip-rows", type=int, default=0, metavar="N", help="lines to pass over at the top")
    add("--sheet", metavar="NAME", help="of a workbook")


def reader_options(args: argparse.Namespace) -> "ReadOptions":
    """The keywords for `read` and `stream` that the flags ask for."""
    return {
        "columns": args.column or (),
        "time_column": args.time_column,
        "channel_column": args.channel_column,
        "rate": args.rate,
        "day_first": args.day_first,
        "time_zone": args.time_zone,
        "delimiter": args.delimiter,
        "decimal": args.decimal,
        "encoding": args.encoding,
        "skip_rows": args.skip_rows,
        "sheet": args.sheet,
    }


@contextmanager
def streaming(path: str | Path, args: argparse.Namespace) -> Iterator["Stream"]:
    """Stream a file under a progress bar, and print its warnings afterwards."""
    from streamsmash.formats.files import stream

    with progress_bar(Path(path).name) as progress:
        source = stream(path, progress=progress, **reader_options(args))
        yield source
    for warning in source.warnings:
        warn(warning)


def read_recording(path: str | Path, args: argparse.Namespace) -> "Recording":
    """Read a whole file under a progress bar, and print its warnings."""
    from streamsmash.formats.files import load

    with streaming(path, args) as source:
        return load(source)


def short_names(paths: Sequence[str]) -> list[str]:
    """Tell files apart in few words: without shared folders, and if possible without suffixes.

    >>> short_names(["runs/a/1.csv", "runs/b/1.csv"])
    ['a/1', 'b/1']
    """
    from streamsmash.formats.files.table import distinct_names

    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
    shared = os.path.commonpath([path.parent for path in whole])
    inside = [path.relative_to(shared) for path in whole]
    bare = [(path.parent / path.stem).as_posix() for path in inside]
    return distinct_names(
        bare if len({*bare}) == len({*inside}) else [p.as_posix() for p in inside]
    )
