"""One partition's share of a fetch response, unpacked only when it is wanted and only as far as is needed.

aiokafka would wrap each record in a `ConsumerRecord`, which costs more than all that the worker does with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from stream_kde.worker.core.records import Records, TopicPartition

# At a time. They bound both the memory that a well-compressed fetch takes and how long other work has to wait.
_MOST_RECORDS = 8192
_MOST_BYTES = 4 * 2**20


@dataclass(slots=True)
class Fetch:
    """Can be read once."""

    source: TopicPartition
    start: int
    end: int  # the offset to read next
    batches: list[Any]  # aiokafka's record batches, less transaction markers and aborted transactions

    def covers(self, offset: int) -> bool:
        return self.start <= offset < self.end

    def raw(self, start: int) -> Iterator[list[Any]]:
        """aiokafka's records from that offset on, a batch at a time."""
        batches = self.batches[::-1]
        self.batches = []
        while batches:
            records = list(batches.pop())
            if records and records[0].offset < start:
                records = [record for record in records if record.offset >= start]
            yield records

    def records(self, start: int) -> Iterator[Records]:
        """The records from that offset on. The last piece reaches `end`, though it may be empty."""
        piece = _Piece()
        for records in self.raw(start):
            if len(piece.values) >= _MOST_RECORDS or piece.size >= _MOST_BYTES:
                yield piece.records(self.source, piece.offsets[-1][-1] + 1)
                piece = _Piece()
            if records:
                piece.add(records)
        yield piece.records(self.source, self.end)


class _Piece:
    """It keeps none of aiokafka's records, so that each batch's reuse the memory of the last, which is still cached."""

    def __init__(self) -> None:
        self.keys: list[bytes | None] = []
        self.values: list[bytes | None] = []
        self.offsets: list[Sequence[int]] = []  # by batch
        self.size = 0

    def add(self, records: list[Any]) -> None:
        values = [record.value for record in records]
        self.keys += [record.key for record in records]
        self.values += values
        self.size += sum(map(len, filter(None, values)))
        first, last = records[0].offset, records[-1].offset
        whole = last - first == len(records) - 1  # compaction leaves holes
        self.offsets.append(range(first, last + 1) if whole else [record.offset for record in records])

    def records(self, source: TopicPartition, end: int) -> Records:
        if self.offsets and self.offsets[-1][-1] - self.offsets[0][0] == len(self.values) - 1:
            offsets = np.arange(self.offsets[0][0], self.offsets[-1][-1] + 1)
        else:
            offsets = np.fromiter(chain.from_iterable(self.offsets), np.int64)
        return Records(source, self.keys, self.values, offsets, end)
