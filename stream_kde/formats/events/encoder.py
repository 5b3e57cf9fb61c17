"""Events to records, in the plain JSON form."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from stream_kde.columns import VALUE, Columns
from stream_kde.fields import FIELDS, Field


def encode(value: Any, covariate: Any = None, propensity: Any = None, stream: str | None = None, **more: Any) -> bytes:
    """One record. Each argument is a scalar, a list or an array; None and NaN are missing. `more` has other fields."""
    if unknown := more.keys() - {field.name for field in FIELDS}:
        raise TypeError(f"an event has no field {unknown.pop()!r}")
    return _record(value, {"covariate": covariate, "propensity": propensity, **more, "stream": stream})


def encode_columns(events: Columns, per_record: int, keys: Mapping[Field, str]) -> Iterator[tuple[bytes, int]]:
    """Each record, and the number of events in it. `keys` has the name to write each field under."""
    fields = {keys[field]: items for field in FIELDS if (items := events.items(field.name)) is not None}
    if per_record == 1:
        # One call for all events, which is many times quicker than one for each. msgspec writes NaN as null.
        names = {f"field{place}": key for place, key in enumerate((VALUE, *fields))}
        event = msgspec.defstruct("Event", list(names), rename=names, gc=False)
        rows = map(event, *(column.tolist() for column in (events.value, *fields.values())))
        yield from zip(msgspec.json.Encoder().encode_lines(rows).splitlines(), itertools.repeat(1))
        return
    for start in range(0, len(events), per_record):
        run = slice(start, start + per_record)
        yield _record(events.value[run], {key: items[run] for key, items in fields.items()}), events.value[run].size


def _record(value: Any, others: Mapping[str, Any]) -> bytes:
    present = {key: _plain(item) for key, item in others.items() if item is not None}
    return msgspec.json.encode({VALUE: _plain(value), **present})


def _plain(item: Any) -> Any:
    """Python's own types. JSON would turn infinity into null, which is a missing value, so it is sent as text."""
    if isinstance(item, np.ndarray) and item.dtype.kind == "f" and not np.isinf(item).any():
        return item.tolist()
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, list | tuple):
        return list(map(_plain, item))
    return str(item) if isinstance(item, float) and math.isinf(item) else item
