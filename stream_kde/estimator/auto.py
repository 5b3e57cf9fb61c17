"""`bandwidth="auto"`: a ladder of bandwidths, blended at each point by how well they predict left-out values.

The table is binned on a warped axis and smoothed with the sixth-order Gaussian kernel at every rung. The cosine
transform does the smoothing, so the ends of the grid are mirrors: that is the boundary correction.
The constants were chosen by simulation, on Marron and Wand's densities and on heavy-tailed ones.
"""

import math

import numpy as np
from scipy.fft import dct, idct

from stream_kde.estimator.arrays import Floats
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.grid import Axis, Grid
from stream_kde.estimator.recursion import UNCORRECTED
from stream_kde.estimator.sample import Sample
from stream_kde.estimator.table import MASS, SQUARE

P = dict(widest=1.0, charge=1.3, window=5.0, temp=3.0, floor=0.8, band=1.6, below=8.0, pos=0.15)
RUNG_RATIO = 1.4
STEPS_IN_RUNG = 1.5  # the narrowest rung, in grid steps
MOST_BINS, FEWEST_BINS = 4096, 512

_ROOT_TAU = math.sqrt(2 * math.pi)
_PEAK = 15 / 8 / _ROOT_TAU  # K(0)
_ROUGHNESS = 2265 / 2048 / math.sqrt(math.pi)  # the integral of K squared


def smooth(sample: Sample) -> Curve:
    axis = Axis.of(sample)
    grid, (mass, square, plain) = _bin(axis, sample)
    frequency = _frequencies(axis, mass.size)
    rungs = _ladder(grid.step)
    kernels = _kernel_transform(rungs * frequency)
    mass_transform, square_transform, plain_transform = dct([mass, square, plain])
    fits = idct(kernels * mass_transform)

    # The leave-one-out estimate of each rung's squared error, less the part that is the same for all.
    own = _own_share(axis, grid, rungs)
    risk = fits * (fits - 2 * mass) + (2 * P["charge"]) * own * square
    coarseness = np.max([axis.coarseness(grid, part) for part in sample.parts], axis=0)
    allowed = rungs >= np.minimum(P["floor"] * coarseness, rungs[0])
    risk = np.where(allowed, risk, risk[allowed.sum(axis=0) - 1, np.arange(mass.size)])
    best = float(rungs[np.argmin(risk.sum(axis=1)), 0])

    width = P["window"] * best
    window = _gaussian_transform(width * frequency)
    noise_level = np.maximum(idct(window * square_transform), 1e-9 * square.max()) / (width * _ROOT_TAU)
    score = np.where(allowed, idct(window * dct(risk)) / (P["temp"] * noise_level), np.inf)
    blend = np.exp(np.maximum(score.min(axis=0) - score, -50))
    blend /= blend.sum(axis=0)

    # The kernel dips below zero; a share of a narrow Gaussian estimate keeps the density positive at the data.
    transforms = np.stack((mass_transform, plain_transform))
    least = P["pos"] * idct(_gaussian_transform(max(best / 3, 2.5 * grid.step) * frequency) * transforms)
    density = uncorrected = (blend * fits).sum(axis=0)
    if not np.array_equal(mass, plain):
        uncorrected = (blend * idct(kernels * plain_transform)).sum(axis=0)
    curves = np.maximum((density, uncorrected), least)

    near_mass, near_square = np.maximum(
        idct(_gaussian_transform(best * frequency) * (mass_transform, square_transform)), 0
    )
    prior = 1e-6 * mass.max()
    usual_weight = (near_square + prior * square.sum() / mass.sum()) / (near_mass + prior)
    noise = (P["band"] * _ROUGHNESS / _PEAK) * usual_weight * (blend * own).sum(axis=0)
    return _unwarp(axis, grid, sample.bounds, curves, noise, (np.log(rungs) * blend).sum(axis=0))


def _bin(axis: Axis, sample: Sample) -> tuple[Grid, Floats]:
    """The sample on the coarsest grid that has room for rungs well below the best single bandwidth."""
    grid = axis.grid(MOST_BINS)
    binned = np.sum([axis.bin(grid, part, [MASS, SQUARE, UNCORRECTED]) for part in sample.parts], axis=0)
    binned /= sample.total(MASS) ** np.array([[1], [2], [1]])
    # By Parseval's identity a rung's total risk needs no inverse transform, and neighbouring terms can be pooled.
    power = dct(binned[0], norm="ortho") ** 2
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, 160).astype(np.intp))
    middle = (starts + np.append(starts[1:], MOST_BINS) - 1) * (math.pi / 2 / axis.length)
    rungs = _ladder(grid.step)
    kernels = _kernel_transform(rungs * middle)
    risk = (kernels * (kernels - 2) * np.add.reduceat(power, starts)).sum(axis=1)
    best = rungs[np.argmin(risk + 2 * _PEAK / rungs[:, 0] * binned[1].sum()), 0]
    size = MOST_BINS
    while size > FEWEST_BINS and 2 * axis.length / size * STEPS_IN_RUNG <= best / P["below"]:
        size //= 2
        binned = (binned[:, ::2] + binned[:, 1::2]) / 2
    return axis.grid(size), binned


def _frequencies(axis: Axis, size: int) -> Floats:
    return np.arange(size) * (math.pi / axis.length)


def _ladder(step: float) -> Floats:
    """The bandwidths, widest first, as a column."""
    finest = STEPS_IN_RUNG * step
    rungs = max(P["widest"], 2 * finest) / RUNG_RATIO ** np.arange(40)
    return rungs[rungs >= finest][:, None]


def _gaussian_transform(t: Floats) -> Floats:
    return np.exp(-np.minimum(t * t / 2, 200))


def _kernel_transform(t: Floats) -> Floats:
    half_square = np.minimum(t * t / 2, 200)
    return (1 + half_square * (1 + half_square / 2)) * np.exp(-half_square)


def _own_share(axis: Axis, grid: Grid, rungs: Floats) -> Floats:
    """What a value adds to each rung's estimate at its own position, its mirror images included."""
    own = np.ones((1, grid.u.size))
    if any(axis.walls):
        square = np.minimum(((2 * np.arange(grid.u.size) + 1) * grid.step / rungs) ** 2, 200)
        image = (1 - square * (10 - square) / 15) * np.exp(-square / 2)
        own = own + axis.walls[0] * image + axis.walls[1] * image[:, ::-1]
    return own * (_PEAK / rungs)


def _unwarp(
    axis: Axis, grid: Grid, bounds: tuple[float, float], curves: Floats, noise: Floats, log_rung: Floats
) -> Curve:
    x = axis.warp.inverse(grid.u).clip(*bounds)
    slope = axis.warp.slope(x)
    curves[(curves < 1e-12 * curves.max(axis=1, keepdims=True)) | grid.beside_cut] = 0
    typical = math.exp(np.average(log_rung - np.log(slope), weights=curves[0]))
    for end, wall, bound in zip((0, -1), axis.walls, bounds, strict=True):
        if wall:
            x[end] = bound
        else:
            curves[:, end] = 0
    return Curve(x, curves[0] * slope, curves[1] * slope, noise * slope, {"value": typical})
