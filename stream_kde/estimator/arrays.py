"""Array types and small numeric tools that the estimator's modules share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Values are clamped to this size, so that differences and weighted sums of them cannot overflow.
LARGEST = 1e290
# The narrowest width used anywhere, so that a density cannot overflow.
SMALLEST = 1e-290


def interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """Like `np.interp`, but it forms no slope, so any units work. A step in `y` is continuous from the right."""
    left = (x.searchsorted(at, "right") - 1).clip(0, x.size - 2)
    start, end = x[left], x[left + 1]
    fraction = np.divide(at.clip(start, end) - start, end - start, out=(at >= end) * 1.0, where=end > start)
    return y[left] + fraction * (y[left + 1] - y[left])


def running_sum(values: Floats) -> Floats:
    """Cumulative sums, starting from zero."""
    return np.concatenate(([0.0], values.cumsum()))


def resolution(x: float | Floats) -> Floats:
    """The narrowest width that floating point can still draw a curve in, near `x`."""
    return np.maximum(np.abs(x) * 2.0**-48, SMALLEST)
