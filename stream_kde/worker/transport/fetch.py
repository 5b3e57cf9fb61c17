"""One partition's share of a fetch response, unpacked only when it is wanted and only as far as is needed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from stream_kde.formats import spans
from stream_kde.formats.events import Decoder
from stream_kde.worker.core.records import Records, TopicPartition, UnreadableBatch
from stream_kde.worker.transport import splitting
from stream_kde.worker.transport.inflating import ProducerBatch


class _Group(NamedTuple):
    """Inflated batches that follow each other."""

    batches: list[ProducerBatch]
    end: int
    unreadable: UnreadableBatch | None = None  # it comes after them, and reaches `end`


@dataclass(slots=True)
class Fetch:
    """Can be read once."""

    source: TopicPartition
    start: int
    end: int  # the offset to read next
    batches: list[ProducerBatch]  # less markers and aborted transactions
    largest_batch: int  # inflated
    holes: list[int] = field(default_factory=list)  # just before each of these offsets, records have been removed

    def covers(self, offset: int) -> bool:
        return self.start <= offset < self.end

    def raw(self, start: int) -> Iterator[list[Any]]:
        """aiokafka's records from that offset on, a few at a time. Batches that cannot be inflated are left out."""
        for batch, _ in self._inflated(start):
            if not isinstance(batch, UnreadableBatch):
                yield from splitting.raw(batch, start)

    def records(self, start: int, decoder: Decoder | None = None) -> Iterator[Records]:
        """The records from that offset on, with what else the decoder wants of them.

        The last piece reaches `end`, though it may be empty.
        """
        wants_spans = spans.compiled is not None and decoder is not None and not decoder.wants_headers
        for batches, end, unreadable in self._groups(start):
            if wants_spans and not any(batch.is_old for batch in batches):
                pieces = splitting.as_spans(self.source, batches, start)
            else:
                pieces = splitting.as_lists(self.source, batches, start, decoder)
            last = next(pieces, Records(self.source, [], [], np.empty(0, np.int64), end))
            for piece in pieces:
                yield last
                last = piece
            yield replace(last, end=end, unreadable=unreadable)

    def _groups(self, start: int) -> Iterator[_Group]:
        """Each has about as much as is read at a time, unless one batch has more."""
        group: list[ProducerBatch] = []
        size = 0
        for batch, end in self._inflated(start):
            if isinstance(batch, UnreadableBatch):
                yield _Group(group, end, batch)
                group, size = [], 0
                continue
            group.append(batch)
            size += len(batch.data)
            if size >= splitting.MOST_BYTES:
                yield _Group(group, end)
                group, size = [], 0
        yield _Group(group, self.end)

    def _inflated(self, start: int) -> Iterator[tuple[ProducerBatch | UnreadableBatch, int]]:
        """Each batch that reaches that offset, and the offset after it."""
        stored, self.batches = self.batches[::-1], []
        while stored:
            batch = stored.pop()
            if batch.end > start:
                yield batch.inflated(self.largest_batch), batch.end
