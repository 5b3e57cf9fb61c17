"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

How it works.

1. The sample is binned on a warped axis (`axis`), on which any distribution has features of about one size.
2. The best single bandwidth sets the grid and the range of the ladder (`global_cv`).
3. The bins are smoothed at every bandwidth of the ladder (`ladder`).
4. Each bandwidth's cross-validation score is averaged around each point, and a soft minimum blends them there.
5. Negative lobes are cut, and the curve is carried back to the values' axis.

`stream_kde.study.auto_reference` does the same plainly and slowly, on raw values. The constants were chosen by
simulation, on Marron and Wand's normal mixtures and on heavy-tailed densities.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, changes, clamp, resolution
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.histogram.loops import sum_runs
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing.auto import ladder
from stream_kde.estimator.smoothing.auto.axis import Axis, Grid
from stream_kde.estimator.smoothing.auto.boundary import slope_factor
from stream_kde.estimator.smoothing.auto.global_cv import FINEST_IN_SPANS, Layout, choose_grid, lay_out
from stream_kde.estimator.smoothing.auto.ladder import BANDWIDTHS, PEAK, ROUGHNESS
from stream_kde.estimator.smoothing.curve import Curve, Smoothed
from stream_kde.estimator.smoothing.sample import Sample

PENALTY = 1.3  # on a value's own kernel; 1 is unbiased, but too narrow a bandwidth costs more than too wide a one
WINDOW = 4.5  # the score is averaged over this many best bandwidths
POOLS_IN_WINDOW = 12  # at least
MOST_POOLED = 8  # bins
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
_DROP = 1e-6  # of a grid step, in which the curve falls to zero past a boundary


class _Around(NamedTuple):
    """Gaussian means around each bin."""

    narrow: Floats  # of the mass
    mass: Floats  # within the best bandwidth
    square: Floats
    window_square: Floats

    @classmethod
    def of(cls, transformed: Floats, transformed_square: Floats, best: float) -> "_Around":
        deviations = max(best / POSITIVE_NARROWER, POSITIVE_FINEST), best, best, WINDOW * best
        rows = np.array([transformed, transformed, transformed_square, transformed_square])
        return cls(*ladder.smooth(rows, ladder.gaussian_gains(deviations, transformed.size)))


def smooth(sample: Sample, recursion: Recursion, layout: Layout | None = None) -> Smoothed:
    """Steps 1 and 2 follow the `layout`, if there is one."""
    axis, layout = lay_out(sample, recursion, layout)
    choice = choose_grid(axis, layout.bandwidth)
    size = choice.mass.size
    grid = axis.grid(size)
    slope = slope_factor(choice.mass, axis.mirrors, choice.best, sample.effective_count)
    binned = [choice.mass, axis.bin(size, SQUARE, sample.total(MASS) ** 2) / slope]
    if recursion.corrected:
        binned.append(axis.bin(size, UNCORRECTED, 1.0))
    mass, square, *_ = levelled = np.array(binned) / slope
    transformed, transformed_square, *transformed_plain = ladder.transform(levelled)

    gains = ladder.kernel_gains(size)[: choice.bandwidths]
    own = ladder.own_height(size, axis.mirrors)[: choice.bandwidths]  # times the grid's step
    if sample.step:
        own = _own_height_of_step(own, axis.step_widths(grid) / grid.step)
    fits = ladder.smooth(transformed, gains)
    finest = BANDWIDTHS[: choice.bandwidths - 1].searchsorted(axis.coarseness(grid) * (FINEST_IN_SPANS / grid.step))
    scores = cross_validation(fits, mass, own, square * (2 * PENALTY / grid.step), finest)
    best = float(BANDWIDTHS[scores.sum(axis=1).argmin()])
    around = _Around.of(transformed, transformed_square, best)
    window_square = np.maximum(around.window_square, _LEAST_NOISE * square.max())
    blend = _soft_minimum(scores, window_square, finest, best, grid.step)

    density = uncorrected = slope * made_positive(blended(blend, fits), mass, POSITIVE_SHARE * around.narrow)
    for plain in transformed_plain:
        least = POSITIVE_SHARE * _Around.of(plain, transformed_square, best).narrow
        uncorrected = slope * made_positive(blended(blend, ladder.smooth(plain, gains)), mass, least)
    weight = _usual_weight(around, mass, sample.effective_count)
    variance_ratio = _variance_ratio(weight, blended(blend, own) / grid.step)
    log_bandwidth = blended(blend, ladder.log_bandwidths(size)[: choice.bandwidths]) + math.log(grid.step)
    warped = Curve(grid.u, density, uncorrected, variance_ratio * slope)
    return _unwarp(warped, log_bandwidth, axis, grid, recursion.options.bounds)


def _own_height_of_step(own: Floats, width: Floats) -> Floats:
    """A value that is spread over a step adds at most 1 / width to its own fit, however narrow the kernel is.

    This smooth minimum is within 2% of the exact integral for a spread that passes no frequency above the lattice's.
    """
    return own / np.sqrt(np.sqrt(1 + np.square(np.square(own * width))))


