"""Reading partitions as a worker does, within the same bounds on memory, but outside its consumer group."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from aiokafka import TopicPartition as KafkaPartition
from aiokafka import errors
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest

from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.fetcher import zero_copy
from stream_kde.worker.transport.metadata import Metadata

_FETCH_BYTES = 2 * 2**20
_WAIT_MS = 100
_PATIENCE_SECONDS = 60
_WITH_PREFERRED_REPLICA = 11  # the version of the response from which that follows the aborted transactions


def partitions_of(cluster: Metadata, topics: Iterable[str]) -> list[TopicPartition]:
    """Those of the topics that exist."""
    widths = {topic: len(cluster.topics[topic].leaders) for topic in topics if topic in cluster.topics}
    return [TopicPartition(topic, number) for topic, width in widths.items() for number in range(width)]


class Peeker:
    def __init__(self, consumer: clients.Consumer, largest_batch: int) -> None:
        self._consumer, self._largest_batch = consumer, largest_batch

    async def spans(self, sources: list[TopicPartition]) -> dict[TopicPartition, range]:
        """The offsets that can be read now."""
        partitions = [KafkaPartition(*source) for source in sources]
        for topic in {source.topic for source in sources}:
            await self._consumer.client.add_topic(topic)
        starts, ends = await self._consumer.beginning_offsets(partitions), await self._consumer.end_offsets(partitions)
        return {TopicPartition(*partition): range(starts[partition], ends[partition]) for partition in partitions}

    async def fetches(self, source: TopicPartition, offsets: range) -> AsyncIterator[Fetch]:
        """The last may go past the end."""
        position = offsets.start
        while position < offsets.stop:
            fetch = await self.fetch(source, position)
            position = fetch.end
            yield fetch

    async def fetch(self, source: TopicPartition, offset: int, size: int = _FETCH_BYTES) -> Fetch:
        """About that many bytes, and at least one batch, from an offset that is before the end."""
        deadline = asyncio.get_running_loop().time() + _PATIENCE_SECONDS
        while asyncio.get_running_loop().time() < deadline:
            try:
                if (fetch := await self._fetch_once(source, offset, size)).end > offset:
                    return fetch
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                await self._consumer.client.force_metadata_update()
        raise errors.RequestTimedOutError(f"nothing more came of {source}")

    async def _fetch_once(self, source: TopicPartition, offset: int, size: int) -> Fetch:
        client, partition = self._consumer.client, KafkaPartition(*source)
        wanted = [(source.topic, [(source.partition, offset, size)])]
        request = FetchRequest(_WAIT_MS, 1, size, READ_COMMITTED, wanted)
        response = await client.send(client.cluster.leader_for_partition(partition), request)
        if not response.topics:  # as under a quota
            return Fetch(source, offset, offset, [], self._largest_batch)
        ((_, [(_, code, *answer, data)]),) = response.topics
        if code:
            raise errors.for_code(code)(source.topic)
        aborted = answer[-2 if response.API_VERSION >= _WITH_PREFERRED_REPLICA else -1]
        records = PartitionRecords(
            partition, zero_copy.Batches(data), aborted, offset, None, None, True, READ_COMMITTED
        )
        return zero_copy.unpack(records, self._largest_batch)
