"""Where each quantile must lie, whatever the missing values were (Manski's worst-case bounds).

It is lowest if every missing value, and every one that is censored from below, is lower than all the others, while
those censored from above lie at their limits. It is highest in the mirror case. No propensity is used.
"""

import math

import numpy as np

from stream_kde.arrays import Floats, ratio
from stream_kde.estimator.sketch import parts
from stream_kde.estimator.sketch.histogram.cumulative import running_sum
from stream_kde.estimator.sketch.recursion import Recursion

_ROUNDING = 1e-9  # of a sum of shares


def of_quantiles(recursion: Recursion, shares: Floats, estimated: list[float]) -> list[tuple[float, float]]:
    """The low and the high bound for each share. They hold the `estimated` quantiles, and lie within the support."""
    missing = 1 - recursion.observed_share() if recursion.observed else 1.0
    if recursion.observed == recursion.count and not recursion.censored and recursion.count:
        lows = highs = estimated
    else:
        lows, highs = _worst_cases(recursion, shares, max(missing, 0.0))
    least, most = recursion.options.bounds
    bounds = []
    for low, quantile, high in zip(lows, estimated, highs, strict=True):
        if math.isfinite(quantile):
            low, high = min(low, quantile), max(high, quantile)
        bounds.append((_within(low, least, most), _within(high, least, most)))
    return bounds


def _within(value: float, least: float, most: float) -> float:
    return least if value < least else most if value > most else value


def _worst_cases(recursion: Recursion, shares: Floats, missing: float) -> tuple[list[float], list[float]]:
    """Each is the far edge of its cell."""
    histogram, weighted = recursion.histogram, recursion.weighted()
    if not (total := weighted.sum()) > 0:
        return [-math.inf] * shares.size, [math.inf] * shares.size
    recorded = weighted * ((1 - missing) / total)
    if recursion.censored:
        above, below = (recorded * ratio(row, histogram.mass) for row in histogram.sums[parts.LIMITS])
        at_most = missing + below.sum() + running_sum(np.maximum(recorded - below, 0))
        at_least = running_sum(np.maximum(recorded - above, 0))
    else:
        at_least = running_sum(recorded)
        at_most = missing + at_least

    # The share is reached in the cell before the first edge that has it below.
    levels = np.maximum(shares - _ROUNDING, _ROUNDING**2)
    lowest, highest = ((each.searchsorted(levels) - 1).tolist() for each in (at_most, at_least))
    spans, size, least, most = histogram.spans(), histogram.size, recursion.low, recursion.high
    lows = [-math.inf if cell < 0 else _within(spans.low.item(min(cell, size - 1)), least, most) for cell in lowest]
    highs = [math.inf if cell == size else _within(spans.high.item(cell), least, most) for cell in highest]
    return lows, highs
