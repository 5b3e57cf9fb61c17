"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

How it works.

1. The sample is binned on a warped axis (`axis`), on which any distribution has features of about one size.
2. The best single bandwidth sets the grid and the range of the ladder (`global_cv`).
3. The bins are smoothed at every bandwidth of the ladder (`ladder`).
4. Each bandwidth's cross-validation score is averaged around each point, and a soft minimum blends them there.
5. Negative lobes are cut, and the curve is carried back to the values' axis (`canvas`).

`stream_kde.study.auto_reference` does the same plainly and slowly, on raw values. The constants were chosen by
simulation, on Marron and Wand's normal mixtures and on heavy-tailed densities.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, changes, clamp
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.histogram.loops import sum_runs
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.auto import ladder
from stream_kde.estimator.smoothing.auto.axis import WarpedSample
from stream_kde.estimator.smoothing.auto.boundary import slope_factor
from stream_kde.estimator.smoothing.auto.canvas import Canvas
from stream_kde.estimator.smoothing.auto.choice import Choice, Frame
from stream_kde.estimator.smoothing.auto.global_cv import FINEST_IN_SPANS
from stream_kde.estimator.smoothing.auto.ladder import BANDWIDTHS, PEAK, ROUGHNESS
from stream_kde.estimator.smoothing.curve import Smoothed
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
_LOG_LEAST_BLEND = -50


class _Binned(NamedTuple):
    """A sample in bins, with the slope at the mirrors divided out."""

    mass: Floats
    square: Floats
    transformed: Floats  # by row: of those two, and of the uncorrected mass if that can differ
    fits: Floats  # of the mass, by bandwidth

    @classmethod
    def of(cls, rows: Floats, slope: Floats | float, bandwidths: int) -> "_Binned":
        if isinstance(slope, np.ndarray):
            rows = rows / slope
            rows[1] /= slope
        transformed = ladder.transform(rows)
        return cls(rows[0], rows[1], transformed, ladder.smooth_by_each(transformed[0], bandwidths))


def smooth(sample: Sample, recursion: Recursion, earlier: Choice | Frame | None = None) -> Smoothed:
    """By an `earlier` choice, or in an earlier frame, if that still holds."""
    choice, binned = (earlier and _applied(earlier, sample, recursion)) or choose(sample, recursion)
    blend, best, size = np.asarray(choice.blend, np.float64), choice.best, binned.mass.size
    narrow = max(best / POSITIVE_NARROWER, POSITIVE_FINEST)
    of_mass, of_square, *of_uncorrected = binned.transformed
    rows = np.array([of_mass, of_square, of_mass, *of_uncorrected])
    gains = ladder.gaussian_gains((best, best, narrow, narrow)[: len(rows)], size)
    mass_nearby, square_nearby, *narrowly = ladder.smooth(rows, gains)

    fits = [binned.fits, *(ladder.smooth_by_each(row, len(blend)) for row in of_uncorrected)]
    densities = [
        choice.slope * made_positive(blended(blend, each), binned.mass, POSITIVE_SHARE * least)
        for each, least in zip(fits, narrowly, strict=True)
    ]
    weight = usual_weight(mass_nearby, square_nearby, _LEAST_MASS * binned.mass.max(), sample.effective_count)
    variance_ratio = _variance_ratio(weight, choice.own) * choice.slope
    return Smoothed(choice.canvas.drawn(densities, variance_ratio, recursion.options.bounds), choice.bandwidth)


def choose(sample: Sample, recursion: Recursion) -> tuple[Choice, _Binned]:
    """Steps 1 to 4."""
    warped = WarpedSample.fitted(sample, recursion)
    frame = Frame.of(warped)
    canvas = frame.canvas
    return _choose_blend(frame, canvas, warped, _in_bins(warped, canvas, recursion))


def _choose_blend(frame: Frame, canvas: Canvas, warped: WarpedSample, rows: Floats) -> tuple[Choice, _Binned]:
    """Steps 3 and 4."""
    sample, axis, grid = warped.sample, canvas.axis, canvas.grid
    size, bandwidths, best = frame.range
    slope = slope_factor(rows[0], axis.mirrors, best, sample.effective_count)
    binned = _Binned.of(rows, slope, bandwidths)

    own = ladder.own_height(size, axis.mirrors)[:bandwidths]  # times the grid's step
    if sample.step:
        own = _own_height_of_step(own, warped.step_widths(grid) / grid.step)
    finest = BANDWIDTHS[: bandwidths - 1].searchsorted(warped.coarseness(grid) * (FINEST_IN_SPANS / grid.step))
    scores = cross_validation(binned.fits, binned.mass, own, binned.square * (2 * PENALTY / grid.step), finest)
    best = float(BANDWIDTHS[scores.sum(axis=1).argmin()])
    (window_square,) = ladder.smooth(binned.transformed[1], ladder.gaussian_gains((WINDOW * best,), size))
    window_square = np.maximum(window_square, _LEAST_NOISE * binned.square.max())
    blend = _soft_minimum(scores, window_square, finest, best, grid.step)
    typical = canvas.typical(blended(blend, ladder.log_bandwidths(size)[:bandwidths]), rows[0])
    return Choice(canvas, slope, blend, blended(blend, own) / grid.step, best, typical, frame.made_for), binned


def _applied(earlier: Choice | Frame, sample: Sample, recursion: Recursion) -> tuple[Choice, _Binned] | None:
    """None if the sample has changed too much, or now has values where a stretch is left out."""
    canvas = earlier.canvas
    warped, cuts = WarpedSample.on(canvas.axis, sample), canvas.grid.cuts
    if not earlier.holds_for(warped):
        return None
    rows = _in_bins(warped, canvas, recursion)
    if cuts.size and (rows[0, cuts] + rows[0, cuts + 1]).any():
        return None
    if isinstance(earlier, Frame):
        return _choose_blend(earlier, canvas, warped, rows)
    return earlier, _Binned.of(rows, earlier.slope, len(earlier.blend))


def _in_bins(warped: WarpedSample, canvas: Canvas, recursion: Recursion) -> Floats:
    total = warped.sample.total(MASS)
    return warped.bin(canvas.x.size, [total, total**2, 1.0] if recursion.corrected else [total, total**2])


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


@twinned
def usual_weight(mass_nearby: Floats, square_nearby: Floats, prior: float, count: float) -> Floats:
    """(sum of w^2) / (sum of w) near each point, and 1 / n where there is less than the `prior` mass."""
    return (np.abs(square_nearby) + prior / count) / (np.abs(mass_nearby) + prior)


def _variance_ratio(weight: Floats, own: Floats) -> Floats:
    """Var f / f = w R(K) / h, where K(0) / h is what a value adds at its own position."""
    return BAND_ALLOWANCE * ROUGHNESS / PEAK * weight * own
