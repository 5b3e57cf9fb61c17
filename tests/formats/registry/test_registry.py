"""Framed records from Confluent's own serializers."""

import base64
import json
import random
import struct
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer

from stream_kde.formats.events import Decoder, Origin
from stream_kde.settings.events import EventSettings, RegistrySettings
from tests.formats import decoding
from tests.formats.decoding import decode, outcomes, row
from tests.formats.registry.samples import PLACE_TEXT, PLANT_TEXT, avro_record, plant


def read(registry, record, key=b"key", **settings):
    return decoding.read(record, key, registry=RegistrySettings(url=registry.url), **settings)


def framed(registered, data):
    return b"\0" + registered["id"].to_bytes(4) + data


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


def protobuf(registry, name, **fields):
    message = plant(name, **fields)
    record = registry.serializer(ProtobufSerializer, msg_type=type(message))(message)
    registry.texts = {"plant": PLANT_TEXT, "common": PLACE_TEXT}
    return record


@pytest.fixture(params=["descriptors", "text", "faulty descriptors"])
def any_registry(registry, request):
    """As Confluent's registry, Apicurio and Karapace serve Protobuf."""
    registry.protobuf_form = request.param
    return registry


def test_protobuf_zero_is_a_value_and_unset_is_missing(any_registry):
    registry = any_registry
    assert read(registry, protobuf(registry, "Plain", value=0)) == [row(0)]
    assert read(registry, protobuf(registry, "Rich", value=0)) == [row(0)]
    assert read(registry, protobuf(registry, "Rich")) == [row(None)]
    assert read(registry, protobuf(registry, "Rich", wrapped={"value": 0}), value="wrapped") == [row(0)]
    assert read(registry, protobuf(registry, "Rich"), value="wrapped") == [row(None)]


def test_protobuf_imports_and_field_kinds(any_registry):
    registry = any_registry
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


def test_protobuf_nested_message_with_arrays(any_registry):
    registry = any_registry
    record = protobuf(registry, "Rich.Many", value=[1, float("nan")])
    assert read(registry, record) == [row(1), row(None)]
    assert read(registry, record[:-1]).startswith("malformed: not Protobuf")


def test_a_protobuf_timestamp_is_a_time(registry):
    decoder = Decoder(EventSettings(time="at", registry=RegistrySettings(url=registry.url)), timed=True)
    record = protobuf(registry, "Rich", value=1, at={"seconds": 1_700_000_000, "nanos": 250_000_000})
    assert decode(decoder, [b"k"], [record]).columns.get("time").tolist() == [1_700_000_000.25]


def test_an_id_is_looked_up_in_the_context_of_its_topic(registry):
    registry.register("other-value", json.dumps(avro_record("Other", value="double", load="double")))
    staging = registry.context("staging")
    ours = staging.register("readings-value", json.dumps(avro_record("Ours", load="double", value="double")))
    record = framed(ours, struct.pack("<dd", 0.3, 12.5))
    decoder = Decoder(EventSettings(registry=RegistrySettings(url=registry.url)))
    for topic, value in (("readings", 12.5), ("other", 0.3), ("with-another-naming-strategy", 0.3)):
        assert decode(decoder, [b"k"], [record], Origin(topic)).value.tolist() == [value]


def test_a_reference_is_in_its_parent_s_context(registry):
    registry.register("measure", json.dumps(avro_record("Measure", amount="double", error="double")))
    staging = registry.context("staging")
    staging.register("measure", json.dumps(avro_record("Measure", error="double", amount="double")))
    references = [{"name": "Measure", "subject": "measure", "version": 1}]
    ours = staging.register("readings-value", json.dumps(avro_record("Ours", m="Measure")), references=references)
    assert read(registry, framed(ours, struct.pack("<dd", 0.3, 12.5)), topic="readings", value="m.amount") == [
        row(12.5)
    ]


def test_an_avro_default_that_hides_null_is_warned_of(registry):
    def warnings(field):
        write = avro(registry, {"type": "record", "name": "Row", "fields": [{"name": "value", **field}]})
        decoder = Decoder(EventSettings(registry=RegistrySettings(url=registry.url)))
        decode(decoder, [b"k"], [write({"value": 0})])
        return decoder.warnings()

    assert warnings({"type": ["null", "int"], "default": None}) == warnings({"type": "int", "default": 0}) == []
    assert "'value' the default 0" in warnings({"type": ["int", "null"], "default": 0})[0]


def test_oracle_s_numbers_in_avro(registry):
    number = avro_record("VariableScaleDecimal", scale="int", value="bytes")
    key = avro(registry, avro_record("Key", ID=number), part="key")({"ID": {"scale": 0, "value": b"\7"}})
    record = avro(registry, avro_record("Row", PRICE=number))({"PRICE": {"scale": 1, "value": b"\x7d"}})
    assert read(registry, record, key, value="PRICE") == [row(12.5, "7")]
    assert read(registry, record, value="PRICE", stream="{PRICE}") == [row(12.5, "12.5")]


@pytest.mark.parametrize(
    "fields",
    [
        {"schema": "{"},
        {"schema": '"Unknown"'},
        {"schema": "x", "schemaType": "XML"},
        {"schema": 'syntax = "proto3"; message A { double value = ; }', "schemaType": "PROTOBUF"},
        {"schema": 'syntax = "proto3"; message A { Unknown value = 1; }', "schemaType": "PROTOBUF"},
        {"schema": 'edition = "2023"; message A { double value = 1; }', "schemaType": "PROTOBUF"},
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
