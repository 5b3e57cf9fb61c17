"""The finished estimate: a smooth curve and exact spikes, normalised, with its CDF, quantiles and band."""

import numpy as np
from scipy.special import ndtri

from stream_kde.estimator import auto, paper
from stream_kde.estimator.arrays import Floats, interpolate, resolution, running_sum
from stream_kde.estimator.curve import Curve
from stream_kde.estimator.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.sample import Part, Sample, sort_ties, whole
from stream_kde.estimator.table import MASS


class Estimate:
    """`density` is linear between the points `x`, and zero outside them.

    In the density a spike is a narrow triangle; in the CDF and the quantiles it is an exact step.
    """

    def __init__(self, state: Recursion) -> None:
        self.low, self.high = state.low, state.high
        self.sample, curve = _smooth(state)
        self.bandwidth = curve.bandwidth
        self._count = state.table.effective_count()
        spikes = self.sample.spikes
        self._spike_at, self._spike_below = spikes.spans.centre, running_sum(spikes.mass)
        plain_total = self.sample.total(UNCORRECTED) + spikes.sums[UNCORRECTED].sum()

        x, distinct = np.unique(curve.x, return_index=True)
        shares = self.sample.total(MASS), self.sample.total(UNCORRECTED) / plain_total
        smooth = [
            _with_mass(x, y[distinct], share)
            for y, share in zip((curve.density, curve.uncorrected), shares, strict=True)
        ]
        self._smooth_x, self._smooth = x, smooth[0]
        self._smooth_below = running_sum(np.diff(x) * (smooth[0][:-1] + smooth[0][1:]) / 2)
        self.x, (self.density, self.uncorrected), self._noise = x, smooth, curve.noise[distinct] * shares[0]
        if spikes.mass.size:
            self._draw_spikes(spikes, plain_total)

    def _draw_spikes(self, spikes: Part, plain_total: float) -> None:
        at, half = self._spike_at, self._spike_widths()
        corners = np.stack((at - half, at, at + half), axis=1).clip(*self.sample.bounds)
        height = 2 / (corners[:, 2] - corners[:, 0])
        smooth_x = self.x if self.sample.parts else np.empty(0)
        x = np.union1d(smooth_x, corners)
        nearest = np.rint(interpolate(x, np.append(at, at[-1]), np.append(np.arange(at.size), at.size - 1.0))).astype(
            np.intp
        )
        shape = np.maximum(1 - np.minimum(np.abs(x - at[nearest]), half[nearest]) / half[nearest], 0) * height[nearest]
        shape[np.isin(x, corners[:, ::2]) & (x != at[nearest])] = 0
        self._noise = interpolate(x, self.x, self._noise) + shape / self._count
        self.density = _curve_at(x, self.x, self.density) + shape * spikes.mass[nearest]
        self.uncorrected = (
            _curve_at(x, self.x, self.uncorrected) + shape * (spikes.sums[UNCORRECTED] / plain_total)[nearest]
        )
        self.x = x

    def _spike_widths(self) -> Floats:
        """Narrow beside the rest of the distribution, yet wide enough to be drawn."""
        at = self._spike_at
        gaps = np.diff(at)
        nearest = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
        if self.sample.parts:
            width = np.minimum(nearest / 100, self.bandwidth["value"] / 20)
        else:
            width = nearest / 100 if gaps.size else np.array([1e-9 * abs(at[0]) or 1e-9])
        return np.minimum(np.maximum(width, resolution(at)), np.maximum(nearest / 2, np.abs(np.spacing(at))))

    def pdf(self, x: Floats) -> Floats:
        return _curve_at(x, self.x, self.density)

    def uncorrected_pdf(self, x: Floats) -> Floats:
        return _curve_at(x, self.x, self.uncorrected)

    def band(self, x: Floats, level: float) -> tuple[Floats, Floats]:
        """A score interval for a variance in proportion to the density, so it is never negative nor empty."""
        density, noise = self.pdf(x), _curve_at(x, self.x, self._noise) * ndtri(0.5 + level / 2) ** 2
        middle, half = density + noise / 2, np.sqrt(noise) * np.sqrt(density + noise / 4)
        return np.clip(middle - half, 0, density), middle + half

    def cdf(self, x: Floats) -> Floats:
        spikes = self._spike_below[self._spike_at.searchsorted(x, "right")]
        below = np.where(x >= self.x[-1], 1.0, np.minimum(self._smooth_cdf(x) + spikes, 1.0))
        return np.where(np.isnan(x), np.nan, below)

    def _smooth_cdf(self, x: Floats) -> Floats:
        knots, density, below = self._smooth_x, self._smooth, self._smooth_below
        left = (knots.searchsorted(x, "right") - 1).clip(0, knots.size - 2)
        width = knots[left + 1] - knots[left]
        along = (x.clip(knots[0], knots[-1]) - knots[left]) / width
        rising, falling = density[left + 1] * width / 2, density[left] * width / 2
        return np.minimum(below[left] + rising * along**2 + falling * (1 - (1 - along) ** 2), below[left + 1])

    def quantile(self, q: Floats) -> Floats:
        at, spike_below = self._spike_at, self._spike_below
        tops = self._smooth_cdf(at) + spike_below[1:]
        passed = tops.searchsorted(q)
        x = self._smooth_quantile(q - spike_below[passed]) if self.sample.parts else np.full(q.shape, np.inf)
        x = x.clip(np.insert(at, 0, -np.inf)[passed], np.append(at, np.inf)[passed]).clip(self.low, self.high)
        return np.where(q == 0, self.low, np.where(q == 1, self.high, x))

    def _smooth_quantile(self, mass: Floats) -> Floats:
        knots, density, below = self._smooth_x, self._smooth, self._smooth_below
        left = (below.searchsorted(mass) - 1).clip(0, knots.size - 2)
        held, both = below[left + 1] - below[left], density[left] + density[left + 1]
        share = np.divide(mass - below[left], held, out=np.ones(mass.shape), where=held > 0).clip(0, 1)
        start = np.divide(density[left], both, out=np.full(mass.shape, 0.5), where=both > 0)
        # Solves 2 start t + (1 - 2 start) t^2 = share, in the form that does not cancel.
        root = start + np.sqrt(np.maximum(start**2 + (1 - 2 * start) * share, 0))
        along = np.divide(share, root, out=np.zeros(mass.shape), where=root > 0)
        return np.minimum(knots[left] + along * (knots[left + 1] - knots[left]), knots[left + 1])


def _smooth(state: Recursion) -> tuple[Sample, Curve]:
    rule, bounds = state.options.bandwidth, state.options.bounds
    if not isinstance(rule, str):  # a bandwidth that the user chose applies to ties too
        cells = whole(state.table)
        none = cells.take(np.zeros(cells.mass.size, bool))
        sample = Sample(cells, none, none, bounds)
        return sample, paper.smooth_fixed(sample, rule)
    sample = sort_ties(state.table, bounds)
    if not sample.parts:
        nothing = np.zeros(2)
        return sample, Curve(np.array([0.0, 1.0]), nothing, nothing, nothing, {"value": 0.0})
    return sample, auto.smooth(sample) if rule == "auto" else paper.smooth_plugin(sample, state)


def _with_mass(x: Floats, y: Floats, mass: float) -> Floats:
    area = np.trapezoid(y, x)
    return y * (mass / area) if area > 0 else y


def _curve_at(at: Floats, x: Floats, y: Floats) -> Floats:
    return np.where((at < x[0]) | (at > x[-1]), 0.0, interpolate(at, x, y))
