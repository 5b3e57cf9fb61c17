"""A smooth change of axis under which any distribution has features of about the same size.

The axis is u(x) = sum of asinh((x - centre) / scale). One term, at the median, makes heavy tails logarithmic;
for skewed data such as latencies it sits just past the short end instead, which makes the whole axis so.
Each peak that is still too narrow to see, such as a far mode, gets a term of its own.
The constants were chosen by simulation, with those of `local_cv`.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, Floats, clamp, gaps, resolution, running_max
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass, interpolate
from stream_kde.estimator.sketch.histogram.twins import twinned

MOST_TERMS = 12
SCALE_IN_IQRS = 1.3
FINEST_IN_STEPS = 2  # a term's scale, in rounding steps: a single step is not a peak
FINEST_IN_RESOLUTIONS = 16

# A peak is too narrow if the mass within one of these distances in u stands out from that within the next.
REACHES = np.array([0.16 / 8**power for power in (3, 2, 1, 0)])
PEAK_CONTRAST = 0.33  # level mass gives 1/8
SMALLEST_PEAK = np.array([0.006, 0.006, 1e-4])  # shares of the mass; at the short reaches a cell's worth is noise
FEWEST_IN_PEAK = 12  # values
PEAK_MARGIN = 0.7 * FEWEST_IN_PEAK  # values by which a peak must pass the contrast, for chance
MOST_IN_PEAK = 0.1  # a share of the mass that is too narrow whatever surrounds it
LEAST_GAIN = 2  # a new term must be this many times finer than the axis is there
# Peaks are looked for wherever the mass has moved on by this share, or the axis by one of this many parts of a unit.
PROBE_SHARE = 0.002
PROBES_PER_UNIT = 50

SKEW = 2.5  # how many times further one tail must reach than the other for a logarithmic axis
SYMMETRY = (0.55, 1.5)  # the upper quartile's distance from the median over the lower one's, on that axis

_SHAPE = np.array([0.003, 0.05, 0.25, 0.5, 0.75, 0.95, 0.997])
_QUARTILES = np.array([0.25, 0.5, 0.75])
_ALMOST_ALL = np.array([0.001, 0.999])
_BOTH_WAYS = np.array([-1.0, 1.0])
_SAFE_SCALE = 1e-7  # any value divided by this is still finite
_LOG_FARTHEST = math.log(1e6 * LARGEST)
_WIDEST_REACH = 1400  # one term's range over all floats
_TABLE_STEP = 0.1
_MOST_TABLE_STEPS = 1000


@dataclass(frozen=True, slots=True)
class Term:
    """asinh((x - centre) / scale)."""

    centre: float
    scale: float

    def __call__(self, x: Floats) -> Floats:
        distance = x - self.centre
        if self.scale > _SAFE_SCALE:
            return np.arcsinh(distance / self.scale)
        return np.copysign(np.log(np.abs(distance) + np.hypot(distance, self.scale)) - math.log(self.scale), distance)

    def slope(self, x: Floats) -> Floats:
        # The same as `hypot`, which takes several times as long.
        return 1 / np.abs((x - self.centre) + self.scale * 1j)

    def at_least(self, scale: float) -> "Term":
        return Term(self.centre, max(self.scale, scale))

    def inverse(self, u: Floats) -> Floats:
        """centre + scale * sinh(u) for increasing `u`, in a form that cannot overflow."""
        if max(-u[0], u[-1]) + max(math.log(self.scale), 0) < _LOG_FARTHEST:
            return self.centre + self.scale * np.sinh(u)
        size = np.exp(np.minimum(np.abs(u) + math.log(self.scale), _LOG_FARTHEST))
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
        reach = min(max(-u[0], u[-1]) / len(self.terms) + 2 * apart + 2, _WIDEST_REACH)
        steps = np.arange(-reach, reach, max(_TABLE_STEP, reach / _MOST_TABLE_STEPS))
        table = np.sort(np.concatenate([term.inverse(steps) for term in self.terms]))
        x = interpolate(u, running_max(self(table)), table)
        newton = x - clamp(self(x) - u, -_TABLE_STEP, _TABLE_STEP) / self.slope(x)
        return running_max(clamp(newton, table[0], table[-1]))


def fit_warp(mass: CumulativeMass, effective_count: float, rounding_step: float) -> tuple[Warp, Floats]:
    """The axis for a distribution that was estimated from `effective_count` values, and the points of `mass` on it."""
    finest = FINEST_IN_STEPS * rounding_step
    logarithm = _logarithm(mass.position_of(mass.total * _SHAPE).tolist())
    warp = Warp((logarithm.at_least(finest) if logarithm else _term(mass, 0.0, mass.total),))
    u = running_max(warp(mass.x))
    while len(warp.terms) < MOST_TERMS:
        peak = _narrow_peak(mass, warp, u, mass.total / effective_count, rounding_step)
        if peak is None:
            break
        term = _term(mass, *peak).at_least(finest)
        if term.scale * warp.slope(np.array([term.centre]))[0] > 1 / LEAST_GAIN:  # floats allow nothing finer
            break
        warp = Warp((*warp.terms, term))
        u = running_max(u + term(mass.x))
    return warp, u


def _narrow_peak(
    mass: CumulativeMass, warp: Warp, u: Floats, one_value: float, rounding_step: float
) -> tuple[float, float] | None:
    """The mass below each end of the tallest peak that is too narrow, if there is one."""
    smallest = np.maximum(SMALLEST_PEAK * mass.total, FEWEST_IN_PEAK * one_value)
    stride = max(smallest.item(-1) / 2, PROBE_SHARE * mass.total)
    finest = warp.slope(mass.x) * (2 * FINEST_IN_STEPS * rounding_step) if rounding_step else None
    limits = PEAK_CONTRAST, MOST_IN_PEAK * mass.total, PEAK_MARGIN * one_value
    if (found := tallest_peak(u, mass.below, finest, stride, PROBES_PER_UNIT, REACHES, smallest, *limits)) is None:
        return None
    start, end = np.interp(u[found[1]] + REACHES[found[0]] * _BOTH_WAYS, u, mass.below)
    return start, end


@twinned
def tallest_peak(
    u: Floats,
    below: Floats,
    finest: Floats | None,
    stride: float,
    per_unit: int,
    reaches: Floats,
    smallest: Floats,
    contrast: float,
    most: float,
    margin: float,
) -> tuple[int, int] | None:
    """The reach and the point with the most mass within it, of those that stand out from the next reach.

    Points are probed each `stride` of the mass and each part of a unit. A reach must be above the point's `finest`.
    """
    probes = (gaps(np.floor(below / stride) + np.floor(u * per_unit)) > 0).nonzero()[0] + 1
    within = np.interp(u[probes] + reaches[:, None], u, below) - np.interp(u[probes] - reaches[:, None], u, below)
    peak, around = within[:-1], within[1:]
    narrow = peak > np.maximum(np.minimum(contrast * around, most) + margin, smallest[:, None])
    if finest is not None:
        narrow &= finest[probes] < reaches[:-1, None]
    if not narrow.any():
        return None
    reach, probe = divmod(int((peak * narrow).argmax()), probes.size)
    return reach, int(probes[probe])


def _logarithm(shape: list[float]) -> Term | None:
    """A term that acts as a shifted logarithm, if one would make a distribution with these quantiles symmetric."""
    median = shape[_SHAPE.size // 2]
    side = 1 if shape[-2] - median > median - shape[1] else -1
    # Distances from the median, turned so that the long tail is the upper one.
    least, low, first, _, third, high, _ = [side * (quantile - median) for quantile in shape[::side]]
    if not (low < first < 0 < third and high > SKEW * -low):
        return None
    origin = min(low * (high / (high + low)), least)  # puts `low` and `high` equally far from the median
    if origin == first:
        return None
    above = math.log1p(third / -origin)
    below = -math.log1p(first / -origin)
    if not SYMMETRY[0] * below < above < SYMMETRY[1] * below:
        return None
    centre = median + side * origin
    scale = (least - origin + (low - origin) / 4) / 2  # small enough that the term is a logarithm where the data is
    return Term(centre, max(scale, FINEST_IN_RESOLUTIONS * float(resolution(abs(centre) - origin))))


def _term(mass: CumulativeMass, start: float, end: float) -> Term:
    """The centre and scale of the mass from `start` to `end`."""
    first, median, third = mass.position_of(start + (end - start) * _QUARTILES).tolist()
    scale = SCALE_IN_IQRS * (third - first)
    if scale == 0:
        first, last = mass.position_of(start + (end - start) * _ALMOST_ALL).tolist()
        scale = last - first or abs(median) * 1e-9
    return Term(median, max(scale, FINEST_IN_RESOLUTIONS * float(resolution(median))))
