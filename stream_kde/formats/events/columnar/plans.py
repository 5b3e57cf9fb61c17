"""A shape's plan: the events that the reference reader finds in it, and the slot of each path in each event."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from stream_kde.fields import COVARIATE, MOST_COVARIATES
from stream_kde.formats.events.columnar.scan import Doubt, Scan
from stream_kde.formats.events.columnar.shapes import Marked
from stream_kde.formats.events.entries import Empty, Event
from stream_kde.formats.events.paths import ABSENT
from stream_kde.formats.events.reference import ReferenceReader
from stream_kde.formats.registry.grammar import Grammar, Walker
from stream_kde.formats.rejections import Rejection
from stream_kde.settings import templates

# Where an event has something. `scale` is what Connect's schema makes of a text there: a decimal with so many places.
CELL = np.dtype([("slot", np.int32), ("is_array", bool), ("scale", np.int16)], align=True)
NO_SLOT, NULL = -1, -2  # in place of a slot
AS_WRITTEN, UNREADABLE = -1, -2  # in place of a scale
MEASUREMENT = "$measurement"  # a column, like a path, for the name of a point

_BASE64_ONE = "AQ=="
# Planning a shape costs about as much as reading its record three times. A topic whose every record has a new shape
# must not pay that, so after the first few shapes there is one plan for so many records.
_FIRST_PLANS = 1000
_RECORDS_A_PLAN = 20
_MOST_BYTES = 32 * 2**20  # of the plans that are kept
_BYTES_A_PLAN = 500

Column = str | int  # a path, or the place of a member in the object of covariates


class Plan(NamedTuple):
    cells: np.ndarray  # a row for each event, and a column for each of `Planner.columns`
    members: list[tuple[str, ...]]  # the names of each event's covariates, if they are in an object
    empty: int  # entries that are skipped


class Planner:
    def __init__(self, reference: ReferenceReader) -> None:
        self._reference, self._paths = reference, reference.paths
        named: list[Column] = [*dict.fromkeys(path for _, path in self._paths.by_setting()), MEASUREMENT]
        self.columns = {column: place for place, column in enumerate([*named, *range(MOST_COVARIATES)])}
        self._covariate = next((path for column, _, path in self._paths.sources if column == COVARIATE.name), None)
        self._scalar_paths = {path for setting, path in self._paths.by_setting() if setting in ("stream", "where")}
        self._scalar_paths.add(MEASUREMENT)
        self._plans: dict[tuple[Grammar, bytes], Plan | None] = {}
        self._bytes = 0
        self._allowance = float(_FIRST_PLANS)

    def plans(self, scan: Scan, grammar: Grammar) -> tuple[list[Plan | None], list[int]]:
        """The plan of each of the scan's shapes, or None to leave its records; and the shapes that are new."""
        self._allowance = min(self._allowance + scan.shape.size / _RECORDS_A_PLAN, _FIRST_PLANS)
        if self._bytes > _MOST_BYTES:
            self._plans, self._bytes = {}, 0
        new = [number for number, shape in enumerate(scan.shapes) if (grammar, shape) not in self._plans]
        if len(new) > self._allowance:
            counts = np.bincount(scan.shape + 1)[1:]
            new = sorted(new, key=lambda number: -counts[number])[: int(self._allowance)]
        self._allowance -= len(new)
        for shape in (scan.shapes[number] for number in new):
            plan = self._plans[grammar, shape] = self._attempt(shape, scan, grammar)
            self._bytes += _BYTES_A_PLAN + len(shape) + (0 if plan is None else plan.cells.nbytes)
        return [self._plans.get((grammar, shape)) for shape in scan.shapes], new

    def _attempt(self, shape: bytes, scan: Scan, grammar: Grammar) -> Plan | None:
        try:
            marked = Marked(shape, scan)
            events, empty = self._events(marked, grammar)
            # A schema gives a meaning to texts alone, so it shows only with a text in every slot.
            typed = self._events(Marked(shape, scan, _BASE64_ONE), grammar)[0] if marked.has_schema else events
            cells = np.full((len(events), len(self.columns)), np.array((NO_SLOT, False, AS_WRITTEN), CELL))
            members = [self._fill(*each, marked) for each in zip(cells, events, typed, strict=True)]
        except (Doubt, Rejection):
            return None
        return Plan(cells, members, empty)

    def _events(self, marked: Marked, grammar: Grammar) -> tuple[list[Event], int]:
        splitter, outer = self._reference.splitter, Event({})
        if grammar.walker == Walker.LINE_PROTOCOL:
            entries = [splitter.point(point, outer) for point in marked.documents]
        elif grammar.prefix and len(marked.documents) > 1:
            raise Doubt  # a framed record has no lines
        else:
            entries = [entry for document in marked.documents for entry in splitter.from_document(document, outer)]
        splitter.check_count(len(entries))
        if not entries or any(isinstance(entry, Rejection) for entry in entries):
            raise Doubt
        return [entry for entry in entries if type(entry) is Event], sum(type(entry) is Empty for entry in entries)

    def _fill(self, row: np.ndarray, event: Event, typed: Event, marked: Marked) -> tuple[str, ...]:
        """Write one event's cells, and give the names of its covariates."""
        items, typed_items = dict(self._items(event)), dict(self._items(typed))
        if all(items.get(path, ABSENT) is ABSENT for path in self._paths.values):
            if items.get(self._paths.observed) in (None, []):
                raise Doubt
            items |= dict.fromkeys(self._paths.values)
        for column, item in items.items():
            if item is None or (item == [] and column not in self._paths.values and column not in self._scalar_paths):
                row[self.columns[column]]["slot"] = NULL
                continue
            slot, is_array = marked.slot_of(item)
            if is_array and column in self._scalar_paths:
                raise Doubt
            row[self.columns[column]] = (
                slot,
                is_array,
                _scale(typed_items[column][0] if is_array else typed_items[column]),
            )
        return tuple(self._members(event) or ())

    def _items(self, event: Event) -> Iterator[tuple[Column, Any]]:
        if any(map(templates.is_about_record, event.items)):
            raise Doubt  # a member that is called "$key"
        members = self._members(event)
        yield from enumerate((members or {}).values())
        yield from ((path, item) for path, item in event.items.items() if members is None or path != self._covariate)
        yield MEASUREMENT, self._reference.namer.measurement(event)

    def _members(self, event: Event) -> dict[str, Any] | None:
        if self._covariate is None or type(item := event.items.get(self._covariate)) is not dict:
            return None
        if (
            item.keys() == {"scale", "value"}
            or [path for _, path in self._paths.by_setting()].count(self._covariate) > 1
        ):
            raise Doubt
        return self._reference.observations.members(item, self._covariate)


def _scale(typed: Any) -> int:
    if type(typed) is Decimal:
        places = -int(typed.as_tuple().exponent)
        return places if places >= 0 else UNREADABLE
    return AS_WRITTEN if type(typed) in (str, float, bool) else UNREADABLE
