"""An even grid on the warped axis, with long empty stretches cut out and mirrors at sharp ends."""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import Flags, Floats, clamp, gaps, running_sum
from stream_kde.estimator.profile import Profile
from stream_kde.estimator.sample import Part, Sample
from stream_kde.estimator.table import MASS
from stream_kde.estimator.warp import Term, Warp, fit_warp

MARGIN = 2.0  # empty room kept beside the data, for the kernels' tails
FEWEST_AT_END = 25  # values that it takes to tell a sharp end from a tail
SHARP = 1.5  # the outermost values are at most this much sparser than the next ones


@dataclass(frozen=True, slots=True)
class Grid:
    step: float
    u: Floats  # the middle of each bin
    beside_cut: Flags


@dataclass(frozen=True, slots=True)
class Axis:
    """The stretches of the warped axis that hold data, laid end to end."""

    warp: Warp
    starts: Floats
    offsets: Floats  # the length of the stretches before each, and last of all of them
    walls: tuple[float | None, float | None]  # the x of each end that is a mirror
    parts: list[tuple[Part, Floats]]  # with the points of their profiles on the warped axis

    @classmethod
    def of(cls, sample: Sample, bounds: tuple[float, float], seen: tuple[float, float]) -> "Axis":
        profile, count = sample.profile, sample.effective_count()
        warp, u = fit_warp(profile, count)
        low, high = _sharp_ends(profile, count, (-math.inf, math.inf) if sample.rounded.mass.size else seen)
        low, high = max(low, bounds[0], -1e300), min(high, bounds[1], 1e300)
        if len(warp.terms) == 1 and high - low < 3.5 * warp.terms[0].scale:  # no tails, so no need to bend the axis
            warp = Warp((Term(warp.terms[0].centre, 8 * warp.terms[0].scale),))
            u = np.maximum.accumulate(warp(profile.x))
        cuts = ((gaps(u) > 2 * MARGIN) & (gaps(profile.below) == 0)).nonzero()[0]
        starts, ends = np.concatenate((u[:1], u[cuts + 1])) - MARGIN, np.concatenate((u[cuts], u[-1:])) + MARGIN
        first, last = warp(np.array([low, high]))
        walls = low if first > starts[0] else None, high if last < ends[-1] else None
        starts[0], ends[-1] = max(starts[0], first), min(ends[-1], last)
        warped = [u] if len(sample.parts) == 1 else [np.maximum.accumulate(warp(p.profile.x)) for p in sample.parts]
        return cls(warp, starts, running_sum(ends - starts), walls, list(zip(sample.parts, warped, strict=True)))

    @property
    def length(self) -> float:
        return float(self.offsets[-1])

    def _lay(self, position: Floats) -> Floats:
        if self.starts.size == 1:
            return position + self.starts[0]
        return position + (self.starts - self.offsets[:-1])[self.offsets[1:-1].searchsorted(position)]

    def grid(self, size: int) -> Grid:
        step = self.length / size
        u = self._lay(np.arange(0.5, size) * step)
        beside_cut = np.zeros(size, bool)
        cuts = (gaps(u) > 1.001 * step).nonzero()[0]
        beside_cut[cuts] = beside_cut[cuts + 1] = True
        return Grid(step, u, beside_cut)

    def bin(self, size: int, row: int) -> Floats:
        """A row of the sample's sums in `size` bins, as a density."""
        edges = self._lay(np.arange(size + 1.0) * (self.length / size))
        edges[0], edges[-1] = -np.inf, np.inf
        below = sum(
            np.interp(edges, u, (part.profile if row == MASS else part.spans.profile(part.sums[row])).below)
            for part, u in self.parts
        )
        return np.maximum(gaps(np.asarray(below)), 0.0) * (size / self.length)

    def coarseness(self, grid: Grid, grain: float) -> Floats:
        """The width of the spans around each bin: the table knows nothing finer."""
        coarsest = np.zeros(grid.u.size)
        for part, u in self.parts:
            middle, width = (u[0::3] + u[2::3]) / 2, u[2::3] - u[0::3]
            if grain and part is self.parts[0][0] and part.width.any():
                # A cell that holds a few steps of rounded values has one step too many or too few.
                width = width * clamp(8 * grain / np.maximum(part.width, grain), 1, 4) ** (part.width > 1.5 * grain)
                width[1:-1] = np.maximum(
                    np.maximum(width[:-2], width[2:]) * (gaps(middle)[1:] < 4 * width[2:]), width[1:-1]
                )
            nearest = (middle[1:] + middle[:-1]).searchsorted(2 * grid.u)
            near = np.abs(grid.u - middle[nearest]) < 2 * width[nearest]
            coarsest = np.maximum(coarsest, np.interp(grid.u, middle, width) * near)
        return coarsest


def _sharp_ends(profile: Profile, count: float, seen: tuple[float, float]) -> tuple[float, float]:
    """Where the values stop abruptly, as latencies do at zero. An end with a tail is at infinity."""
    if count < 8 * FEWEST_AT_END:
        return -math.inf, math.inf
    shares = np.maximum([0.05, 1.5 / math.sqrt(count)], FEWEST_AT_END / count)
    shares = np.concatenate((shares, 3 * shares))
    inner = profile.position_of(profile.total * np.concatenate((shares, 1 - shares))).reshape(2, 2, 2).tolist()
    ends = []
    for end, (near, far), open_end in zip(
        (max(profile.x[0], seen[0]), min(profile.x[-1], seen[1])), inner, (-math.inf, math.inf), strict=True
    ):
        sharp = any(abs(a - end) < SHARP * abs(b - a) / 2 for a, b in zip(near, far, strict=True))
        # One more value would fall about one spacing further out.
        ends.append(float(end - (near[1] - end) / (shares[1] * count)) if sharp else open_end)
    return ends[0], ends[1]
