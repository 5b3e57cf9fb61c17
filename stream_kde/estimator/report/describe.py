"""From a sketch to its snapshot."""

import math
import time
from collections.abc import Iterable

import numpy as np

from stream_kde.estimator.report import correction, diagnostics, discrete, drift, thinning
from stream_kde.estimator.report.snapshot import Bandwidth, Propensity, Snapshot, Spike, levels_with
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.propensity import Missingness
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.estimate import Estimate

_RANK_DIGITS = 6


def smooth(sketch: Sketch, finished: Recursion) -> Estimate | None:
    """None until a value has been observed. The time is charged to the sketch."""
    started = time.thread_time()
    estimate = Estimate(finished) if finished.observed else None
    sketch.recursion.seconds += time.thread_time() - started
    return estimate


def snapshot_of(sketch: Sketch, estimate: Estimate | None = None, quantiles: Iterable[float] = ()) -> Snapshot:
    """`estimate` is the sketch's own, if that is at hand. `quantiles` are levels beside the usual ones."""
    levels = levels_with(quantiles)
    finished = sketch.finished()
    estimate = estimate or smooth(sketch, finished)
    model = finished.propensity
    missingness = None if model is None else model.summary(sketch.covariates, finished.design_effect)
    drawn = thinning.NOTHING if estimate is None else thinning.drawn(estimate.curve)
    found = [None] * len(levels) if estimate is None else estimate.quantile(np.array(levels, float)).tolist()
    shares = None if estimate is None else discrete.discrete(estimate)
    warnings = diagnostics.diagnose(estimate, is_discrete=shares is not None)
    if finished.observed:
        warnings += correction.diagnose(finished, sketch.covariates, missingness)
    return Snapshot(
        version=1,
        count=finished.count,
        observed=finished.observed,
        effective_count=0.0 if estimate is None else estimate.effective_count,
        x=drawn.x.tolist(),
        density=drawn.density.tolist(),
        lower=drawn.lower.tolist(),
        upper=drawn.upper.tolist(),
        uncorrected=drawn.uncorrected.tolist(),
        quantiles=dict(zip(levels, found, strict=True)),
        mean=None if estimate is None else estimate.mean,
        min=None if estimate is None else estimate.low,
        max=None if estimate is None else estimate.high,
        bandwidth=_bandwidth(sketch.options.bandwidth, estimate),
        propensity=_propensity(missingness, finished.rate() if finished.count else None),
        drift=drift.measure(sketch.recent_samples(finished), estimate, finished),
        warnings=warnings,
        below=[] if estimate is None else estimate.cdf(drawn.x).round(_RANK_DIGITS).tolist(),
        spikes=[] if estimate is None else _spikes(estimate),
        discrete=shares,
    )


def _spikes(estimate: Estimate) -> list[Spike]:
    spikes = estimate.sample.spikes
    return list(map(Spike, spikes.spans.centre.tolist(), np.minimum(thinning.rounded(spikes.mass), 1).tolist()))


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
