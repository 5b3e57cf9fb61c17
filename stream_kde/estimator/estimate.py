"""The finished estimate: a smooth curve and exact spikes, normalised, with its CDF, quantiles and band."""

import numpy as np
from scipy.special import ndtri

from stream_kde.arrays import Floats, areas, clamp, interpolate, nearest_gap, ratio, resolution, running_sum
from stream_kde.estimator import auto, paper
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.native import twinned
from stream_kde.estimator.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.sample import Part, Sample, sort_ties
from stream_kde.estimator.table import MASS


class Estimate:
    """`curves` holds the density, the uncorrected density and the noise at the points `x`.

    They are linear between the points, and zero outside them. In the density a spike is a narrow triangle;
    in the CDF and the quantiles it is an exact step.
    """

    def __init__(self, state: Recursion) -> None:
        self.low, self.high, self._bounds = state.low, state.high, state.options.bounds
        self.cells, self.effective_count = Part.whole(state.table), state.table.effective_count()
        self.sample, curve = _smooth(self.cells, state)
        self.bandwidth = curve.bandwidth
        spikes = self.sample.spikes
        self._spike_at, self._spike_below = spikes.spans.centre, running_sum(spikes.mass)

        plain_total = self.cells.sums[UNCORRECTED].sum()
        shares = self.sample.total(MASS), self.sample.total(UNCORRECTED) / plain_total
        x, curves = _normalised(curve.x, curve.heights, *shares)
        self._smooth_x, self._smooth, self._smooth_below = x, curves[0], running_sum(areas(x, curves[0]))
        self.x, self.curves = x, curves
        if spikes.mass.size:
            noise = np.full(spikes.mass.size, 1 / self.effective_count)
            self._draw_spikes(np.array([spikes.mass, spikes.sums[UNCORRECTED] / plain_total, noise]))

    def _draw_spikes(self, amounts: Floats) -> None:
        at, half = self._spike_at, self._spike_widths()
        left, right = clamp(at - half, *self._bounds), clamp(at + half, *self._bounds)
        corners = np.array([left, at, right]).T.ravel()
        x = np.unique(np.concatenate((self.x, corners)) if self.sample.parts else corners)
        nearest = (at[:-1] + (at[1:] - at[:-1]) / 2).searchsorted(x)
        side = np.where(x < at[nearest], (at - left)[nearest], (right - at)[nearest])
        shape = 1 - ratio(np.minimum(np.abs(x - at[nearest]), side), side)
        shape *= (2 / (right - left))[nearest] * (x >= left[nearest]) * (x <= right[nearest])
        self.x, self.curves = x, self.curves_at(x) + shape * amounts[:, nearest]

    def _spike_widths(self) -> Floats:
        """Narrow beside the rest of the distribution, yet wide enough to be drawn."""
        at, nearest = self._spike_at, nearest_gap(self._spike_at)
        if self.sample.parts:
            width = np.minimum(nearest / 100, self.bandwidth["value"] / 20)
        else:
            width = nearest / 100 if at.size > 1 else np.array([1e-9 * abs(at[0]) or 1e-9])
        return np.maximum(width, np.minimum(resolution(at), np.maximum(nearest / 2, np.abs(np.spacing(at)) + 1e-290)))

    def _curve_at(self, x: Floats, row: int) -> Floats:
        return np.where((x < self.x[0]) | (x > self.x[-1]), 0.0, interpolate(x, self.x, self.curves[row]))

    def curves_at(self, x: Floats) -> Floats:
        return np.array([self._curve_at(x, row) for row in range(3)])

    def pdf(self, x: Floats) -> Floats:
        return self._curve_at(x, 0)

    def band(self, x: Floats, level: float) -> tuple[Floats, Floats]:
        return interval(self.pdf(x), self._curve_at(x, 2), deviations(level))

    def cdf(self, x: Floats) -> Floats:
        spikes = self._spike_below[self._spike_at.searchsorted(x, "right")]
        below = np.where(x >= self.x[-1], 1.0, np.minimum(self._smooth_cdf(x) + spikes, 1.0))
        return np.where(np.isnan(x), np.nan, below)

    def _smooth_cdf(self, x: Floats) -> Floats:
        knots, density, below = self._smooth_x, self._smooth, self._smooth_below
        left = knots[1:-1].searchsorted(x, "right")
        width = knots[left + 1] - knots[left]
        along = (clamp(x, knots[0], knots[-1]) - knots[left]) / width
        rising, falling = density[left + 1] * width / 2, density[left] * width / 2
        return np.minimum(below[left] + rising * along**2 + falling * (1 - (1 - along) ** 2), below[left + 1])

    def quantile(self, q: Floats) -> Floats:
        at, spike_below = self._spike_at, self._spike_below
        curve = self._smooth_x, self._smooth, self._smooth_below
        if at.size:
            passed = (self._smooth_cdf(at) + spike_below[1:]).searchsorted(q)
            x = _smooth_quantile(q - spike_below[passed], *curve) if self.sample.parts else np.full(q.shape, np.inf)
            between = np.concatenate(([-np.inf], at, [np.inf]))
            x = clamp(x, between[passed], between[passed + 1])
        else:
            x = _smooth_quantile(q, *curve)
        return np.where(q == 0, self.low, np.where(q == 1, self.high, clamp(x, self.low, self.high)))


