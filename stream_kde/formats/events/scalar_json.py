"""Reads plain JSON records, a whole batch at a time.

Each record is parsed alone, by msgspec, into a struct that is built from the settings; the rest is done on columns.
A record about which there is any doubt is left to `reference`, so nothing here rejects, and the result for a record
never depends on its neighbours.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

import msgspec
import numpy as np

from stream_kde import times
from stream_kde.arrays import Flags, Floats, factorise, floats
from stream_kde.columns import VALUE, Columns, conforms
from stream_kde.fields import TIME, Field
from stream_kde.formats import json_text
from stream_kde.formats.events import rules
from stream_kde.formats.events.batch import Batch, Collector, Runs
from stream_kde.formats.events.encoder import MARK
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.stream_names import NameTable
from stream_kde.formats.events.structs import EventStruct, Leaf
from stream_kde.formats.rejections import MAX_DEPTH, Rejection
from stream_kde.settings.events import EventSettings

_ABSENT = math.inf  # msgspec refuses infinity, so no record can hold this
_UNREADABLE = (msgspec.DecodeError, UnicodeError)
_BARE_NUMBER = re.compile(rb"[-+.eE0-9]{1,40}")
_STREAM = str | int | None
_FLAG = bool | Literal[0, 1] | None
_NUMBER_OR_CATEGORY = float | str | bool | None


class ScalarJsonReader:
    def __init__(self, settings: EventSettings, paths: Paths | None = None, marked: bool = False) -> None:
        """Raises `NoStruct` for a mapping that only `reference` can follow. Unless `marked`, it leaves such records."""
        self._settings = settings
        self._paths = paths = paths or Paths.of(settings)
        leaves = [Leaf(path, float | None, _ABSENT) for path in paths.values]
        optional: list[tuple[str, Any]] = [(paths.stream, _STREAM), (paths.observed, _FLAG)]
        for _, field, path in paths.sources:
            optional.append(
                (path, _NUMBER_OR_CATEGORY if field.categories or field.parse else rules.number_type(field.range))
            )
        leaves += [Leaf(path, kind) for path, kind in optional if path]
        # Fields that can change what the others mean. With any other content, the record does not fit.
        leaves.append(Leaf("__deleted", Literal["false"] | None))
        if not marked:
            leaves.append(Leaf(MARK, None))
        if any(leaf.path.startswith("payload.") for leaf in leaves):
            leaves.append(Leaf("schema", str | int | None))
        self._struct = EventStruct(leaves)
        steps = paths.values[0].encode().split(b".")
        self._around_number = b"".join(b'{"%b":' % step for step in steps), b"}" * len(steps)
        self._nan_is_null = paths.nan_is_null
        self._names = NameTable(settings)
        self._sentinels = np.array(list(rules.Sentinels(settings.missing).numbers))

    def read(self, keys: Sequence[bytes | None], records: Sequence[bytes | None]) -> tuple[Batch, list[int]]:
        """The observations of the plain records, and the positions of the others."""
        texts = self._within_limits(records)
        events = self._parse(texts)
        if all(event is self._struct.blank for event in events):
            return Collector().batch(), list(range(len(events)))
        text = b"".join(texts)
        value, plain = self._values(events, self._column(events, self._paths.observed, text))
        columns = Columns({VALUE: value[:, 0]})
        for column, field, path in self._paths.sources:
            if (items := self._column(events, path, text)) is not None:
                self._put(columns, column, field, items, plain)
        codes = self._names.codes(_labels(self._column(events, self._paths.stream, text), keys))
        plain &= codes >= 0
        record = plain.nonzero()[0]
        names, stream = self._names.streams(codes[record])
        if record.size < plain.size or value.shape[1] > 1:
            value, record = value[record], record.repeat(value.shape[1])
            columns = columns[record]
            columns.arrays[VALUE] = value.ravel()
        return Batch(names, Runs(stream, record), columns), (~plain).nonzero()[0].tolist()

    def _within_limits(self, records: Sequence[Any]) -> Sequence[bytes]:
        """The records, with nothing in place of tombstones and of those too long or deep to be given to the parser."""
        limit = self._settings.max_record_bytes
        # Valid JSON needs two bytes a level, and an unfinished record this short cannot exhaust the stack.
        short = min(2 * MAX_DEPTH, limit)
        suspects = [record for record in records if record is None or len(record) > short]
        refused = {id(text) for text in suspects if text is None or len(text) > limit or json_text.nests_too_deep(text)}
        return [b"" if id(record) in refused else record for record in records] if refused else records

    def _parse(self, records: Sequence[bytes]) -> list[Any]:
        """A struct for each record; the blank one if it does not fit."""
        events: list[Any] = []
        parsed = map(self._struct.parse, records)
        while True:
            try:
                events.extend(parsed)  # keeps what came before an error, and `parsed` goes on after it
                return events
            except msgspec.ValidationError:
                record = records[len(events)]
                events.append(self._try(record.join(self._around_number) if _BARE_NUMBER.fullmatch(record) else None))
            except _UNREADABLE:
                events.append(self._try(json_text.nan_as_null(records[len(events)]) if self._nan_is_null else None))

    def _try(self, rewritten: bytes | None) -> Any:
        try:
            return self._struct.blank if rewritten is None else self._struct.parse(rewritten)
        except _UNREADABLE:
            return self._struct.blank

    def _column(self, events: list[Any], path: str, text: bytes) -> list[Any] | None:
        """Each event's item at a path, or None if no event has one. `text` is all the records together."""
        # Looking for each letter of a name in the whole text is far cheaper than looking into each event.
        if not path or not (all(letter in text for letter in path.encode().replace(b".", b"")) or b"\\" in text):
            return None
        column = self._struct.column(events, path)
        return None if column[-1] is None and column.count(None) == len(column) else column

    def _values(self, events: list[Any], flags: list[Any] | None) -> tuple[Floats, Flags]:
        """A row of values for each event, and whether the event is plain so far."""
        value = np.stack([floats(self._struct.column(events, path)) for path in self._paths.values], axis=1)
        doubtful = value == _ABSENT
        if flags is not None:
            flag = floats(flags)[:, None]
            doubtful &= ~((flag == 0) & doubtful.all(axis=1, keepdims=True))
            doubtful |= (flag == 1) & np.isnan(value)
            value = np.where(flag == 0, np.nan, value)
        if self._sentinels.size:
            value[np.isin(value, self._sentinels)] = np.nan
        return value, ~doubtful.any(axis=1)

    def _put(self, columns: Columns, column: str, field: Field, items: list[Any], plain: Flags) -> None:
        """An event whose item is not valid is no longer `plain`."""
        categories = self._paths.categories
        if field is TIME and conforms(items, list[float | None]):
            columns.put(column, seconds := times.from_numbers(floats(items)))
            plain &= ~((seconds < times.EARLIEST) | (seconds >= times.LATEST))
            return
        only_numbers = not field.categories or (categories != "all" and conforms(items, list[float | None]))
        if only_numbers and field.parse is None:
            columns.put(column, floats(items))
            return
        if conforms(items, list[str | bool | None]):
            distinct, codes = factorise(items)
        else:
            typed, codes = factorise([(item, type(item)) for item in items])  # or True would be 1.0
            distinct = [item for item, _ in typed]
        rule = rules.reader(field, categories)
        read = [_attempt(rule, item) for item in distinct]
        plain &= np.array([item is not Rejection for item in read])[codes]
        columns.put_coded(column, [None if item is Rejection else item for item in read], codes)


def _labels(streams: list[Any] | None, keys: Sequence[bytes | None]) -> Sequence[Any]:
    if streams is None:
        return keys
    if all(streams):
        return streams
    return [key if stream in (None, "") else stream for stream, key in zip(streams, keys, strict=True)]


def _attempt(read: Callable[[Any], Any], item: Any) -> Any:
    try:
        return read(item)
    except Rejection:
        return Rejection
