"""A tally: all that is kept of a window's events. The sum of tallies is a tally."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from operator import attrgetter
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST, Flags, Floats, clamp, extremes, floats
from stream_kde.columns import Columns
from stream_kde.estimator.report.snapshot import about
from stream_kde.fields import ABOVE, BELOW, CENSORED
from stream_kde.windows import cells
from stream_kde.windows.cells import PackedCells
from stream_kde.windows.weighing import BASES, BASIS, given_weights, weights_of

RANGE_DETAIL = 4  # of a sum of windows, beside a single one's

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
Weight = Annotated[float, msgspec.Meta(ge=0, lt=LARGEST)]


class Tally(Struct, omit_defaults=True, gc=False):
    count: Annotated[Count, about("Events, missing ones included.")] = 0
    observed: Annotated[Count, about("Events with an exact value.")] = 0
    censored: Annotated[Count, about("Events with a limit in place of a value.")] = 0
    weight: Annotated[Weight, about("How many events they all stand for, by their given weights.")] = 0.0
    missing: Annotated[Weight, about("As weight, for the events with no value.")] = 0.0
    unexplained: Annotated[Weight, about("As missing, for those with no covariate or propensity either.")] = 0.0
    model: Annotated[str, about("What most of the propensities rest on.", enum=list(BASES))] = BASES[0]
    mass: Annotated[Weight, about("The sum of the exact values' weights, each divided by its propensity.")] = 0.0
    mean: Annotated[float, about("The mean of the exact values under those weights.")] = 0.0
    inflation: Annotated[
        tuple[Weight, Weight], about("How many times dependence raises the variance of a rank, and of a density.")
    ] = (1.0, 1.0)
    min: Annotated[float | None, about("The smallest value or limit.")] = None
    max: Annotated[float | None, about("The largest value or limit.")] = None
    exact: Annotated[PackedCells | None, about("The exact values.")] = None
    above: Annotated[PackedCells | None, about("The limits that values are known to lie above.")] = None
    below: Annotated[PackedCells | None, about("The limits that values are known to lie below.")] = None

    def __post_init__(self) -> None:
        has_range = self.min is not None and self.max is not None and self.min <= self.max
        if not (
            self.observed + self.censored <= self.count
            and (self.observed > 0) == (self.exact is not None) == (self.mass > 0)
            and (self.censored > 0) == (self.above is not None or self.below is not None)
            and (self.observed + self.censored > 0) == has_range
        ):
            raise ValueError("the counts, the range and the cells do not agree")

    @property
    def sides(self) -> list[PackedCells]:
        return [side for side in (self.exact, self.above, self.below) if side is not None]


_SIDES = ("exact", "above", "below")


def tally_of(events: Columns, before: Tally | None = None) -> Tally:
    """Of some weighed events, and those of an earlier tally of the same window."""
    value, given, basis = events.value, given_weights(events), events.get(BASIS)
    missing, weights = np.isnan(value), weights_of(events, given)
    sides = [~missing]
    if (side := events.get(CENSORED.name)) is not None:
        sides = [~missing & np.isnan(side), side == ABOVE, side == BELOW]
    exact, *limits = points = [_Points.among(value, given, weights, which) for which in sides]

    tally = Tally()
    tally.count = len(events)
    tally.observed = exact.values.size
    tally.censored = sum(limit.values.size for limit in limits)
    tally.weight = float(len(events) if given is None else given.sum())
    tally.missing = tally.unexplained = _total(given, missing)
    if basis is not None:
        tally.unexplained = _total(given, missing & np.isnan(basis))
        tally.model = BASES[np.bincount(np.fmax(basis, 0).astype(np.intp)).argmax()]
    tally.mass = float(exact.weights.sum())
    if tally.observed or tally.censored:
        low, high = extremes(value)
        tally.min, tally.max = low + 0.0, high + 0.0
        too_large = max(-low, high) > LARGEST
        tally.mean = _mean(clamp(exact.values, -LARGEST, LARGEST) if too_large else exact.values, exact.weights)
    if before is not None:
        tally = _without_cells([before, tally])

    for name, own in zip_longest(_SIDES, points):
        packed = getattr(before, name, None)
        if own is not None and own.values.size:
            packed = cells.pack(cells.of_values(own.values, own.given, own.weights, packed and cells.unpack([packed])))
        setattr(tally, name, packed)
    return tally


class _Points(NamedTuple):
    values: Floats
    given: Floats | None
    weights: Floats

    @classmethod
    def among(cls, values: Floats, given: Floats | None, weights: Floats, which: Flags) -> "_Points":
        at = which.nonzero()[0]
        return cls(values[at], None if given is None else given[at], weights[at])


def _total(given: Floats | None, which: Flags) -> float:
    return float(np.count_nonzero(which) if given is None else given.compress(which).sum())


def add(tallies: Sequence[Tally], detail: int = RANGE_DETAIL) -> Tally:
    """The same tallies in the same order give the same bits. Raises `ValueError` if any cells are damaged."""
    if len(tallies) == 1:
        return tallies[0]
    total = _without_cells(tallies)
    for name in _SIDES:
        if packed := list(filter(None, map(attrgetter(name), tallies))):
            setattr(total, name, cells.pack(cells.add(packed, detail)))
    return total


def _without_cells(tallies: Sequence[Tally]) -> Tally:
    """The rest of their sum."""
    total, events_by_model = Tally(), dict.fromkeys(BASES, 0)
    for each in tallies:
        events_by_model[each.model] = events_by_model.get(each.model, 0) + each.count
    total.model = max(events_by_model, key=events_by_model.__getitem__)
    for name in ("count", "observed", "censored"):
        setattr(total, name, sum(map(attrgetter(name), tallies)))
    for name in ("weight", "missing", "unexplained", "mass"):
        setattr(total, name, math.fsum(map(attrgetter(name), tallies)))
    means = clamp(floats([each.mean for each in tallies]), -LARGEST, LARGEST)
    total.mean = _mean(means, floats([each.mass for each in tallies]))
    if total.count:
        dependent = [each for each in tallies if each.inflation != (1, 1)]
        rank, near = (math.fsum((each.inflation[at] - 1) * each.count for each in dependent) for at in (0, 1))
        total.inflation = 1 + rank / total.count, 1 + near / total.count
    total.min = min([each.min for each in tallies if each.min is not None], default=None)
    total.max = max([each.max for each in tallies if each.max is not None], default=None)
    return total


def _mean(values: Floats, weights: Floats) -> float:
    """Of clamped values, in a form that cannot overflow, and that gives equal ones back exactly. No weight gives 0."""
    if not (total := weights.sum()):
        return 0.0
    origin = values[weights.argmax()]
    return float(origin + ((values - origin) * (weights / total)).sum())
