"""Receiving fetch responses without copying them, in place of a few of aiokafka's private parts.

aiokafka copies every fetched byte five times before it makes a record, and computes checksums without the processor's
help. For records of many values, that cost as much as parsing them.
tests/worker/transport/fetcher/test_zero_copy.py checks the assumptions.
"""

import asyncio
import contextlib
import socket
import struct
import sys
from typing import Any

import google_crc32c
from aiokafka import AIOKafkaConsumer, errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer import fetcher

from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.fetcher import buffers
from stream_kde.worker.transport.inflating import CODEC_MASK, ProducerBatch, batch_bounds, is_format_2, parsed

_FETCH = 1  # the API key
_LONGEST_TEXT = 256  # in a fetch response; what is longer is records
_LOW_WATER = 2**20  # bytes that a socket gathers of a long response before they are read
_BUFFER_PER_LOW_WATER = 4  # before Linux 4.18, a mark that the buffer cannot hold is never reached
_SIZE = struct.Struct(">i")
# Of a batch: its first offset, checksum, attributes, last offset from the first, producer and count of records.
_HEADER = struct.Struct(">q9xIHi16xq6xi")
_CHECKED_FROM = 21  # a place in a batch
_TRANSACTIONAL, _CONTROL = 0x10, 0x20  # attributes
_OLD = 0x10000  # one of our own, for the formats from before Kafka 0.11


def adapt(consumer: AIOKafkaConsumer) -> None:
    """Have each of the consumer's connections read by a `Receiver`, from the first moment that it is idle."""
    fetcher.MemoryRecords = Batches
    connect = consumer._client._get_conn

    async def adapted(*node: Any, **options: Any) -> AIOKafkaConnection | None:
        connection = await connect(*node, **options)
        if connection is not None and connection.connected() and not connection._requests:
            transport = connection._writer.transport
            if not (transport.is_closing() or isinstance(transport.get_protocol(), Receiver)):
                transport.set_protocol(Receiver(connection, _socket_to_pace(transport)))
        return connection

    consumer._client._get_conn = adapted


def _socket_to_pace(transport: asyncio.BaseTransport) -> socket.socket | None:
    """Not under TLS, which may have taken from the socket what is still due."""
    is_plain = sys.platform == "linux" and transport.get_extra_info("ssl_object") is None
    return transport.get_extra_info("socket") if is_plain else None


class Receiver(asyncio.BufferedProtocol):
    """Has the socket fill one buffer for each response. All but reading is passed on to aiokafka's protocol."""

    def __init__(self, connection: AIOKafkaConnection, paced: socket.socket | None = None) -> None:
        self._connection, self._stock = connection, connection._protocol
        self._paced, self._is_gathering = paced, False
        self._size = self._buffer = memoryview(bytearray(_SIZE.size))
        self._filled = 0

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        """If this raises, asyncio closes the connection, and aiokafka fails its requests and connects again."""
        self._filled += nbytes
        if self._filled == len(self._buffer):
            self._next_buffer()
        self._wake_for(len(self._buffer) - self._filled)

    def _wake_for(self, due: int) -> None:
        """A broker sends a little at a time, and to be woken for each piece costs more than to copy it."""
        if self._paced is None or (due >= _LOW_WATER) == self._is_gathering:
            return
        self._is_gathering = not self._is_gathering
        with contextlib.suppress(OSError):
            room = self._paced.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // _BUFFER_PER_LOW_WATER
            low_water = min(_LOW_WATER, room) if self._is_gathering else 1
            self._paced.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, low_water)

    def _next_buffer(self) -> None:
        full, self._buffer, self._filled = self._buffer, self._size, 0
        if full is not self._size:
            self._answer(full)
        elif (size := _SIZE.unpack(full)[0]) < _SIZE.size:
            raise ConnectionError(f"the broker sent a response of {size} bytes")
        else:
            self._buffer = buffers.lent(size)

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
    """As aiokafka's `MemoryRecords`, but with no copy of the bytes."""

    def __init__(self, data: bytes | memoryview) -> None:
        self.data = memoryview(data)
        self._rest = batch_bounds(self.data)
        self._ahead = next(self._rest, None)

    def size_in_bytes(self) -> int:
        return len(self.data)

    def has_next(self) -> bool:
        return self._ahead is not None

    def next_batch(self) -> Any:
        bounds, self._ahead = self._ahead, next(self._rest, None)
        return bounds and parsed(self.data[slice(*bounds)])


def unpack(response: fetcher.PartitionRecords, largest_batch: int) -> Fetch:
    """What aiokafka's `_unpack_records` would unpack. Uncompressed batches that follow each other stay together."""
    response._records_iterator = None  # a reference cycle, which would keep every fetched byte until a collection
    data, source, start = response._records.data, TopicPartition(*response._tp), response.next_fetch_offset
    fetch = Fetch(source, start, start, [], largest_batch)
    stretches: list[list[int]] = []  # each one's bounds in the data, and then in offsets
    can_join_at = None
    for at, stop in batch_bounds(data):
        try:
            first, end, count, attributes, producer = _checked_header(data[at:stop], fetch.end)
        except errors.CorruptRecordException as error:
            place = f"offset {fetch.end} in {source}"
            raise errors.CorruptRecordException(f"the batch at {place} is damaged: {error.args[0]}") from None
        if first > fetch.end:
            fetch.holes.append(first)
        if count < end - first:
            fetch.holes.append(end)
        if end > fetch.end:
            fetch.end = end
        if attributes & (_TRANSACTIONAL | _CONTROL) and not _is_committed(response, first, attributes, producer):
            continue
        is_plain = not attributes & (CODEC_MASK | _OLD)
        if is_plain and at == can_join_at:
            stretches[-1][1], stretches[-1][3] = stop, end
        else:
            stretches.append([at, stop, first, end])
        can_join_at = stop if is_plain else None
    fetch.batches = [ProducerBatch(data[at:stop], first, end) for at, stop, first, end in stretches]
    response.next_fetch_offset = fetch.end
    return fetch


def _checked_header(batch: memoryview, due: int) -> tuple[int, int, int, int, int]:
    """Its first offset and the one after its last, and its count of records, attributes and producer."""
    is_new = is_format_2(batch)
    if is_new:
        first, checksum, attributes, last, producer, count = _HEADER.unpack_from(batch)
    if is_new and google_crc32c.implementation == "c":
        intact = checksum == google_crc32c.value(batch[_CHECKED_FROM:])
    else:
        intact = (stock := parsed(batch)).validate_crc()
    if not intact:
        raise errors.CorruptRecordException("it fails its checksum")
    if is_new:
        return first, first + last + 1, count, attributes, producer
    return due, stock.next_offset, stock.next_offset - due, _OLD, -1


def _is_committed(response: fetcher.PartitionRecords, first: int, attributes: int, producer: int) -> bool:
    """Whether a transaction's batch holds records that count."""
    response._consume_aborted_up_to(first)
    if attributes & _CONTROL:
        response._aborted_producers.discard(producer)  # any marker ends its producer's transaction
        return False
    return producer not in response._aborted_producers
