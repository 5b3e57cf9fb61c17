"""The paper's bandwidths: fixed, the global plug-in and the local one.

The recursive estimator gives event k the bandwidth C k^(-1/5), and its pilots k^(-2/5) s and k^(-3/14) s.
The table keeps its mass by octave of k for this; C comes from the pilots as they stand now.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Floats, interpolate, resolution
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.kernels import ROUGHNESS, Sources
from stream_kde.estimator.recursion import AGES, FIRST_AGE, UNCORRECTED, Recursion, has_ages
from stream_kde.estimator.sample import Sample
from stream_kde.estimator.steps import unevenness
from stream_kde.estimator.table import MASS, SQUARE

DENSITY_PILOT = (1.36, 2 / 5)  # step size times n, and the bandwidth's power of 1/n
CURVATURE_PILOT = (1.48, 3 / 14)
NORMAL_RATIO = 1.5 * math.sqrt(3 * math.pi)  # I1 / I2 of the standard normal
WIDEST_GLOBAL = 1.5  # times the normal's plug-in: the estimate of I2 can be zero or negative
LOCAL_RANGE = (0.4, 2.0)  # times the global plug-in: the local rule is infinite where f'' = 0

Line = tuple[Floats, Floats]  # points, and a curve's values there


@dataclass(frozen=True, slots=True)
class Age:
    """The events of about one number `index`, and their weight in each source."""

    index: float
    mass: Floats


def smooth_fixed(sample: Sample, bandwidth: float, bounds: tuple[float, float]) -> Curve:
    sources = Sources.of(sample, bounds, bandwidth, 1.0)
    return _draw(sources, [Age(1.0, sources.sums[MASS])], 1.0, None, {"value": bandwidth}, allowance=1.0)


def smooth_plugin(sample: Sample, state: Recursion) -> Curve:
    options, effective = state.options, state.table.effective_count()
    # The paper's chance of being observed, made smaller by uneven propensities, as the variance has it.
    count = float(state.count) if options.half_life is None else effective / max(state.rate(), 1e-9)
    chance = sample.effective_count() / count * (1.0 if options.half_life else unevenness(options.gamma0, state.count))
    gamma0 = options.gamma0 if has_ages(options) else None
    factor = ROUGHNESS / chance * (1.0 if gamma0 is None else (gamma0 - 0.4) / 2)
    widest = WIDEST_GLOBAL * (factor * NORMAL_RATIO) ** 0.2

    sources = Sources.of(sample, options.bounds, _spread(sample), max(widest * LOCAL_RANGE[1], 1.0))
    sources.sums[:] /= sample.total(MASS)
    sources.sums[SQUARE] /= sample.total(MASS)
    ages = _ages(sources, state) if gamma0 else [Age(count, sources.sums[MASS])]
    density, i1 = _density_pilot(sources, sample, ages, gamma0)
    (x, curvature), i2 = _curvature_pilot(sources, sample, ages, gamma0)
    i2 = max(i2, factor * i1 / widest**5)
    constant = (factor * i1 / i2) ** 0.2

    stretch = None
    if options.bandwidth == "local":
        stretch = x, ((interpolate(x, *density) * i2 / i1 + 1e-30) / (curvature**2 + 1e-60)) ** 0.2
    efficiency = 1.0 if gamma0 is None else 2**-0.8 * gamma0**2 * (gamma0 - 0.4) ** -1.2
    amwise = 1.25 * efficiency * i1**0.8 * i2**0.2 * (ROUGHNESS / (chance * count)) ** 0.8
    unit = np.float64(sources.unit)
    with np.errstate(over="ignore", divide="ignore"):
        figures = {
            "value": constant * count**-0.2 * unit,
            "I1": i1 / unit,
            "I2": i2 / unit**6,
            "amwise": amwise / unit**2,
        }
    # At the best bandwidth the squared bias is a quarter of the variance on average, and more at a peak.
    # The local rule also chooses each bandwidth from the noise at that point.
    return _draw(sources, ages, constant, stretch, figures, allowance=1.5 if stretch is None else 2.0)


def _spread(sample: Sample) -> float:
    """s = min(standard deviation, IQR / 1.349)."""
    profile = sample.profile
    first, third = profile.position_of(profile.total * np.array([0.25, 0.75]))
    extent = profile.x[-1] - profile.x[0]
    if extent == 0:
        return float(resolution(first))
    middle, mass = ((profile.x[1:] - first) + (profile.x[:-1] - first)) / (2 * extent), np.diff(profile.below)
    variance = np.average((middle - np.average(middle, weights=mass)) ** 2, weights=mass)
    deviation = extent * math.sqrt(variance) or extent
    return float(max(min(deviation, (third - first) / 1.349 or deviation), resolution(first)))


def _ages(sources: Sources, state: Recursion) -> list[Age]:
    ages = []
    for age, mass in enumerate(sources.sums[FIRST_AGE:]):
        if mass.any():
            start = 2.0 ** (state.horizon.bit_length() - AGES + age)
            first, last = max(start if age else 1.0, 1.0), min(2 * start - 1, state.count)
            ages.append(Age(max(math.sqrt(first * last) * 1.03 if age else 0.37 * last, 1.0), mass))
    return ages


def _density_pilot(sources: Sources, sample: Sample, ages: list[Age], gamma0: float | None) -> tuple[Line, float]:
    """The pilot estimate of f, and I1, in the sources' unit."""
    step, power = DENSITY_PILOT
    x = sources.points(ages[-1].index ** -power, ages[0].index ** -power, 6 if sample.effective_count() < 3000 else 2.5)
    weighted = zip(ages, _step_ratios(ages, gamma0, step), strict=True)
    density = np.sum([sources.density(x, ratio * age.mass[None], age.index**-power)[0] for age, ratio in weighted], 0)
    i1 = _mean(sample, x, density)
    if gamma0 is None:  # the nonrecursive I1 leaves out each value's own kernel
        i1 = max(i1 - ages[0].index ** power / math.sqrt(2 * math.pi) / sample.effective_count(), i1 / 4)
    return (x, density), i1


