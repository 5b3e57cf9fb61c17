"""A smooth change of axis under which any distribution has features of about the same size.

The axis is u(x) = sum of asinh((x - centre) / scale). One term, at the median, makes heavy tails logarithmic.
Each peak that is still too narrow to see, such as a far mode, gets a term of its own.
"""

from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import LARGEST, Floats, interpolate, resolution
from stream_kde.estimator.profile import Profile

MOST_TERMS = 12
SCALE_IN_IQRS = 1.3
PEAK_REACH = 0.02  # a peak is too narrow if it lies within this distance in u
SURROUNDINGS = 8  # ... and stands out from a stretch this many times as wide
FEWEST_IN_PEAK = 12
QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True, slots=True)
class Warp:
    terms: tuple[tuple[float, float], ...]  # (centre, scale)

    def __call__(self, x: Floats) -> Floats:
        return sum((_asinh(x - centre, scale) for centre, scale in self.terms), np.zeros(x.shape))

    def slope(self, x: Floats) -> Floats:
        return sum((1 / _hypot(x - centre, scale) for centre, scale in self.terms), np.zeros(x.shape))

    def inverse(self, u: Floats) -> Floats:
        """The x of each of the increasing values `u`."""
        if len(self.terms) == 1:
            return _sinh(u, *self.terms[0])
        # The sum has no closed inverse: tabulate it where each term changes, then take one Newton step.
        reach = max(-u[0], u[-1]) / len(self.terms) + np.ptp(self(np.array([c for c, _ in self.terms])))
        steps = np.arange(-1, 1, 0.05 / min(reach + 2, 1400)) * min(reach + 2, 1400)
        table = np.unique(np.concatenate([_sinh(steps, *term) for term in self.terms]))
        x = interpolate(u, np.maximum.accumulate(self(table)), table)
        return np.maximum.accumulate((x - (self(x) - u).clip(-0.1, 0.1) / self.slope(x)).clip(table[0], table[-1]))


def fit_warp(profile: Profile, effective_count: float) -> Warp:
    """The axis for a distribution that was estimated from `effective_count` values."""
    warp = Warp((_term(profile, 0.0, profile.total),))
    fewest = max(FEWEST_IN_PEAK / effective_count, 1e-4) * profile.total
    at = np.s_[1::3]  # knots come in threes; one of each is enough to find a peak
    u = warp(profile.x)
    while len(warp.terms) < MOST_TERMS:
        u = np.maximum.accumulate(u)
        start, end, wide_start, wide_end = (
            np.interp(u[at] + reach * PEAK_REACH, u, profile.below) for reach in (-1, 1, -SURROUNDINGS, SURROUNDINGS)
        )
        peak = end - start
        narrow = (peak >= fewest) & (
            (peak > 0.45 * (wide_end - wide_start) + fewest / 3) | (peak > fewest + 0.1 * profile.total)
        )
        if not narrow.any():
            break
        tallest = np.argmax(peak * narrow)
        centre, scale = _term(profile, start[tallest], end[tallest])
        if scale * warp.slope(np.array([centre]))[0] > 0.5:  # floating point allows nothing finer
            break
        warp = Warp((*warp.terms, (centre, scale)))
        u = u + _asinh(profile.x - centre, scale)
    return warp


def _term(profile: Profile, start: float, end: float) -> tuple[float, float]:
    """The centre and scale of the part of the mass from `start` to `end`."""
    first, median, third = profile.position_of(start + (end - start) * QUARTILES)
    scale = SCALE_IN_IQRS * (third - first)
    if scale == 0:
        first, last = profile.position_of(start + (end - start) * np.array([0.001, 0.999]))
        scale = last - first or profile.x[-1] - profile.x[0]
    return float(median), float(max(scale, 16 * resolution(median)))


def _hypot(distance: Floats, scale: float) -> Floats:
    larger = np.maximum(np.abs(distance), scale)
    return larger * np.sqrt((distance / larger) ** 2 + (scale / larger) ** 2)


def _asinh(distance: Floats, scale: float) -> Floats:
    """asinh(distance / scale), without forming a ratio that could overflow."""
    return np.copysign(np.log(np.abs(distance) + _hypot(distance, scale)) - np.log(scale), distance)


def _sinh(u: Floats, centre: float, scale: float) -> Floats:
    size = np.exp(np.minimum(np.abs(u) + np.log(scale), np.log(1e6 * LARGEST)))
    return centre + np.copysign(size * -np.expm1(-2 * np.abs(u)) / 2, u)
