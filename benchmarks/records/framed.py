"""Rows as Avro and Protobuf in Confluent's framing, and a Schema Registry on loopback that has their two schemas."""

import base64
import contextlib
import json
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
from google.protobuf import descriptor_pb2, text_format

from benchmarks.records.rows import Rows
from benchmarks.records.text import FIRST_ID, REGIONS, chosen, filled
from stream_kde.local.processes import LOOPBACK

AVRO_ID, PROTOBUF_ID = 1, 2
AVRO_HEADER = b"\0" + AVRO_ID.to_bytes(4)
PROTOBUF_HEADER = b"\0" + PROTOBUF_ID.to_bytes(4) + b"\0"  # the last byte picks the file's first message

AVRO_SCHEMA = {
    "type": "record",
    "name": "Request",
    "fields": [
        {"name": "id", "type": "long"},
        {"name": "endpoint", "type": "string"},
        {"name": "region", "type": "string"},
        {"name": "status", "type": "int"},
        {"name": "latency_ms", "type": ["null", "double"], "default": None},
        {"name": "created_at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ],
}
_PROTOBUF_TEXT = """syntax = "proto3";
message Request {
  int64 id = 1;
  string endpoint = 2;
  string region = 3;
  int32 status = 4;
  optional double latency_ms = 5;
  int64 created_at = 6;
}
"""
PROTOBUF_FILE = text_format.Parse(
    """name: "request.proto" syntax: "proto3"
    message_type {
      name: "Request"
      field { name: "id" number: 1 label: LABEL_OPTIONAL type: TYPE_INT64 }
      field { name: "endpoint" number: 2 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "region" number: 3 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "status" number: 4 label: LABEL_OPTIONAL type: TYPE_INT32 }
      field { name: "latency_ms" number: 5 label: LABEL_OPTIONAL type: TYPE_DOUBLE
              oneof_index: 0 proto3_optional: true }
      field { name: "created_at" number: 6 label: LABEL_OPTIONAL type: TYPE_INT64 }
      oneof_decl { name: "_latency_ms" }
    }""",
    descriptor_pb2.FileDescriptorProto(),
)
_STATUS = 200


def avro(rows: Rows) -> list[bytes]:
    """Avro doubles a whole number that is not negative, and that includes lengths and a union's branch."""
    return filled(
        AVRO_HEADER + b"%b%c%b%b" + _varints(np.array([2 * _STATUS]))[0] + b"%b%b",
        _varints(2 * _ids(rows)),
        [2 * len(key) for key in rows.keys],
        rows.keys,
        chosen(rows, [b"%c%b" % (2 * len(region), region) for region in REGIONS]),
        _doubles(rows, before=b"\2", missing=b"\0"),
        _varints(2 * rows.time_ms),
    )


def protobuf(rows: Rows) -> list[bytes]:
    """The byte before each field holds its number and wire type. A missing value is left out."""
    return filled(
        PROTOBUF_HEADER + b"\x08%b\x12%c%b\x1a%b\x20" + _varints(np.array([_STATUS]))[0] + b"%b\x30%b",
        _varints(_ids(rows)),
        list(map(len, rows.keys)),
        rows.keys,
        chosen(rows, [b"%c%b" % (len(region), region) for region in REGIONS]),
        _doubles(rows, before=b"\x29", missing=b""),
        _varints(rows.time_ms),
    )


def _ids(rows: Rows) -> np.ndarray:
    return FIRST_ID + rows.random.integers(10**8, size=len(rows))


def _varints(numbers: np.ndarray) -> list[bytes]:
    """Seven bits a byte, lowest first. NumPy drops the zero bytes at a string's end."""
    rest = numbers[:, None] >> 7 * np.arange(9)
    return (rest & 0x7F | (rest > 0x7F) << 7).astype(np.uint8).view("S9")[:, 0].tolist()


def _doubles(rows: Rows, before: bytes, missing: bytes) -> list[bytes]:
    values = rows.values[:, 0].astype("<f8")
    pairs = zip(values.view("V8").tolist(), np.isnan(values).tolist(), strict=True)
    return [missing if absent else before + packed for packed, absent in pairs]


class _Registry(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        url = urlsplit(self.path)
        descriptor = base64.b64encode(PROTOBUF_FILE.SerializeToString()).decode()
        answers = {
            f"/schemas/ids/{AVRO_ID}": {"schema": json.dumps(AVRO_SCHEMA)},
            f"/schemas/ids/{PROTOBUF_ID}": {
                "schemaType": "PROTOBUF",
                "schema": descriptor if "format=serialized" in url.query else _PROTOBUF_TEXT,
            },
        }
        self.send_response(200 if url.path in answers else 404)
        self.end_headers()
        self.wfile.write(json.dumps(answers.get(url.path, {"error_code": 40403})).encode())

    def log_message(self, *_: object) -> None:
        """Keep the requests out of the benchmark's output."""


@contextlib.contextmanager
def registry() -> Iterator[str]:
    """Its URL."""
    with ThreadingHTTPServer((LOOPBACK, 0), _Registry) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()
