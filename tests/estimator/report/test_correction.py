"""What a snapshot says of how far to trust its correction."""

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import codes, fitted, normal, thinned

N = 30_000


def worst_cases(values, weight, levels, low, high):
    """The quantiles with every missing value, and every value that is flagged `low` or `high`, at an infinity."""
    ends = (np.where(np.isnan(values) | far, end, values) for far, end in ((low, -np.inf), (high, np.inf)))
    return np.transpose([np.quantile(each, levels, weights=weight, method="inverted_cdf") for each in ends])


def bounds_of(kde):
    bounds = kde.snapshot()["quantile_bounds"]
    found = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds.values()]
    return np.array(list(bounds), float), np.array(found)


@pytest.mark.parametrize(("size", "tolerance"), [(200, 0), (N, 0.06)])
@pytest.mark.parametrize("carried", ["nothing", "covariate", "weight", "covariate weight", "covariate censored"])
def test_the_bounds_are_the_worst_cases(size, tolerance, carried):
    values, z, _ = thinned(size, chance=lambda z: np.where(z > 0, 0.65, 0.95))
    columns = {"covariate": z, "weight": np.where(z > 1, 1.0, 5), "censored": (values > 1) * 1 - (values < -1.5)}
    columns = {name: column for name, column in columns.items() if name in carried}
    side = columns.get("censored", np.zeros(size))
    values = values.clip(-1.5, 1) if "censored" in carried else values
    kde = StreamKDE()
    for part in (slice(size // 3), slice(size // 3, None)) if size == N else [slice(None)]:
        kde.merge(fitted(values[part], **{name: column[part] for name, column in columns.items()}))
    levels, found = bounds_of(kde)
    expected = worst_cases(values, columns.get("weight"), levels, side < 0, side > 0)
    assert found == pytest.approx(expected, abs=tolerance)
    assert (found[:, 0] <= expected[:, 0]).all() and (expected[:, 1] <= found[:, 1]).all()


def test_with_nothing_missing_the_bounds_are_the_quantiles():
    snapshot = fitted(normal(5000)).snapshot([0.999])
    assert snapshot["quantile_bounds"] == {level: [at, at] for level, at in snapshot["quantiles"].items()}
    assert snapshot["correction"] is None


def test_the_support_bounds_what_the_values_do_not():
    assert fitted([1, 2, None, None], support=(0, None)).snapshot()["quantile_bounds"]["0.5"] == [0, 2]
    assert fitted([None], support=(0, 9)).snapshot()["quantile_bounds"]["0.5"] == [0, 9]
    assert StreamKDE().snapshot()["quantile_bounds"]["0.5"] == [None, None]


@pytest.mark.parametrize("options", [{}, {"half_life": 20_000}])
def test_the_figures(options):
    values, z, chance = thinned(N)
    seen, kde = ~np.isnan(values), fitted(values, covariate={"noise": normal(N, 1), "z": z}, **options)
    correction, weights = kde.snapshot()["correction"], 1 / chance[seen]
    assert correction["drivers"] == [
        {"name": "z", "kind": "numeric", "explains": pytest.approx(chance.var() / seen.var(), rel=0.15)},
        {"name": "noise", "kind": "numeric", "explains": 0},
    ]
    assert correction["shift"] == pytest.approx(stats.kstest(values[seen], "norm").statistic, abs=0.015)
    assert correction["uncorrected_mean"] == pytest.approx(values[seen].mean(), abs=0.01)
    assert correction["design_effect"] == pytest.approx((weights**2).mean() / weights.mean() ** 2, rel=0.1)


def test_one_covariate_is_a_driver_with_no_name():
    values, z, _ = thinned(N)
    (driver,) = fitted(values, covariate=z > 0).snapshot()["correction"]["drivers"]
    explains = np.corrcoef(z > 0, np.isnan(values))[0, 1] ** 2
    assert driver == {"name": None, "kind": "category", "explains": pytest.approx(explains, abs=0.002)}


@pytest.mark.parametrize("size", [3000, N])
@pytest.mark.parametrize("digits", [0, 9])
@pytest.mark.parametrize(("side", "limit"), [("above", 285), ("below", 33)])
def test_a_limit_that_is_sent_as_missing_is_warned_of(size, digits, side, limit):
    values = (55 * np.exp(normal(size))).round(digits)
    kde = fitted(values, values <= limit if side == "above" else values >= limit, covariate=normal(size, 1))
    (message,) = (warning["message"] for warning in kde.snapshot()["warnings"] if warning["code"] == "hard_edge")
    assert f'censored "{side}"' in message


@pytest.mark.parametrize(
    "law", [stats.norm(50), stats.lognorm(0.5), stats.lognorm(2), stats.expon(), stats.poisson(3), stats.randint(1, 6)]
)
def test_tails_that_thin_out_or_end_at_zero_are_no_hard_edge(law):
    for size in (1000, N):
        values = law.rvs(size, random_state=np.random.default_rng(0))
        assert "hard_edge" not in codes(fitted(values, normal(size, 1) < 1))


def test_an_edge_is_no_matter_when_nothing_is_missing_or_the_support_ends_there():
    values = np.random.default_rng(0).uniform(10, 20, N)
    assert "hard_edge" not in codes(fitted(values)) | codes(fitted(values, normal(N, 1) < 1, support=(10, 20)))
