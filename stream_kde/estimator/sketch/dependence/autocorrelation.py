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

from stream_kde.arrays import Floats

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


class Inflation(NamedTuple):
    """How many times dependence raises the variance of a share of the values."""

    rank: float = 1.0  # of the share below a point
    near: float = 1.0  # of the share near a point: within `NEAR` groups


def inflation(traces: Sequence[bytes]) -> Inflation:
    tau, shorter = np.ones((2, len(Inflation._fields)))  # `shorter` has what the traces so far leave to the next
    needed = SURE
    for level, trace in enumerate(traces):
        if len(trace) < FEWEST:
            continue
        groups, stride = np.frombuffer(trace, np.uint8).astype(np.int16), THINNING**level
        rho = _believed_correlations(groups, needed)
        lags = rho.shape[1]
        needed = LIKELY if lags == THINNING else SURE
        if lags:
            correction = 1 / max(1 - FITTED * (2 * lags + 1) / groups.size, 1 / MOST_CORRECTION)
            tau = np.maximum(tau, (shorter + 2 * stride * rho.sum(axis=1)) * correction)
            shorter += 2 * stride * (rho * (1 - _LAGS[:lags] / THINNING)).sum(axis=1)
    return Inflation(float(tau[0]), float(tau.min()))


def _believed_correlations(groups: np.ndarray, needed: float) -> Floats:
    """Of both kinds, up to twice the lag at which their sum is most significant; none if it is not enough so."""
    lags, cut = min(THINNING, groups.size // VALUES_PER_LAG), _change_point(groups)
    counts = np.array([np.bincount(part, minlength=GROUPS) for part in (groups[:cut], groups[cut:])])
    # How often two values of the same part are in each pair of groups, but for each value with itself.
    pairs = np.einsum("pg,ph->gh", counts / np.maximum(counts.sum(axis=1, keepdims=True) - 1, 1), counts)
    if not (usual := (pairs * _DISTANCES).sum()):
        return _NONE
    later = sliding_window_view(np.concatenate((groups[1:], groups[:lags])), groups.size)  # so the ends count fully
    distances = np.abs(later - groups)
    rho = 1 - distances.sum(axis=1) / usual
    significance = rho.cumsum() / (_standard_error(counts.sum(axis=0)) * np.sqrt(_LAGS[:lags]))
    if significance.max() <= needed:
        return _NONE
    believed = slice(2 * (int(significance.argmax()) + 1))
    near = 1 - np.minimum(distances[believed], NEAR).sum(axis=1) / (pairs * np.minimum(_DISTANCES, NEAR)).sum()
    return np.array([rho[believed], near])


def _change_point(groups: np.ndarray) -> int:
    """Where the CUSUM test for a change of level, or of spread, is largest."""
    level = groups - groups.mean()
    spread = np.abs(level)
    sums = np.array([level, spread - spread.mean()]).cumsum(axis=1)[:, :-1]
    before = np.arange(1, groups.size)
    return int((sums * sums / (before * before[::-1])).argmax()) % before.size + 1


def _standard_error(counts: np.ndarray) -> float:
    """Of a correlation of independent values. Where nearly all are the same, two others that meet count for much."""
    size, commonest = counts.sum(), counts.max()
    return (_EVEN_ERROR + (1 - _EVEN_ERROR) * min(2 * commonest / size, 1)) / math.sqrt(size) + 1 / max(
        size - commonest, 1
    )
