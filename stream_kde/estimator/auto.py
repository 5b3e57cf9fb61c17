"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

The table is binned on a warped axis and smoothed with the sixth-order Gaussian kernel at every rung. The cosine
transform does the smoothing, so the ends of the grid are mirrors: that is the boundary correction.
The constants were chosen by simulation, on Marron and Wand's densities and on heavy-tailed ones.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.fftpack import dct, idct  # less overhead a call than scipy.fft

from stream_kde.arrays import Floats, Ints, gaps, resolution
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.grid import Axis, Grid
from stream_kde.estimator.native import twinned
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
_NOISE = BAND_ALLOWANCE * _ROUGHNESS / _PEAK
# In grid steps the ladder is the same for every sample, so its transforms are computed once.
_RUNGS = FINEST_RUNG * 2 ** (np.arange(23) / RUNGS_PER_OCTAVE)[:, None]


def smooth(sample: Sample, state: Recursion) -> Curve:
    axis = Axis.of(sample, state.options.bounds, (state.low, state.high), state.grain)
    mass, rungs, rough_best = _bin(axis, sample)
    grid, size = axis.grid(mass.size), mass.size
    tilt = _tilt(axis, mass, rough_best, sample.effective_count())
    mass, square = mass / tilt, axis.bin(size, SQUARE, sample.total(MASS) ** 2) / tilt**2
    # Without a propensity the uncorrected density is the density.
    plain = [] if state.propensity is None else [axis.bin(size, UNCORRECTED, 1.0) / tilt]
    transforms = dct(np.array([square, mass, *plain])) / (2 * size)
    fits = idct(_kernel_transforms(size)[:rungs] * transforms[1:, None], overwrite_x=True)
    own = _own_share(size, tuple(wall is not None for wall in axis.walls))[:rungs] / grid.step
    blend, best = _blend(fits[0], mass, square, own, axis.coarseness(grid, sample), grid.step)

    near, narrow = _gaussian_transform(best, size), _gaussian_transform(max(best / 3, 2.5), size)
    gaussians = idct(np.concatenate((near * transforms[:2], narrow * transforms[1:])), overwrite_x=True)
    log_rungs = np.log(_RUNGS[:rungs, 0] * grid.step)
    mixed = _mixed(blend, fits, own, log_rungs)
    heights = _heights(mixed[:-1], gaussians, mass, sample.effective_count(), POSITIVE_SHARE, _NOISE)
    return _unwarp(axis, grid, state.options.bounds, heights * tilt, mixed[-1])


def _blend(
    fits: Floats, mass: Floats, square: Floats, own: Floats, coarse: Floats, step: float
) -> tuple[Floats, float]:
    """Each rung's weight at each point, and the best single rung in grid steps."""
    rungs, size = fits.shape
    finest = _RUNGS[: rungs - 1, 0].searchsorted(coarse * (COARSE_FLOOR / step))
    risks = _risks(fits, mass, square, own, finest, CHARGE)
    best = float(_RUNGS[risks[:-1].sum(axis=1).argmin(), 0])

    transforms = dct(risks, overwrite_x=True)
    transforms *= _gaussian_transform(WINDOW * best, size) / (2 * size)
    local = idct(transforms, overwrite_x=True)
    noise = np.maximum(local[-1], 1e-9 * square.max()) / (WINDOW * best * step * _ROOT_TAU)
    blend = _scores(local[:-1], (1 / TEMPERATURE) / noise, finest, -50)
    return np.exp(blend, out=blend), best


@twinned
def _risks(fits: Floats, mass: Floats, square: Floats, own: Floats, finest: Ints, charge: float) -> Floats:
    """The leave-one-out estimate of each rung's squared error, less the part that is the same for all; then `square`.

    At each point, the rungs below the `finest` have its risk.
    """
    risk = fits * (fits - 2 * mass)
    risk += own * (2 * charge * square)
    np.copyto(risk, risk[finest, np.arange(finest.size)], where=np.arange(len(risk))[:, None] < finest)
    return np.concatenate((risk, [square]))


@twinned
def _scores(risks: Floats, sharpness: Floats, finest: Ints, floor: float) -> Floats:
    """Turn the risks, in place, into the log of each rung's weight beside the best one's."""
    np.copyto(risks, np.inf, where=np.arange(len(risks))[:, None] < finest)
    np.subtract(risks.min(axis=0), risks, out=risks)
    risks *= sharpness
    return np.maximum(risks, floor, out=risks)


@twinned
def _mixed(blend: Floats, fits: Floats, own: Floats, log_rungs: Floats) -> Floats:
    """Means over the rungs at each point: of each curve's fits, of `own` and of `log_rungs`."""
    others = np.einsum("rx,rx->x", blend, own), np.einsum("rx,r->x", blend, log_rungs)
    return np.concatenate((np.einsum("rx,crx->cx", blend, fits), others)) / blend.sum(axis=0)


@twinned
def _heights(mixed: Floats, gaussians: Floats, mass: Floats, count: float, positive: float, factor: float) -> Floats:
    """The density, the uncorrected density and the noise.

    `mixed` ends with a value's own share. `gaussians` begins with the squared weights and the mass near each point.
    """
    # The kernel dips below zero; a share of a narrow Gaussian estimate keeps the density positive at the data.
    curves = np.maximum([_without_ripples(curve, mass) for curve in mixed[:-1]], positive * gaussians[2:])
    prior = 1e-6 * mass.max()
    usual_weight = (np.abs(gaussians[0]) + prior / count) / (np.abs(gaussians[1]) + prior)
    return np.array([curves[0], curves[-1], factor * usual_weight * mixed[-1]])


