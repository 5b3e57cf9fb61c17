"""Events to Kafka, each stream in its order on one partition, with a count of what the broker confirmed."""

import asyncio
import contextlib
import functools
import threading
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaProducer, errors
from aiokafka.partitioner import DefaultPartitioner

from stream_kde.columns import Columns
from stream_kde.errors import UserError
from stream_kde.formats.events.encoder import encode_columns
from stream_kde.kafka import connection, topics
from stream_kde.settings import Settings
from stream_kde.settings.events import EventSettings

CONFIRM_SECONDS = 30.0
_BATCH_BYTES = 1 << 18


@dataclass
class Receipt:
    """Rows, not records. One that was sent and not confirmed may or may not be in the topic."""

    read: int = 0
    confirmed: int = 0


def destination(settings: Settings) -> str:
    """The first topic that a worker with these settings reads."""
    return next(iter(settings.events.topics), topics.observations(settings.prefix))


async def send(batches: Iterator[Columns], settings: Settings, rows_per_record: int, receipt: Receipt) -> None:
    """Send every row, or raise at the first record that fails: those after it would arrive out of order."""
    topic = destination(settings)
    async with connection.admin(settings) as admin:
        partitions = (await topics.create_missing(admin, [topics.source_topic(settings, topic)]))[topic]
    options = {"enable_idempotence": True, "max_batch_size": _BATCH_BYTES, "compression_type": "lz4"}
    async with connection.producer(settings, **options) as producer:
        sender = _Sender(producer, topic, partitions, receipt)
        async for batch in _in_background(batches):
            receipt.read += len(batch)
            await sender.send(batch, rows_per_record, settings.events)


class _Sender:
    def __init__(self, producer: AIOKafkaProducer, topic: str, partitions: int, receipt: Receipt) -> None:
        self._producer, self._topic, self._receipt = producer, topic, receipt
        # The same choice as Java's client, so that other producers of a stream land on its partition too.
        choices = list(range(partitions))
        self._partition = functools.cache(lambda key: DefaultPartitioner()(key, choices, choices))

    async def send(self, batch: Columns, rows_per_record: int, mapping: EventSettings) -> None:
        records: dict[int, list[tuple[bytes, bytes, int]]] = defaultdict(list)
        for name, rows in batch.by_stream():
            key = name.encode()
            encoded = encode_columns(rows, rows_per_record, mapping)
            records[self._partition(key)] += ((key, value, count) for value, count in encoded)
        results = await asyncio.gather(*map(self._send_in_order, records, records.values()), return_exceptions=True)
        for result in filter(None, results):
            raise result

    async def _send_in_order(self, partition: int, records: list[tuple[bytes, bytes, int]]) -> None:
        builder, rows = self._producer.create_batch(), 0
        for key, value, count in records:
            while builder.append(timestamp=None, key=key, value=value) is None:
                await self._deliver(builder, partition, rows)
                builder, rows = self._producer.create_batch(), 0
            rows += count
        await self._deliver(builder, partition, rows)

    async def _deliver(self, builder: Any, partition: int, rows: int) -> None:
        try:
            async with asyncio.timeout(CONFIRM_SECONDS):
                await (await self._producer.send_batch(builder, self._topic, partition=partition))
        except TimeoutError:
            raise UserError(f"Kafka confirmed nothing for {CONFIRM_SECONDS:g} s") from None
        except errors.KafkaError as error:
            raise UserError(f"Kafka refused records for {self._topic}: {error}") from None
        self._receipt.confirmed += rows


async def _in_background(batches: Iterator[Columns]) -> AsyncIterator[Columns]:
    """Read in a thread that nobody waits for, since a pipe can stay silent for ever."""
    loop = asyncio.get_running_loop()
    ready: asyncio.Queue[Columns | Exception | None] = asyncio.Queue()
    room = threading.Semaphore(1)

    def hand_over(item: Columns | Exception | None) -> None:
        room.acquire()
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(ready.put_nowait, item)

    def work() -> None:
        try:
            for batch in batches:
                hand_over(batch)
            hand_over(None)
        except Exception as error:
            hand_over(error)

    threading.Thread(target=work, daemon=True).start()
    while (item := await ready.get()) is not None:
        if isinstance(item, Exception):
            raise item
        room.release()
        yield item