@twinned
def cross_validation(fits: Floats, mass: Floats, own: Floats, penalty: Floats, finest: Ints) -> Floats:
    """The integrand of LSCV, by bandwidth and bin: f_h^2 - 2 f_h p + K_h(0) penalty.

    p is the density of the weights. The penalty is 2 PENALTY q, where q is that of their squares, so the last term
    leaves each value out of its own fit. In each bin, the bandwidths below the `finest` have its score.
    """
    scores = fits * (fits - 2 * mass) + own * penalty
    return np.where(_below(finest, len(scores)), scores[finest, np.arange(finest.size)], scores)


def _soft_minimum(scores: Floats, window_square: Floats, finest: Ints, best: float, step: float) -> Floats:
    """Each bandwidth's weight in each bin, in proportion to exp(-local score / (TEMPERATURE * its noise)).

    The local score is the mean under a Gaussian window. Its noise is taken as q times the window's peak height.
    """
    # So wide a window sees no difference if neighbouring bins are pooled, which shortens the transforms.
    pool = min(2 ** max(int(math.log2(WINDOW * best / POOLS_IN_WINDOW)), 0), MOST_POOLED)
    pooled = sum_runs(scores, np.arange(0, finest.size, pool))
    local = ladder.smooth(ladder.transform(pooled), ladder.gaussian_gains((WINDOW * best / pool,), finest.size // pool))
    unit = window_square * (pool * TEMPERATURE / (WINDOW * best * step * math.sqrt(2 * math.pi)))
    return np.exp(shortfalls(local, unit, finest, _LOG_LEAST_BLEND))


@twinned
def shortfalls(pooled: Floats, unit: Floats, finest: Ints, floor: float) -> Floats:
    """The least score in each bin less each bandwidth's, in the bin's unit. Below the `finest` it is the floor.

    The scores are given for equal pools of bins, and are linear between the pools' middles.
    """
    pools = pooled.shape[1]
    place = clamp((np.arange(unit.size) + 0.5) * (pools / unit.size) - 0.5, 0, pools - 1)
    left = np.minimum(place.astype(np.intp), pools - 2)
    scores = pooled[:, left] + (place - left) * (pooled[:, left + 1] - pooled[:, left])
    scores = np.where(_below(finest, len(scores)), np.inf, scores)
    return np.maximum((scores.min(axis=0) - scores) * (1 / unit), floor)


def _below(finest: Ints, bandwidths: int) -> np.ndarray:
    return np.arange(bandwidths)[:, None] < finest


@twinned
def blended(blend: Floats, by_bandwidth: Floats) -> Floats:
    """The weighted mean in each bin. The bandwidths are added in order."""
    return reduce(np.add, blend * by_bandwidth) / reduce(np.add, blend)


@twinned
def made_positive(fit: Floats, mass: Floats, least: Floats) -> Floats:
    """Zero for the negative lobes and for the positive ones that hold no value, but never below `least`."""
    lobe = changes(fit > 0).cumsum()
    return np.maximum(np.maximum(fit, 0) * (np.bincount(lobe, mass) > 0)[lobe], least)


def _usual_weight(around: _Around, mass: Floats, count: float) -> Floats:
    """(sum of w^2) / (sum of w) near each point, and 1 / n far from all values."""
    prior = _LEAST_MASS * mass.max()
    return (np.abs(around.square) + prior / count) / (np.abs(around.mass) + prior)


def _variance_ratio(weight: Floats, own: Floats) -> Floats:
    """Var f / f = w R(K) / h, where K(0) / h is what a value adds at its own position."""
    return BAND_ALLOWANCE * ROUGHNESS / PEAK * weight * own


def _unwarp(warped: Curve, log_bandwidth: Floats, axis: Axis, grid: Grid, bounds: tuple[float, float]) -> Smoothed:
    """f(x) = g(u(x)) u'(x). The typical bandwidth is the geometric mean over the mass, in the values' units."""
    x = axis.warp.inverse(grid.u)
    slope = axis.warp.slope(x)
    density = _cleared(warped.density, grid)
    uncorrected = density if warped.uncorrected is warped.density else _cleared(warped.uncorrected, grid)
    typical = math.exp(((log_bandwidth - np.log(slope)) * density).sum() / density.sum())
    curve = Curve(x, density * slope, uncorrected * slope, warped.variance_ratio * slope)
    for end in (0, -1):
        curve = _closed(curve, end, axis.boundaries[end], bounds[end], _DROP * grid.step / slope[end])
    return Smoothed(curve, typical)


def _cleared(heights: Floats, grid: Grid) -> Floats:
    """Zero for rounding errors, and on both sides of each stretch that is left out."""
    heights = heights * (heights >= _LEAST_HEIGHT * heights.max())
    if grid.cuts.size:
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
