"""The variance inflation of a stream's ranks, which is its integrated autocorrelation time.

    tau = 1 + 2 sum over k >= 1 of rho(k),        rho(k) = 1 - E|U_t - U_(t+k)| / E|U - U'|

U is a value's rank, and U' that of an independent value. This rho is the autocorrelation of the indicator of X <= x,
averaged over x, so n values fix the distribution function as well as n / tau independent ones would.

Each trace gives 16 lags in its own stride, and takes over from the one before. Its sum counts only if chance cannot
explain it, so that tau is exactly 1 for independent values. One lasting change within a trace is not dependence: it is
what drift is there to report. So each trace is cut in two where it changes most, and U' comes from U's own part.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_kde.arrays import Floats

GROUPS = 64
THINNING = 16  # from one trace to the next, and so the lags that each must cover
FEWEST = 24  # values in a trace
VALUES_PER_LAG = 4
# In standard errors: to believe in a trace's correlations, and to follow those of the trace before into it.
SURE = 4.0
LIKELY = 1.5
# Fitting the two parts takes about this many degrees of freedom from the trace, and so lowers each correlation.
FITTED = 4
MOST_CORRECTION = 2.5
_LAGS = np.arange(1, THINNING + 1)


def inflation(traces: Sequence[bytes]) -> float:
    tau = shorter = 1.0  # `shorter` has what the lags of the traces so far leave to the next
    needed = SURE
    for level, trace in enumerate(traces):
        if len(trace) < FEWEST:
            continue
        groups, stride = np.frombuffer(trace, np.uint8).astype(np.int16), THINNING**level
        rho = _believed(_correlations(groups), _standard_error(groups), needed)
        correction = 1 / max(1 - FITTED * (2 * rho.size + 1) / groups.size, 1 / MOST_CORRECTION) if rho.size else 1.0
        tau = max(tau, (shorter + 2 * stride * float(rho.sum())) * correction)
        shorter += 2 * stride * float((rho * (1 - _LAGS[: rho.size] / THINNING)).sum())
        needed = LIKELY if rho.size == THINNING else SURE
    return tau


def _correlations(groups: np.ndarray) -> Floats:
    lags = min(THINNING, groups.size // VALUES_PER_LAG)
    cut = _change_point(groups)
    apart = (_sum_of_mean_differences(groups[:cut]) + _sum_of_mean_differences(groups[cut:])) / groups.size
    if not apart:
        return np.zeros(lags)
    later = sliding_window_view(
        np.concatenate((groups[1:], groups[:lags])), groups.size
    )  # so that the ends count fully
    return 1 - np.abs(later - groups).sum(axis=1) / (apart * groups.size)


def _change_point(groups: np.ndarray) -> int:
    """Where the CUSUM test for a change of level, or of spread, is largest."""
    level = groups - groups.mean()
    spread = np.abs(level)
    sums = np.array([level, spread - spread.mean()]).cumsum(axis=1)[:, :-1]
    before = np.arange(1, groups.size)
    return int((sums * sums / (before * before[::-1])).argmax()) % before.size + 1


def _sum_of_mean_differences(groups: np.ndarray) -> float:
    """n E|U - U'|, by Gini's formula: 2 sum of F (1 - F)."""
    below = np.bincount(groups).cumsum()
    return 2 * float((below * (groups.size - below)).sum()) / max(groups.size - 1, 1)


def _standard_error(groups: np.ndarray) -> float:
    """Of a correlation of independent values. Where nearly all are the same, two others that meet count for much."""
    others = groups.size - np.bincount(groups).max()
    return 1 / math.sqrt(groups.size) + 1 / max(others, 1)


def _believed(rho: Floats, error: float, needed: float) -> Floats:
    """The correlations up to twice the lag at which their sum is most significant; none if it is not enough so."""
    significance = rho.cumsum() / (error * np.sqrt(_LAGS[: rho.size]))
    best = int(significance.argmax())
    return rho[: 2 * (best + 1) if significance[best] > needed else 0]
