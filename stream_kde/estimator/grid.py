"""An even grid on the warped axis, with long empty stretches cut out."""

from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import Flags, Floats, running_sum
from stream_kde.estimator.sample import Part, Sample
from stream_kde.estimator.warp import Warp, fit_warp

MARGIN = 2.0  # empty room kept beside the data, for the kernels' tails


@dataclass(frozen=True, slots=True)
class Grid:
    step: float
    u: Floats  # the middle of each bin
    edges: Floats
    beside_cut: Flags


@dataclass(frozen=True, slots=True)
class Axis:
    """The stretches of the warped axis that hold data, laid end to end."""

    warp: Warp
    starts: Floats
    offsets: Floats  # the length of the stretches before each, and last of all of them
    walls: tuple[bool, bool]  # whether each end is an end of the support

    @classmethod
    def of(cls, sample: Sample) -> "Axis":
        profile = sample.profile()
        warp = fit_warp(profile, sample.effective_count())
        knots = np.maximum.accumulate(warp(profile.x))
        gaps = ((np.diff(knots) > 2 * MARGIN) & (np.diff(profile.below) == 0)).nonzero()[0]
        starts, ends = knots[np.append(0, gaps + 1)] - MARGIN, knots[np.append(gaps, -1)] + MARGIN
        low, high = warp(np.clip(sample.bounds, -1e300, 1e300))
        walls = bool(low > starts[0]), bool(high < ends[-1])
        starts[0], ends[-1] = max(starts[0], low), min(ends[-1], high)
        return cls(warp, starts, running_sum(ends - starts), walls)

    @property
    def length(self) -> float:
        return float(self.offsets[-1])

    def grid(self, size: int) -> Grid:
        step = self.length / size
        position = np.arange(2 * size + 1) * (step / 2)
        stretch = self.offsets[1:-1].searchsorted(position)
        u = position + (self.starts - self.offsets[:-1])[stretch]
        cut = np.diff(stretch[1::2], prepend=0, append=stretch[-1]) > 0
        return Grid(step, u[1::2], u[::2], cut[:-1] | cut[1:])

    def bin(self, grid: Grid, part: Part, rows: list[int]) -> Floats:
        """The part's sums in each bin, as densities."""
        knots = np.maximum.accumulate(self.warp(part.spans.knots()))
        edges = np.concatenate(([-np.inf], grid.edges[1:-1], [np.inf]))
        below = [np.interp(edges, knots, part.spans.cumulative(part.sums[row])) for row in rows]
        return np.maximum(np.diff(below), 0.0) / grid.step

    def coarseness(self, grid: Grid, part: Part) -> Floats:
        """The width of the part's spans around each bin: the table knows nothing finer."""
        low, high = self.warp(part.spans.low), self.warp(part.spans.high)
        middle, width = (low + high) / 2, high - low
        nearest = np.rint(np.interp(grid.u, middle, np.arange(middle.size))).astype(np.intp)
        return np.interp(grid.u, middle, width) * (np.abs(grid.u - middle[nearest]) < 2 * width[nearest])
