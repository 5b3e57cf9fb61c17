"""A table made ready for smoothing: its ties are sorted into rounded readings and exact spikes.

A rounded reading stands for the interval that it was rounded from, so whole numbers do not become a comb.
A spike, such as a run of exact zeros, is set aside whole, so it is not smeared over its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_kde.arrays import Flags, Floats, clamp, gaps
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Profile, Spans
from stream_kde.estimator.table import MASS, SQUARE, Table

FEWEST_IN_SPIKE = 5
SMALLEST_SPIKE = 0.002  # as a share of the mass
SPIKE_CONTRAST = 4  # times the mass of the rounded readings beside it
MOST_SPIKES = 24
HEAP_REACH = 12  # ties from one heap to the next


@dataclass(frozen=True)
class Part:
    """Disjoint spans and their columns of the table's sums, scaled so that the whole table has mass 1."""

    spans: Spans
    sums: Floats

    @classmethod
    def whole(cls, table: Table) -> "Part":
        spans = table.spans()
        held = _held(spans.low, spans.centre, spans.high, table.sums, table.mass.sum())
        return cls(Spans(held[0], held[1], held[2]), held[3:])

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    @cached_property
    def width(self) -> Floats:
        return self.spans.high - self.spans.low

    @cached_property
    def copies(self) -> Floats:
        """The effective number of values in each span."""
        return self.mass * self.mass / np.maximum(self.sums[SQUARE], 1e-300)

    @cached_property
    def is_tie(self) -> Flags:
        return (self.width == 0) & (self.copies > 1.2)

    @cached_property
    def profile(self) -> Profile:
        return self.spans.profile(self.mass)

    def take(self, which: Flags) -> "Part":
        return Part(self.spans.take(which), self.sums.compress(which, axis=1))


@twinned
def _held(low: Floats, centre: Floats, high: Floats, sums: Floats, total: float) -> Floats:
    """The cells that hold mass: rows of their spans, and then of their sums in units of `total`."""
    held = np.concatenate(([low, centre, high], sums)).compress(sums[MASS] > 0, axis=1)
    held[3:] /= total
    held[3 + SQUARE] /= total
    return held


NOTHING = Part(Spans(*np.empty((3, 0))), np.empty((16, 0)))


@dataclass(frozen=True)
class Sample:
    plain: Part
    rounded: Part = NOTHING
    spikes: Part = NOTHING
    blur: float = 0.0  # detail finer than this comes from cells that share out rounded values unevenly

    @cached_property
    def parts(self) -> list[Part]:
        """What there is to smooth."""
        return [part for part in (self.plain, self.rounded) if part.mass.size]

    @cached_property
    def profile(self) -> Profile:
        return sum((part.profile for part in self.parts[1:]), self.parts[0].profile)

    @cached_property
    def _totals(self) -> list[float]:
        totals = [part.sums.sum(axis=1) for part in self.parts]
        return sum(totals[1:], totals[0]).tolist() if totals else [0.0] * len(NOTHING.sums)

    def total(self, row: int) -> float:
        return self._totals[row]

    def effective_count(self) -> float:
        totals = self._totals
        return max(totals[MASS] ** 2 / totals[SQUARE], 1.0)


