"""The latest events in brief, for comparing with the long run."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from stream_kde.arrays import LARGEST, Floats, changes, clamp, gaps, product, running_sum
from stream_kde.estimator.effective_size import effective_count
from stream_kde.estimator.sketch.histogram.twins import twinned

RECENT = 1024  # events
STEPS = 96  # of equal mass, to which their distribution function is cut down
# Adding two samples can misplace one step's mass, which in a tail would look like an incident. So there they are finer.
_TAIL_LEVELS = np.arange(3 * (STEPS // 10)) / (3 * STEPS)
_LEVELS = np.unique(np.concatenate((np.arange(STEPS + 1) / STEPS, _TAIL_LEVELS, 1 - _TAIL_LEVELS)).round(12))


class RecentSample(Struct, frozen=True):
    """A run of events, as the corrected mass up to each of a few of its values."""

    x: Floats = field(default_factory=lambda: np.empty(0))
    mass: Floats = field(default_factory=lambda: np.empty(0))  # between the previous x and this one
    square: float = 0.0  # the sum of the squared weights
    count: int = 0
    observed: int = 0

    @classmethod
    def of(cls, values: Floats, inverse_propensity: Floats | None, given: Floats | None) -> "RecentSample":
        """Its mass is that of all its events, missing ones included."""
        observed = ~np.isnan(values)
        x = clamp(values[observed], -LARGEST, LARGEST)
        total = values.size if given is None else given.sum()
        if (weights := product(inverse_propensity, given)) is None:
            x.sort()
            weights = np.full(x.size, total / max(x.size, 1))
        else:
            order = x.argsort()
            x, weights = x[order], weights[observed][order]
            weights = weights * (total / (weights.sum() or 1.0))
        return cls(*in_steps(x, weights, _LEVELS), float((weights * weights).sum()), values.size, x.size)

    def __add__(self, other: "RecentSample") -> "RecentSample":
        x = np.concatenate((self.x, other.x))
        order = x.argsort(kind="stable")
        x, mass = in_steps(x[order], np.concatenate((self.mass, other.mass))[order], _LEVELS)
        square = self.square + other.square
        return RecentSample(x, mass, square, self.count + other.count, self.observed + other.observed)

    def scaled(self, factor: float) -> "RecentSample":
        return replace(self, mass=self.mass * factor, square=self.square * factor * factor)

    def effective_count(self) -> float:
        return effective_count(float(self.mass.sum()), self.square) if self.square else 0.0


@twinned
def in_steps(ordered: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The values at these increasing ranks, and the mass from each to the next."""
    if not ordered.size:
        return ordered, weights
    below = running_sum(weights)
    x = ordered[below[1:-1].searchsorted(below[-1] * levels)] + 0.0
    x = x[changes(x)]
    return x, gaps(np.concatenate(([0.0], below[ordered.searchsorted(x, "right")])))
