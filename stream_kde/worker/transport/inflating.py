"""Decompressing a producer's batch within a limit. aiokafka would inflate it whole, and 23 KB can come to 400 MB."""

import struct
import threading
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import cramjam
import numpy as np
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from stream_kde.worker.core.records import UnreadableBatch

# Places in a batch.
SIZE_AT, AFTER_SIZE, MAGIC_AT, COUNT_AT, HEADER_BYTES = 8, 12, 16, 57, 61
MAGIC = 2
_CODEC_AT, _OLD_CODEC_AT, CODEC_MASK = 22, 17, 7
_OLD_KEY_AT = (18, 26)  # by magic

_INT = struct.Struct(">i")
_XERIAL, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16  # Java's framing of snappy


class _Scratch(threading.local):
    """Most batches fit in this, which is used again and so stays in the processor's cache."""

    def __init__(self) -> None:
        self.buffer = np.empty(HEADER_BYTES + 2 * 2**20, np.uint8).data


_SCRATCH = _Scratch()


def _snappy_into(data: memoryview, output: memoryview) -> int:
    if data[: len(_XERIAL)] != _XERIAL:
        return cramjam.snappy.decompress_raw_into(data, output)
    read, written = _XERIAL_HEADER_BYTES, 0
    while read < len(data):
        start = read + _INT.size
        read = start + max(_INT.unpack_from(data, read)[0], 0)
        written += cramjam.snappy.decompress_raw_into(data[start:read], output[written:])
    return written


# Each raises if the output is too short.
_CODECS: dict[int, Callable[[memoryview, memoryview], int]] = {
    1: cramjam.gzip.decompress_into,
    2: _snappy_into,
    3: cramjam.lz4.decompress_into,
    4: cramjam.zstd.decompress_into,
}
_FAILURES = (cramjam.DecompressionError, struct.error, KeyError)


def batch_bounds(data: memoryview) -> Iterator[tuple[int, int]]:
    """Where each batch starts and stops. A response may end in the middle of one."""
    start, last, unpack = 0, len(data), _INT.unpack_from
    while (body := start + AFTER_SIZE) <= last:
        (size,) = unpack(data, start + SIZE_AT)
        if (stop := body + size if size > 0 else body) > last:
            return
        yield start, stop
        start = stop


def is_format_2(batch: memoryview) -> bool:
    """Whether it has a whole header of today's format."""
    return len(batch) >= HEADER_BYTES and batch[MAGIC_AT] == MAGIC


def parsed(batch: memoryview) -> Any:
    """aiokafka's object for one batch."""
    return DefaultRecordBatch(batch) if is_format_2(batch) else MemoryRecords(batch.tobytes()).next_batch()


class ProducerBatch(NamedTuple):
    """One batch, or several of today's format that are not compressed."""

    data: memoryview
    start: int  # no record has a lower offset
    end: int  # the offset after it

    def records(self) -> Iterator[Any]:
        """aiokafka's."""
        return chain.from_iterable(parsed(self.data[start:stop]) for start, stop in batch_bounds(self.data))

    @property
    def is_old(self) -> bool:
        """Whether it is in a format from before Kafka 0.11."""
        return self.data[MAGIC_AT] != MAGIC

    def inflated(self, limit: int) -> "ProducerBatch | UnreadableBatch":
        """The same batch, as if it had never been compressed. An old one is only measured, and left to aiokafka."""
        data = self.data
        if not data[_CODEC_AT if data[MAGIC_AT] == MAGIC else _OLD_CODEC_AT] & CODEC_MASK:
            return self
        try:
            return self._measured(limit) if self.is_old else self._inflated(limit)
        except _FAILURES:
            return self._unreadable(limit)

    def _inflated(self, limit: int) -> "ProducerBatch":
        try:
            data = memoryview(self._plain(_SCRATCH.buffer[: HEADER_BYTES + limit]).tobytes())
        except _FAILURES:
            data = self._plain(np.empty(HEADER_BYTES + limit, np.uint8).data)  # what is never written costs nothing
        return self._replace(data=data)

    def _plain(self, buffer: memoryview) -> memoryview:
        size = _CODECS[self.data[_CODEC_AT] & CODEC_MASK](self.data[HEADER_BYTES:], buffer[HEADER_BYTES:])
        buffer[:HEADER_BYTES] = self.data[:HEADER_BYTES]
        buffer[_CODEC_AT] &= ~CODEC_MASK
        _INT.pack_into(buffer, SIZE_AT, HEADER_BYTES + size - AFTER_SIZE)
        return buffer[: HEADER_BYTES + size]

    def _measured(self, limit: int) -> "ProducerBatch":
        """The records are the value of another."""
        key_at = _OLD_KEY_AT[self.data[MAGIC_AT]]
        value_at = key_at + _INT.size + max(_INT.unpack_from(self.data, key_at)[0], 0) + _INT.size
        _CODECS[self.data[_OLD_CODEC_AT] & CODEC_MASK](self.data[value_at:], np.empty(limit, np.uint8).data)
        return self

    def _unreadable(self, limit: int) -> UnreadableBatch:
        end = self.end
        count = end - self.start if self.is_old else _INT.unpack_from(self.data, COUNT_AT)[0]
        detail = (
            f"the {count:,} records at offsets {self.start} to {end - 1} inflate to more than worker.max_batch_bytes "
            f"({limit:,}), or cannot be inflated. Lower the producer's batch size, or raise that limit"
        )
        return UnreadableBatch(self.start, count, bytes(self.data), detail)
