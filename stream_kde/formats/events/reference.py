"""Reads one record of any form. This is the definition of an event; `scalar_json` and `array_json` only hurry."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import msgspec

from stream_kde.columns import conforms
from stream_kde.fields import Field, Range
from stream_kde.formats import json_text
from stream_kde.formats.events import envelopes, rules
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.stream_names import Namer, key_label
from stream_kde.formats.registry.schemas import Schemas, is_framed
from stream_kde.formats.rejections import Rejection, shown
from stream_kde.settings.events import EventSettings

_ABSENT: Any = object()
# One record's observations for one stream: its name, the values, and a list as long for each field that is there.
Found = tuple[str, list[float | None], dict[str, list[Any]]]


class _Rule(NamedTuple):
    """How to read one item, and a type by which msgspec can check a whole array that needs no more than that."""

    read: Callable[[Any], Any]
    plain: Any = None


_VALUE = _Rule(partial(rules.number, code="bad_value"), list[rules.number_type(Range())])  # type: ignore[misc]
_FLAG = _Rule(rules.flag, list[bool])


def _rule(field: Field, all_categories: bool) -> _Rule:
    plain = None if field.parse or (field.categories and all_categories) else list[rules.number_type(field.range)]  # type: ignore[misc]
    return _Rule(rules.field_reader(field, all_categories), plain)


class ReferenceReader:
    def __init__(self, settings: EventSettings, schemas: Schemas) -> None:
        self._settings, self._schemas = settings, schemas
        self._paths = Paths.of(settings)
        self._nan_is_null = self._paths.nan_is_null
        self._namer = Namer(settings)
        self._sentinels = rules.Sentinels(settings.missing)
        self._fields = [
            (field.name, path, _rule(field, settings.categorical_covariate))
            for field, path in self._paths.fields.items()
        ]

    def read(self, key: bytes | None, record: bytes | None) -> list[Found]:
        """The record's observations; none for a tombstone or a delete. Raises `Rejection` or `SchemaNeeded`."""
        if record is None:
            return []
        if len(record) > self._settings.max_record_bytes:
            limit = self._settings.max_record_bytes
            raise Rejection("too_large", f"the record has {len(record)} bytes; events.max_record_bytes is {limit}")
        framed = is_framed(record)
        row = self._row(self._schemas.read(record) if framed else self._parse(record))
        if row is None or envelopes.is_flat_delete(row):
            return []
        label = _optional(row, self._paths.stream)
        if label is None or label == "" or label != label:
            label = self._framed_key(key) if framed else key
        return self._observations(row, self._namer.names(label))

    def _parse(self, record: bytes) -> Any:
        try:
            document = json_text.parse(record, self._nan_is_null)
        except Rejection as error:
            # A bare number need not be JSON: "+5", ".5", "nan".
            text = record[:400].decode(errors="replace")
            if len(record) <= 400 and (rules.text_number(text) is not None or self._sentinels.match(text)):
                return text
            raise error if record.strip() else Rejection("malformed", "the record is empty") from None
        return "null" if document is None and "null" in self._sentinels.texts else document

    def _framed_key(self, key: bytes | None) -> str | bytes | None:
        try:
            return key_label(self._schemas.read(key)) if key is not None and is_framed(key) else key
        except Rejection:
            return key  # a binary key that only looks framed

    def _row(self, document: Any) -> dict[str, Any] | None:
        """The object that holds the fields, out of any envelope. None for a delete."""
        if type(document) is dict and "schema" not in document and self._holds_event(document):
            return document
        layers, deleted = envelopes.layers(document)
        rows = [layer for layer in layers if type(layer) is dict]
        if (row := next(filter(self._holds_event, rows), None)) is not None:
            return row
        if deleted:
            return None
        inner = layers[-1]
        if type(inner) is dict:
            # Only now does a null parent, as in {"reading": null}, count as a missing value: "after": null does not.
            nulls = (row for row in rows if any(_find(row, path, None) is None for path in self._paths.values))
            return next(nulls, inner)
        if type(inner) not in (float, int, str, envelopes.BadDecimal) or len(self._paths.values) > 1:
            raise Rejection("malformed", f"the record is {shown(inner)}, not an object with the event's fields")
        return {self._paths.values[0]: inner}

    def _holds_event(self, row: dict[str, Any]) -> bool:
        for path in self._paths.values:
            if _find(row, path) is not _ABSENT:
                return True
        return _optional(row, self._paths.observed) is not None

    def _observations(self, row: dict[str, Any], names: tuple[str, ...]) -> list[Found]:
        paths = self._paths
        flags = self._column(_optional(row, paths.observed), paths.observed, _FLAG)
        columns = [
            (name, path, column)
            for name, path, rule in self._fields
            if (column := self._column(_optional(row, path), path, rule)) is not None
        ]
        items = [_find(row, path, None) for path in paths.values]
        if items.count(_ABSENT) == len(items):
            if flags is None:
                wanted = " or ".join(repr(path) for path in (*paths.values, paths.observed) if path)
                raise Rejection("no_value", f"the record has no field {wanted}; it has {_field_names(row)}")
            items = [None] * len(items)
        found = []
        for name, path, item in zip(names, paths.values, items, strict=True):
            if item is not _ABSENT:
                values = self._values(item, path, flags)
                fields: Any = {field: _spread(column, len(values), at) for field, at, column in columns}
                if values:
                    found.append((name, values, fields))
        return found

    def _values(self, item: Any, path: str, flags: Any) -> list[float | None]:
        """The values, with None for each missing one. A value whose flag is false is not looked at."""
        many = type(item) is list
        if not many and flags is None:
            return [None if self._sentinels.match(item) else _one(item, path, _VALUE)]
        items = item if many else [item]
        self._check_length(items, path)
        if (item is None or item != item) and type(flags) is list:
            items = [None] * len(flags)
        flags = _spread(flags, len(items), self._paths.observed)
        if self._settings.missing:
            marks = zip(map(self._sentinels.match, items), flags or [None] * len(items), strict=True)
            flags = [False if sentinel else flag for sentinel, flag in marks]
        if flags is not None and False in flags:
            items = [None if flag is False else item for item, flag in zip(items, flags, strict=True)]
        values = self._array(items, path, _VALUE) if many or len(items) > 1 else [_one(items[0], path, _VALUE)]
        if flags is not None and (None, True) in zip(values, flags, strict=True):
            raise Rejection("no_value", f"{self._paths.observed} is true, but {path} is missing")
        return values

    def _column(self, item: Any, path: str, rule: _Rule) -> Any:
        """A checked scalar or list. An empty array is how Protobuf leaves one out."""
        if type(item) is list:
            return self._array(item, path, rule) or None
        return None if item is None else _one(item, path, rule)

    def _array(self, items: list[Any], path: str, rule: _Rule) -> list[Any]:
        self._check_length(items, path)
        try:
            if rule.plain is not None:
                return msgspec.convert(items, rule.plain)
        except (msgspec.ValidationError, UnicodeError):
            pass
        checked: list[Any] = []
        try:
            if conforms(items, list[str | bool | None]):
                read = {item: rule.read(item) for item in dict.fromkeys(items)}
                return [read[item] for item in items]
        except Rejection:
            pass  # once more below, for the position
        try:
            checked.extend(map(rule.read, items))
        except Rejection as error:
            raise Rejection(error.code, f"{path}[{len(checked)}] {error.detail}") from None
        return checked

    def _check_length(self, items: list[Any], path: str) -> None:
        if len(items) > (limit := self._settings.max_array_length):
            raise Rejection("too_large", f"{path} has {len(items)} entries; events.max_array_length is {limit}")


