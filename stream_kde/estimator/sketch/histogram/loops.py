"""The inner loops of an update. They search, add and interpolate, and decide nothing. Each has a compiled twin."""

import math
from typing import Any

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, Ints, changes, clamp, gaps, ratio, sums_by
from stream_kde.estimator.sketch.histogram.cells import MASS, MOMENT, Histogram
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.sketch.histogram.search import anchors, search
from stream_kde.estimator.sketch.histogram.twins import twinned

# glibc hands freed memory back to the system once there is twice as much as the largest block that it has seen freed.
# Freeing one large block keeps an update's temporary arrays from being paged in afresh each time, at twice the cost.
np.empty(2**20)

_PRIME, _MULTIPLIER = 2**31 - 1, 1_327_217_885  # the second is the first over the golden ratio


@twinned
def locate(edges: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Each value's cell, and its offset from that cell's anchor."""
    return search(edges, values)


@twinned
def sample_cells(edges: Floats, values: Floats, before: int, stride: int, most: int) -> bytes:
    """The cells of the last `most` observed values among one event from each stride. There are up to 256 cells.

    The values follow the first `before` events. A stride's event is picked by a hash of its number, lest a cycle in the
    stream keep in step with it. The stream's first stride has none, unless it is a single event.
    """
    first, end = max(before // stride, stride > 1), -(-(before + values.size) // stride)
    start, taken = end, values[:0]
    while start > first and taken.size < most:
        start = max(end - 4 * (end - start) - most - 1, first)
        numbers = np.arange(start, end)
        scatter = (numbers % _PRIME) ** 2 % _PRIME * _MULTIPLIER % _PRIME % stride if stride > 1 else 0
        places = numbers * stride + scatter - before
        taken = values[places[(places >= 0) & (places < values.size)]]
        taken = taken[taken == taken]
    taken = clamp(taken[max(taken.size - most, 0) :], -LARGEST, LARGEST)
    return edges[1:-1].searchsorted(taken, "right").astype(np.uint8).tobytes()


@twinned
def accumulate(
    edges: Floats, sums: Floats, closed: Flags, values: Floats, weights: Floats | None, steps: Floats | None
) -> tuple[Ints, Ints, int, float, float]:
    """Add w, w * offset, w^2 and the step of each value to the four rows of `sums`. None stands for ones.

    NaN is passed over, and so is a value whose cell is `closed`. Returns the number added to each cell; the positions
    of the values in closed cells; and the number of all values, their smallest and their largest.
    """
    present = ~np.isnan(values)
    taken: Any = slice(None) if present.all() else present.nonzero()[0]
    values = values[taken]
    low, high = float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))
    cells, offsets = search(edges, values if -LARGEST <= low <= high <= LARGEST else clamp(values, -LARGEST, LARGEST))
    weight = 1.0 if weights is None else weights[taken]
    step = 1.0 if steps is None else steps[taken]
    before = sums.copy()
    amounts = weight, offsets if weights is None else weight * offsets, weight * weight, step
    for row, amount in enumerate(amounts):
        if row and isinstance(amount, float) and weights is None and (before[row] == before[MASS]).all():
            sums[row] = sums[MASS]  # the same additions again
        else:
            np.add.at(sums[row], cells, amount)
    np.copyto(sums, before, where=closed)
    hits = np.bincount(cells, minlength=closed.size)
    in_closed = closed.take(cells).nonzero()[0] if hits[closed].any() else cells[:0]
    return hits * ~closed, in_closed if isinstance(taken, slice) else taken[in_closed], values.size, low, high


@twinned
def count_places(strata: Ints, values: Floats, block: int, size: int) -> tuple[Ints, Floats]:
    """Count events in a flat table: by missing or observed, then by block, and then by each of `size` strata.

    Returns each event's place in that table, and the table. The events are whole blocks, or one short one.
    """
    half = -(-strata.size // block) * size
    places = (strata.reshape(half // size, -1) + np.arange(0, half, size)[:, None]).reshape(-1)
    places += (values == values) * half
    return places, sums_by(places, None, 2 * half)


@twinned
def merge_edges(edges: Floats, points: Floats) -> Floats:
    """The distinct numbers among `edges`, `points` and the float after each point. Both are in order."""
    merged = np.sort(np.concatenate((edges, points, np.nextafter(points, np.inf))))
    return merged[changes(merged)] + 0.0  # adding zero turns -0.0 into 0.0


@twinned
def split_cells(old: Floats, sums: Floats, low: Floats, centre: Floats, high: Floats, edges: Floats) -> Floats:
    """Share each cell's sums out over finer `edges`, which include the cell's own edges and its centre.

    The mass is even on each side of the centre, as `Spans.left_share` has it.
    """
    children = gaps(edges.searchsorted(old))
    at_centre = edges.searchsorted(centre[sums[MASS] > 0])
    start, width = edges[:-1], gaps(edges)
    left = Spans(low, centre, high).left_share().repeat(children)
    low, centre, high = low.repeat(children), centre.repeat(children), high.repeat(children)
    below = start < centre
    side = np.where(below, centre - low, high - centre)
    share = np.where(below, left, 1 - left) * ratio(np.minimum(width, side), side)
    # What no side can take, because it has no width, stays at the centre.
    share[at_centre] += ((low == centre) * left + (high == centre) * (1 - left))[at_centre]

    fine = Histogram.of(edges, sums.repeat(children, axis=1) * share)
    fine.sums[MOMENT] = fine.mass * (np.where(fine.is_point(), start, start + width / 2) - anchors(edges))
    return fine.sums


@twinned
def sum_runs(rows: Floats, starts: Ints) -> Floats:
    """The sums of each row from each of the increasing `starts` to the next, added in order. The first start is 0."""
    size = rows.shape[-1]
    run = np.arange(starts.size).repeat(gaps(np.append(starts, size)))
    sums = [sums_by(run, row, starts.size) for row in rows.reshape(-1, size)]
    return np.array(sums).reshape(*rows.shape[:-1], -1)
