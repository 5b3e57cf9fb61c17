"""Receiving fetch responses without copying them, in place of a few of aiokafka's private parts.

aiokafka copies every fetched byte five times before it makes a record, and computes checksums without the processor's
help. For records of many values, that cost as much as parsing them.
tests/worker/transport/test_zero_copy.py checks the assumptions.
"""

import asyncio
import struct
from collections.abc import Iterator
from typing import Any

import google_crc32c
import numpy as np
from aiokafka import AIOKafkaConsumer, errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.inflating import (
    AFTER_SIZE,
    COUNT_AT,
    HEADER_BYTES,
    MAGIC,
    MAGIC_AT,
    SIZE_AT,
    ProducerBatch,
)

_FETCH = 1  # the API key
_LONGEST_TEXT = 256  # in a fetch response; what is longer is records
_SIZE = struct.Struct(">i")
_CHECKED_FROM = 21  # a place in a batch


def adapt(consumer: AIOKafkaConsumer) -> None:
    """Have each of the consumer's connections read by a `Receiver`, from the first moment that it is idle."""
    fetcher.MemoryRecords = Batches
    connect = consumer._client._get_conn

    async def adapted(*node: Any, **options: Any) -> AIOKafkaConnection | None:
        connection = await connect(*node, **options)
        if connection is not None and connection.connected() and not connection._requests:
            transport = connection._writer.transport
            if not (transport.is_closing() or isinstance(transport.get_protocol(), Receiver)):
                transport.set_protocol(Receiver(connection))
        return connection

    consumer._client._get_conn = adapted


class Receiver(asyncio.BufferedProtocol):
    """Has the socket fill one buffer for each response. All but reading is passed on to aiokafka's protocol."""

    def __init__(self, connection: AIOKafkaConnection) -> None:
        self._connection, self._stock = connection, connection._protocol
        self._size = self._buffer = memoryview(bytearray(_SIZE.size))
        self._filled = 0

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        """If this raises, asyncio closes the connection, and aiokafka fails its requests and connects again."""
        self._filled += nbytes
        if self._filled < len(self._buffer):
            return
        full, self._buffer, self._filled = self._buffer, self._size, 0
        if full is not self._size:
            self._answer(full)
        elif (size := _SIZE.unpack(full)[0]) < _SIZE.size:
            raise ConnectionError(f"the broker sent a response of {size} bytes")
        else:
            self._buffer = np.empty(size, np.uint8).data  # a bytearray would be zeroed first

    def _answer(self, frame: memoryview) -> None:
        if not self._connection._requests:  # it has been closed
            return
        number, request, answered = self._connection._requests[0]
        if request.API_KEY == _FETCH and not answered.done():
            reader = _Reader(frame)
            if request.parse_response_header(reader).correlation_id == number:
                frame = frame[: reader.position]  # all that aiokafka needs to close a request that has its answer
                answered.set_result(request.RESPONSE_TYPE.decode(reader))
        self._connection._handle_frame(bytes(frame))

    def eof_received(self) -> bool | None:
        return self._stock.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stock.connection_lost(exc)

    def pause_writing(self) -> None:
        self._stock.pause_writing()

    def resume_writing(self) -> None:
        self._stock.resume_writing()


class _Reader:
    """As `io.BytesIO`, but it hands out long stretches as views."""

    def __init__(self, frame: memoryview) -> None:
        self._frame, self.position = frame, 0

    def read(self, size: int) -> bytes | memoryview:
        partial = self._frame[self.position : self.position + size]
        self.position += size
        return partial if size > _LONGEST_TEXT else bytes(partial)


class Batches:
    """As aiokafka's `MemoryRecords`, but a batch is a view, and its checksum has been checked."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._size, self._rest = len(data), _whole_batches(memoryview(data))
        self._ahead = next(self._rest, None)
        self.last = memoryview(b"")  # the bytes of the batch that was given last

    def size_in_bytes(self) -> int:
        return self._size

    def has_next(self) -> bool:
        return self._ahead is not None

    def next_batch(self) -> Any:
        if (data := self._ahead) is None:
            return None
        self.last, self._ahead = data, next(self._rest, None)
        if len(data) >= HEADER_BYTES and data[MAGIC_AT] == MAGIC and google_crc32c.implementation == "c":
            batch = DefaultRecordBatch(data)
            intact = batch.crc == google_crc32c.value(data[_CHECKED_FROM:])
        else:
            batch = MemoryRecords(data.tobytes()).next_batch()
            intact = batch.validate_crc()
        if not intact:
            raise errors.CorruptRecordException("it fails its checksum")
        return batch


def _whole_batches(data: memoryview) -> Iterator[memoryview]:
    """A response may end in the middle of a batch."""
    start, last, unpack = 0, len(data), _SIZE.unpack_from
    while (body := start + AFTER_SIZE) <= last:
        (size,) = unpack(data, start + SIZE_AT)
        if (end := body + size if size > 0 else body) > last:
            return
        yield data[start:end]
        start = end


def unpack(response: fetcher.PartitionRecords, largest_batch: int) -> Fetch:
    """What aiokafka's `_unpack_records` would unpack."""
    response._records_iterator = None  # a reference cycle, which would keep every fetched byte until a collection
    start, batches = response.next_fetch_offset, response._records
    fetch = Fetch(TopicPartition(*response._tp), start, start, [], largest_batch)
    try:
        for batch in iter(batches.next_batch, None):
            data, first, end = batches.last, fetch.end, batch.next_offset
            if data[MAGIC_AT] == MAGIC:
                first = batch.base_offset
                if first > fetch.end:
                    fetch.holes.append(first)
                if _SIZE.unpack_from(data, COUNT_AT)[0] < end - first:
                    fetch.holes.append(end)
            if not (batch.is_transactional or batch.is_control_batch) or _is_committed(response, batch):
                fetch.batches.append(ProducerBatch(batch, data, first))
            if end > fetch.end:
                fetch.end = response.next_fetch_offset = end
    except errors.CorruptRecordException as error:
        place = f"offset {response.next_fetch_offset} in {TopicPartition(*response._tp)}"
        raise errors.CorruptRecordException(f"the batch at {place} is damaged: {error.args[0]}") from None
    return fetch


def _is_committed(response: fetcher.PartitionRecords, batch: Any) -> bool:
    """Whether a transaction's batch holds records that count."""
    response._consume_aborted_up_to(batch.base_offset)
    if batch.is_control_batch:
        response._aborted_producers.discard(batch.producer_id)  # any marker ends its producer's transaction
        return False
    return batch.producer_id not in response._aborted_producers
