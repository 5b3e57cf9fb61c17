"""Events to records, in the plain JSON form.

A worker's settings may describe other records than these, or leave a field unread. Then each record starts with a mark,
by which the worker reads it in the plain form, with every field, whatever its settings say.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from stream_kde.columns import VALUE, Columns, category_column, covariate_column, covariate_names
from stream_kde.fields import CENSORED, COVARIATE, FIELDS, SIDE_NAMES
from stream_kde.formats.events import rules
from stream_kde.settings.events import EventSettings

MARKED_START = b'{"stream_kde":1,'


def encode(value: Any, covariate: Any = None, propensity: Any = None, stream: str | None = None, **more: Any) -> bytes:
    """One record. Each argument is a scalar, a list or an array; None and NaN are missing.

    `covariate` may also be a dict of several. `more` has other fields, which a worker reads if its settings name them.
    """
    if unknown := more.keys() - {field.name for field in FIELDS}:
        raise TypeError(f"an event has no field {unknown.pop()!r}")
    return _record(value, {"covariate": covariate, "propensity": propensity, **more, "stream": stream})


def encode_columns(events: Columns, per_record: int, settings: EventSettings) -> Iterator[tuple[bytes, int]]:
    """Each record for a worker with these settings, and the number of events in it."""
    fields = _fields(events)
    start = b"{" if _reads_as_written(settings, events) else MARKED_START
    if per_record == 1:
        # One call for all events, which is many times quicker than one for each. msgspec writes NaN as null.
        lines = msgspec.json.Encoder().encode_lines(_structs({VALUE: events.value, **fields})).splitlines()
        yield from zip(lines if start == b"{" else (start + line[1:] for line in lines), itertools.repeat(1))
        return
    for first in range(0, len(events), per_record):
        run = slice(first, first + per_record)
        yield start + _record(events.value[run], _sliced(fields, run))[1:], events.value[run].size


def is_marked(record: bytes | None) -> bool:
    return record is not None and record.startswith(MARKED_START)


def marked_form(settings: EventSettings) -> EventSettings:
    """The settings that a marked record is read by. Those that are not about a record's shape still hold."""
    names = {name: name for name in ("stream", "value", "observed", *(field.name for field in FIELDS))}
    return msgspec.structs.replace(settings, format="json", each="", where={}, **names)


def _reads_as_written(settings: EventSettings, events: Columns) -> bool:
    """Whether a worker with these settings needs no mark to read these events as they are."""
    unused = {field.name: field.name for field in FIELDS if not settings.paths_of(field) and not events.has(field.name)}
    if msgspec.structs.replace(settings, **unused) != marked_form(settings):
        return False
    if covariate_names(events.arrays):
        return False  # the worker may list their paths, though these settings do not
    coded = category_column(COVARIATE.name)
    categories = set(events.translated(coded, str, None)) - {None} if coded in events.arrays else set()
    if categories and COVARIATE.name in unused:
        return False
    read = rules.field_reader(COVARIATE, settings.categorical_covariate)
    return all(read(name) == name for name in categories)


def _fields(events: Columns) -> dict[str, Any]:
    """An array for each field that has one, and a dict of them for several covariates."""
    fields: dict[str, Any] = {field.name: items for field in FIELDS if (items := events.items(field.name)) is not None}
    if CENSORED.name in fields:
        fields[CENSORED.name] = np.array([SIDE_NAMES.get(side) for side in fields[CENSORED.name].tolist()], object)
    if several := {name: events.items(covariate_column(name)) for name in covariate_names(events.arrays)}:
        fields[COVARIATE.name] = several
    return fields


def _structs(columns: Mapping[str, Any]) -> Iterator[Any]:
    """An object for each event. A name that msgspec refuses for a struct's field takes the slow way."""
    lists = [_structs(column) if isinstance(column, dict) else column.tolist() for column in columns.values()]
    if not all(name.isprintable() and set(name).isdisjoint('"\\') for name in columns):
        return (dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True))
    names = {f"field{place}": name for place, name in enumerate(columns)}
    return map(msgspec.defstruct("Event", list(names), rename=names, gc=False), *lists)


def _sliced(columns: Mapping[str, Any], run: slice) -> dict[str, Any]:
    return {name: _sliced(item, run) if isinstance(item, dict) else item[run] for name, item in columns.items()}


def _record(value: Any, others: Mapping[str, Any]) -> bytes:
    present = {key: _plain(item) for key, item in others.items() if item is not None}
    return msgspec.json.encode({VALUE: _plain(value), **present})


def _plain(item: Any) -> Any:
    """Python's own types. JSON would turn infinity into null, which is a missing value, so it is sent as text."""
    if isinstance(item, np.ndarray) and item.dtype.kind == "f" and not np.isinf(item).any():
        return item.tolist()
    if isinstance(item, np.ndarray | np.generic):
        item = (item.astype("datetime64[us]") if item.dtype.kind == "M" else item).tolist()
    if isinstance(item, Mapping):
        return {name: _plain(member) for name, member in item.items()}
    if isinstance(item, list | tuple):
        return list(map(_plain, item))
    return str(item) if isinstance(item, float) and math.isinf(item) else item