def sort_ties(cells: Part, bounds: tuple[float, float], grain: float) -> Sample:
    """`grain` is the step that the values seem to be rounded to, or 0."""
    x, mass = cells.spans.centre, cells.mass
    if cells.spans.low[0] == cells.spans.high[-1]:
        return Sample(NOTHING, spikes=cells)
    copies, tied = cells.copies, cells.is_tie.copy()
    # With more distinct readings than cells, some lie in narrow cells instead of points.
    blur = 12 * grain if grain and np.count_nonzero((cells.width > 0) & (cells.width < 10 * grain)) > 50 else 0.0
    if not tied.any():
        return Sample(cells, blur=blur)

    tied[tied] = ~_between_heaps(x[tied], mass[tied])
    steps = tied | ((cells.width > 0) & (mass > np.interp(x, x[tied], mass[tied]) / 4)) if blur else tied
    before, after, neighbour = np.zeros((3, x.size))
    before[steps], after[steps] = _rounding_steps(x[steps], untied=int((~steps).sum()))
    neighbour[steps] = _tallest_neighbour(x[steps], mass[steps], before[steps], after[steps])
    if blur:
        around = gaps(cells.profile.mass_to(x[:, None] + np.array([-4, 4]) * grain))[:, 0]
        neighbour = np.maximum(neighbour, (around - mass) / 4)
    fewest = np.where(neighbour > 0, 3, 1) * FEWEST_IN_SPIKE - 0.5  # among other ties, a few copies come by chance
    spike = tied & (copies > fewest) & (mass >= SMALLEST_SPIKE) & (mass > SPIKE_CONTRAST * neighbour)
    spike[np.argsort(-mass * spike)[MOST_SPIKES:]] = False
    rest = cells.spans.take(~spike)
    if rest.low.size == 1 and rest.low[0] == rest.high[0]:  # one value has no spread to estimate
        spike[:] = True

    rounded = tied & (before > 0) & ~spike
    low, high = clamp(x[rounded] + np.array([-before[rounded], after[rounded]]) / 2, *bounds)
    high[:-1] = np.minimum(high[:-1], low[1:])
    boxes = Part(Spans(low, low + (high - low) / 2, high), cells.sums.compress(rounded, axis=1))
    plain = cells.take(~rounded & ~spike)
    lone_tie = tied[~rounded & ~spike]
    plain.sums[SQUARE, lone_tie] = plain.mass[lone_tie] ** 2  # its copies say nothing about the smoothness
    return Sample(plain, boxes, cells.take(spike), blur)


def _rounding_steps(ties: Floats, untied: int) -> tuple[Floats, Floats]:
    """The rounding step below and above each tie; 0 where a few ties stand among values that are not rounded."""
    if ties.size < 3 or (ties.size < 8 and untied > 3 * ties.size + 6):
        return np.zeros(ties.size), np.zeros(ties.size)
    # Neighbours meet halfway, so the step may be uneven or change, unless they are further apart than is usual there.
    apart = gaps(ties)
    around = np.concatenate((np.zeros(4), apart, np.zeros(4)))
    usual = np.sort([around[shift : shift + apart.size] for shift in range(9)], axis=0)[-min(3, apart.size)]
    step = np.where(apart <= 1.6 * usual, apart, usual)
    return np.concatenate((step[:1], step)), np.concatenate((step, step[-1:]))


def _between_heaps(ties: Floats, mass: Floats) -> Flags:
    """The light ties among evenly spaced heavy ones, as when most readings are rounded more coarsely than the rest."""
    padded = np.concatenate((np.zeros(HEAP_REACH), mass, np.zeros(HEAP_REACH)))
    tallest = np.max([padded[shift : shift + mass.size + HEAP_REACH + 1] for shift in range(HEAP_REACH)], axis=0)
    light = 3 * mass < np.minimum(tallest[: mass.size], tallest[HEAP_REACH + 1 :])
    if not light.any():
        return light
    heaps = ties[~light]
    before, after = _rounding_steps(heaps, untied=int(light.sum()))
    upper = heaps.searchsorted(ties[light])
    light[light] = heaps[upper] - heaps[upper - 1] <= after[upper - 1] + before[upper]
    return light


def _tallest_neighbour(ties: Floats, mass: Floats, before: Floats, after: Floats) -> Floats:
    """For each tie, the mass of the heavier adjacent tie that is within a few steps."""
    upper, lower = mass[1:] * (gaps(ties) <= 12 * after[:-1]), mass[:-1] * (gaps(ties) <= 12 * before[1:])
    return np.maximum(np.concatenate((upper, [0])), np.concatenate(([0], lower)))
