"""Format 2: the structs below in MessagePack, every field under its name.

Whatever is read is checked, since a checksum does not stop a faulty writer. An unknown name is an error, never skipped.
"""

import math
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST
from stream_kde.columns import VALUE, Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.serialization.arrays import (
    StoredHistogram,
    are_edges,
    are_weights,
    packed,
    require,
    unpacked,
)
from stream_kde.estimator.serialization.propensity import StoredCovariate, StoredPropensity, restore_covariates
from stream_kde.estimator.sketch import Sketch, parts
from stream_kde.estimator.sketch.categories import POOLED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS, Covariates
from stream_kde.estimator.sketch.dependence import Inflation, Traces, traces
from stream_kde.estimator.sketch.given_weights import GivenWeights
from stream_kde.estimator.sketch.recent import RecentSample
from stream_kde.estimator.sketch.recursion import Recursion, block_size, row_names, weighting_for
from stream_kde.estimator.sketch.time_weighting import EPOCH_HALF_LIVES, TimeWeighting
from stream_kde.estimator.sketch.weighting import Weighting
from stream_kde.fields import COVARIATE, FIELDS

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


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


class StoredTraces(_Stored):
    edges: bytes
    groups: tuple[bytes, ...]
    merged_events: Count
    merged_inflation: Inflation
    rising: bool
    falling: bool
    last: float

    @classmethod
    def of(cls, traces: Traces) -> "StoredTraces":
        return cls(
            packed(traces.edges),
            traces.groups,
            traces.merged_events,
            traces.merged_inflation,
            traces.rising,
            traces.falling,
            traces.last,
        )

    def restore(self, count: int) -> Traces:
        edges = unpacked(self.edges)
        require(are_edges(edges) and edges.size <= traces.GROUPS + 1, "groups")
        require(
            len(self.groups) <= traces.MOST_TRACES and max(map(len, self.groups), default=0) <= traces.LENGTH, "traces"
        )
        require(np.frombuffer(b"".join(self.groups), np.uint8).max(initial=0) < traces.GROUPS, "traces")
        require(self.merged_events <= count and all(1 <= each < 2**62 for each in self.merged_inflation), "inflation")
        return Traces(
            edges, self.groups, self.merged_events, self.merged_inflation, self.rising, self.falling, self.last
        )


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
    propensity: StoredPropensity | None = None
    given: GivenWeights | None = None
    witnesses: bytes = b""
    traces: StoredTraces | None = None
    time: TimeWeighting | None = None
    censored: Count = 0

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
            StoredHistogram.of(recursion.histogram, row_names(recursion.options, recursion.has_parts)),
            None if recursion.propensity is None else StoredPropensity.of(recursion.propensity),
            recursion.given,
            witnesses=packed(recursion.witnesses),
            traces=StoredTraces.of(recursion.traces),
            time=recursion.weighting if isinstance(recursion.weighting, TimeWeighting) else None,
            censored=recursion.censored,
        )

    def restore(self, options: Options, covariates: Covariates) -> Recursion:
        has_parts = self.censored > 0 or parts.ROWS[0] in self.histogram.sums.rows | self.histogram.sums.repeats
        histogram = self.histogram.restore(row_names(options, has_parts))
        require(self.censored <= self.observed <= self.count <= self.horizon and self.count > 0, "counts")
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
            self._weighting(options),
            histogram,
            count=self.count,
            observed=self.observed,
            censored=self.censored,
            low=self.low,
            high=self.high,
            horizon=self.horizon,
            spare_points=self.spare_points,
            rounding_step=self.rounding_step,
            witnesses=known,
            traces=Traces().regrouped(histogram) if self.traces is None else self.traces.restore(self.count),
            propensity=None if self.propensity is None else self.propensity.restore(options, covariates),
            given=self.given,
            latest=self.recent.restore(),
        )

    def _weighting(self, options: Options) -> Weighting | TimeWeighting:
        fresh, time = weighting_for(options), self.time
        require(isinstance(fresh, TimeWeighting) == (time is not None), "clock")
        if time is None:
            return fresh
        require(time.half_life == fresh.half_life and time.opened <= time.clock <= time.reference, "clock")
        require(time.reference - time.opened < (EPOCH_HALF_LIVES + 1) * time.half_life, "clock")
        require(are_weights(np.array([time.events, time.square, time.memory - 1, time.most])) and time.events, "clock")
        return time


class StoredSketch(_Stored):
    options: Options
    covariates: list[StoredCovariate]  # by slot
    pending: dict[str, bytes]  # by column
    recursion: StoredRecursion | None = None  # None until the first block is full
    more_covariates: bool = False  # than there are slots


class _OptionsAlone(Struct):
    options: Options


_DECODE = msgspec.msgpack.Decoder(StoredSketch).decode
_DECODE_OPTIONS = msgspec.msgpack.Decoder(_OptionsAlone).decode


def encode(sketch: Sketch) -> bytes:
    return msgspec.msgpack.encode(
        StoredSketch(
            sketch.options,
            [StoredCovariate.of(covariate) for covariate in sketch.covariates.slots],
            {name: packed(column) for name, column in sketch.pending.events().arrays.items()},
            StoredRecursion.of(sketch.recursion) if sketch.recursion.count else None,
            sketch.covariates.overflowed,
        )
    )


def decode(body: bytes) -> Sketch:
    stored = _DECODE(body)
    covariates = restore_covariates(stored.covariates, stored.more_covariates)
    pending = Columns({name: unpacked(column) for name, column in ({VALUE: b""} | stored.pending).items()})
    _check_pending(pending, stored.options, covariates)
    if stored.recursion is None:
        return Sketch(Recursion.start(stored.options), pending, covariates)
    return Sketch(stored.recursion.restore(stored.options, covariates), pending, covariates)


def options_in(body: bytes) -> Options:
    return _DECODE_OPTIONS(body).options


def _check_pending(events: Columns, options: Options, covariates: Covariates) -> None:
    require(len(events) < block_size(options), "number of pending events")
    limits = {VALUE: options.bounds}
    for slot, (_, categories) in enumerate(covariates.slots):
        limits[NUMBER_COLUMNS[slot]] = -LARGEST, LARGEST
        limits[CATEGORY_COLUMNS[slot]] = POOLED, POOLED + len(categories.names)
    ranges = {field.name: field.range for field in FIELDS if field is not COVARIATE}
    for name, column in events.arrays.items():
        if name in limits:
            wrong = np.isinf(column) | (column < limits[name][0]) | (column > limits[name][1])
        else:
            require(name in ranges, f"column {name!r:.60}")
            wrong = ranges[name].excludes(column)
        require(column.size == len(events) and not wrong.any(), f"pending {name}")
