"""Error against known densities."""

import numpy as np
import pytest
from scipy import stats

from stream_kde.estimator import options
from stream_kde.estimator.smoothing import rules
from tests.support.shapes import Mixture, assert_sound, fitted, l1_error, normal

# Six of Marron and Wand's (1992) densities.
MIXTURES = {
    "gaussian": Mixture((1, 0, 1)),
    "kurtotic": Mixture((2 / 3, 0, 1), (1 / 3, 0, 0.1)),
    "bimodal": Mixture((0.5, -1, 2 / 3), (0.5, 1, 2 / 3)),
    "skewed bimodal": Mixture((0.75, 0, 1), (0.25, 1.5, 1 / 3)),
    "claw": Mixture((0.5, 0, 1), *((0.1, mean, 0.1) for mean in (-1, -0.5, 0, 0.5, 1))),
    "smooth comb": Mixture(*((2 ** (5 - k) / 63, (65 - 96 / 2**k) / 21, 32 / 63 / 2**k) for k in range(6))),
}


@pytest.mark.parametrize(("size", "typical", "worst"), [(1000, 1.0, 1.6), (100_000, 0.65, 1.1)])
def test_auto_beats_the_best_fixed_bandwidth(size, typical, worst):
    rng, x = np.random.default_rng(1), np.linspace(-5, 5, 5001)
    ratios = [
        np.mean([np.trapezoid((fitted(law.rvs(size, rng)).pdf(x) - law.pdf(x)) ** 2, x) for _ in range(8)])
        / law.least_fixed_error(size)
        for law in MIXTURES.values()
    ]
    assert stats.gmean(ratios) < typical and max(ratios) < worst


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (stats.lognorm(1.5, scale=20), None),
        (stats.lognorm(3), None),
        (stats.cauchy(), None),
        (stats.pareto(0.7), None),
        (stats.expon(), (0, None)),
        (stats.expon(), None),
        (stats.uniform(), (0, 1)),
        (stats.gamma(0.5), (0, None)),
        (stats.weibull_max(1.2), (None, 0)),
        (Mixture((0.7, 0, 1), (0.3, 1000, 1)), None),
        (Mixture((0.9, 0, 1), (0.09, 1e4, 30), (0.01, -1e9, 0.01)), None),
        (Mixture((0.97, 0, 1), (0.03, 0.5, 1e-4)), None),
    ],
)
def test_hard_shapes_need_no_tuning(law, support):
    kde = fitted(law.rvs(size=100_000, random_state=np.random.default_rng(2)), support=support)
    assert l1_error(kde, law) < 0.02
    assert_sound(kde)


@pytest.mark.parametrize("gamma0", [1, 0.8, 0.5, 2])
def test_a_fixed_bandwidth_is_the_recursion_written_out(gamma0):
    rng, x = np.random.default_rng(3), np.linspace(-7, 7, 701)
    values, chance = normal(2500) + np.linspace(-2, 2, 2500), rng.uniform(0.2, 1, 2500)
    seen = rng.random(2500) < chance
    density = np.zeros(x.size)
    for n, (value, weight) in enumerate(zip(values, seen / chance, strict=True), 1):
        step = min(gamma0 / n, 1)
        density = (1 - step) * density + step * weight * np.exp(-((x - value) ** 2) / (2 * 0.25**2))
    density /= np.trapezoid(density, x)
    kde = fitted(values, seen, propensity=chance, bandwidth=0.25, gamma0=gamma0)
    assert kde.pdf(x) == pytest.approx(density, abs=0.001 * density.max())


@pytest.mark.parametrize("rule", ["auto", "plugin", "local", 0.1])
def test_the_band_covers_the_truth_and_is_not_much_wider_than_it_must_be(rule):
    law, x, rng = MIXTURES["bimodal"], np.linspace(-2, 2, 17), np.random.default_rng(4)
    inside, widths, errors = [], [], []
    for _ in range(50):
        chance = rng.uniform(0.1, 1, 3000)
        kde = fitted(law.rvs(3000, rng), rng.random(3000) < chance, propensity=chance, bandwidth=rule)
        low, high = kde.band(x)
        inside.append((low <= law.pdf(x)) & (law.pdf(x) <= high))
        widths.append(high - low)
        errors.append(kde.pdf(x) - law.pdf(x))
    assert np.mean(inside) > 0.92
    assert np.mean(widths) < 1.6 * 3.92 * np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("rule", ["auto", "plugin", "local", 0.03])
def test_the_support_keeps_its_mass_and_its_edges(rule):
    kde = fitted(np.random.default_rng(5).random(40_000), support=(0, 1), bandwidth=rule)
    assert kde.pdf([-1e-9, 0, 0.5, 1, 1 + 1e-9]) == pytest.approx([0, 1, 1, 1, 0], abs=0.08)
    assert (kde.cdf(0), kde.cdf(1)) == (0, 1)


def test_far_quantiles_of_a_heavy_tail():
    law, q = stats.lognorm(2), np.array([0.001, 0.99, 0.999, 0.9999])
    kde = fitted(law.rvs(size=1_000_000, random_state=6))
    assert kde.quantile(q) == pytest.approx(law.ppf(q), rel=0.1)


def test_the_cdf_is_near_the_integral_of_the_density_and_the_quantile_is_its_inverse():
    kde, x = fitted(normal(50_000)), np.linspace(-6, 6, 4001)
    assert kde.cdf(x) == pytest.approx(np.cumsum(kde.pdf(x)) * (x[1] - x[0]), abs=0.004)
    levels = np.linspace(0.01, 0.99, 50)
    assert kde.cdf(kde.quantile(levels)) == pytest.approx(levels, abs=1e-9)


def test_every_rule_that_the_options_take_exists():
    assert set(options.RULES) == set(rules.RULES)
