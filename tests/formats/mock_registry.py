"""A Schema Registry on loopback, with as much of the REST API as Confluent's serializers and stream-kde use."""

import base64
import json
import threading
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.serialization import SerializationContext
from google.protobuf.descriptor_pb2 import FileDescriptorProto


class Context:
    """Each context counts its ids from 1."""

    def __init__(self):
        self.schemas = []  # the id is the position plus one
        self.subjects = {}  # the ids of a subject's versions

    def register(self, subject, schema, **fields):
        entry = {"schema": schema, **fields}
        if entry not in self.schemas:
            self.schemas.append(entry)
        schema_id = self.schemas.index(entry) + 1
        versions = self.subjects.setdefault(subject, [])
        if schema_id not in versions:
            versions.append(schema_id)
        return {"subject": subject, "id": schema_id, "version": versions.index(schema_id) + 1, **entry}


class MockRegistry(Context):
    def __init__(self, tls=None):
        super().__init__()
        self.contexts = {}
        self.login = None  # "user:password", if one is wanted
        self.fault = None  # (status, body) to answer with, or "hang up"
        self.protobuf_form = "descriptors"  # or "text", or "faulty descriptors"
        self.texts = {}  # .proto files, by their packages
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

    def context(self, name):
        return self.contexts.setdefault(name, Context())

    def answer(self, method, target, authorization, body):
        self.requests.append(target)
        if self.fault:
            return self.fault
        if self.login and authorization != "Basic " + base64.b64encode(self.login.encode()).decode():
            return 401, {"error_code": 401, "message": f"Unauthorized: {authorization}"}
        url = urlsplit(target)
        query = dict(parse_qsl(url.query))
        match method, [unquote(step) for step in url.path.split("/")[1:]]:
            case "POST", ["subjects", subject] | ["subjects", subject, "versions"]:
                return 200, self.register(subject, **json.loads(body))
            case "GET", ["schemas", "ids", number]:
                return self._by_id(int(number), query)
            case "GET", ["subjects", subject, "versions", version]:
                return self._by_version(subject, int(version), query)
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _by_id(self, number, query):
        """With a subject, it is looked for in each context. Without one, in the default context alone."""
        subject = query.get("subject")
        for name, context in {"": self, **self.contexts}.items():
            if number in context.subjects.get(subject, ()):
                qualified = f":.{name}:{subject}" if name else subject
                return 200, {"subject": qualified, **self._served(context.schemas[number - 1], query)}
        if subject is None and 0 < number <= len(self.schemas):
            return 200, self._served(self.schemas[number - 1], query)
        return 404, {"error_code": 40403, "message": "Schema not found"}

    def _by_version(self, subject, version, query):
        name, _, bare = subject[2:].partition(":") if subject.startswith(":.") else ("", "", subject)
        context = self.contexts.get(name, self)
        if bare not in context.subjects:
            return 404, {"error_code": 40401, "message": "Subject not found"}
        number = context.subjects[bare][version - 1]
        served = self._served(context.schemas[number - 1], query)
        return 200, {"subject": subject, "version": version, "id": number, **served}

    def _served(self, entry, query):
        """Like the real one, it gives no type for Avro, and .proto text unless it is asked for the descriptor."""
        entry = dict(entry)
        if entry.get("schemaType") == "AVRO":
            del entry["schemaType"]
        if entry.get("schemaType") == "PROTOBUF" and self.texts:
            file = FileDescriptorProto.FromString(base64.b64decode(entry["schema"]))
            if query.get("format") != "serialized" or self.protobuf_form == "text":
                entry["schema"] = self.texts[file.package]
            elif self.protobuf_form == "faulty descriptors":
                for field in (field for message in file.message_type for field in message.field):
                    if field.proto3_optional:
                        field.ClearField("oneof_index")
                entry["schema"] = base64.b64encode(file.SerializeToString()).decode()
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
