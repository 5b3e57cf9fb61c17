"""The finished estimate: a smooth curve and exact spikes, normalised, with its band; and the ranks."""

import numpy as np
from msgspec.structs import replace

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing import lattice, noise, spikes
from stream_kde.estimator.smoothing.auto import heaps, local_cv
from stream_kde.estimator.smoothing.curve import Curve, Smoothed, score_interval
from stream_kde.estimator.smoothing.gaussian.drawing import smooth_fixed
from stream_kde.estimator.smoothing.plan import Plan
from stream_kde.estimator.smoothing.ranks import Ranks
from stream_kde.estimator.smoothing.rules import RULES
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties


class Estimate:
    """In the density a spike is a narrow triangle; in the CDF and the quantiles it is an exact step."""

    def __init__(self, recursion: Recursion, plan: Plan) -> None:
        """At least one value must have been observed."""
        self.low, self.high = recursion.low, recursion.high
        self.cells = WeightedSpans.of(recursion.histogram)
        self.ranks = Ranks(self.cells, self.low, self.high, recursion.witnesses)
        self.inflation, values = plan.inflation, recursion.effective_values()
        steady = max(1 / (1 / self.cells.effective_count + (self.inflation.rank - 1) / values), 1.0)
        self.freshness = min(recursion.most_effective_count() / self.cells.effective_count, 1.0)
        self.effective_count = steady * self.freshness
        self.sample, self.smoothed, rough = _smooth(self.cells, recursion, plan)

        uncorrected_total = self.cells.totals[UNCORRECTED]
        smooth = None
        if self.smoothed is not None:
            uncorrected_share = self.sample.total(UNCORRECTED) / uncorrected_total
            smooth = _normalised(self.smoothed.curve, self.sample.total(MASS), uncorrected_share)
            variance_ratio = smooth.variance_ratio
            if self.inflation.rank > rough:
                variance_ratio = variance_ratio + noise.wandering(smooth, self.inflation, rough, values)
            if step := self.sample.step:
                uneven = lattice.unevenness(self.sample.rounded.dispersed(rough))
                variance_ratio = variance_ratio + uneven / (step * self.cells.effective_count)
            variance_ratio = variance_ratio * (steady / max(self.effective_count, 1.0))
            smooth = Curve(smooth.x, smooth.density, smooth.uncorrected, variance_ratio)
        self._spike_at = self.sample.spikes.spans.centre
        self.curve = self._with_spikes(smooth, uncorrected_total, recursion.options.bounds)

    def _with_spikes(self, smooth: Curve | None, uncorrected_total: float, bounds: tuple[float, float]) -> Curve:
        if smooth is not None and not self._spike_at.size:
            return smooth
        sums = self.sample.spikes.sums
        variance_ratio = np.full(self._spike_at.size, 1 / max(self.effective_count, 1.0))
        masses = Curve(self._spike_at, sums[MASS], sums[UNCORRECTED] / uncorrected_total, variance_ratio)
        half = spikes.half_widths(self._spike_at, None if self.smoothed is None else self.smoothed.bandwidth)
        return spikes.with_spikes(smooth, masses, half, bounds)

    @property
    def mean(self) -> float:
        return float(clamp((self.cells.mass * self.cells.spans.centre).sum(), self.low, self.high))

    def pdf(self, x: Floats) -> Floats:
        return self.curve.height_at(x, self.curve.density)

    def band(self, x: Floats, level: float) -> tuple[Floats, Floats]:
        return score_interval(self.pdf(x), self.curve.height_at(x, self.curve.variance_ratio), level)

    def cdf(self, x: Floats) -> Floats:
        return self.ranks.cdf(x)

    def quantile(self, q: Floats) -> Floats:
        return self.ranks.quantile(q)


def _normalised(curve: Curve, share: float, uncorrected_share: float) -> Curve:
    """On distinct points, and scaled so that the two densities have these masses."""
    rises = curve.x[1:] > curve.x[:-1]
    if np.count_nonzero(rises) < rises.size:
        curve = curve.take(np.concatenate(([True], rises)))
    density = uncorrected = curve.density * curve.scale_for(curve.density, share)
    if curve.uncorrected is not curve.density:
        uncorrected = curve.uncorrected * curve.scale_for(curve.uncorrected, uncorrected_share)
    return Curve(curve.x, density, uncorrected, curve.variance_ratio * share)


def _smooth(cells: WeightedSpans, recursion: Recursion, plan: Plan) -> tuple[Sample, Smoothed | None, float]:
    """With the sample's overdispersion, which the curve's variance allows for. None if all the mass is in spikes."""
    rule, bounds = recursion.options.bandwidth, recursion.options.bounds
    sample = sort_ties(cells, recursion, plan.inflation) if isinstance(rule, str) else Sample(cells)
    if not sample.smoothed:
        return sample, None, 1.0
    rough = noise.of_sample(sample, plan.inflation)
    if rule != "auto":  # the paper's rules, and a bandwidth that the user chose, are applied as they are
        smoothed = RULES[rule](sample, recursion) if isinstance(rule, str) else smooth_fixed(sample, rule, bounds)
        curve = replace(smoothed.curve, variance_ratio=smoothed.curve.variance_ratio * rough)
        return sample, smoothed._replace(curve=curve), rough
    smoothed = local_cv.smooth(sample.dispersed(rough), recursion, plan.choice)
    for _ in range(heaps.MOST_PASSES if recursion.rounding_step else 0):
        period = heaps.period_of_comb(smoothed.curve.x, smoothed.curve.density, sample)
        if not period:
            break
        sample = heaps.rounded_again(cells, sample.spikes, max(period, heaps.LEAST_GROWTH * sample.period), bounds)
        smoothed = RULES[rule](sample.dispersed(rough), recursion)
    return sample, smoothed, rough
