"""`bandwidth="auto"`, written plainly on raw values: slow, and easy to check.

`StreamKDE` is tested against this module, so the two share no code. Every sum here runs over the values themselves,
with no histogram, bins or transforms. It covers a sample that needs one term of the warped axis and has no boundary,
ties or far-apart modes; the product's handling of those is tested against known densities instead.
"""

import functools
import math

import numpy as np

from stream_kde.study.reference import Floats, kernel

SCALE_IN_IQRS = 1.3
MARGIN = 2.0  # beside the data, on the warped axis
WIDEST = 1.3
BELOW_BEST, ABOVE_BEST = 6, 7  # half-octaves
PENALTY = 1.3
WINDOW = 4.5
TEMPERATURE = 3.0
POSITIVE_SHARE = 0.15
BAND_ALLOWANCE = 1.5
FAR = 20  # bandwidths, where the kernel is nothing
POINTS = 500  # for integrals


def sixth_order(gap: Floats, bandwidth: float) -> Floats:
    """K(gap / h) / h, where K(t) = (15 - 10 t^2 + t^4) phi(t) / 8."""
    square = np.minimum((gap / bandwidth) ** 2, FAR**2)
    return (15 - 10 * square + square * square) / 8 * np.exp(-square / 2) / (math.sqrt(2 * math.pi) * bandwidth)


class AutoReference:
    """The estimate from observed values and their weights, such as inverse propensities."""

    def __init__(self, values: Floats, weights: Floats | None = None) -> None:
        self.weights = np.full(values.size, 1 / values.size) if weights is None else weights / weights.sum()
        first, self.centre, third = np.quantile(values, [0.25, 0.5, 0.75], weights=self.weights, method="inverted_cdf")
        self.scale = SCALE_IN_IQRS * (third - first)
        self.values = self.warp(values)
        self.low, self.high = self.values.min() - MARGIN, self.values.max() + MARGIN
        self.step = (self.high - self.low) / POINTS
        self.u = self.low + (np.arange(POINTS) + 0.5) * self.step

        self.fits_at_values = functools.cache(lambda bandwidth: self.fit(self.values, bandwidth))
        self.ladder = self.choose_ladder()
        self.best = min(self.ladder, key=lambda bandwidth: self.score(bandwidth, PENALTY))
        self.blend = self.soft_minimum()
        fits = np.array([self.fit(self.u, bandwidth) for bandwidth in self.ladder])
        self.density = self.made_positive((self.blend * fits).sum(axis=0))

    def warp(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.centre) / self.scale)

    def gaps(self, at: Floats, sources: Floats) -> list[Floats]:
        """From each point (row) to each source (column), and to its images in the two ends of the axis."""
        return [at[:, None] - image for image in (sources, 2 * self.low - sources, 2 * self.high - sources)]

    def fit(self, at: Floats, bandwidth: float) -> Floats:
        """f_h(u) = sum of w_i K_h(u - U_i)."""
        return np.sum([sixth_order(gap, bandwidth) @ self.weights for gap in self.gaps(at, self.values)], axis=0)

    def gaussian_sum(self, sources: Floats, amounts: Floats, deviation: float) -> Floats:
        return np.sum([kernel(gap, deviation) @ amounts for gap in self.gaps(self.u, sources)], axis=0)

    def left_out_terms(self, bandwidth: float, penalty: float) -> Floats:
        """2 w_i times the fit at U_i without U_i itself. A penalty above 1 takes away more than its own kernel."""
        own = self.weights * sixth_order(np.zeros(1), bandwidth)
        return 2 * self.weights * (self.fits_at_values(bandwidth) - penalty * own)

    def score(self, bandwidth: float, penalty: float) -> float:
        """Least-squares cross-validation: the integral of f_h^2, less twice the mean left-out fit."""
        square = (self.fit(self.u, bandwidth) ** 2).sum() * self.step
        return float(square - self.left_out_terms(bandwidth, penalty).sum())

    def choose_ladder(self) -> list[float]:
        """Bandwidths half an octave apart, around the best single one. Narrow ones are dropped by whole octaves."""
        finest = 1.5 * (self.high - self.low) / 4096
        ladder = [finest * 2 ** (place / 2) for place in range(23) if finest * 2 ** (place / 2) < WIDEST]
        resolved = [place for place, bandwidth in enumerate(ladder) if bandwidth > 2 * self.step]
        best = min(resolved, key=lambda place: self.score(ladder[place], penalty=1.0))
        octaves_dropped = min(max(best - BELOW_BEST, 0) // 2, 4)
        return ladder[2 * octaves_dropped : best + ABOVE_BEST + 1]

    def soft_minimum(self) -> Floats:
        """Each bandwidth's share (row) at each point (column), by its score under a Gaussian window there."""
        window = WINDOW * self.best
        scores = np.array(
            [
                self.gaussian_sum(self.u, self.fit(self.u, bandwidth) ** 2 * self.step, window)
                - self.gaussian_sum(self.values, self.left_out_terms(bandwidth, PENALTY), window)
                for bandwidth in self.ladder
            ]
        )
        noise = self.gaussian_sum(self.values, self.weights**2, window) / (window * math.sqrt(2 * math.pi))
        shares = np.exp((scores.min(axis=0) - scores) / (TEMPERATURE * noise + 1e-300))
        return shares / shares.sum(axis=0)

    def made_positive(self, blended: Floats) -> Floats:
        """Keep the positive lobes that hold a value, never go below a share of a Gaussian estimate, and normalise."""
        lobe = np.cumsum(np.diff(blended > 0, prepend=False))
        holds_value = np.isin(lobe, lobe[self.u.searchsorted(self.values)])
        floor = POSITIVE_SHARE * self.gaussian_sum(self.values, self.weights, self.best / 3)
        density = np.maximum(blended * holds_value, floor)
        return density / (density.sum() * self.step)

    def unwarp(self, x: Floats, heights: Floats) -> Floats:
        """f(x) = g(u(x)) u'(x)."""
        return np.interp(self.warp(x), self.u, heights, left=0, right=0) / np.hypot(x - self.centre, self.scale)

    def pdf(self, x: Floats) -> Floats:
        return self.unwarp(x, self.density)

    def variance(self, x: Floats) -> Floats:
        """The band's: f(x) w R(K) / h times the allowance, where w is the usual weight near x."""
        t = np.linspace(-10, 10, POINTS)
        roughness = np.trapezoid(sixth_order(t, 1.0) ** 2, t)
        near = [self.gaussian_sum(self.values, self.weights**power, self.best) + 1e-300 for power in (2, 1)]
        ratio = BAND_ALLOWANCE * near[0] / near[1] * roughness * (self.blend.T @ (1 / np.array(self.ladder)))
        return self.pdf(x) * self.unwarp(x, ratio)
