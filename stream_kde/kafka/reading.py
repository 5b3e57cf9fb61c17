"""Reading partitions up to given offsets, outside any consumer group."""

import time
from collections.abc import AsyncIterator, Mapping

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from stream_kde.kafka.connection import UnreachableError

_POLL_MS = 500
_PATIENCE_SECONDS = 60


async def read_to(
    consumer: AIOKafkaConsumer, ends: Mapping[TopicPartition, int], most: int | None = None
) -> AsyncIterator[list[ConsumerRecord]]:
    """Lists of up to `most` records, from where the consumer stands until it has reached each of these offsets.

    It goes by the consumer's position, since the last offset may hold no record. The consumer is left at those offsets,
    ready to read on.
    """
    heard = time.monotonic()
    while unread := [partition for partition, end in ends.items() if await consumer.position(partition) < end]:
        consumer.pause(*ends.keys() - unread)
        consumer.resume(*unread)
        fetched = await consumer.getmany(*unread, timeout_ms=_POLL_MS, max_records=most)
        for partition, records in fetched.items():
            if records[-1].offset >= ends[partition]:
                consumer.seek(partition, ends[partition])
            yield [record for record in records if record.offset < ends[partition]]
            heard = time.monotonic()
        if time.monotonic() - heard > _PATIENCE_SECONDS:
            raise UnreachableError(f"Kafka has sent nothing more of {unread[0].topic} for {_PATIENCE_SECONDS} s")
    consumer.resume(*ends)
