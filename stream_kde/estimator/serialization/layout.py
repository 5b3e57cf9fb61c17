"""Format 2: the structs below in MessagePack, every field under its name.

Whatever is read is checked, since a checksum does not stop a faulty writer. An unknown name is an error, never skipped.
"""

import math
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST
from stream_kde.columns import VALUE, Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.serialization.arrays import (
    StoredHistogram,
    StoredRows,
    are_edges,
    are_weights,
    packed,
    require,
    unpacked,
)
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.dependence import Traces, traces
from stream_kde.estimator.sketch.given_weights import GivenWeights
from stream_kde.estimator.sketch.propensity import PropensityModel
from stream_kde.estimator.sketch.propensity.categories import CATEGORY, FIRST_NAMED, MOST_CATEGORIES, POOLED, Categories
from stream_kde.estimator.sketch.propensity.strata import COVARIATE_ROWS, DISCRETE_ROWS, StratifiedPropensity
from stream_kde.estimator.sketch.recent import RecentSample
from stream_kde.estimator.sketch.recursion import Recursion, block_size, row_names
from stream_kde.estimator.sketch.weighting import Weighting
from stream_kde.fields import COVARIATE, FIELDS

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
_MOST_GROUPS = 1000


class _Stored(Struct, forbid_unknown_fields=True, omit_defaults=True):
    pass


class StoredRecent(_Stored):
    x: bytes
    mass: bytes
    square: float
    count: Count
    observed: Count

    @classmethod
    def of(cls, recent: RecentSample) -> "StoredRecent":
        return cls(packed(recent.x), packed(recent.mass), recent.square, recent.count, recent.observed)

    def restore(self) -> RecentSample:
        x, mass = unpacked(self.x), unpacked(self.mass)
        require(x.size == mass.size and np.isfinite(x).all() and are_weights(np.append(mass, self.square)), "recent")
        return RecentSample(x, mass, self.square, self.count, self.observed)


class StoredStrata(_Stored):
    model: Literal["strata"]
    covariate: StoredHistogram
    discrete: StoredRows
    discrete_capacity: bytes
    propensity: bytes
    group: bytes

    @classmethod
    def of(cls, model: PropensityModel) -> "StoredStrata":
        assert isinstance(model, StratifiedPropensity)
        return cls(
            "strata",
            StoredHistogram.of(model.covariate, COVARIATE_ROWS),
            StoredRows.of(DISCRETE_ROWS, model.discrete),
            packed(model.discrete_capacity),
            packed(model.propensity),
            packed(model.group),
        )

    def restore(self, options: Options, categories: int) -> StratifiedPropensity:
        covariate = self.covariate.restore(COVARIATE_ROWS)
        discrete = self.discrete.restore(DISCRETE_ROWS)
        capacity = unpacked(self.discrete_capacity, np.int32)
        propensity = unpacked(self.propensity)
        group = unpacked(self.group, np.int32)
        require(FIRST_NAMED <= discrete.shape[1] == capacity.size <= FIRST_NAMED + categories, "number of categories")
        require(are_weights(discrete) and capacity.min() >= 0, "sums of categories")
        require(propensity.size == group.size == capacity.size + covariate.size, "number of strata")
        require(((propensity > 0) & (propensity <= 1) & (group >= 0) & (group < _MOST_GROUPS)).all(), "propensities")
        return StratifiedPropensity(options.method == "recursive", covariate, discrete, capacity, propensity, group)


class StoredTraces(_Stored):
    edges: bytes
    groups: tuple[bytes, ...]
    merged_events: Count = 0
    merged_inflation: float = 1.0

    @classmethod
    def of(cls, traces: Traces) -> "StoredTraces":
        return cls(packed(traces.edges), traces.groups, traces.merged_events, traces.merged_inflation)

    def restore(self, count: int) -> Traces:
        edges = unpacked(self.edges)
        require(are_edges(edges) and edges.size <= traces.GROUPS + 1, "groups")
        require(
            len(self.groups) <= traces.MOST_TRACES and max(map(len, self.groups), default=0) <= traces.LENGTH, "traces"
        )
        require(self.merged_events <= count and 1 <= self.merged_inflation < math.inf, "inflation")
        return Traces(edges, self.groups, self.merged_events, self.merged_inflation)


