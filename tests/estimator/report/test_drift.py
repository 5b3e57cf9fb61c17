"""Drift, by simulation: `python -m benchmarks.drift` measures the same on many more streams."""

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import autoregressive, fitted, normal, thinned


def flagged(kde):
    return kde.snapshot()["drift"]["flagged"]


@pytest.mark.parametrize("seed", range(10))
def test_half_a_deviation_is_flagged_with_values_missing(seed):
    values, z, _ = thinned(22_000 + 97 * seed, seed)
    values[20_000:] += 0.5
    assert flagged(fitted(values, covariate=z))


@pytest.mark.parametrize(("before", "after"), [(600, 300), (1000, 1000), (10_000, 1000), (10_000, 8000)])
def test_half_a_deviation_is_flagged_early_and_late(before, after):
    assert flagged(fitted(np.append(normal(before), 0.5 + normal(after, 1))))


def test_a_change_of_spread_is_flagged():
    assert flagged(fitted(np.append(normal(20_000), 2 * normal(2000, 1))))


@pytest.mark.parametrize("kind", ["plain", "covariate", "counts", "zeros", "forgetting"])
def test_a_steady_stream_is_rarely_flagged(kind):
    values, z, _ = thinned(100_000)
    values = {"counts": np.round(values), "zeros": np.maximum(values, 0)}.get(kind, values)
    kde, flags = StreamKDE(half_life=500 if kind == "forgetting" else None), []
    for part in np.array_split(np.arange(values.size), 120):
        kde.update(values[part], covariate=z[part] if kind == "covariate" else None)
        flags.append(flagged(kde))
    assert sum(flags) <= 1


@pytest.mark.parametrize("after", [700, 2000, 10_000, 30_000])
def test_a_change_in_which_values_go_missing_is_not_drift(after):
    first, second = thinned(20_000), thinned(after, 1, lambda z: 0.15 + 0.8 * stats.norm.cdf(1.5 * z))
    values, z = np.append(first[0], second[0]), np.append(first[1], second[1])
    assert not flagged(fitted(values, covariate=z))
    assert flagged(fitted(values)), "without the covariate the observed values do shift"


def test_too_few_values_give_no_score():
    assert fitted(normal(20)).snapshot()["drift"]["score"] is None


def slower(values):
    return values * np.where(np.random.default_rng(3).random(values.size) < 0.03, 100, 1)


@pytest.mark.parametrize(
    ("change", "moved", "direction"),
    [
        (lambda x: 2 * x, "level", "up"),
        (lambda x: x / 2, "level", "down"),
        (lambda x: x**2, "spread", "up"),
        (np.sqrt, "spread", "down"),
        (slower, "upper_tail", "up"),
        (lambda x: 1 / slower(1 / x), "lower_tail", "down"),
    ],
)
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_the_snapshot_says_what_moved_and_which_way(change, moved, direction, correlation):
    values = np.exp(autoregressive(22_000, correlation))
    drift = fitted(np.append(values[:20_000], change(values[20_000:]))).snapshot()["drift"]
    assert (drift["flagged"], drift["moved"], drift["direction"]) == (True, moved, direction)
    assert drift["score"] > drift["threshold"] and "in the long run" in drift["message"]


def test_a_stream_that_has_shifted_before_is_still_watched():
    assert flagged(fitted(np.concatenate([normal(20_000), 5 + normal(20_000, 1), -3 + normal(2000, 2)])))
