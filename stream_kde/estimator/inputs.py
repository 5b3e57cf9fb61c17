"""What `update` is given, checked and turned into columns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_kde.arrays import Flags, Floats, extremes, factorise
from stream_kde.columns import VALUE, Columns
from stream_kde.fields import FIELDS, Field


def checked_events(values: Any, observed: Any, fields: Mapping[str, Any], bounds: tuple[float, float]) -> Columns:
    """`fields` has an argument, or None, by each field's name. Raises `ValueError` at the first wrong entry."""
    events = Columns({VALUE: checked_values(values, observed, bounds)})
    for field in FIELDS:
        if (given := fields.get(field.name)) is not None:
            _put_checked(events, field, given)
    return events


def checked_values(values: Any, observed: Any, bounds: tuple[float, float]) -> Floats:
    """The values as floats, with NaN where they are missing."""
    if observed is None:
        value = numbers(values, "values")
    else:
        seen = _flags(observed)
        value = numbers(values, "values", ignored=~seen)
        seen = same_length(seen, observed, value.size, "observed")
        if (absent := seen & np.isnan(value)).any():
            raise ValueError(f"values[{absent.argmax()}] is missing, but it is marked as observed")
        value = np.where(seen, value, np.nan)
    low, high = bounds
    if np.isinf(value).any():
        raise ValueError(f"values[{np.isinf(value).argmax()}] is infinite; use None or NaN for a missing value")
    if (low > -math.inf or high < math.inf) and (outside := (value < low) | (value > high)).any():
        raise ValueError(
            f"values[{outside.argmax()}] is {value[outside.argmax()]}, outside the support [{low}, {high}]"
        )
    return value


def _put_checked(events: Columns, field: Field, given: Any) -> None:
    name = field.name
    column = same_length(_column(given, name), given, len(events), name)
    if field.categories and column.dtype.kind in "OUSb":
        items = column.tolist()
        if not set(map(type, items)) <= {str, type(None)}:
            items = [_category_or_number(item, name, position) for position, item in enumerate(items)]
        events.put_coded(name, *factorise(items))
    else:
        events.put(name, numbers(column, name))
    if (checked := events.get(name)) is None:
        return
    if not field.nan_is_none:
        for position in np.isnan(checked).nonzero()[0]:
            if column[position] is not None:
                raise ValueError(f"{name}[{position}] is NaN; it must be {field.range}, or None")
    if any(map(field.range.excludes, extremes(checked))):
        wrong = field.range.excludes(checked)
        number = checked[wrong.argmax()]
        raise ValueError(
            f"{name}[{wrong.argmax()}] is {'infinite' if np.isinf(number) else number}; it must be {field.range}"
        )


def _category_or_number(item: Any, name: str, position: int) -> str | float:
    if isinstance(item, bool | np.bool_):
        return "true" if item else "false"
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return str(item) if isinstance(item, str) else _number(item, name, position)


def same_length(column: np.ndarray, given: Any, size: int, name: str) -> np.ndarray:
    """`column`, which was made from `given`; a scalar stands for every event."""
    if column.size == size:
        return column
    if column.size == 1 and (isinstance(given, str | bytes) or np.ndim(given) == 0):
        return column.repeat(size)
    raise ValueError(f"{name} has {column.size} entries, but there are {size} values")


def numbers(given: Any, name: str, ignored: Flags | None = None) -> Floats:
    """Floats, with NaN for every library's null. Entries marked `ignored` need not be numbers."""
    if type(given) is np.ndarray and given.dtype == np.float64 and given.ndim == 1:
        return given
    column = _column(given, name)
    if column.dtype.kind in "fiub":
        return column.astype(np.float64)
    if column.dtype.kind not in "OUS":
        raise ValueError(f"{name} must be real numbers, not {column.dtype}")
    if ignored is not None and ignored.size in (1, column.size):
        column = np.where(ignored, None, column)  # type: ignore[call-overload]
    items = column.tolist()
    if set(map(type, items)) <= {float, type(None)}:
        return np.array(items, np.float64)
    return np.array([_number(item, name, position) for position, item in enumerate(items)], np.float64)


def _number(item: Any, name: str, position: int) -> float:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return math.nan
    try:
        if not isinstance(item, str | bytes | complex):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name}[{position}] is {item!r:.60}, which is not a real number")


def _column(given: Any, name: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        filler: Any = np.nan if given.dtype.kind in "fiu" else None
        column = np.where(np.ma.getmaskarray(given), filler, given.data)
    else:
        if hasattr(given, "__next__"):
            given = list(given)
        try:
            column = np.asarray(given)
        except ValueError:
            raise ValueError(f"{name} must be a scalar or a flat sequence") from None
        if isinstance(given, list | tuple) and column.dtype.kind in "US":
            column = np.array(given, object)  # NumPy would turn the numbers among strings into text
    if column.ndim > 1:
        raise ValueError(f"{name} must be a scalar or a flat sequence, not an array of shape {column.shape}")
    return column.reshape(-1)


def _flags(observed: Any) -> Flags:
    flags = numbers(observed, "observed")
    if (wrong := (flags != 0) & (flags != 1)).any():
        raise ValueError(f"observed[{wrong.argmax()}] must be true, false, 1 or 0")
    return flags == 1
