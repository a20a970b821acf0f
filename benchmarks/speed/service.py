"""The throughput of `streamsmash run`: default settings, exactly once, channels past learning."""

import json
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from importlib.util import find_spec

from benchmarks.speed.deployment import PARTITIONS, Deployment, Drain, deploy
from benchmarks.speed.figures import Figure, duration
from benchmarks.speed.monitor import FAST_BASELINE, feed_seconds
from benchmarks.speed.sensors import Sensors
from benchmarks.speed.signals import BLOCK, FAST_RATE
from benchmarks.speed.signals import blocks as signal_blocks

CHANNELS = 1000
BACKLOG = 2_000_000


@asynccontextmanager
async def watching(bench, channels=CHANNELS):
    """A warm worker that has learnt so many slow sensors, and those sensors."""
    async with deploy(bench) as deployment:
        sensors = Sensors(channels)
        deployment.start_worker()
        await deployment.send(sensors.history())
        await deployment.drain(sensors.readings(BACKLOG // 10))
        deployment.require_learnt(channels)
        yield deployment, sensors


def peer_command(name: str, deployment: Deployment, starts, **arguments) -> list[str]:
    arguments |= {"bootstrap": deployment.broker.bootstrap, "topic": deployment.topic}
    text = json.dumps(arguments | {"starts": starts})
    return [sys.executable, "-W", "ignore", "-m", "benchmarks.speed.peers", name, text]


def _peer_rate(name: str, deployment: Deployment, drain: Drain) -> float:
    command = peer_command(name, deployment, drain.starts, records=drain.records)
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=600).stdout)


def _cost(drain: Drain) -> str:
    return f"{duration(drain.cpu / drain.records)} CPU"


async def readings(bench):
    """One JSON reading a record, 1,000 channels."""
    async with watching(bench) as (deployment, sensors):
        drain = await deployment.drain(sensors.readings(BACKLOG))
        work = "Service, JSON readings: speed"
        ours = f"{drain.rate:,.0f}/s, {_cost(drain)}, {deployment.megabytes():.0f} MB"
        deployment.stop_workers()
        bare = _peer_rate("bare", deployment, drain)
        yield Figure(work, ours, f"bare {bare:,.0f}/s", drain.rate / bare, "at least", 0.6)
        if find_spec("quixstreams") is None:
            raise ModuleNotFoundError(name="quixstreams")
        quix = _peer_rate("quix", deployment, drain)
        yield Figure(work, ours, f"Quix {quix:,.0f}/s", drain.rate / quix, "at least", 8)


async def blocks(bench):
    """Float32 blocks of 4,096 samples at 20 kHz."""
    learning, measured = FAST_BASELINE // BLOCK + 200, 10_000
    sources = [signal_blocks((learning + measured) * BLOCK, seed) for seed in range(PARTITIONS)]
    step = 1000 * BLOCK / FAST_RATE
    origin = 1000 * time.time() - (learning + measured) * step

    def records(first, count):
        for number in range(first, first + count):
            for partition, source in enumerate(sources):
                stamp = round(origin + number * step)
                yield partition, b"shaft-%d" % partition, next(source).tobytes(), stamp

    async with deploy(bench, {"format": "float32", "rate": FAST_RATE}) as deployment:
        deployment.start_worker()
        await deployment.drain(records(0, learning))
        drain = await deployment.drain(records(learning, measured))
        deployment.require_learnt(PARTITIONS)
        megabytes = deployment.megabytes()
    ours, alone = drain.rate * BLOCK, 1 / feed_seconds()
    cpu = duration(drain.cpu / drain.records / BLOCK)
    shown = f"{ours / 1e6:.1f} M samples/s, {cpu} CPU, {megabytes:.0f} MB"
    peer = f"Monitor.feed {alone / 1e6:.1f} M/s"
    yield Figure("Service, float32 blocks: speed", shown, peer, ours / alone, "at least", 0.6)


async def workers(bench):
    """Two workers against one."""
    async with watching(bench) as (deployment, sensors):
        one = await deployment.drain(sensors.readings(BACKLOG))
        deployment.start_worker().wait_for(
            lambda: (
                {w.metric("streamsmash_channels") for w in deployment.workers} == {CHANNELS / 2}
            ),
            "the workers to share the channels",
        )
        await deployment.drain(sensors.readings(BACKLOG // 10))
        two = await deployment.drain(sensors.readings(BACKLOG))
    ours, peer = f"{_cost(two)}, {two.rate:,.0f}/s", f"one {_cost(one)}, {one.rate:,.0f}/s"
    yield Figure("Two workers, a record: CPU", ours, peer, two.cpu / one.cpu, "at most", 1.15)


async def channels(bench):
    """10,000 slow channels against 1,000."""
    drains, memory = [], []
    for count in (CHANNELS, 10 * CHANNELS):
        async with watching(bench, count) as (deployment, sensors):
            drains.append(await deployment.drain(sensors.readings(BACKLOG)))
            memory.append(deployment.megabytes())
    few, many = drains
    work = "10,000 channels, a sample: CPU"
    yield Figure(work, _cost(many), f"1,000 {_cost(few)}", many.cpu / few.cpu, "at most", 1.5)
    each = 1000 * (memory[1] - memory[0]) / (9 * CHANNELS)
    ours, peer = f"{memory[1]:.0f} MB", f"1,000 {memory[0]:.0f} MB"
    yield Figure("10,000 channels: memory for each more", ours, peer, each, "at most", 64, " KB")
