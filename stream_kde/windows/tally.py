"""A tally: all that is kept of a window's events. The sum of tallies is a tally."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from operator import attrgetter
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST, Flags, Floats, added_in_order, clamp, floats
from stream_kde.columns import Columns
from stream_kde.estimator.report.snapshot import about
from stream_kde.estimator.sketch.histogram.twins import twinned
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
    weights, by_side = weights_of(events, given), [value]
    if (side := events.get(CENSORED.name)) is not None:
        by_side = [np.where(which, value, np.nan) for which in (np.isnan(side), side == ABOVE, side == BELOW)]
    exact, *limits = summaries = [_Summary(*summarise(values, weights)) for values in by_side]

    tally = Tally()
    tally.count, tally.observed, tally.censored = len(events), exact.size, sum([limit.size for limit in limits])
    tally.weight = float(len(events) if given is None else given.sum())
    tally.missing = tally.unexplained = (
        tally.weight - tally.observed - tally.censored if given is None else _total(given, np.isnan(value))
    )
    if basis is not None:
        tally.unexplained = _total(given, np.isnan(value) & np.isnan(basis))
        tally.model = BASES[np.bincount(np.fmax(basis, 0).astype(np.intp)).argmax()]
    tally.mass, tally.mean = exact.mass, exact.mean
    if tally.observed or tally.censored:
        tally.min, tally.max = min([each.low for each in summaries]) + 0.0, max([each.high for each in summaries]) + 0.0
    if before is not None:
        tally = _without_cells([before, tally])

    for name, values, summary in zip_longest(_SIDES, by_side, summaries):
        packed = getattr(before, name, None)
        if summary is not None and summary.size:
            packed = cells.pack(cells.of_values(values, given, weights, packed and cells.unpack([packed])))
        setattr(tally, name, packed)
    return tally


class _Summary(NamedTuple):
    size: int
    mass: float
    mean: float
    low: float
    high: float


@twinned
def summarise(values: Floats, weights: Floats) -> tuple[int, float, float, float, float]:
    """The `_Summary` of those that are not NaN. The mean cannot overflow, and gives equal ones back exactly."""
    present = ~np.isnan(values)
    values, weights = values[present], weights[present]
    low, high = float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))
    if not (mass := added_in_order(0.0, weights)):
        return values.size, 0.0, 0.0, low, high
    values = clamp(values, -LARGEST, LARGEST)
    origin = values[weights.argmax()]
    return values.size, mass, float(origin + added_in_order(0.0, (values - origin) * (weights / mass))), low, high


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
    means, masses = floats([each.mean for each in tallies]), floats([each.mass for each in tallies])
    total.mean = _Summary(*summarise(means, masses)).mean
    if total.count:
        dependent = [each for each in tallies if each.inflation != (1, 1)]
        rank, near = (math.fsum((each.inflation[at] - 1) * each.count for each in dependent) for at in (0, 1))
        total.inflation = 1 + rank / total.count, 1 + near / total.count
    total.min = min([each.min for each in tallies if each.min is not None], default=None)
    total.max = max([each.max for each in tallies if each.max is not None], default=None)
    return total
