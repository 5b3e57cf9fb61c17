"""A distribution as a piecewise linear cumulative mass."""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Floats, interpolate, ratio, running_sum
from stream_kde.estimator.native import twinned


@dataclass(frozen=True, slots=True)
class Spans:
    """Sorted, disjoint intervals, each with the centre of its mass. An interval may be a single point."""

    low: Floats
    centre: Floats
    high: Floats

    def take(self, which: np.ndarray) -> "Spans":
        return Spans(self.low[which], self.centre[which], self.high[which])

    def left_share(self) -> Floats:
        """The share of each span's mass below its centre.

        The mass is even on each side of the centre, in the one proportion that keeps the mean there.
        """
        return ratio(self.high - self.centre, self.high - self.low, 0.5)

    def profile(self, mass: Floats) -> "Profile":
        return Profile(*_profile(self.low, self.centre, self.high, mass))


@twinned
def _profile(low: Floats, centre: Floats, high: Floats, mass: Floats) -> tuple[Floats, Floats]:
    x, below = np.empty((2, 3 * mass.size))
    x[0::3], x[1::3], x[2::3] = low, centre, high
    total = running_sum(mass)
    below[0::3], below[2::3] = total[:-1], total[1:]
    below[1::3] = np.minimum(total[:-1] + mass * Spans(low, centre, high).left_share(), total[1:])
    return x, below


@dataclass(frozen=True, slots=True)
class Profile:
    """`below[i]` is the mass up to `x[i]`. A repeated `x` is a step."""

    x: Floats
    below: Floats

    @property
    def total(self) -> float:
        return float(self.below[-1])

    def mass_to(self, x: Floats) -> Floats:
        return interpolate(x, self.x, self.below)

    def position_of(self, mass: Floats) -> Floats:
        return interpolate(mass, self.below, self.x)

    def __add__(self, other: "Profile") -> "Profile":
        x = np.concatenate((self.x, other.x))
        below = np.concatenate((self.below + other.mass_to(self.x), other.below + self.mass_to(other.x)))
        order = x.argsort(kind="stable")
        return Profile(x[order], np.maximum.accumulate(below[order]))
