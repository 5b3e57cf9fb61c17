"""Drift: whether the recent events differ from the long run by more than chance, and how.

There are two tests. The largest gap between the two distribution functions (Kolmogorov and Smirnov) sees a change in
the body. It cannot see a few per cent of the values go far out, so the shares in each tail are also compared by their
binomial likelihood ratio (Berk and Jones). Both allow for dependence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from stream_kde.arrays import Floats, clamp, interpolate, running_sum
from stream_kde.estimator.report.snapshot import Drift
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.recent import STEPS, RecentSample
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.estimate import Estimate
from stream_kde.estimator.smoothing.sample import WeightedSpans

CRITICAL = 2.0  # a Kolmogorov-Smirnov statistic passes 2 / sqrt(n) by chance 0.07% of the time
CRITICAL_LOG_RATIO = 11.0  # which one share passes by chance 0.0001% of the time
FEWEST = 20  # recent values
LEAST_VARIANCE = 0.25  # of what the recent sample would have alone
ALWAYS = 0.9  # of the largest possible gap is drift, however much the stream wanders
LEAST = 0.08  # the gap from a shift of a fifth of a deviation; a smaller one may be sure, but hardly matters
LONG_EXCURSIONS = 3  # times the dependence: one long stay in a tail is likelier than a binomial count would be
TAIL = 0.1  # of the long run
LEAST_IN_TAIL = 0.008  # of the recent values, over the long run's share, so that a few outliers are no incident
BOTH_WAYS = 0.5  # of the gap one way, which the gap the other way must reach for a change of spread
_LEAST_SHARE = 1e-9


class _Shares(NamedTuple):
    """At or below each of some recent values."""

    x: Floats
    recent: Floats
    long_run: Floats
    distance: Floats  # between the two
    largest: float  # distance
    chi_squared: float  # Pearson's largest divergence, which is never below Kullback and Leibler's


class _Change(NamedTuple):
    moved: str
    direction: str
    at: int  # the place in `_Shares` that shows it


_WORDS = {
    ("level", "up"): "The values have risen",
    ("level", "down"): "The values have fallen",
    ("spread", "up"): "The values have spread out",
    ("spread", "down"): "The values have drawn together",
    ("upper_tail", "up"): "The upper tail has grown",
    ("upper_tail", "down"): "The upper tail has shrunk",
    ("lower_tail", "down"): "The lower tail has grown",
    ("lower_tail", "up"): "The lower tail has shrunk",
}


def measure(samples: list[RecentSample], estimate: Estimate | None, recursion: Recursion) -> Drift:
    """From the first of `samples` that is flagged, or else from the first with a score."""
    tests = [_test(sample, estimate, recursion) for sample in samples]
    scored = [test for test in tests if test.score is not None]
    return next((test for test in scored if test.flagged), (scored or tests)[0])


def _test(recent: RecentSample, estimate: Estimate | None, recursion: Recursion) -> Drift:
    share = recent.observed / recent.count if recent.count else None
    values = recent.effective_count()
    if estimate is None or values < FEWEST:
        return Drift(None, None, False, recent.count, share)
    # The recent sample has each limit as a value, so the long run must too.
    cells = WeightedSpans.of(recursion.histogram) if recursion.censored else estimate.cells
    x, below = cells.cumulative.x, cells.cumulative.below
    shares = _Shares(*shares_at(recent.x, recent.mass, 1 / STEPS, x, below, LEAST_IN_TAIL, _LEAST_SHARE / 2))
    score, threshold = shares.largest, _threshold(recent, values, estimate, recursion)
    change = _change_in_body(shares) if score > threshold else None
    if change is None and (change := _change_in_tail(shares, recent, values, estimate, recursion)) is not None:
        threshold = min(LEAST_IN_TAIL, score / 2)
    if change is None:
        return Drift(score, threshold, False, recent.count, share)
    return Drift(score, threshold, True, recent.count, share, change.moved, change.direction, _message(change, shares))


@twinned
def shares_at(
    values: Floats, mass: Floats, step: float, x: Floats, below: Floats, least_distance: float, least_variance: float
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """The `_Shares` of recent values with this mass, in a long run with the mass `below` each `x`.

    They are taken at each value and just below it, where the recent share is known only to within one of its steps.
    """
    recent = running_sum(mass)
    recent /= recent[-1]
    at, shares = values.repeat(2), recent.repeat(2)[1:-1]
    at[::2] = np.nextafter(values, -np.inf)
    long_run = interpolate(at, x, below) / below[-1]
    shares[::2] = clamp(long_run[::2], recent[:-1], np.minimum(recent[:-1] + step, recent[1:]))
    distance, variance = np.abs(shares - long_run), np.maximum(long_run * (1 - long_run), least_variance)
    chi_squared = distance * distance / variance * (distance > least_distance)
    return at, shares, long_run, distance, float(distance.max()), float(chi_squared.max())


def _size(recent: RecentSample, values: float, inflation: float) -> float:
    """The recent sample's effective size, if it is worth so many independent values. It is at least about one."""
    return 1 / (1 / values + (inflation - 1) / (recent.observed + inflation))


