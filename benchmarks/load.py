"""Sending records fast enough to leave the cores to the worker: as ready-made batches, many requests at a time."""

import asyncio
import itertools
import time
from collections.abc import Iterable, Mapping, Sequence

from aiokafka import AIOKafkaProducer, errors
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from benchmarks.measure import BenchmarkError
from benchmarks.records.rows import Source, stream_names
from benchmarks.records.shapes import Shape
from benchmarks.sizes import PARTITIONS
from stream_kde.worker.core.publishing.publisher import snapshot_partition

_BATCH_BYTES = 16_384  # Kafka's default
_IN_FLIGHT = 500  # requests
_TIMEOUT_MS = 60_000

Batches = Mapping[int, Sequence[bytes]]  # by partition


class Load:
    """Records keyed by stream, and placed as Java's partitioner would."""

    def __init__(self, shape: Shape, streams: int, start_ms: int, seed: int = 0, partitions: int = PARTITIONS) -> None:
        self._make = shape.make
        keys: dict[int, list[bytes]] = {}
        for key in map(str.encode, stream_names(streams)):
            keys.setdefault(snapshot_partition(key, partitions), []).append(key)
        self._sources = {
            number: Source(its_keys, shape.per_record, (seed, number), start_ms) for number, its_keys in keys.items()
        }

    def batches(self, each: int) -> Batches:
        """That many more records for every stream."""
        batches = {}
        for number, source in self._sources.items():
            rows = source.rows(each)
            times_ms = rows.time_ms.clip(max=now_ms())
            batches[number] = batched(zip(rows.keys, self._make(rows), strict=True), times_ms)
        return batches


def now_ms() -> int:
    return int(time.time() * 1000)


def batched(records: Iterable[tuple[bytes, bytes]], times_ms: Sequence[int]) -> list[bytes]:
    """Uncompressed batches. Each has the time of its first record."""
    batches, builder = [], _builder()
    first, timestamp = 0, int(times_ms[0])
    for place, (key, value) in enumerate(records):
        if builder.append(place - first, timestamp, key, value, []) is None:
            batches.append(bytes(builder.build()))
            builder, first, timestamp = _builder(), place, int(times_ms[place])
            builder.append(0, timestamp, key, value, [])
    return [*batches, bytes(builder.build())]


def _builder() -> DefaultRecordBatchBuilder:
    return DefaultRecordBatchBuilder(
        2, 0, is_transactional=False, producer_id=-1, producer_epoch=-1, base_sequence=-1, batch_size=_BATCH_BYTES
    )


async def send(producer: AIOKafkaProducer, topic: str, batches: Batches) -> None:
    """Waits for the broker, which must be the only one. A request can hold one batch of each partition."""
    client, requests = producer.client, []
    for turn in itertools.zip_longest(*batches.values()):
        partitions = [(number, batch) for number, batch in zip(batches, turn, strict=True) if batch]
        requests.append(ProduceRequest(None, 1, _TIMEOUT_MS, [(topic, partitions)]))
    await client.ready(broker := client.get_random_node())
    for first in range(0, len(requests), _IN_FLIGHT):
        answers = await asyncio.gather(*(client.send(broker, each) for each in requests[first : first + _IN_FLIGHT]))
        if refusals := [code for answer in answers for _, code, *_ in answer.topics[0][1] if code]:
            raise BenchmarkError(f"Kafka refused a batch for {topic}: {errors.for_code(refusals[0]).__name__}")
