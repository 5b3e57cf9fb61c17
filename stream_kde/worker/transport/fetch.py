"""One partition's share of a fetch response, unpacked only when it is wanted and only as far as is needed.

aiokafka would wrap each record in a `ConsumerRecord`, which costs more than all that the worker does with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
        held: list[Any] = []
        values: list[bytes | None] = []
        size = 0
        for records in self.raw(start):
            if len(held) >= _MOST_RECORDS or size >= _MOST_BYTES:
                yield self._columns(held, values, held[-1].offset + 1)
                held, values, size = [], [], 0
            fresh = [record.value for record in records]
            held += records
            values += fresh
            size += sum(map(len, filter(None, fresh)))
        yield self._columns(held, values, self.end)

    def _columns(self, records: list[Any], values: list[bytes | None], end: int) -> Records:
        if records and records[-1].offset - records[0].offset == len(records) - 1:
            offsets = np.arange(records[0].offset, records[-1].offset + 1)
        else:
            offsets = np.array([record.offset for record in records], np.int64)
        return Records(self.source, [record.key for record in records], values, offsets, end)
