"""The finished estimate: a smooth curve and exact spikes, normalised, with its band; and the ranks."""

import numpy as np

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing import spikes
from stream_kde.estimator.smoothing.curve import Curve, Smoothed, score_interval
from stream_kde.estimator.smoothing.gaussian.drawing import smooth_fixed
from stream_kde.estimator.smoothing.ranks import Ranks
from stream_kde.estimator.smoothing.rules import RULES
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties


class Estimate:
    """In the density a spike is a narrow triangle; in the CDF and the quantiles it is an exact step."""

    def __init__(self, recursion: Recursion) -> None:
        """At least one value must have been observed."""
        self.low, self.high = recursion.low, recursion.high
        self.cells = WeightedSpans.of(recursion.histogram)
        self.ranks = Ranks(self.cells, self.low, self.high, recursion.witnesses)
        self.effective_count = recursion.histogram.effective_count()
        self.sample, self.smoothed = _smooth(self.cells, recursion)

        uncorrected_total = self.cells.sums[UNCORRECTED].sum()
        smooth = None
        if self.smoothed is not None:
            uncorrected_share = self.sample.total(UNCORRECTED) / uncorrected_total
            smooth = _normalised(self.smoothed.curve, self.sample.total(MASS), uncorrected_share)
        self._spike_at = self.sample.spikes.spans.centre
        self.curve = self._with_spikes(smooth, uncorrected_total, recursion.options.bounds)

    def _with_spikes(self, smooth: Curve | None, uncorrected_total: float, bounds: tuple[float, float]) -> Curve:
        if smooth is not None and not self._spike_at.size:
            return smooth
        sums = self.sample.spikes.sums
        variance_ratio = np.full(self._spike_at.size, 1 / self.effective_count)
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
    distinct = np.concatenate(([True], curve.x[1:] > curve.x[:-1]))
    curve = curve if distinct.all() else curve.take(distinct)
    return Curve(
        curve.x,
        curve.density * curve.scale_for(curve.density, share),
        curve.uncorrected * curve.scale_for(curve.uncorrected, uncorrected_share),
        curve.variance_ratio * share,
    )


def _smooth(cells: WeightedSpans, recursion: Recursion) -> tuple[Sample, Smoothed | None]:
    """None if all the mass is in spikes."""
    rule, bounds = recursion.options.bandwidth, recursion.options.bounds
    if not isinstance(rule, str):  # a bandwidth that the user chose applies to ties too
        sample = Sample(cells)
        return sample, smooth_fixed(sample, rule, bounds)
    sample = sort_ties(cells, bounds, recursion.rounding_step)
    return sample, RULES[rule](sample, recursion) if sample.smoothed else None
