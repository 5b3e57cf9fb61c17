"""The paper's formulas, written plainly on raw arrays: slow, and easy to check against the page.

`StreamKDE` is tested against this module, so the two share no code. The kernel is Gaussian, a missing value is NaN,
and `gamma0=None` selects the nonrecursive (Horvitz-Thompson) form of each formula.

Departures from the page: propensities are regressed on a covariate, the outer sums of I1 and I2 carry the weights
delta / pi, the bandwidths are bounded, and weights are scaled to add up to 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ROUGHNESS = 1 / (2 * math.sqrt(math.pi))  # R(K); the kernel's variance, mu_2, is 1
NORMAL_I1, NORMAL_I2 = ROUGHNESS, 1 / (3 * math.sqrt(3) * math.pi)  # of the standard normal density
WIDEST_GLOBAL = 1.5  # times the plug-in of a normal density with the same spread
LOCAL_RANGE = (0.4, 2.0)  # times the global plug-in


def kernel(gap: Floats, bandwidth: Floats | float) -> Floats:
    """K(gap / h) / h."""
    return np.exp(-0.5 * (gap / bandwidth) ** 2) / (math.sqrt(2 * math.pi) * bandwidth)


def kernel_curvature(gap: Floats, bandwidth: Floats | float) -> Floats:
    """K''(gap / h) / h^3."""
    return kernel(gap, bandwidth) * ((gap / bandwidth) ** 2 - 1) / bandwidth**2


def step_weights(count: int, gamma0: float | None) -> Floats:
    """Each event's weight once the recursion is unrolled: gamma_k times the product of (1 - gamma_j) for j > k."""
    if gamma0 is None:
        return np.full(count, 1 / count)
    steps = gamma0 / np.arange(1, count + 1)
    return steps * np.append(np.cumprod(1 - steps[:0:-1])[::-1], 1.0)


def advance(density: Floats, x: Floats, number: int, value: float, chance: float, h: float, gamma0: float) -> Floats:
    """One step of the recursion: f_n at `x` from f_(n-1), where n is `number`."""
    news = 0.0 if math.isnan(value) else kernel(x - value, h) / chance
    return density + gamma0 / number * (news - density)


def nadaraya_watson(at: Floats, covariate: Floats, observed: NDArray[np.bool_], bandwidth: Floats | float) -> Floats:
    """The chance of being observed at each covariate in `at`.

    One bandwidth gives the nonrecursive regression. One for each event, h_j, gives the recursive regression.
    """
    nearness = kernel(at[:, None] - covariate, bandwidth)
    return nearness @ observed / nearness.sum(axis=1)


@dataclass(frozen=True)
class Plugin:
    i1: float
    i2: float
    bandwidth: float  # the latest event's, h_n
    amwise: float


class Reference:
    """A whole sample and the paper's estimates from it. With no `propensity`, the share observed stands for it."""

    def __init__(self, values: Floats, propensity: Floats | None = None, gamma0: float | None = 1.0) -> None:
        self.count, self.gamma0 = values.size, gamma0
        self.seen = np.flatnonzero(~np.isnan(values))
        self.values = values[self.seen]
        self.inverse = np.ones(self.seen.size) if propensity is None else 1 / propensity[self.seen]
        # The variance has the mean of 1 / pi where the paper writes 1 / pi_n; they agree when pi is constant.
        self.chance = self.inverse.sum() ** 2 / (self.inverse**2).sum() / self.count

    def weights(self, step: float | None) -> Floats:
        """The observed values' weights under the step size `step` / n."""
        weights = step_weights(self.count, None if self.gamma0 is None else step)[self.seen] * self.inverse
        return weights / weights.sum()

    def schedule(self, power: float) -> Floats:
        """k^-power for each observed value: k is its own number in the recursion, and otherwise n."""
        return np.power(np.full(self.seen.size, self.count) if self.gamma0 is None else self.seen + 1.0, -power)

    def spread(self) -> float:
        """s = min(standard deviation, IQR / 1.349)."""
        weights = self.weights(self.gamma0)
        deviation = math.sqrt(weights @ (self.values - weights @ self.values) ** 2)
        first, third = np.quantile(self.values, [0.25, 0.75], weights=weights, method="inverted_cdf")
        return min(deviation, (third - first) / 1.349 or deviation)

    def pilot_terms(self, x: Floats) -> tuple[Floats, Floats]:
        """What each value (column) adds to the pilot estimates of f and f'' at each x (row)."""
        gap, spread = x[:, None] - self.values, self.spread()
        return (
            self.weights(1.36) * kernel(gap, spread * self.schedule(2 / 5)),
            self.weights(1.48) * kernel_curvature(gap, spread * self.schedule(3 / 14)),
        )

    def integrals(self) -> tuple[float, float]:
        """The estimates of I1, the integral of f^2, and I2, that of (f'')^2 f. The second can be negative."""
        density, curvature = self.pilot_terms(self.values)
        if self.gamma0 is None:  # only the nonrecursive I1 leaves out i = j
            np.fill_diagonal(density, 0)
            density *= self.seen.size / (self.seen.size - 1)
        distinct_pairs = curvature.sum(axis=1) ** 2 - (curvature**2).sum(axis=1)  # j != k
        outer = self.weights(self.gamma0)
        return float(outer @ density.sum(axis=1)), float(outer @ distinct_pairs)

    def best_bandwidth(self, ratio: Floats | float) -> Floats:
        """h_n, for the ratio I1 / I2 or f(x) / f''(x)^2."""
        factor = 1.0 if self.gamma0 is None else (self.gamma0 - 2 / 5) / 2
        return np.power(factor * ratio * ROUGHNESS / (self.chance * self.count), 1 / 5)

    def plugin(self) -> Plugin:
        """The global plug-in. I2 is raised to what keeps the bandwidth within its bound."""
        i1, i2 = self.integrals()
        i2 = max(i2, i1 / (NORMAL_I1 / NORMAL_I2 * (WIDEST_GLOBAL * self.spread()) ** 5))
        gamma0 = self.gamma0
        penalty = 1.0 if gamma0 is None else 2 ** (-4 / 5) * gamma0**2 * (gamma0 - 2 / 5) ** (-6 / 5)
        amwise = 5 / 4 * penalty * i2 ** (1 / 5) * (i1 * ROUGHNESS / (self.chance * self.count)) ** (4 / 5)
        return Plugin(i1, i2, float(self.best_bandwidth(i1 / i2)), amwise)

    def unbounded_local_bandwidth(self, x: Floats) -> Floats:
        """The local plug-in h_n(x) as printed: infinite where the pilot of f'' is zero."""
        density, curvature = (terms.sum(axis=1) for terms in self.pilot_terms(x))
        square = curvature**2
        return self.best_bandwidth(np.divide(density, square, out=np.full(x.size, np.inf), where=square > 0))

    def local_bandwidth(self, x: Floats) -> Floats:
        least, most = np.multiply(LOCAL_RANGE, self.plugin().bandwidth)
        return self.unbounded_local_bandwidth(x).clip(least, most)

    def pdf(self, x: Floats, bandwidth: str | float = "plugin") -> Floats:
        """The estimate at `x`. With "local" its area is only near 1, since the bandwidth changes with x."""
        widths: Floats | float
        if isinstance(bandwidth, str):
            latest = self.local_bandwidth(x)[:, None] if bandwidth == "local" else self.plugin().bandwidth
            widths = latest * self.count ** (1 / 5) * self.schedule(1 / 5)  # h_k = C k^(-1/5)
        else:
            widths = bandwidth
        return kernel(x[:, None] - self.values, widths) @ self.weights(self.gamma0)
