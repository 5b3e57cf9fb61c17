"""What a bandwidth rule gives back, and the confidence band that follows from it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from scipy.special import ndtri

from stream_kde.arrays import Floats, areas, clamp, running_sum
from stream_kde.estimator.sketch.histogram.cumulative import interpolate
from stream_kde.estimator.sketch.histogram.twins import twinned


class Curve(Struct, frozen=True):
    """Heights at increasing points. They are linear between the points, and zero outside them."""

    x: Floats
    density: Floats
    uncorrected: Floats  # it may be the very same array, if nothing is corrected
    # Var f(x) / f(x), where f has mass 1. A kernel estimate's variance is in proportion to the density.
    variance_ratio: Floats

    def take(self, which: np.ndarray | slice) -> "Curve":
        density = self.density[which]
        uncorrected = density if self.uncorrected is self.density else self.uncorrected[which]
        return Curve(self.x[which], density, uncorrected, self.variance_ratio[which])

    def height_at(self, x: Floats, heights: Floats) -> Floats:
        return np.where((x < self.x[0]) | (x > self.x[-1]), 0.0, interpolate(x, self.x, heights))

    def at(self, x: Floats) -> "Curve":
        return Curve(x, *(self.height_at(x, each) for each in (self.density, self.uncorrected, self.variance_ratio)))

    def scale_for(self, heights: Floats, mass: float = 1.0) -> float:
        """The factor that gives these heights this area."""
        area = float(area_up_to(self.x, heights)[-1])
        return mass / area if area > 0 else 0.0


class Smoothed(NamedTuple):
    """The two densities have any scale. The figures are in the values' units."""

    curve: Curve
    bandwidth: float  # the typical one
    i1: float | None = None  # the paper's, for its rules
    i2: float | None = None
    amwise: float | None = None


@twinned
def area_up_to(x: Floats, heights: Floats) -> Floats:
    """Each of the points, by the trapezoid rule."""
    return running_sum(areas(x, heights))


def score_interval(density: Floats, variance_ratio: Floats, level: float) -> tuple[Floats, Floats]:
    """The f for which (density - f)^2 <= z^2 variance_ratio f, where z is the normal quantile for the level.

    This is Wilson's score interval, so it is never negative nor empty.
    """
    return wilson_interval(density, variance_ratio, float(ndtri(0.5 + level / 2)))


@twinned
def wilson_interval(density: Floats, variance_ratio: Floats, z: float) -> tuple[Floats, Floats]:
    spread = variance_ratio * (z * z)
    middle = density + spread / 2
    half = np.sqrt(spread) * np.sqrt(density + spread / 4)
    return clamp(middle - half, 0, density), middle + half
