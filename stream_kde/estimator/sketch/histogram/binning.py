"""Adding values to a histogram whose fourth row sums their step weights. NaN is a missing value, and None is ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_kde.arrays import LARGEST, Floats, clamp, gaps
from stream_kde.estimator.sketch.histogram.cells import MASS, UNLIMITED, Histogram
from stream_kde.estimator.sketch.histogram.loops import accumulate, merge_edges
from stream_kde.estimator.sketch.histogram.twins import twinned

ROWS = 4
Counts = NDArray[np.int32]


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
    found = add_if_room(histogram.edges, histogram.sums, histogram.capacity, values, weights, steps, spare_points)
    return found and Binned(Histogram(*found[:3]), *found[3:])


@twinned
def add_if_room(
    edges: Floats,
    sums: Floats,
    capacity: Counts,
    values: Floats,
    weights: Floats | None,
    steps: Floats | None,
    spare: int,
) -> tuple[Floats, Floats, Counts, int, float, float, int] | None:
    """`bin_if_room`, with the fields of the histogram and of the result laid out."""
    sums, empty = sums.copy(), (sums[MASS] == 0) & (capacity == 0)
    hits, unbinned, observed, low, high = accumulate(edges, sums[:ROWS], empty, values, weights, steps)
    hits[capacity == UNLIMITED] = 0
    added = Histogram(edges, sums, capacity - hits.astype(np.int32))
    if added.capacity.min() < 0:
        return None
    points = np.unique(clamp(values[unbinned], -LARGEST, LARGEST))
    if points.size > spare:
        return None
    if points.size:
        added = _with_points(added, points)
        bin_all(added, values[unbinned], *(None if factor is None else factor[unbinned] for factor in (weights, steps)))
    return added.edges, added.sums, added.capacity, observed, low, high, points.size


def _with_points(histogram: Histogram, points: Floats) -> Histogram:
    """The points lie in empty cells, and have unlimited capacity."""
    edges = merge_edges(histogram.edges, points)
    pieces = gaps(edges.searchsorted(histogram.edges))
    capacity = histogram.capacity.repeat(pieces)
    capacity[edges.searchsorted(points)] = UNLIMITED
    return Histogram(edges, histogram.sums.repeat(pieces, axis=1), capacity)
