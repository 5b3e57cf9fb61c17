"""Nadaraya-Watson regression of "observed" on a numeric covariate's rank (Slaoui 2016, section 3).

    p(z) = sum of K((z - Z_j) / h_j) d_j  /  sum of K((z - Z_j) / h_j)

The covariate is known by cells, and on its ranks one bandwidth suits any distribution. The recursive regression smooths
each epoch's events once, with the bandwidth of that time. The nonrecursive one smooths all of them with today's.
"""

import numpy as np

from stream_kde.arrays import Floats

# h = 0.4 n^(-1/3). It is narrower than is best for the curve itself: in a sum of weights noise cancels, and bias not.
BANDWIDTH_CONSTANT = 0.4
BANDWIDTH_POWER = -1 / 3


def mid_ranks(events: Floats) -> Floats:
    """The share of the events below the middle of each cell."""
    return (events.cumsum() - events / 2) / (events.sum() or 1.0)


def smooth(rows: Floats, events: Floats, observed: float) -> Floats:
    """Spread each cell's entries over its neighbours by a Gaussian kernel. Each row keeps its sum.

    `events` is the number in each cell, and `observed` the effective number of values, which sets the bandwidth.
    """
    ranks = mid_ranks(events)
    bandwidth = BANDWIDTH_CONSTANT * max(observed, 1.0) ** BANDWIDTH_POWER
    kernel = np.exp(-0.5 * ((ranks[:, None] - ranks) / bandwidth) ** 2) * events[:, None]
    kernel /= np.maximum(kernel.sum(axis=0), 1e-300)
    return (kernel * rows[:, None, :]).sum(axis=2)  # not a matrix product, whose rounding varies with the machine


def observed_rates(ranks: Floats, weight: Floats, observed: Floats) -> Floats:
    """The regression's ratio in each cell. An empty cell takes its neighbours'."""
    held = weight > 0
    return np.interp(ranks, ranks[held], observed[held] / weight[held]) if held.any() else np.ones(ranks.size)
