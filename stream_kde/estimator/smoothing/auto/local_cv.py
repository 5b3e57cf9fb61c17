"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

How it works.

1. The sample is binned on a warped axis (`axis`), on which any distribution has features of about one size.
2. Least-squares cross-validation finds the best single bandwidth, which sets the grid and the range of the ladder.
3. The bins are smoothed at every bandwidth of the ladder (`ladder`).
4. Each bandwidth's cross-validation score is averaged around each point, and a soft minimum blends them there.
5. Negative lobes are cut, and the curve is carried back to the values' axis.

`stream_kde.study.auto_reference` does the same plainly and slowly, on raw values. The constants were chosen by
simulation, on Marron and Wand's normal mixtures and on heavy-tailed densities.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fftpack import dct

from stream_kde.arrays import Floats, Ints, changes, resolution
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing.auto import ladder
from stream_kde.estimator.smoothing.auto.axis import Axis, Grid
from stream_kde.estimator.smoothing.auto.boundary import slope_factor
from stream_kde.estimator.smoothing.auto.ladder import BANDWIDTHS, PEAK, PER_OCTAVE, ROUGHNESS
from stream_kde.estimator.smoothing.curve import Curve, Smoothed
from stream_kde.estimator.smoothing.sample import Sample

MOST_BINS = 4096
FEWEST_BINS = 256
MANY_VALUES = 1e5  # from here on twice as many bins, lest the straight lines between them be the larger error
WIDEST = 1.3  # on the warped axis
HANDFUL = 12  # so few values always favour the widest bandwidth, whose tails would dwarf their range
WIDEST_FOR_A_HANDFUL = 0.9
BELOW_BEST = 6  # bandwidths kept below the best single one, for the sharper places
ABOVE_BEST = 7
FINEST_IN_SPANS = 0.8  # the narrowest bandwidth, in widths of the histogram's cells

PENALTY = 1.3  # on a value's own kernel; 1 is unbiased, but too narrow a bandwidth costs more than too wide a one
WINDOW = 4.5  # the score is averaged over this many best bandwidths
TEMPERATURE = 3.0  # of the soft minimum, in units of the score's noise

# The kernel dips below zero. This share of a narrower Gaussian estimate keeps the density positive at the data.
POSITIVE_SHARE = 0.15
POSITIVE_NARROWER = 3  # times, than the best bandwidth
POSITIVE_FINEST = 2.5  # grid steps
BAND_ALLOWANCE = 1.5  # times the kernel's variance, for the bias and for choosing the blend from the same data

# These keep rounding errors of the transforms from counting, each as a share of the largest of its kind.
_LEAST_NOISE = 1e-9
_LEAST_MASS = 1e-6
_LEAST_HEIGHT = 1e-11
_LOG_LEAST_BLEND = -50
_POOLED_FREQUENCIES = 160
_DROP = 1e-6  # of a grid step, in which the curve falls to zero past a boundary


class _Choice(NamedTuple):
    mass: Floats  # the binned sample, as a density
    bandwidths: int  # how many of the ladder's are used
    best: float  # the best single one, in grid steps


def smooth(sample: Sample, recursion: Recursion) -> Smoothed:
    bounds = recursion.options.bounds
    axis = Axis.of(
        sample, bounds, (recursion.low, recursion.high), max(recursion.rounding_step, sample.step, sample.period)
    )
    choice = _choose_grid(axis)
    size = choice.mass.size
    grid = axis.grid(size)
    slope = slope_factor(choice.mass, axis.mirrors, choice.best, sample.effective_count)
    mass = choice.mass / slope
    square = axis.bin(size, SQUARE, sample.total(MASS) ** 2) / slope**2

    gains = ladder.kernel_gains(size)[: choice.bandwidths]
    own = ladder.own_height(size, axis.mirrors)[: choice.bandwidths] / grid.step
    if sample.step:
        own = _own_height_of_step(own, axis.step_widths(grid))
    transformed = ladder.transform(mass)
    fits = ladder.smooth(transformed, gains)
    finest = BANDWIDTHS[: choice.bandwidths - 1].searchsorted(axis.coarseness(grid) * (FINEST_IN_SPANS / grid.step))
    scores = _cross_validation(fits, mass, square, own, finest)
    best = float(BANDWIDTHS[scores.sum(axis=1).argmin()])
    transformed_square = ladder.transform(square)
    blend = _soft_minimum(scores, transformed_square, square.max(), finest, best, grid.step)

    density = uncorrected = _made_positive(_blended(blend, fits), transformed, mass, best)
    if recursion.corrected:
        plain = ladder.transform(axis.bin(size, UNCORRECTED, 1.0) / slope)
        uncorrected = _made_positive(_blended(blend, ladder.smooth(plain, gains)), plain, mass, best)
    weight = _usual_weight(transformed, transformed_square, mass, best, sample.effective_count)
    variance_ratio = _variance_ratio(weight, _blended(blend, own))
    log_bandwidth = np.einsum("hx,h->x", blend, np.log(BANDWIDTHS[: choice.bandwidths] * grid.step))
    warped = Curve(grid.u, density * slope, uncorrected * slope, variance_ratio * slope)
    return _unwarp(warped, log_bandwidth, axis, grid, bounds)


