"""Data that breaks histograms and batch estimators."""

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import assert_sound, codes, fitted, normal

BODY = np.linspace(-3, 3, 25)
TRUTH = stats.norm.pdf(BODY)


@pytest.mark.parametrize("rule", ["auto", "plugin"])
@pytest.mark.parametrize(("position", "outlier"), [(0, 1e12), (5000, -1e300), (19_999, 1.7e308)])
def test_an_outlier_leaves_the_body_alone(rule, position, outlier):
    kde = fitted(np.insert(normal(20_000), position, outlier), bandwidth=rule)
    assert kde.pdf(BODY) == pytest.approx(TRUTH, abs=0.02)
    assert outlier in kde.quantile([0, 1])
    assert_sound(kde)


@pytest.mark.parametrize(("shift", "scale"), [(1.78e12, 1e3), (-1e6, 1e-4), (0, 1e-200), (0, 1e200)])
def test_units_and_offsets_do_not_matter(shift, scale):
    moved = fitted(shift + scale * normal(20_000)).pdf(shift + scale * BODY) * scale
    assert moved == pytest.approx(fitted(normal(20_000)).pdf(BODY), abs=0.003)


@pytest.mark.parametrize("step", [0.5, 0.1, 0.02, 0.01, 0.005, 0.002, 0.0005])
def test_rounded_readings_give_a_smooth_curve(step):
    kde, x = fitted(np.round(normal(400_000) / step) * step), np.linspace(-2.5, 2.5, 2001)
    assert kde.pdf(x) == pytest.approx(stats.norm.pdf(x, scale=np.sqrt(1 + step**2 / 6)), abs=0.012)


@pytest.mark.parametrize(("fine", "coarse"), [(0.05, 0.25), (0.03, 0.3), (1e-12, 0.2)])
def test_readings_rounded_in_two_ways_give_a_smooth_curve(fine, coarse):
    step = np.where(np.random.default_rng(1).random(50_000) < 0.2, fine, coarse)
    kde, x = fitted(np.round(normal(50_000) / step) * step), np.linspace(-2.5, 2.5, 2001)
    assert kde.pdf(x) == pytest.approx(stats.norm.pdf(x), abs=0.03)


@pytest.mark.parametrize("rest", ["gamma", "poisson"])
def test_a_spike_of_zeros_stays_exact_and_apart(rest):
    rng, law = np.random.default_rng(1), stats.gamma(9) if rest == "gamma" else stats.poisson(9)
    kde = fitted(law.rvs(50_000, random_state=rng) * (rng.random(50_000) < 0.6))
    assert kde.quantile([0.01, 0.39]).tolist() == [0, 0]
    assert kde.cdf(0) - kde.cdf(-1e-12) == pytest.approx(0.4, abs=0.01)
    assert kde.pdf(9) == pytest.approx(0.6 * 0.1318, rel=0.05)
    assert "ties" in codes(kde)


@pytest.mark.parametrize("size", [1, 5000])
def test_constant_data_is_a_narrow_spike_with_a_warning(size):
    kde = fitted(np.full(size, 3.25))
    assert set(kde.snapshot()["quantiles"].values()) == {3.25}
    assert (kde.pdf(3.2499), kde.cdf(3.25)) == (0, 1) and kde.pdf(3.25) > 1e6
    assert "constant" in codes(kde)
    assert_sound(kde)


@pytest.mark.parametrize("direction", [1, -1])
def test_sorted_input(direction):
    kde = fitted(np.sort(normal(60_000))[::direction])
    assert kde.pdf(BODY) == pytest.approx(TRUTH, abs=0.01)


def test_a_stuck_start_is_outgrown():
    kde = fitted(np.append(np.full(5000, 0.5), 100 + normal(45_000)))
    assert kde.pdf(100 + BODY) == pytest.approx(0.9 * TRUTH, abs=0.01)
    assert kde.quantile(0.05) == 0.5


def test_a_late_far_mode_is_resolved_at_once():
    kde = fitted(np.append(normal(1_000_000), 1e7 + 0.01 * normal(20_000, 1)))
    assert kde.pdf(1e7 + 0.01 * BODY) * 0.01 * 51 == pytest.approx(TRUTH, abs=0.025)


@pytest.mark.parametrize("half_life", [50, 3000])
def test_a_half_life_halves_the_weight(half_life):
    kde = fitted(np.append(normal(20 * half_life), 1e4 + normal(half_life, 1)), half_life=half_life)
    assert kde.cdf(5000) == pytest.approx(0.5, abs=0.01)
    assert kde.snapshot()["effective_count"] == pytest.approx(2 * half_life / np.log(2), rel=0.01)


def test_forgetting_keeps_the_last_estimate_through_a_long_outage():
    kde = fitted(np.append(5 + normal(2000), np.full(300_000, np.nan)), half_life=100)
    assert kde.quantile(0.5) == pytest.approx(5, abs=0.3)
    kde.update(-5 + normal(200))
    assert kde.quantile(0.99) < 0


def test_a_merge_weighs_each_side_by_its_events():
    merged = fitted(normal(600) - 50)
    merged.merge(fitted(np.append(normal(3000, 1) + 50, np.full(2400, np.nan))))
    assert merged.cdf(0) == pytest.approx(0.1, abs=0.002)
    assert merged.pdf(50 + BODY) == pytest.approx(0.9 * TRUTH, abs=0.03)


def test_many_merged_parts_are_as_good_as_one_stream():
    merged, values = StreamKDE(), normal(100_000)
    for part in np.split(values, 40):
        merged.merge(fitted(part))
    assert merged.pdf(BODY) == pytest.approx(fitted(values).pdf(BODY), abs=0.004)
    assert merged.snapshot()["mean"] == pytest.approx(values.mean(), abs=1e-9)
