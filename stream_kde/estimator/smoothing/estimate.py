"""The finished estimate: a smooth curve and exact spikes, normalised, with its CDF, quantiles and band."""

import numpy as np

from stream_kde.arrays import Floats, areas, clamp, ratio, running_sum
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing import spikes
from stream_kde.estimator.smoothing.curve import Curve, Smoothed, score_interval
from stream_kde.estimator.smoothing.gaussian.drawing import smooth_fixed
from stream_kde.estimator.smoothing.rules import RULES
from stream_kde.estimator.smoothing.sample import Sample, WeightedSpans
from stream_kde.estimator.smoothing.ties import sort_ties


class Estimate:
    """In the density a spike is a narrow triangle; in the CDF and the quantiles it is an exact step."""

    def __init__(self, recursion: Recursion) -> None:
        """At least one value must have been observed."""
        self.low, self.high = recursion.low, recursion.high
        self.cells = WeightedSpans.of(recursion.histogram)
        self.effective_count = recursion.histogram.effective_count()
        self.sample, self.smoothed = _smooth(self.cells, recursion)

        uncorrected_total = self.cells.sums[UNCORRECTED].sum()
        smooth = None
        if self.smoothed is not None:
            uncorrected_share = self.sample.total(UNCORRECTED) / uncorrected_total
            smooth = _normalised(self.smoothed.curve, self.sample.total(MASS), uncorrected_share)
        self._smooth = None if smooth is None else _LinearDensity(smooth.x, smooth.density)
        self._spike_at = self.sample.spikes.spans.centre
        self._spike_below = running_sum(self.sample.spikes.mass)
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
        below = self._smooth_cdf(x) + self._spike_below[self._spike_at.searchsorted(x, "right")]
        below = np.where(x >= self.curve.x[-1], 1.0, np.minimum(below, 1.0))
        return np.where(np.isnan(x), np.nan, below)

    def _smooth_cdf(self, x: Floats) -> Floats:
        return np.zeros(x.shape) if self._smooth is None else self._smooth.mass_to(x)

    def quantile(self, q: Floats) -> Floats:
        at, spike_below = self._spike_at, self._spike_below
        passed = (self._smooth_cdf(at) + spike_below[1:]).searchsorted(q)  # the spikes wholly below the quantile
        x = np.full(q.shape, np.inf) if self._smooth is None else self._smooth.position_of(q - spike_below[passed])
        between = np.concatenate(([-np.inf], at, [np.inf]))
        x = clamp(x, between[passed], between[passed + 1])
        return np.where(q == 0, self.low, np.where(q == 1, self.high, clamp(x, self.low, self.high)))


class _LinearDensity:
    """The integral of a density that is linear between its points, and the inverse of that integral."""

    def __init__(self, x: Floats, density: Floats) -> None:
        self._x, self._density = x, density
        self._below = running_sum(areas(x, density))

    def mass_to(self, at: Floats) -> Floats:
        """A share t of the way along a step, the mass so far is width (f1 t^2 + f0 (1 - (1 - t)^2)) / 2."""
        x, density, below = self._x, self._density, self._below
        left = x[1:-1].searchsorted(at, "right")
        width = x[left + 1] - x[left]
        along = (clamp(at, x[0], x[-1]) - x[left]) / width
        rising = density[left + 1] * width / 2
        falling = density[left] * width / 2
        return np.minimum(below[left] + rising * along**2 + falling * (1 - (1 - along) ** 2), below[left + 1])

    def position_of(self, mass: Floats) -> Floats:
        """Infinite past either end of the mass, where there can only be a spike."""
        x, density, below = self._x, self._density, self._below
        left = below[1:-1].searchsorted(mass)
        right = left + 1
        held = below[right] - below[left]
        share = ratio(clamp(mass - below[left], 0, held), held, 1.0)
        start = ratio(density[left], density[left] + density[right], 0.5)
        # Solves 2 start t + (1 - 2 start) t^2 = share, in the form that does not cancel.
        along = ratio(share, start + np.sqrt(np.maximum(start * start + (1 - 2 * start) * share, 0)))
        position = np.minimum(x[left] + along * (x[right] - x[left]), x[right])
        return np.where(mass <= 0, -np.inf, np.where(mass > below[-1], np.inf, position))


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
