"""From a sketch to its snapshot."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stream_kde.estimator.report import bounds, censoring, correction, diagnostics, discrete, drift, edges, thinning
from stream_kde.estimator.report.snapshot import Bandwidth, Diagnostic, Propensity, Snapshot, Spike, levels_with
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.propensity import Missingness
from stream_kde.estimator.sketch.recent import RecentSample
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.distribution import Distribution
from stream_kde.estimator.smoothing.estimate import Estimate
from stream_kde.estimator.smoothing.plan import plan_for

_RANK_DIGITS = 6


def smooth(sketch: Sketch, finished: Recursion) -> Distribution | None:
    """None until a value or a limit has been observed. The time is charged to the sketch."""
    started = time.thread_time()
    distribution = Distribution(finished, plan_for(sketch, finished)) if finished.observed else None
    sketch.recursion.seconds += time.thread_time() - started
    return distribution


def snapshot_of(sketch: Sketch, distribution: Distribution | None = None, quantiles: Iterable[float] = ()) -> Snapshot:
    """`distribution` is the sketch's own, if that is at hand. `quantiles` are levels beside the usual ones."""
    levels = levels_with(quantiles)
    finished, recent = sketch.finished_with_recent()
    return _described(sketch, finished, recent, distribution or smooth(sketch, finished), levels)


def snapshots_of(sketches: Sequence[Sketch], quantiles: Iterable[float] = ()) -> list[Snapshot]:
    """Each step is taken for all of them before the next, while its code is still in the processor's caches."""
    levels = levels_with(quantiles)
    read = [(sketch, *sketch.finished_with_recent()) for sketch in sketches]
    distributions = [smooth(sketch, finished) for sketch, finished, _ in read]
    return [_described(*each, distribution, levels) for each, distribution in zip(read, distributions, strict=True)]


def _described(
    sketch: Sketch,
    finished: Recursion,
    recent: list[RecentSample],
    distribution: Distribution | None,
    levels: tuple[str, ...],
) -> Snapshot:
    shares = np.array(levels, float)
    estimate, placed = (None, 0.0) if distribution is None else (distribution.estimate, distribution.placed_share)
    model = finished.propensity
    missingness = None if model is None else model.summary(sketch.covariates, finished.design_effect)
    drawn = _drawn(estimate, placed)
    found = [math.nan] * len(levels) if distribution is None else distribution.quantile(shares).tolist()
    few_values = None if estimate is None else discrete.discrete(estimate, placed)
    return Snapshot(
        version=1,
        count=finished.count,
        observed=finished.observed - finished.censored,
        effective_count=0.0 if estimate is None else estimate.effective_count,
        x=drawn.x.tolist(),
        density=drawn.density,
        lower=drawn.lower,
        upper=drawn.upper,
        uncorrected=drawn.uncorrected,
        quantiles=dict(zip(levels, map(_finite, found), strict=True)),
        mean=None if distribution is None else distribution.mean,
        min=None if estimate is None else finished.low,
        max=None if estimate is None else finished.high,
        bandwidth=_bandwidth(sketch.options.bandwidth, estimate),
        propensity=_propensity(missingness, finished.rate() if finished.count else None),
        drift=drift.measure(recent, estimate, finished),
        warnings=list(_warnings(sketch, finished, distribution, missingness, few_values is not None)),
        below=[] if distribution is None else distribution.cdf(drawn.x).round(_RANK_DIGITS).tolist(),
        spikes=[] if estimate is None else _spikes(estimate, placed),
        discrete=few_values,
        censored=censoring.summary(finished, distribution),
        quantile_bounds={
            level: [*map(_finite, ends)]
            for level, ends in zip(levels, bounds.of_quantiles(finished, shares, found), strict=True)
        },
        correction=None if distribution is None else correction.summary(finished, distribution, missingness),
    )


def _drawn(estimate: Estimate | None, placed: float) -> thinning.Drawn:
    if estimate is None:
        return thinning.Drawn(np.empty(0), [], [], [], [])
    return thinning.drawn(estimate.curve, placed, estimate.cells.effective_count)


def _warnings(
    sketch: Sketch,
    finished: Recursion,
    distribution: Distribution | None,
    missingness: Missingness | None,
    is_discrete: bool,
) -> Iterator[Diagnostic]:
    if distribution is None or distribution.estimate is not None:
        yield from diagnostics.diagnose(None if distribution is None else distribution.estimate, is_discrete)
    if distribution is not None:
        yield from censoring.diagnose(distribution)
        if 1 - finished.observed_share() > correction.NOTABLE:
            yield from edges.diagnose(finished, distribution)
        yield from correction.diagnose(finished, sketch.covariates, missingness)


def _spikes(estimate: Estimate, placed: float) -> list[Spike]:
    if not len(spikes := estimate.sample.spikes):
        return []
    shares = np.minimum(thinning.rounded(placed * spikes.mass), 1)
    return list(map(Spike, spikes.spans.centre.tolist(), shares.tolist()))


def _bandwidth(option: str | float, estimate: Estimate | None) -> Bandwidth:
    rule = option if isinstance(option, str) else "fixed"
    if estimate is None or estimate.smoothed is None:
        return Bandwidth(rule, None if estimate is None else 0.0, None, None, None)
    smoothed = estimate.smoothed
    return Bandwidth(rule, *map(_finite, (smoothed.bandwidth, smoothed.i1, smoothed.i2, smoothed.amwise)))


def _finite(figure: float | None) -> float | None:
    return float(figure) if figure is not None and math.isfinite(figure) else None


def _propensity(missingness: Missingness | None, rate: float | None) -> Propensity:
    if missingness is None:
        return Propensity("constant", rate, [], [])
    chance = thinning.rounded(missingness.propensity).tolist()
    return Propensity(missingness.model, rate, missingness.covariate, chance)
