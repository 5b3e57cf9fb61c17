"""Reads one record of any form. This is the definition of an event; `scalar_json` and `array_json` only hurry."""

import contextlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_kde.formats.events import rules
from stream_kde.formats.events.entries import Empty, Entry, Event, Splitter, inheritable
from stream_kde.formats.events.observations import Found, ObservationReader
from stream_kde.formats.events.paths import ABSENT, Paths
from stream_kde.formats.events.stream_names import Namer, key_label, key_text, plain_text
from stream_kde.formats.events.watch import Watch
from stream_kde.formats.registry.schemas import Schemas, is_framed
from stream_kde.formats.rejections import Rejection
from stream_kde.settings import templates
from stream_kde.settings.events import EventSettings

Headers = Iterable[tuple[str, bytes | None]]
_NO_PARENT = Event({})


class Outcome(NamedTuple):
    """Of one record. A bad event costs no other, so it can have both events and a rejection."""

    events: list[list[Found]]
    skipped: int = 0
    rejection: Rejection | None = None


class _Key:
    """A record's key, which is read only if an event needs it, and only once."""

    __slots__ = ("_framing", "_key", "_outcome", "_topic")

    def __init__(self, key: bytes | None, topic: str | None, framing: Schemas | None) -> None:
        """Only beside a framed value may a key be framed too."""
        self._key, self._topic, self._framing = key, topic, framing
        self._outcome: str | None | Rejection = ABSENT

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
            with contextlib.suppress(Rejection):  # a binary key that only looks framed
                return key_label(self._framing.read(self._key, self._topic, "key"))
        return key_text(self._key)


class ReferenceReader:
    def __init__(
        self, settings: EventSettings, schemas: Schemas, paths: Paths | None = None, watch: Watch | None = None
    ) -> None:
        self._settings, self._schemas = settings, schemas
        self._paths = paths = paths or Paths.of(settings)
        self._watch = watch or Watch(paths)
        self._splitter = Splitter(settings, paths, self._watch.defaults)
        self._observations = ObservationReader(settings, paths)
        self._namer = Namer(settings)
        self._by_measurement = (settings.format, settings.stream, settings.default_stream) == ("influx", "stream", None)
        self._where = {path: set(map(rules.comparable, allowed)) for path, allowed in paths.where.items()}
        self._about_record = {path for _, path in paths.by_setting() if templates.is_about_record(path)}

    def read(self, key: bytes | None, record: bytes | None, topic: str | None = None, headers: Headers = ()) -> Outcome:
        """Raises `SchemaNeeded`."""
        if record is None:
            return Outcome([], skipped=1)
        if len(record) > (limit := self._settings.max_record_bytes):
            detail = f"the record has {len(record)} bytes; events.max_record_bytes is {limit}"
            return Outcome([], rejection=Rejection("too_large", detail))
        framed = is_framed(record)
        own_key = _Key(key, topic, self._schemas if framed else None)
        try:
            outer = self._parent(own_key, topic, headers) if self._about_record else _NO_PARENT
            if framed:
                entries = self._splitter.from_document(self._schemas.read(record, topic), outer)
            else:
                entries = self._splitter.from_text(record, outer)
            return self._outcome(entries, own_key)
        except Rejection as error:
            return Outcome([], rejection=error)

    def _parent(self, key: _Key, topic: str | None, headers: Headers) -> Event:
        """The record's topic, key and headers. Of two headers of one name, the last counts, as it does in Kafka."""
        items: dict[str, Any] = {templates.TOPIC: topic}
        if templates.KEY in self._about_record:
            items[templates.KEY] = key.text()
        named = {templates.HEADER + name: content for name, content in headers}
        for path in self._about_record & named.keys():
            items[path] = None if (content := named[path]) is None else inheritable(plain_text(content))
        return Event({path: item for path, item in items.items() if item is not None}, (named,))

    def _outcome(self, entries: Iterable[Entry], key: _Key) -> Outcome:
        events, skipped, count, bad = [], 0, 0, 0
        first_bad: tuple[int, Rejection] | None = None
        for count, entry in enumerate(entries, 1):
            self._splitter.check_count(count)
            found = self._event(entry, key) if type(entry) is Event else entry
            if isinstance(found, Rejection):
                first_bad, bad = first_bad or (count, found), bad + 1
            elif type(found) is list and found:
                events.append(found)
            else:
                skipped += 1
            if type(entry) is Empty and entry.rows:
                self._watch.no_entry(entry.rows)
        if first_bad is None:
            return Outcome(events, skipped if count else 1)
        place, error = first_bad
        if count > 1:
            error = Rejection(error.code, f"{error.detail} (event {place} of {count}; bad events in all: {bad})")
        return Outcome(events, skipped, error)

    def _event(self, event: Event, key: _Key) -> list[Found] | Rejection:
        wanted = not self._where or all(
            rules.comparable(event.items.get(path)) in allowed for path, allowed in self._where.items()
        )
        self._watch.see(event, wanted)
        try:
            return self._observations.read(event, self._names(event, key)) if wanted else []
        except Rejection as error:
            return error.with_traceback(None)

    def _names(self, event: Event, key: _Key) -> tuple[str, ...]:
        if (template := self._paths.template) is not None:
            return self._namer.from_template(template, [event.items.get(path) for path in template.paths])
        label = event.items.get(self._paths.stream)
        if label is None or label == "" or label != label:
            label = key.text()
        if not label and self._by_measurement:
            label = event.rows[-1].get("name")
        return self._namer.names(label)
