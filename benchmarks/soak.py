"""Keep a worker under steady load, with incidents and scrapes, and see whether its memory grows."""

import argparse
import asyncio
import statistics
import sys
import time

from benchmarks.speed.deployment import Bench
from benchmarks.speed.service import CHANNELS, watching

ALLOWED_GROWTH = 0.02


async def soak(bootstrap: str | None, minutes: int, rate: int) -> list[float]:
    """The median megabytes of private memory in each minute."""
    medians = []
    async with Bench(bootstrap) as bench, watching(bench, CHANNELS) as (deployment, sensors):
        # A channel keeps the samples of its latest incident. With one each, all growth is a leak.
        await deployment.send(sensors.tick(range(CHANNELS)))
        await deployment.drain(sensors.readings(1000 * CHANNELS))
        # A backlog leaves freed memory behind, in which a leak could hide.
        deployment.stop_workers()
        worker = deployment.start_worker()
        start, ticks = time.monotonic(), max(1, rate // CHANNELS)
        print("Minute     Records  Anomaly events      Lag   Private MB")
        for minute in range(minutes):
            readings = []
            for second in range(60 * minute, 60 * (minute + 1)):
                for tick in range(ticks):
                    await asyncio.sleep(start + second + tick / ticks - time.monotonic())
                    await deployment.send(sensors.tick([second % CHANNELS] if tick == 0 else []))
                readings.append(deployment.megabytes())
                if second % 15 == 0:
                    worker.get("/metrics")
            medians.append(statistics.median(readings))
            records = worker.metric("streamsmash_records_total")
            events = worker.metric("streamsmash_events_total", type="anomaly")
            counts = f"{records:>11,.0f} {events:>15,.0f} {await deployment.lag():>8,}"
            print(f"{minute + 1:>6} {counts} {medians[-1]:>12.1f}", flush=True)
        await deployment.catch_up()
    return medians


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=int, default=15, help="3 or more (default: 15)")
    parser.add_argument("--rate", type=int, default=20_000, help="records a second")
    parser.add_argument("--bootstrap", metavar="HOST:PORT", help="default: start Apache Kafka")
    args = parser.parse_args()
    if args.minutes < 3:
        parser.error("--minutes must be 3 or more")
    medians = asyncio.run(soak(args.bootstrap, args.minutes, args.rate))
    # The first minute ends with the first checkpoint, which needs memory of its own.
    growth = medians[-1] / medians[1] - 1
    verdict = "flat" if growth <= ALLOWED_GROWTH else "GROWING"
    print(f"From minute 2 to minute {args.minutes}: {growth:+.1%}, {verdict}.")
    return int(growth > ALLOWED_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
