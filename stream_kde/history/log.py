"""A compacted topic, followed to its end. Records are known by their places, and fetched again when they are wanted."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Generic, Protocol, TypeVar

import numpy as np
from aiokafka import errors

from stream_kde.arrays import Flags
from stream_kde.history.budget import Cache, Pacer
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.stored import Deployment
from stream_kde.worker.transport.metadata import describe
from stream_kde.worker.transport.peeking import partitions_of

_OFFSET_BITS = 48
_FORGET_SECONDS = 3600  # Kafka keeps a tombstone for a day by default, so a longer absence could miss some
_LONG_READ_SECONDS = 1.0
_DENSE = 16  # offsets for each one that is wanted, up to which a whole stretch is fetched
_SMALL_FETCH_BYTES, _LARGE_FETCH_BYTES = 2**16, 2**21

Place = int  # a partition and an offset in one number, which sorts as they do


def place_of(partition: int, offset: int) -> Place:
    return partition << _OFFSET_BITS | offset


class Index(Protocol):
    def put(self, key: bytes, place: Place | None) -> tuple[bool, Place | None]:
        """Note a key's latest record, or its tombstone. Returns whether it is wanted, and the last one's place."""

    def discard(self, is_gone: Callable[[np.ndarray], Flags]) -> None:
        """Forget the keys whose latest records' places are gone."""


class GoneError(Exception):
    """Kafka has removed a record since it was indexed. Catch up, and start again."""


OwnIndex = TypeVar("OwnIndex", bound=Index)


class Log(Generic[OwnIndex]):
    def __init__(
        self, kafka: Deployment, topic: str, new_index: Callable[[], OwnIndex], pacer: Pacer, kept_bytes: int
    ) -> None:
        """The latest values are kept, up to `kept_bytes` of them. A new index is made if the topic is made anew."""
        self._kafka, self._topic, self._pacer = kafka, topic, pacer
        self._new_index, self._kept_bytes = new_index, kept_bytes
        self._reading = asyncio.Lock()
        self._start_afresh(None)

    def _start_afresh(self, topic_id: str | None) -> None:
        self.index = self._new_index()
        self._id = topic_id
        self._read: dict[TopicPartition, range] = {}
        self._kept = Cache[bytes](self._kept_bytes)
        self._heard_at = time.monotonic()

    async def catch_up(self) -> bool:
        """Read all that has been written so far. Returns whether the topic exists."""
        async with self._reading:
            started = time.monotonic()
            exists = await self._read_to_end()
            if time.monotonic() - started > _LONG_READ_SECONDS:
                # What came meanwhile may have let compaction take a record that had not been read.
                exists = await self._read_to_end()
            return exists

    async def _read_to_end(self) -> bool:
        kafka = self._kafka
        kafka.cluster = await describe(kafka.admin, sorted({*kafka.names.all, self._topic}))
        if self._topic in kafka.cluster.absent:
            return False
        kafka.require(self._topic)
        topic_id = kafka.cluster.topics[self._topic].id
        spans = await kafka.peeker.spans(partitions_of(kafka.cluster, [self._topic]))
        is_shorter = any(source not in spans or spans[source].stop < read.stop for source, read in self._read.items())
        if topic_id != self._id or is_shorter or time.monotonic() - self._heard_at > _FORGET_SECONDS:
            self._start_afresh(topic_id)
        for source, span in spans.items():
            await self._read_partition(source, span)
        self._heard_at = time.monotonic()
        return True

    async def _read_partition(self, source: TopicPartition, span: range) -> None:
        first, read = place_of(source.partition, 0), self._read.get(source, range(span.start, span.start))
        if read.start < span.start:  # retention leaves no tombstones
            self.index.discard(lambda places: (first <= places) & (places < first + span.start))
        position = max(read.stop, span.start)
        self._read[source] = range(span.start, position)
        put, kept = self.index.put, self._kept
        async for fetch in self._kafka.peeker.fetches(source, range(position, span.stop)):
            for records in fetch.raw(fetch.start):
                for record in records:
                    value, place = record.value, first + record.offset
                    is_wanted, before = put(record.key or b"", None if value is None else place)
                    if before is not None:
                        kept.drop(before)
                    if is_wanted and value is not None:
                        kept.put(place, value, len(value))
                if records:
                    self._read[source] = range(span.start, records[-1].offset + 1)
                await self._pacer.rest()
            self._read[source], self._heard_at = range(span.start, fetch.end), time.monotonic()

    async def values(self, places: Iterable[Place]) -> dict[Place, bytes]:
        """Raises `GoneError`."""
        found, unread = {}, []
        for place in places:
            if (value := self._kept.get(place)) is None:
                unread.append(place)
            else:
                found[place] = value
        for partition, own in groupby(sorted(unread), lambda place: place >> _OFFSET_BITS):
            first = place_of(partition, 0)
            offsets = [place - first for place in own]
            fetched = await self._fetch(TopicPartition(self._topic, partition), offsets)
            found |= {first + offset: value for offset, value in fetched.items()}
        if gone := [place for place in unread if place not in found]:
            self.index.discard(lambda places: np.isin(places, gone))
            raise GoneError
        return found

    async def _fetch(self, source: TopicPartition, offsets: list[int]) -> dict[int, bytes]:
        """Those that are still there. The offsets are in order."""
        found: dict[int, bytes] = {}
        wanted, done = set(offsets), 0
        while done < len(offsets):
            near = offsets[done : done + _DENSE]
            is_dense = len(near) == _DENSE and near[-1] - near[0] <= _DENSE * len(near)
            try:
                fetch = await self._kafka.peeker.fetch(
                    source, offsets[done], _LARGE_FETCH_BYTES if is_dense else _SMALL_FETCH_BYTES
                )
            except errors.OffsetOutOfRangeError:
                raise GoneError from None
            for records in fetch.raw(fetch.start):
                found |= {record.offset: record.value for record in records if record.offset in wanted}
                if records and records[-1].offset >= offsets[-1]:
                    break
            done = bisect_left(offsets, fetch.end, done)
            await self._pacer.rest()
        return found
