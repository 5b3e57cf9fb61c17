"""A smooth change of axis under which any distribution has features of about the same size.

The axis is u(x) = sum of asinh((x - centre) / scale). One term, at the median, makes heavy tails logarithmic;
for skewed data such as latencies it sits just past the short end instead, which makes the whole axis so.
Each peak that is still too narrow to see, such as a far mode, gets a term of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, Floats, clamp, gaps, interpolate, resolution
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Profile

MOST_TERMS = 12
SCALE_IN_IQRS = 1.3
# A peak is too narrow if the mass within one of these distances in u stands out from that within the next.
REACHES = np.array([0.16 / 8**power for power in (3, 2, 1, 0)])
SMALLEST_PEAK = np.array([0.006, 0.006, 1e-4])  # shares of the mass; at the short reaches a cell's worth is noise
PEAK_CONTRAST = 0.33  # level mass gives 1/8
FEWEST_IN_PEAK = 12
MOST_IN_PEAK = 0.1  # a share of the mass that is too narrow whatever surrounds it
SKEW = 2.5  # how many times further one tail must reach than the other for a logarithmic axis
_SHAPE = np.array([0.003, 0.05, 0.25, 0.5, 0.75, 0.95, 0.997])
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

    def slope(self, x: Floats) -> Floats:
        # The same as `hypot`, which takes several times as long.
        return 1 / np.abs((x - self.centre) + self.scale * 1j)

    def at_least(self, scale: float) -> "Term":
        return Term(self.centre, max(self.scale, scale))

    def inverse(self, u: Floats) -> Floats:
        size = np.exp(np.minimum(np.abs(u) + math.log(self.scale), math.log(1e6 * LARGEST)))
        return self.centre + np.copysign(size * np.expm1(-2 * np.abs(u)) / 2, u)


@dataclass(frozen=True, slots=True)
class Warp:
    terms: tuple[Term, ...]

    def __call__(self, x: Floats) -> Floats:
        return sum((term(x) for term in self.terms[1:]), self.terms[0](x))

    def slope(self, x: Floats) -> Floats:
        return sum((term.slope(x) for term in self.terms[1:]), self.terms[0].slope(x))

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


def fit_warp(profile: Profile, effective_count: float, grain: float) -> tuple[Warp, Floats]:
    """The axis for a distribution that was estimated from `effective_count` values, and the profile's points on it.

    `grain` is the step of rounded values: a single step is not a peak.
    """
    logarithm = _logarithm(profile)
    warp = Warp((logarithm.at_least(2 * grain) if logarithm else _term(profile, 0.0, profile.total),))
    value = profile.total / effective_count  # the mass of one
    smallest = np.maximum(SMALLEST_PEAK * profile.total, FEWEST_IN_PEAK * value)
    u = np.maximum.accumulate(warp(profile.x))
    stride = max(smallest[-1] / 2, 0.002 * profile.total)
    limits = REACHES, smallest, stride, PEAK_CONTRAST, MOST_IN_PEAK * profile.total, 0.7 * FEWEST_IN_PEAK * value, grain
    while len(warp.terms) < MOST_TERMS:
        if (peak := _narrow_peak(u, profile.below, warp.slope(profile.x) if grain else None, *limits)) is None:
            break
        term = _term(profile, *peak).at_least(2 * grain)
        if term.scale * warp.slope(np.array([term.centre]))[0] > 0.5:  # floating point allows nothing finer
            break
        warp = Warp((*warp.terms, term))
        u = np.maximum.accumulate(u + term(profile.x))
    return warp, u


@twinned
def _narrow_peak(
    u: Floats,
    below: Floats,
    slope: Floats | None,
    reaches: Floats,
    smallest: Floats,
    stride: float,
    contrast: float,
    ample: float,
    noise: float,
    grain: float,
) -> tuple[float, float] | None:
    """The mass below each end of the tallest peak that is too narrow, if there is one."""
    # Peaks are looked for wherever the mass or the axis has moved on by a little.
    probes = (gaps(np.floor(below / stride) + np.floor(u * 50)) > 0).nonzero()[0] + 1
    start, end = np.interp(u[probes] + np.array([-reaches, reaches])[:, :, None], u, below)
    peak, around = (end - start)[:-1], (end - start)[1:]
    narrow = peak > np.maximum(np.minimum(contrast * around, ample) + noise, smallest[:, None])
    if slope is not None:
        narrow &= slope[probes] < reaches[:-1, None] / (4 * grain)
    if not narrow.any():
        return None
    tallest = (peak * narrow).argmax()
    return start.flat[tallest], end.flat[tallest]


def _logarithm(profile: Profile) -> Term | None:
    """A term that acts as a shifted logarithm, if one would make a skewed distribution symmetric."""
    points = profile.position_of(profile.total * _SHAPE)
    side = 1 if points[-2] - points[3] > points[3] - points[1] else -1
    least, low, first, median, third, high, _ = (side * (points - points[3]))[::side].tolist()
    if not (low < first < median < third and high > SKEW * -low):
        return None
    start = min(low * (high / (high + low)), least)  # puts `low` and `high` equally far from the median
    if start == first:
        return None
    above, below = math.log1p(third / -start), -math.log1p(first / -start)
    if not 0.55 * below < above < 1.5 * below:
        return None
    centre = float(points[3]) + side * start
    return Term(centre, max((least - start + (low - start) / 4) / 2, 16 * float(resolution(abs(centre) - start))))


def _term(profile: Profile, start: float, end: float) -> Term:
    """The centre and scale of the part of the mass from `start` to `end`."""
    first, median, third = profile.position_of(start + (end - start) * _QUARTILES).tolist()
    scale = SCALE_IN_IQRS * (third - first)
    if scale == 0:
        first, last = profile.position_of(start + (end - start) * np.array([0.001, 0.999])).tolist()
        scale = last - first or abs(median) * 1e-9
    return Term(median, max(scale, 16 * float(resolution(median))))
