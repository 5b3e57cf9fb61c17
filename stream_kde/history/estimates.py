"""A stream's estimate of all time as a tally, so that streams can be added whatever their settings and covariates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_kde.arrays import LARGEST, Floats, Ints, clamp
from stream_kde.estimator.report import correction
from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.sketch import Sketch, parts
from stream_kde.estimator.sketch.histogram.cells import MASS, SQUARE
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.sketch.time_weighting import TimeWeighting
from stream_kde.windows import cells
from stream_kde.windows.cells import Cells, PackedCells
from stream_kde.windows.tally import Tally, add
from stream_kde.windows.weighing import HEAVIEST, LIGHTEST

_FINER_LEVELS = 2  # a span is cut into at least 2 to this power of a tally's cells
_DETAIL = 2
_ROUNDING = 1e-9  # of a cell's mass, which is all that is left of it without its limits
_FORGETS = Diagnostic("forgets", "It has a half-life, so it counts for its recent events only. A range has them all.")


class Estimate(NamedTuple):
    """As in a merge, it weighs as much as the events that it remembers."""

    tally: Tally
    warnings: Sequence[Diagnostic] = ()  # about its correction
    half_life: float = math.inf  # in seconds
    clock: float = 0.0  # the time as of which it weighs that much

    def faded_to(self, clock: float) -> Tally:
        """Under a half-life in time, a stream whose events ended sooner has faded since."""
        if self.half_life == math.inf or clock == self.clock:
            return self.tally
        faintest = min(LIGHTEST / self.tally.weight, 1.0)
        return _scaled(self.tally, max(2 ** ((self.clock - clock) / self.half_life), faintest))


def summed(estimates: Sequence[Estimate]) -> list[Estimate]:
    """One for each half-life in time among them, with no warnings."""
    sums = []
    for half_life in sorted({each.half_life for each in estimates}):
        alike = [each for each in estimates if each.half_life == half_life]
        clock = max(each.clock for each in alike)
        sums.append(Estimate(add([each.faded_to(clock) for each in alike]), (), half_life, clock))
    return sums


def total_of(estimates: Sequence[Estimate]) -> Tally:
    clock = max((each.clock for each in estimates if each.half_life < math.inf), default=0.0)
    return add([each.faded_to(clock) for each in estimates])


def _scaled(tally: Tally, factor: float) -> Tally:
    weights = {name: getattr(tally, name) * factor for name in ("weight", "missing", "unexplained", "mass")}
    sides = {name: getattr(tally, name) for name in ("exact", "above", "below")}
    return replace(
        tally, **weights, **{name: side and replace(side, unit=side.unit * factor) for name, side in sides.items()}
    )


def estimate_of(sketch: Sketch) -> Estimate:
    recursion = sketch.finished()
    if not recursion.count:
        return Estimate(Tally())
    given, model, weighting = recursion.given, recursion.propensity, recursion.weighting
    in_time = (weighting.half_life, weighting.clock) if isinstance(weighting, TimeWeighting) else (math.inf, 0.0)
    mean_weight = 1.0 if given is None else min(max(given.unit * given.total / given.events, LIGHTEST), HEAVIEST)
    tally = Tally()
    tally.count = recursion.count
    tally.weight = tally.missing = weighting.remembered(recursion.count) * mean_weight
    warnings = [_FORGETS] * weighting.forgets
    if not recursion.observed:
        return Estimate(tally, warnings, *in_time)
    missingness = None if model is None else model.summary(sketch.covariates, recursion.design_effect)
    tally.model = tally.model if missingness is None else missingness.model
    tally.missing *= max(1 - recursion.observed_share(), 0.0)
    tally.inflation = recursion.inflation()
    _add_values(tally, recursion)
    return Estimate(tally, [*warnings, *correction.diagnose(recursion, sketch.covariates, missingness)], *in_time)


def _add_values(tally: Tally, recursion: Recursion) -> None:
    histogram = recursion.histogram
    held = histogram.mass > 0
    spans, sums = histogram.spans().take(held), histogram.sums.compress(held, axis=1)
    share = sums[MASS] / (total := sums[MASS].sum())
    uncorrected, weighted = sums[UNCORRECTED], recursion.weighted()[held]
    amounts = np.empty((4, share.size))
    amounts[cells.VALUES] = uncorrected / uncorrected.sum() * recursion.observed
    amounts[cells.GIVEN] = weighted / weighted.sum() * (tally.weight - tally.missing)
    amounts[cells.MASS] = share * tally.weight
    amounts[cells.SQUARE] = sums[SQUARE] / total / total * tally.weight**2
    above, below = sums[parts.LIMITS] / sums[MASS] if recursion.censored else np.zeros((2, share.size))
    exact = np.where(1 - above - below > _ROUNDING, 1 - above - below, 0.0)

    low, high = clamp(np.array([recursion.low, recursion.high]), -LARGEST, LARGEST)
    inside = Spans(*(clamp(each, low, high) for each in (spans.low, spans.centre, spans.high)))
    tally.exact, tally.above, tally.below = (_packed(inside, amounts * side) for side in (exact, above, below))
    tally.observed, tally.censored = recursion.observed - recursion.censored, recursion.censored
    tally.min, tally.max = recursion.low, recursion.high
    tally.mass = math.fsum(amounts[cells.MASS] * exact)
    if tally.mass:
        origin = inside.centre[share.argmax()]
        tally.mean = float(origin + ((inside.centre - origin) * (amounts[cells.MASS] * exact / tally.mass)).sum())


def _packed(spans: Spans, amounts: Floats) -> PackedCells | None:
    is_held, is_point = amounts[cells.MASS] > 0, spans.low == spans.high
    if not is_held.any():
        return None
    points, spread = is_held & is_point, is_held & ~is_point
    found = [Cells(cells.to_ordinals(spans.low[points]), np.zeros(points.sum(), np.uint8), amounts[:, points])]
    if spread.any():
        found.append(_cut(spans.take(spread), amounts[:, spread]))
    return cells.pack(cells.reduced(cells.joined(found), _DETAIL))


def _cut(spans: Spans, amounts: Floats) -> Cells:
    """Share each span's amounts over the few cells that cover it."""
    low, high = cells.to_ordinals(spans.low), cells.to_ordinals(spans.high)
    width = (high - low).view(np.uint64)  # which is right even if the difference overflows
    level = clamp(np.log2(width).astype(np.int64) - _FINER_LEVELS, 0, cells.HIGHEST_LEVEL)
    first = low >> level
    pieces: Ints = ((high - 1) >> level) - first + 1
    owner = np.arange(low.size).repeat(pieces)
    number = np.arange(owner.size) + (first - (pieces.cumsum() - pieces))[owner]
    ends = np.array([number, number + 1]) << level[owner]
    cumulative = spans.cumulative(np.ones(low.size))
    before, after = cumulative.mass_to(cells.to_floats(np.clip(ends, low[owner], high[owner])))
    found = Cells(ends[1], level[owner].astype(np.uint8), amounts[:, owner] * (after - before))
    return found.take((after > before).nonzero()[0])
