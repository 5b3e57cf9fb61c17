"""The distribution function and the quantiles. They are read from the histogram, with no kernel.

A kernel would move mass across ties and widen the tails, so a quantile would lose its rank.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch import witnesses
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass
from stream_kde.estimator.smoothing.sample import WeightedSpans

MOST_MOVE = 0.0025  # in rank, by which a quantile is moved to a value that occurs
MOVE_IN_ERRORS = 0.7  # nor by more than this share of its standard error, beyond the witnesses' own spacing
_ROUNDING = 1e-12  # of a sum of shares


class Ranks:
    def __init__(self, cells: WeightedSpans, low: float, high: float, known: Floats) -> None:
        """`low` and `high` are the extremes, and `known` the witnesses."""
        self._low, self._high = low, high
        x, below = cells.cumulative.x, cells.cumulative.below
        self._mass = CumulativeMass(x if low <= x[0] and x[-1] <= high else clamp(x, low, high), below / below[-1])
        self._known = np.union1d(known, cells.spans.centre[cells.is_tie]) if known.size else known
        self._count = cells.effective_count

    def cdf(self, x: Floats) -> Floats:
        """The share at or below x."""
        below = np.minimum(self._mass.mass_to(x), 1.0)
        below[x >= self._high] = 1.0
        below[x != x] = np.nan
        return below

    def quantile(self, q: Floats) -> Floats:
        """The least x with cdf(x) >= q (type 1 of Hyndman and Fan), or a value that occurs at almost that rank."""
        x = self._mass.position_of(q - _ROUNDING)
        if self._known.size:
            x = self._to_nearest_known(x)
            if witnesses.are_whole(self._known):
                x = np.where(_apart(self._ranks_between(x, np.rint(x))) <= MOST_MOVE, np.rint(x), x)
        x = clamp(x, self._low, self._high)
        x[q == 0] = self._low
        x[q == 1] = self._high
        return x

    def _to_nearest_known(self, x: Floats) -> Floats:
        known = self._known
        nearest = known[(known[:-1] / 2 + known[1:] / 2).searchsorted(x)]
        ranks = self._ranks_between(x, nearest)
        rank = self._mass.mass_to(nearest)
        error = 1 / np.sqrt(1 + self._count * rank * (1 - rank))  # of the log odds
        near = _apart(witnesses.log_odds(ranks)) <= witnesses.SPACING + MOVE_IN_ERRORS * error
        return np.where(near & (_apart(ranks) <= MOST_MOVE), nearest, x)

    def _ranks_between(self, first: Floats, second: Floats) -> Floats:
        """The ranks at both ends of the mass that lies strictly between two values."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        return self._mass.mass_to(np.array([low, np.maximum(np.nextafter(high, -np.inf), low)]))


def _apart(pairs: Floats) -> Floats:
    return np.abs(pairs[1] - pairs[0])
