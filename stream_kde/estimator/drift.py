"""Drift: the largest gap between the distribution functions of the recent events and of the long run."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stream_kde.arrays import Floats, gaps, interpolate, running_sum
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Profile

POINTS = 96
# A Kolmogorov-Smirnov statistic passes 2 / sqrt(n) by chance 0.07% of the time.
CRITICAL = 2.0
FEWEST = 20
_LEVELS = np.arange(POINTS + 1) / POINTS


@dataclass(frozen=True, slots=True)
class Window:
    """A run of events, as the corrected mass up to each of a few of its values."""

    x: Floats = field(default_factory=lambda: np.empty(0))
    mass: Floats = field(default_factory=lambda: np.empty(0))  # between the previous x and this one
    square: float = 0.0  # the sum of the squared weights
    count: int = 0
    observed: int = 0

    @classmethod
    def of(cls, values: Floats, weights: Floats | None, count: int) -> "Window":
        if weights is None:
            values, weights = np.sort(values), np.ones(values.size)
        else:
            order = values.argsort()
            values, weights = values[order], weights[order]
        weights = weights * (count / (weights.sum() or 1.0))
        return cls(*_summarise(values, weights), float((weights * weights).sum()), count, values.size)

    def __add__(self, other: "Window") -> "Window":
        x = np.concatenate((self.x, other.x))
        order = x.argsort(kind="stable")
        x, mass = _summarise(x[order], np.concatenate((self.mass, other.mass))[order])
        return Window(x, mass, self.square + other.square, self.count + other.count, self.observed + other.observed)

    def effective_count(self) -> float:
        return float(self.mass.sum() ** 2 / self.square) if self.square else 0.0


def _summarise(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`values` is sorted."""
    return _summary(values, running_sum(weights), _LEVELS) if values.size else (values, weights)


@twinned
def _summary(values: Floats, below: Floats, levels: Floats) -> tuple[Floats, Floats]:
    x = values[below[1:-1].searchsorted(below[-1] * levels)] + 0.0
    x = x[np.concatenate(([True], x[1:] > x[:-1]))]
    return x, gaps(np.concatenate(([0.0], below[values.searchsorted(x, "right")])))


@twinned
def _largest_gap(x: Floats, mass: Floats, long_x: Floats, long_below: Floats, step: float) -> float:
    recent = running_sum(mass)
    recent /= recent[-1]
    at, before = interpolate(np.array([x, np.nextafter(x, -np.inf)]), long_x, long_below) / long_below[-1]
    # Just below a value the window's mass is known to within one of its steps.
    return float(max(np.abs(recent[1:] - at).max(), (before - recent[:-1] - step).max()))


def measure(windows: list[Window], long_run: Profile | None, effective_count: float, forgets: bool) -> dict[str, Any]:
    """The snapshot's `drift`, from the first of `windows` that is flagged, or else from the first with a score."""
    result: dict[str, Any] = {"score": None, "threshold": None, "flagged": False}
    chosen = windows[0]
    for window in windows:
        size = window.effective_count()
        if long_run is None or size < FEWEST:
            continue
        score = _largest_gap(window.x, window.mass, long_run.x, long_run.below, 1 / POINTS)
        # The long run contains the window, which takes from the noise; one that forgets adds its own.
        noise = 1 / size + 1 / effective_count if forgets else max(1 / size - 1 / effective_count, 0.25 / size)
        threshold = CRITICAL * math.sqrt(noise) + 1 / POINTS
        if result["score"] is None or (score > threshold and not result["flagged"]):
            chosen = window
            result = {"score": score, "threshold": threshold, "flagged": score > threshold}
    share = chosen.observed / chosen.count if chosen.count else None
    return result | {"recent_count": chosen.count, "recent_observed_share": share}