class StoredRecursion(_Stored):
    count: Count
    observed: Count
    horizon: Count
    spare_points: Count
    low: float
    high: float
    rounding_step: float
    recent: StoredRecent
    histogram: StoredHistogram
    propensity: StoredStrata | None = None
    given: GivenWeights | None = None
    witnesses: bytes = b""
    traces: StoredTraces | None = None

    @classmethod
    def of(cls, recursion: Recursion) -> "StoredRecursion":
        return cls(
            recursion.count,
            recursion.observed,
            recursion.horizon,
            recursion.spare_points,
            recursion.low,
            recursion.high,
            recursion.rounding_step,
            StoredRecent.of(recursion.recent()),
            StoredHistogram.of(recursion.histogram, row_names(recursion.options)),
            None if recursion.propensity is None else StoredStrata.of(recursion.propensity),
            recursion.given,
            witnesses=packed(recursion.witnesses),
            traces=StoredTraces.of(recursion.traces),
        )

    def restore(self, options: Options, categories: int) -> Recursion:
        histogram = self.histogram.restore(row_names(options))
        require(self.observed <= self.count <= self.horizon and self.count > 0, "counts")
        has_range = -math.inf < self.low <= self.high < math.inf
        require((self.observed > 0) == histogram.mass.any() == has_range, "range")
        require(0 <= self.rounding_step < math.inf, "rounding step")
        known = unpacked(self.witnesses)
        require((np.abs(known) <= LARGEST).all() and (known[1:] > known[:-1]).all(), "witnesses")
        if given := self.given:
            sums = np.array([given.events, given.total, given.observed, given.square])
            require(0 < given.unit < math.inf and given.events > 0 and given.total > 0 and are_weights(sums), "weights")
        return Recursion(
            options,
            Weighting(options.gamma0, options.half_life),
            histogram,
            count=self.count,
            observed=self.observed,
            low=self.low,
            high=self.high,
            horizon=self.horizon,
            spare_points=self.spare_points,
            rounding_step=self.rounding_step,
            witnesses=known,
            traces=Traces().regrouped(histogram) if self.traces is None else self.traces.restore(self.count),
            propensity=None if self.propensity is None else self.propensity.restore(options, categories),
            given=self.given,
            latest=self.recent.restore(),
        )


class StoredSketch(_Stored):
    options: Options
    categories: list[bytes]  # UTF-8, but for lone surrogates, which Python's text may hold
    pending: dict[str, bytes]  # by column
    recursion: StoredRecursion | None = None  # None until the first block is full


_DECODE = msgspec.msgpack.Decoder(StoredSketch).decode


def encode(sketch: Sketch) -> bytes:
    return msgspec.msgpack.encode(
        StoredSketch(
            sketch.options,
            [name.encode(errors="surrogatepass") for name in sketch.categories.names],
            {name: packed(column) for name, column in sketch.pending.events().arrays.items()},
            StoredRecursion.of(sketch.recursion) if sketch.recursion.count else None,
        )
    )


def decode(body: bytes) -> Sketch:
    stored = _DECODE(body)
    names = [name.decode(errors="surrogatepass") for name in stored.categories]
    require(len(set(names)) == len(names) <= MOST_CATEGORIES, "categories")
    pending = Columns({name: unpacked(column) for name, column in ({VALUE: b""} | stored.pending).items()})
    _check_pending(pending, stored.options, len(names))
    if stored.recursion is None:
        return Sketch(Recursion.start(stored.options), pending, Categories(names))
    return Sketch(stored.recursion.restore(stored.options, len(names)), pending, Categories(names))


def _check_pending(events: Columns, options: Options, categories: int) -> None:
    require(len(events) < block_size(options), "number of pending events")
    limits = {VALUE: options.bounds, COVARIATE.name: (-LARGEST, LARGEST), CATEGORY: (POOLED, POOLED + categories)}
    ranges = {field.name: field.range for field in FIELDS}
    for name, column in events.arrays.items():
        if name in limits:
            wrong = np.isinf(column) | (column < limits[name][0]) | (column > limits[name][1])
        else:
            require(name in ranges, f"column {name!r:.60}")
            wrong = ranges[name].excludes(column)
        require(column.size == len(events) and not wrong.any(), f"pending {name}")