@twinned
def _normalised(x: Floats, heights: Floats, share: float, plain_share: float) -> tuple[Floats, Floats]:
    """The distinct points, and their heights scaled so that the two densities have these masses."""
    distinct = np.concatenate(([True], x[1:] > x[:-1]))
    x, heights = x[distinct], heights.compress(distinct, 1)
    heights[:2] *= ratio(np.array([share, plain_share]), areas(x, heights[:2]).sum(axis=1))[:, None]
    heights[2] *= share
    return x, heights


@twinned
def _smooth_quantile(mass: Floats, knots: Floats, density: Floats, below: Floats) -> Floats:
    left = below[1:-1].searchsorted(mass)
    right = left + 1
    held = below[right] - below[left]
    share = ratio(clamp(mass - below[left], 0, held), held, 1.0)
    start = ratio(density[left], density[left] + density[right], 0.5)
    # Solves 2 start t + (1 - 2 start) t^2 = share, in the form that does not cancel.
    along = ratio(share, start + np.sqrt(np.maximum(start * start + (1 - 2 * start) * share, 0)))
    x = np.minimum(knots[left] + along * (knots[right] - knots[left]), knots[right])
    # Past either end of the curve's mass there can only be a spike.
    return np.where(mass <= 0, -np.inf, np.where(mass > below[-1], np.inf, x))


def deviations(level: float) -> float:
    """Of a normal distribution, to either side, that hold this share of it."""
    return float(ndtri(0.5 + level / 2))


def interval(density: Floats, noise: Floats, reach: float) -> tuple[Floats, Floats]:
    """A score interval for a variance in proportion to the density, so it is never negative nor empty."""
    noise = noise * reach**2
    middle, half = density + noise / 2, np.sqrt(noise) * np.sqrt(density + noise / 4)
    return clamp(middle - half, 0, density), middle + half


def _smooth(cells: Part, state: Recursion) -> tuple[Sample, Curve]:
    rule, bounds = state.options.bandwidth, state.options.bounds
    if not isinstance(rule, str):  # a bandwidth that the user chose applies to ties too
        sample = Sample(cells)
        return sample, paper.smooth_fixed(sample, rule, bounds)
    sample = sort_ties(cells, bounds, state.grain)
    if not sample.parts:
        return sample, Curve(np.array([-2e300, -1e300]), np.zeros((3, 2)), {"value": 0.0})
    return sample, (auto.smooth if rule == "auto" else paper.smooth_plugin)(sample, state)
