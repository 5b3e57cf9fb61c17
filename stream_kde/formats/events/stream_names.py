"""Streams' names, from a field or a record's key."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_kde.arrays import Ints, factorise, integers
from stream_kde.formats import json_text
from stream_kde.formats.events import envelopes
from stream_kde.formats.events.rules import utf8_size
from stream_kde.formats.rejections import MAX_NAME_BYTES, Rejection, shown
from stream_kde.settings.events import EventSettings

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


def key_label(key: Any) -> str | None:
    """A structured key as text: the row's key columns, with dots between."""
    parts = list(key.values()) if type(key) is dict else [key]
    if key is None or not all(type(part) in (str, int, float, bool, bytes) for part in parts):
        return None
    return ".".join(_plain_text(part) if type(part) is bytes else str(part) for part in parts)


def _text(label: Any) -> str | None:
    if label is None or type(label) is str:
        return label
    if type(label) is bytes:
        if len(label) > _MAX_KEY_BYTES:
            raise _too_long()
        return _connect_key(label) if label.startswith((b'{"schema"', b'{"payload"')) else _plain_text(label)
    if type(label) is int and label.bit_length() <= 128:
        return str(label)
    if type(label) is float and label.is_integer() and abs(label) <= 2**53:
        return str(int(label))
    raise Rejection("bad_stream", f"is {shown(label)}, not text or a whole number")


def _connect_key(key: bytes) -> str | None:
    try:
        document = json_text.parse(key)
    except Rejection:
        return _plain_text(key)
    return key_label(document["payload"]) if envelopes.is_connect(document) else _plain_text(key)


def _plain_text(key: bytes) -> str:
    """Text as it is, and a binary key in hexadecimal. A small integer is valid UTF-8, but its zeros give it away."""
    try:
        if 0 not in key:
            return key.decode()
    except UnicodeError:
        pass
    return "0x" + key.hex()


def _too_long() -> Rejection:
    return Rejection("too_large", f"is longer than {MAX_NAME_BYTES} bytes")
