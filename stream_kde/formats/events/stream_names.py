"""Streams' names, from a field or a record's key."""

import sys
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from stream_kde.arrays import Ints, factorise, integers
from stream_kde.formats import json_text
from stream_kde.formats.events import envelopes
from stream_kde.formats.events.rules import comparable, utf8_size
from stream_kde.formats.rejections import MAX_NAME_BYTES, Rejection, shown
from stream_kde.settings.events import EventSettings
from stream_kde.settings.templates import Template

_MAX_KEY_BYTES = 64 * 1024
_TABLE_BYTES = 96 * 2**20
_ENTRY_BYTES = 250


class Namer:
    """Names the stream of each value field in a record."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings = settings
        self._suffixes = None if isinstance(settings.value, str) else settings.value

    def names(self, label: Any) -> tuple[str, ...]:
        """`label` is the stream field; or else the key, as bytes; or else None."""
        try:
            stream = _text(label) or self._settings.default_stream
            if self._suffixes is not None:
                names = tuple(f"{stream}.{suffix}" if stream else suffix for suffix in self._suffixes)
            else:
                names = (stream,) if stream else ()
            for name in names:
                if utf8_size(name, "bad_stream") > MAX_NAME_BYTES:
                    raise _too_long()
        except Rejection as error:
            raise Rejection(error.code, f"the stream's name {error.detail}") from None
        if not names:
            field = self._settings.stream
            raise Rejection("no_stream", "the record has no key" + (f" and no {field!r} field" if field else ""))
        return names

    def from_template(self, template: Template, items: list[Any]) -> tuple[str, ...]:
        """`items` has what the event holds at each of the template's paths. The key never stands in for one."""
        parts = []
        for path, item in zip(template.paths, items, strict=True):
            try:
                part = None if item != item else comparable(item) if type(item) in (bool, float) else _text(item)
            except Rejection as error:
                raise Rejection(error.code, f"{path}, in the stream's name, {error.detail}") from None
            if not part and self._settings.default_stream:
                return self.names(None)
            if not part:
                raise Rejection("no_stream", f"the record has no {path!r}, which the template in events.stream needs")
            parts.append(part)
        return self.names(template.filled(parts))


class NameTable:
    """Numbers the labels seen lately, so that naming a record's streams takes one look-up."""

    def __init__(self, settings: EventSettings) -> None:
        self._namer = Namer(settings)
        self._width = len(settings.value_fields)
        self._forget()

    def _forget(self) -> None:
        self._by_label: dict[Any, int] = {}
        self._by_names: dict[tuple[str, ...], int] = {}
        self._names: list[str] = []
        self._bytes = 0

    def codes(self, labels: Sequence[Any]) -> Ints:
        """A code for each label, or -1 if it is not valid. The codes hold until the next call."""
        if self._bytes > _TABLE_BYTES:
            self._forget()
        known = self._by_label
        try:
            return integers([known[label] for label in labels])
        except KeyError:
            for label in dict.fromkeys(labels):
                if label not in known:
                    known[label] = self._learn(label)
            return integers([known[label] for label in labels])

    def _learn(self, label: Any) -> int:
        self._bytes += self._width * (_ENTRY_BYTES + 2 * sys.getsizeof(label))
        try:
            names = self._namer.names(label)
        except Rejection:
            return -1
        if names not in self._by_names:
            self._by_names[names] = len(self._by_names)
            self._names += names
        return self._by_names[names]

    def streams(self, codes: Ints) -> tuple[list[str], Ints]:
        """The distinct names, and an index in them for each value field of each record."""
        # One position survives for each code, which finds the distinct ones with no sorting.
        places, positions = np.empty(len(self._by_names), np.intp), np.arange(codes.size)
        places[codes] = positions
        used = codes[places[codes] == positions]
        places[used] = np.arange(used.size)
        table, fields = self._names, np.arange(self._width)
        names = [table[index] for index in (used[:, None] * self._width + fields).ravel().tolist()]
        if self._width == 1:
            return names, places[codes]
        names, joined = factorise(names)  # "a" with "b.c" is the same stream as "a.b" with "c"
        return names, joined[(places[codes][:, None] * self._width + fields).ravel()]


def key_text(key: bytes | None) -> str | None:
    """A key that is not in a registry's framing."""
    if key is None:
        return None
    if len(key) > _MAX_KEY_BYTES:
        raise _too_long()
    text = _connect_key(key) if key.startswith((b'{"schema"', b'{"payload"')) else plain_text(key)
    if text is not None and len(text) > MAX_NAME_BYTES:
        raise _too_long()
    return text


def key_label(key: Any) -> str | None:
    """A structured key as text: the row's key columns, with dots between."""
    columns = list(key.values()) if type(key) is dict and not envelopes.is_decimal(key) else [key]
    parts = [
        envelopes.decimal(part["value"], part["scale"]) if envelopes.is_decimal(part) else part for part in columns
    ]
    parts = [part.written if type(part) is envelopes.BadDecimal else part for part in parts]
    if not all(type(part) in _SPELLINGS for part in parts):
        return None
    return ".".join(_SPELLINGS[type(part)](part) for part in parts)[: MAX_NAME_BYTES + 1]


def _text(label: Any) -> str | None:
    if label is None or type(label) is str:
        return label
    if type(label) is bytes:
        return key_text(label)
    if type(label) is int and label.bit_length() <= 128:
        return str(label)
    if type(label) is float and label.is_integer() and abs(label) <= 2**53:
        return str(int(label))
    if (type(label) is Decimal or envelopes.is_decimal(label)) and (exact := key_label(label)):
        return exact
    raise Rejection("bad_stream", f"is {shown(label)}, not text or a whole number")


def _connect_key(key: bytes) -> str | None:
    try:
        document = json_text.parse_exactly(key)
    except Rejection:
        return plain_text(key)
    return key_label(envelopes.payload(document)) if envelopes.is_connect(document) else plain_text(key)


def plain_text(key: bytes) -> str:
    """Text as it is, and a binary key in hexadecimal. A small integer is valid UTF-8, but its zeros give it away."""
    try:
        if 0 not in key:
            return key.decode()
    except UnicodeError:
        pass
    return "0x" + key.hex()


def _too_long() -> Rejection:
    return Rejection("too_large", f"is longer than {MAX_NAME_BYTES} bytes")


_SPELLINGS: dict[type, Callable[[Any], str]] = {
    **dict.fromkeys((str, int, float, bool), str),
    bytes: plain_text,
    Decimal: envelopes.decimal_text,
}
