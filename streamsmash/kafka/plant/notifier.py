"""Send one receiver its notices, from the committed anomaly topic.

Each receiver has a consumer group of its own, in which one worker reads every partition, so that
it can batch a whole storm. The group's offset moves only past what the receiver has answered.

A receiver for people also reads the control topic, for acknowledgements. The time of a receiver's
last digest is committed beside its offset in that topic.
"""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from streamsmash.detection.incidents.events import AnomalyEvent
from streamsmash.kafka.connection import KafkaProblem
from streamsmash.kafka.plant.digests import DigestTimer
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.clients import IDLE_FETCHER_MS, open_clients
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.group import Group
from streamsmash.kafka.worker.partition.runner import backoff
from streamsmash.kafka.worker.stages.first_backlog import FROM_HISTORY
from streamsmash.notify.delivery import Acknowledgement, DeliveryFailure, Notice, NoticeSender
from streamsmash.notify.health import ReceiverHealth
from streamsmash.notify.outbox import OUTBOXES
from streamsmash.notify.progress import ReceiverProgress
from streamsmash.notify.selection import NotifiedIncidents, wanted
from streamsmash.settings import Receiver
from streamsmash.wording import counted, epoch_time

log = logging.getLogger(__name__)

_TICK = 0.25
_HEARTBEATS_A_SESSION = 4
_FIRST_DOUBLINGS = 3
"""Added to the count of failures, so that the first retry comes after about a second."""
_GRACE_PERIOD = 5.0
"""Seconds that a delivery may take to finish at a rebalance, so that it is not sent twice."""
_DECODER = msgspec.json.Decoder(AnomalyEvent)
_ACKNOWLEDGEMENTS = msgspec.json.Decoder(Acknowledgement)


class _AllToOne(RoundRobinPartitionAssignor):  # type: ignore[misc]
    name = "all-to-one"

    @classmethod
    def assign(cls, cluster: Any, members: dict[str, Any]) -> dict[str, Any]:
        idle = dict.fromkeys(members, ConsumerProtocolMemberAssignment(cls.version, [], b""))
        return idle | dict(super().assign(cluster, {min(members): members[min(members)]}))


