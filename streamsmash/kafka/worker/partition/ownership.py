"""One unbroken ownership of a partition, from its takeover until a stop or the first failure.

Input is read and processed while a commit is under way. One commit ends before the next begins.
"""

import asyncio
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition, errors
from msgspec.structs import replace

from streamsmash.formats.payloads.record import Record
from streamsmash.kafka.connection import KAFKA_FAILURES, KafkaProblem
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.clients import IDLE_FETCHER_MS
from streamsmash.kafka.worker.partition.checkpointing import Checkpoints
from streamsmash.kafka.worker.partition.takeover import Takeover, UnsavedState
from streamsmash.kafka.worker.state.schema import CommitRecord, encode_commit_record
from streamsmash.web.live.partitions import Lag

TRANSACTION_BYTES = 8 << 20
_SMALL_TRANSACTION = 1 << 20
"""A routine checkpoint is written once it has so many bytes, so that no alert waits long for it."""
_LARGEST_COMMIT_RECORD = 128 * 1024
_TICK_INTERVAL = 0.5
_GATHER = 0.015
"""Seconds for which live records collect. Processing each on arrival would cost a whole core."""
_URGENT_GAP = 0.1
"""Seconds between urgent commits while input is waiting, so that processing still gets time."""
_RESOLVED_GAP = 0.5
"""Resolutions wait this many seconds after a commit, so that they do not delay new alerts."""
_BRIEF = 0.05
"""The longest that processing may block the event loop, in seconds."""
_FAR_BEHIND = 2.0
"""With input that has waited so many seconds, a checkpoint is gathered at once, to save memory."""


class InputChanged(Exception):
    """The input was deleted, cut or replaced. The next claim finds out which."""