def _bin(axis: Axis, sample: Sample) -> tuple[Floats, int, float]:
    """The mass on the coarsest grid that has enough rungs below the best single bandwidth.

    With it come the number of rungs and that bandwidth, in grid steps.
    """
    mass = axis.bin(MOST_BINS, MASS, sample.total(MASS))
    step = axis.length / MOST_BINS
    widest = WIDEST_RUNG if sample.effective_count() > 12 else WIDEST_FOR_A_HANDFUL
    count = max(int(_RUNGS[:, 0].searchsorted(widest / step)), 2)
    # By Parseval's identity a rung's total risk needs no inverse transform, and neighbouring terms can be pooled.
    starts, gains = _pooled_gains()
    power = np.add.reduceat(np.square(dct(mass)), starts)
    variance = 2 * _PEAK / (step * step * sample.effective_count()) / _RUNGS[:count, 0]
    risk = np.einsum("rk,k->r", gains[:count], power) + variance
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


def _tilt(axis: Axis, mass: Floats, bandwidth: float, count: float) -> Floats | float:
    """A factor with the density's slope at each mirror. A mirror assumes no slope, so this is divided out first."""
    if axis.walls == (None, None):
        return 1.0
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


def _gaussian_transform(deviation: float | Floats, size: int) -> Floats:
    return np.exp(np.maximum(deviation * deviation * _gaussian_exponents(size), -200))


@lru_cache
def _gaussian_exponents(size: int) -> Floats:
    return -0.5 * np.square(np.linspace(0, math.pi, size, endpoint=False))


@lru_cache
def _kernel_transforms(size: int) -> Floats:
    gaussian = _gaussian_transform(_RUNGS, size)
    half_square = -np.log(gaussian)
    return (1 + half_square * (1 + half_square / 2)) * gaussian


@lru_cache
def _pooled_gains() -> tuple[np.ndarray, Floats]:
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, 160).astype(np.intp))
    kernels = _kernel_transforms(MOST_BINS)[:, (starts + np.append(starts[1:], MOST_BINS) - 1) // 2]
    return starts, kernels * (kernels - 2) / (2 * MOST_BINS)


@lru_cache
def _own_share(size: int, mirrors: tuple[bool, ...]) -> Floats:
    """What a value adds to each rung's estimate at its own position, its mirror images included."""
    own = np.ones(_RUNGS.shape)
    for mirror, direction in zip(mirrors, (1, -1), strict=True):
        if mirror:
            square = np.minimum(((2 * np.arange(size)[::direction] + 1) / _RUNGS) ** 2, 200)
            own = own + (1 - square * (10 - square) / 15) * np.exp(-square / 2)
    return own * (_PEAK / _RUNGS)


def _without_ripples(curve: Floats, mass: Floats) -> Floats:
    """Zero for the negative lobes, and for the positive ones that hold no value."""
    lobe = np.concatenate(([0], (gaps((curve > 0).view(np.int8)) != 0).cumsum()))
    return np.maximum(curve, 0) * (np.bincount(lobe, mass) > 0)[lobe]


def _unwarp(axis: Axis, grid: Grid, bounds: tuple[float, float], heights: Floats, log_rung: Floats) -> Curve:
    x = axis.warp.inverse(grid.u)
    slope = axis.warp.slope(x)
    drawn, log_typical = _drawn(x, slope, heights, grid.cuts, log_rung - np.log(slope))
    x, start, stop = drawn[0, 1:-1], 1, x.size + 1
    for end, outwards, wall, bound in zip((0, -1), (-1, 1), axis.walls, bounds, strict=True):
        if wall is None:
            drawn[1:3, end - outwards] = 0
            continue
        (np.minimum if end else np.maximum)(x, wall, out=x)
        x[end] = wall
        # The curve drops to zero just past a mirror, unless the support ends there.
        drawn[0, end] = past = wall + outwards * max(1e-6 * grid.step / slope[end], resolution(wall))
        if drawn[1, end - outwards] > 0 and outwards * past <= outwards * bound:
            start, stop = (start, stop + 1) if end else (0, stop)
    return Curve(drawn[0, start:stop], drawn[1:, start:stop], {"value": math.exp(log_typical)})


@twinned
def _drawn(x: Floats, slope: Floats, heights: Floats, cuts: Ints, log_width: Floats) -> tuple[Floats, float]:
    """`x` and the heights on the data's axis, with a spare column at each end; and the mean of `log_width`."""
    drawn = np.zeros((4, x.size + 2))
    drawn[0, 1:-1], drawn[1:, 1:-1] = x, heights
    curves = drawn[1:3, 1:-1]
    curves[curves < 1e-11 * curves.max(axis=1, keepdims=True)] = 0
    curves[:, cuts] = curves[:, cuts + 1] = 0
    mean = float((log_width * curves[0]).sum() / curves[0].sum())
    drawn[1:, 1:-1] *= slope
    return drawn, mean
