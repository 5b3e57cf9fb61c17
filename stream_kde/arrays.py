"""Array types and small numeric tools.

A snapshot makes hundreds of calls on short arrays, so NumPy's Python wrappers (`clip`, `diff`, `stack`) would cost
more than the arithmetic. The tools here call its compiled functions directly.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Values are clamped to this size, so that differences and weighted sums of them cannot overflow.
LARGEST = 1e290
# The narrowest width used anywhere, so that a density cannot overflow.
SMALLEST = 1e-290
_SIXTEEN_ULPS = 2.0**-48


def floats(items: Sequence[Any]) -> Floats:
    """None becomes NaN."""
    return np.fromiter(items, np.float64, len(items))


def integers(items: Sequence[int]) -> Ints:
    """An array, several times sooner than by NumPy's own conversion."""
    return np.frombuffer(bytearray(struct.Struct(f"{len(items)}n").pack(*items)), np.intp)


def factorise(items: Sequence[Any]) -> tuple[list[Any], Ints]:
    """The distinct items in order of first use, and each item's index in them."""
    indexes = {item: index for index, item in enumerate(dict.fromkeys(items))}
    return list(indexes), integers([indexes[item] for item in items])


def extremes(values: Floats) -> tuple[float, float]:
    """The smallest and the largest that are not NaN; NaN if there are none."""
    return float(np.fmin.reduce(values, initial=np.nan)), float(np.fmax.reduce(values, initial=np.nan))


def clamp(values: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(values, low), high)


def gaps(values: np.ndarray) -> np.ndarray:
    return values[..., 1:] - values[..., :-1]


def changes(labels: np.ndarray) -> Flags:
    """Which entries begin a run of equal ones."""
    begins = np.empty(labels.size, bool)
    begins[:1] = True
    np.not_equal(labels[1:], labels[:-1], out=begins[1:])
    return begins


def product(first: Floats | None, second: Floats | None) -> Floats | None:
    """Of two factors for each event, where None stands for ones."""
    if first is None or second is None:
        return second if first is None else first
    return first * second


def sums_by(labels: Ints, amounts: Floats | None, size: int) -> Floats:
    """The sum of the amounts, or else the count, for each label below `size`. They are added in order."""
    return np.bincount(labels, amounts, size).astype(np.float64, copy=False)


def ratio(top: Any, bottom: np.ndarray, otherwise: float = 0.0) -> Floats:
    """top / bottom, where `bottom` is positive."""
    result = np.empty(bottom.shape)
    result.fill(otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)


def running_sum(values: Floats) -> Floats:
    """Cumulative sums, starting from zero."""
    sums = np.zeros(values.size + 1)
    np.add.accumulate(values, out=sums[1:])
    return sums


def running_max(values: Floats) -> Floats:
    """The values themselves if they never fall, which is the usual case and far sooner seen."""
    rises = values[1:] >= values[:-1]
    return values if np.count_nonzero(rises) == rises.size else np.maximum.accumulate(values)


def added_in_order(start: float, terms: Floats) -> float:
    """One term after the other, so that the rounding does not depend on how many came at once."""
    return float(np.concatenate(([start], terms)).cumsum()[-1])


def areas(x: Floats, y: Floats) -> Floats:
    """The trapezoid between each point and the next."""
    return gaps(x) * (y[:-1] + y[1:]) / 2


def interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """Like `np.interp`, but it forms no slope, so any units work. A step in `y` is continuous from the right."""
    left = x[1:-1].searchsorted(at, "right")
    right = left + 1
    start, end = x[left], x[right]
    fraction = np.divide(clamp(at, start, end) - start, end - start, out=(at >= end) * 1.0, where=end > start)
    first = y[left]
    return first + fraction * (y[right] - first)


def nearest_gap(x: Floats) -> Floats:
    """The distance from each of the increasing `x` to its nearer neighbour."""
    between = np.concatenate(([np.inf], gaps(x), [np.inf]))[: x.size + 1]
    return np.minimum(between[:-1], between[1:])


def resolution(x: float | Floats) -> Floats:
    """The narrowest width that floating point can still draw a curve in, near `x`."""
    return np.maximum(np.abs(x) * _SIXTEEN_ULPS, SMALLEST)
