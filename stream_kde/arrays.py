"""Array types and small numeric tools that the estimator's modules share.

A snapshot makes hundreds of calls on short arrays, so NumPy's Python wrappers (`clip`, `diff`, `stack`) would cost
more than the arithmetic. The tools here call the compiled functions directly.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_kde.estimator.native import twinned

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Values are clamped to this size, so that differences and weighted sums of them cannot overflow.
LARGEST = 1e290
# The narrowest width used anywhere, so that a density cannot overflow.
SMALLEST = 1e-290


def clamp(values: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(values, low), high)


def gaps(values: np.ndarray) -> np.ndarray:
    return values[..., 1:] - values[..., :-1]


def ratio(top: Any, bottom: np.ndarray, otherwise: float = 0.0) -> Floats:
    """top / bottom, where `bottom` is positive."""
    result = np.empty(bottom.shape)
    result.fill(otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)


@twinned
def running_sum(values: Floats) -> Floats:
    """Cumulative sums, starting from zero."""
    sums = np.zeros(values.size + 1)
    np.add.accumulate(values, out=sums[1:])
    return sums


@twinned
def areas(x: Floats, y: Floats) -> Floats:
    """The trapezoid between each point and the next, for one curve or for two or more rows of them."""
    return gaps(x) * (y[..., :-1] + y[..., 1:]) / 2


@twinned
def interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """Like `np.interp`, but it forms no slope, so any units work. A step in `y` is continuous from the right."""
    left = x[1:-1].searchsorted(at, "right")
    right = left + 1
    start, end, first = x[left], x[right], y[left]
    fraction = np.divide(clamp(at, start, end) - start, end - start, out=(at >= end) * 1.0, where=end > start)
    return first + fraction * (y[right] - first)


def nearest_gap(x: Floats) -> Floats:
    """The distance from each of the increasing `x` to its nearer neighbour."""
    between = np.concatenate(([np.inf], gaps(x), [np.inf]))[: x.size + 1]
    return np.minimum(between[:-1], between[1:])


def resolution(x: float | Floats) -> Floats:
    """The narrowest width that floating point can still draw a curve in, near `x`."""
    return np.maximum(np.abs(x) * 2.0**-48, SMALLEST)
