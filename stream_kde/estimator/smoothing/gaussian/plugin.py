"""The paper's plug-in bandwidths, global and local (Slaoui 2016, arXiv:1606.06988, section 3).

The recursive estimator gives event k the bandwidth C k^(-1/5). The sketch keeps its mass by octave of k for this, and C
comes from the pilots as they stand now. Throughout, no `gamma0` means the nonrecursive form, with one bandwidth, and
lengths are in units of the sample's spread. `stream_kde.study.reference` has the same formulas on raw values.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_kde.estimator.sketch import ages as by_age
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.recursion import FIRST_AGE, Recursion
from stream_kde.estimator.smoothing.curve import Smoothed
from stream_kde.estimator.smoothing.gaussian import pilots
from stream_kde.estimator.smoothing.gaussian.drawing import LOCAL_RANGE, Age, Line, draw
from stream_kde.estimator.smoothing.gaussian.kernel_sums import ROUGHNESS, Sources
from stream_kde.estimator.smoothing.sample import Sample

NORMAL_RATIO = 1.5 * math.sqrt(3 * math.pi)  # I1 / I2 of the standard normal
WIDEST_GLOBAL = 1.5  # times the normal's plug-in: the estimate of I2 can be zero or negative
# On the band's variance. At the best bandwidth the squared bias is a quarter of the variance on average, and more at a
# peak. The local rule also chooses each bandwidth from the noise at that point.
GLOBAL_ALLOWANCE = 1.5
LOCAL_ALLOWANCE = 2.0
_LEAST_RATE = 1e-9
_VANISHING = 1e-30  # keeps f / f''^2 defined where both are zero


class _Size(NamedTuple):
    """The paper's n and pi."""

    events: float
    propensity: float


def smooth_global(sample: Sample, recursion: Recursion) -> Smoothed:
    return _smooth(sample, recursion, local=False)


def smooth_local(sample: Sample, recursion: Recursion) -> Smoothed:
    return _smooth(sample, recursion, local=True)


def bandwidth_constant(ratio: float, propensity: float, gamma0: float | None) -> float:
    """C = [(gamma0 - 2/5) / 2 * (I1 / I2) * R(K) / pi]^(1/5), given I1 / I2.

    The nonrecursive form lacks the first factor.
    """
    step_factor = 1.0 if gamma0 is None else (gamma0 - 2 / 5) / 2
    return (step_factor * ratio * ROUGHNESS / propensity) ** (1 / 5)


def amwise(i1: float, i2: float, size: _Size, gamma0: float | None) -> float:
    """The asymptotic mean weighted integrated squared error at the best bandwidth.

    AMWISE = 5/4 * 2^(-4/5) gamma0^2 (gamma0 - 2/5)^(-6/5) * I1^(4/5) I2^(1/5) (R(K) / (pi n))^(4/5)

    The nonrecursive form lacks the second of those three factors.
    """
    step_factor = 1.0 if gamma0 is None else 2 ** (-4 / 5) * gamma0**2 * (gamma0 - 2 / 5) ** (-6 / 5)
    return (
        5 / 4 * step_factor * i1 ** (4 / 5) * i2 ** (1 / 5) * (ROUGHNESS / (size.propensity * size.events)) ** (4 / 5)
    )


def local_stretch(density: Line, curvature: Line, ratio: float) -> Line:
    """The local bandwidth over the global one: [(f(x) / f''(x)^2) / (I1 / I2)]^(1/5), given I1 / I2."""
    x = curvature.x
    return Line(x, ((density.at(x) / ratio + _VANISHING) / (curvature.y**2 + _VANISHING**2)) ** (1 / 5))


def _smooth(sample: Sample, recursion: Recursion, local: bool) -> Smoothed:
    gamma0 = recursion.options.gamma0 if by_age.has_ages(recursion.options) else None
    size = _size(sample, recursion)
    largest_ratio = NORMAL_RATIO * WIDEST_GLOBAL**5
    widest = bandwidth_constant(largest_ratio, size.propensity, gamma0) * LOCAL_RANGE[1]
    sources = _sources_of_unit_mass(sample, recursion.options.bounds, max(widest, 1.0))
    ages = [Age(size.events, sources.sums[MASS])] if gamma0 is None else _ages(sources, recursion)

    density, i1 = pilots.density(sources, sample, ages, gamma0)
    curvature, i2 = pilots.curvature(sources, sample, ages, gamma0)
    i2 = max(i2, i1 / largest_ratio)
    constant = bandwidth_constant(i1 / i2, size.propensity, gamma0)

    bandwidths = [constant * age.number ** (-1 / 5) for age in ages]
    stretch = local_stretch(density, curvature, i1 / i2) if local else None
    curve = draw(sources, ages, bandwidths, stretch, LOCAL_ALLOWANCE if local else GLOBAL_ALLOWANCE)
    unit = np.float64(sources.unit)
    with np.errstate(over="ignore", divide="ignore"):  # in extreme units a figure is infinite, and is published as null
        latest = constant * size.events ** (-1 / 5) * unit
        return Smoothed(curve, latest, i1 / unit, i2 / unit**6, amwise(i1, i2, size, gamma0) / unit**2)


def _size(sample: Sample, recursion: Recursion) -> _Size:
    """pi is n_eff / n, which uneven weights make smaller than the share observed, as the variance has it.

    The formulas allow for the step sizes themselves, so their unevenness is taken out again. With a half-life, n is the
    number of events that the effective count stands for.
    """
    if recursion.weighting.forgets:
        count = recursion.histogram.effective_count() / max(recursion.rate(), _LEAST_RATE)
        return _Size(count, sample.effective_count / count)
    count = recursion.count
    return _Size(float(count), sample.effective_count / count * recursion.weighting.design_effect(count))


def _sources_of_unit_mass(sample: Sample, bounds: tuple[float, float], widest: float) -> Sources:
    sources = Sources.of(sample, bounds, pilots.spread(sample), widest)
    sources.sums[:] /= sample.total(MASS)
    sources.sums[SQUARE] /= sample.total(MASS)
    return sources


def _ages(sources: Sources, recursion: Recursion) -> list[Age]:
    return [
        Age(by_age.typical_number(age, recursion.count, recursion.horizon), mass)
        for age, mass in enumerate(sources.sums[FIRST_AGE:])
        if mass.any()
    ]
