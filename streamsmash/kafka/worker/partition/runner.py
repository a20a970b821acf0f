"""The life cycle of an input partition that the group has given us.

    CLAIMING -> RESTORING -> REPLAYING -> RUNNING -> STOPPED
        ^           |            |           |
        +------- WAITING <-------+-----------+        (from CLAIMING too)

There is one way to recover, whatever went wrong: claim again, and go on from what was saved.
Memory counts only if that is gone. When the partition moves to another worker its task is
cancelled, in any phase, which is as safe as a crash.
"""

import asyncio
import logging
import random
import time
from enum import Enum

from aiokafka import TopicPartition, errors

from streamsmash.errors import StreamsmashError
from streamsmash.kafka.connection import KAFKA_FAILURES, KafkaProblem
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.clients import open_clients
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.group import Group
from streamsmash.kafka.worker.partition.ownership import InputChanged, Ownership
from streamsmash.kafka.worker.partition.takeover import Takeover, UnsavedState
from streamsmash.web.live import partitions
from streamsmash.web.live.metrics import Failure

log = logging.getLogger(__name__)

_FENCED = (errors.ProducerFenced, errors.InvalidProducerEpoch, errors.InvalidTxnState)
_KAFKA_TROUBLE: tuple[type[Exception], ...] = (*KAFKA_FAILURES, KafkaProblem)
_FIRST_BACKOFF = 0.1
_MOST_DOUBLINGS = 10


class Phase(Enum):
    CLAIMING = "claiming"
    RESTORING = "restoring"
    REPLAYING = "replaying"
    RUNNING = "running"
    WAITING = "waiting"
    STOPPED = "stopped"


def backoff(failures: int) -> float:
    """Return the seconds to wait after this many failures in a row."""
    doubled = _FIRST_BACKOFF * 2.0 ** min(failures, _MOST_DOUBLINGS)
    return min(doubled, timeouts.LONGEST_BACKOFF) * random.uniform(0.5, 1)


class PartitionRunner:
    """Owns one partition. `run` ends after `stop`, or on a refusal before the worker was ready."""

    def __init__(
        self, context: Context, group: Group, partition: TopicPartition, name: str | None = None
    ) -> None:
        self.phase = Phase.CLAIMING
        self.views: list[partitions.PartitionView] = []
        """For metrics and the live page, while running."""
        self.failures = 0
        self.positions: dict[TopicPartition, int | None] = {partition: None}
        """The offset up to which output is committed, once that is known."""
        self.name = name or f"{partition.topic}:{partition.partition}"
        self._context = context
        self._group = group
        self._partition = partition
        self._unsaved_state: UnsavedState | None = None
        self._stopping = False
        self._saved = asyncio.Event()
        self._saved.set()
        context.health.report(self.name, "Taking partitions over.")

    async def save(self) -> None:
        """Write a checkpoint now, if running, because the partition may be about to move."""
        if self.views:
            self._saved.clear()
            await self._saved.wait()

    def stop(self) -> None:
        """Ask `run` to end. A running partition first writes a checkpoint."""
        self._stopping = True

    async def run(self) -> None:
        try:
            while not self._stopping:
                try:
                    await self._own()
                except InputChanged:
                    await asyncio.sleep(backoff(0))
                except Exception as error:
                    await self._wait_after(error)
                self._context.dropped = True
        finally:
            self.phase = Phase.STOPPED
            self._context.dropped = True

    async def _own(self) -> None:
        began = time.monotonic()
        async with open_clients(self._context.connection) as clients:
            takeover = Takeover(
                self._context, self._group, self._partition, clients, self._unsaved_state
            )
            for self.phase, action in (
                (Phase.CLAIMING, takeover.claim),
                (Phase.RESTORING, takeover.restore),
            ):
                await action()
                self._unsaved_state = takeover.unsaved_state
            self.phase, ownership = Phase.REPLAYING, Ownership(takeover)
            await ownership.replay()
            self._unsaved_state = None
            self._context.metrics.restore.observe(time.monotonic() - began)
            self.phase = Phase.RUNNING
            try:
                await self._serve(ownership)
            except _KAFKA_TROUBLE:
                self._unsaved_state = ownership.unsaved_state()
                raise
            finally:
                self.views = []
                self._saved.set()

    async def _serve(self, ownership: Ownership) -> None:
        log.info("%s: Running from offset %d.", self.name, ownership.position)
        topic, number = self._partition
        self.views = [
            partitions.PartitionView(topic, number, ownership.stage.channels, ownership.lag)
        ]
        self._context.health.clear(self.name)
        began = time.monotonic()
        while not self._stopping:
            self.positions[self._partition] = ownership.position
            await ownership.step()
            if not self._saved.is_set():
                await ownership.save()
                self._saved.set()
            if time.monotonic() - began > timeouts.LONGEST_BACKOFF:
                self.failures = 0
        await ownership.save()

    async def _wait_after(self, error: Exception) -> None:
        context = self._context
        cause: Failure = "commit" if self.phase is Phase.RUNNING else "restore"
        self.phase = Phase.WAITING
        if isinstance(error, _FENCED):
            cause, problem = "fenced", "Another worker took it over, or a transaction timed out."
        elif isinstance(error, _KAFKA_TROUBLE):
            explained = await context.connection.explain(error)
            if not explained.retriable and not context.was_ready:
                raise explained from None
            problem = str(explained)
        elif isinstance(error, StreamsmashError):
            cause, problem = "processing", str(error)
        else:
            cause, problem = "processing", "Processing failed, which is a bug in streamsmash."
            log.error("%s: %s", self.name, problem, exc_info=error)
        self.failures += 1
        context.metrics.failed(cause)
        context.health.report(self.name, f"{self.name}: {problem}")
        log.warning("%s: %s Going back to the last commit.", self.name, problem)
        if not self._stopping:
            await asyncio.sleep(backoff(self.failures))
