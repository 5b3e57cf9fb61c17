"""An even grid on the warped axis, with long empty stretches cut out and mirrors at the boundaries."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps, running_max, running_sum
from stream_kde.caching import Cached
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.histogram.cumulative import knots_of_spans
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.histogram.warp import Term, Warp, fit_warp
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing import lattice
from stream_kde.estimator.smoothing.auto.boundary import find_ends
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans

MARGIN = 2.0  # empty room kept beside the data, for the kernels' tails
# Between boundaries that are fewer scales apart than this there are no tails, so the axis is left almost straight.
NO_TAILS = 3.5
STRAIGHTER = 8
MOST_BLUR = 0.08  # on the warped axis; where the rounding steps are larger, each has a cell of its own
UNEVEN_REACH = 2  # rounded readings to either side, whose widest interval counts for all
MOST_UNEVEN = 4  # times a reading's own interval
BINNED_ROWS = np.array([MASS, SQUARE, UNCORRECTED])
_FARTHEST = 1e300
_NO_CUTS = np.empty(0, np.intp)


class Grid(NamedTuple):
    step: float
    u: Floats  # the middle of each bin
    cuts: Ints  # the bins after which a stretch is left out


class Axis(NamedTuple):
    """The stretches of the warped axis that hold data, laid end to end."""

    warp: Warp
    starts: Floats
    offsets: Floats  # the length of the stretches before each, and last of all of them
    boundaries: tuple[float | None, float | None]  # the x of each end that is a mirror

    @property
    def length(self) -> float:
        return float(self.offsets[-1])

    @property
    def mirrors(self) -> tuple[bool, ...]:
        return tuple(boundary is not None for boundary in self.boundaries)

    def grid(self, size: int) -> Grid:
        step = self.length / size
        u = _on_warped_axis(self.starts, self.offsets, np.arange(0.5, size) * step)
        return Grid(step, u, (gaps(u) > 1.001 * step).nonzero()[0] if self.starts.size > 1 else _NO_CUTS)


def _on_warped_axis(starts: Floats, offsets: Floats, position: Floats) -> Floats:
    """Of positions along an axis's stretches."""
    if starts.size == 1:
        return position + starts[0]
    return position + (starts - offsets[:-1])[offsets[1:-1].searchsorted(position)]