class Notifier:
    """Serves one receiver. `run` retries after any failure. `page` is the URL for links.

    `catching_up` tells whether this worker is still working through a backlog of input.
    """

    def __init__(
        self,
        context: Context,
        receiver: Receiver,
        sender: NoticeSender,
        health: ReceiverHealth,
        page: str,
        catching_up: Callable[[], bool],
    ) -> None:
        self._context, self._receiver, self._sender = context, receiver, sender
        self._health, self._page = health, page
        self._outbox = OUTBOXES[sender.audience]()
        self._catching_up = catching_up
        self._started = time.time()
        self._control = TopicPartition(context.topics.control, 0)
        self._digests = DigestTimer(context, receiver, catching_up)
        self._kafka_failed = False
        self._sending: asyncio.Task[None] | None = None
        self._delivering = asyncio.Lock()

    async def run(self) -> None:
        await self._context.optional.tried.wait()  # by then the anomaly topic exists
        try:
            for failures in itertools.count():
                try:
                    async with self._context.connection.explained():
                        await self._join_group()
                except KafkaProblem as problem:
                    why = str(problem).rstrip(".")
                except Exception:
                    why = "This is a bug in streamsmash"
                    log.exception("Sending notices failed.")
                self._kafka_failed = True
                self._health.blocked(f"is not served: {why}")
                await asyncio.sleep(backoff(failures))
        finally:
            await self._sender.close()

    async def _join_group(self) -> None:
        settings = self._context.settings
        session = round(settings.kafka.session_timeout * 1000)
        async with open_clients(self._context.connection) as clients:
            member = await clients.consumer(
                group_id=f"{settings.name}.notify.{self._receiver.name}",
                partition_assignment_strategy=[_AllToOne],
                session_timeout_ms=session,
                heartbeat_interval_ms=session // _HEARTBEATS_A_SESSION,
                rebalance_timeout_ms=round(timeouts.REBALANCE * 1000),
                metadata_max_age_ms=round(timeouts.DISCOVERY * 1000),
                consumer_timeout_ms=IDLE_FETCHER_MS,
            )
            reader = await clients.consumer(
                auto_offset_reset="earliest", consumer_timeout_ms=IDLE_FETCHER_MS
            )

            def assigned(partitions: set[TopicPartition], _: bool) -> None:
                if self._kafka_failed or not partitions:
                    self._kafka_failed = False
                    self._health.clear()
                if partitions:
                    self._sending = asyncio.create_task(self._send(group, reader, partitions))

            group = Group(member, self._halt, assigned)
            needs_control = bool(self._sender.audience == "people" or self._receiver.digest)
            group.subscribe([self._context.topics.anomaly, *[self._control.topic] * needs_control])
            staying = asyncio.create_task(group.stay())
            try:
                while True:
                    await asyncio.sleep(1)
                    for task in (staying, self._sending):
                        if task and task.done():
                            task.result()
            finally:
                await self._halt()
                staying.cancel()
                await group.leave()

    async def _halt(self) -> None:
        sending, self._sending = self._sending, None
        if sending:
            with suppress(TimeoutError):
                async with asyncio.timeout(_GRACE_PERIOD), self._delivering:
                    pass
            sending.cancel()
        self._digests.cancel()
        self._health.report.serving = False

    async def _send(self, group: Group, reader: Any, partitions: set[TopicPartition]) -> None:
        outbox, fetched = self._outbox, deque[Any]()
        outbox.clear()
        progress = await self._resume(group, reader, sorted(partitions))
        self._health.report.serving = True
        failures, retry_at, busy = 0, 0.0, False
        unfinished: Notice | None = None
        while True:
            wait = 0 if busy else _TICK if outbox else IDLE_FETCHER_MS / 1000
            if outbox.full:
                await asyncio.sleep(wait)
            elif not fetched:
                polled = await reader.getmany(timeout_ms=wait * 1000)
                fetched.extend(itertools.chain(*polled.values()))
            while fetched and not outbox.full:
                record = fetched.popleft()
                partition = TopicPartition(record.topic, record.partition)
                consider = self._consider_control if partition == self._control else self._consider
                consider(record, progress[partition])
            async with self._delivering:
                now, busy = time.monotonic(), False
                if now >= retry_at and (
                    notice := unfinished or outbox.due(now, self._catching_up())
                ):
                    # A worker that slept through a rebalance would send events out of order.
                    await group.confirm(min(partitions))
                    failure = await self._deliver(notice)
                    if failure and not failure.final:
                        pause = max(backoff(failures + _FIRST_DOUBLINGS), failure.wait)
                        failures, retry_at = failures + 1, time.monotonic() + pause
                        unfinished = notice if failure.partial else None
                    else:
                        failures, unfinished, busy = 0, None, True
                        outbox.sent(notice, time.monotonic())
                        for each in progress.values():
                            each.sent(notice.events)
                if self._control in progress and not (busy or unfinished):
                    await self._send_digest(group, progress[self._control].committed)
                for partition, each in progress.items():
                    if offset := each.advance():
                        saved = self._digests.save() if partition == self._control else offset[1]
                        await group.commit(partition, (offset[0], saved))

    async def _send_digest(self, group: Group, offset: int) -> None:
        if notice := self._digests.due():
            await group.confirm(self._control)
            failure = await self._deliver(notice)
            if failure and not failure.final:
                self._digests.failed(failure.wait)
            else:
                self._digests.sent()
                await group.commit(self._control, (offset, self._digests.save()))

    async def _deliver(self, notice: Notice) -> DeliveryFailure | None:
        failure, events = await self._sender.deliver(notice, self._page), notice.events
        what = f'"{events[0].channel}"' if len(events) == 1 else counted(len(events), "event")
        self._health.record("the digest" if notice.digest else what, failure)
        return failure

    def _consider_control(self, record: Any, progress: ReceiverProgress) -> None:
        progress.skip(record.offset)
        with suppress(ValueError, RecursionError):  # most records are of other types
            told = _ACKNOWLEDGEMENTS.decode(record.value or b"")
            if self._sender.audience == "people" and wanted(self._receiver, told):
                progress.wait_for(record.offset, told)
                self._outbox.add(told, time.monotonic(), _age(told, record.timestamp / 1000))

    def _consider(self, record: Any, progress: ReceiverProgress) -> None:
        try:
            event = _DECODER.decode(record.value or b"")
        except (ValueError, RecursionError):
            log.warning("%s:%d at %d is no event.", record.topic, record.partition, record.offset)
            progress.skip(record.offset)
            return
        chosen = wanted(self._receiver, event) and FROM_HISTORY not in record.headers
        if progress.admit(record.offset, event, chosen):
            self._outbox.add(event, time.monotonic(), _age(event, record.timestamp / 1000))

    async def _resume(
        self, group: Group, reader: Any, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, ReceiverProgress]:
        """Seek to the group's offsets. A new receiver begins at this worker's start."""
        progress = {}
        reader.assign(partitions)
        async with asyncio.timeout(timeouts.ANSWER):
            firsts = await reader.beginning_offsets(partitions)
            ends = await reader.end_offsets(partitions)
            since = dict.fromkeys(partitions, round(self._started * 1000))
            recent = await reader.offsets_for_times(since)
            for partition in partitions:
                if (saved := await group.committed(partition)) is None:
                    offset = (
                        min(recent[partition].offset, ends[partition])
                        if recent[partition]
                        else ends[partition]
                    )
                    saved = offset, NotifiedIncidents.none().save()
                    await group.commit(partition, saved)
                if partition == self._control:
                    self._digests.restore(saved[1] or "")
                    await group.commit(partition, (saved[0], self._digests.save()))
                elif saved[0] < firsts[partition]:
                    log.error(
                        'Kafka deleted offsets %d to %d of %s:%d before "%s" was told of them.',
                        *(saved[0], firsts[partition] - 1, *partition, self._receiver.name),
                    )
                reader.seek(partition, max(saved[0], firsts[partition]))
                progress[partition] = ReceiverProgress(saved[0], saved[1] or "")
        return progress


def _age(event: AnomalyEvent, published: float) -> float:
    """Seconds since the event's sample was taken, or since it was published if that is longer."""
    return time.time() - min(published, epoch_time(event.time or "") or published)
