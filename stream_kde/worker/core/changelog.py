"""The changelog's records, to and from bytes.

A key is a JSON array: `[term, generation, topic, partition, stream]`. With a stream, the value is a `StoredPartial`;
with null, it is that partition's `Progress`. A sixth entry names a `Piece` of open windows that are too large for one
record. A value is "SKW", a format version, a CRC-32 of the key and the body, and
the body in MessagePack. The estimator inside it has a format version of its own. A field with a default can be added
within a version, since a reader skips those that it does not know.
"""

import struct
import zlib
from typing import Annotated, NamedTuple, TypeVar

import msgspec

from stream_kde.estimator import NewerStateError, StateError
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.records import TopicPartition

MAGIC = b"SKW"
VERSION = 1
_START = struct.Struct("<3sBI")

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class FencingToken(NamedTuple):
    """Marks one worker's tenure of a partition. Of two records for the same thing, the higher token's counts.

    The term is one more than any that the worker found in the changelog. The consumer group's generation only breaks
    ties, since it starts again from 1 when Kafka forgets an idle group.
    """

    term: int
    generation: int


class Key(NamedTuple):
    token: FencingToken
    source: TopicPartition
    stream: str | None
    piece: str | None = None


class Progress(msgspec.Struct, frozen=True, omit_defaults=True):
    """Every record of a partition before `offset` is in the stored partial estimates."""

    topic_id: str | None  # None if the broker has no topic ids
    offset: Count
    # What to add to an offset to get a position. Positions keep rising when a recreated topic's offsets start again.
    base: Count = 0
    # The partition's end when it was first read. What lies before is history, which Kafka may trim as it is read.
    history: Count = 0
    # What the shard was built from. It is kept with the commands topic, of which each shard has one partition.
    definition: Definition | None = None


class StoredPartial(msgspec.Struct, frozen=True, omit_defaults=True):
    """One stream's events on one partition."""

    position: Count  # its records before this position are accounted for
    commands: Count  # and so are the operator's commands before this one
    touched: Annotated[float, msgspec.Meta(ge=0)]  # when it last changed, in Unix seconds
    deleted: bool
    estimator: bytes | None
    windows: bytes | None = None
    pieces: tuple[str, ...] = ()  # that hold the windows instead, under the same token
    last_reset: Count = 0  # how many commands had been applied just after its last reset or deletion


class Piece(msgspec.Struct, frozen=True):
    data: bytes


class _WrittenKey(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    term: Count
    generation: Count
    topic: str
    partition: Count
    stream: str | None
    piece: str | None = None


Value = TypeVar("Value", Progress, StoredPartial, Piece)
_KEY = msgspec.json.Decoder(_WrittenKey)


def encode_key(key: Key) -> bytes:
    return msgspec.json.encode((*key.token, *key.source, key.stream, *filter(None, [key.piece])))


def decode_key(data: bytes) -> Key:
    try:
        term, generation, topic, partition, stream, piece = msgspec.structs.astuple(_KEY.decode(data))
    except (ValueError, msgspec.MsgspecError) as error:
        raise StateError(f"its key is not one that this release writes ({error})") from None
    return Key(FencingToken(term, generation), TopicPartition(topic, partition), stream, piece)


def encode_value(key: bytes, value: Progress | StoredPartial | Piece) -> bytes:
    body = msgspec.msgpack.encode(value)
    return _START.pack(MAGIC, VERSION, zlib.crc32(body, zlib.crc32(key))) + body


def decode_value(key: bytes, data: bytes, kind: type[Value]) -> Value:
    if len(data) < _START.size or not data.startswith(MAGIC):
        raise StateError("it is damaged: it does not start as a changelog record does")
    _, version, checksum = _START.unpack_from(data)
    if version > VERSION:
        raise NewerStateError(f"it has format {version}, and this release reads up to {VERSION}")
    body = memoryview(data)[_START.size :]
    if version < 1 or checksum != zlib.crc32(body, zlib.crc32(key)):
        raise StateError("it is damaged: its checksum does not match")
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise StateError(f"it is damaged: {error}") from None
