"""100,000 one-a-minute channels on one worker: memory at the peak, CPU, restore and checkpoints."""

import asyncio
import re
import sys
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.speed import copied_state
from benchmarks.speed.deployment import Deployment, Drain, cpu_seconds, deploy
from benchmarks.speed.figures import Figure, duration
from benchmarks.speed.sensors import PACE_MS, START_MS, Sensors
from benchmarks.speed.signals import signal
from streamsmash.kafka.connection import Connection
from streamsmash.kafka.topic_reader import open_reader
from streamsmash.kafka.worker.state import schema
from streamsmash.settings import Kafka

MANY, FEW, ORIGINALS = 100_000, 10_000, 500
MANY_FITS, FEW_FITS, FIT_ORIGINALS = 3_000, 200, 20
PARTITIONS = 8
"""With four, `limits.channels` would have to be raised."""
BACKLOG = 3_000_000
MINUTE, SCRAPE_INTERVAL, LONGEST = 60, 15, 1800
MOST_KB, MOST_RESTORE, MOST_STOP = 64, 45, 20
_QUARTER = 16
"""So many readings end a quarter hour in every channel, which changes most of its state."""
_WINDOWS = 1024
"""Enough samples to fill at least one window."""


@dataclass
class _Run:
    channels: int
    saved: int = 0
    restore: float = 0.0
    minute: float = 0.0
    minute_cpu: float = 0.0
    written: int = 0
    backlog: Drain | None = None
    stop: float = 0.0
    checkpointed: int = 0
    """The partitions whose last checkpoint is at the end of their input, after the stop."""
    peak: int = 0


class _Checkpoints:
    """Reads records of the state topic, and notes the offset of each committed checkpoint."""

    def __init__(self, deployment: Deployment):
        self._deployment = deployment
        self._records: dict[str, schema.Records] = defaultdict(dict)
        self._offsets: dict[str, int] = {}

    def note(self, record) -> None:
        owner, _, key = record.key.decode().partition("/")
        records = self._records[owner]
        if key != schema.COMMIT_KEY:
            records[key] = record.value
        elif (blob := schema.decode_commit_record(record.value).checkpoint).keys[0] in records:
            self._offsets[owner] = schema.unpack(blob, records, schema.Checkpoint).offset
            records.clear()

    @property
    def at_end(self) -> int:
        """How many partitions have a checkpoint that includes all their input."""
        topic, ends = self._deployment.topic, self._deployment.ends
        return sum(self._offsets.get(f"{topic}:{n}", -1) >= end for n, end in ends.items())


@asynccontextmanager
async def _following(deployment: Deployment, kind: str):
    """A reader of what is written to one of the deployment's own topics from now on."""
    broker, topic = deployment.broker, f"{deployment.name}.{kind}"
    connection = Connection(Kafka(bootstrap=(broker.bootstrap,)))
    async with open_reader(connection, {topic: broker.partitions(topic)}) as reader:
        await reader.seek_back(0)
        yield reader


def _stop(deployment: Deployment) -> int:
    """Stop the worker, and return its peak resident memory, including its last checkpoint."""
    worker, peak = deployment.workers.pop(), 0
    status = Path(f"/proc/{worker.process.pid}/status")
    worker.process.terminate()
    while worker.process.poll() is None:
        with suppress(TypeError):  # the line goes as the process ends
            peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
        time.sleep(0.02)
    if worker.process.returncode:
        raise RuntimeError(f"The worker failed:\n{worker.log}")
    for trouble in re.findall(r"^\S+ (?:warning|error) .*", worker.log, re.MULTILINE):
        print(trouble, file=sys.stderr)
    return peak


async def _live_minute(deployment: Deployment, sensors: Sensors, run: _Run) -> None:
    """One reading of each channel, and scrapes, until a minute is over and all is checkpointed."""
    worker, checkpoints = deployment.workers[0], _Checkpoints(deployment)
    async with _following(deployment, "state") as reader:
        readings = list(deployment.pack(sensors.tick()))
        start, cpu, scrapes = time.monotonic(), cpu_seconds(worker.process.pid), 0
        await deployment.send_packed(readings)
        while (passed := time.monotonic() - start) < MINUTE or checkpoints.at_end < PARTITIONS:
            if passed >= scrapes * SCRAPE_INTERVAL:
                scrapes += 1
                await asyncio.to_thread(worker.get, "/metrics")
            for record in await reader.poll():
                run.written += len(record.key) + len(record.value or b"")
                checkpoints.note(record)
        run.minute, run.minute_cpu = passed, cpu_seconds(worker.process.pid) - cpu


async def _start(deployment: Deployment, sensors: Sensors, originals) -> _Run:
    """Fill the state topic, and time a worker from its start until it is ready."""
    run = _Run(len(sensors.names))
    run.saved = await copied_state.write_copies(deployment, sensors.names, originals)
    start = time.monotonic()
    worker = deployment.start_worker()
    run.restore = time.monotonic() - start
    if (restored := worker.metric("streamsmash_channels")) != run.channels:
        raise RuntimeError(f"{restored} of {run.channels} channels were restored.")
    return run


@asynccontextmanager
async def _then_stop(deployment: Deployment, run: _Run):
    """After the block has sent its input, time the worker's stop, and see what it has saved."""
    async with _following(deployment, "state") as reader:
        yield
        await deployment.catch_up()
        start = time.monotonic()
        run.peak = _stop(deployment)
        run.stop = time.monotonic() - start
        checkpoints = _Checkpoints(deployment)
        async for records in reader.backlog():
            for record in records:
                checkpoints.note(record)
        run.checkpointed = checkpoints.at_end


