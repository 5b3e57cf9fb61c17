"""The reference against the paper's sums, written out term by term, and against known answers."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from stream_kde.study.reference import Reference, advance, kernel, kernel_curvature, nadaraya_watson

X = np.linspace(-7, 7, 701)


def thinned_normal(size, seed=0):
    rng = np.random.default_rng(seed)
    propensity = rng.uniform(0.3, 1, size)
    return np.where(rng.random(size) < propensity, rng.normal(size=size), np.nan), propensity


def test_the_kernel_is_the_normal_density_and_its_curvature_the_second_derivative():
    np.testing.assert_allclose(kernel(X, 0.7), stats.norm.pdf(X, scale=0.7))
    differences = (kernel(X + 1e-4, 0.7) - 2 * kernel(X, 0.7) + kernel(X - 1e-4, 0.7)) / 1e-8
    np.testing.assert_allclose(kernel_curvature(X, 0.7), differences, atol=1e-6)


@pytest.mark.parametrize("gamma0", [1.0, 0.8, 1.36])
def test_the_unrolled_sum_is_the_recursion_taken_one_event_at_a_time(gamma0):
    values, propensity = thinned_normal(200)
    reference = Reference(values, propensity, gamma0)
    constant, density = reference.plugin().bandwidth * 200 ** (1 / 5), np.zeros(X.size)
    for number, (value, chance) in enumerate(zip(values, propensity, strict=True), 1):
        density = advance(density, X, number, value, chance, constant * number ** (-1 / 5), gamma0)
    np.testing.assert_allclose(reference.pdf(X), density / np.trapezoid(density, X), atol=1e-7)


def test_the_nonrecursive_estimate_is_a_weighted_kernel_estimate():
    values, propensity = thinned_normal(200)
    seen = ~np.isnan(values)
    scipy = stats.gaussian_kde(values[seen], weights=1 / propensity[seen])
    np.testing.assert_allclose(Reference(values, propensity, None).pdf(X, math.sqrt(scipy.covariance[0, 0])), scipy(X))


def test_the_nonrecursive_integrals_are_the_printed_sums():
    n = 12
    values = np.random.default_rng(1).normal(size=n)
    reference = Reference(values, gamma0=None)
    b, wide = reference.spread() * n ** (-2 / 5), reference.spread() * n ** (-3 / 14)
    i1 = sum(kernel(first - second, b) for first, second in itertools.permutations(values, 2)) / (n * (n - 1))
    i2 = sum(
        kernel_curvature(at - first, wide) * kernel_curvature(at - second, wide)
        for at in values
        for first, second in itertools.permutations(values, 2)
    )
    assert reference.integrals() == pytest.approx((i1, i2 / n**3))


@pytest.mark.parametrize("gamma0", [1.0, None])
def test_the_integrals_are_those_of_the_true_density_seen_through_the_pilots(gamma0):
    """Two modes, because on a normal sample the estimate of I2 is mostly noise."""
    values, propensity = thinned_normal(2000)
    reference = Reference(values + np.resize([-3, 3], 2000), propensity, gamma0)

    def truth(shape, widths):
        return (shape(X[:, None] - 3, np.hypot(1, widths)) + shape(X[:, None] + 3, np.hypot(1, widths))) / 2

    density = truth(kernel, 0)[:, 0]
    curvature = truth(kernel_curvature, reference.spread() * reference.schedule(3 / 14)) @ reference.weights(1.48)
    i1, i2 = reference.integrals()
    assert i1 == pytest.approx(np.trapezoid(density**2, X), rel=0.05)
    assert i2 == pytest.approx(np.trapezoid(curvature**2 * density, X), rel=0.25)


@pytest.mark.parametrize(
    ("gamma0", "bandwidth_factor", "error_factor"),
    [(1.0, (3 / 10) ** 0.2, 5 / 4 * 2**-0.8 * (5 / 3) ** 1.2), (0.8, 5**-0.2, 5**0.2), (None, 1, 5 / 4)],
)
def test_the_plugins_have_the_printed_constants(gamma0, bandwidth_factor, error_factor):
    values = np.random.default_rng(2).normal(size=400)
    values[::4] = np.nan
    plugin = Reference(values, gamma0=gamma0).plugin()
    variance = plugin.i1 / (2 * math.sqrt(math.pi)) / (0.75 * 400)
    assert plugin.bandwidth == pytest.approx(bandwidth_factor * (variance / plugin.i2) ** 0.2)
    assert plugin.amwise == pytest.approx(error_factor * variance**0.8 * plugin.i2**0.2)


def test_a_negative_i2_and_a_flat_pilot_still_give_bandwidths():
    reference = Reference(np.array([0.0, 1, 2, 3, 4]), gamma0=None)
    assert reference.integrals()[1] < 0
    assert 0 < reference.plugin().bandwidth < 3
    far = np.array([1e3])
    assert reference.unbounded_local_bandwidth(far) == np.inf
    assert reference.local_bandwidth(far) == 2 * reference.plugin().bandwidth


@pytest.mark.parametrize("recursive", [False, True])
def test_nadaraya_watson_finds_the_chance_of_being_observed(recursive):
    rng = np.random.default_rng(3)
    covariate, at = rng.uniform(0, 1, 20_000), np.linspace(0.15, 0.85, 15)
    observed = rng.random(covariate.size) < 0.2 + 0.7 * covariate**2
    bandwidth = 0.25 * (np.arange(1, covariate.size + 1) if recursive else covariate.size) ** -0.2
    np.testing.assert_allclose(nadaraya_watson(at, covariate, observed, bandwidth), 0.2 + 0.7 * at**2, atol=0.03)


def test_the_printed_propensity_loses_half_the_mass():
    """It regresses on delta * T, which puts every missing value at zero, far from the observed ones."""
    rng = np.random.default_rng(4)
    observed = rng.random(1000) < 0.5
    recorded = observed * rng.normal(10, 1, 1000)
    chance = nadaraya_watson(recorded[observed], recorded, observed, 0.5)
    assert (1 / chance).sum() / 1000 == pytest.approx(0.5, abs=0.03)
