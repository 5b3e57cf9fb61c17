"""Giving the workers a command, and waiting for them to carry it out."""

import asyncio
import time

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.kafka.names import TopicNames
from stream_kde.kafka.reading import read_to
from stream_kde.settings import Settings
from stream_kde.worker.core.messages import DONE, Action, Command, Extent, encode_command
from stream_kde.worker.core.publisher import snapshot_partition
from stream_kde.worker.transport.topic_ids import topic_ids

_PATIENCE_SECONDS = 60


def command(settings: Settings, action: Action, stream: str) -> str:
    """Give the command, and say what came of it."""
    if asyncio.run(_give(settings, action, stream)):
        return f"Stream {stream!r} was {DONE[action]}."
    return f"No worker has confirmed it yet. Stream {stream!r} will be {DONE[action]} as soon as one can."


async def _give(settings: Settings, action: Action, stream: str) -> bool:
    names = TopicNames.of(settings)
    async with connection.admin(settings) as admin, connection.consumer(settings) as consumer:
        ids = await topic_ids(admin, names.all)
        if not {names.commands, names.snapshots} <= ids.keys():
            raise UserError(f"no worker has run with the prefix {settings.prefix!r} on {settings.broker}")
        partitions = {
            topic["topic"]: [TopicPartition(topic["topic"], number) for number in range(len(topic["partitions"]))]
            for topic in await admin.describe_topics(list(ids))
        }
        published = await _is_published(consumer, partitions[names.snapshots], stream)
        sent = {}
        for topic in ids.keys() & names.sources:
            ends = await consumer.end_offsets(partitions[topic])
            sent[topic] = Extent(ids[topic], [ends[partition] for partition in partitions[topic]])
        value = encode_command(Command(version=1, action=action, stream=stream, sent=sent))
        async with connection.producer(settings, enable_idempotence=True) as producer:
            writes = [await producer.send(topic, value, partition=shard) for topic, shard in partitions[names.commands]]
            offsets = {written.topic_partition: written.offset for written in await asyncio.gather(*writes)}
        if not published:
            raise UserError(
                f"there is no stream {stream!r} in {names.snapshots}, so check the name. "
                f"If it is only waiting for its first snapshot, it will be {DONE[action]}"
            )
        return await _carried_out(admin, settings.prefix, offsets)


async def _is_published(consumer: AIOKafkaConsumer, partitions: list[TopicPartition], stream: str) -> bool:
    key = stream.encode(errors="replace")
    partition = partitions[snapshot_partition(key, len(partitions))]
    consumer.assign([partition])
    await consumer.seek_to_beginning(partition)
    published = False
    async for records in read_to(consumer, await consumer.end_offsets([partition])):
        for record in records:
            if record.key == key:
                published = record.value is not None
    consumer.unsubscribe()
    return published


async def _carried_out(admin: AIOKafkaAdminClient, group: str, offsets: dict[TopicPartition, int]) -> bool:
    """A worker commits a command's offset once the result is in the changelog."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        committed = await admin.list_consumer_group_offsets(group)
        if all(partition in committed and committed[partition].offset > at for partition, at in offsets.items()):
            return True
        (description,) = await admin.describe_consumer_groups([group])
        if not description.to_object()["groups"][0]["members"]:
            break
        await asyncio.sleep(0.2)
    return False
