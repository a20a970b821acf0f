"""Real workers on real Kafka, and a way to time them on a backlog that appears all at once."""

import asyncio
import os
import re
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.producer.message_accumulator import BatchBuilder

from tests.broker import Broker, Client, Worker, unique

PARTITIONS = 4
SCRAPE_INTERVAL = 15.0
"""Seconds between scrapes of `/metrics` while latency is measured."""
_BATCH_BYTES = 512 * 1024
_REST_SECONDS, _RESTING_SHARE = 0.5, 0.3

Outgoing = tuple[int, bytes, bytes, int | None]
"""A record's partition, key, value and timestamp."""
Packed = tuple[int, BatchBuilder]
"""A partition, and a batch for it."""


class Bench(AsyncExitStack):
    """What rows share: a temporary folder, a broker started on first use, and objects in `kept`."""

    def __init__(self, bootstrap: str | None = None, scrape_interval: float = SCRAPE_INTERVAL):
        super().__init__()
        self.scrape_interval = scrape_interval
        self._bootstrap = bootstrap
        self.kept = {}
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    @cached_property
    def broker(self) -> Client:
        if self._bootstrap:
            return Client(self._bootstrap)
        return self.enter_context(Broker(full_jit=True))


@dataclass(frozen=True)
class Drain:
    """The cost of processing a backlog. `starts` gives each partition's first offset in it."""

    records: int
    seconds: float
    cpu: float
    starts: dict[int, int]

    @property
    def rate(self) -> float:
        return self.records / self.seconds


def cpu_seconds(pid: int) -> float:
    """User and system time of all of a process's threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def private_bytes(pid: int) -> int:
    """Return memory use without mapped files. The system can unload those, and so hide a leak."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s*(\d+)", status)))


