import asyncio
import json

from streamsmash.kafka.connection import Connection
from streamsmash.kafka.worker.clients import open_clients
from streamsmash.kafka.worker.group import Group
from streamsmash.settings import parse_settings
from tests.broker import unique


def settings_for(broker):
    kafka = {"bootstrap": broker.bootstrap}
    return parse_settings(
        json.dumps({"name": unique(), "kafka": kafka, "input": {"topics": ["a"]}})
    )


async def test_clients_abandoned_in_a_transaction_leave_no_task_behind(broker):
    topic, before = broker.create_topic(), asyncio.all_tasks()
    async with open_clients(Connection(settings_for(broker).kafka)) as clients:
        (await clients.consumer()).subscribe([topic])
        producer = await clients.producer(transactional_id=unique(), transaction_timeout_ms=1000)
        await producer.begin_transaction()
        await producer.send(topic, b"never committed")
        assert len(asyncio.all_tasks()) > len(before)
    assert asyncio.all_tasks() == before


async def test_a_connection_that_the_group_opens_for_a_partition_outlives_that_partition(broker):
    topic, settings = broker.create_topic(), settings_for(broker)
    connection = Connection(settings.kafka)
    async with open_clients(connection) as clients:
        group = await Group.connect(clients, settings, None, None)
        async with open_clients(connection):
            identity = await group.topic_id(topic)
        assert identity is not None
        assert await group.topic_id(topic) == identity
        assert await group.topic_id(unique()) is None
