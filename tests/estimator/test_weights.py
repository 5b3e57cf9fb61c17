"""`weight`: how many events one stands for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import assert_sound, codes, fitted, normal, thinned

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEVELS = np.linspace(0.01, 0.99, 99)


def rank_error(kde, law=stats.norm):
    return np.abs(law.cdf(kde.quantile(LEVELS)) - LEVELS).max()


def sampled(size, seed=0):
    """A standard normal stream of which every high value is kept, and one in twenty of the others."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(size)
    rate = np.where(values > 1, 1, 0.05)
    kept = rng.random(size) < rate
    return values[kept], 1 / rate[kept]


def test_a_weight_moves_the_estimate_and_the_effective_count_but_not_the_count():
    snapshot = fitted([10, 20, None], weight=[3, None, 5]).snapshot()
    assert (snapshot["count"], snapshot["observed"]) == (3, 2)
    assert snapshot["mean"] == pytest.approx(12.5)
    assert snapshot["effective_count"] == pytest.approx(4**2 / (9 + 1))
    assert "55.6% of the events are missing" in snapshot["warnings"][-1]["message"]


@pytest.mark.parametrize("options", [{}, {"bandwidth": "plugin"}, {"method": "nonrecursive"}, {"half_life": 20_000}])
def test_sampled_traces_give_the_whole_distribution(options):
    values, weight = sampled(400_000)
    kde = fitted(values, weight=weight, **options)
    assert rank_error(kde) < 0.015
    snapshot = kde.snapshot()
    assert np.trapezoid(np.multiply(snapshot["x"], snapshot["uncorrected"]), snapshot["x"]) == pytest.approx(
        values.mean(), abs=0.02
    )
    assert not snapshot["drift"]["flagged"] and not snapshot["warnings"]


@pytest.mark.parametrize("weight", [5e-324, 1e-200, 0.1, 7, 1e308])
@pytest.mark.parametrize(("size", "options"), [(300, {}), (9000, {}), (9000, {"half_life": 2000, "gamma0": 0.8})])
def test_equal_weights_of_any_size_change_nothing(size, options, weight):
    values, z, _ = thinned(size)
    for covariate in (None, z):
        expected = fitted(values, covariate=covariate, **options).snapshot()
        found = fitted(values, covariate=covariate, weight=weight, **options).snapshot()
        for name in ("effective_count", "mean", "quantiles", "density", "upper"):
            assert found[name] == pytest.approx(expected[name], rel=1e-5), name
        assert found["drift"]["score"] == pytest.approx(expected["drift"]["score"], rel=1e-5)


def test_a_weight_of_one_is_no_weight():
    assert fitted(normal(3000), weight=1).to_bytes() == fitted(normal(3000)).to_bytes()


def test_propensities_are_weighted_shares():
    snapshot = fitted([1, None, 5], covariate=["a", "a", "b"], weight=[1, 3, 2]).snapshot()
    assert snapshot["mean"] == pytest.approx((4 * 1 + 2 * 5) / 6)
    assert snapshot["propensity"]["chance"] == [0.25, 1]


@pytest.mark.parametrize("kind", ["number", "category", "supplied"])
def test_sampling_and_missing_values_are_both_corrected(kind):
    values, z, chance = thinned(600_000)
    rate = np.where(z > 0.5, 0.5, 0.05)
    kept = np.random.default_rng(1).random(z.size) < rate
    explained = {
        "number": {"covariate": z[kept]},
        "category": {"covariate": np.round(z[kept] * 4).astype(int).astype(str)},
        "supplied": {"propensity": chance[kept]},
    }
    kde = fitted(values[kept], weight=1 / rate[kept], **explained[kind])
    assert rank_error(kde) < 0.012
    assert codes(kde) == set()


def test_the_band_allows_for_uneven_weights():
    x, outside = np.linspace(-2, 2, 41), []
    for seed in range(40):
        values, weight = sampled(30_000, seed)
        low, high = fitted(values, weight=weight).band(x)
        outside.append((stats.norm.pdf(x) < low) | (high < stats.norm.pdf(x)))
    assert np.mean(outside) < 0.05
    kish = weight.sum() ** 2 / (weight**2).sum()
    assert fitted(values, weight=weight).snapshot()["effective_count"] == pytest.approx(kish)
    assert np.median((high - low) / np.subtract(*fitted(normal(round(kish))).band(x)[::-1])) == pytest.approx(
        1, abs=0.3
    )


@pytest.mark.parametrize("covariate", [None, "a"])
@pytest.mark.parametrize("size", [10, 5000])
def test_each_side_of_a_merge_weighs_as_much_as_its_events_stand_for(size, covariate):
    light = fitted(normal(2 * size), covariate=covariate)
    heavy = fitted(np.where(np.arange(size) % 2, 100 + normal(size), np.nan), covariate=covariate, weight=6)
    for first, second in ((light, heavy), (heavy, light)):
        merged = first.copy()
        merged.merge(second)
        assert (merged.count, merged.cdf(50)) == (3 * size, pytest.approx(2 / 8, abs=0.003))
    merged.update(np.full(8 * size, -100.0), covariate=None, propensity=1)
    assert merged.cdf(-50) == pytest.approx(1 / 2, abs=0.003)


def test_weights_may_begin_late_and_change_in_size():
    kde = fitted(normal(10_000))
    kde.update(100 + normal(3000), weight=10)
    kde.update(200.0, weight=60_000)
    kde.update(normal(2000), weight=1e-9)
    assert kde.snapshot()["mean"] == pytest.approx(0.3 * 100 + 0.6 * 200, abs=0.02)
    assert_sound(kde)


def test_a_shift_that_only_the_weights_show_is_drift():
    values = normal(24_000)
    weight = np.where((np.arange(values.size) > 22_000) & (values > 0), 4, 1)
    assert fitted(values, weight=weight).snapshot()["drift"]["flagged"]


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        ([1, 0], r"weight\[1\] is 0.0; it must be above 0"),
        (-2, r"weight\[0\] is -2.0"),
        ([np.inf, 1], r"weight\[0\] is infinite"),
        ([1, -np.inf], r"weight\[1\] is infinite"),
        (float("nan"), r"weight\[0\] is NaN"),
        (pd.Series([1, np.nan]), r"weight\[1\] is NaN"),
        ([1, "2"], "not a real number"),
        ([1, 2, 3], "weight has 3 entries"),
    ],
)
def test_a_bad_weight_is_refused_with_its_cause(weight, cause):
    kde = StreamKDE()
    with pytest.raises(ValueError, match=cause):
        kde.update([1, None], covariate="a", weight=weight)
    assert kde.to_bytes() == StreamKDE().to_bytes()
