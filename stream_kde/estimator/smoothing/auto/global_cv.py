"""The best single bandwidth, by least-squares cross-validation. It sets the grid and the range of the ladder."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.smoothing.auto import ladder
from stream_kde.estimator.smoothing.auto.axis import Axis
from stream_kde.estimator.smoothing.auto.ladder import BANDWIDTHS, FINEST, PEAK, PER_OCTAVE, ROUGHNESS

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


class Choice(NamedTuple):
    mass: Floats  # the binned sample, as a density
    bandwidths: int  # how many of the ladder's are used
    best: float  # the best single one, in grid steps


def choose_grid(axis: Axis) -> Choice:
    """The coarsest grid that has enough of the ladder below the best single bandwidth."""
    sample = axis.sample
    fewest = FEWEST_BINS * (1 if sample.effective_count < MANY_VALUES else 2)
    is_rounded = len(sample.rounded) > 0 or sample.blur > 0
    narrowest = _narrowest_for_rounded(axis) if is_rounded else 0.0
    widest = WIDEST if sample.effective_count > HANDFUL else WIDEST_FOR_A_HANDFUL
    for size in TRIED_BINS:
        mass, step = axis.bin(size, MASS, sample.total(MASS)), axis.length / size
        rungs = BANDWIDTHS[: BANDWIDTHS.size - PER_OCTAVE * round(math.log2(MOST_BINS / size))]
        count = max(int(rungs.searchsorted(widest / step)), 2)
        scores = _global_cross_validation(mass, step, sample.effective_count, count)
        first = int(rungs[: count - 1].searchsorted(narrowest / step))
        best = first + int(scores[first:].argmin())
        if best >= BELOW_BEST and (first or _is_noise_when_narrow(scores, step, sample.effective_count)):
            break
    if not is_rounded:  # steps look like detail, so there the widest bandwidths are kept in case they are taken for it
        count = min(count, best + ABOVE_BEST + 1)
    while mass.size > fewest and best >= BELOW_BEST + PER_OCTAVE:
        mass = (mass[::2] + mass[1::2]) / 2
        best -= PER_OCTAVE
        count -= PER_OCTAVE
    return Choice(mass, count, float(BANDWIDTHS[best]))


def _narrowest_for_rounded(axis: Axis) -> float:
    """The least bandwidth that the rounding allows where most of the mass is."""
    heaviest = axis.bin(FEWEST_BINS, MASS, 1.0).argmax()
    return FINEST_IN_SPANS * float(axis.coarseness(axis.grid(FEWEST_BINS))[heaviest])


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
    power = np.add.reduceat(np.square(ladder.transform(mass)), starts)
    own = 2 * PEAK / (step * step * effective_count) / BANDWIDTHS[:bandwidths]
    return np.einsum("hk,k->h", gains[:bandwidths], power) + own


@lru_cache
def _pooled_gains(size: int) -> tuple[Ints, Floats]:
    starts = np.unique(np.geomspace(1, MOST_BINS - 1, _POOLED_FREQUENCIES).astype(np.intp))
    starts = starts[starts < size]
    gains = 2 * size * ladder.kernel_gains(size)[:, (starts + np.append(starts[1:], size) - 1) // 2]
    return starts, gains * (gains - 2) / (2 * size)
