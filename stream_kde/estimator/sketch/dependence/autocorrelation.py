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
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_kde.arrays import Floats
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
    lags, cut = min(THINNING, len(trace) // VALUES_PER_LAG), change_point(trace)
    usual = usual_near = 0.0  # the sums of each value's mean distance from the others of its part
    for part in (trace[:cut], trace[cut:]):
        whole, near = distances_of_pairs(part, NEAR)
        usual += whole / max(len(part) - 1, 1)
        usual_near += near / max(len(part) - 1, 1)
    if not usual:
        return _NONE
    distances = distances_by_lag(trace, lags, NEAR)
    sums = enumerate(accumulate(1 - distance / usual for distance in distances[0].tolist()), start=1)
    significance, best = max((total / math.sqrt(lag), lag) for lag, total in sums)
    least_error = _EVEN_ERROR / math.sqrt(len(trace))  # which settles most traces sooner
    if significance <= needed * least_error or significance <= needed * _standard_error(trace):
        return _NONE
    return 1 - distances[:, : 2 * best] / [[usual], [usual_near]]


def _standard_error(trace: bytes) -> float:
    """Of a correlation of independent values. Where nearly all are the same, two others that meet count for much."""
    counts = np.bincount(np.frombuffer(trace, np.uint8))
    size, commonest = len(trace), int(counts[counts.argmax()])
    by_chance = _EVEN_ERROR + (1 - _EVEN_ERROR) * min(2 * commonest / size, 1)
    return by_chance / math.sqrt(size) + 1 / max(size - commonest, 1)


def _groups(trace: bytes) -> np.ndarray:
    return np.frombuffer(trace, np.uint8).astype(np.int64)


@twinned
def change_point(trace: bytes) -> int:
    """Where the CUSUM test for a change of level, or of spread, is largest. The sums are scaled to whole numbers."""
    groups, size = _groups(trace), len(trace)
    level = size * groups - groups.sum()
    spread = np.abs(level)
    sums = np.abs(np.cumsum([size * level, size * spread - spread.sum()], axis=1)).max(axis=0)[:-1].astype(float)
    before = np.arange(1, size)
    return int((sums * sums / (before * before[::-1])).argmax()) + 1


@twinned
def distances_by_lag(trace: bytes, lags: int, near: int) -> Floats:
    """The sums of the distances between values so many places apart, and in a second row with each cut off at `near`.

    The trace is taken as a circle, so that its ends count fully.
    """
    groups = _groups(trace).astype(np.int16)
    distances = np.abs(sliding_window_view(np.concatenate((groups[1:], groups[:lags])), groups.size) - groups)
    return np.array([distances.sum(axis=1), np.minimum(distances, near).sum(axis=1)], float)


@twinned
def distances_of_pairs(trace: bytes, near: int) -> tuple[float, float]:
    """The same two sums over every pair of values, each way round."""
    counts = np.bincount(_groups(trace), minlength=GROUPS)
    return float(counts @ _DISTANCES @ counts), float(counts @ np.minimum(_DISTANCES, near) @ counts)
