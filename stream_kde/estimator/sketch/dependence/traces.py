"""The recent past of a stream at several time scales, as one byte a value.

The first trace has the latest values. Each further one has one value from every 16 places of the one before, and so
reaches 16 times as far back. A value is kept as its group, of up to 64 of equal mass, which are drawn again in each
epoch.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from stream_kde.arrays import Floats, changes
from stream_kde.estimator.sketch.dependence import autocorrelation
from stream_kde.estimator.sketch.dependence.autocorrelation import GROUPS, THINNING, Inflation
from stream_kde.estimator.sketch.histogram.cells import Histogram
from stream_kde.estimator.sketch.histogram.cumulative import running_sum
from stream_kde.estimator.sketch.histogram.loops import sample_cells
from stream_kde.estimator.sketch.weighting import Weighting

LENGTH = 1536  # values in a trace
MOST_TRACES = 7
STRIDES_IN_MEMORY = 4  # what is slower than a half-life is a change to be followed, rather than noise
_SHARES = np.arange(1, GROUPS) / GROUPS
_BATCHES = 12
_LONGEST_CLUMP = 24  # that a batch can measure
_CLUMPING_ALLOWANCE = 1.5  # for clumps that two batches share
_INDEPENDENT = Inflation()
_STRIDES = [THINNING**level for level in range(MOST_TRACES)]


class Traces(Struct, frozen=True):
    edges: Floats = field(default_factory=lambda: Histogram.empty(0).edges)  # of the groups
    groups: tuple[bytes, ...] = ()  # by trace, the oldest value first
    # A merge has no order, so the traces start again. The events before it keep the inflation that they had then.
    merged_events: int = 0
    merged_inflation: Inflation = _INDEPENDENT
    # Values that only ever rise, or only fall, have been sorted, so their order says nothing about their noise.
    rising: bool = True
    falling: bool = True
    last: float = math.nan  # while either holds

    def regrouped(self, histogram: Histogram) -> "Traces":
        below = running_sum(histogram.mass)[1:]
        ends = np.concatenate(([0], below.searchsorted(below[-1] * _SHARES) + 1, [histogram.size]))
        return replace(self, edges=histogram.edges[ends[changes(ends)]])

    def added(self, values: Floats, before: int, memory: float) -> "Traces":
        """With the values of the events that follow the first `before`. `memory` is the half-life in events."""
        longest = max(min(before + values.size - 1, memory / STRIDES_IN_MEMORY), 1)
        groups = tuple(
            (earlier + sample_cells(self.edges, values, before, stride, LENGTH))[-LENGTH:]
            for stride, earlier in zip(_STRIDES, self.groups + (b"",) * MOST_TRACES, strict=False)
            if stride <= longest
        )
        return replace(self._with_order_of(values) if self.rising or self.falling else self, groups=groups)

    def _with_order_of(self, values: Floats) -> "Traces":
        run = np.append(self.last, values[values == values])
        rising, falling = (
            self.rising and not (run[1:] < run[:-1]).any(),
            self.falling and not (run[1:] > run[:-1]).any(),
        )
        return replace(
            self, rising=rising, falling=falling, last=float(run[-1]) + 0.0 if rising or falling else math.nan
        )

    def inflation(self, count: int, weighting: Weighting) -> Inflation:
        """After `count` events."""
        own = _INDEPENDENT if self.rising or self.falling else autocorrelation.inflation(self.groups)
        if not self.merged_events:
            return own
        since = weighting.remembered(count - self.merged_events) / weighting.remembered(count)
        return mean_inflation([own, self.merged_inflation], [since, 1 - since])

    def clumping(self, upper: bool, share: float) -> float:
        """How many times it raises the variance of this share in a tail, going by the latest values alone.

        It is the variance of the tail's count in a batch, over its mean. Outliers that come one by one give about 1.
        """
        groups = np.frombuffer(self.groups[0] if self.groups else b"", np.uint8).astype(np.int16) * (1 if upper else -1)
        if groups.size < LENGTH // 2:
            return math.inf
        in_tail = groups >= np.quantile(groups, 1 - share, method="higher")
        counts = np.array([batch.sum() for batch in np.array_split(in_tail, _BATCHES)])
        clumping = max(_CLUMPING_ALLOWANCE * float(counts.var(ddof=1) / counts.mean()), 1.0)
        return clumping if clumping < _LONGEST_CLUMP else math.inf


def mean_inflation(inflations: Sequence[Inflation], weights: Sequence[float]) -> Inflation:
    """Of parts that are independent of each other, whose variances therefore add."""
    excess = np.array(weights) @ (np.array(inflations) - 1) / (sum(weights) or 1)
    return Inflation(*(1 + excess).tolist())
