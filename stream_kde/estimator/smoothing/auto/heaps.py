"""Smoothing over heaps: tied values that crowd at regular distances, as averages of a few rounded readings do.

Cross-validation finds every heap, since each is really there, and the curve becomes a comb that hides the shape. So a
tied sample whose curve has very many deep teeth is rounded again, to the distance between them.
"""

import numpy as np

from stream_kde.arrays import Floats, changes, clamp, gaps, nearest_gap, resolution
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.smoothing.curve import area_up_to
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans
from stream_kde.estimator.smoothing.ties import SPIKE_CONTRAST

MOST_TEETH = 6
MOST_PASSES = 4  # heaps may themselves come in heaps
LEAST_GROWTH = 1.5  # of the period, from one pass to the next
DEEP = 0.8  # a valley is below this share of the peaks on both sides
DEEP_ON_LATTICE = 0.3  # where each value's share is known exactly, and is worth showing
SMALLEST_TOOTH = 0.003  # as a share of the mass
CLOSE = 0.15  # of the range of the middle 80%; peaks that are further apart are the shape itself
REACH = 3  # periods within which a spike must stand out
_FEWEST_FLOATS = 1e3  # resolutions in a period


def period_of_comb(x: Floats, density: Floats, sample: Sample) -> float:
    """The usual distance between the teeth, or 0 if there are not so many. The density may have any scale."""
    spikes = sample.spikes
    below = area_up_to(x, density)
    below *= (1 - spikes.mass.sum()) / (below[-1] or 1.0)
    peaks, valleys = _teeth(density, DEEP_ON_LATTICE if sample.step else DEEP)
    mass = np.concatenate((gaps(below[valleys]), spikes.mass))
    at = np.concatenate((x[peaks], spikes.spans.centre))[mass > SMALLEST_TOOTH]
    apart = nearest_gap(np.sort(at))
    low, high = np.interp(below[-1] * np.array([0.1, 0.9]), below, x)
    apart = apart[apart < CLOSE * (high - low)]
    return float(np.median(apart)) if apart.size > MOST_TEETH else 0.0


def _teeth(density: Floats, deep: float) -> tuple[list[int], list[int]]:
    """The peaks that deep valleys part, and the ends of each."""
    peaks, valleys, rising = [0], [0], True
    for turn in changes(np.append(gaps(density) > 0, False)).nonzero()[0].tolist():
        if rising and density[turn] >= density[peaks[-1]]:
            peaks[-1] = turn
        elif rising and density[turn] < deep * density[peaks[-1]]:
            valleys.append(turn)
            rising = False
        elif not rising and density[turn] <= density[valleys[-1]]:
            valleys[-1] = turn
        elif not rising and deep * density[turn] > density[valleys[-1]]:
            peaks.append(turn)
            rising = True
    return peaks, [*valleys[: len(peaks)], density.size - 1]


def rounded_again(cells: WeightedSpans, spikes: WeightedSpans, period: float, bounds: tuple[float, float]) -> Sample:
    """Each narrow cell is shared between the two nearest multiples of the period, which levels heaps so far apart."""
    x = cells.spans.centre
    spike = np.isin(x, spikes.spans.centre)
    for at in spike.nonzero()[0]:
        near = np.abs(x - x[at]) < REACH * period
        spike[at] = cells.mass[at] > SPIKE_CONTRAST * (cells.mass[near].sum() - cells.mass[at]) / (2 * REACH)
    narrow = ~spike & (cells.width < period) & (period > _FEWEST_FLOATS * resolution(x))
    if not narrow.any():
        return Sample(cells.take(~spike), spikes=cells.take(spike))
    least, most = x[narrow][[0, -1]]
    place = (x[narrow] - least) / period - 0.5
    last = max(np.ceil((most - least) / period) - 1, 0)
    whole = np.floor(place)
    steps, which = np.unique(clamp(np.concatenate((whole, whole + 1)), 0, last), return_inverse=True)
    shared = np.tile(cells.sums[:, narrow], 2) * np.concatenate((1 - (place - whole), place - whole))
    sums = np.array([np.bincount(which, row) for row in shared])
    low, high = (clamp(least + end * period, *bounds) for end in (steps, steps + 1))
    rounded = WeightedSpans(Spans(low, low + (high - low) / 2, high), sums).take(sums[MASS] > 0)
    return Sample(cells.take(~spike & ~narrow), rounded, cells.take(spike), period=period)
