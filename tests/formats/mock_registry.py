"""A Schema Registry on loopback, with as much of the REST API as Confluent's serializers and stream-kde use."""

import base64
import json
import threading
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.serialization import SerializationContext


class MockRegistry:
    def __init__(self, tls=None):
        self.schemas = []  # the id is the position plus one
        self.subjects = {}  # the ids of a subject's versions
        self.login = None  # "user:password", if one is wanted
        self.fault = None  # (status, body) to answer with, or "hang up"
        self.compiles_protobuf = True
        self.requests = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @cached_property
    def _client(self):
        return SchemaRegistryClient({"url": self.url})

    def serializer(self, kind, *, part="value", **options):
        """A function from a record to its bytes, by one of Confluent's serializers."""
        serializer = kind(schema_registry_client=self._client, **options)
        return lambda record: serializer(record, SerializationContext("readings", part))

    def register(self, subject, schema, **fields):
        entry = {"schema": schema, **fields}
        if entry not in self.schemas:
            self.schemas.append(entry)
        schema_id = self.schemas.index(entry) + 1
        versions = self.subjects.setdefault(subject, [])
        if schema_id not in versions:
            versions.append(schema_id)
        return {"subject": subject, "id": schema_id, "version": versions.index(schema_id) + 1, **entry}

    def answer(self, method, target, authorization, body):
        self.requests.append(target)
        if self.fault:
            return self.fault
        if self.login and authorization != "Basic " + base64.b64encode(self.login.encode()).decode():
            return 401, {"error_code": 401, "message": f"Unauthorized: {authorization}"}
        url = urlsplit(target)
        serialized = self.compiles_protobuf and parse_qs(url.query).get("format") == ["serialized"]
        match method, [unquote(step) for step in url.path.split("/")[1:]]:
            case "POST", ["subjects", subject] | ["subjects", subject, "versions"]:
                return 200, self.register(subject, **json.loads(body))
            case "GET", ["schemas", "ids", number] if 0 < int(number) <= len(self.schemas):
                return 200, self._schema(int(number), serialized)
            case "GET", ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case "GET", ["subjects", subject, "versions", version] if subject in self.subjects:
                number = self.subjects[subject][int(version) - 1]
                return 200, {
                    "subject": subject,
                    "version": int(version),
                    "id": number,
                    **self._schema(number, serialized),
                }
            case "GET", ["subjects", _, "versions", _]:
                return 404, {"error_code": 40401, "message": "Subject not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _schema(self, number, serialized):
        """Like the real one, it gives no type for Avro, and .proto text unless it is asked for the descriptor."""
        entry = dict(self.schemas[number - 1])
        if entry.get("schemaType") == "AVRO":
            del entry["schemaType"]
        if entry.get("schemaType") == "PROTOBUF" and not serialized:
            entry["schema"] = 'syntax = "proto3";'
        return entry


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = self.server.registry.answer(self.command, self.path, self.headers.get("Authorization"), body)
        if answer == "hang up":
            return
        status, document = answer
        text = document if isinstance(document, bytes) else json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_POST = do_GET

    def log_message(self, *_):
        pass
