"""An even grid on the warped axis, with long empty stretches cut out and mirrors at sharp ends."""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps, running_sum
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Profile
from stream_kde.estimator.sample import Part, Sample
from stream_kde.estimator.table import MASS
from stream_kde.estimator.warp import Term, Warp, fit_warp

MARGIN = 2.0  # empty room kept beside the data, for the kernels' tails
FEWEST_AT_END = 25  # values that it takes to tell a sharp end from a tail
MOST_BLUR = 0.08  # on the warped axis; where the steps are larger, each has a cell of its own
SHARP = 1.5  # the outermost values are at most this much sparser than the next ones
_NO_CUTS = np.empty(0, np.intp)


@dataclass(frozen=True, slots=True)
class Grid:
    step: float
    u: Floats  # the middle of each bin
    cuts: Ints  # the bins after which a stretch is left out


@dataclass(frozen=True, slots=True)
class Axis:
    """The stretches of the warped axis that hold data, laid end to end."""

    warp: Warp
    starts: Floats
    offsets: Floats  # the length of the stretches before each, and last of all of them
    walls: tuple[float | None, float | None]  # the x of each end that is a mirror
    parts: list[tuple[Part, Floats]]  # with the points of their profiles on the warped axis

    @classmethod
    def of(cls, sample: Sample, bounds: tuple[float, float], seen: tuple[float, float], grain: float) -> "Axis":
        profile, count = sample.profile, sample.effective_count()
        warp, u = fit_warp(profile, count, grain)
        low, high = _ends(profile, count, (-math.inf, math.inf) if sample.rounded.mass.size else seen, bounds)
        low, high = max(low, bounds[0], -1e300), min(high, bounds[1], 1e300)
        if len(warp.terms) == 1 and high - low < 3.5 * warp.terms[0].scale:  # no tails, so no need to bend the axis
            warp = Warp((Term(warp.terms[0].centre, 8 * warp.terms[0].scale),))
            u = np.maximum.accumulate(warp(profile.x))
        stretches = _stretches(u, profile.below, MARGIN)
        starts, ends = stretches[0], stretches[1]
        first, last = warp(np.array([low, high])).tolist()
        walls = low if first > starts[0] else None, high if last < ends[-1] else None
        starts[0], ends[-1] = max(starts[0], first), min(ends[-1], last)
        warped = [u] if len(sample.parts) == 1 else [np.maximum.accumulate(warp(p.profile.x)) for p in sample.parts]
        return cls(warp, starts, running_sum(ends - starts), walls, list(zip(sample.parts, warped, strict=True)))

    @property
    def length(self) -> float:
        return float(self.offsets[-1])

    def grid(self, size: int) -> Grid:
        step = self.length / size
        u = _laid(self.starts, self.offsets, np.arange(0.5, size) * step)
        return Grid(step, u, (gaps(u) > 1.001 * step).nonzero()[0] if self.starts.size > 1 else _NO_CUTS)

    def bin(self, size: int, row: int, total: float) -> Floats:
        """A row of the sample's sums in `size` bins, as a density in units of `total`."""
        step, bins = self.length / size, []
        for part, u in self.parts:
            below = (part.profile if row == MASS else part.spans.profile(part.sums[row])).below
            bins.append(_binned(self.starts, self.offsets, size, u, below, 1 / (step * total)))
        return sum(bins[1:], bins[0])

    def coarseness(self, grid: Grid, sample: Sample) -> Floats:
        """The width of the spans around each bin: the table knows nothing finer."""
        coarsest = np.zeros(grid.u.size)
        if sample.blur:
            coarsest = np.minimum(self.warp.slope(self.warp.inverse(grid.u)), MOST_BLUR / sample.blur) * sample.blur
        for part, u in self.parts:
            middle, width = (u[0::3] + u[2::3]) / 2, u[2::3] - u[0::3]
            if part is sample.rounded:  # where the steps are uneven, so are the heights
                around = np.concatenate((width[:1], width[:1], width, width[-1:], width[-1:]))
                width = np.minimum(
                    np.max([around[shift : shift + width.size] for shift in range(5)], axis=0), 4 * width
                )
            coarsest = np.maximum(coarsest, _width_around(grid.u, middle, width))
        return coarsest


@twinned
def _stretches(u: Floats, below: Floats, margin: float) -> Floats:
    """The starts and the ends of the stretches that hold mass, with a margin."""
    cuts = ((gaps(u) > 2 * margin) & (gaps(below) == 0)).nonzero()[0]
    return np.array([np.concatenate((u[:1], u[cuts + 1])) - margin, np.concatenate((u[cuts], u[-1:])) + margin])


def _laid(starts: Floats, offsets: Floats, position: Floats) -> Floats:
    """Positions along the stretches, on the warped axis."""
    if starts.size == 1:
        return position + starts[0]
    return position + (starts - offsets[:-1])[offsets[1:-1].searchsorted(position)]


@twinned
def _binned(starts: Floats, offsets: Floats, size: int, u: Floats, below: Floats, scale: float) -> Floats:
    edges = _laid(starts, offsets, np.arange(size + 1.0) * (offsets[-1] / size))
    edges[0], edges[-1] = -np.inf, np.inf
    return np.maximum(gaps(np.interp(edges, u, below)), 0.0) * scale


@twinned
def _width_around(at: Floats, middle: Floats, width: Floats) -> Floats:
    """The spans' width at each of the increasing `at`; 0 far from any span."""
    nearest = (middle[1:] + middle[:-1]).searchsorted(2 * at)
    return np.interp(at, middle, width) * (np.abs(at - middle[nearest]) < 2 * width[nearest])


def _ends(profile: Profile, count: float, seen: tuple[float, float], bounds: tuple[float, float]) -> list[float]:
    """Where the values stop abruptly, as latencies do at zero; otherwise the ends of the support."""
    ends = list(bounds)
    if count < 8 * FEWEST_AT_END:
        return ends
    shares = max(0.05, FEWEST_AT_END / count), max(1.5 / math.sqrt(count), FEWEST_AT_END / count)
    lower = [shares, [3 * share for share in shares]]
    upper = [[1 - share for share in pair] for pair in lower]
    inner = profile.position_of(profile.total * np.array([lower, upper])).tolist()
    for side, end in enumerate((max(profile.x[0], seen[0]), min(profile.x[-1], seen[1]))):
        near, far = inner[side]
        sharp = any(abs(a - end) < SHARP * abs(b - a) / 2 for a, b in zip(near, far, strict=True))
        spacing = (near[1] - end) / (shares[1] * count)
        # The true end is about one spacing further out, and surely within twenty.
        if sharp and abs(bounds[side] - end) > 20 * abs(spacing):
            ends[side] = float(end - spacing)
    return ends
