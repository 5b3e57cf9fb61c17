"""Noticing that values are rounded, and to what step."""

import numpy as np

from stream_kde.arrays import SMALLEST, Floats, gaps, nearest_gap

_REPEATS_ONE_IN = 50  # continuous values never repeat so often
_FEWEST_REPEATED = 8  # distinct values; fewer are spikes rather than a lattice
_FEWEST_TO_DISPROVE = 100


def rounding_step(ordered: Floats, before: float) -> float:
    """The step that a block's sorted values show, 0 if they are not rounded, or `before` if they do not tell.

    It is the median distance from a repeated value to its nearest neighbour.
    """
    rises = gaps(ordered) > 0
    if np.count_nonzero(~rises) <= ordered.size / _REPEATS_ONE_IN or not rises.any():
        return 0.0 if ordered.size >= _FEWEST_TO_DISPROVE else before
    last_copies = np.append(rises, True).nonzero()[0]
    repeated = np.diff(last_copies, prepend=-1) > 1
    if repeated.sum() < _FEWEST_REPEATED:
        return 0.0
    return max(float(np.median(nearest_gap(ordered[last_copies])[repeated])), SMALLEST)
