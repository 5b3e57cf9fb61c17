"""The distribution function and the quantiles, against the sample's own."""

import numpy as np
import pytest

from stream_kde import StreamKDE
from tests.support.shapes import fitted, held, normal

LEVELS = np.linspace(0.005, 0.995, 199)
USUAL = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]


def late_tie(rng, size):
    return np.append(rng.normal(size=size), np.where(rng.random(size) < 0.02, 0.3, rng.normal(size=size)))


WHOLE = {
    "milliseconds": lambda rng, size: np.round(rng.lognormal(0.6, 0.8, size)),
    "counts": lambda rng, size: rng.poisson(0.5, size) * 1.0,
    "status codes": lambda rng, size: rng.choice([200.0, 301, 404, 500], size, p=[0.85, 0.06, 0.07, 0.02]),
    "bytes": lambda rng, size: np.round(rng.lognormal(10, 1.5, size)),
    "ids": lambda rng, size: rng.permutation(100_000)[np.minimum(rng.zipf(1.2, size), 99_999)] * 1.0,
}
TIED = WHOLE | {
    "held": lambda rng, size: held(size, 10),
    "stuck for a while": lambda rng, size: np.insert(rng.normal(size=size), [size - 500] * (size // 70), 0.3),
    "a tie that comes late": late_tie,
    "idle or busy": lambda rng, size: np.where(
        rng.random(size) < 0.7, rng.choice([0.066, 0.1], size), rng.random(size)
    ),
}


def in_parts(values, parts):
    merged = StreamKDE()
    for part in range(parts):
        merged.merge(fitted(values[part::parts]))
    return merged


@pytest.mark.parametrize("parts", [1, 5])
@pytest.mark.parametrize("size", [700, 5000, 60_000])
@pytest.mark.parametrize("kind", TIED)
def test_ranks_hold_however_the_values_are_tied(kind, size, parts):
    values = TIED[kind](np.random.default_rng(1), size)
    kde, ordered = in_parts(values, parts), np.sort(values)
    below, at = (ordered.searchsorted(kde.quantile(LEVELS), side) / values.size for side in ("left", "right"))
    assert (below - 0.005 < LEVELS).all() and (at + 0.005 > LEVELS).all()
    assert kde.cdf(ordered) == pytest.approx(ordered.searchsorted(ordered, "right") / values.size, abs=0.005)
    if kind in WHOLE:
        assert np.isin(kde.quantile(USUAL), values).all()


def test_a_tie_at_the_end_of_the_support_is_all_at_or_below_it():
    values = np.random.default_rng(0).poisson(0.5, 20_000) * 1.0
    kde = fitted(values, support=(0, None))
    assert (kde.cdf(-1e-9), kde.cdf(0)) == (0, pytest.approx(np.mean(values == 0)))


def test_ranks_of_ties_are_corrected_for_what_is_missing():
    rng = np.random.default_rng(0)
    busy = rng.random(40_000) < 0.5
    values = rng.poisson(1 + 4 * busy) * 1.0
    kde = fitted(values, observed=rng.random(busy.size) < np.where(busy, 0.3, 0.95), covariate=busy)
    assert kde.cdf(np.arange(9)) == pytest.approx((values <= np.arange(9)[:, None]).mean(axis=1), abs=0.01)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("law", ["lognormal", "pareto"])
def test_far_quantiles_are_the_samples_own(law, whole):
    rng, levels = np.random.default_rng(2), [0.99, 0.999, 0.9999]
    values = 100 * (rng.lognormal(0, 1.5, 10**6) if law == "lognormal" else 1 + rng.pareto(1.5, 10**6))
    values = values.round() if whole else values
    assert fitted(values).quantile(levels) == pytest.approx(np.quantile(values, levels), rel=0.015)


@pytest.mark.parametrize("half_life", [50, 1000])
@pytest.mark.parametrize("halvings", [1, 5, 10, 20])
def test_old_mass_halves_with_each_half_life(half_life, halvings):
    kde = fitted(np.append(100 + 5 * normal(50_000), 50 + 5 * normal(halvings * half_life, 1)), half_life=half_life)
    assert 1 - kde.cdf(75) == pytest.approx(0.5**halvings, rel=0.02)
