"""Inflated batches as records, a piece at a time: by the compiled module as spans, or by aiokafka as lists."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_kde.arrays import integers
from stream_kde.formats import spans
from stream_kde.formats.events import Decoder
from stream_kde.formats.spans import Spans
from stream_kde.worker.core.records import Records, TopicPartition
from stream_kde.worker.transport.inflating import ProducerBatch

# In a piece. They bound both the memory that a well-compressed fetch takes and how long other work has to wait.
MOST_RECORDS = 8192
MOST_SPANS = 20_000  # records with no objects, which are read many times sooner
MOST_BYTES = 4 * 2**20
_SMALL_BATCH = 2**20  # bytes
_ROWS = 6  # that the compiled module fills


def as_spans(source: TopicPartition, batches: list[ProducerBatch], start: int) -> Iterator[Records]:
    """The records from that offset on, with no object for each. The batches are of format 2."""
    data, batch_at, record_at = _in_one_run(batches), 0, 0
    while batch_at < len(data):
        rows = np.empty((_ROWS, MOST_SPANS), np.int64)
        # A group of batches may pass the limit by its last one, which is not worth a piece of its own.
        count, batch_at, record_at = spans.compiled.split_batches(
            data, batch_at, record_at, record_at + 2 * MOST_BYTES, rows
        )
        first = rows[0, :count].searchsorted(start)
        offsets, timestamps, key_starts, key_sizes, value_starts, value_sizes = rows[:, first:count]
        if offsets.size:
            keys, values = Spans(data, key_starts, key_sizes), Spans(data, value_starts, value_sizes)
            yield Records(source, keys, values, offsets, int(offsets[-1]) + 1, timestamps)


def _in_one_run(batches: list[ProducerBatch]) -> bytes | memoryview:
    """A last record with no headers ends in the zero byte that `Spans` needs, so there need be no copy."""
    if len(batches) == 1 and batches[0].data[-1] == 0:
        return batches[0].data
    return b"".join([batch.data for batch in batches])


def as_lists(
    source: TopicPartition, batches: list[ProducerBatch], start: int, decoder: Decoder | None
) -> Iterator[Records]:
    """The same, with what else the decoder wants."""
    for records in _gathered(batches, start):
        timestamps = headers = None
        if decoder is not None and decoder.wants_timestamps:
            # Kafka's first format has none.
            timestamps = integers([-1 if record.timestamp is None else record.timestamp for record in records])
        if decoder is not None and decoder.wants_headers:
            headers = [record.headers for record in records]
        keys, values = [record.key for record in records], [record.value for record in records]
        offsets = integers([record.offset for record in records])
        yield Records(source, keys, values, offsets, records[-1].offset + 1, timestamps, headers)


def _gathered(batches: list[ProducerBatch], start: int) -> Iterator[list[Any]]:
    piece: list[Any] = []
    for batch in batches:
        for records in raw(batch, start):
            piece += records
            if len(piece) >= MOST_RECORDS or len(batch.data) > MOST_BYTES or batch.is_old:
                yield piece
                piece = []
    if piece:
        yield piece


def raw(batch: ProducerBatch, start: int) -> Iterator[list[Any]]:
    """aiokafka's own records from that offset on, before it wraps each in a `ConsumerRecord`, which is slow."""
    is_small = len(batch.data) <= _SMALL_BATCH and not batch.is_old
    for records in [list(batch.records())] if is_small else _in_stretches(batch.records()):
        if records and records[0].offset < start:
            records = [record for record in records if record.offset >= start]
        if records:
            yield records


def _in_stretches(batch: Iterator[Any]) -> Iterator[list[Any]]:
    """A large batch's records, which together would take many times its size."""
    records, size = [], 0
    for record in batch:
        records.append(record)
        size += len(record.value or b"") + len(record.key or b"")
        if len(records) >= MOST_RECORDS or size >= MOST_BYTES:
            yield records
            records, size = [], 0
    yield records
