"""Records from Kafka Connect's own converter and Debezium's classes, and schemas from a real Apicurio registry."""

import json
import subprocess
import tarfile
from decimal import Decimal
from pathlib import Path

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from stream_kde.formats.events import Decoder
from stream_kde.local.java import find_java
from stream_kde.local.processes import Child, free_port
from stream_kde.settings.events import EventSettings, RegistrySettings
from tests.formats.decoding import read, row
from tests.formats.registry.samples import PLACE_TEXT, PLANT_TEXT, avro_record, plant
from tests.support.kafka import require_kafka
from tests.support.processes import http_get, system_tool, wait_until

pytestmark = pytest.mark.system
HERE = Path(__file__).parent
JAVA_OPTIONS = ["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


@pytest.fixture(scope="module")
def jars(tmp_path_factory):
    require_kafka()  # for Java and Maven
    folder = tmp_path_factory.mktemp("jars")
    options = ["--batch-mode", "--quiet", "-DincludeScope=runtime", f"-DoutputDirectory={folder}"]
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
    subprocess.run(["mvn", "--file", HERE / "pom.xml", *options, goal], check=True)
    return folder


@pytest.fixture(scope="module")
def connect(jars):
    system_tool("javac", "default-jdk-headless")
    lines = subprocess.check_output([find_java(), *JAVA_OPTIONS, "-cp", f"{jars}/*", HERE / "ConnectRecords.java"])
    return {name.decode(): record for name, record in (line.split(b"\t") for line in lines.splitlines())}


@pytest.fixture(scope="module")
def apicurio(jars, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("apicurio"), free_port()
    with tarfile.open(next(jars.glob("apicurio*.tar.gz"))) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    server = Child([find_java(), *JAVA_OPTIONS, *address, "-jar", str(next(folder.glob("*.jar")))], folder / "log")
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    try:
        wait_until(lambda: http_get(f"{url}/subjects")[0] == 200, server.output, timeout=240, interval=0.5)
        yield url
    finally:
        server.kill()


def test_a_default_that_hides_null_is_warned_of(connect, caplog):
    assert (
        read(connect["null kept"], value="stock") == read(connect["null with no default"], value="stock") == [row(None)]
    )
    decoder = Decoder(EventSettings(value="stock"))
    decoder.decode([b"k"], [connect["null with no default"]])
    assert decoder.warnings() == []
    caplog.clear()
    for _ in range(2):
        assert decoder.decode([b"k"], [connect["null with a default"]]).value.tolist() == [0]
    (warning,) = decoder.warnings()
    assert "'stock' the default 0" in warning and "replace.null.with.default=false" in warning
    assert caplog.messages == [f"{warning}."]


def test_an_unchanged_toast_array_is_skipped(connect):
    assert read(connect["toast changed"], value="samples") == [row(95), row(95)]
    for case in ("toast int", "toast bigint", "toast flattened"):
        assert read(connect[case].ljust(200), value="samples") == []  # long enough for the reader of arrays


@pytest.mark.parametrize("case", ["mongo", "mongo without a schema"])
def test_a_mongodb_document_is_read_out_of_its_string(connect, case):
    assert read(connect[case], value="price", stream="_id") == [row(12.5, "9007199254740993")]
    assert read(connect[case], value="after.price") == [row(12.5)]


@pytest.mark.parametrize("form", ["whole", "scaled", "numeric", "oracle"])
@pytest.mark.parametrize("number", ["7", "9007199254740993"])
def test_a_decimal_key_keeps_every_digit(connect, number, form):
    assert read(connect["price"], connect[f"key {number} {form}"], value="price") == [row(12.5, number)]


def test_a_row_sees_its_envelope(connect):
    mapping = {"value": "price", "stream": "{source.table}.{op}"}
    assert read(connect["price"], where={"op": ["c", "u"]}, **mapping) == [row(12.5, "products.u")]
    assert read(connect["price"], where={"op": "c"}, **mapping) == []


def test_protobuf_on_apicurio(apicurio):
    client = SchemaRegistryClient({"url": apicurio})
    client.register_schema("place", Schema(PLACE_TEXT, "PROTOBUF"))
    schema = Schema(PLANT_TEXT, "PROTOBUF", [SchemaReference("common/place.proto", "place", 1)])
    start = b"\0" + client.register_schema("readings-value", schema).to_bytes(4) + b"\2\2"  # the second message

    def rich(mapping, **fields):
        record = start + plant("Rich", **fields).SerializeToString()
        return read(record, topic="readings", registry=RegistrySettings(url=apicurio), **mapping)

    assert (rich({}, value=0), rich({})) == ([row(0)], [row(None)])
    mapping = {"stream": "place.name", "value": "gauges.oil", "covariate": "mode"}
    assert rich(mapping, place={"name": "n"}, gauges={"oil": 3}, mode=1) == [row(3, "n", "BUSY")]


def test_avro_with_a_decimal_key_on_apicurio(apicurio):
    client = SchemaRegistryClient({"url": apicurio})

    def written(part, schema, record):
        return AvroSerializer(client, json.dumps(schema))(record, SerializationContext("orders", part))

    number = {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 0}
    key = written("key", avro_record("Key", id=number), {"id": Decimal(2**53 + 1)})
    value = written("value", avro_record("Order", value="double"), {"value": 2.5})
    mapping = {"topic": "orders", "registry": RegistrySettings(url=apicurio)}
    assert read(value, key, **mapping) == [row(2.5, str(2**53 + 1))]
    assert read(b"\0\0\0\1\0", **mapping).startswith("bad_schema: schema 256: the registry does not have")
