"""The best single bandwidth, by least-squares cross-validation. It sets the grid and the range of the ladder."""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints
from stream_kde.estimator.sketch.histogram.loops import sum_runs
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.smoothing.auto import ladder
from stream_kde.estimator.smoothing.auto.axis import WarpedSample
from stream_kde.estimator.smoothing.auto.ladder import BANDWIDTHS, FINEST, PEAK, PER_OCTAVE, ROUGHNESS
from stream_kde.estimator.smoothing.sample import Sample

MOST_BINS = 4096
TRIED_BINS = (1024, MOST_BINS)  # in turn, until they show the best bandwidth
FEWEST_BINS = 256
MANY_VALUES = 1e5  # from here on twice as many bins, lest the straight lines between them be the larger error
WIDEST = 1.3  # on the warped axis
HANDFUL = 12  # so few values always favour the widest bandwidth, whose tails would dwarf their range
WIDEST_FOR_A_HANDFUL = 0.9
BELOW_BEST = 6  # bandwidths kept below the best single one, for the sharper places
ABOVE_BEST = 7
SURELY_NOISE = 0.5  # of the rise in the score that noise would bring
FINEST_IN_SPANS = 0.8  # the narrowest bandwidth, in widths of the histogram's cells
_POOLED_FREQUENCIES = 160
_LADDER = BANDWIDTHS.tolist()


class Range(NamedTuple):
    """Of the ladder."""

    size: int  # of the grid
    bandwidths: int  # how many of the ladder's are used
    best: float  # the best single one, in grid steps


def choose_range(warped: WarpedSample) -> Range:
    """The coarsest grid that has enough of the ladder below the best single bandwidth."""
    sample, size = warped.sample, MOST_BINS
    count, in_steps = _ladder_length(warped, size), _best_bandwidth(warped) * size / warped.axis.length
    best = min(max(round(PER_OCTAVE * math.log2(in_steps / FINEST)), 0), count - 1)
    # Steps of rounded readings look like detail, so there the widest bandwidths are kept in case they are taken for it.
    if not _is_rounded(sample):
        count = min(count, best + ABOVE_BEST + 1)
    while size > fewest_bins(sample.effective_count) and best >= BELOW_BEST + PER_OCTAVE:
        size //= 2
        best -= PER_OCTAVE
        count -= PER_OCTAVE
    return Range(size, count, _LADDER[best])


def fewest_bins(effective_count: float) -> int:
    return FEWEST_BINS * (1 if effective_count < MANY_VALUES else 2)


def _best_bandwidth(warped: WarpedSample) -> float:
    """On the warped axis."""
    sample = warped.sample
    narrowest = _narrowest_for_rounded(warped) if _is_rounded(sample) else 0.0
    for size in TRIED_BINS:
        step, count = warped.axis.length / size, _ladder_length(warped, size)
        scores = _global_cross_validation(warped.density(size), step, sample.effective_count, count)
        first = bisect_left(_LADDER, narrowest / step, hi=count - 1)
        best = first + int(scores[first:].argmin())
        if best >= BELOW_BEST and (first or _is_noise_when_narrow(scores, step, sample.effective_count)):
            break
    return _LADDER[best] * step


def _ladder_length(warped: WarpedSample, size: int) -> int:
    """The number of bandwidths that are not too wide, with so many bins."""
    widest = WIDEST if warped.sample.effective_count > HANDFUL else WIDEST_FOR_A_HANDFUL
    most = BANDWIDTHS.size - PER_OCTAVE * round(math.log2(MOST_BINS / size))
    return max(min(bisect_left(_LADDER, widest * size / warped.axis.length), most), 2)


def _is_rounded(sample: Sample) -> bool:
    return len(sample.rounded) > 0 or sample.blur > 0


def _narrowest_for_rounded(warped: WarpedSample) -> float:
    """The least bandwidth that the rounding allows where most of the mass is."""
    heaviest = warped.density(FEWEST_BINS).argmax()
    return FINEST_IN_SPANS * float(warped.coarseness(warped.axis.grid(FEWEST_BINS))[heaviest])


def _is_noise_when_narrow(scores: Floats, step: float, effective_count: float) -> bool:
    """Whether the score rises over the narrowest octave as a smooth density's does, by about R(K) / (2 n h).

    Otherwise there is detail that the bins are too wide for, and a narrower bandwidth may be better still.
    """
    return bool(scores[0] - scores[PER_OCTAVE] > SURELY_NOISE * ROUGHNESS / (2 * effective_count * FINEST * step**2))


def _global_cross_validation(mass: Floats, step: float, effective_count: float, bandwidths: int) -> Floats:
    """LSCV(h) = integral of f_h^2 - 2 integral of f_h dP + 2 K(0) / (n h), of each bandwidth, in units of a step.

    P is the sample (Rudemo; Bowman). By Parseval's identity the two integrals are the sum over frequencies of
    power * gain * (gain - 2). That needs no inverse transform, and neighbouring frequencies can be pooled.
    """
    starts, gains = _pooled_gains(mass.size)
    own = 2 * PEAK / (step * step * effective_count)
    return pooled_scores(ladder.transform(mass), starts, gains, BANDWIDTHS[:bandwidths], own)


@twinned
def pooled_scores(transformed: Floats, starts: Ints, gains: Floats, bandwidths: Floats, own: float) -> Floats:
    """`gains` are by pool of frequencies and by bandwidth. The pools are added in order."""
    power = sum_runs(np.square(transformed[starts[0] :]), starts - starts[0])
    return np.vstack((own / bandwidths, power[:, None] * gains[:, : bandwidths.size])).cumsum(axis=0)[-1]


@lru_cache
def _pooled_gains(size: int) -> tuple[Ints, Floats]:
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, _POOLED_FREQUENCIES).astype(np.intp))
    starts = starts[starts < size]
    gains = 2 * size * ladder.kernel_gains(size)[:, (starts + np.append(starts[1:], size) - 1) // 2]
    return starts, np.ascontiguousarray((gains * (gains - 2) / (2 * size)).T)
