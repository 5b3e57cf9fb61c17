"""The streams of all workers, learnt from the snapshots topic.

Nothing is read until somebody asks, and all is dropped once nobody has asked for a while, so a worker that is not
being looked at pays nothing. The newest records are read first and then followed, which shows the active streams at
once. The older ones are read meanwhile. Only an index is kept: a whole snapshot is fetched again when it is wanted.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from stream_kde.errors import UnavailableError, UserError
from stream_kde.kafka import connection, topics
from stream_kde.kafka.reading import read_to
from stream_kde.settings import Settings
from stream_kde.web.index import Index, Place
from stream_kde.worker.transport import clients

IDLE_SECONDS = 600.0
PATIENCE_SECONDS = 5.0  # how long a request waits for Kafka
CHECK_SECONDS = 2.0
RECENT_RECORDS = 200  # of each partition
BUSY_CPU_SHARE = 0.05  # of a core, while the worker is behind
RECORDS_AT_A_TIME = 200
FETCH_BYTES = 2**20

log = logging.getLogger(__name__)

Offsets = dict[TopicPartition, int]


class Catalogue:
    """`busy` says whether the worker has a backlog, which then gets the CPU."""

    def __init__(self, settings: Settings, busy: Callable[[], bool]) -> None:
        self._settings = settings
        self._topic = topics.snapshots(settings.prefix)
        self._busy = busy
        self._index = Index()
        self._problem: str | None = None
        self._task: asyncio.Task[None] | None = None
        self._asked_at = 0.0
        self._settled = asyncio.Event()
        self._fetcher: AIOKafkaConsumer | None = None
        self._fetching = asyncio.Lock()

    async def index(self) -> Index:
        """The index as it stands. The first call waits a little for it to be complete."""
        self._asked_at = time.monotonic()
        if self._task is None or self._task.done():
            self._settled.clear()
            self._task = asyncio.create_task(self._run_until_idle())
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), PATIENCE_SECONDS)
        self._settled.set()
        if self._problem:
            raise UnavailableError(self._problem)
        return self._index

    async def snapshot(self, stream: str) -> bytes | None:
        """A stream's latest snapshot as it was published, or None if there is no such stream."""
        index = await self.index()
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                while place := index.locate(stream):
                    if value := await self._fetch(place):
                        return value
                    await asyncio.sleep(0.1)  # Compaction took it, so a newer record is on its way to the index.
        except (TimeoutError, KafkaError) as error:
            raise UnavailableError(f"Kafka did not hand over the snapshot from {self._topic}") from error
        if not index.complete:
            raise UnavailableError(f"still reading {self._topic}; this stream has not turned up yet")
        return None

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run_until_idle(self) -> None:
        while not self._idle():
            try:
                await self._run()
            except* (UserError, KafkaError, UnavailableError, OSError) as failures:
                self._report(failures.exceptions[0])
                await asyncio.sleep(CHECK_SECONDS)
        self._index, self._problem = Index(), None

    def _idle(self) -> bool:
        return time.monotonic() - self._asked_at > IDLE_SECONDS

    def _report(self, error: BaseException) -> None:
        problem = str(error) or f"Kafka at {self._settings.broker} does not answer"
        if self._problem is None:
            log.warning("The dashboard cannot list the streams: %s", problem)
        self._problem = problem
        self._settled.set()

    async def _run(self) -> None:
        """Build an index and keep it fresh, until nobody wants it or the topic's partitions change."""
        async with clients.admin(self._settings) as admin:
            partitions = await self._partitions(admin)
            async with self._consumer(partitions) as follower, self._open_fetcher(partitions):
                self._index, self._problem = Index(), None
                async with asyncio.TaskGroup() as tasks:
                    following = tasks.create_task(self._follow(follower, partitions))
                    # A consumer retries in silence, so this is also how a lost broker is noticed.
                    while not self._idle() and await self._partitions(admin) == partitions:
                        await asyncio.sleep(CHECK_SECONDS)
                    following.cancel()

    async def _partitions(self, admin: AIOKafkaAdminClient) -> list[TopicPartition]:
        async with asyncio.timeout(2 * PATIENCE_SECONDS):
            # Asking for an absent topic by name may create it, without compaction.
            if self._fetcher is None and self._topic not in await admin.list_topics():
                raise UnavailableError(f"the topic {self._topic} does not exist yet")
            (description,) = await admin.describe_topics([self._topic])
        if not description["partitions"]:
            raise UnavailableError(f"Kafka lists no partitions of {self._topic}")
        return [TopicPartition(self._topic, number) for number in range(len(description["partitions"]))]

    @contextlib.asynccontextmanager
    async def _consumer(self, partitions: list[TopicPartition], **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
        options = {"auto_offset_reset": "earliest", "fetch_max_bytes": FETCH_BYTES} | options
        async with connection.started(clients.Consumer, self._settings, **options) as consumer:
            consumer.assign(partitions)
            consumer.pause(*partitions)
            yield consumer

    async def _follow(self, follower: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        first, end = await follower.beginning_offsets(partitions), await follower.end_offsets(partitions)
        recent = {partition: max(first[partition], end[partition] - RECENT_RECORDS) for partition in partitions}
        await self._read_between(follower, recent, end)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read_history(first, recent))
            while True:
                for records in (await follower.getmany(timeout_ms=500, max_records=RECORDS_AT_A_TIME)).values():
                    await self._take(records)

    async def _read_history(self, start: Offsets, stop: Offsets) -> None:
        if start != stop:
            async with self._consumer(list(start)) as consumer:
                await self._read_between(consumer, start, stop)
        self._index.finish()
        self._settled.set()

    async def _read_between(self, consumer: AIOKafkaConsumer, start: Offsets, stop: Offsets) -> None:
        for partition, offset in start.items():
            consumer.seek(partition, offset)
        async for records in read_to(consumer, stop, RECORDS_AT_A_TIME):
            await self._take(records)

    async def _take(self, records: list[ConsumerRecord]) -> None:
        started = time.thread_time()
        for record in records:
            self._index.add(record.key, record.value, Place(record.partition, record.offset, record.timestamp))
        spent = time.thread_time() - started
        await asyncio.sleep(min(spent / BUSY_CPU_SHARE, 1.0) if self._busy() else 0)

    @contextlib.asynccontextmanager
    async def _open_fetcher(self, partitions: list[TopicPartition]) -> AsyncIterator[None]:
        # Kafka sends at least one whole batch whatever the limit, and a fetch left waiting would delay the next.
        async with self._consumer(partitions, max_partition_fetch_bytes=1, fetch_max_wait_ms=20) as self._fetcher:
            try:
                yield
            finally:
                self._fetcher = None

    async def _fetch(self, place: Place) -> bytes | None:
        """The record at a place, unless it is gone."""
        partition = TopicPartition(self._topic, place.partition)
        async with self._fetching:
            if (fetcher := self._fetcher) is None:
                return None
            fetcher.seek(partition, place.offset)
            fetcher.resume(partition)
            try:
                record = await fetcher.getone(partition)
            finally:
                if self._fetcher is not None:  # still open
                    fetcher.pause(partition)
        return record.value if record.offset == place.offset else None
