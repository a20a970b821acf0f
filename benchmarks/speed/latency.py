"""Time how long it takes, under load, from sending a spike to reading its anomaly event.

The worker's metrics are scraped meanwhile. The peer reads the same load, and copies the records
with spikes to a topic, in transactions.
"""

import asyncio
import subprocess
import time
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from benchmarks.speed.deployment import Deployment
from benchmarks.speed.figures import Figure, duration
from benchmarks.speed.sensors import SPIKE_ENDING, Sensors
from benchmarks.speed.service import BACKLOG, peer_command, shared_plant
from streamsmash.kafka.connection import Connection
from streamsmash.kafka.topic_reader import open_reader
from streamsmash.settings import Kafka
from tests.broker import unique

SECONDS, SPIKES, WARM_UP = 20, 500, 25
"""Of a pass. Its first few spikes are not timed."""
PASSES = 3
"""Together, the passes are longer than the checkpoint interval, so checkpoints are included."""
_LAST_EVENTS, _LAST_ECHOES = 2, 120
"""Seconds to wait for the last events, after the worker's last commit or the last record."""
_MOST_UNANSWERED = 0.02
"""A spike gives no event if its channel happens to have an open incident already."""

_LIVE_TAIL = 1.0
"""Seconds. A rate counts as live while the 99th percentile stays under this."""
_TRIAL, _PROOF = 10, 65
"""Seconds of a trial of one rate, and of the proof, which is longer than a checkpoint interval."""
_HALVINGS, _STEP_DOWN, _MOST_PROOFS = 3, 0.85, 5
_LIVE_SPIKES, _LIVE_SENDS = 15, 100
"""Each second. With more sends, the sender would be the limit at the highest rates."""
_SIGN = b'"out_of_range"'


