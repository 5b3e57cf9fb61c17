"""Framed records from Confluent's own serializers."""

import base64
import json
import random
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2

from stream_kde.formats.events import Decoder
from stream_kde.settings.events import EventSettings, RegistrySettings
from tests.formats import decoding
from tests.formats.decoding import decode, outcomes, row


def read(registry, record, key=b"key", **settings):
    return decoding.read(record, key, registry=RegistrySettings(url=registry.url), **settings)


def framed(registered, data):
    return b"\0" + registered["id"].to_bytes(4) + data


def avro_record(record_name, **fields):
    return {"type": "record", "name": record_name, "fields": [{"name": n, "type": kind} for n, kind in fields.items()]}


def avro(registry, schema, **options):
    return registry.serializer(AvroSerializer, schema_str=json.dumps(schema), **options)


def test_json_schema(registry):
    write = registry.serializer(JSONSerializer, schema_str=json.dumps({"title": "Reading", "type": "object"}))
    assert read(registry, write({"value": 1.5, "covariate": "a"})) == [row(1.5, covariate="a")]
    assert read(registry, write({"value": None, "stream": "s"})) == [row(None, "s")]
    assert read(registry, write({"value": 1})[:-1]).startswith("malformed: not JSON")


READING = avro_record(
    "Reading",
    value=["null", "float", {"type": "array", "items": ["null", "double"]}],
    covariate={"type": "enum", "name": "Site", "symbols": ["NORTH", "SOUTH"]},
    at={"type": "long", "logicalType": "timestamp-millis"},
)


@pytest.mark.parametrize(
    ("value", "values"),
    [
        (1.5, [1.5]),
        (None, [None]),
        (float("nan"), [None]),
        (-999.9, [None]),
        ([1, None, float("nan")], [1, None, None]),
    ],
)
def test_avro(registry, value, values):
    record = avro(registry, READING)({"value": value, "covariate": "SOUTH", "at": 2**62})
    assert read(registry, record, missing=(-999.9,)) == [row(item, covariate="SOUTH") for item in values]


def test_avro_faults(registry):
    write = avro(registry, READING)
    record = write({"value": float("inf"), "covariate": "NORTH", "at": 0})
    assert read(registry, record) == "bad_value: value is infinite"
    assert read(registry, record[:7]).startswith("malformed: not Avro")
    assert read(registry, record + b"\0").startswith("malformed: not Avro")


def test_avro_bare_number_and_framed_keys(registry):
    record = avro(registry, "double")(2.5)
    assert read(registry, record, avro(registry, "string", part="key")("boiler")) == [row(2.5, "boiler")]
    assert read(registry, record, avro(registry, avro_record("Key", id="long"), part="key")({"id": 7})) == [
        row(2.5, "7")
    ]
    assert read(registry, record, (2**40).to_bytes(8)) == [row(2.5, "0x0000010000000000")]


def test_avro_debezium_with_decimals(registry):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    columns = avro_record("Value", price=["null", price])
    write = avro(registry, avro_record("Envelope", before=["null", columns], after=["null", "Value"], op="string"))
    old, new = {"price": Decimal("1.00")}, {"price": Decimal("-12.34")}
    assert read(registry, write({"before": old, "after": new, "op": "u"}), value="price") == [row(-12.34)]
    assert read(registry, write({"before": None, "after": {"price": None}, "op": "c"}), value="price") == [row(None)]
    assert read(registry, write({"before": old, "after": None, "op": "d"}), value="price") == []


def test_avro_references(registry):
    def reference(name):
        return {"name": name, "subject": f"types/{name}", "version": 1}

    registry.register("types/Measure", json.dumps(avro_record("Measure", amount="double")))
    registry.register("types/Air", json.dumps(avro_record("Air", temp="Measure")), references=[reference("Measure")])
    outer = json.dumps(avro_record("Report", air="Air", spare=["null", "Air"]))
    write = registry.serializer(AvroSerializer, schema_str=Schema(outer, "AVRO", [SchemaReference(**reference("Air"))]))
    record = write({"air": {"temp": {"amount": 4.5}}, "spare": {"temp": {"amount": 0}}})
    assert read(registry, record, value="air.temp.amount") == [row(4.5)]
    del registry.subjects["types/Measure"]
    assert read(registry, record).startswith(
        "bad_schema: schema 3: the registry does not have subjects/types%2FMeasure"
    )


def test_avro_that_could_run_away(registry):
    chain = registry.register("chain", json.dumps(avro_record("Link", next=["null", "Link"], value="int")))
    assert read(registry, framed(chain, b"\2\0\2\4")) == [row(2)]
    for links in (150, 500_000):
        assert read(registry, framed(chain, b"\2" * links + b"\0" + b"\2" * (links + 1))).startswith("too_large")
    nulls = registry.register("nulls", json.dumps({"type": "array", "items": "null"}))
    assert read(registry, framed(nulls, b"\xfe" + b"\xff" * 7 + b"\1\0")).startswith("bad_schema")
    numbers = registry.register("numbers", json.dumps({"type": "array", "items": "double"}))
    assert read(registry, framed(numbers, b"\xfe" + b"\xff" * 7 + b"\1\0")).startswith("malformed")
    digits = registry.register("digits", '{"type": "bytes", "logicalType": "decimal", "precision": 5}')
    assert read(registry, framed(digits, b"\x80\x80\x80\1" + b"7" * 2**20)).endswith("it has too many digits")


