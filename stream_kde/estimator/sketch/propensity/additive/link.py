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


def _logistic_inverse(log_odds: Floats, lowest: float, heaviest: float) -> Floats:
    return np.minimum(1 + np.exp(-np.maximum(log_odds, lowest)), heaviest)


_LIMITS = float(GRID[0]), 1 / FLOOR  # of the log odds, and of an inverse propensity
_PRIOR = PRIOR_VALUES * _logistic_inverse(GRID, *_LIMITS)


def learn(sums: Floats, log_odds: Floats, observed: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """The sums with some more blocks, and each event's inverse propensity by the sums that end with its own block.

    `log_odds` and `observed` are by block and event. Of the sums before each block, that share is `kept`.
    """
    return calibrate_blocks(sums, log_odds, observed, KEPT_PER_BLOCK * kept, _PRIOR, *_LIMITS)


def inverse(sums: Floats, log_odds: Floats) -> Floats:
    return _inverse(sums + _PRIOR, log_odds, *_LIMITS)


@twinned
def calibrate_blocks(
    sums: Floats, log_odds: Floats, observed: Floats, kept: Floats, prior: Floats, lowest: float, heaviest: float
) -> tuple[Floats, Floats]:
    """`learn`, on a grid in steps of 1 from the `lowest` log odds."""
    inverses = np.empty(log_odds.shape)
    for block, own in enumerate(log_odds):
        amounts = np.array([np.ones(own.size), observed[block] * _logistic_inverse(own, lowest, heaviest)])
        sums = kept[block] * sums + sums_by_coefficient(_places(own, lowest, prior.size), amounts, prior.size)
        inverses[block] = _inverse(sums + prior, own, lowest, heaviest)
    return sums, inverses


def _places(log_odds: Floats, lowest: float, points: int) -> Floats:
    """Each event is shared between the two nearest points, as in a spline."""
    return clamp(log_odds - lowest, 0, points - 1)[None]


def _inverse(sums: Floats, log_odds: Floats, lowest: float, heaviest: float) -> Floats:
    factors = sum_of_terms(_places(log_odds, lowest, sums.shape[1]), sums[0] / sums[1])
    return clamp(_logistic_inverse(log_odds, lowest, heaviest) * factors, 1, heaviest)