@dataclass(frozen=True)
class Load:
    """Readings at `rate` a second, with `spikes` among them that are each on another channel."""

    rate: float
    seconds: float = SECONDS
    spikes: int = SPIKES
    sends: int | None = None
    """The most sends a second. Without it, each reading of all channels is sent apart."""

    def schedule(self, deployment: Deployment, sensors: Sensors) -> list[tuple[list[int], list]]:
        """Return the channels with a spike, and the batches, of each of the evenly spaced sends.

        The records are encoded now. During the test, that would take half a core from the worker.
        """
        ticks = round(self.seconds * self.rate / len(sensors.names))
        counts = np.bincount(np.linspace(0, ticks - 1, self.spikes).round().astype(int))
        sends = min(ticks, round(self.seconds * self.sends)) if self.sends else ticks
        schedule = []
        for share in np.split(counts, np.arange(1, sends) * ticks // sends):
            spikes = [list(islice(sensors.turns, count)) for count in share]
            batches = deployment.pack(chain.from_iterable(map(sensors.tick, spikes)))
            schedule.append((list(chain(*spikes)), list(batches)))
        return schedule


async def _delays(
    load: Load, deployment: Deployment, sensors: Sensors, output: str, sign: bytes
) -> list[float]:
    """Time the spikes. Each is answered by a record with its channel's key that contains `sign`."""
    schedule = load.schedule(deployment, sensors)
    sent, delays = {}, {}

    async def listen(reader):
        while len(delays) < load.spikes:
            for record in await reader.poll():
                if sign in record.value and record.key in sent:
                    delays.setdefault(record.key, time.perf_counter() - sent[record.key])

    broker = deployment.broker
    partitions = len(broker.admin(lambda admin: admin.describe_topics([output]))[0]["partitions"])
    connection = Connection(Kafka(bootstrap=(broker.bootstrap,)))
    async with (
        open_reader(connection, {output: partitions}) as reader,
        asyncio.TaskGroup() as tasks,
    ):
        await reader.seek_back(0)
        listening = tasks.create_task(listen(reader))
        scraping = tasks.create_task(deployment.keep_scraping())
        start = time.perf_counter()
        for tick, (spikes, batches) in enumerate(schedule):
            # Delays count from the schedule, so that a stall of the sender cannot hide any.
            moment = start + tick * load.seconds / len(schedule)
            await asyncio.sleep(moment - time.perf_counter())
            sent |= {sensors.names[number].encode(): moment for number in spikes}
            await deployment.send_packed(batches)
        scraping.cancel()
        if deployment.workers:
            await deployment.finish_fits()
        await asyncio.wait(
            [listening], timeout=_LAST_EVENTS if deployment.workers else _LAST_ECHOES
        )
        listening.cancel()
    if (unanswered := len(sent) - len(delays)) > _MOST_UNANSWERED * len(sent):
        raise RuntimeError(f"{unanswered} of {len(sent)} spikes got no answer.")
    return [delays[key] for key in list(sent)[WARM_UP:] if key in delays]


async def _passes(*how) -> list[float]:
    passes = [await _delays(*how) for _ in range(PASSES + 1)]
    # Discard the first pass, so that the broker's JIT compiler has warmed up for both sides.
    return [delay for delays in passes[1:] for delay in delays]


async def latency(bench):
    """The time from a spike to its event, at half the top speed."""
    yield await _figure(bench, 1 / 2, "at most", 250)


async def light_latency(bench):
    """The same at a fifth of the top speed, where the worker has time to spare."""
    yield await _figure(bench, 1 / 5, "at most", 60)


async def live_rate(bench):
    """The highest steady rate at which 99% of incidents arrive within a second."""
    deployment, sensors = await shared_plant(bench)
    top = await _top_speed(deployment, sensors)

    async def tail(rate: float, seconds: int) -> float:
        load = Load(rate, seconds, _LIVE_SPIKES * seconds, _LIVE_SENDS)
        delays = await _delays(load, deployment, sensors, f"{deployment.name}.anomaly", _SIGN)
        return np.percentile(delays, 99)

    # A queue grows slowly, so a short trial must stay well under the limit. Only the proof counts.
    rate, too_high = top / 5, top
    for _ in range(_HALVINGS):
        middle = (rate + too_high) / 2
        kept_up = await tail(middle, _TRIAL) < _LIVE_TAIL * 3 / 4
        rate, too_high = (middle, too_high) if kept_up else (rate, middle)
    for _ in range(_MOST_PROOFS):
        if (found := await tail(rate, _PROOF)) < _LIVE_TAIL:
            ours, peer = f"{rate:,.0f}/s, p99 {duration(found)}", f"backlog {top:,.0f}/s"
            yield Figure("Highest live rate with p99 under 1 s", ours, peer, rate, unit="/s")
            return
        rate *= _STEP_DOWN
    raise RuntimeError(f"Even at {rate / _STEP_DOWN:,.0f}/s, the p99 was {duration(found)}.")


async def _top_speed(deployment: Deployment, sensors: Sensors) -> float:
    return (await deployment.drain(sensors.readings(BACKLOG // 2))).rate


async def _figure(bench, share: float, *target) -> Figure:
    deployment, sensors = await shared_plant(bench)
    load = Load(share * await _top_speed(deployment, sensors))
    ours = await _passes(load, deployment, sensors, f"{deployment.name}.anomaly", _SIGN)
    deployment.stop_workers()
    output = deployment.broker.create_topic(unique(f"{deployment.name}.echo"))
    command = peer_command("echo", deployment, deployment.ends, output=output, marker=SPIKE_ENDING)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as echo:
        try:
            echo.stdout.readline()
            peer = await _passes(load, deployment, sensors, output, SPIKE_ENDING.encode())
        finally:
            echo.kill()
    middle, tail = np.percentile(ours, [50, 99])
    peer_middle, peer_tail = np.percentile(peer, [50, 99])
    return Figure(
        f"Incident latency at {load.rate:,.0f}/s: p99 above the peer's",
        f"p50 {duration(middle)}, p99 {duration(tail)}",
        f"echo p50 {duration(peer_middle)}, p99 {duration(peer_tail)}",
        1000 * (tail - peer_tail),
        *target,
        unit=" ms",
    )
