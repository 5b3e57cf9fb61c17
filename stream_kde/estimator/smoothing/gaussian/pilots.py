"""The pilot estimates of f and f'', and from them I1 and I2 (Slaoui 2016, section 3).

    I1 = integral of f^2,        I2 = integral of (f'')^2 f

A pilot gives event k the bandwidth s k^(-power) and the step size `step` / k. Lengths here are in units of s.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, resolution
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.smoothing.gaussian.drawing import Age, Line
from stream_kde.estimator.smoothing.gaussian.kernel_sums import PEAK, Sources
from stream_kde.estimator.smoothing.sample import Sample

NORMAL_IQR = 1.349
MANY_VALUES = 3000  # from here on a pilot is smooth enough to be drawn on fewer points
LEAST_I1 = 1 / 4  # of what it is with each value's own kernel


class Pilot(NamedTuple):
    step: float
    power: float
    points_for_few: float  # for each deviation
    points_for_many: float

    def bandwidth(self, age: Age) -> float:
        return age.number**-self.power

    def points(self, sources: Sources, sample: Sample, ages: list[Age]) -> Floats:
        per_deviation = self.points_for_few if sample.effective_count < MANY_VALUES else self.points_for_many
        return sources.points(self.bandwidth(ages[-1]), self.bandwidth(ages[0]), per_deviation)

    def reweighting(self, ages: list[Age], gamma0: float | None) -> Floats:
        """k^(step - gamma0), which turns weights under the step size gamma0 / k into the pilot's. It keeps the mass."""
        factors = np.array([age.number for age in ages]) ** (0.0 if gamma0 is None else self.step - gamma0)
        masses = np.array([age.mass.sum() for age in ages])
        return factors * masses.sum() / (factors @ masses)


DENSITY_PILOT = Pilot(step=1.36, power=2 / 5, points_for_few=6, points_for_many=2.5)
CURVATURE_PILOT = Pilot(step=1.48, power=3 / 14, points_for_few=10, points_for_many=6)


def spread(sample: Sample) -> float:
    """s = min(standard deviation, IQR / 1.349), which is Silverman's."""
    mass = sample.cumulative
    first, third = mass.position_of(mass.total * np.array([0.25, 0.75]))
    extent = mass.x[-1] - mass.x[0]
    if extent == 0:
        return float(resolution(first))
    middle = ((mass.x[1:] - first) + (mass.x[:-1] - first)) / (2 * extent)  # scaled, so that no square overflows
    weights = np.diff(mass.below)
    variance = np.average((middle - np.average(middle, weights=weights)) ** 2, weights=weights)
    deviation = extent * math.sqrt(variance) or extent
    return float(max(min(deviation, (third - first) / NORMAL_IQR or deviation), resolution(first)))


def density(sources: Sources, sample: Sample, ages: list[Age], gamma0: float | None) -> tuple[Line, float]:
    """The pilot estimate of f, and I1 as its mean over the sample. No `gamma0` means the nonrecursive form."""
    pilot = DENSITY_PILOT
    x = pilot.points(sources, sample, ages)
    heights = np.zeros(x.size)
    for age, factor in zip(ages, pilot.reweighting(ages, gamma0), strict=True):
        heights += sources.density(x, factor * age.mass[None], pilot.bandwidth(age))[0]
    i1 = _mean(sample, Line(x, heights))
    if gamma0 is None:  # this form leaves out each value's own kernel
        i1 = max(i1 - PEAK / (pilot.bandwidth(ages[0]) * sample.effective_count), LEAST_I1 * i1)
    return Line(x, heights), i1


def curvature(sources: Sources, sample: Sample, ages: list[Age], gamma0: float | None) -> tuple[Line, float]:
    """The pilot estimate of f'', and I2 as the mean of its square less the terms that pair a value with itself."""
    pilot = CURVATURE_PILOT
    x = pilot.points(sources, sample, ages)
    own_weight = sources.sums[SQUARE] / sources.sums[MASS]
    heights, diagonal = np.zeros((2, x.size))
    for age, factor in zip(ages, pilot.reweighting(ages, gamma0), strict=True):
        terms, squares = sources.curvature(
            x, factor * age.mass, factor**2 * age.mass * own_weight, pilot.bandwidth(age)
        )
        heights += terms
        diagonal += squares
    return Line(x, heights), _mean(sample, Line(x, heights**2 - diagonal))


def _mean(sample: Sample, line: Line) -> float:
    return sum(float((spans.mass * line.at(spans.spans.centre)).sum()) for spans in sample.smoothed) / sample.total(
        MASS
    )
