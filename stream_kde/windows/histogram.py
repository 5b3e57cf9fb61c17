"""A tally as a recursion that holds its events, so that the estimator's own code can read it."""

import numpy as np

from stream_kde.arrays import LARGEST, Floats, clamp, gaps, sums_by
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import witnesses
from stream_kde.estimator.sketch.dependence import Inflation, Traces
from stream_kde.estimator.sketch.given_weights import GivenWeights
from stream_kde.estimator.sketch.histogram.cells import MOMENT, Histogram
from stream_kde.estimator.sketch.histogram.search import anchors
from stream_kde.estimator.sketch.recursion import Recursion, row_names
from stream_kde.estimator.sketch.rounding import rounding_step
from stream_kde.windows import cells
from stream_kde.windows.cells import Cells
from stream_kde.windows.tally import Tally


def recursion_of(tally: Tally, options: Options) -> Recursion:
    """Of the options, only the bandwidth and the support apply: a window's events all count alike."""
    low, high = options.bounds
    fits = tally.min is None or tally.max is None or low <= tally.min <= tally.max <= high
    recursion = Recursion.start(Options("nonrecursive", options.bandwidth, support=options.support if fits else None))
    recursion.count = recursion.horizon = tally.count
    recursion.observed = tally.observed + tally.censored
    recursion.censored = tally.censored
    if tally.min is None or tally.max is None:
        return recursion
    recursion.low, recursion.high = tally.min, tally.max
    unit = tally.weight / tally.count
    present = max(tally.count - tally.missing / unit, 0.0)
    recursion.given = GivenWeights(unit, tally.count, tally.count, present, tally.count)

    held = cells.unpack(tally.sides)
    mass = held.sums[cells.MASS] / unit
    sizes = [side.size if side else 0 for side in (tally.exact, tally.above, tally.below)]
    rows = {
        "mass": mass,
        "square": held.sums[cells.SQUARE] / unit / unit,
        "uncorrected": held.sums[cells.VALUES],
        "weighted": held.sums[cells.GIVEN] / unit,
        "above": mass * np.repeat([0, 1, 0], sizes),
        "below": mass * np.repeat([0, 0, 1], sizes),
    }
    names = row_names(recursion.options, with_parts=tally.censored > 0 or any(side.given for side in tally.sides))
    amounts = np.array([rows.get(name, np.zeros(held.size)) for name in names])
    histogram = _with_moments(Histogram.of(*spread(held, amounts, tally.min, tally.max)))
    points = known_values(held)
    recursion.rounding_step = rounding_step(points, 0.0)
    if recursion.rounding_step or witnesses.are_whole(points):
        recursion.witnesses = witnesses.thinned(histogram, points)
    recursion.histogram = histogram
    recursion.traces = Traces(merged_events=tally.count, merged_inflation=Inflation(*tally.inflation))
    return recursion


def known_values(held: Cells) -> Floats:
    """The values that are known exactly, and then each tie once more."""
    points = held.take((held.level == 0).nonzero()[0])
    values = cells.to_floats(points.high)
    return np.concatenate((values, values[points.sums[cells.VALUES] > 1]))


def spread(held: Cells, amounts: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Cut the cells wherever another ends, and share each one's amounts evenly. Returns edges and sums."""
    least, most = cells.to_ordinals(clamp(np.array([low, high]), -LARGEST, LARGEST))
    # The histogram's cells include their lower edges, so both ends move up by one float.
    starts = cells.to_floats(clamp(held.low + 1, least, most))
    ends = cells.to_floats(clamp(held.high, least, most) + 1)
    edges = np.unique(np.concatenate((Histogram.empty(0).edges, starts, ends)))
    first = edges.searchsorted(starts)
    pieces = edges.searchsorted(ends) - first
    owner = np.arange(held.size).repeat(pieces)
    piece = np.arange(owner.size) + (first - (pieces.cumsum() - pieces))[owner]
    share = gaps(edges)[piece] / (ends - starts)[owner]
    return edges, np.array([sums_by(piece, row[owner] * share, edges.size - 1) for row in amounts])


def _with_moments(histogram: Histogram) -> Histogram:
    """The mass is even within each cell."""
    edges = histogram.edges
    centre = np.where(histogram.is_point(), edges[:-1], edges[:-1] + gaps(edges) / 2)
    histogram.sums[MOMENT] = histogram.mass * (centre - anchors(edges))
    return histogram