async def _watch(bench, channels: int, originals) -> _Run:
    sensors = Sensors(channels, PARTITIONS)
    async with deploy(bench, partitions=PARTITIONS) as deployment, asyncio.timeout(LONGEST):
        run = await _start(deployment, sensors, originals)
        await _live_minute(deployment, sensors, run)
        async with _then_stop(deployment, run):
            run.backlog = await deployment.drain(sensors.readings(BACKLOG))
    return run


async def _restart(bench, channels: int, originals) -> _Run:
    """Restore, change every channel, and stop. No routine checkpoint does the stop's work."""
    sensors = Sensors(channels, PARTITIONS)
    rows = signal(channels * _QUARTER).round(3).reshape(channels, _QUARTER).tolist()
    async with deploy(bench, partitions=PARTITIONS) as deployment, asyncio.timeout(LONGEST):
        deployment.settings["kafka"]["checkpoint_interval"] = "1h"
        run = await _start(deployment, sensors, originals)
        async with _then_stop(deployment, run):
            await deployment.send(
                (partition, key, _block(key, 0, row), None)
                for (partition, key, *_), row in zip(sensors.tick(), rows, strict=True)
            )
            await deployment.catch_up()
            if (fed := deployment.workers[0].metric("streamsmash_samples_total")) < np.size(rows):
                raise RuntimeError(f"The worker took only {fed:,.0f} samples.")
    return run


def _block(key: bytes, tick: int, values: list[float]) -> bytes:
    """One record of a channel's readings from this tick on."""
    when = {"time": START_MS + tick * PACE_MS, "rate": 1000 / PACE_MS}
    return msgspec.json.encode({"channel": key.decode(), **when, "values": values})


async def _peak_while_fitting(bench, channels: int, originals) -> int:
    sensors = Sensors(channels, PARTITIONS)
    async with deploy(bench, partitions=PARTITIONS) as deployment, asyncio.timeout(LONGEST):
        await copied_state.write_copies(deployment, sensors.names, originals)
        deployment.start_worker()
        ticks = [sensors.tick() for _ in range(copied_state.BEFORE_FIT + 1)]
        # Fits run in order, so all are done when each partition's last channel scores a window.
        last = {key: partition for partition, key, *_ in ticks[-1][-PARTITIONS:]}
        values = signal(_WINDOWS).round(3).tolist()
        blocks = [(to, key, _block(key, len(ticks), values), None) for key, to in last.items()]
        async with _following(deployment, "similarity") as reader:
            for records in (*ticks, blocks):
                await deployment.send(records)
            windows = dict.fromkeys(last, 0)
            while min(windows.values()) < 2:  # the first may be from before a refit
                for record in await reader.poll():
                    if record.key in windows:
                        windows[record.key] += 1
        return _stop(deployment)


def _restart_figures(run: _Run, few: _Run | None = None):
    work, peers = f"{run.channels:,} channels", ["", "", ""]
    if few:
        results = f"{few.peak / 1e6:,.0f} MB", duration(few.restore), duration(few.stop)
        peers = [f"{few.channels:,}: {result}" for result in results]
    peak, each = f"{run.peak / 1e6:,.0f} MB", run.peak / run.channels / 1000
    yield Figure(f"{work}: peak memory, each", peak, peers[0], each, "at most", MOST_KB, " KB")
    size = f"from {run.saved / 1e6:,.0f} MB"
    restoring = f"{work}: start and restore"
    yield Figure(restoring, size, peers[1], run.restore, "at most", MOST_RESTORE, " s")
    yield Figure(f"{work}: save and stop", "", peers[2], run.stop, "at most", MOST_STOP, " s")
    saved = f"{work}: partitions that the stop saved to their end"
    yield Figure(saved, "", "", run.checkpointed, "at least", PARTITIONS, "")


def _figures(few: _Run, many: _Run):
    work, peer = f"{many.channels:,} channels", f"{few.channels:,}:"
    yield from _restart_figures(many, few)
    for load, (less, more) in {
        "on a backlog": [run.backlog.cpu / run.backlog.records for run in (few, many)],
        f"live, in {many.minute:.0f} s": [run.minute_cpu / run.channels for run in (few, many)],
    }.items():
        costs = duration(more), f"{peer} {duration(less)}"
        yield Figure(f"{work}, a sample {load}: CPU", *costs, more / less, "at most", 1.5)
    sizes = f"{many.written / many.channels:,.0f} B each", f"{peer} {few.written / 1e6:.1f} MB"
    yield Figure(f"{work}: checkpoints, a minute", *sizes, many.written / 1e6, unit=" MB")


async def fitting(bench):
    """The memory of channels that are fitted all at once."""
    originals = copied_state.about_to_fit(FIT_ORIGINALS)
    less, more = [await _peak_while_fitting(bench, n, originals) for n in (FEW_FITS, MANY_FITS)]
    yield Figure(
        f"{MANY_FITS:,} channels fitted at once: peak memory for each more",
        f"{more / 1e6:.0f} MB",
        f"{FEW_FITS}: {less / 1e6:.0f} MB",
        (more - less) / (MANY_FITS - FEW_FITS) / 1000,
        "at most",
        MOST_KB,
        " KB",
    )


def _originals(bench):
    if _originals not in bench.kept:
        bench.kept[_originals] = copied_state.at_each_stage(ORIGINALS)
    return bench.kept[_originals]


async def many(bench):
    """100,000 one-a-minute channels against 10,000."""
    for figure in _figures(*[await _watch(bench, n, _originals(bench)) for n in (FEW, MANY)]):
        yield figure


async def restore(bench):
    """Start a worker on 100,000 saved channels, change them all, and stop it."""
    for figure in _restart_figures(await _restart(bench, MANY, _originals(bench))):
        yield figure
