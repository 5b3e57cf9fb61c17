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
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import LARGEST, Floats, Ints, changes, clamp, sums_by
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.histogram.loops import locate
from stream_kde.fields import ABOVE, CENSORED

FINEST_SCHEMA = 8  # that Prometheus takes: each bucket is 0.27% wider than the last
MOST_BUCKETS = 320
_ZERO_EXPONENT = -128
ZERO_THRESHOLD = 2.0**_ZERO_EXPONENT  # as in Prometheus's own clients
_MOST_COUNT = 2.0**53  # a bucket stops here, so that the sum of all of them fits 64 bits
_JUST_PAST = 2.0**-40  # of a limit, which is enough to change its logarithm
_MOST_SPARSE = 64  # codes in the range of some values for each of them, up to which a table is cheaper than sorting


@dataclass(frozen=True)
class Grid:
    """The buckets that are in use."""

    schema: int
    codes: Ints  # increasing

    @property
    def indexes(self) -> Ints:
        """As Prometheus numbers the buckets on either side of zero."""
        return np.abs(self.codes) + self._index_of_zero

    @property
    def _index_of_zero(self) -> int:
        return int(_ZERO_EXPONENT * 2.0**self.schema)

    def codes_of(self, values: Floats) -> Ints:
        logarithms = np.log2(clamp(np.abs(values), ZERO_THRESHOLD, LARGEST))
        codes = np.ceil(logarithms * 2.0**self.schema).astype(np.intp) - self._index_of_zero
        return np.where(negative, -codes, codes) if (negative := values < 0).any() else codes

    def widened(self, codes: Ints) -> tuple["Grid", Ints, Ints]:
        """A grid with these buckets too, and the places in it of this one's buckets and of these."""
        places = self.codes.searchsorted(codes)
        if places[-1] < self.codes.size and (self.codes[places] == codes).all():
            return self, np.arange(self.codes.size), places
        schema, both = self.schema, np.concatenate((self.codes, codes))
        distinct = np.sort(both, kind="stable")
        while (distinct := distinct[changes(distinct)]).size > MOST_BUCKETS:
            schema, distinct, both = schema - 1, _in_pairs(distinct), _in_pairs(both)
        places = distinct.searchsorted(both)
        return Grid(schema, distinct), places[: self.codes.size], places[self.codes.size :]


def _in_pairs(codes: Ints) -> Ints:
    """The codes under the next coarser schema."""
    return (codes + (codes > 0)) >> 1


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
        present = (events.value == events.value).nonzero()[0]
        if not present.size:
            return self
        values, native, classic = events.value[present], self.native, self.classic
        if (side := events.get(CENSORED.name)) is not None:
            values = np.where(side[present] == ABOVE, values + np.abs(values) * _JUST_PAST + math.ulp(0.0), values)
        each, common = (None, weights) if isinstance(weights, float) else (weights[present], 1.0)

        codes, sums = _sums_by_code(self.grid.codes_of(values), each)
        grid, old, new = self.grid.widened(codes)
        if grid is not self.grid:
            native = Counters(*(sums_by(old, row, grid.codes.size) for row in native))
        native = native.added(sums_by(new, sums * common, grid.codes.size))
        if self.bounds.size:
            buckets = locate(self._edges, clamp(values, -LARGEST, LARGEST))[0]
            classic = classic.added(sums_by(buckets, each, self.bounds.size + 1) * common)
        total = self.total + float((values if each is None else values * each).sum()) * common
        return Distribution(grid, native, self.bounds, classic, total if math.isfinite(total) else self.total)

    @property
    def _edges(self) -> Floats:
        """Of the classic buckets, as the cells of one of the estimator's histograms."""
        return np.concatenate(([-2 * LARGEST], np.nextafter(self.bounds, np.inf), [2 * LARGEST]))


def _sums_by_code(codes: Ints, weights: Floats | None) -> tuple[Ints, Floats]:
    """The distinct codes in order, and the weight of each."""
    lowest = codes.min()
    if codes.max() - lowest > _MOST_SPARSE * codes.size:
        distinct, places = np.unique(codes, return_inverse=True)
        return distinct, sums_by(places, weights, 0)
    sums = sums_by(codes - lowest, weights, 0)
    used = (sums > 0).nonzero()[0]
    return used + lowest, sums[used]
