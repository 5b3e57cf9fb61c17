"""The correction for missing values, and the warnings about it."""

import numpy as np
import pytest
from scipy import stats

from tests.support.shapes import codes, fitted, normal, thinned

X = np.linspace(-5, 5, 501)


def squared_error(kde):
    return np.trapezoid((kde.pdf(X) - stats.norm.pdf(X)) ** 2, X)


def by_category(size, seed=0):
    """Half the events are around 0 and always seen; half are around 10, and seen one time in five."""
    rng = np.random.default_rng(seed)
    slow = rng.random(size) < 0.5
    values = np.where(slow & (rng.random(size) > 0.2), np.nan, 10 * slow + rng.standard_normal(size))
    return values, np.where(slow, "slow", "fast").astype(object)


@pytest.mark.parametrize("method", ["recursive", "nonrecursive"])
def test_a_learned_propensity_is_as_good_as_the_true_one(method):
    errors = []
    for seed in range(8):
        values, z, chance = thinned(40_000, seed)
        kdes = fitted(values, covariate=z, method=method), fitted(values, propensity=chance), fitted(values)
        errors.append([squared_error(kde) for kde in kdes])
    learned, known, ignored = np.mean(errors, axis=0)
    assert learned < 1.3 * known and learned < 0.02 * ignored


def test_calibration_takes_out_the_noise_in_how_many_of_a_category_were_observed():
    errors = []
    for seed in range(10):
        values, names = by_category(60_000, seed)
        kdes = fitted(values, covariate=names), fitted(values, propensity=np.where(names == "slow", 0.2, 1))
        errors.append([kde.cdf(5) - np.mean(names == "fast") for kde in kdes])
    learned, known = np.sqrt(np.mean(np.square(errors), axis=0))
    assert learned < known / 2


@pytest.mark.parametrize("expected_in_block", [1, 3, 5, 8])
def test_calibration_costs_no_mass_where_a_block_may_have_no_value(expected_in_block):
    rng = np.random.default_rng(0)
    is_rare = rng.random(2_000_000) < 0.1
    is_seen = ~is_rare | (rng.random(is_rare.size) < expected_in_block / 102.4)
    kde = fitted(np.where(is_seen, 1.0 * is_rare, np.nan), covariate=np.where(is_rare, "rare", "common"))
    assert kde.snapshot()["mean"] == pytest.approx(0.1, rel=0.15 / expected_in_block)


def test_the_snapshot_shows_the_learned_curve_and_the_uncorrected_density():
    values, z, _ = thinned(100_000)
    snapshot = fitted(values, covariate=z).snapshot()
    curve = snapshot["propensity"]
    assert (curve["model"], snapshot["warnings"]) == ("numeric", [])
    assert curve["chance"] == pytest.approx(0.15 + 0.8 * stats.norm.cdf(-1.5 * np.array(curve["covariate"])), abs=0.04)
    assert snapshot["uncorrected"] == pytest.approx(fitted(values).pdf(snapshot["x"]), abs=0.01)
    assert snapshot["effective_count"] < 0.8 * snapshot["observed"]


def test_categories_are_weighed_by_their_frequency():
    values, names = by_category(20_000)
    kde = fitted(values, covariate=names)
    curve = kde.snapshot()["propensity"]
    assert dict(zip(curve["covariate"], curve["chance"], strict=True)) == pytest.approx(
        {"fast": 1, "slow": 0.2}, abs=0.01
    )
    assert kde.cdf(5) == pytest.approx(0.5, abs=0.02)


def test_without_a_covariate_the_shape_is_that_of_the_observed_values():
    values = thinned(30_000)[0]
    kde = fitted(values)
    assert kde.snapshot()["mean"] == pytest.approx(np.nanmean(values), abs=1e-9)
    assert codes(kde) == {"unexplained_missing"}


def test_a_category_that_comes_late_is_corrected_at_once():
    values, names = by_category(100_000)
    order = names.argsort(kind="stable")
    assert fitted(values[order], covariate=names[order]).cdf(5) == pytest.approx(0.5, abs=0.01)


def test_a_sorted_covariate():
    values, z, _ = thinned(60_000)
    assert fitted(values[z.argsort()], covariate=np.sort(z)).quantile([0.1, 0.5, 0.9]) == pytest.approx(
        [-1.28, 0, 1.28], abs=0.05
    )


@pytest.mark.parametrize("half_life", [None, 2000])
def test_a_change_in_which_values_go_missing_does_not_bias_the_estimate(half_life):
    before, after = thinned(40_000), thinned(15_000, 1, lambda z: 0.15 + 0.8 * stats.norm.cdf(1.5 * z))
    kde = fitted(np.append(before[0], after[0]), covariate=np.append(before[1], after[1]), half_life=half_life)
    snapshot = kde.snapshot()
    assert snapshot["mean"] == pytest.approx(0, abs=0.05)
    assert (snapshot["propensity"]["chance"][-1] > 0.7) == (half_life is not None)


def test_events_without_the_covariate_form_their_own_stratum():
    values, names = by_category(20_000)
    names[names == "slow"] = None
    kde = fitted(values, covariate=names)
    assert kde.cdf(5) == pytest.approx(0.5, abs=0.02)
    assert "covariate_absent" in codes(kde)


def test_a_covariate_that_starts_late_leaves_earlier_events_their_weight():
    kde = fitted(np.where(np.arange(10_000) % 4, np.nan, normal(10_000)))
    kde.update(10 + normal(10_000), covariate=normal(10_000, 1))
    assert kde.cdf(5) == pytest.approx(0.5, abs=0.01)


def test_numbers_and_text_are_modelled_apart():
    values, names = by_category(20_000)
    names[names == "fast"] = 2.5
    kde = fitted(values, covariate=names)
    assert kde.cdf(5) == pytest.approx(0.5, abs=0.02)
    assert "covariate_mixed" in codes(kde)


def test_thousands_of_categories_take_bounded_room():
    values, names = by_category(60_000)
    rare = np.random.default_rng(1).random(60_000) < 0.3
    names[rare] = [f"user {number}" for number in range(rare.sum())]
    kde = fitted(values, covariate=names)
    assert "many_categories" in codes(kde) and len(kde.to_bytes()) < 128 * 1024
    assert 0.5 < kde.cdf(5) < 0.65  # 0.83 uncorrected; the pooled events cannot be corrected


def test_merging_matches_categories_by_name():
    values, names = by_category(20_000)
    first = fitted(values[:5000], covariate=names[:5000])
    first.merge(fitted(np.append(1.0, values[5000:]), covariate=np.append("other", names[5000:])))
    curve = first.snapshot()["propensity"]
    assert curve["chance"][curve["covariate"].index("slow")] == pytest.approx(0.2, abs=0.01)
    assert first.cdf(5) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("chance", "expected"),
    [(0.3, set()), (0.005, {"low_propensity"}), (0.0, {"low_propensity", "unobserved_stratum"})],
)
def test_a_rarely_observed_stretch_is_warned_of(chance, expected):
    values, z, _ = thinned(50_000, chance=lambda z: np.where(z > 1, chance, 0.9))
    assert codes(fitted(values, covariate=z)) == expected


def test_a_small_supplied_propensity_is_used_and_warned_of():
    kde = fitted(np.append(normal(1000), 10 + normal(5)), propensity=np.append(np.ones(1000), np.full(5, 0.005)))
    assert kde.cdf(5) == pytest.approx(0.5, abs=0.03)
    assert codes(kde) == {"low_propensity", "few_values"}
    assert kde.snapshot()["propensity"]["model"] == "supplied"
