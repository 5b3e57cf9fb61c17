"""The mass by age, for the paper's recursive rules, which give event k a bandwidth of its own.

Those rules need to know when each value came. So the histogram has a further row for each octave of k. The last holds
the events numbered from the horizon's power of two on, the one before it the octave before, and the first all that are
older.
"""

import math

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch.histogram import binning
from stream_kde.estimator.sketch.histogram.cells import Histogram

AGES = 8  # the oldest then holds under 1% of the events
# The k at which a power of k has about its mean over an age: as a multiple of an octave's geometric mean, and as a
# share of the oldest age, which begins at 1.
_TYPICAL_IN_OCTAVE = 1.03
_TYPICAL_IN_OLDEST = 0.37


def has_ages(options: Options) -> bool:
    """With a half-life the step is constant, and so is the bandwidth."""
    return options.method == "recursive" and options.bandwidth in ("plugin", "local") and options.half_life is None


def add(histogram: Histogram, values: Floats, weights: Floats | None, first: int, horizon: int) -> None:
    """Add the events from number `first` on."""
    start = 0
    while start < values.size:
        octave = (first + start).bit_length()
        run = slice(start, 2**octave - first)
        row = histogram.sums[max(octave - horizon.bit_length(), 1 - AGES) - 1]  # counted from the end
        scratch = Histogram.of(histogram.edges, np.tile(row, (binning.ROWS, 1)))
        binning.bin_all(scratch, values[run], None if weights is None else weights[run], None)
        row[:] = scratch.mass
        start = run.stop


def move_horizon(histogram: Histogram, old: int, new: int) -> None:
    """Move each row back by the octaves that the horizon has gone on."""
    rows = histogram.sums[-AGES:]
    before = rows.copy()
    rows[:] = 0
    np.add.at(rows, (np.arange(AGES) - (new.bit_length() - old.bit_length())).clip(0, AGES - 1), before)


def typical_number(age: int, count: int, horizon: int) -> float:
    """The event number that stands for all those of an age."""
    start = 2.0 ** (horizon.bit_length() - AGES + age)
    last = min(2 * start - 1, count)
    typical = math.sqrt(max(start, 1.0) * last) * _TYPICAL_IN_OCTAVE if age else _TYPICAL_IN_OLDEST * last
    return max(typical, 1.0)