@dataclass
class WarpedSample:
    sample: Sample
    axis: Axis
    parts: list[tuple[WeightedSpans, Floats]]  # with the points of their cumulative mass on the axis

    @classmethod
    def fitted(cls, sample: Sample, recursion: Recursion) -> "WarpedSample":
        """On an axis of its own."""
        mass, count, bounds = sample.cumulative, sample.effective_count, recursion.options.bounds
        seen = (-math.inf, math.inf) if len(sample.rounded) else (recursion.low, recursion.high)
        low, high = find_ends(mass, count, seen, bounds)
        low, high = max(low, bounds[0], -_FARTHEST), min(high, bounds[1], _FARTHEST)
        warp, u = fit_warp(mass, count, max(recursion.rounding_step, sample.step, sample.period))
        if len(warp.terms) == 1 and high - low < NO_TAILS * warp.terms[0].scale:
            warp = Warp((Term(warp.terms[0].centre, STRAIGHTER * warp.terms[0].scale),))
            u = running_max(warp(mass.x))

        starts, ends = _stretches(u, mass.below)
        first, last = warp(np.array([low, high])).tolist()
        boundaries = low if first > starts[0] else None, high if last < ends[-1] else None
        starts[0] = max(starts[0], first)
        ends[-1] = min(ends[-1], last)
        axis = Axis(warp, starts, running_sum(ends - starts), boundaries)
        is_one_part = len(sample.smoothed) == 1 and not sample.step
        return cls(sample, axis, [(sample.smoothed[0], u)]) if is_one_part else cls.on(axis, sample)

    @classmethod
    def on(cls, axis: Axis, sample: Sample) -> "WarpedSample":
        parts = [*sample.smoothed[:-1], lattice.sloped(sample.rounded)] if sample.step else sample.smoothed
        return cls(sample, axis, [(spans, running_max(axis.warp(spans.cumulative.x))) for spans in parts])

    @property
    def extent(self) -> tuple[float, float]:
        """On the warped axis."""
        return min([u[0] for _, u in self.parts]), max([u[-1] for _, u in self.parts])

    def bin(self, size: int, totals: list[float]) -> Floats:
        """The first rows of `BINNED_ROWS` in `size` bins, each as a density in units of its total."""
        first, *others = [self._heights(spans, u, size, np.array(totals)) for spans, u in self.parts]
        return sum(others, first)

    def _heights(self, part: WeightedSpans, u: Floats, size: int, totals: Floats) -> Floats:
        axis, spans = self.axis, part.spans
        return heights_in_bins(
            axis.starts, axis.offsets, size, u, spans.low, spans.centre, spans.high, part.sums, BINNED_ROWS, totals
        )

    def density(self, size: int) -> Floats:
        return self.bin(size, [self.sample.total(MASS)])[0]

    def step_widths(self, grid: Grid) -> Floats:
        """The width of a lattice's steps around each bin."""
        _, u = self.parts[-1]
        low, high = u[:: 3 * lattice.PIECES], u[3 * lattice.PIECES - 1 :: 3 * lattice.PIECES]
        return width_around(grid.u, (low + high) / 2, high - low)

    def coarseness(self, grid: Grid) -> Floats:
        """The width of the spans around each bin: the histogram knows nothing finer."""
        limits = [width_around(grid.u, middle, width) for middle, width in self._span_widths]
        return reduce(np.maximum, [*limits, self._blur(grid)] if self.sample.blur else limits)

    @Cached
    def _span_widths(self) -> list[tuple[Floats, Floats]]:
        """The middles and the widths of each kind of span."""
        widths = []
        for spans, u in self.parts:
            low, high = u[0::3], u[2::3]
            widths.append(
                ((low + high) / 2, _widest_nearby(high - low) if spans is self.sample.rounded else high - low)
            )
        return widths

    def _blur(self, grid: Grid) -> Floats:
        """On a lattice it is only where some steps share a cell."""
        sample = self.sample
        if sample.step and not len(sample.continuous):
            return np.zeros(grid.u.size)
        x = self.axis.warp.inverse(grid.u)
        blur = np.minimum(self.axis.warp.slope(x), MOST_BLUR / sample.blur) * sample.blur
        if not sample.step:
            return blur
        spans = sample.continuous.spans
        return blur * (spans.low.searchsorted(x + sample.blur) > spans.high.searchsorted(x - sample.blur))


def _stretches(u: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The starts and the ends of the stretches that hold mass, with a margin."""
    cuts = (gaps(u) > 2 * MARGIN).nonzero()[0]
    if not cuts.size:
        return u[:1] - MARGIN, u[-1:] + MARGIN
    cuts = cuts[below[cuts] == below[cuts + 1]]
    return np.concatenate((u[:1], u[cuts + 1])) - MARGIN, np.concatenate((u[cuts], u[-1:])) + MARGIN


@twinned
def heights_in_bins(
    starts: Floats,
    offsets: Floats,
    size: int,
    u: Floats,
    low: Floats,
    centre: Floats,
    high: Floats,
    sums: Floats,
    rows: Ints,
    totals: Floats,
) -> Floats:
    """On an axis with those stretches. `u` has each span's three points. The outermost bins take all that is beyond."""
    step = offsets[-1] / size
    edges = _on_warped_axis(starts, offsets, np.arange(size + 1.0) * step)
    edges[0], edges[-1] = -np.inf, np.inf
    below = np.array(
        [np.interp(edges, u, knots_of_spans(low, centre, high, sums[row])[1]) for row in rows[: totals.size]]
    )
    return np.maximum(gaps(below), 0.0) * (1 / (step * totals))[:, None]


def _widest_nearby(width: Floats) -> Floats:
    """Where rounding steps are uneven, so are the heights, which must not be taken for detail."""
    padded = np.concatenate((width[:1].repeat(UNEVEN_REACH), width, width[-1:].repeat(UNEVEN_REACH)))
    widest = reduce(np.maximum, (padded[shift : shift + width.size] for shift in range(2 * UNEVEN_REACH + 1)))
    return np.minimum(widest, MOST_UNEVEN * width)


@twinned
def width_around(at: Floats, middle: Floats, width: Floats) -> Floats:
    """The spans' width at each of the increasing `at`; 0 far from any span."""
    nearest = (middle[1:] + middle[:-1]).searchsorted(2 * at)
    return np.interp(at, middle, width) * (np.abs(at - middle[nearest]) < 2 * width[nearest])
