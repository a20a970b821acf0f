"""`streamsmash demo`: a simulated plant, watched by a real worker."""

import argparse
import asyncio
import signal
from collections.abc import Awaitable
from contextlib import suppress

from streamsmash.settings.values import BROKER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=_seconds, metavar="N", help="run for this long (default: until Ctrl-C)"
    )
    parser.add_argument(
        "--bootstrap",
        type=_bootstrap,
        metavar="HOST:PORT",
        help="use this Kafka, not the embedded broker; the demo's topics are deleted at the end",
    )


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1e9:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0")


def _bootstrap(text: str) -> str:
    try:
        return str(BROKER.parse(text))
    except ValueError:
        raise argparse.ArgumentTypeError("give host:port, such as localhost:9092") from None


def main(args: argparse.Namespace) -> None:
    from streamsmash.cli.shared.demo_screen import Terminal
    from streamsmash.demo.children import broker_program

    broker = args.bootstrap or broker_program()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cursor comes back
    with Terminal() as terminal:
        terminal.preparing("Loading")
        from streamsmash.demo import plant_rules, show

        if args.bootstrap:
            asyncio.run(show.reach(args.bootstrap))
        terminal.preparing("Learning pump faults (a first run also compiles, for a minute)")
        library = plant_rules.pump_library()
        plant_rules.rehearse(library)
        demo = show.Show(broker, terminal)
        asyncio.run(_until_stopped(demo.run(library, args.seconds)))
    terminal.show_summary(demo.story.tally())


async def _until_stopped(work: Awaitable[None]) -> None:
    """Ctrl-C and SIGTERM are both a normal end."""
    task = asyncio.ensure_future(work)
    with suppress(NotImplementedError):  # on Windows, asyncio itself cancels on Ctrl-C
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
