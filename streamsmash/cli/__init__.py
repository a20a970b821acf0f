"""Pick a command, run it, and turn failures into a message and an exit status.

A command is a module with `add_arguments(parser)` and `main(args)`. Only the chosen one is
imported, and it loads numba inside `main`, so that `--help` answers at once. The rest of its
docstring, after the first line, ends its `--help`. The commands for channels, such as `accept`,
have no modules: they are built from the command table.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from streamsmash.cli.shared.compiling import announce_compiling
from streamsmash.cli.shared.terminal import reassure
from streamsmash.detection.commands.table import COMMAND_TABLE
from streamsmash.errors import InputError, StreamsmashError

if TYPE_CHECKING:
    from streamsmash.cli.unit_commands import UnitCommand

COMMANDS = {
    "demo": ("deployment", "watch a simulated plant, with nothing to set up"),
    "inspect": ("recordings", "show what is in a recording or a library"),
    "scan": ("recordings", "find incidents in recordings, and compare them with known failures"),
    "learn": ("recordings", "make a library from labelled recordings or a topic"),
    "classify": ("recordings", "name the label that each recording is nearest to"),
    "compare": ("recordings", "measure the distance between two recordings"),
    "matrix": ("recordings", "measure, cluster and embed many recordings"),
    "init": ("deployment", "read a sample of a topic, and write the settings that watch it"),
    "check": ("deployment", "test the settings against the broker, without changing anything"),
    "run": ("deployment", "start a worker, which watches the topics and raises alerts"),
    "replay": ("deployment", "send recordings to a topic"),
    "tail": ("deployment", "show events as they arrive"),
    "status": ("deployment", "show the workers, their lag, the open incidents and any problem"),
    "incidents": ("deployment", "list open and past incidents"),
    "machines": ("deployment", "list the machines, worst first"),
    "changes": ("deployment", "list the absorbed changes that wait for a review"),
    "mutes": ("deployment", "list the mutes that are in force or planned"),
    "digest": ("deployment", "summarise what happened, what is open and what is wearing"),
    "notify": ("deployment", "send a test notice to each receiver"),
    "backup": ("deployment", "save everything that a deployment has learnt to a file"),
    "restore": ("deployment", "load a backup into a deployment, on any cluster"),
    **{name: ("", spec.purpose) for name, spec in COMMAND_TABLE.items()},
}
"""Each command's folder and purpose."""

_SHIFT = "incidents machines digest ack note changes review mute mutes unmute"
_RESEARCH = "learn export classify compare matrix"
GROUPS = {
    "Watch a plant": ["demo", "init", "check", "run", "status", "tail", "notify"],
    "Use recorded data and backups": ["inspect", "scan", "replay", "backup", "restore"],
    "Work a shift": _SHIFT.split(),
    "Correct an alarm": [n for n in COMMAND_TABLE if n not in f"{_SHIFT} {_RESEARCH}".split()],
    "Make libraries and compare recordings": _RESEARCH.split(),
}
"""The headings of `--help`. A new row of the command table is listed as a correction."""

_COMPILING = ("scan", "learn", "classify", "compare", "matrix")


def command_module(name: str) -> "ModuleType | UnitCommand":
    """Import one of `COMMANDS`. For a row of the command table, build what stands in for it."""
    if name in COMMAND_TABLE:
        from streamsmash.cli.unit_commands import UnitCommand

        return UnitCommand(COMMAND_TABLE[name])
    return import_module(f"{__name__}.{COMMANDS[name][0]}.{name}")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"streamsmash {version('streamsmash')}")
        parser.exit()


def _overview() -> str:
    """List the commands under their headings, which argparse cannot do by itself."""
    parts = ["Learn what is normal for each sensor, and raise an alert when that changes."]
    for heading, names in GROUPS.items():
        lines = [f"  {name:<10} {COMMANDS[name][1]}" for name in names]
        parts.append("\n".join([f"{heading}:", *lines]))
    return "\n\n".join(parts)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="streamsmash",
        usage="%(prog)s COMMAND ...",
        description=_overview(),
        epilog="Run `streamsmash COMMAND --help` for a command's arguments.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        prog=parser.prog, metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    for name, (_, purpose) in COMMANDS.items():
        command = commands.add_parser(name, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name == chosen:
            module = command_module(name)
            module.add_arguments(command)
            command.epilog = (module.__doc__ or "").partition("\n\n")[2]
            command.set_defaults(main=module.main)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line. The status is 0 when done, 2 for bad input, 1 for any other failure."""
    # Our matrices are small, and BLAS threads that spin for a busy core only slow a fit down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        _parser(None).print_help(sys.stderr)
        return 2
    args = _parser(words[0]).parse_args(words)
    if words[0] in _COMPILING and sys.stderr.isatty():
        announce_compiling(reassure)
    try:
        return args.main(args) or 0
    except StreamsmashError as error:
        from streamsmash.logs import printable

        # Messages quote names and cells from users' files.
        print(*map(printable, str(error).split("\n")), sep="\n", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has what it wanted, as with `| head`; keep the final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"{error.filename}: {error.strerror}." if error.filename else error, file=sys.stderr)
        return 2 if isinstance(error, FileNotFoundError | IsADirectoryError) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
