"""Seeded events, and sending them fast enough to leave the cores to the worker."""

import asyncio
from collections.abc import Iterator

import msgspec
import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import murmur2

PARTITIONS = 6  # the worker's default
MISSING = 0.1

Record = tuple[bytes, bytes]


def draw(random: np.random.Generator, size: int) -> np.ndarray:
    """Log-normal values at full precision, like latencies, a tenth of them missing."""
    values = random.lognormal(3, 0.5, size)
    values[random.random(size) < MISSING] = np.nan
    return values


def stream_names(count: int) -> list[str]:
    return [f"stream-{number}" for number in range(count)]


class Load:
    """Records keyed by stream and placed as Java's partitioner would, in Kafka's default batches of 16 KB."""

    def __init__(self, producer: AIOKafkaProducer, topic: str, streams: int, per_record: int = 1) -> None:
        self._producer, self._topic, self._per_record = producer, topic, per_record
        self._random = np.random.default_rng(0)
        self._keys: dict[int, list[bytes]] = {}
        for key in map(str.encode, stream_names(streams)):
            self._keys.setdefault((murmur2(key) & 0x7FFFFFFF) % PARTITIONS, []).append(key)

    async def send(self, each: int) -> None:
        """Send that many records to every stream, in random order, and wait until the broker has them."""
        await asyncio.gather(*(self._send(number, self._records(keys * each)) for number, keys in self._keys.items()))

    def _records(self, keys: list[bytes]) -> Iterator[Record]:
        values = draw(self._random, len(keys) * self._per_record)
        if self._per_record == 1:
            # One call encodes them all. msgspec writes NaN as null.
            numbers = msgspec.json.encode(values.tolist())[1:-1]
            bodies = (b'{"value":' + numbers.replace(b",", b'}\n{"value":') + b"}").split(b"\n")
        else:
            bodies = [msgspec.json.encode({"value": row}) for row in values.reshape(len(keys), -1).tolist()]
        return zip([keys[place] for place in self._random.permutation(len(keys)).tolist()], bodies, strict=True)

    async def _send(self, partition: int, records: Iterator[Record]) -> None:
        """By the batch, because `send` costs more for each record than the worker does."""
        confirmations, batch = [], self._producer.create_batch()
        for key, value in records:
            if batch.append(key=key, value=value, timestamp=None) is None:
                confirmations.append(await self._producer.send_batch(batch, self._topic, partition=partition))
                batch = self._producer.create_batch()
                batch.append(key=key, value=value, timestamp=None)
        confirmations.append(await self._producer.send_batch(batch, self._topic, partition=partition))
        await asyncio.gather(*confirmations)
