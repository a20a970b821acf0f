"""Run a worker under steady load, with all features on, and check that its memory does not grow."""

import argparse
import asyncio
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator

import msgspec
import numpy as np
from scipy.signal import lfilter

from benchmarks.speed.deployment import PARTITIONS, Bench, Outgoing, deploy
from benchmarks.speed.sensors import PACE_MS, START_MS
from tests.notify.receivers import Receiver

ALLOWED_GROWTH = 0.02
CHANNELS, ALONE, IN_ASSETS, ASSET_SIZE, COHORT_SIZE = 1000, 600, 200, 5, 50
HISTORY, BLOCK = 24_000, 250
"""Samples sent before the test. A channel frees its history at 20,000, which could hide a leak."""
FAULT_SIZE, FAULT_SAMPLES, FAULTS_APART = 40.0, 5, 40
STRIDE = 37
"""The step from one faulty channel to the next, chosen so that each minute has every kind."""
KINDS = ("channel", "asset", "cohort")


def _group(number: int) -> str:
    """An asset's channels share a partition, and a cohort's do not."""
    if number < ALONE:
        return f"alone-{number}"
    if number < ALONE + IN_ASSETS:
        return f"pumps/pump-{number // (ASSET_SIZE * PARTITIONS)}-{number % PARTITIONS}"
    return f"bank-{number // COHORT_SIZE}"


class Plant:
    """One-a-minute sensors in accelerated time. Those of an asset or a cohort move together."""

    def __init__(self):
        groups = [_group(number) for number in range(CHANNELS)]
        self._names = [f"{group}/sensor-{number}" for number, group in enumerate(groups)]
        self._leaders = [groups.index(group) for group in groups]
        self._random, self._state, self._tick = np.random.default_rng(0), np.zeros((CHANNELS, 1)), 0
        self._faults = np.full(CHANNELS, -FAULT_SAMPLES)
        banks = sorted({group for group in groups if group.startswith("bank")})
        self.rules = {
            "assets": [{"match": "pumps/{asset}/*"}],
            "cohorts": [{"name": bank, "match": f"{bank}/*"} for bank in banks],
        }

    def fault(self, number: int, later: int = 0) -> None:
        self._faults[number] = self._tick + later

    def records(self, size: int = 1) -> Iterator[Outgoing]:
        """The next reading of each channel, or a block of them."""
        noise = self._random.standard_normal((2, CHANNELS, size))
        shared, self._state = lfilter([1.0], [1.0, -0.6], noise[0], zi=self._state)
        since = self._tick + np.arange(size) - self._faults[:, None]
        faults = FAULT_SIZE * ((since >= 0) & (since < FAULT_SAMPLES))
        values = (100 + shared[self._leaders] + 0.3 * noise[1] + faults).round(3).tolist()
        stamp, self._tick = START_MS + self._tick * PACE_MS, self._tick + size
        for number, (name, own) in enumerate(zip(self._names, values, strict=True)):
            samples = {"values": own, "rate": 1000 / PACE_MS} if size > 1 else {"value": own[0]}
            text = msgspec.json.encode({"channel": name, "time": stamp, **samples})
            yield number % PARTITIONS, name.encode(), text, None

    def history(self) -> Iterator[Outgoing]:
        """Give each channel an incident. It keeps its latest one's samples, so later growth is a
        leak."""
        for number in range(CHANNELS):
            self.fault(number, HISTORY - BLOCK - FAULTS_APART * (number % COHORT_SIZE))
        for _ in range(HISTORY // BLOCK):
            yield from self.records(BLOCK)


def _notices(receiver: Receiver) -> Counter[str]:
    """Count the notices received since the last call, by kind."""
    taken, receiver.taken, receiver.tried = receiver.taken, [], []
    return Counter(next(kind for kind in KINDS[::-1] if event.get(kind)) for event in taken)


async def _steady(deployment, plant, receiver, minutes: int, rate: int) -> list[float]:
    worker, medians = deployment.start_worker(), []
    start, ticks = time.monotonic(), max(1, rate // CHANNELS)
    print("Minute     Records      Lag   Private MB   Notices")
    for minute in range(minutes):
        readings = []
        for second in range(60 * minute, 60 * (minute + 1)):
            plant.fault(second * STRIDE % CHANNELS)
            for tick in range(ticks):
                await asyncio.sleep(start + second + tick / ticks - time.monotonic())
                await deployment.send(plant.records())
            readings.append(deployment.megabytes())
            if second % 15 == 0:
                worker.get("/metrics")
        medians.append(statistics.median(readings))
        records, notices = worker.metric("streamsmash_records_total"), _notices(receiver)
        counts = f"{records:>11,.0f} {await deployment.lag():>8,} {medians[-1]:>12.1f}"
        told = ", ".join(f"{notices[kind]} of {kind}s" for kind in KINDS)
        print(f"{minute + 1:>6} {counts}   {told}", flush=True)
        if minute and not all(notices[kind] for kind in KINDS):
            raise RuntimeError(f"Some kind of notice did not come:\n{worker.log}")
    await deployment.catch_up()
    return medians


async def soak(bootstrap: str | None, minutes: int, rate: int) -> list[float]:
    """The median megabytes of private memory in each minute."""
    plant = Plant()
    with Receiver() as receiver:
        notify = [{"url": receiver.url, "format": "json", "severity": "warning"}]
        async with (
            Bench(bootstrap) as bench,
            deploy(bench, notify=notify, **plant.rules) as deployment,
        ):
            worker = deployment.start_worker()
            await deployment.send(plant.history())
            await deployment.catch_up()
            # Input offsets are committed before the fits and the cohorts have finished.
            worker.wait_for(lambda: _all_done(worker), "the history to be learnt", 900)
            # A backlog leaves freed memory behind, in which a leak could hide.
            deployment.stop_workers()
            return await _steady(deployment, plant, receiver, minutes, rate)


def _all_done(worker) -> bool:
    """Whether every asset has had its incidents, all input is read, and no more events come.

    Silence alone proves little, because fits pause while a large checkpoint is written.
    """
    assets = {_group(number).partition("/")[2] for number in range(ALONE, ALONE + IN_ASSETS)}
    log, events = worker.log, worker.metric("streamsmash_events_total")
    time.sleep(8)
    if not all(f'"{asset}" is resolved' in log for asset in assets):
        return False
    quiet = worker.metric("streamsmash_events_total") == events
    return quiet and not worker.metric("streamsmash_lag_records")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=int, default=15, help="3 or more (default: 15)")
    parser.add_argument("--rate", type=int, default=20_000, help="records a second")
    parser.add_argument("--bootstrap", metavar="HOST:PORT", help="default: start Apache Kafka")
    args = parser.parse_args()
    if args.minutes < 3:
        parser.error("--minutes must be 3 or more")
    medians = asyncio.run(soak(args.bootstrap, args.minutes, args.rate))
    # Skip the first minutes. Memory from a backlog is still being freed, which could hide a leak.
    _, middle, last = map(np.median, np.array_split(medians, 3))
    growth = last / middle - 1
    verdict = "flat" if growth <= ALLOWED_GROWTH else "GROWING"
    print(f"From the middle third to the last: {growth:+.1%}, {verdict}.")
    return int(growth > ALLOWED_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
