"""StreamKDE against the paper's formulas on the raw sample, before and after its first block of 1,024 events.

The nonrecursive method differs from the formulas by binning alone, and so does a fixed bandwidth. The recursive
plug-ins also round each event's number to its octave. I2 is a small difference of large sums, so it feels that most.
"""

import functools

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from stream_kde.study.reference import Reference, nadaraya_watson

X = np.linspace(-6, 6, 401)
sizes = pytest.mark.parametrize("size", [400, 2500])
forms = pytest.mark.parametrize("gamma0", [None, 1.0, 0.8], ids=["nonrecursive", "recursive 1", "recursive 2"])
chances = pytest.mark.parametrize("supplied", [False, True], ids=["constant rate", "supplied propensity"])


def sample(size, supplied):
    rng = np.random.default_rng(size + supplied)
    values = np.where(rng.random(size) < 0.6, rng.normal(1.5, 1, size), rng.normal(-2, 0.7, size))
    values += np.linspace(-0.5, 0.5, size)  # a trend, so that the weight of each event shows
    propensity = np.where(values > 0, 0.4, 0.9) if supplied else None
    values[rng.random(size) > (propensity if supplied else 0.6)] = np.nan
    return values, propensity


def estimator(gamma0, bandwidth):
    return StreamKDE("nonrecursive" if gamma0 is None else "recursive", bandwidth, gamma0 or 1.0)


@functools.cache
def both(size, supplied, gamma0, bandwidth):
    values, propensity = sample(size, supplied)
    kde = estimator(gamma0, bandwidth)
    kde.update(values, propensity=propensity)
    return kde, Reference(values, propensity, gamma0)


def distance(first, second):
    return np.trapezoid(np.abs(first / np.trapezoid(first, X) - second / np.trapezoid(second, X)), X)


@sizes
@forms
@chances
def test_a_fixed_bandwidth(size, supplied, gamma0):
    kde, reference = both(size, supplied, gamma0, 0.3)
    expected = reference.pdf(X, 0.3)
    np.testing.assert_allclose(kde.pdf(X), expected, atol=0.002 * expected.max())


@sizes
@forms
@chances
@pytest.mark.parametrize("rule", ["plugin", "local"])
def test_the_plugin_densities(size, supplied, gamma0, rule):
    """The two rules differ from each other by 0.02 to 0.05."""
    kde, reference = both(size, supplied, gamma0, rule)
    assert distance(kde.pdf(X), reference.pdf(X, rule)) < (0.002 if gamma0 is None else 0.012)


@sizes
@forms
@chances
def test_the_snapshots_bandwidth_figures(size, supplied, gamma0):
    kde, reference = both(size, supplied, gamma0, "plugin")
    figures, expected = kde.snapshot()["bandwidth"], reference.plugin()
    slack = 0.01 if gamma0 is None else 0.04
    assert figures["I1"] == pytest.approx(expected.i1, rel=0.01)
    assert figures["I2"] == pytest.approx(expected.i2, rel=5 * slack)  # the other two go as its fifth root
    assert figures["value"] == pytest.approx(expected.bandwidth, rel=slack)
    assert figures["amwise"] == pytest.approx(expected.amwise, rel=slack)


@forms
def test_the_bound_on_the_global_bandwidth(gamma0):
    values = np.random.default_rng(0).permutation(stats.norm.ppf(np.linspace(0.01, 0.99, 60)))  # too even for I2
    kde, reference = estimator(gamma0, "plugin"), Reference(values, gamma0=gamma0)
    kde.update(values)
    assert reference.integrals()[1] < reference.plugin().i2
    assert kde.snapshot()["bandwidth"]["value"] == pytest.approx(reference.plugin().bandwidth, rel=0.03)


@pytest.mark.parametrize("size", [800, 6000])
@pytest.mark.parametrize("gamma0", [None, 1.0], ids=["nonrecursive", "recursive"])
def test_the_learned_propensity_is_nadaraya_watson_on_the_covariates_rank(size, gamma0):
    """The recursive method weighs an event by what was known at the time, where the formula has the whole sample."""
    rng = np.random.default_rng(size)
    covariate = rng.normal(size=size)
    observed = rng.random(size) < 0.2 + 0.7 / (1 + np.exp(2 * covariate))
    values = np.where(observed, 0.8 * covariate + 0.6 * rng.normal(size=size), np.nan)
    kde = estimator(gamma0, 0.3)
    kde.update(values, covariate=covariate)
    curve = kde.snapshot()["propensity"]

    rank = (stats.rankdata(covariate) - 0.5) / size
    at = np.interp(curve["covariate"], np.sort(covariate), np.sort(rank))
    seen = observed.sum() if gamma0 is None else observed.cumsum().clip(1)
    chance = nadaraya_watson(at, rank, observed, 0.4 * seen ** (-1 / 3))
    tolerance = 0.015 if gamma0 is None else 0.04
    np.testing.assert_allclose(curve["chance"], chance, atol=tolerance)
    assert distance(kde.pdf(X), Reference(values, np.interp(rank, at, chance), gamma0).pdf(X, 0.3)) < tolerance
    assert distance(kde.pdf(X), Reference(values, None, gamma0).pdf(X, 0.3)) > 0.2