def _choose_grid(axis: Axis) -> _Choice:
    """The coarsest grid that has enough of the ladder below the best single bandwidth."""
    sample, step = axis.sample, axis.length / MOST_BINS
    mass = axis.bin(MOST_BINS, MASS, sample.total(MASS))
    widest = WIDEST if sample.effective_count > HANDFUL else WIDEST_FOR_A_HANDFUL
    count = max(int(BANDWIDTHS.searchsorted(widest / step)), 2)
    scores = _global_cross_validation(mass, step, sample.effective_count, count)
    if len(sample.rounded) or sample.blur:
        # The steps of rounded readings look like detail; the widest bandwidths are kept in case they are taken for it.
        heaviest = mass.reshape(FEWEST_BINS, -1).sum(axis=1).argmax()
        coarse = axis.coarseness(axis.grid(FEWEST_BINS))[heaviest]
        scores[: BANDWIDTHS[: count - 1].searchsorted(FINEST_IN_SPANS * coarse / step)] = np.inf
    else:
        count = min(count, int(scores.argmin()) + ABOVE_BEST + 1)
    best = int(scores.argmin())
    fewest = FEWEST_BINS * (1 if sample.effective_count < MANY_VALUES else 2)
    while mass.size > fewest and best >= BELOW_BEST + PER_OCTAVE:
        mass = (mass[::2] + mass[1::2]) / 2
        best -= PER_OCTAVE
        count -= PER_OCTAVE
    return _Choice(mass, count, float(BANDWIDTHS[best]))


def _own_height_of_step(own: Floats, width: Floats) -> Floats:
    """A value that is spread over a step adds at most 1 / width to its own fit, however narrow the kernel is.

    This smooth minimum is within 2% of the exact integral for a spread that passes no frequency above the lattice's.
    """
    return own / (1 + (own * width) ** 4) ** 0.25


def _global_cross_validation(mass: Floats, step: float, effective_count: float, bandwidths: int) -> Floats:
    """LSCV(h) = integral of f_h^2 - 2 integral of f_h dP + 2 K(0) / (n h), of each bandwidth, in units of a step.

    P is the sample (Rudemo; Bowman). By Parseval's identity the two integrals are the sum over frequencies of
    power * gain * (gain - 2). That needs no inverse transform, and neighbouring frequencies can be pooled.
    """
    starts, gains = _pooled_gains()
    power = np.add.reduceat(np.square(dct(mass)), starts)
    own = 2 * PEAK / (step * step * effective_count) / BANDWIDTHS[:bandwidths]
    return np.einsum("hk,k->h", gains[:bandwidths], power) + own


