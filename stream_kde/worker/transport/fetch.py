"""One partition's share of a fetch response, unpacked only when it is wanted and only as far as is needed.

aiokafka would wrap each record in a `ConsumerRecord`, which costs more than all that the worker does with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from stream_kde.arrays import integers
from stream_kde.formats.events import Decoder
from stream_kde.worker.core.records import Records, TopicPartition, UnreadableBatch
from stream_kde.worker.transport.inflating import Compressed

# At a time. They bound both the memory that a well-compressed fetch takes and how long other work has to wait.
_MOST_RECORDS = 8192
_MOST_BYTES = 4 * 2**20


@dataclass(slots=True)
class Fetch:
    """Can be read once."""

    source: TopicPartition
    start: int
    end: int  # the offset to read next
    batches: list[Any]  # aiokafka's record batches and `Compressed` ones, less markers and aborted transactions
    largest_batch: int  # inflated
    holes: list[int] = field(default_factory=list)  # just before each of these offsets, records have been removed

    def covers(self, offset: int) -> bool:
        return self.start <= offset < self.end

    def raw(self, start: int) -> Iterator[list[Any]]:
        """aiokafka's records from that offset on, a few at a time. Batches that cannot be inflated are left out."""
        return (records for records in self._stretches(start) if isinstance(records, list))

    def _stretches(self, start: int) -> Iterator["list[Any] | _Skipped"]:
        batches = self.batches[::-1]
        self.batches = []
        while batches:
            batch = batches.pop()
            if type(batch) is not Compressed:
                stretches: Any = (list(batch),)
            elif batch.batch.next_offset <= start:
                continue
            elif isinstance(inflated := batch.inflated(self.largest_batch), UnreadableBatch):
                yield _Skipped(inflated, batch.batch.next_offset)
                continue
            else:
                stretches = (inflated,) if isinstance(inflated, list) else _in_stretches(inflated)
            for records in stretches:
                if records and records[0].offset < start:
                    records = [record for record in records if record.offset >= start]
                yield records

    def records(self, start: int, decoder: Decoder | None = None) -> Iterator[Records]:
        """The records from that offset on, with what else the decoder wants of them.

        The last piece reaches `end`, though it may be empty.
        """
        piece = _Piece(decoder)
        for records in self._stretches(start):
            if isinstance(records, _Skipped):
                yield piece.records(self.source, records.end, records.batch)
                piece = _Piece(decoder)
            elif records:
                if len(piece.values) >= _MOST_RECORDS or piece.size >= _MOST_BYTES:
                    yield piece.records(self.source, piece.offsets[-1][-1] + 1)
                    piece = _Piece(decoder)
                piece.add(records)
        yield piece.records(self.source, self.end)


class _Skipped(NamedTuple):
    batch: UnreadableBatch
    end: int


def _in_stretches(batch: Any) -> Iterator[list[Any]]:
    """A large batch's records, which together would take many times its size."""
    records, size = [], 0
    for record in batch:
        records.append(record)
        size += len(record.value or b"") + len(record.key or b"")
        if len(records) >= _MOST_RECORDS or size >= _MOST_BYTES:
            yield records
            records, size = [], 0
    yield records


class _Piece:
    """It keeps none of aiokafka's records, so that each batch's reuse the memory of the last, which is still cached."""

    def __init__(self, decoder: Decoder | None) -> None:
        self.keys: list[bytes | None] = []
        self.values: list[bytes | None] = []
        self.offsets: list[Sequence[int]] = []  # by batch
        self.timestamps: list[int] | None = [] if decoder and decoder.wants_timestamps else None
        self.headers: list[Any] | None = [] if decoder and decoder.wants_headers else None
        self.size = 0

    def add(self, records: list[Any]) -> None:
        values = [record.value for record in records]
        self.keys += [record.key for record in records]
        self.values += values
        self.size += sum(map(len, filter(None, values)))
        first, last = records[0].offset, records[-1].offset
        whole = last - first == len(records) - 1  # compaction leaves holes
        self.offsets.append(range(first, last + 1) if whole else [record.offset for record in records])
        if self.timestamps is not None:
            is_stamped = records[0].timestamp is not None  # as all are but in Kafka's first format
            self.timestamps += [record.timestamp for record in records] if is_stamped else [-1] * len(records)
        if self.headers is not None:
            self.headers += [record.headers for record in records]

    def records(self, source: TopicPartition, end: int, unreadable: UnreadableBatch | None = None) -> Records:
        if self.offsets and self.offsets[-1][-1] - self.offsets[0][0] == len(self.values) - 1:
            offsets = np.arange(self.offsets[0][0], self.offsets[-1][-1] + 1)
        else:
            offsets = np.fromiter(chain.from_iterable(self.offsets), np.int64)
        timestamps = None if self.timestamps is None else integers(self.timestamps)
        return Records(source, self.keys, self.values, offsets, end, timestamps, self.headers, unreadable)