def _threshold(recent: RecentSample, values: float, estimate: Estimate, recursion: Recursion) -> float:
    """CRITICAL sqrt(1/m - 1/n), and one step more, for effective sizes m and n.

    The long run contains the recent events, which takes from the variance. One that forgets adds its own: 1/m + 1/n.
    """
    m, n = _size(recent, values, estimate.inflation.rank), max(estimate.effective_count, 1.0)
    if recursion.weighting.forgets:
        return min(max(CRITICAL * math.sqrt(1 / m + 1 / n) + 1 / STEPS, LEAST), ALWAYS)
    threshold = CRITICAL * math.sqrt(max(1 / m - 1 / n, LEAST_VARIANCE / m)) + 1 / STEPS
    return min(max(threshold, LEAST), ALWAYS * max(1 - recent.count / recursion.count, 1 / 2))


def _change_in_body(shares: _Shares) -> _Change:
    gap = shares.recent - shares.long_run
    more_below, more_above, at = int(gap.argmax()), int(gap.argmin()), int(shares.distance.argmax())
    if min(gap[more_below], -gap[more_above]) > BOTH_WAYS * abs(gap[at]):
        return _Change("spread", "up" if more_below < more_above else "down", at)
    ranks = shares.recent[at], shares.long_run[at]
    moved = "upper_tail" if min(ranks) > 1 - 2 * TAIL else "lower_tail" if max(ranks) < 2 * TAIL else "level"
    return _Change(moved, "down" if gap[at] > 0 else "up", at)


def _change_in_tail(
    shares: _Shares, recent: RecentSample, values: float, estimate: Estimate, recursion: Recursion
) -> _Change | None:
    """m KL(recent share || long run's share), wherever a tail has grown."""
    evenness = values / recent.observed  # the heaviest weights may well all be in one tail
    if shares.chi_squared * values * evenness**2 <= CRITICAL_LOG_RATIO:
        return None
    for upper in (True, False):
        now, usual = (1 - each if upper else each for each in (shares.recent, shares.long_run))
        now, usual = clamp(now, 0, 1), clamp(usual, _LEAST_SHARE, TAIL)
        grown = (usual < TAIL) & (now > usual + LEAST_IN_TAIL)
        if not grown.any():
            continue
        divergence = (rel_entr(now, usual) + rel_entr(1 - now, 1 - usual)) * grown
        at = int(divergence.argmax())
        inflation = 1 + LONG_EXCURSIONS * (estimate.inflation.rank - 1)
        if inflation > 1:
            inflation = min(inflation, recursion.all_traces().clumping(upper, now[at]))
        if divergence[at] * _size(recent, values, inflation) * evenness**2 > CRITICAL_LOG_RATIO:
            return _Change("upper_tail", "up", at) if upper else _Change("lower_tail", "down", at)
    return None


def _message(change: _Change, shares: _Shares) -> str:
    now, usual, x = shares.recent[change.at], shares.long_run[change.at], shares.x[change.at]
    is_just_below = change.at % 2 == 0
    if change.moved == "upper_tail" or (change.moved != "lower_tail" and now < usual):
        now, usual, where = 1 - now, 1 - usual, "at or above" if is_just_below else "above"
    else:
        where = "below" if is_just_below else "at or below"
    value = shares.x[change.at + 1] if is_just_below else x
    return (
        f"{_WORDS[change.moved, change.direction]}: {now:.1%} of the recent ones are {where} {value:.6g}, "
        f"against {usual:.1%} in the long run."
    )
