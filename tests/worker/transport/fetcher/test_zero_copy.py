"""What replaces aiokafka's receiving code, on bytes made here. test_shell.py and test_reading.py run it on Kafka."""

import asyncio
import itertools
import socket
import struct
import sys
from types import SimpleNamespace

import google_crc32c
import pytest
from aiokafka import TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest_v4, FetchResponse_v4
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from stream_kde.worker.transport.fetcher import zero_copy

ABORT, COMMIT = 0, 1


def batch(offset, values, producer=None, key=b"k", attributes=0):
    builder = DefaultRecordBatchBuilder(2, 0, producer is not None, producer or -1, 0, 0, 2**20)
    for place, value in enumerate(values):
        builder.append(place, 0, key, value, [])
    data = bytearray(builder.build())
    data[22] |= attributes
    struct.pack_into(">q", data, 0, offset)
    struct.pack_into(">I", data, 17, google_crc32c.value(bytes(data[21:])))
    return bytes(data)


def marker(offset, producer, outcome):
    return batch(offset, [bytes(6)], producer, struct.pack(">hh", 0, outcome), attributes=0x20)


def response(records, aborted=()):
    return PartitionRecords(TopicPartition("events", 3), records, aborted, 0, None, None, True, READ_COMMITTED)


def read(data, aborted=()):
    fetch = zero_copy.unpack(response(zero_copy.Batches(data), aborted), 2**22)
    return [value for records in fetch.records(0) for value in records.values], fetch.end


def test_transactions_are_read_as_aiokafka_reads_them():
    pieces = [batch(0, [b"lost"], 7), batch(1, [b"plain"]), batch(2, [b"kept"], 8), marker(3, 7, ABORT)]
    pieces += [batch(4, [b"again"], 7), marker(5, 8, COMMIT), marker(6, 7, COMMIT), batch(7, [b"lost"] * 2, 8)]
    data, aborted = b"".join([*pieces, batch(9, [b"last"]), marker(10, 8, ABORT)]), [(8, 7), (7, 0)]
    stock = response(MemoryRecords(data), aborted)
    assert read(data, aborted) == ([record.value for record in stock], stock.next_fetch_offset)
    assert read(data, aborted) == ([b"plain", b"kept", b"again", b"last"], 11)


def test_plain_batches_stay_together_but_not_across_one_that_is_left_out():
    pieces = [batch(0, [b"a"]), batch(1, [b"b", b"c"]), batch(3, [b"lost"], 7), batch(4, [b"d"]), batch(9, [b"e"])]
    fetch = zero_copy.unpack(response(zero_copy.Batches(b"".join(pieces)), [(7, 3)]), 2**22)
    assert [(each.start, each.end) for each in fetch.batches] == [(0, 3), (4, 10)] and fetch.holes == [9]
    assert [record.value for records in fetch.raw(2) for record in records] == [b"c", b"d", b"e"]


def test_aiokafka_s_own_consumers_read_the_same_records():
    data = batch(0, [b"a", b"b"]) + batch(2, [b"c"])
    assert [record.value for record in response(zero_copy.Batches(data))] == [b"a", b"b", b"c"]


def test_a_batch_that_the_response_cuts_short_is_left_for_the_next():
    first, second = batch(0, [b"a", b"b"]), batch(2, [b"c"])
    for kept in range(len(second)):
        assert read(first + second[:kept]) == ([b"a", b"b"], 2)
        assert not zero_copy.Batches(second[:kept]).has_next()


@pytest.mark.parametrize("checksums", ["c", "python"])
def test_damage_anywhere_in_a_batch_s_contents_is_reported_with_its_place(checksums, monkeypatch):
    monkeypatch.setattr(google_crc32c, "implementation", checksums)
    first, second = batch(0, [b"a"] * 5), batch(5, [b"12.5"])
    assert read(first + second)[1] == 6
    for at in range(17, len(second)):
        with pytest.raises(errors.CorruptRecordException, match="offset 5 in partition 3 of events is damaged"):
            read(first + second[:at] + bytes([second[at] ^ 4]) + second[at + 1 :])


@pytest.mark.parametrize("size", [-12, 0, 5])
def test_an_impossible_batch_size_is_damage(size):
    with pytest.raises(errors.CorruptRecordException, match="damaged"):
        read(struct.pack(">qi", 0, size) + bytes(100))


@pytest.mark.parametrize("magic", [0, 1])
def test_the_formats_of_old_brokers_are_read(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 2**20)
    for offset, value in enumerate([b"1", b"2" * 100]):
        builder.append(offset, 0, b"k", value)
    assert read(bytes(builder.build())) == ([b"1", b"2" * 100], 2)


def feed(receiver, data, step):
    while data:
        buffer = receiver.get_buffer(-1)
        size = min(len(buffer), len(data), step)
        buffer[:size], data = data[:size], data[size:]
        receiver.buffer_updated(size)


@pytest.mark.parametrize("step", [1, 3, 1000, 10**6])
def test_responses_are_whole_however_the_socket_splits_them(step):
    records = batch(0, [b"x" * 5000])
    body = FetchResponse_v4(0, [("events", [(3, 0, 1, 1, [], records)])]).encode()
    frames = [struct.pack(">i", 1) + b"not a fetch", struct.pack(">i", 2) + body]

    async def scenario():
        fetch, answered, handled = FetchRequest_v4(-1, 0, 1, 1, 1, []), asyncio.Future(), []
        requests = [(1, SimpleNamespace(API_KEY=3), None), (2, fetch, answered)]

        def handle(frame):
            handled.append(frame)
            del requests[0]

        receiver = zero_copy.Receiver(SimpleNamespace(_protocol=None, _requests=requests, _handle_frame=handle))
        feed(receiver, b"".join(itertools.chain(*((struct.pack(">i", len(frame)), frame) for frame in frames))), step)
        assert handled == [frames[0], frames[1][:4]]
        ((topic, [partition]),) = answered.result().topics
        assert topic == "events" and isinstance(partition[-1], memoryview) and partition[-1] == records

    asyncio.run(scenario())


@pytest.mark.skipif(sys.platform != "linux", reason="only there is a socket paced")
def test_a_socket_gathers_only_what_is_sure_to_come_and_to_fit():
    def low_water():
        return paced.getsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT)

    with socket.socket() as paced:
        receiver = zero_copy.Receiver(SimpleNamespace(_protocol=None, _requests=[]), paced)
        feed(receiver, struct.pack(">i", 3 * 2**20) + bytes(2**20), 2**19)
        assert 1000 < low_water() < paced.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) / 2
        for more in (2**20 + 1, 2**20 - 1):
            feed(receiver, bytes(more), 2**19)
            assert low_water() == 1


@pytest.mark.parametrize("size", [-1, 0])
def test_an_impossible_response_size_ends_the_connection(size):
    with pytest.raises(ConnectionError, match=f"{size} bytes"):
        feed(zero_copy.Receiver(SimpleNamespace(_protocol=None)), struct.pack(">i", size), 4)
