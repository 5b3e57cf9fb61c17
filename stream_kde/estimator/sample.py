"""A table made ready for smoothing: its ties are sorted into rounded readings and exact spikes.

A rounded reading stands for the interval that it was rounded from, so whole numbers do not become a comb.
A spike, such as a run of exact zeros, is set aside whole, so it is not smeared over its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_kde.estimator.arrays import Flags, Floats, clamp, gaps, nearest_gap
from stream_kde.estimator.profile import Profile, Spans
from stream_kde.estimator.table import MASS, SQUARE, Table

FEWEST_IN_SPIKE = 5
SMALLEST_SPIKE = 0.002  # as a share of the mass
SPIKE_CONTRAST = 4  # times the mass of the rounded readings beside it
MOST_SPIKES = 24


@dataclass(frozen=True)
class Part:
    """Disjoint spans and their columns of the table's sums, scaled so that the whole table has mass 1."""

    spans: Spans
    sums: Floats

    @classmethod
    def whole(cls, table: Table) -> "Part":
        held, total = (table.mass > 0).nonzero()[0], table.mass.sum()
        sums = table.sums.take(held, axis=1) / total
        sums[SQUARE] /= total
        return cls(table.spans().take(held), sums)

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    @property
    def width(self) -> Floats:
        return self.spans.high - self.spans.low

    @cached_property
    def profile(self) -> Profile:
        return self.spans.profile(self.mass)

    def take(self, which: Flags) -> "Part":
        return Part(self.spans.take(which), self.sums.compress(which, axis=1))


NOTHING = Part(Spans(*np.empty((3, 0))), np.empty((16, 0)))


@dataclass(frozen=True)
class Sample:
    plain: Part
    rounded: Part = NOTHING
    spikes: Part = NOTHING

    @cached_property
    def parts(self) -> list[Part]:
        """What there is to smooth."""
        return [part for part in (self.plain, self.rounded) if part.mass.size]

    @cached_property
    def profile(self) -> Profile:
        return sum((part.profile for part in self.parts[1:]), self.parts[0].profile)

    def total(self, row: int) -> float:
        return sum(float(part.sums[row].sum()) for part in self.parts)

    def effective_count(self) -> float:
        return max(self.total(MASS) ** 2 / self.total(SQUARE), 1.0)


def sort_ties(cells: Part, bounds: tuple[float, float]) -> Sample:
    x, mass = cells.spans.centre, cells.mass
    if cells.spans.low[0] == cells.spans.high[-1]:
        return Sample(NOTHING, spikes=cells)
    copies = mass * mass / np.maximum(cells.sums[SQUARE], 1e-300)
    tied = (cells.spans.low == cells.spans.high) & (copies > 1.2)
    if not tied.any():
        return Sample(cells)

    before, after = np.zeros((2, x.size))
    before[tied], after[tied] = _rounding_steps(x[tied], untied=np.count_nonzero(~tied))
    neighbour = np.zeros(x.size)
    neighbour[tied] = _tallest_neighbour(x[tied], mass[tied], before[tied], after[tied])
    fewest = np.where(neighbour > 0, 3, 1) * FEWEST_IN_SPIKE - 0.5  # among other ties, a few copies come by chance
    spike = tied & (copies > fewest) & (mass >= SMALLEST_SPIKE) & (mass > SPIKE_CONTRAST * neighbour)
    spike[np.argsort(-mass * spike)[MOST_SPIKES:]] = False
    rest = cells.spans.take(~spike)
    if rest.low.size == 1 and rest.low[0] == rest.high[0]:  # one value has no spread to estimate
        spike[:] = True

    rounded = (before > 0) & ~spike
    low, high = clamp(x[rounded] + np.array([-before[rounded], after[rounded]]) / 2, *bounds)
    high[:-1] = np.minimum(high[:-1], low[1:])
    boxes = Part(Spans(low, low + (high - low) / 2, high), cells.sums.compress(rounded, axis=1))
    plain = cells.take(~rounded & ~spike)
    lone_tie = tied[~rounded & ~spike]
    plain.sums[SQUARE, lone_tie] = plain.mass[lone_tie] ** 2  # its copies say nothing about the smoothness
    return Sample(plain, boxes, cells.take(spike))


def _rounding_steps(ties: Floats, untied: int) -> tuple[Floats, Floats]:
    """The rounding step below and above each tie; 0 where a few ties stand among values that are not rounded."""
    if ties.size < 3 or (ties.size < 8 and untied > 3 * ties.size + 6):
        return np.zeros(ties.size), np.zeros(ties.size)
    nearest = nearest_gap(ties)
    around = np.concatenate((nearest[2:0:-1], nearest, nearest[-2:-4:-1]))
    usual = np.sort([around[shift : shift + ties.size] for shift in range(5)], axis=0)[2]
    step = np.minimum(nearest, usual)
    # The step may change, as it does at 10 for two significant digits: neighbours then meet halfway.
    larger = np.maximum(step[:-1], step[1:])
    touching = gaps(ties) <= 1.001 * larger
    before = np.concatenate((step[:1], np.where(touching, gaps(ties), step[1:])))
    return before, np.concatenate((np.where(touching, gaps(ties), step[:-1]), step[-1:]))


def _tallest_neighbour(ties: Floats, mass: Floats, before: Floats, after: Floats) -> Floats:
    """For each tie, the mass of the heavier adjacent tie that is within a few steps."""
    upper, lower = mass[1:] * (gaps(ties) <= 12 * after[:-1]), mass[:-1] * (gaps(ties) <= 12 * before[1:])
    return np.maximum(np.concatenate((upper, [0])), np.concatenate(([0], lower)))
