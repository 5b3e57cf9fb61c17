"""A warning about the values fires only where there is something to put right."""

import numpy as np
import pytest

from tests.support.shapes import codes, fitted, held, normal

RANDOM = np.random.default_rng(0)
READINGS = np.round(12 + 3 * normal(3000), 1)


def replaced(values, share, by):
    return np.where(np.random.default_rng(1).random(len(values)) < share, by, values)


ORDINARY = {
    "rounded": READINGS,
    "whole milliseconds": np.round(RANDOM.lognormal(1, 1, 20_000)),
    "counts": RANDOM.poisson(0.3, 5000),
    "status codes": RANDOM.choice([200, 201, 204, 500], 5000, p=[0.8, 0.1, 0.08, 0.02]),
    "mostly idle": replaced(RANDOM.exponential(size=5000), 0.8, 0),
    "rain": replaced(np.round(RANDOM.exponential(0.03, 20_000), 2), 0.9, 0),
    "held": held(20_000, 100),
    "a heavy tail": np.round(RANDOM.pareto(0.8, 20_000)),
    "one outlier": np.append(READINGS, 1e9),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_streams_get_no_warning(kind):
    assert not codes(fitted(ORDINARY[kind]))


@pytest.mark.parametrize(
    ("values", "code", "words"),
    [
        (replaced(READINGS, 0.2, -9999), "far_value", "exactly -9999, far from all others. If it stands for a missing"),
        (np.insert(READINGS, [7, 2500], -999), "far_value", "exactly -999,"),
        (replaced(1013 + normal(3000), 0.01, 0), "far_value", "exactly 0,"),
        (replaced(READINGS[:20], 0.2, 65535), "far_value", "`--missing`"),
        (np.minimum(RANDOM.lognormal(5, 1, 5000), 500), "ties", "send it as `censored`"),
        (np.insert(normal(20_000), [9000] * 1500, 0.25), "ties", "exactly 0.25"),
        (np.full(100, 3.5), "constant", "stuck"),
        (normal(10), "few_values", "only 10 values"),
    ],
)
def test_a_warning_names_the_value_and_what_to_do(values, code, words):
    assert words in {warning["code"]: warning["message"] for warning in fitted(values).snapshot()["warnings"]}[code]


def test_an_estimate_that_is_fading_says_so():
    kde = fitted(normal(5000), half_life=500)
    assert not codes(kde)
    kde.update([None] * 1500)
    assert "stale" in codes(kde)


def test_more_quantiles_are_given_in_order_beside_the_usual_ones():
    kde = fitted(np.arange(1, 1001.0))
    quantiles = kde.snapshot(quantiles=[0.999, 1e-5, 0.5, 1, np.float32(0.1)])["quantiles"]
    assert list(quantiles) == ["0.00001", "0.01", "0.05", "0.1", "0.25", "0.5", "0.75", "0.95", "0.99", "0.999", "1"]
    assert list(quantiles.values()) == [1, 10, 50, 100, 250, 500, 750, 950, 990, 999, 1000]
    for wrong in ([99.9], ["p99"], [float("nan")], [True], [0.5] * 101):
        with pytest.raises(ValueError, match="quantiles"):
            kde.snapshot(quantiles=wrong)