class Ownership:
    """Processes a claimed partition. Call `replay` once, and then `step` in a loop."""

    def __init__(self, taken: Takeover) -> None:
        self.lag = Lag()
        self.stage = taken.stage
        self._context, self._group, self._partition = taken.context, taken.group, taken.partition
        self._clients, self._committer = taken.clients, taken.committer
        self._reader, self._commit_record = taken.reader, taken.commit_record
        self._checkpoints = Checkpoints(taken.context, taken.stage, taken.stored)
        self._state_topic_id = taken.state_topic_id
        self._carried_on = taken.unsaved_state is not None
        self._control: Any = None
        self._control_position = taken.commit_record.control
        self._brief = False
        self._committing: asyncio.Task[None] | None = None
        self._committed_at = self._topic_checked_at = time.monotonic()
        self._next_tick = 0.0

    @property
    def position(self) -> int:
        """The offset up to which output is committed."""
        return self._commit_record.position

    def unsaved_state(self) -> UnsavedState:
        """Return what is in memory. It is still valid after a Kafka error."""
        return UnsavedState(self.stage, self._commit_record, self._next_commit_record())

    async def replay(self) -> None:
        """Replay the input up to the committed position, and then write a checkpoint."""
        while self._reader.position < self._commit_record.position:
            if records := await self._poll(before=self._commit_record.position):
                await asyncio.to_thread(self.stage.take, records, time.time())
        if not self._carried_on:
            await asyncio.to_thread(self.stage.reconcile)
        await self._commit(checkpoint=True)
        await self._finish_commit()
        self._control = await self._clients.consumer(
            auto_offset_reset="earliest",
            fetch_max_wait_ms=IDLE_FETCHER_MS,
            consumer_timeout_ms=IDLE_FETCHER_MS,
        )
        control = TopicPartition(self._context.topics.control, 0)
        self._control.assign([control])
        self._control.seek(control, self._control_position)

    async def step(self) -> None:
        """Process the records that have arrived, and commit if it is time."""
        stage, reader = self.stage, self._reader
        began = time.monotonic()
        try:
            records = [] if stage.backlog == "overdue" else await self._poll()
        except InputChanged:
            await self._commit(checkpoint=True)
            await self._finish_commit()
            raise
        if records:
            self.lag.update(records[0].offset, reader.end)  # before their incidents are visible
            await self._take(records)
            stage.pending.count(records)
        self.lag.update(reader.position, reader.end)
        if self._committing and self._committing.done():
            await self._finish_commit()
        if stage.pending.urgent:
            await self._commit_if_due()
        await self._work()

        for orders in (await self._control.getmany()).values():
            await asyncio.to_thread(stage.take_commands, orders, time.time())
            self._control_position = orders[-1].offset + 1
        if began >= self._next_tick:
            self._next_tick = began + _TICK_INTERVAL
            await self._check_topic()
            await asyncio.to_thread(stage.tick, time.time(), reader.complete_until)

        if stage.pending.unreplayable:
            await self._commit(checkpoint=True)
        await self._advance_checkpoint()
        await self._commit_if_due()
        if reader.position >= reader.end and not self._can_gather():
            await self._pause(began + _GATHER - time.monotonic())

    async def _pause(self, seconds: float) -> None:
        """Sleep. If urgent output is waiting for a running commit, commit it when that ends."""
        if self._committing and self.stage.pending.urgent:
            await asyncio.wait([self._committing], timeout=seconds)
            await self._commit_if_due()
        else:
            await asyncio.sleep(seconds)

    async def _commit_if_due(self) -> None:
        if self._committing and self._committing.done():
            await self._finish_commit()
        if not self.stage.pending.unreplayable and self._output_is_due():
            await self._commit()

    def _output_is_due(self) -> bool:
        """Whether to commit now. Only a full transaction waits for a commit that is running."""
        pending, waited = self.stage.pending, time.monotonic() - self._committed_at
        if pending.size >= TRANSACTION_BYTES:
            return True
        caught_up = self._reader.position >= self._reader.end
        return not self._committing and (
            (pending.urgent and (waited >= _URGENT_GAP or caught_up))
            or (pending.resolves and waited >= _RESOLVED_GAP)
            or waited >= self._context.settings.kafka.commit_interval
            or self._checkpoints.size >= _SMALL_TRANSACTION
            or self._checkpoints.complete
        )

    def _can_gather(self) -> bool:
        return self._checkpoints.gathering and self._checkpoints.size < _SMALL_TRANSACTION

    async def _advance_checkpoint(self) -> None:
        """Begin a routine checkpoint if one is due, or gather some more of it."""
        checkpoints = self._checkpoints
        if checkpoints.is_due(self._reader.position):
            await checkpoints.begin(self._reader.position)
        elif self._can_gather():
            await checkpoints.gather()
        if self.lag.seconds > _FAR_BEHIND or self.stage.backlog == "overdue":
            await self._gather_the_rest()

    async def _gather_the_rest(self) -> None:
        """Complete the checkpoint that is being gathered, if any, and take no input meanwhile."""
        checkpoints = self._checkpoints
        while checkpoints.gathering:
            if checkpoints.size >= TRANSACTION_BYTES:
                await self._finish_commit()
                await self._committer.prepare(checkpoints.take())
            async with self._context.working:  # during a fit, it would wait for the GIL
                while checkpoints.gathering and checkpoints.size < TRANSACTION_BYTES:
                    await checkpoints.gather(_BRIEF)

    async def _work(self) -> None:
        """Run some fits, unless that would delay a commit or another partition is running its own.

        No fit runs while a checkpoint is gathered, because it would change units not yet saved.
        """
        stage, lock = self.stage, self._context.working
        if stage.backlog == "none" or self._checkpoints.gathering:
            return
        if stage.backlog == "overdue" or not (
            stage.pending.urgent or self._committing or lock.locked()
        ):
            async with lock:
                await asyncio.to_thread(stage.work, time.time())

    async def _take(self, records: Sequence[Record]) -> None:
        """Process records, in a thread only if that may be slow: the GIL would delay commits."""

        def take() -> None:
            began = time.monotonic()
            self.stage.take(records, time.time())
            self._brief = time.monotonic() - began < _BRIEF

        if self._brief and not self.stage.may_stall:
            async with self._context.scheduler.turn():
                take()
        else:
            await asyncio.to_thread(take)

    async def _poll(self, before: int | None = None) -> Sequence[Record]:
        checkpoints = self._checkpoints
        hurried = self.stage.pending.urgent or checkpoints.gathering or checkpoints.complete
        try:
            return await self._reader.poll(before, hurried=hurried)
        except errors.OffsetOutOfRangeError:
            raise InputChanged from None

    async def _check_topic(self) -> None:
        if time.monotonic() - self._topic_checked_at >= timeouts.DISCOVERY:
            self._topic_checked_at = time.monotonic()
            state = self._context.topics.state
            with suppress(*KAFKA_FAILURES):  # no reason yet to drop what is in memory
                async with asyncio.timeout(1):
                    topic_id = await self._group.topic_id(self._partition.topic)
                    state_topic_id = await self._group.topic_id(state)
                if topic_id not in (None, self._commit_record.topic_id):
                    raise InputChanged
                if state_topic_id != self._state_topic_id:
                    raise KafkaProblem(f'The topic "{state}" was deleted.', retriable=True)

    async def save(self) -> None:
        """Commit with a checkpoint, so that the next owner has nothing to replay."""
        async with self._context.saving:
            await self._gather_the_rest()
            await self._commit(checkpoint=self._reader.position != self._checkpoints.offset)
            await self._finish_commit()

    def _next_commit_record(self) -> CommitRecord:
        return replace(
            self._commit_record,
            position=self._reader.position,
            control=self._control_position,
            checkpoint=self.stage.saved,
            incidents=self.stage.incidents(),
            fits_done=self.stage.fits_done(),
        )

    async def _commit(self, checkpoint: bool = False) -> None:
        """Start to commit the pending output, after the previous commit has ended.

        It includes a checkpoint at the present position if the caller asks for one, or if the
        commit record has grown large. Otherwise it carries what a routine checkpoint has gathered.
        """
        await self._finish_commit()
        stage, checkpoints, began = self.stage, self._checkpoints, time.monotonic()
        pending, commit_record = stage.pending, self._next_commit_record()
        room = min(stage.room(self._context.topics.state), _LARGEST_COMMIT_RECORD)
        if checkpoint or len(encode_commit_record(commit_record)) > room:
            await self._gather_the_rest()  # the new one builds on its segments
            await checkpoints.begin(commit_record.position)
            await self._gather_the_rest()
            commit_record = self._next_commit_record()
            if pending.unreplayable:
                self._next_tick = math.inf
        blobs, publishes = checkpoints.take(), checkpoints.complete
        if not (blobs or pending.messages or commit_record.position != self.position):
            return
        obsolete = checkpoints.publish() if publishes else set()
        output, adopted = stage.seal(commit_record.position), stage.adopted_keys()

        async def write() -> None:
            await self._committer.commit(output, blobs, commit_record, obsolete, adopted)
            stage.committed()
            self._commit_record, self._committed_at = commit_record, time.monotonic()
            self._context.metrics.commit.observe(self._committed_at - began)
            if publishes:
                rest = checkpoints.rest(self._committed_at - began)
                if self._next_tick == math.inf:
                    self._next_tick = self._committed_at + min(rest, timeouts.ANSWER)

        self._committing = asyncio.create_task(write())
        # If reading fails first, nobody awaits this task, and asyncio would log its error.
        self._committing.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _finish_commit(self) -> None:
        """Wait for the commit that is under way, if any, and raise its failure."""
        committing, self._committing = self._committing, None
        if committing:
            await committing
