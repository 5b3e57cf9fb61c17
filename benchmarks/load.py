"""Seeded events, and sending them fast enough to leave the cores to the worker."""

import asyncio
from collections.abc import Iterator

import msgspec
import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import murmur2
from aiokafka.producer.message_accumulator import BatchBuilder

PARTITIONS = 6  # the worker's default
MISSING = 0.1

Record = tuple[bytes, bytes]
Batches = dict[int, list[BatchBuilder]]  # by partition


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

    def batches(self, each: int) -> Batches:
        """That many records for every stream, in random order."""
        return {number: self._batched(self._records(keys * each)) for number, keys in self._keys.items()}

    async def send(self, batches: Batches) -> None:
        """By the batch, because a record's own `send` costs more than the worker does. Waits for the broker."""
        await asyncio.gather(*(self._send(*item) for item in batches.items()))

    def _records(self, keys: list[bytes]) -> Iterator[Record]:
        values = draw(self._random, len(keys) * self._per_record)
        if self._per_record == 1:
            # One call encodes them all. msgspec writes NaN as null.
            numbers = msgspec.json.encode(values.tolist())[1:-1]
            bodies = (b'{"value":' + numbers.replace(b",", b'}\n{"value":') + b"}").split(b"\n")
        else:
            bodies = [msgspec.json.encode({"value": row}) for row in values.reshape(len(keys), -1).tolist()]
        return zip([keys[place] for place in self._random.permutation(len(keys)).tolist()], bodies, strict=True)

    def _batched(self, records: Iterator[Record]) -> list[BatchBuilder]:
        batches = [self._producer.create_batch()]
        for key, value in records:
            if batches[-1].append(key=key, value=value, timestamp=None) is None:
                batches.append(self._producer.create_batch())
                batches[-1].append(key=key, value=value, timestamp=None)
        return batches

    async def _send(self, partition: int, batches: list[BatchBuilder]) -> None:
        confirmations = [await self._producer.send_batch(batch, self._topic, partition=partition) for batch in batches]
        await asyncio.gather(*confirmations)
