"""The recursion's step sizes, as weights.

Unrolled, f_n = (1 - g_n) f_(n-1) + g_n Z_n is a weighted sum of the Z_k. With g_k = gamma0 / k the weight of event k
is in proportion to Gamma(k) / Gamma(k + 1 - gamma0), whatever n is. A half-life multiplies that by 2^(k / half_life).
"""

import math

import numpy as np
from scipy.special import gammaln

from stream_kde.arrays import Floats
from stream_kde.estimator.options import Options

FAINTEST = -120.0  # a log weight; its square must not underflow


def step_weights(options: Options, first: int, size: int, horizon: int) -> Floats | None:
    """The weights of `size` events from number `first` on, where event `horizon` weighs 1. None if all weigh 1."""
    if options.gamma0 == 1 and options.half_life is None:
        return None
    index = np.arange(first, first + size, dtype=np.float64)
    log = _log_forgetting(options, index - horizon)
    if options.gamma0 != 1:
        log += log_step_weight(options.gamma0, index) - log_step_weight(options.gamma0, np.array([float(horizon)]))
    return np.exp(np.maximum(log, FAINTEST))


def forgetting(options: Options, first: int, size: int, horizon: int) -> Floats | None:
    """The half-life's part of `step_weights`."""
    if options.half_life is None:
        return None
    return np.exp(np.maximum(_log_forgetting(options, np.arange(first, first + size) - float(horizon)), FAINTEST))


def _log_forgetting(options: Options, offset: np.ndarray) -> Floats:
    return offset * (0.0 if options.half_life is None else math.log(2) / options.half_life)


def log_step_weight(gamma0: float, index: Floats) -> Floats:
    """The log weights of the events numbered `index`, up to a constant. A step above 1 is taken as 1."""
    log = (gamma0 - 1) * np.log(np.maximum(index - gamma0 / 2, 0.1))  # exact to 1e-5 past the early events
    early = index <= 2048
    if early.any():
        k, restart = index[early], math.floor(gamma0)
        exact = gammaln(k) - gammaln(np.maximum(k + 1 - gamma0, 1e-9))
        log[early] = np.where(k < restart, -40.0, exact + np.log(np.minimum(k / gamma0, 1)))
    return log


def unevenness(gamma0: float, count: int) -> float:
    """How many times the step weights of `count` events raise the variance, beside equal weights."""
    if gamma0 == 1:
        return 1.0
    ends = np.unique(np.rint(np.geomspace(1, count, 200)))
    events = np.diff(ends, prepend=0)
    log = log_step_weight(gamma0, ends - (events - 1) / 2)
    weights = np.exp(log - log.max())
    return float(count * (events * weights**2).sum() / (events * weights).sum() ** 2)


def remembered(options: Options, count: int) -> float:
    """How many of `count` events are remembered: all of them, or the sum of what a half-life leaves of each."""
    if options.half_life is None:
        return float(count)
    rate = math.log(2) / options.half_life
    return math.expm1(-rate * count) / math.expm1(-rate)


def total_weight(options: Options, count: int) -> float:
    """About the sum of all the step weights, where the latest event weighs 1."""
    events = remembered(options, count)
    return events / (1 + (options.gamma0 - 1) * (events / count) ** 2) if count else 0.0
