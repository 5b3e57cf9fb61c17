"""The kernel of `auto`, and its ladder of bandwidths.

    K(t) = (15 - 10 t^2 + t^4) phi(t) / 8,   whose Fourier transform is (1 + s + s^2 / 2) exp(-s), with s = omega^2 / 2.

It is the sixth-order Gaussian kernel: its second and fourth moments are zero, so its bias falls as h^6. Smoothing is
done by the cosine transform, for which each end of the grid is a mirror. Lengths here are in grid steps, in which the
ladder is the same for every sample, so its transforms are computed once.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.fftpack import dct, idct  # less overhead a call than scipy.fft

from stream_kde.arrays import Floats

PEAK = 15 / 8 / math.sqrt(2 * math.pi)  # K(0)
ROUGHNESS = 2265 / 2048 / math.sqrt(math.pi)  # the integral of K^2

FINEST = 1.5  # a narrower kernel would not be resolved by the grid
PER_OCTAVE = 2
BANDWIDTHS = FINEST * 2 ** (np.arange(23) / PER_OCTAVE)  # up to most of the largest grid
_LOG_NEGLIGIBLE = -200  # stops short of denormal numbers, which are slow


def transform(heights: Floats) -> Floats:
    """The cosine transform of each row."""
    return dct(heights)


def smooth(transformed: Floats, gains: Floats) -> Floats:
    """The gains are from this module, and so hold the factor that undoes `transform`."""
    return idct(transformed * gains, overwrite_x=True)


def smooth_by_each(transformed: Floats, bandwidths: int) -> Floats:
    """Of the ladder's first bandwidths."""
    return smooth(transformed, kernel_gains(transformed.size)[:bandwidths])


@lru_cache
def gaussian_gains(deviations: tuple[float, ...], size: int) -> Floats:
    """The transforms of Gaussian kernels, by deviation and frequency."""
    return np.exp(-_half_squares(np.array(deviations), size)) / (2 * size)


@lru_cache
def kernel_gains(size: int) -> Floats:
    """The kernel's transform, by bandwidth and frequency."""
    s = _half_squares(BANDWIDTHS, size)
    return (1 + s * (1 + s / 2)) * np.exp(-s) / (2 * size)


@lru_cache
def log_bandwidths(size: int) -> Floats:
    """By bandwidth and bin."""
    return np.log(BANDWIDTHS)[:, None].repeat(size, axis=1)


def _half_squares(scales: Floats, size: int) -> Floats:
    """(scale omega)^2 / 2."""
    return np.minimum(np.outer(scales, np.linspace(0, math.pi, size, endpoint=False)) ** 2 / 2, -_LOG_NEGLIGIBLE)


@lru_cache
def own_height(size: int, mirrors: tuple[bool, ...]) -> Floats:
    """What a value adds to the estimate at its own position, by bandwidth and bin: (K(0) + K(2 d / h)) / h.

    The second term is its image, for each end that is a mirror at the distance d.
    """
    bandwidths = BANDWIDTHS[:, None]
    relative = np.ones((BANDWIDTHS.size, size))
    for mirror, direction in zip(mirrors, (1, -1), strict=True):
        if mirror:
            square = np.minimum(((2 * np.arange(size)[::direction] + 1) / bandwidths) ** 2, -_LOG_NEGLIGIBLE)
            relative = relative + (1 - square * (10 - square) / 15) * np.exp(-square / 2)
    return relative * (PEAK / bandwidths)
