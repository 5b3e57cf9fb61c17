import asyncio

import pytest

from stream_kde.errors import UserError
from stream_kde.kafka import connection, topics
from stream_kde.settings import Settings
from tests.support.kafka import create_topic, read_topic, send


async def create(address, *wanted):
    async with connection.admin(Settings(broker=address)) as admin:
        return await topics.create_missing(admin, wanted)


def test_missing_topics_are_created_and_existing_ones_left_alone(kafka, prefix):
    old, new = topics.observations(prefix), topics.snapshots(prefix)
    create_topic(kafka.address, old, partitions=2)
    send(kafka.address, old, [("a", b"kept", 1)])

    counts = asyncio.run(create(kafka.address, topics.Topic(old, 5), topics.Topic(new, 3)))

    assert counts == {old: 2, new: 3}
    assert [record.value() for record in read_topic(kafka.address, old)] == [b"kept"]


def test_several_processes_may_create_a_topic_at_once(kafka, prefix):
    async def race():
        return await asyncio.gather(*(create(kafka.address, topics.Topic(prefix, 7)) for _ in range(4)))

    assert asyncio.run(race()) == [{prefix: 7}] * 4


def test_a_refused_topic_gets_the_brokers_reason(kafka, prefix):
    with pytest.raises(UserError, match=f"cannot create the topic {prefix}: .*replication factor"):
        asyncio.run(create(kafka.address, topics.Topic(prefix, 1, replicas=3)))
