"""Compressed batches, made here. tests/worker/test_setup.py has a worker read one from Kafka."""

import struct
from concurrent.futures import ThreadPoolExecutor

import cramjam
import google_crc32c
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from stream_kde.worker.transport.fetcher import zero_copy
from tests.worker.transport.fetcher.test_zero_copy import batch, marker, response

LIMIT = 8 * 2**20
CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def sealed(data):
    data = bytearray(data)
    struct.pack_into(">i", data, 8, len(data) - 12)
    struct.pack_into(">I", data, 17, google_crc32c.value(bytes(data[21:])))
    return bytes(data)


def compressed(offset, values, codec):
    builder = DefaultRecordBatchBuilder(2, CODECS.get(codec, 0), False, -1, 0, 0, 2**30)
    for place, value in enumerate(values):
        builder.append(place, 0, b"k", value, [])
    data = bytearray(builder.build())
    struct.pack_into(">q", data, 0, offset)
    if codec == "snappy without Java's framing":
        data[22] |= CODECS["snappy"]
        data[61:] = bytes(cramjam.snappy.compress_raw(data[61:]))
    return sealed(data)


def unpacked(data, aborted=()):
    return zero_copy.unpack(response(zero_copy.Batches(data), aborted), LIMIT)


@pytest.mark.parametrize("codec", [*CODECS, "snappy without Java's framing"])
def test_a_batch_is_read_in_pieces_within_the_limit_and_refused_past_it(codec):
    small, many, too_large = [b"a" * 100] * 3, [b"%0200d" % number for number in range(20_000)], [bytes(2**20)] * 9
    data = compressed(0, small, codec) + compressed(3, many, codec) + compressed(20_003, too_large, codec)
    pieces = list(unpacked(data + compressed(20_012, small, codec)).records(1))
    assert [value for piece in pieces for value in piece.values] == small[1:] + many + small
    assert max(len(piece.values) for piece in pieces) < 10_000
    (refusing,) = [piece for piece in pieces if piece.unreadable]
    assert (refusing.unreadable.offset, refusing.unreadable.records, refusing.end) == (20_003, 9, 20_012)
    assert "offsets 20003 to 20011" in refusing.unreadable.detail


@pytest.mark.parametrize("codec", CODECS)
def test_a_batch_that_cannot_be_inflated_is_refused(codec):
    first, second = unpacked(sealed(compressed(0, [b"a" * 100] * 3, codec)[:-9]) + batch(3, [b"next"])).records(0)
    assert first.unreadable.records == 3 and second.values == [b"next"]


@pytest.mark.parametrize(("size", "read"), [(100, 1), (LIMIT, 0)])
def test_the_limit_holds_for_the_formats_of_old_brokers(size, read):
    builder = LegacyRecordBatchBuilder(1, CODECS["gzip"], 2**30)
    builder.append(0, 0, b"k", bytes(size))
    first, *_ = unpacked(bytes(builder.build())).records(0)
    assert len(first.values) == read and bool(first.unreadable) != read


def test_threads_may_inflate_at_once():
    def stays_whole(letter):
        data = compressed(0, values := [letter * 1000] * 500, "zstd")
        return all(next(unpacked(data).records(0)).values == values for _ in range(100))

    with ThreadPoolExecutor() as pool:
        assert all(pool.map(stays_whole, [b"a", b"b", b"c"]))


def test_holes_are_what_compaction_leaves_and_not_what_transactions_do():
    assert unpacked(batch(0, [b"a"], 7) + marker(1, 7, 0) + batch(2, [b"b"]), [(7, 0)]).holes == []
    thinned = bytearray(batch(5, [b"b"]))
    struct.pack_into(">i", thinned, 23, 3)  # its last offset, which compaction keeps
    assert unpacked(batch(0, [b"a"]) + sealed(thinned)).holes == [5, 9]
