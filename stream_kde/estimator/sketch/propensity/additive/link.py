"""From log odds to inverse propensities, for a truth that need not be logistic.

Among events with about the same log odds, the observed ones' weights should add up to all of them. Both sums are kept
at evenly spaced log odds, and their ratio scales the weights there. A chance that levels off above 0 needs this most.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp, sums_by
from stream_kde.estimator.sketch.propensity.protocol import FLOOR

GRID = np.arange(-5.0, 6.0)
SHAPE = (2, GRID.size)  # the events, and their Horvitz-Thompson estimate
KEPT_PER_BLOCK = 0.95
PRIOR_VALUES = 0.2  # at each point of the grid, which agree with the logistic curve


def _logistic_inverse(log_odds: Floats) -> Floats:
    return np.minimum(1 + np.exp(-np.maximum(log_odds, GRID[0])), 1 / FLOOR)


def added(sums: Floats, log_odds: Floats, observed: Floats) -> Floats:
    """The sums with one more block. Each event is shared between the two nearest points."""
    places = clamp(log_odds, GRID[0], GRID[-1]) - GRID[0]
    left = np.minimum(places.astype(np.intp), GRID.size - 2)
    along = places - left
    block = [
        sums_by(left, amounts * (1 - along), GRID.size) + sums_by(left + 1, amounts * along, GRID.size)
        for amounts in (1.0, observed * _logistic_inverse(log_odds))
    ]
    return KEPT_PER_BLOCK * sums + np.array(block)


def inverse(sums: Floats, log_odds: Floats) -> Floats:
    actual, estimated = sums + PRIOR_VALUES * _logistic_inverse(GRID)
    return clamp(_logistic_inverse(log_odds) * np.interp(log_odds, GRID, actual / estimated), 1, 1 / FLOOR)
