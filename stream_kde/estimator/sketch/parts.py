"""Further rows of the values' histogram, which a stream has from its first weight or censored event on.

A censored event is binned at its limit like any value, so it is weighed, faded and merged like one. The rows "above"
and "below" say how much of each cell's mass is such limits, and the Kaplan-Meier estimator moves that mass on reading.
The row "weighted" has the step and given weights with no propensity: what the events say before any assumption.
"""

import numpy as np

from stream_kde import fields
from stream_kde.arrays import LARGEST, Flags, Floats, Ints, clamp, product
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.histogram.cells import OWN_ROWS, Histogram
from stream_kde.estimator.sketch.histogram.loops import locate
from stream_kde.estimator.sketch.weighting import Weights

ROWS = ("weighted", "above", "below")
WEIGHTED, ABOVE, BELOW = range(len(OWN_ROWS) + 1, len(OWN_ROWS) + 1 + len(ROWS))  # after the uncorrected row
LIMITS = slice(ABOVE, BELOW + 1)


def are_needed(events: Columns) -> bool:
    return events.has(fields.WEIGHT.name) or events.has(fields.CENSORED.name)


def is_censored(events: Columns) -> Flags:
    """A missing value has no limit."""
    sides = events.get(fields.CENSORED.name)
    return np.zeros(len(events), bool) if sides is None else ~(np.isnan(sides) | np.isnan(events.value))


def inserted(histogram: Histogram, weighted: Floats) -> Histogram:
    """The histogram with these rows, for events of which none was censored."""
    rows = [weighted, np.zeros(histogram.size), np.zeros(histogram.size)]
    return Histogram(histogram.edges, np.insert(histogram.sums, WEIGHTED, rows, axis=0), histogram.capacity)


def add(histogram: Histogram, events: Columns, weights: Weights, mass: Floats | None) -> None:
    """For events that have just been binned with this `mass`. They are added in order, as the mass was."""
    present = ~np.isnan(events.value)
    cells = _cells(histogram, events.value[present])
    weighted = product(weights.step, weights.given)
    np.add.at(histogram.sums[WEIGHTED], cells, 1.0 if weighted is None else weighted[present])
    if (sides := events.get(fields.CENSORED.name)) is not None:
        for row, has_side in ((ABOVE, sides > 0), (BELOW, sides < 0)):
            np.add.at(histogram.sums[row], cells[has_side[present]], 1.0 if mass is None else mass[has_side & present])


def bring_new_limit(histogram: Histogram, events: Columns) -> bool:
    """Whether a limit needs a point, so that it is not mixed up with the exact values around it.

    Once the limits are too many for each to have one, none does.
    """
    if not (censored := is_censored(events)).any():
        return False
    is_point = histogram.is_point()
    if (histogram.sums[LIMITS].any(axis=0) & ~is_point).any():
        return False
    return not is_point[_cells(histogram, events.value[censored])].all()


def _cells(histogram: Histogram, values: Floats) -> Ints:
    return locate(histogram.edges, clamp(values, -LARGEST, LARGEST))[0]
