"""The fastest Python decoder that was found for each shape of record, used as its expert would.

A reader takes a batch's keys and values, and gives each event's stream and value, with None for a missing one. It
decodes only the fields that it needs where its library allows that, and checks nothing more than the library does.

| Format | Kept | Tried, and slower |
|---|---|---|
| JSON | msgspec's Structs | pysimdjson, which draws level on Debezium with its schema |
| Avro | cavro | fastavro's schemaless reader, avroc |
| Protobuf | upb, parsing into one message again and again | a new message for each record |
| Line protocol | line-protocol-parser, which is in C | |
"""

from collections.abc import Callable, Hashable, Iterable, Iterator

import msgspec
from google.protobuf import descriptor_pool, message_factory

from benchmarks.records import framed
from benchmarks.records.text import SENTINEL

Events = Iterable[tuple[Hashable, float | None]]
Reader = Callable[[Iterable[bytes], Iterable[bytes]], Events]

_INSERTS = ("c", "r")
_INPUT = "http_response"


class _Plain(msgspec.Struct, gc=False):
    value: float | None


class _Row(msgspec.Struct, gc=False):
    endpoint: str
    latency_ms: float | None


class _Change(msgspec.Struct, gc=False):
    op: str
    after: _Row | None


class _Envelope(msgspec.Struct, gc=False):
    payload: _Change


class _Tags(msgspec.Struct, gc=False):
    host: str


class _Fields(msgspec.Struct, gc=False):
    response_time: float


class _Metric(msgspec.Struct, gc=False):
    name: str
    tags: _Tags
    fields: _Fields


def plain() -> Reader:
    decode = msgspec.json.Decoder(_Plain).decode
    return lambda keys, values: zip(keys, [event.value for event in map(decode, values)], strict=True)


def debezium() -> Reader:
    decode = msgspec.json.Decoder(_Change).decode
    return lambda _, values: _inserted(map(decode, values))


def debezium_with_schema() -> Reader:
    decode = msgspec.json.Decoder(_Envelope).decode
    return lambda _, values: _inserted([envelope.payload for envelope in map(decode, values)])


def _inserted(changes: Iterable[_Change]) -> Events:
    return ((change.after.endpoint, change.after.latency_ms) for change in changes if change.op in _INSERTS)


def telegraf() -> Reader:
    """One input is read, so the host is enough to tell the streams apart."""
    decode = msgspec.json.Decoder(_Metric).decode

    def read(_: Iterable[bytes], values: Iterable[bytes]) -> Iterator[tuple[str, float | None]]:
        for metric in map(decode, values):
            if metric.name == _INPUT:
                value = metric.fields.response_time
                yield metric.tags.host, None if value == SENTINEL else value

    return read


def line_protocol() -> Reader:
    from line_protocol_parser import parse_line

    def read(_: Iterable[bytes], values: Iterable[bytes]) -> Iterator[tuple[str, float | None]]:
        for metric in map(parse_line, values):
            if metric["measurement"] == _INPUT:
                value = metric["fields"]["response_time"]
                yield metric["tags"]["host"], None if value == SENTINEL else value

    return read


def avro() -> Reader:
    """It knows the schema beforehand, and does not make a date of the time that it does not need."""
    import cavro

    decode = cavro.Schema(framed.AVRO_SCHEMA, cavro.DEFAULT_OPTIONS.replace(logical_types=())).binary_decode
    start = len(framed.AVRO_HEADER)
    return lambda keys, values: zip(keys, [decode(value[start:]).latency_ms for value in values], strict=True)


def protobuf() -> Reader:
    """It knows the schema beforehand. A message's arena only grows, so each batch gets a new one."""
    pool, start = descriptor_pool.DescriptorPool(), len(framed.PROTOBUF_HEADER)
    pool.Add(framed.PROTOBUF_FILE)
    message_class = message_factory.GetMessageClass(pool.FindMessageTypeByName("Request"))

    def read(keys: Iterable[bytes], values: Iterable[bytes]) -> Iterator[tuple[bytes, float | None]]:
        message = message_class()
        parse, has = message.ParseFromString, message.HasField
        for key, value in zip(keys, values, strict=True):
            parse(value[start:])
            yield key, message.latency_ms if has("latency_ms") else None

    return read


# By the shape's name: the library, and what makes the reader.
READERS: dict[str, tuple[str, Callable[[], Reader]]] = {
    "plain": ("msgspec", plain),
    "debezium": ("msgspec", debezium),
    "debezium-schema": ("msgspec", debezium_with_schema),
    "telegraf": ("msgspec", telegraf),
    "line-protocol": ("line_protocol_parser", line_protocol),
    "avro": ("cavro", avro),
    "protobuf": ("google.protobuf", protobuf),
}
