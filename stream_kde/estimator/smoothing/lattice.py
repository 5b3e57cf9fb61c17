"""Values that were all rounded to one step, such as whole numbers.

Each then stands for exactly one step of the axis. Its share is known exactly, so the curve may follow the shares as
closely as the data warrant.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp, gaps, nearest_gap, ratio
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.smoothing.noise import THIRD_DIFFERENCE
from stream_kde.estimator.smoothing.sample import WeightedSpans

FEWEST_VALUES = 3
TOLERANCE = 0.02  # of a step, as values that were once single-precision floats need
MOSTLY = 0.7  # of the mass must have a neighbour one step away; otherwise the values are codes, or heaped
MOST_STEPS = 1e9  # across all the values
FEWEST_FOR_UNEVENNESS = 30  # steps, each with
FEWEST_COPIES = 10
_LARGEST_SQUARE = 9  # so that a true edge does not count
PIECES = 4  # of a step, in `sloped`
_CUTS = np.linspace(0, 1, PIECES + 1)
# Each piece's share under Hermite's cubic: with no slope at the ends, and for a unit of slope at each.
_LEVEL_ENDS = gaps(_CUTS**2 * (3 - 2 * _CUTS))
_FROM_START = gaps(_CUTS * (1 - _CUTS) ** 2)
_FROM_END = -gaps(_CUTS**2 * (1 - _CUTS))
_STEEPEST = 3  # times the lower of two steps' heights: Fritsch and Carlson's bound for a cubic that never falls


def step_of(cells: WeightedSpans) -> float:
    """The step, or 0 if there is none, or if most of the values have no point of their own."""
    ties = cells.take(cells.is_tie)
    step = _common_step(ties.spans.centre)
    adjacent = nearest_gap(ties.spans.centre) < (1 + TOLERANCE) * step
    return step if ties.mass[adjacent].sum() > MOSTLY * cells.mass.sum() else 0.0


def _common_step(values: Floats) -> float:
    apart = gaps(values)
    if values.size < FEWEST_VALUES or apart.sum() / MOST_STEPS > apart.min():
        return 0.0
    step = apart[apart < (1 + 2 * TOLERANCE) * apart.min()].mean()
    steps = np.rint(apart / step)
    return float(apart.sum() / steps.sum()) if (np.abs(apart / step - steps) < TOLERANCE).all() else 0.0


def intervals(points: WeightedSpans, step: float, bounds: tuple[float, float]) -> WeightedSpans:
    """From half a step below each value to half a step above it."""
    low, high = (clamp(points.spans.centre + half, *bounds) for half in (-step / 2, step / 2))
    high[:-1] = np.minimum(high[:-1], low[1:])
    return WeightedSpans(Spans(low, low + (high - low) / 2, high), points.sums)


def unevenness(steps: WeightedSpans) -> float:
    """The variance of the steps' true shares about a smooth curve, as a multiple of their sampling variance.

    Some whole numbers are simply commoner than their neighbours, and the band must allow for what the curve leaves out.
    """
    if len(steps) < FEWEST_FOR_UNEVENNESS:
        return 0.0
    contrast = np.convolve(steps.mass, THIRD_DIFFERENCE, "valid")
    variance = np.convolve(steps.sums[SQUARE], THIRD_DIFFERENCE**2, "valid")
    squares = ratio(contrast**2, variance)[np.convolve(steps.copies >= FEWEST_COPIES, np.ones(4), "valid") == 4]
    if squares.size < FEWEST_FOR_UNEVENNESS:
        return 0.0
    return max(float(np.minimum(squares, _LARGEST_SQUARE).mean()) - 1, 0.0)


def sloped(steps: WeightedSpans) -> WeightedSpans:
    """Each interval in `PIECES`, under a continuous density that leaves it its mass: a histospline.

    A staircase would look like detail. The cumulative mass is a cubic in each interval, and its slope at an edge is
    from the heights on both sides: to the fourth order where the intervals are equal.
    """
    low, high, width = steps.spans.low, steps.spans.high, steps.width
    unit = width.max()
    height = ratio(steps.mass, width / unit)
    touching = low[1:] - high[:-1] < TOLERANCE * np.minimum(width[1:], width[:-1])
    below, above = height[:-1], height[1:]
    edge = ratio(below * width[1:] + above * width[:-1], width[1:] + width[:-1])
    even = touching & (np.abs(gaps(width)) < TOLERANCE * width[1:])
    edge[1:-1] += (even[:-2] & even[1:-1] & even[2:]) * (below[1:-1] + above[1:-1] - below[:-2] - above[2:]) / 12
    edge = clamp(edge, 0, _STEEPEST * np.minimum(below, above))
    start = ratio(np.concatenate((height[:1], np.where(touching, edge, above))), height, 1.0)[:, None]
    end = ratio(np.concatenate((np.where(touching, edge, below), height[-1:])), height, 1.0)[:, None]

    shares = np.maximum(_LEVEL_ENDS + start * _FROM_START + end * _FROM_END, 0)
    ends = np.minimum(low[:, None] + width[:, None] * _CUTS, high[:, None])
    low, high = ends[:, :-1].ravel(), ends[:, 1:].ravel()
    return WeightedSpans(Spans(low, low + (high - low) / 2, high), steps.sums.repeat(PIECES, axis=1) * shares.ravel())
