"""Seeded random records in a registry's framing."""

import io
import json
import struct

import fastavro

from tests.formats.fuzzing.text import random_json, random_key
from tests.formats.registry import samples

_AVRO_SCALARS = [
    "null",
    "double",
    "long",
    "string",
    "boolean",
    {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 2},
]
AVRO = samples.avro_record(
    "Row",
    value=[*_AVRO_SCALARS, {"type": "array", "items": ["null", "double"]}],
    stream=["null", {"type": "enum", "name": "Place", "symbols": ["north", "south"]}, "string", "int"],
    covariate=["Place", *_AVRO_SCALARS, {"type": "map", "values": ["double", "string"]}],
    observed=["null", "boolean"],
    time=["null", "long"],
    weight=["null", "float"],
    other={"type": "fixed", "name": "Four", "size": 4},
    op=["null", "string"],
    a=["null", "Row", {"type": "array", "items": "Row"}],
)


def random_avro_row(rng, depth=0):
    def scalar():
        choices = [None, rng.gauss(0, 1), float("nan"), -999, rng.randrange(-(2**63), 2**63), "1.5", "x", True]
        return rng.choice([*choices, rng.random(), rng.randbytes(rng.randrange(10))])

    inner = [random_avro_row(rng, depth + 1) for _ in range(2)] if depth < 2 and rng.random() < 0.4 else [None, None]
    return {
        "value": rng.choice([scalar(), scalar(), rng.random(), [0.5, None], []]),
        "stream": rng.choice([None, "a", "", 7, "north", "south"]),
        "covariate": rng.choice([None, scalar(), "south", {"y": 1.0, "x": "a"}]),
        "observed": rng.choice([None] * 4 + [True, False]),
        "time": rng.choice([None, 1767225600123, 1767225600123456789]),
        "weight": rng.choice([None] * 5 + [0.1, float("inf"), float("nan")]),
        "other": rng.randbytes(4),
        "op": rng.choice([None, "c", "c", "d"]),
        "a": inner if inner[0] and rng.random() < 0.5 else inner[0],
    }


def random_avro(rng):
    written = io.BytesIO()
    fastavro.schemaless_writer(written, _PARSED_AVRO, random_avro_row(rng))
    return written.getvalue()


_PARSED_AVRO = fastavro.parse_schema(AVRO)
PROTOBUF = """
syntax = "proto3";
package fuzz;
import "google/protobuf/wrappers.proto";
import "confluent/type/decimal.proto";
message Row {
  optional double value = 1;
  string stream = 2;
  map<string, double> covariate = 3;
  optional bool observed = 4;
  int64 time = 5;
  Row a = 6;
  repeated Row rows = 7;
  repeated sint32 many = 8;
  google.protobuf.DoubleValue weight = 9;
  Place op = 10;
  oneof measure { float heat = 11; uint64 flow = 12; }
  sfixed32 level = 13;
  fixed64 total = 14;
  int32 code = 15;
  bytes other = 16;
  map<int32, string> numbered = 17;
  map<string, Row> named = 18;
  confluent.type.Decimal price = 19;
  enum Place { c = 0; d = 1; }
}
"""


def varint(number):
    number %= 2**64
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number >> 7)


def random_protobuf_row(rng, depth=0):
    """Written by hand, so that it can also be what no serialiser writes."""

    def sized(number, data):
        return varint(number << 3 | 2) + varint(len(data)) + data

    def whole(number, *choices):
        return varint(number << 3) + varint(rng.choice(choices))

    def double(number):
        return varint(number << 3 | 1) + struct.pack(
            "<d", rng.choice([rng.random(), -999, 2, float("nan"), float("inf")])
        )

    def row():
        return random_protobuf_row(rng, depth + 1) if depth < 2 else b""

    makers = [
        lambda: sized(2, rng.choice([b"a", b"b", "é".encode(), b"", b"\xff"])),
        lambda: b"".join(
            sized(3, sized(1, name) + double(2) * rng.randrange(2)) for name in rng.sample([b"y", b"x", b"y"], 2)
        ),
        lambda: whole(4, 0, 1, 2),
        lambda: whole(5, 1767225600123, 1767225600123456789, -1),
        lambda: sized(6, row()),
        lambda: sized(7, row()) + sized(7, row()),
        lambda: rng.choice([sized(8, varint(3) + varint(2**32 + 4)), whole(8, 5, 6) * 2]),
        lambda: sized(9, double(1) * rng.randrange(2)),
        lambda: whole(10, 0, 0, 1, 2),
        lambda: varint(11 << 3 | 5) + rng.randbytes(4),
        lambda: whole(12, 3, 2**53 + 1, 2**63 + 1),
        lambda: varint(13 << 3 | 5) + rng.randbytes(4),
        lambda: varint(14 << 3 | 1) + rng.randbytes(8),
        lambda: whole(15, 200, -999, 2**40 + 1),
        lambda: sized(16, rng.randbytes(3)),
        lambda: sized(17, whole(1, 1) + sized(2, b"x")) * (rng.random() < 0.2),
        lambda: sized(18, sized(1, b"a") + sized(2, row()) * rng.randrange(2)),
        lambda: sized(19, sized(1, b"\x01") + whole(3, 2)),
    ]
    fields = [double(1)] * (rng.random() < 0.8) + [make() for make in makers if rng.random() < 0.15]
    fields += rng.choices(fields, k=1) if fields and rng.random() < 0.05 else []
    return b"".join(rng.sample(fields, len(fields)) if rng.random() < 0.2 else fields)


def framed_maker(registry):
    """A function that gives a record of one of three schemas, and one that gives a key."""

    def header(subject, schema, **fields):
        return b"\0" + registry.register(subject, schema, **fields)["id"].to_bytes(4)

    avro, key = header("avro", json.dumps(AVRO)), header("key", json.dumps(samples.avro_record("Key", id="long")))
    protobuf, text = header("protobuf", PROTOBUF, schemaType="PROTOBUF"), header("json", "{}", schemaType="JSON")
    makers = [
        lambda rng: avro + random_avro(rng),
        lambda rng: protobuf + rng.choice([b"\0"] * 20 + [b"\2\0", b"\2\2"]) + random_protobuf_row(rng),
        lambda rng: text + random_json(rng),
    ]
    return lambda rng: rng.choices(makers, [3, 3, 1])[0](rng), lambda rng: rng.choice([random_key(rng), key + b"\x0e"])
