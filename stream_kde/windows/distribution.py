"""A stream's corrected values as the counters of a Prometheus histogram, which leaves the windowing to `rate()`.

Prometheus takes any fall in a counter for a restart. So each weight is frozen as its event arrives, and the counters
run from the start of the process.

A native histogram's buckets are logarithmic: under the schema s, bucket i ends at 2^(i / 2^s), which it includes. Only
those that hold something are kept. They start at the finest schema, which narrow data far from zero needs, and are
joined in pairs while there are too many. Here a bucket has a code: 0 for the bucket at zero, and from there 1, 2, ...
upwards and -1, -2, ... downwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, Ints, changes, clamp, sums_by
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.histogram.binning import ROWS
from stream_kde.estimator.sketch.histogram.cells import MASS, MOMENT, Histogram
from stream_kde.estimator.sketch.histogram.loops import accumulate
from stream_kde.estimator.sketch.histogram.search import anchors
from stream_kde.fields import ABOVE, CENSORED

FINEST_SCHEMA = 8  # that Prometheus takes: each bucket is 0.27% wider than the last
MOST_BUCKETS = 320
_ZERO_EXPONENT = -128
ZERO_THRESHOLD = 2.0**_ZERO_EXPONENT  # as in Prometheus's own clients
_MOST_COUNT = 2.0**53  # a bucket stops here, so that the sum of all of them fits 64 bits
_MANY_NEW, _FIRST_SHARE = 2048, 8
_OUTER_EDGES = Histogram.empty(0).edges


@dataclass(frozen=True)
class Grid:
    """The buckets that are in use, as the cells of one of the estimator's histograms."""

    schema: int
    codes: Ints  # increasing

    @property
    def indexes(self) -> Ints:
        """As Prometheus numbers the buckets on either side of zero."""
        return np.abs(self.codes) + int(_ZERO_EXPONENT * 2.0**self.schema)

    def codes_of(self, values: Floats) -> Ints:
        """The whole powers of two are taken out first, so that rounding cannot move a value across one."""
        half, exponent = np.frexp(clamp(np.abs(values), ZERO_THRESHOLD, LARGEST))
        per_octave = 2**FINEST_SCHEMA
        finest = (exponent - 1 - _ZERO_EXPONENT) * per_octave + np.ceil(np.log2(2 * half) * per_octave)
        return np.copysign(np.ceil(finest / 2 ** (FINEST_SCHEMA - self.schema)), values).astype(np.intp)

    def widened(self, values: Floats) -> tuple["Grid", Ints, Ints]:
        """A grid with buckets for these values too, and the places in it of this one's buckets and of the values."""
        schema, codes = self.schema, np.concatenate((self.codes, self.codes_of(values)))
        distinct, places = np.unique(codes, return_inverse=True)
        while distinct.size > MOST_BUCKETS:
            halved = np.sign(distinct) * ((np.abs(distinct) + 1) // 2)
            begins = changes(halved)
            schema, distinct, places = schema - 1, halved[begins], (begins.cumsum() - 1)[places]
        return Grid(schema, distinct), places[: self.codes.size], places[self.codes.size :]

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """The first value in each bucket, and the first after it."""
        near, far = (np.minimum(np.exp2((self.indexes - step) / 2.0**self.schema), LARGEST) for step in (1, 0))
        near, far = np.nextafter(near, np.inf), np.nextafter(far, np.inf)
        low = np.where(self.codes > 0, near, np.nextafter(-far, np.inf))
        return low, np.where(self.codes >= 0, far, np.nextafter(-near, np.inf))

    @cached_property
    def edges(self) -> Floats:
        return np.unique(np.concatenate((_OUTER_EDGES, *self._ends)))

    @cached_property
    def cells(self) -> Ints:
        """Of each bucket."""
        return self.edges.searchsorted(self._ends[0])

    @cached_property
    def unused(self) -> Flags:
        """Of each cell."""
        return np.bincount(self.cells, minlength=self.edges.size - 1) == 0


class Counters(NamedTuple):
    """Each bucket's weight, and that weight as a whole number that never falls."""

    mass: Floats
    counts: Floats

    def added(self, more: Floats) -> "Counters":
        """Rounding each by itself would lose a weight of 1.05 its 0.05. So the largest remainders get what is left."""
        mass = np.minimum(self.mass + more, _MOST_COUNT)
        counts = np.maximum(self.counts, np.floor(mass))
        if (left := round(float((mass - counts).sum()))) > 0:
            counts[(counts - mass).argpartition(left - 1)[:left]] += 1
        return Counters(mass, counts)


@dataclass(frozen=True)
class Distribution:
    """It never changes, so another thread can read it."""

    grid: Grid
    native: Counters
    bounds: Floats  # of the classic buckets
    classic: Counters  # up to each of them, and then beyond
    total: float  # of weight times value

    @classmethod
    def empty(cls, bounds: Sequence[float] = ()) -> "Distribution":
        native, classic = (Counters(*np.zeros((2, size))) for size in (0, len(bounds) + 1))
        return cls(Grid(FINEST_SCHEMA, np.empty(0, np.intp)), native, np.array(bounds, float), classic, 0.0)

    @property
    def counts(self) -> Ints:
        """Of the native buckets."""
        return self.native.counts.astype(np.intp)

    @property
    def classic_counts(self) -> Ints:
        """Cumulative, the last being that of all values."""
        return self.classic.counts.astype(np.intp).cumsum()

    @np.errstate(over="ignore", invalid="ignore")
    def added(self, events: Columns, weights: Floats | float) -> "Distribution":
        """A value that is known only to be above a limit is counted just past it, and one below a limit at it."""
        values, grid, native, classic = events.value, self.grid, self.native, self.classic
        if (side := events.get(CENSORED.name)) is not None:
            values = np.where(side == ABOVE, np.nextafter(values, np.inf), values)
        sums, outside = _binned(grid.edges, grid.unused, values, weights)
        if outside.size > _MANY_NEW:  # a few of them draw most of the new buckets, into which the rest fall cheaply
            first, rest = slice(values.size // _FIRST_SHARE), slice(values.size // _FIRST_SHARE, None)
            early, late = (weights if isinstance(weights, float) else weights[part] for part in (first, rest))
            return self.added(events[first], early).added(events[rest], late)
        total = self.total + float(sums[MOMENT].sum() + sums[MASS] @ anchors(grid.edges))
        more = sums[MASS][grid.cells]
        if outside.size:
            new_values, new_weights = values[outside], np.broadcast_to(weights, values.size)[outside]
            grid, old, new = grid.widened(new_values)
            native = Counters(*(sums_by(old, row, grid.codes.size) for row in native))
            more = sums_by(old, more, grid.codes.size) + sums_by(new, new_weights, grid.codes.size)
            total += float(new_values @ new_weights)
        if self.bounds.size:
            edges = np.insert(_OUTER_EDGES, 1, np.nextafter(self.bounds, np.inf))
            classic = classic.added(_binned(edges, np.zeros(edges.size - 1, bool), values, weights)[0][MASS])
        return Distribution(
            grid, native.added(more), self.bounds, classic, total if math.isfinite(total) else self.total
        )


def _binned(edges: Floats, unused: Flags, values: Floats, weights: Floats | float) -> tuple[Floats, Ints]:
    """The sums in each cell, and the positions of the values that fall in unused ones."""
    sums = np.zeros((ROWS, unused.size))
    each, common = (None, weights) if isinstance(weights, float) else (weights, 1.0)
    outside = accumulate(edges, sums, unused, values, each, None)[1]
    return sums * common, outside
