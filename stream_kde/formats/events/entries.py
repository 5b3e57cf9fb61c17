"""Finds the events in a record: in its lines and arrays, inside its envelopes, and along `events.each`."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from stream_kde.fields import MOST_COVARIATES
from stream_kde.formats import json_text, line_protocol
from stream_kde.formats.events import envelopes, rules
from stream_kde.formats.events.paths import ABSENT, Paths, find
from stream_kde.formats.rejections import MAX_EVENTS, MAX_NAME_BYTES, Rejection, shown
from stream_kde.settings.events import EventSettings

_LONGEST_BARE_VALUE = 400  # bytes
_BARE_VALUES = (float, int, str, Decimal, envelopes.BadDecimal)


class Event(NamedTuple):
    items: dict[str, Any]  # by path, for the paths that it or a parent has
    rows: tuple[dict[str, Any], ...] = ()  # the objects that they were looked for in, outermost first
    is_entry: bool = False  # of the array that `events.each` names


class Empty(NamedTuple):
    """A record or a part of one that has no event, and is not wrong either."""

    rows: tuple[dict[str, Any], ...] = ()  # the objects in which `events.each` led nowhere


Entry = Event | Empty | Rejection


class _TooLong:
    """Stands in for a parent's array or long text. To read it again for each entry would take quadratic time."""

    def __repr__(self) -> str:
        return "a parent's array, large object or long text"


