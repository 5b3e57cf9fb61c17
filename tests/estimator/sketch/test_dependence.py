"""Readings that follow each other."""

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import autoregressive, fitted, held, normal

POINTS = np.linspace(-2, 2, 21)
TRUTH = stats.norm.pdf(POINTS)
# Each stream, and how many times it raises the variance of a rank. For an autoregression that is the sum over all lags
# k of 6 (arcsin((1 + r^k) / 2) - pi / 6) / (2 pi); for runs of geometric length it is 2 run - 1.
STREAMS = {
    "autoregressive 0.9": (lambda size, seed: autoregressive(size, 0.9, seed), 12.6),
    "autoregressive 0.99": (lambda size, seed: autoregressive(size, 0.99, seed), 128),
    "held 2": (lambda size, seed: held(size, 2, seed), 3),
    "held 100": (lambda size, seed: held(size, 100, seed), 199),
    "nearly held": (lambda size, seed: held(size, 30, seed) + 0.01 * normal(size, seed + 99), 59),
    "held and rounded": (lambda size, seed: held(size, 30, seed).round(1), 59),
}


def effective(kde):
    return kde.snapshot()["effective_count"]


@pytest.mark.parametrize("kind", STREAMS)
def test_the_count_the_band_the_bandwidth_and_drift_allow_for_dependence(kind):
    draw, inflation = STREAMS[kind]
    counts, covered, errors, flags = [], [], [], []
    for seed in range(12):
        kde = fitted(draw(20_000 + 83 * seed, seed))
        snapshot, (low, high) = kde.snapshot(), kde.band(POINTS)
        counts.append(snapshot["effective_count"])
        covered.append((low <= TRUTH) & (high >= TRUTH))
        errors.append(np.mean(np.square(kde.pdf(POINTS) - TRUTH)))
        flags.append(snapshot["drift"]["flagged"])
    assert np.median(counts) == pytest.approx(20_500 / inflation, rel=0.25)
    assert np.mean(covered) > 0.9 and not any(flags)
    assert np.mean(errors) < 0.5 * inflation / 20_500


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["continuous", "codes", "rare", "sorted", "one shift"])
def test_independent_values_count_in_full(kind, seed):
    values = normal(30_000, seed)
    values = {
        "codes": np.digitize(values, [1, 1.3, 2]),
        "rare": values > 2.6,
        "sorted": np.sort(values),
        "one shift": values + (np.arange(values.size) > 20_000),
    }.get(kind, values)
    assert effective(fitted(values * 1.0)) == pytest.approx(30_000)


def test_missing_values_thin_the_dependence_too():
    values = np.where(np.random.default_rng(1).random(60_000) < 0.5, np.nan, held(60_000, 20))
    assert effective(fitted(values)) == pytest.approx(30_000 / 20, rel=0.25)


def test_merged_sides_add_their_variances_and_go_on():
    merged, independent = fitted(held(40_000, 10)), fitted(normal(40_000, 1))
    expected = 4 / (1 / effective(merged) + 1 / 40_000)
    merged.merge(independent)
    assert effective(StreamKDE.from_bytes(merged.to_bytes())) == pytest.approx(expected, rel=1e-3)
    merged.update(normal(80_000, 2))
    assert effective(merged) == pytest.approx(4 / (1 / expected + 1 / 80_000), rel=1e-3)


def test_dependence_counts_under_a_half_life_and_is_forgotten_with_it():
    kde, independent = fitted(held(50_000, 5), half_life=2000), 2 * 2000 / np.log(2)
    assert effective(kde) == pytest.approx(independent / 9, rel=0.3)
    kde.update(normal(30_000))
    assert effective(kde) == pytest.approx(independent, rel=0.01)


def test_the_effective_count_fades_and_the_band_widens_when_values_stop():
    kde = fitted(normal(20_000), half_life=1000)
    before, (low, high) = effective(kde), kde.band(0)
    kde.update(np.full(5000, np.nan))
    assert effective(kde) == pytest.approx(before / 2**5, rel=0.02)
    assert np.ptp(kde.band(0)) > 4 * (high - low)


@pytest.mark.parametrize("half_life", [None, 20_000])
def test_a_long_stream_reads_the_same_however_often_it_was_read_before(half_life):
    values = np.random.default_rng(0).normal(size=4500).repeat(5)
    watched = StreamKDE(half_life=half_life)
    for batch in np.array_split(values, 60):
        watched.update(batch)
        assert watched.snapshot() == StreamKDE.from_bytes(watched.to_bytes()).snapshot()
    assert watched.snapshot()["effective_count"] < values.size / 3


def test_dependence_that_begins_with_an_abrupt_change_counts_before_its_block_is_full():
    rng, kde = np.random.default_rng(0), StreamKDE()
    kde.update(rng.normal(size=20 * 1024))
    assert kde.snapshot()["effective_count"] == pytest.approx(kde.count)
    kde.update(rng.normal(size=100).repeat(10) * 4)
    assert kde.snapshot()["effective_count"] < kde.count / 2
