"""Known distributions, and what every estimate must satisfy."""

import json

import numpy as np
import pytest
from scipy import signal, stats

from stream_kde import StreamKDE


class Mixture:
    """Normal components, given as (weight, mean, standard deviation)."""

    def __init__(self, *parts):
        self.weight, self.mean, self.sd = np.transpose(parts)

    def rvs(self, size, random_state):
        which = random_state.choice(self.weight.size, size, p=self.weight)
        return self.mean[which] + self.sd[which] * random_state.standard_normal(size)

    def pdf(self, x):
        return sum(w * stats.norm(m, s).pdf(x) for w, m, s in zip(self.weight, self.mean, self.sd, strict=True))

    def least_fixed_error(self, n):
        """The exact MISE of a Gaussian KDE at its best bandwidth (Marron and Wand, 1992, theorem 2.1)."""
        h2 = np.geomspace(5e-4, 2, 200)[:, None, None] ** 2
        variance, apart = np.add.outer(self.sd**2, self.sd**2), np.subtract.outer(self.mean, self.mean)
        omega = [stats.norm.pdf(apart, scale=np.sqrt(a * h2 + variance)) @ self.weight @ self.weight for a in range(3)]
        return np.min(1 / (n * np.sqrt(4 * np.pi * h2.ravel())) + (1 - 1 / n) * omega[2] - 2 * omega[1] + omega[0])


def normal(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def autoregressive(size, correlation, seed=0):
    """Standard normal values, each with this correlation to the one before."""
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], normal(size + 5000, seed))[5000:]


def held(size, run, seed=0):
    """Standard normal readings, each held for `run` events on average."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal(size + 1)[np.cumsum(rng.random(size) < 1 / run)]


def fitted(values, observed=None, covariate=None, propensity=None, weight=None, censored=None, **options):
    kde = StreamKDE(**options)
    kde.update(values, observed, covariate, propensity, weight=weight, censored=censored)
    return kde


def thinned(size, seed=0, chance=lambda z: 0.15 + 0.8 * stats.norm.cdf(-1.5 * z)):
    """Standard normal values that go missing by a correlated covariate: the values, covariate and true chances."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(size)
    x = 0.8 * z + 0.6 * rng.standard_normal(size)
    return np.where(rng.random(size) < chance(z), x, np.nan), z, chance(z)


def l1_error(kde, law):
    x = law.rvs(size=40_000, random_state=np.random.default_rng(99))
    return 2 * np.mean(np.maximum(1 - kde.pdf(x) / law.pdf(x), 0))


def codes(kde):
    return {warning["code"] for warning in kde.snapshot()["warnings"]}


def assert_sound(kde):
    """The snapshot is strict JSON and a density; the CDF and the quantiles rise; the quantiles are in range."""
    snapshot = json.loads(json.dumps(kde.snapshot(), allow_nan=False))
    x, density, lower, upper = (np.array(snapshot[name]) for name in ("x", "density", "lower", "upper"))
    assert 1 < x.size < 1000 and (x[1:] > x[:-1]).all()
    assert (lower >= 0).all() and (lower <= density).all() and (density <= upper).all()
    censored = snapshot["censored"]
    assert np.trapezoid(density, x) == pytest.approx(1 - censored["above"] - censored["below"], abs=1e-4)
    for level, (low, high) in snapshot["quantile_bounds"].items():
        known = [at for at in (low, snapshot["quantiles"][level], high) if at is not None]
        assert known == sorted(known)
    cdf = kde.cdf(np.concatenate(([-np.inf], x, [np.inf])))
    assert cdf[0] == 0 and cdf[-1] == 1 and (np.diff(cdf) >= -1e-15).all()
    quantiles = kde.quantile(np.linspace(0, 1, 201))
    assert (quantiles[1:] >= quantiles[:-1]).all()
    placed = [*quantiles[np.isfinite(quantiles)], snapshot["mean"]]
    assert snapshot["min"] <= min(placed) <= max(placed) <= snapshot["max"]
    assert np.isfinite(quantiles).all() or censored["count"]
