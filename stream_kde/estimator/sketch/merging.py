"""Merging two recursions, as if one had seen the events of both.

Each side weighs as much as its events, missing ones included, and its values keep the weights that its own
propensities gave them. So a side is first restated: its latest event weighs 1, and its mass is its events' total.
"""

from dataclasses import replace

from stream_kde.arrays import Floats
from stream_kde.estimator.sketch import witnesses
from stream_kde.estimator.sketch.covariates import Renumbered
from stream_kde.estimator.sketch.dependence import Traces, mean_inflation
from stream_kde.estimator.sketch.given_weights import mean_weight
from stream_kde.estimator.sketch.histogram import rebinning
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.sketch.time_weighting import TimeWeighting


def absorb(mine: Recursion, other: Recursion, covariates: list[Renumbered | None]) -> None:
    """Add `other`, which is used up. `covariates` says where each of its covariates is on this side."""
    sides = mine, other
    _to_one_clock(mine, other)
    for side in sides:
        side.move_horizon(side.count)
        if mine.has_parts or other.has_parts:
            side.use_parts()
    if any(side.propensity is not None for side in sides):
        for side in sides:
            side.use_propensity()
    step_weights = [side.total_step_weight() for side in sides]
    for side, step_weight, mean in zip(sides, step_weights, _in_one_unit(mine, other), strict=True):
        side.set_total_mass(step_weight * mean)

    if isinstance(mine.weighting, TimeWeighting) and isinstance(other.weighting, TimeWeighting):
        mine.weighting += other.weighting
    mine.traces = _without_order(mine, other)
    mine.horizon = mine.count = mine.count + other.count
    mine.spare_points, mine.is_rebinned = 0, False
    mine.observed += other.observed
    mine.censored += other.censored
    mine.low = min(mine.low, other.low)
    mine.high = max(mine.high, other.high)
    mine.rounding_step = max(mine.rounding_step, other.rounding_step)
    mine.latest = mine.recent() + other.recent()
    known = [_known_values(side) for side in sides]
    mine.histogram = rebinning.combine(mine.histogram, other.histogram, pinned=mine.limit_rows())
    mine.witnesses = witnesses.thinned(mine.histogram, *known)
    if mine.given is not None and other.given is not None:
        both = mine.given + other.given
        mine.given = both.faded(mine.weighting.remembered(mine.count) / both.events)
    if mine.propensity is not None and other.propensity is not None:
        mine.propensity.absorb(other.propensity, covariates, mine.design_effect)
    _restate_for_later_events(mine, sum(step_weights))


def _to_one_clock(mine: Recursion, other: Recursion) -> None:
    """Under a half-life in time, the side whose events ended sooner has faded since."""
    if isinstance(mine.weighting, TimeWeighting) and isinstance(other.weighting, TimeWeighting):
        clock = max(mine.weighting.clock, other.weighting.clock)
        mine.weighting, other.weighting = replace(mine.weighting, clock=clock), replace(other.weighting, clock=clock)


def _without_order(*sides: Recursion) -> Traces:
    inflation = mean_inflation([side.inflation() for side in sides], [side.histogram.mass.sum() for side in sides])
    return Traces(merged_events=sum(side.count for side in sides), merged_inflation=inflation)


def _known_values(side: Recursion) -> Floats:
    """Its witnesses, or its points if it has needed none so far."""
    histogram = side.histogram
    points = histogram.edges[:-1][histogram.is_point() & (histogram.mass > 0)]
    is_exact = not histogram.is_spread().any()
    return points if is_exact and (side.rounding_step or witnesses.are_whole(points)) else side.witnesses


def _in_one_unit(mine: Recursion, other: Recursion) -> list[float]:
    """Give both sides' weights the unit of their common mean. Returns each side's mean weight in it."""
    if mine.given is None and other.given is None:
        return [1.0, 1.0]
    mine.use_given_weights()
    other.use_given_weights()
    unit = mean_weight(*filter(None, (mine.given, other.given)))
    mine.change_unit(unit)
    other.change_unit(unit)
    return [given.total / given.events for given in filter(None, (mine.given, other.given))]


def _restate_for_later_events(merged: Recursion, step_weight: float) -> None:
    """Give the mass the total that one stream of as many events would have."""
    uncorrected = merged.histogram.sums[UNCORRECTED]
    merged.histogram.sums[UNCORRECTED : UNCORRECTED + 1 + merged.has_parts] *= merged.total_step_weight() / step_weight
    if merged.propensity is not None:
        merged.set_total_mass(merged.total_step_weight())
    elif merged.given is not None:
        merged.set_total_mass(merged.total_step_weight() * merged.given.observed_share)
    else:
        merged.set_total_mass(float(uncorrected.sum()))
