"""Reads one record of any form. This is the definition of an event; `columnar` only hurries."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_kde.formats.events import rules
from stream_kde.formats.events.entries import Empty, Entry, Event, Splitter, inheritable
from stream_kde.formats.events.observations import Found, ObservationReader
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.stream_names import Key, Namer, plain_text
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


class ReferenceReader:
    def __init__(
        self, settings: EventSettings, schemas: Schemas, paths: Paths | None = None, watch: Watch | None = None
    ) -> None:
        self.settings, self._schemas = settings, schemas
        self.paths = paths = paths or Paths.of(settings)
        self.watch = watch or Watch(paths)
        self.splitter = Splitter(settings, paths, self.watch.defaults)
        self.observations = ObservationReader(settings, paths)
        self.namer = Namer(settings, paths)
        self.where = {path: set(map(rules.comparable, allowed)) for path, allowed in paths.where.items()}
        self._about_record = {path for _, path in paths.by_setting() if templates.is_about_record(path)}

    def read(self, key: bytes | None, record: bytes | None, topic: str | None = None, headers: Headers = ()) -> Outcome:
        """Raises `SchemaNeeded`."""
        if record is None:
            return Outcome([], skipped=1)
        if len(record) > (limit := self.settings.max_record_bytes):
            detail = f"the record has {len(record)} bytes; events.max_record_bytes is {limit}"
            return Outcome([], rejection=Rejection("too_large", detail))
        framed = is_framed(record)
        own_key = self.key(key, topic, framed)
        try:
            outer = self.parent(own_key, topic, headers) if self._about_record else _NO_PARENT
            if framed:
                entries = self.splitter.from_document(self._schemas.read(record, topic), outer)
            else:
                entries = self.splitter.from_text(record, outer)
            return self._outcome(entries, own_key)
        except Rejection as error:
            return Outcome([], rejection=error)

    def key(self, key: bytes | None, topic: str | None, framed: bool) -> Key:
        """Only beside a framed value may a key be framed too."""
        return Key(key, topic, self._schemas if framed else None)

    def parent(self, key: Key, topic: str | None, headers: Headers = ()) -> Event:
        """The record's topic, key and headers. Of two headers of one name, the last counts, as it does in Kafka."""
        items: dict[str, Any] = {templates.TOPIC: topic}
        if templates.KEY in self._about_record:
            items[templates.KEY] = key.text()
        named = {templates.HEADER + name: content for name, content in headers}
        for path in self._about_record & named.keys():
            items[path] = None if (content := named[path]) is None else inheritable(plain_text(content))
        return Event({path: item for path, item in items.items() if item is not None}, (named,))

    def _outcome(self, entries: Iterable[Entry], key: Key) -> Outcome:
        events, skipped, count, bad = [], 0, 0, 0
        first_bad: tuple[int, Rejection] | None = None
        for count, entry in enumerate(entries, 1):
            self.splitter.check_count(count)
            found = self._event(entry, key) if type(entry) is Event else entry
            if isinstance(found, Rejection):
                first_bad, bad = first_bad or (count, found), bad + 1
            elif type(found) is list and found:
                events.append(found)
            else:
                skipped += 1
            if type(entry) is Empty and entry.rows:
                self.watch.no_entry(entry.rows)
        if first_bad is None:
            return Outcome(events, skipped if count else 1)
        place, error = first_bad
        if count > 1:
            error = Rejection(error.code, f"{error.detail} (event {place} of {count}; bad events in all: {bad})")
        return Outcome(events, skipped, error)

    def _event(self, event: Event, key: Key) -> list[Found] | Rejection:
        wanted = not self.where or all(
            rules.comparable(event.items.get(path)) in allowed for path, allowed in self.where.items()
        )
        self.watch.see(event, wanted)
        try:
            return self.observations.read(event, self.namer.names(event, key)) if wanted else []
        except Rejection as error:
            return error.with_traceback(None)
