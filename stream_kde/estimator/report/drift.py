"""Drift: the largest gap between the distribution functions of the recent events and of the long run."""

import math

import numpy as np

from stream_kde.arrays import running_sum
from stream_kde.estimator.report.snapshot import Drift
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass
from stream_kde.estimator.sketch.recent import STEPS, RecentSample
from stream_kde.estimator.smoothing.estimate import Estimate

CRITICAL = 2.0  # a Kolmogorov-Smirnov statistic passes 2 / sqrt(n) by chance 0.07% of the time
FEWEST = 20  # recent values
LEAST_VARIANCE = 0.25  # of what the recent sample would have alone


def measure(samples: list[RecentSample], estimate: Estimate | None, forgets: bool) -> Drift:
    """From the first of `samples` that is flagged, or else from the first with a score."""
    tests = [_test(sample, estimate, forgets) for sample in samples]
    scored = [test for test in tests if test.score is not None]
    return next((test for test in scored if test.flagged), (scored or tests)[0])


def _test(recent: RecentSample, estimate: Estimate | None, forgets: bool) -> Drift:
    share = recent.observed / recent.count if recent.count else None
    size = recent.effective_count()
    if estimate is None or size < FEWEST:
        return Drift(None, None, False, recent.count, share)
    score = _largest_gap(recent, estimate.cells.cumulative)
    threshold = _threshold(size, estimate.effective_count, forgets)
    return Drift(score, threshold, score > threshold, recent.count, share)


def _largest_gap(recent: RecentSample, long_run: CumulativeMass) -> float:
    """The Kolmogorov-Smirnov statistic, max |F_recent(x) - F(x)|."""
    below = running_sum(recent.mass)
    below /= below[-1]
    at, before = long_run.mass_to(np.array([recent.x, np.nextafter(recent.x, -np.inf)])) / long_run.total
    # Just below a value the recent mass is known to within one of its steps.
    return float(max(np.abs(below[1:] - at).max(), (before - below[:-1] - 1 / STEPS).max()))


def _threshold(recent: float, long_run: float, forgets: bool) -> float:
    """CRITICAL sqrt(1/m - 1/n), and one step more, for effective sizes m and n.

    The long run contains the recent events, which takes from the variance. One that forgets adds its own: 1/m + 1/n.
    """
    variance = 1 / recent + 1 / long_run if forgets else max(1 / recent - 1 / long_run, LEAST_VARIANCE / recent)
    return CRITICAL * math.sqrt(variance) + 1 / STEPS