@lru_cache
def _pooled_gains() -> tuple[Ints, Floats]:
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, _POOLED_FREQUENCIES).astype(np.intp))
    gains = ladder.kernel_gains(MOST_BINS)[:, (starts + np.append(starts[1:], MOST_BINS) - 1) // 2]
    return starts, gains * (gains - 2) / (2 * MOST_BINS)


def _cross_validation(fits: Floats, mass: Floats, square: Floats, own: Floats, finest: Ints) -> Floats:
    """The integrand of LSCV, by bandwidth and bin: f_h^2 - 2 f_h p + 2 PENALTY K_h(0) q.

    p is the density of the weights and q that of their squares, so the last term leaves each value out of its own fit.
    In each bin, the bandwidths below the `finest` have its score.
    """
    scores = fits * (fits - 2 * mass)
    scores += own * (2 * PENALTY * square)
    np.copyto(scores, scores[finest, np.arange(finest.size)], where=_below(finest, len(scores)))
    return scores


def _soft_minimum(
    scores: Floats, transformed_square: Floats, largest_square: float, finest: Ints, best: float, step: float
) -> Floats:
    """Each bandwidth's share in each bin, in proportion to exp(-local score / (TEMPERATURE * its noise)).

    The local score is the mean under a Gaussian window. Its noise is taken as q times the window's peak height.
    """
    window = ladder.gaussian_gains(WINDOW * best, finest.size)
    local = ladder.smooth(ladder.transform(scores), window)
    local_square = np.maximum(ladder.smooth(transformed_square, window), _LEAST_NOISE * largest_square)
    noise = local_square / (WINDOW * best * step * math.sqrt(2 * math.pi))
    np.copyto(local, np.inf, where=_below(finest, len(scores)))
    blend = np.exp(np.maximum((local.min(axis=0) - local) / (TEMPERATURE * noise), _LOG_LEAST_BLEND))
    return blend / blend.sum(axis=0)


def _below(finest: Ints, bandwidths: int) -> np.ndarray:
    return np.arange(bandwidths)[:, None] < finest


def _blended(blend: Floats, by_bandwidth: Floats) -> Floats:
    return np.einsum("hx,hx->x", blend, by_bandwidth)


def _made_positive(fit: Floats, transformed: Floats, mass: Floats, best: float) -> Floats:
    """Zero for the negative lobes and for the positive ones that hold no value, but never zero at a value."""
    lobe = changes(fit > 0).cumsum()
    without_ripples = np.maximum(fit, 0) * (np.bincount(lobe, mass) > 0)[lobe]
    narrow = ladder.gaussian_gains(max(best / POSITIVE_NARROWER, POSITIVE_FINEST), fit.size)
    return np.maximum(without_ripples, POSITIVE_SHARE * ladder.smooth(transformed, narrow))


def _usual_weight(transformed: Floats, transformed_square: Floats, mass: Floats, best: float, count: float) -> Floats:
    """(sum of w^2) / (sum of w) near each point, and 1 / n far from all values."""
    near = ladder.gaussian_gains(best, mass.size)
    prior = _LEAST_MASS * mass.max()
    square = np.abs(ladder.smooth(transformed_square, near)) + prior / count
    return square / (np.abs(ladder.smooth(transformed, near)) + prior)


def _variance_ratio(weight: Floats, own: Floats) -> Floats:
    """Var f / f = w R(K) / h, where K(0) / h is what a value adds at its own position."""
    return BAND_ALLOWANCE * ROUGHNESS / PEAK * weight * own


def _unwarp(warped: Curve, log_bandwidth: Floats, axis: Axis, grid: Grid, bounds: tuple[float, float]) -> Smoothed:
    """f(x) = g(u(x)) u'(x). The typical bandwidth is the geometric mean over the mass, in the values' units."""
    x = axis.warp.inverse(grid.u)
    slope = axis.warp.slope(x)
    density, uncorrected = _cleared(warped.density, grid), _cleared(warped.uncorrected, grid)
    typical = math.exp(((log_bandwidth - np.log(slope)) * density).sum() / density.sum())
    curve = Curve(x, density * slope, uncorrected * slope, warped.variance_ratio * slope)
    for end in (0, -1):
        curve = _closed(curve, end, axis.boundaries[end], bounds[end], _DROP * grid.step / slope[end])
    return Smoothed(curve, typical)


def _cleared(heights: Floats, grid: Grid) -> Floats:
    """Zero for rounding errors, and on both sides of each stretch that is left out."""
    heights = np.where(heights < _LEAST_HEIGHT * heights.max(), 0.0, heights)
    heights[grid.cuts] = heights[grid.cuts + 1] = 0
    return heights


def _closed(curve: Curve, end: int, boundary: float | None, bound: float, drop: float) -> Curve:
    """The curve with its first or its last point at zero, or else at the end of the support."""
    if boundary is None:
        curve.density[end] = curve.uncorrected[end] = 0
        return curve
    outwards = 1 if end else -1
    (np.minimum if end else np.maximum)(curve.x, boundary, out=curve.x)
    curve.x[end] = boundary
    past = boundary + outwards * max(drop, float(resolution(boundary)))
    if not curve.density[end] > 0 or outwards * past > outwards * bound:
        return curve

    def extended(heights: Floats, last: float = 0.0) -> Floats:
        return np.concatenate((heights, [last]) if end else ([last], heights))

    return Curve(extended(curve.x, past), *map(extended, (curve.density, curve.uncorrected, curve.variance_ratio)))
