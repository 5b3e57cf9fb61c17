"""The framing, and the readers of the schemas seen so far.

A framed record is a zero byte, the schema's id in four bytes, and the data.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any

from stream_kde.errors import require
from stream_kde.formats import json_text
from stream_kde.formats.registry.client import Client, Schema
from stream_kde.formats.rejections import Rejection
from stream_kde.settings.events import RegistrySettings

Reader = Callable[[bytes], Any]

_HEADER_BYTES = 5
# An id that the registry does not know may be registered later.
_FAILURES_LAST_SECONDS = 60.0


class SchemaNeeded(Exception):
    """Records cannot be read until these schemas are fetched."""

    def __init__(self, ids: set[int]) -> None:
        self.ids = ids


def is_framed(record: bytes) -> bool:
    return len(record) >= _HEADER_BYTES and record[0] == 0


class Schemas:
    """Readers by schema id. A registry never changes what an id means, so they are kept for good."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._client = None
        self._readers: dict[int, Reader] = {}
        self._failures: dict[int, tuple[str, float]] = {}  # why, and until when
        if settings.url is not None:
            for module in ("fastavro", "google.protobuf"):
                require(module, "registry", "Reading from a Schema Registry")
            self._client = Client(settings.url, settings)

    def read(self, record: bytes) -> Any:
        """The framed record as JSON types."""
        schema_id = int.from_bytes(record[1:_HEADER_BYTES])
        if (reader := self._readers.get(schema_id)) is not None:
            return reader(record[_HEADER_BYTES:])
        if self._client is None:
            raise Rejection(
                "no_registry",
                f"the record has Schema Registry framing (schema {schema_id}), but no registry is configured: "
                "set events.registry.url",
            )
        # Some registries answer an impossible id with an error that would pass for an outage.
        if not 0 < schema_id < 2**31:
            raise Rejection("malformed", "the record is neither JSON nor framed with a possible schema id")
        why, until = self._failures.get(schema_id, ("", 0.0))
        if until > monotonic():
            raise Rejection("bad_schema", f"schema {schema_id}: {why}")
        raise SchemaNeeded({schema_id})

    async def fetch(self, ids: set[int]) -> None:
        assert self._client is not None
        now = monotonic()
        self._failures = {schema_id: entry for schema_id, entry in self._failures.items() if entry[1] > now}
        failed = {}
        async with self._client.session() as session:
            for schema_id in sorted(ids - self._readers.keys()):
                try:
                    self._readers[schema_id] = _reader(await self._client.source(session, schema_id))
                except Rejection as error:
                    failed[schema_id] = error.detail
        # Timed from the end, so that however long this took, the records can now be read.
        until = monotonic() + _FAILURES_LAST_SECONDS
        self._failures |= {schema_id: (why, until) for schema_id, why in failed.items()}


def _reader(source: Schema) -> Reader:
    from stream_kde.formats.registry import avro, protobuf

    if source.kind == "JSON":
        return json_text.parse
    if source.kind not in ("AVRO", "PROTOBUF"):
        raise Rejection("bad_schema", f"its type is {source.kind!r:.40}, not JSON, AVRO or PROTOBUF")
    try:
        return (avro.Reader if source.kind == "AVRO" else protobuf.Reader)(source).read
    except Rejection:
        raise
    except Exception as error:  # the libraries raise many kinds for a faulty schema
        raise Rejection("bad_schema", f"it cannot be loaded: {error!r:.200}") from None
