"""A smooth change of axis under which any distribution has features of about the same size.

The axis is u(x) = sum of asinh((x - centre) / scale). One term, at the median, makes heavy tails logarithmic.
Each peak that is still too narrow to see, such as a far mode, gets a term of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import LARGEST, Floats, clamp, interpolate, resolution
from stream_kde.estimator.profile import Profile

MOST_TERMS = 12
SCALE_IN_IQRS = 1.3
# A peak is too narrow if the mass within the inner distances in u stands out from that within the outer ones.
PEAK_REACH = np.array([[-0.02], [0.02], [-0.16], [0.16]])
PEAK_CONTRAST = 0.45  # level mass gives 1/8
FEWEST_IN_PEAK = 12
MOST_IN_PEAK = 0.1  # a share of the mass that is too narrow whatever surrounds it
_QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True, slots=True)
class Term:
    centre: float
    scale: float

    def __call__(self, x: Floats) -> Floats:
        distance = x - self.centre
        if self.scale > 1e-7:
            return np.arcsinh(distance / self.scale)
        # The ratio could overflow.
        return np.copysign(np.log(np.abs(distance) + np.hypot(distance, self.scale)) - math.log(self.scale), distance)

    def inverse(self, u: Floats) -> Floats:
        size = np.exp(np.minimum(np.abs(u) + math.log(self.scale), math.log(1e6 * LARGEST)))
        return self.centre + np.copysign(size * np.expm1(-2 * np.abs(u)) / 2, u)


@dataclass(frozen=True, slots=True)
class Warp:
    terms: tuple[Term, ...]

    def __call__(self, x: Floats) -> Floats:
        return sum((term(x) for term in self.terms[1:]), self.terms[0](x))

    def slope(self, x: Floats) -> Floats:
        return sum((1 / np.hypot(x - term.centre, term.scale) for term in self.terms), np.zeros(x.shape))

    def inverse(self, u: Floats) -> Floats:
        """The x of each of the increasing values `u`."""
        if len(self.terms) == 1:
            return self.terms[0].inverse(u)
        # The sum has no closed inverse: tabulate it where each term changes, then take one Newton step.
        centres = np.array([term.centre for term in self.terms])
        apart = max(np.abs(term(centres)).max() for term in self.terms)
        reach = min(max(-u[0], u[-1]) / len(self.terms) + 2 * apart + 2, 1400)
        steps = np.arange(-reach, reach, max(0.1, reach / 1000))
        table = np.sort(np.concatenate([term.inverse(steps) for term in self.terms]))
        x = interpolate(u, np.maximum.accumulate(self(table)), table)
        return np.maximum.accumulate(clamp(x - clamp(self(x) - u, -0.1, 0.1) / self.slope(x), table[0], table[-1]))


def fit_warp(profile: Profile, effective_count: float) -> tuple[Warp, Floats]:
    """The axis for a distribution that was estimated from `effective_count` values, and the profile's points on it."""
    warp = Warp((_term(profile, 0.0, profile.total),))
    fewest = max(FEWEST_IN_PEAK / effective_count, 1e-4) * profile.total
    u = np.maximum.accumulate(warp(profile.x))
    # Peaks are looked for wherever the mass has grown by a part of the smallest one.
    level = np.floor(profile.below * (2 / fewest))
    probes = (level[1:] > level[:-1]).nonzero()[0][:: 1 + int(profile.x.size > 1200 and effective_count > 5000)] + 1
    while len(warp.terms) < MOST_TERMS:
        start, end, wide_start, wide_end = np.interp(u[probes] + PEAK_REACH, u, profile.below)
        peak = end - start
        least = np.minimum(PEAK_CONTRAST * (wide_end - wide_start) + fewest / 3, fewest + MOST_IN_PEAK * profile.total)
        narrow = peak > np.maximum(least, fewest)
        if not narrow.any():
            break
        tallest = (peak * narrow).argmax()
        term = _term(profile, start[tallest], end[tallest])
        if term.scale * warp.slope(np.array([term.centre]))[0] > 0.5:  # floating point allows nothing finer
            break
        warp = Warp((*warp.terms, term))
        u = np.maximum.accumulate(u + term(profile.x))
    return warp, u


def _term(profile: Profile, start: float, end: float) -> Term:
    """The centre and scale of the part of the mass from `start` to `end`."""
    first, median, third = profile.position_of(start + (end - start) * _QUARTILES).tolist()
    scale = SCALE_IN_IQRS * (third - first)
    if scale == 0:
        first, last = profile.position_of(start + (end - start) * np.array([0.001, 0.999])).tolist()
        scale = last - first or abs(median) * 1e-9
    return Term(median, max(scale, 16 * float(resolution(median))))
