"""From log odds to inverse propensities, for a truth that need not be logistic.

Among events with about the same log odds, the observed ones' weights should add up to all of them. Both sums are kept
at evenly spaced log odds, and their ratio scales the weights there. A chance that levels off above 0 needs this most.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch.propensity.additive.design import sum_of_terms, sums_by_coefficient
from stream_kde.estimator.sketch.propensity.protocol import FLOOR

GRID = np.arange(-5.0, 6.0)
SHAPE = (2, GRID.size)  # the events, and their Horvitz-Thompson estimate
KEPT_PER_BLOCK = 0.95
PRIOR_VALUES = 0.2  # at each point of the grid, which agree with the logistic curve
_ROUNDER = 2.0**20


def _logistic_inverse(log_odds: Floats) -> Floats:
    return np.minimum(1 + np.exp(-np.maximum(log_odds, GRID[0])), 1 / FLOOR)


_PRIOR = PRIOR_VALUES * _logistic_inverse(GRID)


def added(sums: Floats, log_odds: Floats, counted: Floats, observed: Floats, block: int) -> tuple[Floats, Floats]:
    """The sums with these blocks, and each event's inverse propensity by the sums up to its own block.

    An event is `counted`, and `observed`, once or not at all. It is shared between the two nearest points.
    """
    places, logistic = _places(log_odds), _logistic_inverse(log_odds)
    by_block = sums_by_coefficient(places, np.array([counted, observed * logistic]), block, GRID.size)
    for own in by_block:
        own += KEPT_PER_BLOCK * sums
        sums = own
    places += (np.arange(len(by_block)) * float(GRID.size)).repeat(block)[: log_odds.size]
    return sums.copy(), _scaled(logistic, places, by_block)


def inverse(sums: Floats, log_odds: Floats) -> Floats:
    return _scaled(_logistic_inverse(log_odds), _places(log_odds), sums[None])


def _places(log_odds: Floats) -> Floats:
    """On the grid. They are rounded, so that adding a whole number to them is exact."""
    return (clamp(log_odds, GRID[0], GRID[-1]) + (_ROUNDER - GRID[0]) - _ROUNDER)[None]


def _scaled(logistic: Floats, places: Floats, by_block: Floats) -> Floats:
    actual, estimated = (by_block + _PRIOR).swapaxes(0, 1)
    return clamp(logistic * sum_of_terms(places, (actual / estimated).ravel()), 1, 1 / FLOOR)
