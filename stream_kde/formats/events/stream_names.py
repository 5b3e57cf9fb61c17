"""Streams' names, from a field or a record's key."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from stream_kde.formats import json_text
from stream_kde.formats.events import envelopes
from stream_kde.formats.events.entries import Event
from stream_kde.formats.events.paths import ABSENT, Paths
from stream_kde.formats.events.rules import comparable, utf8_size
from stream_kde.formats.registry.schemas import Schemas, is_framed
from stream_kde.formats.rejections import MAX_NAME_BYTES, Rejection, shown
from stream_kde.settings.events import EventSettings
from stream_kde.settings.templates import Template

_MAX_KEY_BYTES = 64 * 1024


class Key:
    """A record's key, which is read only if an event needs it, and only once."""

    __slots__ = ("_framing", "_key", "_outcome", "_topic", "is_settled")

    def __init__(self, key: bytes | None, topic: str | None, framing: Schemas | None) -> None:
        self._key, self._topic, self._framing = key, topic, framing
        self._outcome: str | None | Rejection = ABSENT
        self.is_settled = True  # unless its text could change, once the registry has a schema

    def text(self) -> str | None:
        if self._outcome is ABSENT:
            try:
                self._outcome = self._read()
            except Rejection as error:
                self._outcome = error
        if isinstance(self._outcome, Rejection):
            raise Rejection(self._outcome.code, f"the stream's name {self._outcome.detail}")
        return self._outcome

    def _read(self) -> str | None:
        if self._framing is not None and self._key is not None and is_framed(self._key):
            try:
                return key_label(self._framing.read(self._key, self._topic, "key"))
            except Rejection as error:  # a binary key that only looks framed
                self.is_settled = error.code != "bad_schema"
        return key_text(self._key)


class Namer:
    """Names the stream of each value field in a record."""

    def __init__(self, settings: EventSettings, paths: Paths) -> None:
        self._settings, self._paths = settings, paths
        self._by_measurement = (settings.format, settings.stream, settings.default_stream) == ("influx", "stream", None)
        self._suffixes = None if isinstance(settings.value, str) else settings.value

    def names(self, event: Event, key: Key) -> tuple[str, ...]:
        if (template := self._paths.template) is not None:
            return self._from_template(template, [event.items.get(path) for path in template.paths])
        label = event.items.get(self._paths.stream)
        if label is None or label == "" or label != label:
            label = key.text()
        return self._from_label(self.measurement(event) if not label and self._by_measurement else label)

    def measurement(self, event: Event) -> Any:
        """The name of a point, if that stands in for a stream field and a key."""
        return event.rows[-1].get("name") if self._by_measurement and event.rows else None

    def _from_label(self, label: Any) -> tuple[str, ...]:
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

    def _from_template(self, template: Template, items: list[Any]) -> tuple[str, ...]:
        """`items` has what the event holds at each of the template's paths. The key never stands in for one."""
        parts = []
        for path, item in zip(template.paths, items, strict=True):
            try:
                part = None if item != item else comparable(item) if type(item) in (bool, float) else _text(item)
            except Rejection as error:
                raise Rejection(error.code, f"{path}, in the stream's name, {error.detail}") from None
            if not part and self._settings.default_stream:
                return self._from_label(None)
            if not part:
                raise Rejection("no_stream", f"the record has no {path!r}, which the template in events.stream needs")
            parts.append(part)
        return self._from_label(template.filled(parts))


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
