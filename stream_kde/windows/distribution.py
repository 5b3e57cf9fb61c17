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
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, Ints, clamp, sums_by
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


@dataclass(frozen=True)
class Distribution:
    """It never changes, so another thread can read it."""

    grid: Grid
    mass: Floats  # in each bucket
    shown: Floats  # each bucket's count when it was made of others, below which rounding must not take it
    total: float  # of weight times value
    bounds: Floats  # of the classic buckets
    classic_mass: Floats  # up to each of them, and then beyond

    @classmethod
    def empty(cls, bounds: Sequence[float] = ()) -> "Distribution":
        grid = Grid(FINEST_SCHEMA, np.empty(0, np.intp))
        return cls(grid, np.empty(0), np.empty(0), 0.0, np.array(bounds, float), np.zeros(len(bounds) + 1))

    @property
    def counts(self) -> Ints:
        """Of the native buckets."""
        return _whole(np.maximum(self.mass, self.shown))

    @property
    def classic_counts(self) -> Ints:
        """Cumulative, the last being that of all values."""
        return _whole(self.classic_mass).cumsum()

    def added(self, events: Columns, weights: Floats | float) -> "Distribution":
        """A value that is known only to be above a limit is counted just past it, and one below a limit at it."""
        values, grid = events.value, self.grid
        if (side := events.get(CENSORED.name)) is not None:
            values = np.where(side == ABOVE, np.nextafter(values, np.inf), values)
        sums, outside = _binned(grid.edges, grid.unused, values, weights)
        total = self.total + float(sums[MOMENT].sum() + sums[MASS] @ anchors(grid.edges))
        classic_mass = self.classic_mass
        if self.bounds.size:
            edges = np.insert(_OUTER_EDGES, 1, np.nextafter(self.bounds, np.inf))
            classic_mass = classic_mass + _binned(edges, np.zeros(classic_mass.size, bool), values, weights)[0][MASS]
        added = Distribution(grid, self.mass + sums[MASS][grid.cells], self.shown, total, self.bounds, classic_mass)
        if outside.size:
            return added._widened(values[outside], np.broadcast_to(weights, values.size)[outside])
        return added

    def _widened(self, values: Floats, weights: Floats) -> "Distribution":
        """With buckets for these values too."""
        schema, codes = self.grid.schema, np.concatenate((self.grid.codes, self.grid.codes_of(values)))
        while (distinct := np.unique(codes)).size > MOST_BUCKETS:
            schema, codes = schema - 1, np.sign(codes) * ((np.abs(codes) + 1) // 2)
        places = distinct.searchsorted(codes)
        with np.errstate(over="ignore", invalid="ignore"):
            total = self.total + float(values @ weights)
        return replace(
            self,
            grid=Grid(schema, distinct),
            mass=sums_by(places, np.concatenate((self.mass, weights)), distinct.size),
            shown=sums_by(places[: self.mass.size], self.counts.astype(np.float64), distinct.size),
            total=total if math.isfinite(total) else self.total,
        )


def _binned(edges: Floats, unused: Flags, values: Floats, weights: Floats | float) -> tuple[Floats, Ints]:
    """The sums in each cell, and the positions of the values that fall in unused ones."""
    sums = np.zeros((ROWS, unused.size))
    each, common = (None, weights) if isinstance(weights, float) else (weights, 1.0)
    outside = accumulate(edges, sums, unused, values, each, None)[1]
    return sums * common, outside


def _whole(mass: Floats) -> Ints:
    return np.rint(np.minimum(mass, _MOST_COUNT)).astype(np.intp)
