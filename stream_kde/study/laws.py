"""Known densities to draw from and to score against."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from stream_kde.study.reference import Floats, kernel


class Mixture:
    """A mixture of normal densities, each given as (weight, mean, standard deviation). It acts as SciPy's laws do."""

    def __init__(self, parts: Sequence[tuple[float, float, float]]) -> None:
        weights, self.means, self.deviations = np.array(parts, float).T
        self.weights = weights / weights.sum()

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        part = random_state.choice(self.weights.size, size, p=self.weights)
        return random_state.normal(self.means[part], self.deviations[part])

    def pdf(self, x: Floats) -> Floats:
        return kernel(x[:, None] - self.means, self.deviations) @ self.weights

    def mean(self) -> float:
        return float(self.weights @ self.means)

    def var(self) -> float:
        return float(self.weights @ (self.deviations**2 + (self.means - self.mean()) ** 2))


LAWS: dict[str, Any] = {
    "normal": stats.norm(),
    "mixture": Mixture([(1, 2, 1), (1, -3, 1)]),
    "Weibull": stats.weibull_min(2),
    # The paper writes N(-1, 1/sqrt 2), which we read as a standard deviation.
    "narrow pair": Mixture([(1, -1, 0.5**0.5), (1, 1, 0.5**0.5)]),
    "wide pair": Mixture([(1, -1, 1), (1, 1, 1)]),
    "exponential": stats.expon(),
    "Cauchy": stats.cauchy(),
}
