"""What dependence between events does to an estimate's noise.

It acts in two ways. Held or nearly held readings make the histogram rough from one cell to the next, as fewer values
would: that is overdispersion, and a bandwidth must allow for it. Slow wandering leaves the histogram smooth, but moves
whole stretches of it: no bandwidth can help that, and only the band shows it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from stream_kde.arrays import Floats, clamp, gaps
from stream_kde.estimator.sketch.dependence import Inflation
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass
from stream_kde.estimator.smoothing.curve import Curve, area_up_to
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans

WINDOWS = (32, 12, 4)  # that the mass is cut into, for each scale on which to look
OVERLAP = 5  # windows at each point
NARROWEST_IN_STEPS = 8
THIRD_DIFFERENCE = np.array([1.0, -3, 3, -1])  # of four equal stretches' masses: 0 for any quadratic density
_QUARTERS = np.linspace(0, 1, THIRD_DIFFERENCE.size + 1)
# A true peak or edge must not count, so the largest squares are cut. That leaves this much of a chi-squared's mean.
_CUT_AT, _LEFT_OF_MEAN = 0.9, 0.83
ALLOWANCE = 1.3  # too narrow a bandwidth costs more than too wide a one

# Var f(x) / f(x)^2 = [NEARBY (tau_near - 1) + PER_SQUARE (tau_rank - 1) z^2] / n, where z is the normal score of x.
# The first is (1 - p) / p for the share p that lies within a kernel. The second is for a shift of the whole, as in a
# Gaussian autoregression.
NEARBY = 5.0
PER_SQUARE = 1.6
_OUTERMOST = 1e-3


def of_sample(sample: Sample, inflation: Inflation) -> float:
    """The overdispersion of what there is to smooth."""
    return 1.0 if inflation.near == 1 else overdispersion(sample.smoothed, sample.usual_step, inflation)


def overdispersion(parts: Sequence[WeightedSpans], step: float, inflation: Inflation) -> float:
    """How many times rougher the mass is than that of independent values; never more than dependence explains.

    `step` is the width that each value has been spread over, if they are rounded.
    """
    if inflation.near == 1:
        return 1.0
    first, *others = parts
    mass = sum((part.cumulative for part in others), first.cumulative)
    square = sum((part.cumulative_of(SQUARE) for part in others), first.cumulative_of(SQUARE))
    roughest = max(_roughness(mass, square, windows, NARROWEST_IN_STEPS * step) for windows in WINDOWS)
    return min(max(1 + ALLOWANCE * (roughest - 1), 1.0), inflation.near)


def _roughness(mass: CumulativeMass, square: CumulativeMass, windows: int, narrowest: float) -> float:
    """The mean over windows of (contrast of the quarters' masses)^2 / (its variance for independent values)."""
    ends = mass.position_of(np.linspace(0, mass.total, OVERLAP * windows + 1))
    edges = ends[:-OVERLAP, None] + np.maximum(ends[OVERLAP:] - ends[:-OVERLAP], narrowest)[:, None] * _QUARTERS
    contrast, variance = gaps(mass.mass_to(edges)) @ THIRD_DIFFERENCE, gaps(square.mass_to(edges)) @ THIRD_DIFFERENCE**2
    squares = np.sort(contrast[variance > 0] ** 2 / variance[variance > 0])
    if not squares.size:
        return math.inf
    return float(np.minimum(squares, squares[int(_CUT_AT * squares.size)]).mean()) / _LEFT_OF_MEAN


def wandering(curve: Curve, inflation: Inflation, overdispersion: float, values: float) -> Floats:
    """What dependence adds to Var f / f at each point of the curve, beyond its overdispersion, for so many values."""
    near, rank = (min(max(each - overdispersion, 0) / values, 1) for each in (inflation.near, inflation.rank))
    below = area_up_to(curve.x, curve.density)
    z = ndtri(clamp(below / (below[-1] or 1), _OUTERMOST, 1 - _OUTERMOST))
    return curve.density * (NEARBY * near + PER_SQUARE * rank * z * z)
