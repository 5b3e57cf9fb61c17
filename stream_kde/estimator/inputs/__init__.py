"""What `update` is given, checked and turned into columns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_kde import times
from stream_kde.arrays import Flags, Floats, factorise, floats
from stream_kde.columns import VALUE, Columns
from stream_kde.estimator.inputs.containers import flat, for_each_event, is_null
from stream_kde.estimator.inputs.covariates import put_covariates
from stream_kde.estimator.inputs.numbers import numbers, require_within
from stream_kde.fields import CENSORED, COVARIATE, FIELDS, TIME, Field, censored_side


def checked_events(values: Any, observed: Any, fields: Mapping[str, Any], bounds: tuple[float, float]) -> Columns:
    """`fields` has an argument, or None, by each field's name. Raises `ValueError` at the first wrong entry."""
    events = Columns({VALUE: checked_values(values, observed, bounds)})
    for field in FIELDS:
        if (given := fields.get(field.name)) is None:
            continue
        if field is COVARIATE:
            put_covariates(events, given)
        else:
            column = for_each_event(flat(given, field.name), given, len(events), field.name)
            events.put(field.name, _checked_column(field, column))
    return events


def checked_values(values: Any, observed: Any, bounds: tuple[float, float]) -> Floats:
    """The values as floats, with NaN where they are missing."""
    if observed is None:
        value = numbers(values, "values")
    else:
        seen = _flags(observed)
        value = numbers(values, "values", ignored=~seen)
        seen = for_each_event(seen, observed, value.size, "observed")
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


def _checked_column(field: Field, column: np.ndarray) -> Floats:
    if field is TIME:
        return times.seconds_array(column)
    if field is CENSORED:
        return _sides(column)
    checked = numbers(column, field.name)
    if not field.nan_is_none:
        for position in np.isnan(checked).nonzero()[0]:
            if column[position] is not None:
                raise ValueError(f"{field.name}[{position}] is NaN; it must be {field.range}, or None")
    require_within(field.range, checked, field.name)
    return checked


def _sides(column: np.ndarray) -> Floats:
    """Each distinct entry is read once."""
    if column.dtype.kind in "fiub":
        in_order, codes = np.unique(column, return_inverse=True)
        distinct = in_order.tolist()
    else:
        try:
            distinct, codes = factorise(column.tolist())
        except TypeError:
            raise ValueError('censored must be "above", "below", true or false for each value') from None
    sides = []
    for code, item in enumerate(distinct):
        try:
            sides.append(censored_side(None if is_null(item) else item.item() if hasattr(item, "item") else item))
        except ValueError as error:
            raise ValueError(f"censored[{(codes == code).argmax()}] {error}") from None
    return floats(sides)[codes]


def _flags(observed: Any) -> Flags:
    flags = numbers(observed, "observed")
    if (wrong := (flags != 0) & (flags != 1)).any():
        raise ValueError(f"observed[{wrong.argmax()}] must be true, false, 1 or 0")
    return flags == 1
