"""Avro records, read by fastavro with the writer's schema."""

import json
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py

from stream_kde.formats.events.envelopes import decimal
from stream_kde.formats.registry.client import Schema
from stream_kde.formats.rejections import MAX_DEPTH, Rejection, too_deep

# fastavro's own decimal takes minutes over a megabyte of digits. This one is bounded.
_DECIMAL = "stream-kde-decimal"


def _read_decimal(raw: bytes, schema: Any, _reader_schema: Any) -> Any:
    return decimal(raw, schema.get("scale", 0))


fastavro.read.LOGICAL_READERS.update({f"{kind}-{_DECIMAL}": _read_decimal for kind in ("bytes", "fixed")})


class Reader:
    def __init__(self, source: Schema) -> None:
        named: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}  # by name, of the fields that can be null and yet have another default
        for text in (*source.references.values(), source.text):
            written = json.loads(text)
            schema = fastavro.parse_schema(_simplified(written), named)
            self.defaults.update(_defaults(written))
        self._named, self._open = named, set[str]()
        self._recursive = False
        self._sizes: dict[str, bool] = {}
        self._takes_bytes(schema)
        # As a record's field, any schema can carry the names that it refers to.
        wrapper = {"type": "record", "name": "stream_kde.Wrapper", "fields": [{"name": "data", "type": "null"}]}
        parsed: Any = fastavro.parse_schema(wrapper, named)
        parsed["fields"][0]["type"] = schema
        self._schema = parsed

    def read(self, data: bytes) -> Any:
        # The compiled reader does not watch its stack, so data that can nest without end goes to the Python one.
        read: Any = _read_py.schemaless_reader if self._recursive else fastavro.schemaless_reader
        stream = BytesIO(data)
        try:
            document = read(stream, self._schema, None, handle_unicode_errors="surrogateescape")["data"]
        except RecursionError:
            raise too_deep() from None
        except Exception as error:  # damaged data raises many kinds
            raise Rejection("malformed", f"not Avro of its schema ({type(error).__name__})") from None
        if stream.tell() != len(data):
            raise Rejection("malformed", "not Avro of its schema (bytes are left over)")
        if self._recursive and _depth(document) > MAX_DEPTH:
            raise too_deep()
        return document

    def _takes_bytes(self, schema: Any) -> bool:
        """Whether each datum takes at least a byte. An array of those that do not could be endless in ten bytes."""
        if isinstance(schema, list):
            for branch in schema:
                self._takes_bytes(branch)
            return True
        if isinstance(schema, str):
            return self._takes_bytes(self._named[schema]) if schema in self._named else schema != "null"
        kind = schema["type"]
        if kind == "array" and not self._takes_bytes(schema["items"]):
            raise Rejection("bad_schema", "it has an array of items that hold nothing")
        if kind == "map":
            self._takes_bytes(schema["values"])
        if kind in ("record", "error"):
            return self._record_takes_bytes(schema)
        return bool(schema["size"]) if kind == "fixed" else kind != "null"

    def _record_takes_bytes(self, schema: dict[str, Any]) -> bool:
        name = schema["name"]
        if name in self._open:
            self._recursive = True
            return True
        if name not in self._sizes:
            self._open.add(name)
            self._sizes[name] = sum(self._takes_bytes(field["type"]) for field in schema["fields"]) > 0
            self._open.remove(name)
        return self._sizes[name]


def _simplified(schema: Any) -> Any:
    """Without the logical types but decimal: times stay numbers, and one out of range cannot spoil its record."""
    if isinstance(schema, list):
        return list(map(_simplified, schema))
    if not isinstance(schema, dict):
        return schema
    # Defaults matter only between two schemas, and fastavro is stricter about them than registries are.
    kept = {name: part for name, part in schema.items() if name not in ("logicalType", "default")}
    kept |= {name: _simplified(kept[name]) for name in ("type", "fields", "items", "values") if name in kept}
    return kept | ({"logicalType": _DECIMAL} if schema.get("logicalType") == "decimal" else {})


def _defaults(schema: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(schema, list):
        for part in schema:
            yield from _defaults(part)
    elif isinstance(schema, dict):
        if schema.get("default") is not None and isinstance(schema.get("type"), list) and "null" in schema["type"]:
            yield schema.get("name", ""), schema["default"]
        yield from _defaults([schema.get(name) for name in ("type", "fields", "items", "values")])


def _depth(document: Any) -> int:
    level, depth = [document], 0
    while level := [item for item in level if isinstance(item, dict | list)]:
        level = [member for item in level for member in (item.values() if isinstance(item, dict) else item)]
        depth += 1
    return depth
