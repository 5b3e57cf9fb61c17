"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

The table is binned on a warped axis and smoothed with the sixth-order Gaussian kernel at every rung. The cosine
transform does the smoothing, so the ends of the grid are mirrors: that is the boundary correction.
The constants were chosen by simulation, on Marron and Wand's densities and on heavy-tailed ones.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.fftpack import dct, idct  # less overhead a call than scipy.fft

from stream_kde.estimator.arrays import Floats, gaps, resolution
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.grid import Axis, Grid
from stream_kde.estimator.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.sample import Sample
from stream_kde.estimator.table import MASS, SQUARE

MOST_BINS, FEWEST_BINS = 4096, 256
FINEST_RUNG = 1.5  # in grid steps
WIDEST_RUNG = 1.3  # on the warped axis
WIDEST_FOR_A_HANDFUL = 0.9  # a dozen values always favour the widest rung, whose tails would dwarf their range
RUNGS_PER_OCTAVE = 2
RUNGS_BELOW_BEST = 6  # below the best single bandwidth, for the sharper places
RUNGS_ABOVE_BEST = 7
COARSE_FLOOR = 0.8  # the narrowest rung, in widths of the table's cells
CHARGE = 1.3  # on a value's own kernel; 1 is unbiased, but too narrow a bandwidth costs more than too wide a one
WINDOW = 4.5  # the risk is averaged over this many best bandwidths
TEMPERATURE = 3.0  # of the soft minimum, in units of the risk's noise
TILT_LENGTH = 0.3  # in best bandwidths: the slope at a mirror is measured over this, and fades over three times it
POSITIVE_SHARE = 0.15
BAND_ALLOWANCE = 1.5  # times the kernel's variance, for the bias and for choosing the blend from the same data

_ROOT_TAU = math.sqrt(2 * math.pi)
_PEAK = 15 / 8 / _ROOT_TAU  # K(0)
_ROUGHNESS = 2265 / 2048 / math.sqrt(math.pi)  # the integral of K squared
# In grid steps the ladder is the same for every sample, so its transforms are computed once.
_RUNGS = FINEST_RUNG * 2 ** (np.arange(23) / RUNGS_PER_OCTAVE)[:, None]


def smooth(sample: Sample, state: Recursion) -> Curve:
    axis = Axis.of(sample, state.options.bounds, (state.low, state.high), state.grain)
    mass, rungs, rough_best = _bin(axis, sample)
    grid, size = axis.grid(mass.size), mass.size
    tilt = _tilt(axis, mass, rough_best, sample.effective_count())
    mass, square = mass / tilt, axis.bin(size, SQUARE) / (sample.total(MASS) * tilt) ** 2
    # Without a propensity the uncorrected density is the density.
    plain = [] if state.propensity is None else [axis.bin(size, UNCORRECTED) / tilt]
    transforms = dct(np.array([square, mass, *plain])) / (2 * size)
    fits = idct(_kernel_transforms(size)[:rungs] * transforms[1:, None])
    own = _own_share(axis, size, rungs) / grid.step
    blend, best = _blend(fits[0], mass, square, own, axis.coarseness(grid, sample), grid.step)

    # The kernel dips below zero; a share of a narrow Gaussian estimate keeps the density positive at the data.
    near, narrow = _gaussian_transform(np.array([[best], [max(best / 3, 2.5)]]), size)
    near_square, near_mass, *least = idct(np.concatenate((near * transforms[:2], narrow * transforms[1:])))
    curves = np.array([_without_ripples(curve, mass) for curve in (blend * fits).sum(axis=1)])
    curves = np.maximum(curves, POSITIVE_SHARE * np.array(least))

    prior = 1e-6 * mass.max()
    usual_weight = (np.abs(near_square) + prior / sample.effective_count()) / (np.abs(near_mass) + prior)
    noise = (BAND_ALLOWANCE * _ROUGHNESS / _PEAK) * usual_weight * (blend * own).sum(axis=0)
    log_rung = (np.log(_RUNGS[:rungs] * grid.step) * blend).sum(axis=0)
    return _unwarp(axis, grid, state.options.bounds, curves * tilt, noise * tilt, log_rung)


def _blend(
    fits: Floats, mass: Floats, square: Floats, own: Floats, coarse: Floats, step: float
) -> tuple[Floats, float]:
    """Each rung's share at each point, and the best single rung in grid steps."""
    rungs, size = fits.shape
    # The leave-one-out estimate of each rung's squared error, less the part that is the same for all.
    risk = fits * (fits - 2 * mass)
    risk += own * (2 * CHARGE * square)
    finest = _RUNGS[: rungs - 1, 0].searchsorted(coarse * (COARSE_FLOOR / step))
    allowed = np.arange(rungs)[:, None] >= finest
    risk = np.where(allowed, risk, risk[finest, np.arange(size)])
    best = float(_RUNGS[risk.sum(axis=1).argmin(), 0])

    window = _gaussian_transform(np.array([WINDOW * best]), size) / (2 * size)
    local = idct(window * dct(np.concatenate((risk, [square]))))
    noise = np.maximum(local[-1], 1e-9 * square.max()) / (WINDOW * best * step * _ROOT_TAU)
    score = np.where(allowed, local[:-1] / (TEMPERATURE * noise), np.inf)
    blend = np.exp(np.maximum(score.min(axis=0) - score, -50))
    return blend / blend.sum(axis=0), best


