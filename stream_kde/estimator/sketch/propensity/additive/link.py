"""From log odds to inverse propensities, for a truth that need not be logistic.

Among events with about the same log odds, the observed ones' weights should add up to all of them. Both sums are kept
at evenly spaced log odds, and their ratio scales the weights there. A chance that levels off above 0 needs this most.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.propensity.additive.design import sum_of_terms, sums_by_coefficient
from stream_kde.estimator.sketch.propensity.protocol import FLOOR

GRID = np.arange(-5.0, 6.0)
SHAPE = (2, GRID.size)  # the events, and their Horvitz-Thompson estimate
KEPT_PER_BLOCK = 0.95
PRIOR_VALUES = 0.2  # at each point of the grid, which agree with the logistic curve


def _logistic_inverse(log_odds: Floats) -> Floats:
    return np.minimum(1 + np.exp(-np.maximum(log_odds, GRID[0])), 1 / FLOOR)


_PRIOR = PRIOR_VALUES * _logistic_inverse(GRID)


def learn(sums: Floats, log_odds: Floats, observed: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """The sums with some more blocks, and each event's inverse propensity by the sums that end with its own block.

    `log_odds` and `observed` are by block and event. Of the sums before each block, that share is `kept`.
    """
    logistic = _logistic_inverse(log_odds)
    sums, factors = calibrate_blocks(sums, _places(log_odds), observed * logistic, KEPT_PER_BLOCK * kept, _PRIOR)
    return sums, _bounded(logistic * factors)


def inverse(sums: Floats, log_odds: Floats) -> Floats:
    return _bounded(_logistic_inverse(log_odds) * _factors(sums + _PRIOR, _places(log_odds)))


@twinned
def calibrate_blocks(
    sums: Floats, places: Floats, weights: Floats, kept: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """The sums after the last block, and the factor for each event."""
    factors = np.empty(places.shape)
    for block, own in enumerate(places):
        amounts = np.array([np.ones(own.size), weights[block]])
        sums = kept[block] * sums + sums_by_coefficient(own[None], amounts, prior.size)
        factors[block] = _factors(sums + prior, own)
    return sums, factors


def _places(log_odds: Floats) -> Floats:
    """Each event is shared between the two nearest points, as in a spline."""
    return clamp(log_odds, GRID[0], GRID[-1]) - GRID[0]


def _factors(sums: Floats, places: Floats) -> Floats:
    return sum_of_terms(places[None], sums[0] / sums[1])


def _bounded(inverse: Floats) -> Floats:
    return clamp(inverse, 1, 1 / FLOOR)
