"""Values that are known to have occurred, so that a quantile of whole numbers or codes can be one of them.

A cell that holds several values does not know which they were. So a stream of whole or rounded numbers that has more of
them than points also keeps a few, from the blocks that began its epochs.
"""

import numpy as np

from stream_kde.arrays import Floats, changes, running_sum
from stream_kde.estimator.sketch.histogram.cells import Histogram

SPACING = 0.01  # in the log odds of their ranks: 0.25% in rank at the median, and 1% of a tail's share
_LEAST_SHARE = 1e-6
NONE: Floats = np.empty(0)


def log_odds(share: Floats) -> Floats:
    share = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    return np.log(share / (1 - share))


def are_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def thinned(histogram: Histogram, *known: Floats) -> Floats:
    """The first of the known values in each `SPACING`. None are needed while every value has a point."""
    values = np.unique(np.concatenate(known)) + 0.0
    if not (values.size and histogram.is_spread().any()):
        return NONE
    below = running_sum(histogram.mass)
    ranks = np.interp(values, histogram.edges, below / below[-1])
    return values[changes(np.floor(log_odds(np.nan_to_num(ranks)) / SPACING))]