PLACE = """
name: "common/place.proto" package: "common" syntax: "proto3"
message_type { name: "Place" field { name: "name" number: 1 type: TYPE_STRING } }
"""
PLANT = """
name: "plant.proto" package: "plant" syntax: "proto3"
dependency: ["common/place.proto", "google/protobuf/wrappers.proto", "google/protobuf/timestamp.proto",
             "confluent/type/decimal.proto", "google/type/date.proto"]
message_type {
  name: "Plain"
  field { name: "value" number: 1 type: TYPE_DOUBLE }
}
message_type {
  name: "Rich"
  field { name: "value" number: 1 type: TYPE_DOUBLE oneof_index: 1 proto3_optional: true }
  field { name: "place" number: 2 type_name: ".common.Place" }
  field { name: "wrapped" number: 3 type_name: ".google.protobuf.DoubleValue" }
  field { name: "at" number: 4 type_name: ".google.protobuf.Timestamp" }
  field { name: "price" number: 5 type_name: ".confluent.type.Decimal" }
  field { name: "day" number: 6 type_name: ".google.type.Date" }
  field { name: "mode" number: 7 type_name: ".plant.Rich.Mode" }
  field { name: "gauges" number: 8 label: LABEL_REPEATED type_name: ".plant.Rich.GaugesEntry" }
  field { name: "heat" number: 9 type: TYPE_FLOAT oneof_index: 0 }
  field { name: "flow" number: 10 type: TYPE_FLOAT oneof_index: 0 }
  oneof_decl { name: "measure" }
  oneof_decl { name: "_value" }
  enum_type { name: "Mode" value { name: "IDLE" number: 0 } value { name: "BUSY" number: 1 } }
  nested_type {
    name: "GaugesEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_DOUBLE }
  }
  nested_type {
    name: "Many"
    field { name: "value" number: 1 label: LABEL_REPEATED type: TYPE_DOUBLE }
    field { name: "covariate" number: 2 label: LABEL_REPEATED type: TYPE_STRING }
  }
}
"""
DECIMAL = """
name: "confluent/type/decimal.proto" package: "confluent.type" syntax: "proto3"
message_type {
  name: "Decimal"
  field { name: "value" number: 1 type: TYPE_BYTES }
  field { name: "precision" number: 2 type: TYPE_UINT32 }
  field { name: "scale" number: 3 type: TYPE_INT32 }
}
"""
DATE = """
name: "google/type/date.proto" package: "google.type" syntax: "proto3"
message_type { name: "Date" field { name: "year" number: 1 type: TYPE_INT32 } }
"""


def protobuf(registry, name, **fields):
    pool = descriptor_pool.DescriptorPool()
    for module in (timestamp_pb2, wrappers_pb2):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in (PLACE, DECIMAL, DATE, PLANT):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    message = message_factory.GetMessageClass(pool.FindMessageTypeByName(f"plant.{name}"))
    return registry.serializer(ProtobufSerializer, msg_type=message)(message(**fields))


def test_protobuf_zero_is_a_value_and_unset_is_missing(registry):
    assert read(registry, protobuf(registry, "Plain", value=0)) == [row(0)]
    assert read(registry, protobuf(registry, "Rich", value=0)) == [row(0)]
    assert read(registry, protobuf(registry, "Rich")) == [row(None)]
    assert read(registry, protobuf(registry, "Rich", wrapped={"value": 0}), value="wrapped") == [row(0)]
    assert read(registry, protobuf(registry, "Rich"), value="wrapped") == [row(None)]


def test_protobuf_imports_and_field_kinds(registry):
    price = {"value": (-1234).to_bytes(2, signed=True), "scale": 2}
    record = protobuf(
        registry,
        "Rich",
        place={"name": "n"},
        at={"seconds": 1},
        day={"year": 1},
        price=price,
        gauges={"oil": 3},
        flow=2,
    )
    found = read(registry, record, stream="place.name", value=("price", "gauges.oil", "heat", "flow"), covariate="mode")
    assert found == [row(-12.34, "n.price", "IDLE"), row(3, "n.gauges.oil", "IDLE"), row(2, "n.flow", "IDLE")]


def test_protobuf_nested_message_with_arrays(registry):
    record = protobuf(registry, "Rich.Many", value=[1, float("nan")])
    assert read(registry, record) == [row(1), row(None)]
    assert read(registry, record[:-1]).startswith("malformed: not Protobuf")


def test_protobuf_from_a_registry_that_serves_only_text(registry):
    record = protobuf(registry, "Plain", value=1)
    registry.compiles_protobuf = False
    assert read(registry, record).endswith("the registry does not serve Protobuf schemas with format=serialized")


@pytest.mark.parametrize(
    "fields",
    [
        {"schema": "{"},
        {"schema": '"Unknown"'},
        {"schema": "x", "schemaType": "XML"},
        {"schema": base64.b64encode(b"\x22\x03\x0a\x01?").decode(), "schemaType": "PROTOBUF"},
    ],
)
def test_a_faulty_schema_rejects_its_records(registry, fields):
    assert read(registry, framed(registry.register("faulty", **fields), b"\0")).startswith("bad_schema: schema 1")


def test_damaged_framed_records_never_raise(registry):
    rng = random.Random(0)
    seeds = [
        avro(registry, READING)({"value": [1, None], "covariate": "SOUTH", "at": 5}),
        protobuf(registry, "Rich", value=1, place={"name": "n"}, price={"value": b"\1"}, gauges={"oil": 3}),
        protobuf(registry, "Rich.Many", value=[1, 2], covariate=["a", "b"]),
    ]
    records = []
    for seed in rng.choices(seeds, k=3000):
        at = rng.randrange(5, len(seed))
        records.append(seed[:at] + rng.randbytes(rng.randrange(3)) + seed[at + rng.randrange(3) :])
    decoder = Decoder(EventSettings(registry=RegistrySettings(url=registry.url)))
    found = outcomes(decode(decoder, [b"key"] * len(records), records), len(records))
    assert 300 < sum(isinstance(outcome, str) for outcome in found) < 2900
