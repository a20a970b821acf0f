"""Blocking calls to a broker, usable from plain and from async tests."""

import asyncio
import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import for_code
from aiokafka.protocol.group import LeaveGroupRequest
from aiokafka.protocol.metadata import MetadataRequest

from tests.broker.processes import wait_for

_GIVEN = []


def unique(prefix="test"):
    """A topic or group name that no other test has."""
    _GIVEN.append(uuid.uuid4().hex[:8])
    return f"{prefix}-{_GIVEN[-1]}"


def blocking(coroutine):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, asyncio.wait_for(coroutine, 240)).result()


def _bytes(value):
    if value is None or isinstance(value, bytes):
        return value
    return (value if isinstance(value, str) else json.dumps(value)).encode()


class Client:
    def __init__(self, bootstrap, folder=None):
        self.bootstrap = bootstrap
        self.folder = folder and Path(folder)
        """Where its files are, if we started it."""

    def admin(self, call):
        """The result of `await call(admin_client)`."""

        async def run():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.bootstrap)
            try:
                await admin.start()
                return await call(admin)
            finally:
                await admin.close()

        return blocking(run())

    def topics(self):
        return set(self.admin(lambda admin: admin.list_topics()))

    def partitions(self, topic):
        """How many it has; 0 if there is no such topic."""
        request = MetadataRequest([topic], allow_auto_topic_creation=False)
        return len(self.admin(lambda admin: admin._send_request(request)).topics[0][-1])

    def create_topic(self, name=None, partitions=1, configs=None, replication=1):
        name = name or unique()
        topic = NewTopic(name, partitions, replication, topic_configs=configs or {})
        for _, code, *message in self.admin(lambda a: a.create_topics([topic])).topic_errors:
            if code:
                raise for_code(code)(*message)
        wait_for(lambda: self.partitions(name), f"topic {name}")
        return name

    def delete_own_topics(self):
        """Delete the topics whose names `unique` has given to this process."""
        if own := [topic for topic in self.topics() if any(part in topic for part in _GIVEN)]:
            self.admin(lambda admin: admin.delete_topics(own))

    def empty_group(self, group):
        """Remove every member, as the coordinator does when their sessions end."""

        async def expel(admin):
            [answer] = await admin.describe_consumer_groups([group])
            coordinator = await admin.find_coordinator(group)
            for member, *_ in answer.groups[0][5]:
                await admin._send_request(LeaveGroupRequest(group, member), coordinator)

        self.admin(expel)

    def produce(self, topic, records, **options):
        """Send (key, value) or (key, value, partition). Text is encoded; a dict becomes JSON."""

        async def run():
            async with AIOKafkaProducer(
                bootstrap_servers=self.bootstrap, enable_idempotence=True, **options
            ) as producer:
                sends = [
                    await producer.send(topic, _bytes(value), _bytes(key), *partition)
                    for key, value, *partition in records
                ]
                return await asyncio.gather(*sends)

        return blocking(run())

    def read(self, topic, isolation="read_committed"):
        """Every record that can be read now, partition by partition; none if there is no topic."""
        count = self.partitions(topic)
        if not count:
            return []

        async def run():
            records = []
            async with AIOKafkaConsumer(
                bootstrap_servers=self.bootstrap,
                isolation_level=isolation,
                auto_offset_reset="earliest",
                fetch_max_wait_ms=20,
            ) as consumer:
                partitions = [TopicPartition(topic, n) for n in range(count)]
                consumer.assign(partitions)
                for partition, end in (await consumer.end_offsets(partitions)).items():
                    while await consumer.position(partition) < end:
                        fetched = await consumer.getmany(partition, timeout_ms=50)
                        records += fetched.get(partition, [])
            return sorted(records, key=lambda record: (record.partition, record.offset))

        return blocking(run())

    def read_json(self, topic):
        return [json.loads(record.value) for record in self.read(topic)]
