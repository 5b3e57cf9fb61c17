"""Avro records, read by fastavro with the writer's schema."""

import json
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py

from stream_kde.formats.events.envelopes import decimal
from stream_kde.formats.registry.client import Schema
from stream_kde.formats.registry.grammar import SIZE_COMES_FIRST, Form, Grammar, GrammarBuilder, Member, Walker
from stream_kde.formats.rejections import MAX_DEPTH, Rejection, too_deep

# fastavro's own decimal takes minutes over a megabyte of digits. This one is bounded.
_DECIMAL = "stream-kde-decimal"
_SCALARS = {
    "null": (Form.NOTHING, 0),
    "boolean": (Form.TRUTH, 1),
    "int": (Form.ZIGZAG, 0),
    "long": (Form.ZIGZAG, 0),
    "float": (Form.FLOAT, 4),
    "double": (Form.DOUBLE, 8),
    "string": (Form.STRING, SIZE_COMES_FIRST),
    "bytes": (Form.BYTES, SIZE_COMES_FIRST),
}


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
        self._grammar: Grammar | None = None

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

    def grammar(self, header: bytes, data: bytes) -> Grammar:
        if self._grammar is None:
            types = _Types(self._named)
            types.number(self._schema["fields"][0]["type"])
            self._grammar = types.builder.grammar(Walker.AVRO, header)
        return self._grammar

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


class _Types:
    """Gives a parsed schema's types their numbers in a grammar."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.builder, self._named = GrammarBuilder(), named
        self._numbers: dict[str, int] = {}

    def number(self, schema: Any) -> int:
        if isinstance(schema, list):
            return self._holding(Form.UNION, schema)
        if isinstance(schema, str) and schema in self._named:
            return self.number(self._named[schema])
        schema = {"type": schema} if isinstance(schema, str) else schema
        if schema["type"] in ("record", "error"):
            return self._record(schema)
        if schema["type"] in ("array", "map"):
            is_array = schema["type"] == "array"
            return self._holding(Form.ARRAY if is_array else Form.MAP, [schema["items" if is_array else "values"]])
        if schema["type"] == "enum":
            symbols = [Member(name=symbol) for symbol in schema["symbols"]]
            return self.builder.give_members(self.builder.add(Form.ENUM), symbols)
        return self._scalar(schema)

    def _holding(self, form: Form, schemas: list[Any]) -> int:
        return self.builder.give_members(self.builder.add(form), [Member(self.number(inner)) for inner in schemas])

    def _record(self, schema: dict[str, Any]) -> int:
        if schema["name"] not in self._numbers:
            number = self._numbers[schema["name"]] = self.builder.add(Form.RECORD)
            fields = [Member(self.number(field["type"]), field["name"]) for field in schema["fields"]]
            self.builder.give_members(number, fields)
        return self._numbers[schema["name"]]

    def _scalar(self, schema: dict[str, Any]) -> int:
        form, size = _SCALARS.get(schema["type"], (Form.UNKNOWN, 0))
        if schema["type"] == "fixed" and _is_small(schema["size"]):
            form, size = Form.BYTES, schema["size"]
        if form == Form.BYTES and schema.get("logicalType") == _DECIMAL and _is_small(scale := schema.get("scale", 0)):
            return self.builder.add(Form.SCALED, size, scale)
        return self.builder.add(form, size)


def _is_small(number: Any) -> bool:
    return type(number) is int and 0 <= number < 2**31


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
