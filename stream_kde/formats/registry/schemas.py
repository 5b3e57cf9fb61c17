"""The framing, and the readers of the schemas seen so far.

A framed record is a zero byte, the schema's id in four bytes, and the data.
"""

import logging
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from stream_kde.errors import require
from stream_kde.formats import json_text
from stream_kde.formats.registry.client import Client, Schema
from stream_kde.formats.registry.grammar import Grammar, Walker
from stream_kde.formats.rejections import Rejection
from stream_kde.settings.events import RegistrySettings

if TYPE_CHECKING:
    from stream_kde.formats.events.envelopes import Defaults

log = logging.getLogger(__name__)

MAGIC = b"\0"
HEADER_BYTES = 5
# An id that the registry does not know may be registered later.
_FAILURES_LAST_SECONDS = 60.0


class Reader(Protocol):
    """Of one schema."""

    def read(self, data: bytes) -> Any:
        """What follows a record's header, as JSON types."""

    def grammar(self, header: bytes, data: bytes) -> Grammar | None:
        """How this record is written. The same object stands for all that start as it does."""


class _JsonReader:
    def __init__(self) -> None:
        self._grammar: Grammar | None = None

    def read(self, data: bytes) -> Any:
        return json_text.parse(data)

    def grammar(self, header: bytes, data: bytes) -> Grammar:
        self._grammar = self._grammar or Grammar(Walker.JSON, header)
        return self._grammar


class _Lookup(NamedTuple):
    id: int
    subject: str | None


class SchemaNeeded(Exception):
    """Records cannot be read until these schemas are fetched."""

    def __init__(self, ids: set[int], subject: str | None = None) -> None:
        self.lookups = {_Lookup(schema_id, subject) for schema_id in ids}

    @property
    def ids(self) -> set[int]:
        return {lookup.id for lookup in self.lookups}

    def add(self, other: "SchemaNeeded") -> None:
        self.lookups |= other.lookups


def is_framed(record: bytes) -> bool:
    return len(record) >= HEADER_BYTES and record.startswith(MAGIC)


def _lookup(record: bytes, topic: str | None, part: str) -> _Lookup:
    return _Lookup(int.from_bytes(record[1:HEADER_BYTES]), topic and f"{topic}-{part}")


class Schemas:
    """Readers by schema id and subject. A registry never changes what those mean, so they are kept for good."""

    def __init__(self, settings: RegistrySettings, defaults: "Defaults | None" = None) -> None:
        self._client, self._defaults = None, defaults
        self._readers: dict[tuple[int, str | None], Reader] = {}
        self._failures: dict[tuple[int, str | None], tuple[str, float]] = {}  # why, and until when
        if settings.url is not None:
            for module in ("fastavro", "google.protobuf"):
                require(module, "registry", "Reading from a Schema Registry")
            self._client = Client(settings.url, settings)

    def read(self, record: bytes, topic: str | None = None, part: Literal["key", "value"] = "value") -> Any:
        """The framed record as JSON types."""
        schema_id, subject = _lookup(record, topic, part)
        if (reader := self._readers.get((schema_id, subject))) is not None:
            return reader.read(record[HEADER_BYTES:])
        if self._client is None:
            raise Rejection(
                "no_registry",
                f"the record has Schema Registry framing (schema {schema_id}), but no registry is configured: "
                "set events.registry.url",
            )
        # Some registries answer an impossible id with an error that would pass for an outage.
        if not 0 < schema_id < 2**31:
            raise Rejection("malformed", "the record is neither JSON nor framed with a possible schema id")
        why, until = self._failures.get((schema_id, subject), ("", 0.0))
        if until > monotonic():
            raise Rejection("bad_schema", f"schema {schema_id}: {why}")
        raise SchemaNeeded({schema_id}, subject)

    def grammar(self, record: bytes, topic: str | None) -> Grammar | None:
        """Of a framed value, if its schema has been fetched."""
        reader = self._readers.get(_lookup(record, topic, "value"))
        try:
            return None if reader is None else reader.grammar(record[:HEADER_BYTES], record[HEADER_BYTES:])
        except Exception:  # a damaged record, or a schema of a kind that only its library can follow
            return None

    async def fetch(self, needed: SchemaNeeded) -> None:
        assert self._client is not None
        now = monotonic()
        self._failures = {lookup: entry for lookup, entry in self._failures.items() if entry[1] > now}
        failed = {}
        async with self._client.session() as session:
            for lookup in sorted(needed.lookups - self._readers.keys(), key=lambda lookup: lookup.id):
                try:
                    self._readers[lookup] = await self._load(partial(self._client.source, session, *lookup))
                except Rejection as error:
                    failed[lookup] = error.detail
        if failed:
            lookup, why = next(iter(failed.items()))
            log.warning("Records of schema %d are rejected: %s.", lookup.id, why)
        # Timed from the end, so that however long this took, the records can now be read.
        until = monotonic() + _FAILURES_LAST_SECONDS
        self._failures |= {lookup: (why, until) for lookup, why in failed.items()}

    async def _load(self, ask: Callable[..., Awaitable[Schema]]) -> Reader:
        source = await ask()
        try:
            return self._reader(source)
        except Rejection:
            if source.kind != "PROTOBUF":
                raise
        # Karapace's descriptors of optional fields and maps are not valid, though its text is.
        return self._reader(await ask(compiled=False))

    def _reader(self, source: Schema) -> Reader:
        from stream_kde.formats.registry import avro, protobuf

        if source.kind == "JSON":
            return _JsonReader()
        if source.kind not in ("AVRO", "PROTOBUF"):
            raise Rejection("bad_schema", f"its type is {source.kind!r:.40}, not JSON, AVRO or PROTOBUF")
        try:
            if source.kind == "PROTOBUF":
                return protobuf.Reader(source)
            reader = avro.Reader(source)
        except Rejection:
            raise
        except Exception as error:  # the libraries raise many kinds for a faulty schema
            raise Rejection("bad_schema", f"it cannot be loaded: {error!r:.200}") from None
        if self._defaults is not None:
            self._defaults.found.update(
                (name, reader.defaults[name]) for name in self._defaults.names & reader.defaults.keys()
            )
        return reader
