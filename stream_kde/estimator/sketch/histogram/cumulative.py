"""A distribution as a piecewise linear cumulative mass."""

import numpy as np
from msgspec import Struct

from stream_kde import arrays
from stream_kde.arrays import Floats, ratio
from stream_kde.estimator.sketch.histogram.twins import twinned

interpolate = twinned(arrays.interpolate)
running_sum = twinned(arrays.running_sum)


class Spans(Struct, frozen=True):
    """Sorted, disjoint intervals, each with the centre of its mass. An interval may be a single point."""

    low: Floats
    centre: Floats
    high: Floats

    def take(self, which: np.ndarray) -> "Spans":
        return Spans(self.low[which], self.centre[which], self.high[which])

    def left_share(self) -> Floats:
        """The share of each span's mass below its centre: (high - centre) / (high - low).

        The mass is even on each side of the centre, and this is the one proportion that keeps the mean there.
        """
        return ratio(self.high - self.centre, self.high - self.low, 0.5)

    def cumulative(self, mass: Floats) -> "CumulativeMass":
        """It has three points for each span: the low end, the centre and the high end."""
        return CumulativeMass(*knots_of_spans(self.low, self.centre, self.high, mass))


@twinned
def knots_of_spans(low: Floats, centre: Floats, high: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Each span's three points, and the mass up to them."""
    x, below = np.empty((2, 3 * mass.size))
    x[0::3], x[1::3], x[2::3] = low, centre, high
    total = running_sum(mass)
    below[0::3] = total[:-1]
    below[1::3] = np.minimum(total[:-1] + mass * Spans(low, centre, high).left_share(), total[1:])
    below[2::3] = total[1:]
    return x, below


class CumulativeMass(Struct, frozen=True):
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

    def __add__(self, other: "CumulativeMass") -> "CumulativeMass":
        x = np.concatenate((self.x, other.x))
        below = np.concatenate((self.below + other.mass_to(self.x), other.below + self.mass_to(other.x)))
        order = x.argsort(kind="stable")
        return CumulativeMass(x[order], np.maximum.accumulate(below[order]))
