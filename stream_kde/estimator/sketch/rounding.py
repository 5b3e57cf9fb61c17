"""Noticing that values are rounded or tied."""

import numpy as np

from stream_kde.arrays import LARGEST, SMALLEST, Floats, changes, clamp, gaps, nearest_gap
from stream_kde.estimator.sketch.histogram.cells import Histogram

_REPEATS_ONE_IN = 50  # continuous values never repeat so often
_FEWEST_REPEATED = 8  # distinct values; fewer are spikes rather than a lattice
_FEWEST_TO_DISPROVE = 100
_HEAVY_ONE_IN = 500  # of the events so far, and so a little more than a cell's worth
_WATCHED_BLOCKS = 32  # later on, a new tie overflows its cell before it can cost much rank


def rounding_step(values: Floats, before: float, ordered: Floats | None = None) -> float:
    """The step that a block's values show, 0 if they are not rounded, or `before` if they do not tell.

    It is the median distance from a repeated value to its nearest neighbour. A reading that is held is no repeat.
    `ordered` are the observed values, if they have been sorted already.
    """
    if ordered is None or not changes(ordered).all():
        observed = clamp(values[values == values], -LARGEST, LARGEST)
        ordered = np.sort(observed[changes(observed)])
    rises = gaps(ordered) > 0
    if np.count_nonzero(~rises) <= ordered.size / _REPEATS_ONE_IN or not rises.any():
        return 0.0 if ordered.size >= _FEWEST_TO_DISPROVE else before
    last_copies = np.append(rises, True).nonzero()[0]
    repeated = np.diff(last_copies, prepend=-1) > 1
    if repeated.sum() < _FEWEST_REPEATED:
        return 0.0
    return max(float(np.median(nearest_gap(ordered[last_copies])[repeated])), SMALLEST)


def brings_heavy_tie(histogram: Histogram, values: Floats, before: int, block: int) -> bool:
    """Whether one of these blocks, after so many events, repeats a value so often that it needs a new point."""
    for start in range(0, min(values.size, _WATCHED_BLOCKS * block - before), block):
        ordered, copies = np.sort(values[start : start + block]), (before + start + block) // _HEAVY_ONE_IN
        repeated = ordered[copies:][ordered[copies:] == ordered[:-copies]]
        if repeated.size and not histogram.is_point()[histogram.edges[1:-1].searchsorted(repeated, "right")].all():
            return True
    return False
