"""Forgetting by event time: an event at the time t weighs 2^(t / half_life), whenever it arrives.

This is forward decay (Cormode and others, 2009). A weight depends on nothing but its own event, so the order and the
rate of the events do not matter. As in `weighting`, weights are stated relative to one that is 1: that of a reference
time, which each epoch sets a little ahead of the latest event. An event after it ends the epoch.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_kde.arrays import Flags, Floats, added_in_order
from stream_kde.columns import RECORD_TIME, Columns
from stream_kde.estimator.effective_size import effective_size
from stream_kde.estimator.sketch.weighting import FAINTEST, LOG_FAINTEST, Weighting, Weights
from stream_kde.fields import TIME

EPOCH_HALF_LIVES = 3
MOST_AHEAD = 300.0  # seconds past its record's own timestamp, up to which an event's time is believed


def ahead_of_record(events: Columns) -> Flags | None:
    """Which events' times are not to be believed, if any. The events must have times."""
    if (record_time := events.get(RECORD_TIME)) is None:
        return None
    ahead = events.arrays[TIME.name] > record_time + MOST_AHEAD
    return ahead if ahead.any() else None


def believed_times(events: Columns) -> Floats:
    """One clock that is years ahead would outweigh all the other events for years."""
    if (times := events.get(TIME.name)) is None:
        return np.full(len(events), np.nan)
    ahead = ahead_of_record(events)
    return times if ahead is None else np.where(ahead, events.arrays[RECORD_TIME], times)


@dataclass(frozen=True, slots=True)
class TimeWeighting:
    """It has the methods of `Weighting`, and takes no notice of their event numbers."""

    half_life: float  # in seconds
    clock: float = -math.inf  # the latest time
    opened: float = -math.inf  # the clock when the epoch began, which stands in for an event with no time
    reference: float = -math.inf
    events: float = 0.0  # the sum of the weights, missing events included
    square: float = 0.0
    memory: float = 1.0  # about the events in a half-life, when the epoch began
    most: float = 0.0  # that `events` can be when it ends

    @property
    def forgets(self) -> bool:
        return True

    @property
    def in_events(self) -> Weighting:
        return Weighting(1, self.memory)

    def _times(self, events: Columns) -> Floats:
        times = events.get(TIME.name)
        return np.full(len(events), self.opened) if times is None else np.where(np.isnan(times), self.opened, times)

    def _weight_at(self, times: Floats | float) -> Floats:
        return np.exp(np.maximum((times - self.reference) * (math.log(2) / self.half_life), LOG_FAINTEST))

    def of_events(self, events: Columns, first: int, horizon: int) -> Weights:
        weights = self._weight_at(np.minimum(self._times(events), self.reference))
        return Weights(weights, weights)

    def of_one(self, number: int, horizon: int) -> tuple[float, float]:
        """Of the latest event."""
        weight = float(self._weight_at(self.clock))
        return weight, weight

    def fits(self, events: Columns) -> bool:
        return bool(self._times(events).max() <= self.reference)

    def moved(self, old: int, new: int, coming: Columns | None, is_last: bool) -> tuple["TimeWeighting", float, float]:
        times = None if coming is None else coming.get(TIME.name)
        clock = self.clock if times is None else float(np.fmax.reduce(times, initial=self.clock)) + 0.0
        clock = 0.0 if clock == -math.inf else clock
        reference = clock + (0 if is_last else EPOCH_HALF_LIVES * self.half_life)
        moved = replace(self, clock=clock, opened=clock, reference=reference)
        factor = float(moved._weight_at(self.reference))
        events = max(self.events * factor, FAINTEST) if self.events else 0.0
        return replace(moved, events=events, square=self.square * factor * factor), factor, factor

    def added(self, events: Columns, weights: Weights, to_come: int | None = None) -> "TimeWeighting":
        assert weights.forgetting is not None
        added = replace(
            self,
            clock=max(self.clock, float(self._times(events).max()) + 0.0),
            events=added_in_order(self.events, weights.forgetting),
            square=added_in_order(self.square, weights.forgetting**2),
        )
        return added if to_come is None else added._opening(to_come)

    def _opening(self, to_come: int) -> "TimeWeighting":
        return replace(self, memory=max(self.remembered(0) * math.log(2), 1.0), most=self.events + to_come)

    def __add__(self, other: "TimeWeighting") -> "TimeWeighting":
        """Both must have been moved to the same clock."""
        return replace(self, events=self.events + other.events, square=self.square + other.square)._opening(0)

    def remembered(self, count: int) -> float:
        return self.events / float(self._weight_at(self.clock)) if self.events else 0.0

    def remembered_at_horizon(self, horizon: int) -> float:
        return self.most

    def total(self, count: int) -> float:
        return self.remembered(count)

    def effective(self, count: int) -> float:
        return float(effective_size(self.events, self.square))

    def design_effect(self, count: int) -> float:
        return 1.0
