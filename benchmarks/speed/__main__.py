"""Measure streamsmash's speed against its peers, and say which targets are met. Needs Linux."""

import argparse
import asyncio
import inspect
import itertools
import os
import platform
import sys
import time
import traceback
from collections import defaultdict

from benchmarks.speed import (
    assets,
    history,
    latency,
    learning,
    many_channels,
    monitor,
    pairs,
    payloads,
    scaling,
    service,
)
from benchmarks.speed.deployment import SCRAPE_INTERVAL, Bench
from benchmarks.speed.figures import median_cells
from streamsmash.cli.shared.terminal import print_table

ROWS = {
    row.__name__: row
    for row in (
        monitor.feed,
        history.history,
        pairs.pairs,
        assets.assets,
        scaling.labels,
        scaling.length,
        service.blocks,
        service.readings,
        payloads.decoding,
        service.channels,
        many_channels.many,
        many_channels.restore,
        many_channels.fitting,
        latency.latency,
        latency.light_latency,
        latency.live_rate,
        learning.fits,
        service.workers,
        payloads.payloads,  # last, because its workers stay
    )
}


async def _figures(row, bench):
    if inspect.isasyncgenfunction(row):
        async for figure in row(bench):
            yield figure
    else:
        for figure in row(bench):
            yield figure


async def _measure(names, bootstrap, runs, scrape_interval) -> int:
    """Measure one row. If that fails, the other rows still run, and the exit status is 1."""
    lines, failed = [], False
    async with Bench(bootstrap, scrape_interval) as bench:
        for name in names:
            start, note, found = time.monotonic(), "measured", defaultdict(list)
            try:
                for _ in range(runs):
                    places = itertools.count()
                    async for figure in _figures(ROWS[name], bench):
                        found[next(places)].append(figure)
            except ModuleNotFoundError as error:
                failed, note = True, f"needs {error.name}: pip install -e '.[dev,peers]'"
            except Exception as error:
                failed, note = True, f"failed: {''.join(traceback.format_exception(error))}"
            lines += [[name, *median_cells(figures)] for figures in found.values()]
            print(f"{name} ({time.monotonic() - start:.0f} s) {note}", file=sys.stderr)
        print_table(
            ["Row", "Work", "streamsmash", "Peer", "Result", "Target", "", "Range"],
            lines,
            right=[4],
        )
    return int(failed)


def main(argv=None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description=__doc__,
        epilog="rows:\n" + "\n".join(f"  {name:<13} {row.__doc__}" for name, row in ROWS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all")
    parser.add_argument("--bootstrap", metavar="HOST:PORT", help="default: start Apache Kafka")
    parser.add_argument("--runs", type=int, default=1, help="of each row; the median is shown")
    parser.add_argument(
        "--scrape-interval",
        type=float,
        default=SCRAPE_INTERVAL,
        metavar="SECONDS",
        help="of /metrics, while latency is measured; 0 for no scrapes (default: %(default)g)",
    )
    args = parser.parse_args(argv)
    if unknown := [name for name in args.rows if name not in ROWS]:
        parser.error(f"{unknown[0]} is not a row. The rows are {', '.join(ROWS)}.")
    print(
        f"Python {platform.python_version()} on {os.cpu_count()} cores of {platform.machine()}, "
        f"load {os.getloadavg()[0]:.1f} at the start."
    )
    return asyncio.run(_measure(args.rows or ROWS, args.bootstrap, args.runs, args.scrape_interval))


if __name__ == "__main__":
    sys.exit(main())
