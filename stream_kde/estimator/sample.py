"""A table made ready for smoothing: its ties are sorted into rounded readings and exact spikes.

A rounded reading stands for the interval that it was rounded from, so whole numbers do not become a comb.
A spike, such as a run of exact zeros, is set aside whole, so it is not smeared over its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from stream_kde.estimator.arrays import Flags, Floats
from stream_kde.estimator.profile import Profile, Spans
from stream_kde.estimator.table import MASS, SQUARE, Table

FEWEST_IN_SPIKE = 5
SMALLEST_SPIKE = 0.002  # as a share of the mass
MOST_SPIKES = 24


@dataclass(frozen=True, slots=True)
class Part:
    """Disjoint spans and their columns of the table's sums, scaled so that the whole table has mass 1."""

    spans: Spans
    sums: Floats

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    @property
    def width(self) -> Floats:
        return self.spans.high - self.spans.low

    def take(self, which: Flags) -> "Part":
        return Part(self.spans.take(which), self.sums[:, which])


@dataclass(frozen=True, slots=True)
class Sample:
    plain: Part
    rounded: Part
    spikes: Part
    bounds: tuple[float, float]

    @property
    def parts(self) -> list[Part]:
        """What there is to smooth."""
        return [part for part in (self.plain, self.rounded) if part.mass.size]

    def total(self, row: int) -> float:
        return float(self.plain.sums[row].sum() + self.rounded.sums[row].sum())

    def effective_count(self) -> float:
        return max(self.total(MASS) ** 2 / self.total(SQUARE), 1.0)

    def profile(self) -> Profile:
        first, *rest = (part.spans.profile(part.mass) for part in self.parts)
        return sum(rest, first)


def whole(table: Table) -> Part:
    scaled = table.copy()
    scaled.fade(1 / table.mass.sum())
    return Part(table.spans(), scaled.sums).take(table.mass > 0)


def sort_ties(table: Table, bounds: tuple[float, float]) -> Sample:
    cells, held = whole(table), table.mass > 0
    tied, x = table.is_tie()[held], cells.spans.centre
    step = np.zeros(x.size)
    step[tied] = _rounding_steps(x[tied], untied=int((~tied).sum()))

    heavy = tied & (table.effective_counts()[held] > FEWEST_IN_SPIKE - 0.5) & (cells.mass >= SMALLEST_SPIKE)
    spike = heavy & (cells.mass > 4 * _tallest_neighbour(x, cells.mass, tied, step))
    spike[np.argsort(-cells.mass * spike)[MOST_SPIKES:]] = False
    rest = cells.spans.take(~spike)
    if rest.low.size == 1 and rest.low[0] == rest.high[0]:  # one value has no spread to estimate
        spike[:] = True

    rounded = (step > 0) & ~spike
    centre, half = x[rounded], step[rounded] / 2
    low, high = (centre - half).clip(*bounds), (centre + half).clip(*bounds)
    high[:-1] = np.minimum(high[:-1], low[1:])
    boxes = Part(Spans(low, low + (high - low) / 2, high), cells.sums[:, rounded])
    plain = cells.take(~rounded & ~spike)
    lone_tie = tied[~rounded & ~spike]
    plain.sums[SQUARE, lone_tie] = plain.mass[lone_tie] ** 2  # its copies say nothing about the smoothness
    return Sample(plain, boxes, cells.take(spike), bounds)


def _rounding_steps(ties: Floats, untied: int) -> Floats:
    """The step that each tie was rounded to; 0 where a few ties stand among values that are not rounded."""
    if ties.size < 3 or (ties.size < 8 and untied > 3 * ties.size + 6):
        return np.zeros(ties.size)
    gaps = np.diff(ties)
    nearest = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    return np.minimum(nearest, median_filter(nearest, 5, mode="mirror"))


def _tallest_neighbour(x: Floats, mass: Floats, tied: Flags, step: Floats) -> Floats:
    """For each tie, the mass of the heavier adjacent tie that is within a few steps."""
    gaps, weight, reach = np.diff(x[tied]), mass[tied], 3.5 * step[tied]
    tallest = np.zeros(x.size)
    if gaps.size:
        after, before = weight[1:] * (gaps <= reach[:-1]), weight[:-1] * (gaps <= reach[1:])
        tallest[tied] = np.maximum(np.append(after, 0), np.insert(before, 0, 0))
    return tallest
