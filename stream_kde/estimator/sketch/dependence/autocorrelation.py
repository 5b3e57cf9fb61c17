"""The variance inflation of a stream's ranks, which is its integrated autocorrelation time.

    tau = 1 + 2 sum over k >= 1 of rho(k),        rho(k) = 1 - E|U_t - U_(t+k)| / E|U - U'|

U is a value's rank, and U' that of an independent value. This rho is the autocorrelation of the indicator of X <= x,
averaged over x, so n values fix the distribution function as well as n / tau independent ones would. With
the distances cut off at an eighth of the mass, it is that of the indicator of lying in a stretch of that size.

Each trace gives 16 lags in its own stride, and takes over from the one before. Its sum counts only if chance cannot
explain it, so that tau is exactly 1 for independent values. One lasting change within a trace is not dependence: it is
what drift is there to report. So each trace is cut in two where it changes most, and U' comes from U's own part.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_kde.arrays import Floats, Ints, ratio
from stream_kde.estimator.sketch.histogram.twins import twinned

GROUPS = 64
THINNING = 16  # from one trace to the next, and so the lags that each must cover
FEWEST = 24  # values in a trace
VALUES_PER_LAG = 4
# In standard errors: to believe in a trace's correlations, and to follow those of the trace before into it.
SURE = 4.3
LIKELY = 1.5
# Fitting the two parts takes about this many degrees of freedom from the trace, and so lowers each correlation.
FITTED = 4
MOST_CORRECTION = 2.5
NEAR = 8  # groups, and so an eighth of the mass
_EVEN_ERROR = math.sqrt(2 / 5)  # of Spearman's footrule on ranks with no ties, times the root of their number
_LAGS = np.arange(1, THINNING + 1)
_DISTANCES = np.abs(np.arange(GROUPS)[:, None] - np.arange(GROUPS))
_NONE = np.empty((2, 0))
_ONES = np.ones(2)


class Inflation(NamedTuple):
    """How many times dependence raises the variance of a share of the values."""

    rank: float = 1.0  # of the share below a point
    near: float = 1.0  # of the share near a point: within `NEAR` groups


def inflation(traces: Sequence[bytes]) -> Inflation:
    tau = shorter = _ONES  # `shorter` has what the traces so far leave to the next
    needed = SURE
    for level, trace in enumerate(traces):
        if len(trace) < FEWEST:
            continue
        rho, stride = _believed_correlations(trace, needed), THINNING**level
        lags = rho.shape[1]
        needed = LIKELY if lags == THINNING else SURE
        if lags:
            correction = 1 / max(1 - FITTED * (2 * lags + 1) / len(trace), 1 / MOST_CORRECTION)
            tau = np.maximum(tau, (shorter + 2 * stride * rho.sum(axis=1)) * correction)
            shorter = shorter + 2 * stride * (rho * (1 - _LAGS[:lags] / THINNING)).sum(axis=1)
    rank, near = tau.tolist()
    return Inflation(rank, min(rank, near))


def _believed_correlations(trace: bytes, needed: float) -> Floats:
    """Of both kinds, up to twice the lag at which their sum is most significant; none if it is not enough so."""
    rho, significance, best = correlations(trace, min(THINNING, len(trace) // VALUES_PER_LAG), NEAR)
    least_error = _EVEN_ERROR / math.sqrt(len(trace))  # which settles most traces sooner
    if significance <= needed * least_error or significance <= needed * _standard_error(trace):
        return _NONE
    return rho[:, : 2 * best]


def _standard_error(trace: bytes) -> float:
    """Of a correlation of independent values. Where nearly all are the same, two others that meet count for much."""
    counts = np.bincount(np.frombuffer(trace, np.uint8))
    size, commonest = len(trace), int(counts[counts.argmax()])
    by_chance = _EVEN_ERROR + (1 - _EVEN_ERROR) * min(2 * commonest / size, 1)
    return by_chance / math.sqrt(size) + 1 / max(size - commonest, 1)


@twinned
def correlations(trace: bytes, lags: int, near: int) -> tuple[Floats, float, int]:
    """rho by lag, and in a second row with the distances cut off at `near`; all 0 if each part has only one group.

    With the most that the first row's sum up to a lag comes to, over the root of that lag; and the lag.
    """
    groups = np.frombuffer(trace, np.uint8).astype(np.int64)
    first, second = np.split(groups, [_change_point(groups)])
    usual = _usual_distances(first, near) + _usual_distances(second, near)
    rho = 1 - ratio(_distances_by_lag(groups, lags, near), usual[:, None].repeat(lags, axis=1), 1.0)
    significance = rho[0].cumsum() / np.sqrt(_LAGS[:lags])
    return rho, float(significance.max()), int(significance.argmax()) + 1


def _change_point(groups: Ints) -> int:
    """Where the CUSUM test for a change of level, or of spread, is largest. The sums are scaled to whole numbers."""
    size = groups.size
    level = size * groups - groups.sum()
    spread = np.abs(level)
    sums = np.abs(np.cumsum([size * level, size * spread - spread.sum()], axis=1)).max(axis=0)[:-1].astype(float)
    before = np.arange(1, size)
    return int((sums * sums / (before * before[::-1])).argmax()) + 1


def _distances_by_lag(groups: Ints, lags: int, near: int) -> Floats:
    """The sums of the distances between values so many places apart, and in a second row with each cut off at `near`.

    The trace is taken as a circle, so that its ends count fully.
    """
    groups = groups.astype(np.int16)
    distances = np.abs(sliding_window_view(np.concatenate((groups[1:], groups[:lags])), groups.size) - groups)
    return np.array([distances.sum(axis=1), np.minimum(distances, near).sum(axis=1)], float)


def _usual_distances(groups: Ints, near: int) -> Floats:
    """The same two sums, of each value's mean distance from the others."""
    counts = np.bincount(groups, minlength=GROUPS)
    pairs = [counts @ _DISTANCES @ counts, counts @ np.minimum(_DISTANCES, near) @ counts]
    return np.array(pairs, float) / max(groups.size - 1, 1)
