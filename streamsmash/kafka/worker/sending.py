"""Hand messages to a producer in whole batches, which costs a tenth of sending them singly."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from aiokafka import errors
from aiokafka.partitioner import murmur2

from streamsmash.kafka.connection import KafkaProblem
from streamsmash.kafka.worker.messages import Message

Sending = list[tuple[str, asyncio.Future[Any]]]
"""The topic and the future of each batch."""


async def send(producer: Any, messages: Iterable[Message]) -> Sending:
    """Returns once the producer has taken them. Order holds within a partition."""
    counts: dict[str, int] = {}
    queues: dict[tuple[str, int], list[Message]] = defaultdict(list)
    for message in messages:
        topic, key, _, number, _ = message
        if topic not in counts:
            counts[topic] = len(await producer.partitions_for(topic))
        queues[topic, (_hash(key) if number is None else number) % counts[topic]].append(message)

    # All first batches go out together, so that one request adds every partition to a transaction.
    firsts, rests = [], []
    for place, queue in queues.items():
        first, *rest = _batches(producer, queue)
        firsts.append((place, first))
        rests += [(place, batch) for batch in rest]
    return [
        (topic, await producer.send_batch(batch, topic, partition=number))
        for (topic, number), batch in firsts + rests
    ]


async def acknowledged(sending: Sending) -> list[Any]:
    """Where each batch landed, once all have. The first failure is raised."""
    landed = []
    for topic, future in sending:
        try:
            landed.append(await future)
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
            problem = f'Kafka rejects a record for "{topic}". Raise its max.message.bytes.'
            raise KafkaProblem(problem, retriable=True) from None
    return landed


def _batches(producer: Any, messages: list[Message]) -> list[Any]:
    batches = [producer.create_batch()]
    for _, key, value, _, headers in messages:
        # An empty batch takes a record of any size.
        while not batches[-1].append(timestamp=None, key=key, value=value, headers=list(headers)):
            batches.append(producer.create_batch())
    return batches


@lru_cache(maxsize=1 << 16)
def _hash(key: bytes) -> int:
    """As Kafka's Java producer picks a partition."""
    return int(murmur2(key)) & 0x7FFFFFFF
