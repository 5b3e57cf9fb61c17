"""From a tally to its snapshot, or to its quantiles alone."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, clamp, interpolate, running_sum
from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.report import censoring, describe
from stream_kde.estimator.report.correction import NOTABLE
from stream_kde.estimator.report.snapshot import Diagnostic, Snapshot, levels_with
from stream_kde.estimator.sketch import Sketch, witnesses
from stream_kde.estimator.sketch.covariates import Covariates
from stream_kde.estimator.smoothing.distribution import Distribution
from stream_kde.estimator.smoothing.ranks import Ranks
from stream_kde.estimator.smoothing.sample import WeightedSpans
from stream_kde.windows import cells
from stream_kde.windows.cells import Cells
from stream_kde.windows.histogram import recursion_of, spread
from stream_kde.windows.tally import Tally

# The values' weights are said to fall short of the events past both of these.
LEAST_SHORTFALL = 0.02
SHORTFALL_DEVIATIONS = 4
_ROUNDING = 1e-9  # of a sum of shares


def sketch_of(tally: Tally, options: Options) -> Sketch:
    """It is for reading only."""
    return Sketch(recursion_of(tally, options), Columns.empty(), Covariates())


def snapshot_of(tally: Tally, options: Options, quantiles: Sequence[float] = ()) -> Snapshot:
    """The propensities belong to the streams, so it has no curve of them. Nor is anything in it recent."""
    snapshot = describe.snapshot_of(sketch_of(tally, options), quantiles=quantiles)
    snapshot.propensity.model = tally.model
    if tally.observed and not tally.censored:
        snapshot.mean = tally.mean
    if tally.sides:
        others = [warning for warning in snapshot.warnings if warning.code != "unexplained_missing"]
        snapshot.warnings = [*others, *_about_missing(tally)]
    return snapshot


class Figures(NamedTuple):
    mean: float | None
    mean_bound: str | None
    quantiles: dict[str, float | None]


def figures_of(tally: Tally, more: Sequence[float] = ()) -> Figures:
    """The mean, and the usual quantiles and `more`, as a snapshot has them. Without censoring they cost far less."""
    levels = levels_with(more)
    shares, mean, bound = np.array(list(map(float, levels))), tally.mean if tally.observed else None, None
    if tally.censored:
        distribution = Distribution(recursion := recursion_of(tally, Options()))
        mean, found = distribution.mean, distribution.quantile(shares)
        bound = censoring.summary(recursion, distribution).mean_bound
    elif tally.exact is None:
        found = np.full(shares.size, np.nan)
    else:
        found = _quantiles(tally, cells.unpack([tally.exact]), shares)
    known = [at if math.isfinite(at) else None for at in found.tolist()]
    return Figures(mean, bound, dict(zip(levels, known, strict=True)))


def quantiles_of(tally: Tally, more: Sequence[float] = ()) -> dict[str, float | None]:
    return figures_of(tally, more).quantiles


def cdf_of(tally: Tally, x: Floats) -> Floats:
    """The corrected share at or below each x. It is NaN if there is no value and no limit."""
    if tally.censored:
        return Distribution(recursion_of(tally, Options())).cdf(x)
    return np.full(x.size, np.nan) if tally.exact is None else _ranks(tally).cdf(x)


def _ranks(tally: Tally) -> Ranks:
    recursion = recursion_of(tally, Options())
    return Ranks(WeightedSpans.of(recursion.histogram), recursion.low, recursion.high, recursion.witnesses)


def _quantiles(tally: Tally, held: Cells, shares: Floats) -> Floats:
    """Only where cells hold several rounded values does it take the estimator's code to find one that occurs."""
    assert tally.min is not None and tally.max is not None
    if _seem_rounded(held):
        return _ranks(tally).quantile(shares)
    found = cells.values_at(held.high, held.level, held.sums[cells.MASS], shares - _ROUNDING, tally.min, tally.max)
    if found.size:
        return found
    edges, (mass,) = spread(held, held.sums[cells.MASS, None], tally.min, tally.max)
    below = running_sum(mass)
    return clamp(interpolate((shares - _ROUNDING) * below[-1], below, edges), tally.min, tally.max)


def _seem_rounded(held: Cells) -> bool:
    """Whether some cells are not points, and the points are tied or whole."""
    if (points := (held.level == 0).nonzero()[0]).size == held.size:
        return False
    has_ties = bool((held.sums[cells.VALUES][points] > 1).any())
    return has_ties or witnesses.are_whole(cells.to_floats(held.high[points]))


def _about_missing(tally: Tally) -> Iterator[Diagnostic]:
    if (unexplained := tally.unexplained / tally.weight) > NOTABLE:
        yield Diagnostic(
            "unexplained_missing",
            f"{unexplained:.1%} of the events are missing with no covariate or propensity to explain it. "
            "They are taken to be like the observed values. If they may not be, send what causes it as a `covariate`.",
        )
    held = cells.unpack(tally.sides).sums
    shortfall = tally.weight - held[cells.MASS].sum()
    chance = SHORTFALL_DEVIATIONS * math.sqrt(held[cells.SQUARE].sum())
    if shortfall > max(LEAST_SHORTFALL * tally.weight, chance):
        yield Diagnostic(
            "unrepresented",
            f"No value stands for {shortfall / tally.weight:.1%} of the events, which are left out. More went missing "
            "in this period than the propensities allow for, or some kind of event had no value at all.",
        )
