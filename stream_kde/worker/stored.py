"""What the workers have stored, as an operator's commands see it. Nothing here writes."""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import AsyncIterator, Callable, Mapping
from itertools import compress

from aiokafka import TopicPartition as KafkaPartition
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.estimator import StateError
from stream_kde.kafka import connection
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.worker.core.changelog import decode_key
from stream_kde.worker.core.records import Records, TopicPartition
from stream_kde.worker.core.state import State
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.metadata import Metadata, describe
from stream_kde.worker.transport.peeking import Peeker, partitions_of

_CATCH_UP_SECONDS = 30

Wanted = Callable[[str], bool]


@contextlib.asynccontextmanager
async def deployment(settings: Settings) -> AsyncIterator["Deployment"]:
    async with clients.admin(settings) as admin, clients.consumer(settings) as consumer:
        cluster = await describe(admin, TopicNames.of(settings).all)
        yield Deployment(settings, admin, Peeker(consumer, settings.worker.max_batch_bytes), cluster)


class Deployment:
    def __init__(self, settings: Settings, admin: clients.Admin, peeker: Peeker, cluster: Metadata) -> None:
        self.settings, self.admin, self.peeker, self.cluster = settings, admin, peeker, cluster
        self.names = TopicNames.of(settings)

    def require(self, *topics: str) -> None:
        if hidden := self.cluster.hidden.intersection(topics):
            raise UserError(f"this user has no right on the topic {min(hidden)}. {connection.ALL_RIGHTS}")
        if not self.cluster.topics.keys() >= set(topics):
            raise UserError(f"no worker has run with the prefix {self.settings.prefix!r} on {self.settings.broker}")

    async def spans(self, *topics: str) -> dict[TopicPartition, range]:
        return await self.peeker.spans(partitions_of(self.cluster, topics))

    async def _whole(self, source: TopicPartition) -> AsyncIterator[Fetch]:
        """Then what came meanwhile, since that may have let compaction take a record that had not been read."""
        position = 0
        for _ in range(2):
            span = (await self.peeker.spans([source]))[source]
            async for fetch in self.peeker.fetches(source, range(max(position, span.start), span.stop)):
                position = fetch.end
                yield fetch

    async def state(self, wanted: Wanted) -> State:
        """As of the last checkpoint: the progress of every partition, and the wanted streams."""
        state, shards = State(), partitions_of(self.cluster, [self.names.changelog])
        for shard in shards:
            async for fetch in self._whole(shard):
                for records in fetch.records(fetch.start):
                    state.replay(_only(records, wanted))
        for _ in state.restore(len(shards), generation=0):
            pass
        return state

    async def published(self, wanted: Wanted, partitions: list[TopicPartition]) -> set[str]:
        """The wanted streams that have a snapshot in those partitions."""
        streams: set[str] = set()
        for partition in partitions:
            async for fetch in self._whole(partition):
                for record in (record for records in fetch.raw(fetch.start) for record in records if record.key):
                    if wanted(stream := record.key.decode(errors="replace")):
                        (streams.discard if record.value is None else streams.add)(stream)
        return streams

    async def caught_up(self) -> bool:
        """Wait a little for the workers to store every event that has been sent so far."""
        try:
            ends = {source: span.stop for source, span in (await self.spans(*self.names.sources)).items() if span}
            return await self.stored_up_to(ends, _CATCH_UP_SECONDS)
        except (errors.GroupAuthorizationFailedError, errors.TopicAuthorizationFailedError):
            return False

    async def stored_up_to(self, offsets: Mapping[TopicPartition, int], patience: float) -> bool:
        """A worker commits an offset once all before it is in the changelog. With no worker there is no wait."""
        deadline, group = time.monotonic() + patience, self.settings.prefix
        wanted = {KafkaPartition(*source): offset for source, offset in offsets.items()}
        while time.monotonic() < deadline:
            try:
                committed = await self.admin.list_consumer_group_offsets(group, partitions=list(wanted))
                if all(source in committed and committed[source].offset >= end for source, end in wanted.items()):
                    return True
                if await self._has_no_workers():
                    break
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(0.2)
        return False

    async def _has_no_workers(self) -> bool:
        try:
            (description,) = await self.admin.describe_consumer_groups([self.settings.prefix])
        except (errors.IncompatibleBrokerVersion, NotImplementedError):  # the demo's in-memory broker cannot tell
            return False
        return not description.to_object()["groups"][0]["members"]


def _only(records: Records, wanted: Wanted) -> Records:
    def is_wanted(key: bytes | None) -> bool:
        try:
            stream = decode_key(key or b"").stream
        except StateError:
            return True  # for `State` to report
        return stream is None or wanted(stream)

    keep = list(map(is_wanted, records.keys))
    keys, values = list(compress(records.keys, keep)), list(compress(records.values, keep))
    return dataclasses.replace(records, keys=keys, values=values, offsets=records.offsets[keep])
