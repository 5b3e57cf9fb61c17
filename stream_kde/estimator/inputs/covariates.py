"""The `covariate` argument: one column or several named ones, each of numbers or of categories."""

import math
from collections.abc import Mapping
from datetime import date
from enum import Enum
from typing import Any
from uuid import UUID

import numpy as np

from stream_kde import times
from stream_kde.arrays import factorise
from stream_kde.columns import Columns, covariate_column
from stream_kde.estimator.inputs.containers import categorical, flat, for_each_event, frame_columns, is_null, is_scalar
from stream_kde.estimator.inputs.numbers import number, numbers, require_within
from stream_kde.fields import COVARIATE, MOST_COVARIATES


def put_covariates(events: Columns, given: Any) -> None:
    if not (is_scalar(given) or hasattr(given, "__len__")):
        given = list(given)  # an iterator can be read only once
    named = _named_columns(given)
    if named is None:
        _put(events, None, given)
        return
    if len(named) > MOST_COVARIATES:
        raise ValueError(f"there are {len(named)} covariates; {MOST_COVARIATES} is the most")
    names = [name for name, _ in named]
    for name, column in named:
        if names.count(name) > 1:
            raise ValueError(f"there are two covariates called {name!r:.60}")
        if column is not None:
            _put(events, name, column)


def _named_columns(given: Any) -> list[tuple[str, Any]] | None:
    """None if there is one covariate with no name. The columns of a matrix are named by their positions."""
    if isinstance(given, Mapping):
        return [(str(name), column) for name, column in given.items()]
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] > 1:
        return [(str(position), column) for position, column in enumerate(given.T)]
    if isinstance(given, list | tuple) and isinstance(next((row for row in given if row is not None), None), Mapping):
        return _from_rows(given)
    return frame_columns(given)


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> list[tuple[str, Any]]:
    for position, row in enumerate(rows):
        if not (row is None or isinstance(row, Mapping)):
            raise ValueError(f"covariate[{position}] is {row!r:.60}, but others are dicts")
    names = dict.fromkeys(name for row in rows for name in row or ())
    return [(str(name), [row.get(name) if row else None for row in rows]) for name in names]


def _put(events: Columns, name: str | None, given: Any) -> None:
    field, label = covariate_column(name), COVARIATE.name if name is None else f"covariate[{name!r:.60}]"
    if (coded := categorical(given)) is not None:
        categories, codes = coded
        events.put_coded(field, [*map(_category, categories), None], for_each_event(codes, given, len(events), label))
        return
    column = for_each_event(flat(given, label), given, len(events), label)
    if column.dtype.kind in "OUSb":
        items = column.tolist()
        if not set(map(type, items)) <= {str, type(None)}:
            items = [_category_or_number(item, label, position) for position, item in enumerate(items)]
        events.put_coded(field, *factorise(items))
    else:
        events.put(field, times.seconds_array(column, label) if column.dtype.kind == "M" else numbers(column, label))
    if (checked := events.get(field)) is not None:
        require_within(COVARIATE.range, checked, label)


def _category_or_number(item: Any, label: str, position: int) -> str | float | None:
    if hasattr(item, "as_py"):  # an Arrow scalar
        item = item.as_py()
    if isinstance(item, str | bytes | bool | np.bool_ | Enum | UUID):
        return _category(item)
    return times.seconds(item) if isinstance(item, date | np.datetime64) else number(item, label, position)


def _category(item: Any) -> str | None:
    """A whole number has the same name as a float, which is what pandas makes of it beside a null."""
    if is_null(item) or (isinstance(item, float) and math.isnan(item)):
        return None
    if isinstance(item, Enum):
        return _category(item.value)
    if isinstance(item, bool | np.bool_):
        return "true" if item else "false"
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return str(int(item) if isinstance(item, float) and item.is_integer() else item)
