"""Where each quantile must lie, whatever the missing values were (Manski's worst-case bounds).

It is lowest if every missing value, and every one that is censored from below, is lower than all the others, while
those censored from above lie at their limits. It is highest in the mirror case. No propensity is used.
"""

import numpy as np

from stream_kde.arrays import Floats, clamp, ratio
from stream_kde.estimator.sketch import parts
from stream_kde.estimator.sketch.recursion import Recursion

_ROUNDING = 1e-9  # of a sum of shares


def of_quantiles(recursion: Recursion, shares: Floats, estimated: Floats) -> Floats:
    """The low and the high bound for each share. They hold the `estimated` quantiles, and lie within the support."""
    missing = 1 - recursion.observed_share() if recursion.observed else 1.0
    if recursion.observed == recursion.count and not recursion.censored and recursion.count:
        low = high = estimated
    else:
        low, high = _worst_cases(recursion, shares, max(missing, 0.0))
    known = np.where(np.isfinite(estimated), estimated, np.nan)
    return clamp(np.column_stack((np.fmin(low, known), np.fmax(high, known))), *recursion.options.bounds)


def _worst_cases(recursion: Recursion, shares: Floats, missing: float) -> tuple[Floats, Floats]:
    """Each is the far edge of its cell."""
    histogram, weighted = recursion.histogram, recursion.weighted()
    if not (held := weighted > 0).any():
        return np.full(shares.size, -np.inf), np.full(shares.size, np.inf)
    spans, recorded = histogram.spans().take(held), weighted[held] * ((1 - missing) / weighted.sum())
    above = below = np.zeros(recorded.size)
    if recursion.censored:
        above, below = (recorded * ratio(row[held], histogram.mass[held]) for row in histogram.sums[parts.LIMITS])

    at_most = missing + below.sum() + np.append(0, np.maximum(recorded - below, 0).cumsum())
    at_least = np.maximum(recorded - above, 0).cumsum()
    lows = np.append(-np.inf, clamp(spans.low, recursion.low, recursion.high))
    highs = np.append(clamp(spans.high, recursion.low, recursion.high), np.inf)
    levels = np.maximum(shares - _ROUNDING, _ROUNDING**2)
    return lows[at_most[:-1].searchsorted(levels)], highs[at_least.searchsorted(levels)]