class Splitter:
    def __init__(self, settings: EventSettings, paths: Paths, defaults: envelopes.Defaults) -> None:
        self._paths, self._defaults = paths, defaults
        wanted = dict.fromkeys(path for _, path in paths.by_setting())
        self._flat, self._nested = (
            [path for path in wanted if "." not in path],
            [path for path in wanted if "." in path],
        )
        self._sentinels = rules.Sentinels(settings.missing)
        self._is_line_protocol = settings.format == "influx"
        self._nan_is_null = paths.nan_is_null
        self._most = min(MAX_EVENTS, settings.max_array_length)

    def from_text(self, record: bytes, outer: Event) -> Iterable[Entry]:
        """`outer` has what is known of the record itself. A fault of the whole record is raised."""
        if self._is_line_protocol:
            self._check_lines(record)
            return (self.point(point, outer) for point in line_protocol.points(record))
        try:
            document = self._parse(record)
        except Rejection as error:
            return self._lines(record, outer, error)
        return self.from_document(document, outer)

    def from_document(self, document: Any, outer: Event) -> Iterable[Entry]:
        if type(document) is list:
            return self._array(document, outer)
        return self._enveloped(document, outer)

    def check_count(self, count: int) -> None:
        if count > self._most:
            raise Rejection("too_large", f"the record has more than {self._most} events")

    def _check_lines(self, record: bytes) -> None:
        self.check_count(record.count(b"\n") + (not record.endswith(b"\n")))

    def point(self, point: line_protocol.Point | Rejection, outer: Event) -> Entry:
        """A field or a tag is also found by its own name, as the default "value" is."""
        if isinstance(point, Rejection):
            return point
        return self._within(self._within(self._within(outer, point["tags"]), point["fields"]), point)

    def _parse(self, text: bytes) -> Any:
        try:
            document = json_text.parse(text, self._nan_is_null)
        except Rejection as error:
            # A bare value need not be JSON: "+5", ".5", "nan", "<0.5".
            bare = text[:_LONGEST_BARE_VALUE].decode(errors="replace")
            if len(text) <= _LONGEST_BARE_VALUE and (rules.is_spelled_value(bare) or self._sentinels.match(bare)):
                return bare
            raise error if text.strip() else Rejection("malformed", "the record is empty") from None
        return "null" if document is None and "null" in self._sentinels.texts else document

    def _lines(self, record: bytes, outer: Event, error: Rejection) -> Iterator[Entry]:
        """A record that is not one document may have one on each line."""
        first, _, rest = record.strip().partition(b"\n")
        # The inner lines of an indented document that was cut short could pass for values.
        if not rest or error.code != "malformed" or first.rstrip().endswith((b"{", b"[", b",", b":")):
            raise error
        self._check_lines(record)
        for line in filter(bytes.strip, record.split(b"\n")):
            try:
                document = self._parse(line)
            except Rejection as bad_line:
                yield bad_line
                continue
            if first.startswith(b"{") and type(document) not in (dict, list):
                yield _not_an_event(document)  # more likely a piece of a broken object than a value
            else:
                yield from self.from_document(document, outer)

    def _array(self, members: list[Any], outer: Event) -> Iterator[Entry]:
        """An array of values is one event, as it is in the field "value"."""
        if len(self._paths.values) == 1 and {dict, list}.isdisjoint(map(type, members)):
            yield self._bare(members, outer)
            return
        self.check_count(len(members))
        for member in members:
            yield from self._enveloped(member, outer)

    def _enveloped(self, document: Any, outer: Event) -> Iterable[Entry]:
        """The outermost object that holds an event is its row. The envelopes around that are its parents."""
        if type(document) is dict and "schema" not in document and self._holds_event(document):
            return self._in_row(document, outer)
        try:
            layers, deleted = envelopes.layers(document, self._defaults)
        except Rejection as error:
            return [error]
        rows, inner = [layer for layer in layers if type(layer) is dict], layers[-1]
        row = next(filter(self._holds_event, rows), None)
        if row is None and deleted:
            return [Empty()]
        if row is None and type(inner) is dict:
            # Only now does a null parent, as in {"reading": null}, count as a missing value: "after": null does not.
            nulls = (row for row in rows if any(find(row, path, None) is None for path in self._paths.values))
            row = next(nulls, inner)
        for parent in rows:
            if parent is row:
                return self._in_row(parent, outer)
            outer = self._as_parent(outer, parent)
        if type(inner) is list and rows:
            return self._array(inner, outer)
        return [self._bare(inner, outer) if type(inner) in _BARE_VALUES else _not_an_event(inner)]

    def _holds_event(self, row: dict[str, Any]) -> bool:
        for path in self._paths.values:
            if find(row, path) is not ABSENT:
                return True
        return find(row, self._paths.observed) not in (ABSENT, None) or self._has_entries(row)

    def _has_entries(self, row: dict[str, Any]) -> bool:
        each = self._paths.each
        return bool(each) and (each in row or each.partition(".")[0] in row)

    def _in_row(self, row: dict[str, Any], outer: Event) -> Iterable[Entry]:
        if envelopes.is_flat_delete(row):
            return [Empty()]
        if self._has_entries(row):
            return self._entries(row, self._paths.each, outer)
        return [self._within(outer, row)]

    def _entries(self, row: dict[str, Any], path: str, outer: Event) -> Iterator[Entry]:
        """The entries at the end of a path, which goes through every array on its way."""
        step, rest = (path, "") if path in row else path.partition(".")[::2]
        below, outer = row.get(step), self._as_parent(outer, row)
        if below is None or below == [] or below != below:
            yield Empty(outer.rows)
            return
        members = below if type(below) is list else [below]
        self.check_count(len(members))
        outer = outer._replace(is_entry=not rest)
        for member in members:
            if type(member) is dict and rest:
                yield from self._entries(member, rest, outer)
            elif type(member) is dict:
                yield self._within(outer, member)
            elif not rest and (member is None or type(member) in _BARE_VALUES):
                yield self._bare(member, outer)
            else:
                yield Rejection("malformed", f"{step} has {shown(member)}, not an object")

    def _bare(self, item: Any, outer: Event) -> Entry:
        if len(self._paths.values) > 1:
            return _not_an_event(item)
        return Event(outer.items | {self._paths.values[0]: item}, outer.rows, outer.is_entry)

    def _within(self, outer: Event, row: dict[str, Any]) -> Event:
        items = outer.items.copy()
        for path in self._flat:
            if path in row:
                items[path] = row[path]
        for path in self._nested:
            if (item := find(row, path, None)) is not ABSENT:
                items[path] = item
        return Event(items, (*outer.rows, row), outer.is_entry)

    def _as_parent(self, outer: Event, row: dict[str, Any]) -> Event:
        parent = self._within(outer, row)
        for path, item in parent.items.items():
            parent.items[path] = inheritable(item)
        return parent


def inheritable(item: Any) -> Any:
    if type(item) is dict and len(item) <= MOST_COVARIATES:
        return {name: _TooLong() if type(member) is dict else inheritable(member) for name, member in item.items()}
    too_long = type(item) in (list, dict) or (type(item) in (str, bytes) and len(item) > MAX_NAME_BYTES)
    return _TooLong() if too_long else item


def _not_an_event(item: Any) -> Rejection:
    return Rejection("malformed", f"the record is {shown(item)}, not an object with the event's fields")