def _one(item: Any, path: str, rule: _Rule) -> Any:
    try:
        return rule.read(item)
    except Rejection as error:
        raise Rejection(error.code, f"{path} {error.detail}") from None


def _spread(column: Any, size: int, path: str) -> list[Any] | None:
    """One entry for each value: a scalar stands for all of them."""
    if type(column) is not list:
        return None if column is None else [column] * size
    if len(column) != size:
        raise Rejection("unequal_lengths", f"{path} has {len(column)} entries, but the number of values is {size}")
    return column


def _find(row: dict[str, Any], path: str, under_null: Any = _ABSENT) -> Any:
    """The field at a dotted path. A name that has dots of its own, such as "pm2.5", is found too."""
    if "." not in path:
        return row.get(path, _ABSENT) if path else _ABSENT
    head, _, rest = path.partition(".")
    parent = row.get(head, _ABSENT)
    item = _find(parent, rest, under_null) if type(parent) is dict else _ABSENT
    return item if item is not _ABSENT else row.get(path, under_null if parent is None else _ABSENT)


def _optional(row: dict[str, Any], path: str) -> Any:
    if path and "." not in path:
        return row.get(path)
    item = _find(row, path)
    return None if item is _ABSENT else item


def _field_names(row: dict[str, Any]) -> str:
    names = [shown(name) for name, _ in zip(row, range(8), strict=False)]
    return ", ".join(names + ["..."] * (len(row) > len(names))) or "no fields"
