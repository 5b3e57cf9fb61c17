"""The weights that events bring with them, such as the inverse of a sampling rate.

They are sampling weights: an event of weight 10 moves the estimate as ten events would, but is as noisy as one. Only
their proportions matter, so the sketch holds them in a unit, which each epoch sets to their mean. Sums of weights then
stay near counts of events, whatever the scale, and equal weights are the same as none.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_kde.arrays import Floats, added_in_order
from stream_kde.columns import Columns
from stream_kde.estimator.effective_size import effective_size
from stream_kde.estimator.sketch.weighting import FAINTEST
from stream_kde.fields import LARGEST_FLOAT, WEIGHT

_HEAVIEST = 1e30


@dataclass(frozen=True, slots=True)
class GivenWeights:
    """Sums over all events, missing ones included, of what forgetting has left of each. w is in the `unit`."""

    unit: float
    events: float  # of 1
    total: float  # of w
    observed: float  # of w, where there was a value
    square: float  # of w^2

    @classmethod
    def of_ones(cls, events: float, observed_share: float) -> "GivenWeights":
        """For the events that came before the first weight."""
        return cls(1.0, events, events, events * observed_share, events)

    @property
    def observed_share(self) -> float:
        return self.observed / self.total

    @property
    def design_effect(self) -> float:
        """n / n_eff: how many times the weights' unevenness raises the variance."""
        return max(self.events / float(effective_size(self.total, self.square)), 1.0)

    @np.errstate(over="ignore")
    def relative(self, events: Columns) -> Floats:
        """Each event's weight in the unit. It is infinite where the unit is far too small."""
        return np.maximum(_absolute(events) / self.unit, FAINTEST)

    def bounded(self, events: Columns) -> Floats:
        """As `relative`, for use without forgetting, which may have left far heavier events out of the unit."""
        return np.minimum(self.relative(events), _HEAVIEST)

    @np.errstate(over="ignore")
    def added(self, events: Columns, relative: Floats, forgetting: Floats | None) -> "GivenWeights":
        ones = np.ones(len(events)) if forgetting is None else forgetting
        weights = ones * relative
        return GivenWeights(
            self.unit,
            added_in_order(self.events, ones),
            added_in_order(self.total, weights),
            added_in_order(self.observed, np.where(np.isnan(events.value), 0.0, weights)),
            added_in_order(self.square, weights * relative),
        )

    def faded(self, factor: float) -> "GivenWeights":
        sums = self.events, self.total, self.observed, self.square
        return GivenWeights(self.unit, *(factor * each for each in sums))

    def mean_with(self, events: Columns, forgetting: Floats | None) -> float:
        """The mean weight, in no unit, once these events are in."""
        weights = _absolute(events)
        ones = np.ones(len(events)) if forgetting is None else forgetting
        largest = float(weights.max())
        coming = GivenWeights(largest, float(ones.sum()), float((ones * (weights / largest)).sum()), 0.0, 0.0)
        return mean_weight(self, coming)

    def in_unit(self, unit: float) -> tuple["GivenWeights", float]:
        """The same sums in another unit, and the factor by which that multiplies each weight."""
        if not self.events:
            return replace(self, unit=unit), 1.0
        factor = max(self.unit / unit, FAINTEST)
        total = self.total * factor
        square = min(self.square * factor * factor, total * total / FAINTEST)  # as no event is fainter than that
        return GivenWeights(unit, self.events, total, self.observed * factor, square), factor

    def __add__(self, other: "GivenWeights") -> "GivenWeights":
        """Both must have the same unit."""
        return GivenWeights(
            self.unit,
            self.events + other.events,
            self.total + other.total,
            self.observed + other.observed,
            self.square + other.square,
        )


def mean_weight(*sides: GivenWeights) -> float:
    """(sum of unit * total) / (sum of events), in a form that cannot overflow."""
    sides = tuple(side for side in sides if side.events)
    largest = max(side.unit for side in sides)
    mean = sum(side.unit / largest * side.total for side in sides) / sum(side.events for side in sides)
    return min(max(largest * mean, min(side.unit for side in sides) * FAINTEST, math.ulp(0.0)), LARGEST_FLOAT)


def _absolute(events: Columns) -> Floats:
    """An event with no weight stands for itself."""
    weights = events.get(WEIGHT.name)
    return np.ones(len(events)) if weights is None else np.where(np.isnan(weights), 1.0, weights)
