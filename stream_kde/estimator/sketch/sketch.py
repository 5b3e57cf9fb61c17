"""A recursion, the events that wait for their block to fill, and the names of the covariates."""

from typing import Any, Self

import numpy as np

from stream_kde.columns import RECORD_TIME, Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import merging, parts
from stream_kde.estimator.sketch.covariates import Covariates, is_covariate_column
from stream_kde.estimator.sketch.pending import Pending
from stream_kde.estimator.sketch.recent import RECENT, RecentSample
from stream_kde.estimator.sketch.recursion import Recursion, block_size
from stream_kde.estimator.sketch.time_weighting import believed_times
from stream_kde.fields import TIME, WEIGHT

# Copying a batch shorter than this behind the pending events costs less than a second pass through the recursion.
_SHORT_BATCH = 131_072
_RECENT_SHARE = 3  # in a stream shorter than a block, one event in this many is recent
_FEWEST_ALONE = RECENT // 4  # pending events that are a recent sample by themselves


class Sketch:
    """It depends on the events and their order alone. They must have been checked."""

    __slots__ = ("block", "covariates", "pending", "planned", "recursion")

    def __init__(self, recursion: Recursion, pending: Columns, covariates: Covariates) -> None:
        self.recursion = recursion
        self.covariates = covariates
        self.block = block_size(recursion.options)
        self.pending = Pending()
        self.pending.extend(pending)
        # What a read has chosen from the recursion, with its count then; not part of the state.
        self.planned: tuple[int, Any] | None = None

    @classmethod
    def start(cls, options: Options) -> Self:
        return cls(Recursion.start(options), _NO_EVENTS, Covariates())

    @property
    def options(self) -> Options:
        return self.recursion.options

    @property
    def count(self) -> int:
        return self.recursion.count + len(self.pending)

    @property
    def observed(self) -> int:
        """The events with an exact value."""
        pending = self.pending.events()
        is_exact = ~np.isnan(pending.value) & ~parts.is_censored(pending)
        return self.recursion.observed - self.recursion.censored + int(np.count_nonzero(is_exact))

    def add(self, events: Columns) -> None:
        if len(events.arrays) > 1:
            events = self._in_own_terms(events)
        waiting = len(self.pending)
        if waiting + len(events) < self.block:
            self.pending.extend(events)
            return
        if waiting:
            joined = len(events) if len(events) < _SHORT_BATCH else self.block - waiting
            first = self.pending.before(events[:joined])
            self.pending = Pending()
            self._add_blocks(first)
            events = events[joined:]
        if len(events):
            self._add_blocks(events)

    def _in_own_terms(self, events: Columns) -> Columns:
        arrays = {name: column for name, column in events.arrays.items() if not is_covariate_column(name)}
        for name in (TIME.name, RECORD_TIME):
            arrays.pop(name, None)
        if self.options.is_timed:
            arrays[TIME.name] = believed_times(events)
        arrays |= self.covariates.in_slots(events)
        if (weights := arrays.get(WEIGHT.name)) is not None:
            arrays[WEIGHT.name] = np.where(weights == 1, np.nan, weights)  # the same as no weight, to the bit
        return Columns(arrays)

    def _add_blocks(self, events: Columns) -> None:
        """Nothing must be pending. What does not fill a block will be."""
        if whole := len(events) - len(events) % self.block:
            self.recursion.add_blocks(events[:whole])
        self.pending.extend(events[whole:])

    def finished(self) -> Recursion:
        """A copy of the recursion that holds the pending events too."""
        return self.recursion.finished(self.pending.events())

    def finished_with_recent(self) -> tuple[Recursion, list[RecentSample]]:
        """With the recent events: the pending ones and the block before them, and then those by themselves."""
        pending = self.pending.events()
        finished = self.recursion.finished(pending)
        return finished, self._recent_samples(pending, finished)

    def _recent_samples(self, pending: Columns, finished: Recursion) -> list[RecentSample]:
        if not self.recursion.count or len(pending) > RECENT:
            return [finished.sample_of(pending[len(pending) - min(RECENT, finished.count // _RECENT_SHARE) :])]
        if not len(pending):
            return [finished.recent()]
        latest = finished.sample_of(pending)
        return [finished.recent() + latest, *([latest] if len(pending) >= _FEWEST_ALONE else [])]

    def merged(self, other: Self) -> Self:
        """A new sketch with the events of both, which must have the same options."""
        if not (self.count and other.count):
            return (other if other.count else self).copy()
        covariates = self.covariates.copy()
        recursion = self._settled()
        merging.absorb(recursion, other._settled(), covariates.adopt(other.covariates))
        recursion.seconds = 0.0
        return type(self)(recursion, _NO_EVENTS, covariates)

    def _settled(self) -> Recursion:
        finished, recent = self.finished_with_recent()
        finished.latest = recent[0]
        return finished

    def copy(self) -> Self:
        recursion = self.recursion.copy()
        recursion.seconds = 0.0
        return type(self)(recursion, self.pending.events(), self.covariates.copy())


_NO_EVENTS = Columns.empty()
