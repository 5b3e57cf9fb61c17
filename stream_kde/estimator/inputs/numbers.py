"""Entries as floats, with NaN for every library's null. A duration is its seconds."""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from stream_kde.arrays import Flags, Floats, extremes
from stream_kde.estimator.inputs.containers import flat, is_null
from stream_kde.fields import Range

_SECOND = np.timedelta64(1, "s")


def numbers(given: Any, name: str, ignored: Flags | None = None) -> Floats:
    """Entries marked `ignored` need not be numbers."""
    if type(given) is np.ndarray and given.dtype == np.float64 and given.ndim == 1:
        return given
    column = flat(given, name)
    if column.dtype.kind in "fiub":
        return column.astype(np.float64)
    if column.dtype.kind == "m":
        return _seconds(column, name)
    if column.dtype.kind not in "OUS":
        raise ValueError(f"{name} must be real numbers, not {column.dtype}")
    if ignored is not None and ignored.size in (1, column.size):
        column = np.where(ignored, None, column)  # type: ignore[call-overload]
    items = column.tolist()
    if set(map(type, items)) <= {float, type(None)}:
        return np.array(items, np.float64)
    return np.array([number(item, name, position) for position, item in enumerate(items)], np.float64)


def number(item: Any, name: str, position: int) -> float:
    if hasattr(item, "as_py"):  # an Arrow scalar
        item = item.as_py()
    if is_null(item):
        return math.nan
    if isinstance(item, timedelta):
        return item / timedelta(seconds=1)  # `total_seconds` would drop pandas' nanoseconds
    if isinstance(item, np.timedelta64):
        return float(_seconds(np.array([item]), name)[0])
    try:
        if not isinstance(item, str | bytes | complex | np.datetime64):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name}[{position}] is {item!r:.60}, which is not a real number")


def _seconds(durations: np.ndarray, name: str) -> Floats:
    if np.isnat(durations).all():
        return np.full(durations.size, np.nan)
    if np.datetime_data(durations.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{name} has durations of type {durations.dtype}, which are no fixed number of seconds")
    return durations / _SECOND


def require_within(allowed: Range, column: Floats, name: str) -> None:
    if any(map(allowed.excludes, extremes(column))):
        position = allowed.excludes(column).argmax()
        found = "infinite" if np.isinf(column[position]) else column[position]
        raise ValueError(f"{name}[{position}] is {found}; it must be {allowed}")
