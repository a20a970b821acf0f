"""The commit protocol: how an owner claims a partition's state, and how it commits.

Each commit writes the output together with a commit record, which says how far the input has been
processed. Both go in one transaction, under an id that belongs to the input partition. Channel
state is saved only now and then, in a checkpoint. A new owner loads the checkpoint, replays the
input up to the commit record's position, and discards that output.

After any exception from here, the outcome is unknown. The caller drops its memory and claims again.
"""

import asyncio
import time
import zlib
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from aiokafka import TopicPartition, errors

from streamsmash.kafka import aiokafka_patches
from streamsmash.kafka.connection import KafkaProblem
from streamsmash.kafka.problems import NO_TRANSACTIONS, UNSUPPORTED, causes
from streamsmash.kafka.topic_writer import batch_bytes
from streamsmash.kafka.topics import transactional_id
from streamsmash.kafka.worker import timeouts
from streamsmash.kafka.worker.clients import Clients
from streamsmash.kafka.worker.context import Context
from streamsmash.kafka.worker.group import Group, Offsets
from streamsmash.kafka.worker.partition.sending import acknowledged, send
from streamsmash.kafka.worker.stages.pending import Outgoing
from streamsmash.kafka.worker.state import restored
from streamsmash.kafka.worker.state.read_back import read_state
from streamsmash.kafka.worker.state.schema import (
    CommitRecord,
    Records,
    commit_key,
    encode_commit_record,
)

OURS = "streamsmash"
"""The metadata of our group offsets. An offset without it was set by an operator."""
_RESTORED = f"{restored.OWNER}/"
POINTER = _RESTORED + restored.POINTER
_NOT_OFFERED = (*UNSUPPORTED, errors.InvalidRequestError, errors.PolicyViolationError)
_SETTLING = 0.005
"""Seconds between transactions. Kafka ends one only after it has confirmed the commit, and refuses
the next until then. aiokafka would try again after 20 ms."""
_NO_COORDINATOR = (
    "Kafka starts no transactions. With fewer than three brokers, lower its "
    "transaction.state.log.replication.factor and min.isr; or set kafka.guarantee: at_least_once."
)


