"""Adding values to a histogram whose fourth row sums their step weights. NaN is a missing value, and None is ones."""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import LARGEST, Floats, changes, clamp, gaps
from stream_kde.estimator.sketch.histogram.cells import UNLIMITED, Histogram
from stream_kde.estimator.sketch.histogram.loops import accumulate, merge_edges

ROWS = 4


class Binned(NamedTuple):
    histogram: Histogram
    observed: int
    low: float
    high: float
    new_points: int = 0


def bin_all(histogram: Histogram, values: Floats, weights: Floats | None, steps: Floats | None) -> Binned:
    """Add the values in place, whatever the cells' capacity."""
    closed = np.zeros(histogram.size, bool)
    _, _, observed, low, high = accumulate(histogram.edges, histogram.sums[:ROWS], closed, values, weights, steps)
    return Binned(histogram, observed, low, high)


def bin_if_room(
    histogram: Histogram, values: Floats, weights: Floats | None, steps: Floats | None, spare_points: int
) -> Binned | None:
    """A copy with the values added, or None if they overflow a cell or need more than `spare_points` new points.

    A value that falls in an empty cell is unbinned, and gets a new point.
    """
    edges, sums, capacity = histogram.edges, histogram.sums.copy(), histogram.capacity
    empty = (histogram.mass == 0) & (capacity == 0)
    hits, unbinned, observed, low, high = accumulate(edges, sums[:ROWS], empty, values, weights, steps)
    hits[capacity == UNLIMITED] = 0
    added = Histogram(edges, sums, capacity - hits.astype(np.int32))
    if added.capacity.min() < 0:
        return None
    if not unbinned.size:
        return Binned(added, observed, low, high)
    points = np.sort(clamp(values[unbinned], -LARGEST, LARGEST))
    points = points[changes(points)]
    if points.size > spare_points:
        return None
    added = _with_points(added, points)
    bin_all(added, values[unbinned], *(None if factor is None else factor[unbinned] for factor in (weights, steps)))
    return Binned(added, observed, low, high, points.size)


def _with_points(histogram: Histogram, points: Floats) -> Histogram:
    """The points lie in empty cells, and have unlimited capacity."""
    edges = merge_edges(histogram.edges, points)
    pieces = gaps(edges.searchsorted(histogram.edges))
    capacity = histogram.capacity.repeat(pieces)
    capacity[edges.searchsorted(points)] = UNLIMITED
    return Histogram(edges, histogram.sums.repeat(pieces, axis=1), capacity)