class Deployment:
    """One input topic and its workers. Settings that are not given have their defaults."""

    def __init__(
        self, bench: Bench, stack: AsyncExitStack, source: dict, settings: dict, partitions: int
    ):
        self._bench = bench
        self._stack = stack
        self.broker = bench.broker
        self.name = unique("bench")
        self.topic = self.broker.create_topic(f"{self.name}.input", partitions)
        self.workers: list[Worker] = []
        self.settings = {
            "name": self.name,
            "kafka": {"bootstrap": self.broker.bootstrap},
            "input": {"topics": [self.topic], **source},
            **settings,
        }
        self.ends = dict.fromkeys(range(partitions), 0)
        address = {"bootstrap_servers": self.broker.bootstrap}
        sizes = {"max_batch_size": _BATCH_BYTES, **address}
        self._plain = AIOKafkaProducer(enable_idempotence=True, **sizes)
        self._gated = AIOKafkaProducer(
            transactional_id=unique("backlog"), transaction_timeout_ms=600_000, **sizes
        )
        self._admin = AIOKafkaAdminClient(**address)

    async def open(self) -> None:
        await self._admin.start()
        self._stack.push_async_callback(self._admin.close)
        self._stack.push_async_callback(self._delete_topics)
        for producer in (self._plain, self._gated):
            await self._stack.enter_async_context(producer)

    async def _delete_topics(self) -> None:
        topics = await self._admin.list_topics()
        await self._admin.delete_topics([topic for topic in topics if self.name in topic])

    def start_worker(self) -> Worker:
        worker = Worker(self.settings, self._bench.folder)
        self._stack.callback(worker.kill)
        self.workers.append(worker)
        return worker.wait_until_ready(timeout=900)

    async def keep_scraping(self) -> None:
        """Scrape the workers' metrics as Prometheus would, until cancelled."""
        interval = self._bench.scrape_interval
        while interval:
            await asyncio.sleep(interval / 2)
            for worker in self.workers:
                if (await asyncio.to_thread(worker.get, "/metrics"))[0] != 200:
                    raise RuntimeError(f"A scrape failed:\n{worker.log}")
            await asyncio.sleep(interval / 2)

    def channels(self, state: str) -> int:
        return int(sum(w.metric("streamsmash_channels", state=state) for w in self.workers))

    def require_learnt(self, channels: int) -> None:
        if (learnt := self.channels("normal") + self.channels("firing")) != channels:
            raise RuntimeError(f"{learnt} of {channels} channels are being scored.")

    def pack(self, records: Iterable[Outgoing], producer=None) -> Iterator[Packed]:
        """Encode records, which is most of the work of sending them."""
        producer, batches = producer or self._plain, {}
        for partition, key, value, stamp in records:
            batch = batches.get(partition)
            if batch is None or batch.append(key=key, value=value, timestamp=stamp) is None:
                if batch is not None:
                    yield partition, batch
                batches[partition] = producer.create_batch()
                batches[partition].append(key=key, value=value, timestamp=stamp)
        yield from batches.items()

    async def send(self, records: Iterable[Outgoing]) -> None:
        await self.send_packed(self.pack(records))

    async def send_packed(self, batches: Iterable[Packed], producer=None) -> int:
        """Returns how many records there were, once the broker has them all."""
        producer, sent = producer or self._plain, []
        for partition, batch in batches:
            receipt = await producer.send_batch(batch, self.topic, partition=partition)
            sent.append((partition, batch.record_count(), receipt))
        for partition, size, receipt in sent:
            self.ends[partition] = max(self.ends[partition], (await receipt).offset + size)
        return sum(size for _, size, _ in sent)

    async def lag(self) -> int:
        """Offsets sent, and not yet committed by the workers."""
        for worker in self.workers:
            if worker.process.poll() is not None:
                raise RuntimeError(f"A worker ended:\n{worker.log}")
        done = await self._committed()
        return sum(max(0, end - done[n]) for n, end in self.ends.items())

    async def _committed(self) -> dict[int, int]:
        offsets = await self._admin.list_consumer_group_offsets(self.name)
        done = {n: max(0, at.offset) for (topic, n), at in offsets.items() if topic == self.topic}
        return dict.fromkeys(self.ends, 0) | done

    async def catch_up(self) -> None:
        async with asyncio.timeout(1800):
            while await self.lag():
                await asyncio.sleep(0.05)

    async def finish_fits(self) -> None:
        """Wait until the workers are idle. A channel with an active envelope hides its waiting
        fit."""
        await self.catch_up()
        async with asyncio.timeout(1800):
            while True:
                before = self._cpu()
                await asyncio.sleep(_REST_SECONDS)
                if self._cpu() - before < _RESTING_SHARE * _REST_SECONDS:
                    return

    async def drain(self, records: Iterable[Outgoing]) -> Drain:
        """Write records in one transaction, and time the workers from its commit to their last."""
        await self.catch_up()
        starts = dict(self.ends)
        async with self._gated.transaction():
            count = await self.send_packed(self.pack(records, self._gated), self._gated)
            # The last backlog's commit marker takes one offset.
            if any(at > starts[n] + 1 for n, at in (await self._committed()).items()):
                raise RuntimeError("A worker began on the backlog before the clock did.")
            cpu = self._cpu()
        start = time.perf_counter()
        await self.catch_up()
        drain = Drain(count, time.perf_counter() - start, self._cpu() - cpu, starts)
        for worker in self.workers:
            if worker.metric("streamsmash_dead_letters_total"):
                raise RuntimeError("Records were refused, so their speed would mean nothing.")
        return drain

    def _cpu(self) -> float:
        return sum(cpu_seconds(worker.process.pid) for worker in self.workers)

    def megabytes(self) -> float:
        return sum(private_bytes(worker.process.pid) for worker in self.workers) / 1e6

    def stop_workers(self) -> None:
        while self.workers:
            self.workers.pop().stop()


@asynccontextmanager
async def deploy(bench: Bench, source: dict | None = None, partitions=PARTITIONS, **settings):
    """Create a deployment. On exit, stop its workers and delete its topics."""
    async with AsyncExitStack() as stack:
        deployment = Deployment(bench, stack, source or {}, settings, partitions)
        await deployment.open()
        yield deployment