def _curvature_pilot(sources: Sources, sample: Sample, ages: list[Age], gamma0: float | None) -> tuple[Line, float]:
    """The pilot estimate of f'', and I2 without the terms that pair a value with itself."""
    step, power = CURVATURE_PILOT
    x = sources.points(ages[-1].index ** -power, ages[0].index ** -power, 10 if sample.effective_count() < 3000 else 6)
    own_weight = sources.sums[SQUARE] / sources.sums[MASS]
    curvature, diagonal = np.sum(
        [
            sources.curvature(x, ratio * age.mass, ratio**2 * age.mass * own_weight, age.index**-power)
            for age, ratio in zip(ages, _step_ratios(ages, gamma0, step), strict=True)
        ],
        axis=0,
    )
    return (x, curvature), _mean(sample, x, curvature**2 - diagonal)


def _mean(sample: Sample, x: Floats, y: Floats) -> float:
    """The mean of a curve over the sample."""
    total = sum(float((part.mass * interpolate(part.spans.centre, x, y)).sum()) for part in sample.parts)
    return total / sample.total(MASS)


def _step_ratios(ages: list[Age], gamma0: float | None, step: float) -> Floats:
    """What turns each age's weight under the step gamma0 / n into its weight under `step` / n."""
    ratios = np.array([age.index for age in ages]) ** (0.0 if gamma0 is None else step - gamma0)
    masses = np.array([age.mass.sum() for age in ages])
    return ratios * masses.sum() / (ratios @ masses)


def _draw(
    sources: Sources,
    ages: list[Age],
    constant: float,
    stretch: Line | None,
    figures: dict[str, float],
    allowance: float,
) -> Curve:
    bandwidths = [constant * age.index**-0.2 for age in ages]
    least, most = (1.0, 1.0) if stretch is None else LOCAL_RANGE
    x = sources.points(bandwidths[-1] * least, bandwidths[0] * most, 10 if stretch is None else 4)
    local = None if stretch is None else interpolate(x, *stretch).clip(*LOCAL_RANGE)
    per_mass = sources.sums[[MASS, UNCORRECTED, SQUARE]] / sources.sums[MASS]
    density, uncorrected, variance = np.zeros((3, x.size))
    for age, bandwidth in zip(ages, bandwidths, strict=True):
        mass, plain, square = sources.density(x, per_mass * age.mass, bandwidth, local)
        density += mass
        uncorrected += plain
        variance += square / bandwidth
    usual = sources.sums[SQUARE].sum() / sources.sums[MASS].sum() / bandwidths[-1]
    noise = np.divide(variance, density, out=np.full(x.size, usual), where=density > 1e-9 * density.max())
    h = bandwidths[-1] * (1.0 if local is None else local)
    for bound in sources.bounds:  # at an end of the support a value and its image coincide
        noise *= 1 + np.exp(-((np.minimum(np.abs(x - bound), 10 * h * sources.unit) / (h * sources.unit)) ** 2))
    noise *= allowance * ROUGHNESS / sources.unit / (1.0 if local is None else local)
    return Curve(x, np.array([density / sources.unit, uncorrected / sources.unit, noise]), figures)
