"""`streamsmash export`: what a running channel has learnt, as a library file."""

import argparse
from pathlib import Path

from streamsmash.cli.control import add_control_arguments, carry_out
from streamsmash.errors import InputError
from streamsmash.logs import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_control_arguments(parser)
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="LIBRARY", help="the file to write"
    )


def main(args: argparse.Namespace) -> None:
    if args.output.is_dir() or not args.output.parent.is_dir():
        raise InputError(f"{args.output}: -o needs a file's name, in a folder that exists.")
    reply = carry_out(args, "export")

    from streamsmash.detection.library import Library

    library = Library.from_bytes(reply.library, source="The worker's answer")
    library.save(args.output)
    print(printable(f"{args.channel}: wrote {args.output}, with {', '.join(library.labels)}."))