def _bin(axis: Axis, sample: Sample) -> tuple[Floats, int, float]:
    """The mass on the coarsest grid that has enough rungs below the best single bandwidth.

    With it come the number of rungs and that bandwidth, in grid steps.
    """
    mass = axis.bin(MOST_BINS, MASS) / sample.total(MASS)
    step = axis.length / MOST_BINS
    widest = WIDEST_RUNG if sample.effective_count() > 12 else WIDEST_FOR_A_HANDFUL
    count = max(int(_RUNGS[:, 0].searchsorted(widest / step)), 2)
    # By Parseval's identity a rung's total risk needs no inverse transform, and neighbouring terms can be pooled.
    starts, gains = _pooled_gains()
    power = np.add.reduceat(dct(mass, norm="ortho") ** 2, starts)
    variance = 2 * _PEAK / (step * step * sample.effective_count()) / _RUNGS[:count, 0]
    risk = (gains[:count] * power).sum(axis=1) + variance
    if sample.rounded.mass.size or sample.blur:
        # The steps of rounded readings look like detail; the widest rungs are kept in case they are taken for it.
        coarse = axis.coarseness(axis.grid(FEWEST_BINS), sample)[mass.reshape(FEWEST_BINS, -1).sum(axis=1).argmax()]
        risk[: _RUNGS[: count - 1, 0].searchsorted(COARSE_FLOOR * coarse / step)] = np.inf
    else:
        count = min(count, int(risk.argmin()) + RUNGS_ABOVE_BEST + 1)
    best = int(risk.argmin())
    fewest = FEWEST_BINS * (1 if sample.effective_count() < 1e5 else 2)
    while mass.size > fewest and best >= RUNGS_BELOW_BEST + RUNGS_PER_OCTAVE:
        mass = (mass[::2] + mass[1::2]) / 2
        best, count = best - RUNGS_PER_OCTAVE, count - RUNGS_PER_OCTAVE
    return mass, count, float(_RUNGS[best, 0])


def _tilt(axis: Axis, mass: Floats, bandwidth: float, count: float) -> Floats:
    """A factor with the density's slope at each mirror. A mirror assumes no slope, so this is divided out first."""
    log_tilt, length = np.zeros(mass.size), min(bandwidth, mass.size / 3) * TILT_LENGTH
    for wall, direction in zip(axis.walls, (1, -1), strict=True):
        if wall is not None:
            distance = (np.arange(0.5, mass.size) / length)[::direction]
            near = mass * np.exp(-np.minimum(distance, 50))
            # Under a density exp(slope * distance) the weighted mean distance is 1 / (1 - slope).
            slope = max(1 - near.sum() / (near * distance).sum(), -1)
            noise = mass.sum() / (count * near.sum())  # a slope that chance could explain is left alone
            log_tilt -= slope * slope**2 / (slope**2 + noise) * 3 * np.expm1(-distance / 3)
    return np.exp(log_tilt)


def _gaussian_transform(deviation: Floats, size: int) -> Floats:
    return np.exp(np.maximum((deviation * np.arange(size)) ** 2 * (-0.5 * (math.pi / size) ** 2), -200))


@lru_cache
def _kernel_transforms(size: int) -> Floats:
    gaussian = _gaussian_transform(_RUNGS, size)
    half_square = -np.log(gaussian)
    return (1 + half_square * (1 + half_square / 2)) * gaussian


@lru_cache
def _pooled_gains() -> tuple[np.ndarray, Floats]:
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, 160).astype(np.intp))
    kernels = _kernel_transforms(MOST_BINS)[:, (starts + np.append(starts[1:], MOST_BINS) - 1) // 2]
    return starts, kernels * (kernels - 2)


@lru_cache
def _mirror_images(size: int) -> Floats:
    square = np.minimum(((2 * np.arange(size) + 1) / _RUNGS) ** 2, 200)
    return (1 - square * (10 - square) / 15) * np.exp(-square / 2)


def _own_share(axis: Axis, size: int, count: int) -> Floats:
    """What a value adds to each rung's estimate at its own position, its mirror images included."""
    own = np.ones((count, 1))
    for wall, direction in zip(axis.walls, (1, -1), strict=True):
        if wall is not None:
            own = own + _mirror_images(size)[:count, ::direction]
    return own * (_PEAK / _RUNGS[:count])


def _without_ripples(curve: Floats, mass: Floats) -> Floats:
    """Zero for the negative lobes, and for the positive ones that hold no value."""
    lobe = np.concatenate(([0], (gaps((curve > 0).view(np.int8)) != 0).cumsum()))
    return np.maximum(curve, 0) * (np.bincount(lobe, mass) > 0)[lobe]


def _unwarp(
    axis: Axis, grid: Grid, bounds: tuple[float, float], curves: Floats, noise: Floats, log_rung: Floats
) -> Curve:
    x = axis.warp.inverse(grid.u)
    slope = axis.warp.slope(x)
    curves[(curves < 1e-11 * curves.max(axis=1, keepdims=True)) | grid.beside_cut] = 0
    typical = math.exp(((log_rung - np.log(slope)) * curves[0]).sum() / curves[0].sum())
    for end, wall, inside in zip((0, -1), axis.walls, (np.maximum, np.minimum), strict=True):
        if wall is None:
            curves[:, end] = 0
        else:
            x = inside(x, wall)
            x[end] = wall
    drawn = np.array([curves[0], curves[-1], noise]) * slope
    # The curve drops to zero just past a mirror, unless the support ends there.
    past = x[[0, -1]] + np.maximum(1e-6 * grid.step / slope[[0, -1]], resolution(x[[0, -1]])) * [-1, 1]
    first, last = int(curves[0, 0] > 0 and past[0] >= bounds[0]), int(curves[0, -1] > 0 and past[1] <= bounds[1])
    x = np.concatenate((past[:first], x, past[1 : 1 + last]))
    density, uncorrected, noise = np.concatenate((np.zeros((3, first)), drawn, np.zeros((3, last))), axis=1)
    return Curve(x, density, uncorrected, noise, {"value": typical})
