"""A Gaussian estimate and its variance, once the bandwidths are known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, interpolate
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.recursion import UNCORRECTED
from stream_kde.estimator.smoothing.curve import Curve, Smoothed
from stream_kde.estimator.smoothing.gaussian.kernel_sums import ROUGHNESS, Sources
from stream_kde.estimator.smoothing.sample import Sample

LOCAL_RANGE = (0.4, 2.0)  # times the global bandwidth: the local rule is infinite where f'' = 0
POINTS_PER_DEVIATION = 10
POINTS_PER_LEAST_LOCAL_DEVIATION = 4
_LEAST_HEIGHT = 1e-9  # of the peak, under which a ratio of two sums is rounding error
_FAR = 10  # bandwidths from a bound


class Line(NamedTuple):
    x: Floats
    y: Floats

    def at(self, x: Floats) -> Floats:
        return interpolate(x, self.x, self.y)


@dataclass(frozen=True, slots=True)
class Age:
    """The events of about one number k, and their weight in each source."""

    number: float
    mass: Floats


def smooth_fixed(sample: Sample, bandwidth: float, bounds: tuple[float, float]) -> Smoothed:
    sources = Sources.of(sample, bounds, unit=bandwidth, widest=1.0)
    return Smoothed(draw(sources, [Age(1.0, sources.sums[MASS])], [1.0], stretch=None, allowance=1.0), bandwidth)


def draw(sources: Sources, ages: list[Age], bandwidths: list[float], stretch: Line | None, allowance: float) -> Curve:
    """f(x) = sum of w K((x - X) / h) / h, and Var f(x) = R(K) sum of w^2 K((x - X) / h) / h^2.

    Each age has its bandwidth, oldest and widest first, times the `stretch` at x. `allowance` multiplies the variance.
    """
    if stretch is None:
        x, local = sources.points(bandwidths[-1], bandwidths[0], POINTS_PER_DEVIATION), None
    else:
        least, most = LOCAL_RANGE
        x = sources.points(bandwidths[-1] * least, bandwidths[0] * most, POINTS_PER_LEAST_LOCAL_DEVIATION)
        local = stretch.at(x).clip(least, most)
    per_mass = sources.sums[[MASS, UNCORRECTED, SQUARE]] / sources.sums[MASS]
    density, uncorrected, variance = np.zeros((3, x.size))
    for age, bandwidth in zip(ages, bandwidths, strict=True):
        of_mass, of_uncorrected, of_square = sources.density(x, per_mass * age.mass, bandwidth, local)
        density += of_mass
        uncorrected += of_uncorrected
        variance += of_square / bandwidth

    usual = sources.sums[SQUARE].sum() / sources.sums[MASS].sum() / bandwidths[-1]
    ratio = np.divide(variance, density, out=np.full(x.size, usual), where=density > _LEAST_HEIGHT * density.max())
    scale = sources.unit * (1.0 if local is None else local)
    ratio *= allowance * ROUGHNESS / scale * _mirror_inflation(x, sources.bounds, bandwidths[-1] * scale)
    return Curve(x, density / sources.unit, uncorrected / sources.unit, ratio)


def _mirror_inflation(x: Floats, bounds: tuple[float, float], bandwidth: float | Floats) -> Floats:
    """1 + exp(-(d / h)^2) at the distance d from each bound: there a value and its image coincide."""
    low, high = (1 + np.exp(-((np.minimum(np.abs(x - bound), _FAR * bandwidth) / bandwidth) ** 2)) for bound in bounds)
    return low * high
