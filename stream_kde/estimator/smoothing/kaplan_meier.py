"""Where the censored mass lies: the Kaplan-Meier estimator, on a histogram's cells.

An event that is known only to lie above a limit is like the events that were seen above that limit, so its mass is
handed to them (Efron's redistribution to the right). What has nobody to go to lies past every limit, and cannot be
placed. Limits from below are the mirror image. With both kinds, the two steps take turns until they agree (Turnbull
1974).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Floats, ratio, running_sum
from stream_kde.estimator.sketch import parts
from stream_kde.estimator.sketch.histogram.cells import SQUARE, Histogram
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion

MOST_TURNS = 200
AGREEMENT = 1e-10  # a share of the mass
_ROUNDING = 1e-9  # of a cell's mass, which is all that is left of it without the limits


class Placed(NamedTuple):
    """Shares, which add up to 1."""

    mass: Floats  # by cell
    above: float
    below: float


def kaplan_meier(exact: Floats, above: Floats, below: Floats, is_point: Flags) -> Placed:
    """From the weights in cells that are in increasing order.

    An exact value at a limit is not past it. In a cell that is not a point, half of the exact weight is (the actuarial
    rule).
    """
    own_share = np.where(is_point, 0.0, 0.5)
    total = exact.sum() + above.sum() + below.sum()
    exact, above, below = exact / total, above / total, below / total
    mass, lowest = _one_sided(exact[::-1], below[::-1], own_share[::-1])
    mass = mass[::-1]
    if not above.any():
        return Placed(mass, 0.0, lowest)
    for _ in range(MOST_TURNS):
        handed_down, lowest = _handed_down(below, mass, lowest, own_share)
        before, (mass, highest) = mass, _one_sided(exact + handed_down, above, own_share)
        if not below.any() or np.abs(mass - before).sum() < AGREEMENT:
            break
    return Placed(mass, highest, lowest)


def _one_sided(exact: Floats, above: Floats, own_share: Floats) -> tuple[Floats, float]:
    """The mass in each cell, and past them all. A cell's hazard is its exact weight over the weight at risk in it."""
    from_here_on = running_sum((exact + above)[::-1])[::-1]
    survivors = from_here_on[1:] + above * (1 - own_share)
    at_risk = survivors + exact
    surviving = from_here_on[0] * np.append(1.0, ratio(survivors, at_risk, 1.0).cumprod())
    return surviving[:-1] * ratio(exact, at_risk), float(surviving[-1])


def _handed_down(below: Floats, mass: Floats, lowest: float, own_share: Floats) -> tuple[Floats, float]:
    """Share out each limit's weight in proportion to the mass below it, of which `lowest` is below every cell."""
    under = lowest + running_sum(mass)[:-1] + own_share * mass
    per_mass = ratio(below, under)
    from_here_on = running_sum(per_mass[::-1])[::-1]
    stranded = below[under <= 0].sum()
    return mass * (from_here_on[1:] + own_share * per_mass), float(lowest * from_here_on[0] + stranded)


class Tail(NamedTuple):
    """The mass that lies past every limit on one side."""

    share: float = 0.0
    limit: float | None = None  # None if there is no such mass


class PlacedRecursion(NamedTuple):
    recursion: Recursion | None  # of the mass that can be placed, if there is any
    below: Tail = Tail()
    above: Tail = Tail()
    stands_for: Floats | None = None  # how many times the mass has grown, in each cell that holds some


def _exact_share(histogram: Histogram) -> Floats:
    """Of each cell's mass, in a histogram that has the rows of `parts`."""
    share = 1 - ratio(histogram.sums[parts.LIMITS].sum(axis=0), histogram.mass, 1.0)
    return np.where(share > _ROUNDING, share, 0.0)


def placed(recursion: Recursion) -> PlacedRecursion:
    """The result is for reading. It has only the usual rows, and a limit with a tail ends its support."""
    if not recursion.has_parts:
        return PlacedRecursion(recursion)
    histogram = recursion.histogram
    sums = np.delete(histogram.sums, range(parts.WEIGHTED, parts.BELOW + 1), axis=0)
    if not recursion.censored:
        return PlacedRecursion(replace(recursion, histogram=Histogram.of(histogram.edges, sums)))

    share, spans = _exact_share(histogram), histogram.spans()
    exact, (above, below) = histogram.mass * share, histogram.sums[parts.LIMITS]
    found = kaplan_meier(exact, above, below, spans.low == spans.high)
    lower = Tail(found.below, max(float(spans.low[below > 0][0]), recursion.low)) if found.below else Tail()
    upper = Tail(found.above, min(float(spans.high[above > 0][-1]), recursion.high)) if found.above else Tail()
    if not (held := found.mass > 0).any():
        return PlacedRecursion(None, lower, upper)

    growth = ratio(found.mass * histogram.mass.sum(), exact)
    uncorrected = sums[UNCORRECTED] * share
    sums *= share * growth
    sums[SQUARE] *= growth
    sums[UNCORRECTED] = uncorrected
    low = recursion.low if held[(histogram.mass > 0).argmax()] else float(spans.low[held][0])
    high = recursion.high if held[(histogram.mass > 0).nonzero()[0][-1]] else float(spans.high[held][-1])
    least, most = recursion.options.bounds
    least = least if lower.limit is None else min(lower.limit, low)
    most = most if upper.limit is None else max(upper.limit, high)
    options = replace(recursion.options, support=(least, most)) if least < most else recursion.options
    histogram, observed = Histogram.of(histogram.edges, sums), max(recursion.observed - recursion.censored, 1)
    exact_alone = replace(recursion, histogram=histogram, observed=observed, low=low, high=high, options=options)
    return PlacedRecursion(exact_alone, lower, upper, growth[histogram.mass > 0])
