"""A histogram's cells as a weighted sample, ready for smoothing."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_kde.arrays import Flags, Floats
from stream_kde.caching import Cached
from stream_kde.estimator.effective_size import effective_count, effective_size
from stream_kde.estimator.sketch.histogram.cells import FEWEST_IN_TIE, MASS, OWN_ROWS, SQUARE, Histogram, spans_of_cells
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass, Spans
from stream_kde.estimator.sketch.histogram.twins import twinned


class WeightedSpans(Struct, frozen=True, dict=True):
    """Disjoint spans and their columns of the histogram's sums, scaled so that the whole histogram has mass 1."""

    spans: Spans
    sums: Floats

    @classmethod
    def of(cls, histogram: Histogram) -> "WeightedSpans":
        """The cells that hold mass."""
        *spans, sums = cells_with_mass(histogram.edges, histogram.sums, histogram.mass.sum())
        return cls(Spans(*spans), sums)

    def __len__(self) -> int:
        return self.mass.size

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    @property
    def is_one_value(self) -> bool:
        return bool(self.spans.low[0] == self.spans.high[-1])

    @Cached
    def width(self) -> Floats:
        return self.spans.high - self.spans.low

    @Cached
    def copies(self) -> Floats:
        """The effective number of values in each span."""
        return effective_size(self.mass, self.sums[SQUARE])

    @Cached
    def totals(self) -> list[float]:
        """Of each row."""
        return self.sums.sum(axis=1).tolist()

    @property
    def effective_count(self) -> float:
        return effective_count(self.totals[MASS], self.totals[SQUARE])

    @Cached
    def is_tie(self) -> Flags:
        return (self.width == 0) & (self.copies > FEWEST_IN_TIE)

    @Cached
    def cumulative(self) -> CumulativeMass:
        return self.spans.cumulative(self.mass)

    def cumulative_of(self, row: int) -> CumulativeMass:
        return self.cumulative if row == MASS else self.spans.cumulative(self.sums[row])

    def dispersed(self, factor: float) -> "WeightedSpans":
        """As if there were so many times fewer values."""
        if factor == 1:
            return self
        sums = self.sums.copy()
        sums[SQUARE] *= factor
        return WeightedSpans(self.spans, sums)

    def take(self, which: Flags) -> "WeightedSpans":
        return WeightedSpans(self.spans.take(which), self.sums.compress(which, axis=1))


@twinned
def cells_with_mass(edges: Floats, sums: Floats, total: float) -> tuple[Floats, ...]:
    """Their spans' three points, and their sums with the weights in units of the total."""
    held = (sums[MASS] > 0).nonzero()[0]
    shares = sums.take(held, axis=1) / total
    shares[SQUARE] /= total
    return *(points[held] for points in spans_of_cells(edges, sums)), shares


NOTHING = WeightedSpans(Spans(*np.empty((3, 0))), np.empty((len(OWN_ROWS), 0)))


class Sample(Struct, frozen=True, dict=True):
    continuous: WeightedSpans
    rounded: WeightedSpans = NOTHING  # each spread over the interval that it was rounded from
    spikes: WeightedSpans = NOTHING  # not to be smoothed
    blur: float = 0.0  # detail finer than this comes from cells that share out rounded values unevenly
    step: float = 0.0  # if all were rounded to the same one
    period: float = 0.0  # of the heaps that have been levelled

    @Cached
    def smoothed(self) -> list[WeightedSpans]:
        """What there is to smooth. The figures below are of this alone."""
        return [spans for spans in (self.continuous, self.rounded) if len(spans)]

    @Cached
    def cumulative(self) -> CumulativeMass:
        first, *others = self.smoothed
        return sum((spans.cumulative for spans in others), first.cumulative)

    @property
    def usual_step(self) -> float:
        return self.step or (float(np.median(self.rounded.width)) if len(self.rounded) else 0.0)

    def dispersed(self, factor: float) -> "Sample":
        if factor == 1:
            return self
        return replace(self, continuous=self.continuous.dispersed(factor), rounded=self.rounded.dispersed(factor))

    def total(self, row: int) -> float:
        return sum([spans.totals[row] for spans in self.smoothed])

    @Cached
    def effective_count(self) -> float:
        return effective_count(self.total(MASS), self.total(SQUARE))
