"""What `auto` has chosen for a sample, in a form that can be applied to a later one that is much the same."""

import math
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.estimator.smoothing.auto.axis import MARGIN, Axis, WarpedSample
from stream_kde.estimator.smoothing.auto.canvas import Canvas
from stream_kde.estimator.smoothing.auto.global_cv import Range, choose_range, fewest_bins
from stream_kde.estimator.smoothing.auto.ladder import PER_OCTAVE

# Times by which the effective count may change.
MOST_CHANGE_FOR_BLEND = 1.25
MOST_CHANGE_FOR_FRAME = 2.5
NEGLIGIBLE = 1e-3  # a bandwidth's weight in the blend, where the best one's is 1
FEWEST_STEPS = 5  # of the grid in the best bandwidth, lest the straight lines between its points cut the peaks
MOST_KEPT_BINS = 1024
_WHOLE_WEIGHT = np.iinfo(np.uint16).max


class Likeness(NamedTuple):
    """What a sample must keep for a choice to hold."""

    effective_count: float
    spikes: int
    is_on_lattice: bool
    room: tuple[float, float]  # on the warped axis

    @classmethod
    def of(cls, warped: WarpedSample) -> "Likeness":
        (low, high), sample = warped.extent, warped.sample
        below, above = (0 if is_mirror else MARGIN / 2 for is_mirror in warped.axis.mirrors)
        return cls(sample.effective_count, len(sample.spikes), sample.step > 0, (low - below, high + above))

    def holds_for(self, warped: WarpedSample, most_change: float) -> bool:
        (low, high), sample = warped.extent, warped.sample
        return (
            1 / most_change < sample.effective_count / self.effective_count < most_change
            and (len(sample.spikes), sample.step > 0) == (self.spikes, self.is_on_lattice)
            and self.room[0] <= low <= high <= self.room[1]
        )


class Frame(NamedTuple):
    """The axis and the range of the ladder. They bear far more change in a sample than a blend does."""

    axis: Axis
    range: Range
    made_for: Likeness

    @classmethod
    def of(cls, warped: WarpedSample) -> "Frame":
        return cls(warped.axis, choose_range(warped), Likeness.of(warped))

    @property
    def canvas(self) -> Canvas:
        """It is not kept, since it would take several times the memory of the rest."""
        return Canvas.of(self.axis, self.range.size)

    def holds_for(self, warped: WarpedSample) -> bool:
        return self.made_for.holds_for(warped, MOST_CHANGE_FOR_FRAME)


class Choice(NamedTuple):
    canvas: Canvas
    slope: Floats | float  # what is divided out at the mirrors
    blend: np.ndarray  # each bandwidth's weight in each bin
    own: Floats  # what a value adds to the estimate at its own position
    best: float  # the best single bandwidth, in grid steps
    bandwidth: float  # the typical one, in the values' units
    made_for: Likeness

    def holds_for(self, warped: WarpedSample) -> bool:
        return self.made_for.holds_for(warped, MOST_CHANGE_FOR_BLEND)

    def compact(self) -> "Choice | None":
        """For keeping: without the bandwidths that have no weight, and on the coarsest grid that resolves the rest.

        None if that would still take several times a stream's own memory.
        """
        first, last = (self.blend.max(axis=1) > NEGLIGIBLE).nonzero()[0][[0, -1]].tolist()
        size = self.own.size
        coarsest = min(size / fewest_bins(self.made_for.effective_count), self.best / FEWEST_STEPS)
        octaves = max(min(first // PER_OCTAVE, math.floor(math.log2(coarsest))), 0)
        if size >> octaves > MOST_KEPT_BINS:
            return None

        def pooled(by_bin: Floats) -> Floats:
            return by_bin.reshape(*by_bin.shape[:-1], -1, 2**octaves).mean(axis=-1)

        return self._replace(
            canvas=Canvas.of(self.canvas.axis, size >> octaves),
            slope=pooled(self.slope) if isinstance(self.slope, np.ndarray) else self.slope,
            blend=np.rint(pooled(self.blend[octaves * PER_OCTAVE : last + 1]) * _WHOLE_WEIGHT).astype(np.uint16),
            own=pooled(self.own),
            best=self.best / 2**octaves,
        )