class Committer:
    """Claims one input partition, and writes its output and state."""

    def __init__(self, context: Context, group: Group, partition: TopicPartition) -> None:
        self._context = context
        self._group = group
        self._partition = partition
        self._assigned = partition
        """The partition that the group must have given to this worker."""
        self._exactly_once = context.settings.kafka.guarantee == "exactly_once"
        self.commit_key = commit_key(fenced=self._exactly_once)
        self._prefix = prefix(partition)
        self._home = home(partition)
        self._producer: Any = None
        self._settled_at = 0.0
        self.restore_pointer: bytes | None = None
        """After the claim: the pointer to a restored backup, if there is one."""

    async def claim(self, clients: Clients, limits: dict[str, int]) -> Records:
        """Fence every earlier owner, and read what they committed."""
        await self._fence(clients, limits)

        # 2. Read the state. If the state topic has gained partitions, ours is in another one.
        everywhere = sorted(await self._producer.partitions_for(self._context.topics.state))
        self._home %= len(everywhere)
        for numbers in ([self._home], [n for n in everywhere if n != self._home]):
            for number, found in (await self._read(numbers, self._prefix, POINTER)).items():
                self.restore_pointer = found.get(POINTER, self.restore_pointer)
                if records := under(self._prefix, found):
                    self._home = number
                    return records
        return {}

    async def _fence(self, clients: Clients, limits: dict[str, int]) -> None:
        # 1. Starting the producer fences the last owner and aborts its open transaction. A worker
        # that was frozen during a rebalance could fence the true owner, so check before and after.
        await self._group.confirm(self._assigned)
        self._producer = await self._start_producer(clients, limits, self._partition)
        await self._group.confirm(self._assigned)

    async def _start_producer(
        self, clients: Clients, limits: dict[str, int], partition: TopicPartition
    ) -> Any:
        options: dict[str, Any] = {"max_batch_size": batch_bytes(min(limits.values()))}
        if self._exactly_once:
            options["transactional_id"] = transactional_id(self._context.settings, *partition)
            options["transaction_timeout_ms"] = round(timeouts.TRANSACTION * 1000)
            # Kafka rejects a transaction until the previous one has fully ended.
            options["retry_backoff_ms"] = 10
        try:
            return await clients.producer(**options)
        except (TimeoutError, errors.KafkaError, NotImplementedError) as error:
            if self._exactly_once and isinstance(error, TimeoutError):
                raise KafkaProblem(_NO_COORDINATOR, retriable=True) from error
            if self._exactly_once and isinstance(causes(error)[-1], _NOT_OFFERED):
                raise KafkaProblem(NO_TRANSACTIONS) from error
            raise

    async def read_restored(self) -> Records:
        """The records of a restored backup that no partition has taken."""
        return under(_RESTORED, (await self._read([restored.HOME], _RESTORED))[restored.HOME])

    async def _read(self, numbers: list[int], *prefixes: str) -> dict[int, Records]:
        # Mark the end with a record of our own. Kafka's end offset is not enough: another
        # partition's open transaction holds it back, and compaction can remove what precedes it.
        topic = self._context.topics.state
        marks = [Outgoing(topic, f"{self._prefix}claim".encode(), None, n) for n in numbers]
        ends = {sent.partition: sent.offset for sent in await self._write([marks], {})}
        if any(end < 0 for end in ends.values()):  # it was sent twice, and has no known offset
            raise errors.DuplicateSequenceNumber
        return await read_state(self._context.connection, topic, ends, prefixes)

    async def prepare(self, blobs: Records) -> None:
        """Write a part of a checkpoint that is too large for one transaction."""
        await self._write([self._state(blobs.items())], {})

    async def commit(
        self,
        output: list[Outgoing],
        blobs: Records,
        commit_record: CommitRecord,
        obsolete: Iterable[str],
        adopted: Iterable[str],
    ) -> None:
        """Publish the output with a new commit record. `adopted` are the keys of restored units."""
        topic = self._context.topics.state
        if lost := self._context.optional.problems:  # they may have become unusable meanwhile
            output = [message for message in output if message.topic not in lost]
        steps = [
            output + self._state(blobs.items()),
            self._state([(self.commit_key, encode_commit_record(commit_record))]),
            self._state((key, None) for key in obsolete),
            [Outgoing(topic, restored.key(key), None, restored.HOME) for key in adopted],
        ]
        await self._write(steps, {self._partition: (commit_record.position, OURS)})

    async def _write(self, steps: Sequence[list[Outgoing]], offsets: Offsets) -> list[Any]:
        write = self._all_at_once if self._exactly_once else self._in_order
        try:
            async with asyncio.timeout(timeouts.ANSWER):
                return await write(steps, offsets)
        except Exception as error:
            raise aiokafka_patches.transaction_failure(self._producer) or error from None

    async def _all_at_once(self, steps: Sequence[list[Outgoing]], offsets: Offsets) -> list[Any]:
        producer = self._producer
        if (early := self._settled_at - time.monotonic()) > 0:
            await asyncio.sleep(early)
        # 3. Send everything in one transaction. The group's offset is there for lag tools.
        await producer.begin_transaction()
        sending = await send(producer, chain(*steps))
        if offsets:
            await producer.send_offsets_to_transaction(offsets, self._context.settings.name)
        # 4. aiokafka would commit even if the broker had rejected a send, so await them all.
        sent = await acknowledged(sending)
        await producer.commit_transaction()
        self._settled_at = time.monotonic() + _SETTLING
        return sent

    async def _in_order(self, steps: Sequence[list[Outgoing]], offsets: Offsets) -> list[Any]:
        # Without transactions nothing fences us, so check ownership first. Each step is confirmed
        # before the next begins: a crash in between repeats output, but never skips any.
        await self._group.confirm(self._assigned)
        sent = []
        for step in steps:
            sent += await acknowledged(await send(self._producer, step))
        if offsets:
            await self._group.commit_all(self._assigned, offsets)
        return sent

    def _state(self, records: Iterable[tuple[str, bytes | None]]) -> list[Outgoing]:
        topic = self._context.topics.state
        return [
            Outgoing(topic, f"{self._prefix}{key}".encode(), value, self._home)
            for key, value in records
        ]


def prefix(partition: TopicPartition) -> str:
    """What the keys of an input partition's records in the state topic start with."""
    return f"{partition.topic}:{partition.partition}/"


def home(partition: TopicPartition) -> int:
    """The partition of the state topic for those records, modulo the number of partitions."""
    return int(zlib.crc32(partition.topic.encode()) + partition.partition)


def under(prefix: str, records: Records) -> Records:
    """The records whose keys start with the prefix, by the rest of their keys."""
    return {k.removeprefix(prefix): value for k, value in records.items() if k.startswith(prefix)}
