"""Several covariates, and whole numbers that are ids."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from stream_kde import StreamKDE
from stream_kde.estimator.sketch.histogram import twins
from tests.support.shapes import codes, fitted, normal, thinned

N = 30_000
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def levelling(score):
    return 0.05 + 0.9 * expit(-1.5 * score)


def driven(score, chance=levelling, seed=9):
    """Complete values that follow a score, and which of them are observed."""
    rng = np.random.default_rng(seed)
    return 0.8 * score + 0.6 * rng.standard_normal(score.size), rng.random(score.size) < chance(score)


def rank_error(kde, values):
    return np.abs(np.sort(values).searchsorted(kde.quantile(LEVELS)) / values.size - LEVELS).max()


def numbers(count, size=N):
    columns = {f"z{place}": normal(size, place) for place in range(count)}
    return sum(columns.values()) / np.sqrt(count), columns


def hosts(count, size=N):
    """Each event's host, and that host's own score."""
    host = np.random.default_rng(7).integers(0, count, size)
    return host, normal(count, 8)[host]


@pytest.mark.parametrize(
    ("count", "chance"),
    [
        (2, levelling),
        (16, levelling),
        (4, lambda score: 0.1 + 0.85 * ndtr(-1.2 * score)),
        (2, lambda score: np.where(score > 0.5, 0.2, 0.9)),
    ],
)
@pytest.mark.parametrize("method", ["recursive", "nonrecursive"])
def test_several_numbers(count, chance, method):
    score, columns = numbers(count)
    values, seen = driven(score, chance)
    kde = fitted(values, seen, columns, method=method)
    assert rank_error(kde, values) < 0.012 < 0.1 < rank_error(fitted(values, seen), values)
    assert kde.snapshot()["propensity"]["model"] == "additive"


@pytest.mark.parametrize("as_sent", [pd.Categorical, np.asarray])
def test_hosts_beside_a_number_and_a_column_of_noise(as_sent):
    (host, score), load = hosts(200), normal(N)
    values, seen = driven((score + load) / np.sqrt(2))
    kde = fitted(values, seen, pd.DataFrame({"host": as_sent(host), "load": np.exp(2 * load), "noise": normal(N, 1)}))
    assert rank_error(kde, values) < 0.015
    (warning,) = kde.snapshot()["warnings"]
    assert warning["code"] == "covariate_unrelated" and "the covariate 'noise'." in warning["message"]


@pytest.mark.parametrize("kind", ["numbers", "categories"])
def test_two_covariates_that_act_only_together(kind):
    first, second = normal(N, 1), normal(N, 2)
    if kind == "categories":
        first, second = np.sign(first), np.sign(second)
    values, seen = driven(first * second)
    kde = fitted(values, seen, {"a": first, "b": second} if kind == "numbers" else {"a": first > 0, "b": second > 0})
    assert rank_error(kde, values) < 0.02 and codes(kde) == set()


@pytest.mark.parametrize("count", [30, 200, 1000])
def test_whole_numbers_that_behave_as_categories_are_learned_as_such(count):
    host, score = hosts(count)
    values, seen = driven(score)
    kde = fitted(values, seen, host * 13)
    assert rank_error(kde, values) < 0.02
    assert kde.snapshot()["propensity"]["model"] == "category"


def test_whole_numbers_that_measure_something_keep_the_regression():
    values, z, _ = thinned(N)
    assert fitted(values, covariate=np.round(np.exp(3 + z))).snapshot()["propensity"]["model"] == "numeric"


def test_one_named_covariate_is_the_paper_s_estimator():
    values, z, _ = thinned(5000)
    assert fitted(values, covariate={"z": z}).snapshot()["density"] == fitted(values, covariate=z).snapshot()["density"]


def test_a_covariate_that_comes_later_or_is_sometimes_absent():
    score, columns = numbers(2)
    early = np.arange(N) < N // 3
    values, seen = driven(np.where(early, columns["z0"], score))
    kde = fitted(values[early], seen[early], {"z0": columns["z0"][early]})
    columns["z1"][::20] = np.nan
    kde.update(values[~early], seen[~early], pd.DataFrame(columns)[~early])
    assert rank_error(kde, values) < 0.015 and codes(kde) == {"covariate_absent"}


@pytest.mark.parametrize("half_life", [None, 5000])
def test_a_mechanism_that_reverses_is_followed(half_life):
    score, columns = numbers(2)
    values, seen = driven(score, lambda score: levelling(np.where(np.arange(N) < 0.7 * N, score, -score)))
    assert rank_error(fitted(values, seen, columns, half_life=half_life), values) < 0.02


def test_with_weights_and_supplied_propensities():
    score, columns = numbers(3, 2 * N)
    values, seen = driven(score)
    weight = np.where(values > 0, 1, 4)
    sampled = np.random.default_rng(5).random(2 * N) < 1 / weight
    supplied = np.where(np.arange(2 * N) % 3, np.nan, levelling(score))
    kde = fitted(values[sampled], seen[sampled], pd.DataFrame(columns)[sampled], supplied[sampled], weight[sampled])
    assert rank_error(kde, values) < 0.015


def test_a_merge_matches_covariates_and_categories_by_name():
    (host, score), load = hosts(20), normal(N)
    values, seen = driven((score + load) / np.sqrt(2))
    frame, half = pd.DataFrame({"host": host.astype(str), "load": load}), N // 2
    kde, other = fitted(values[:half], seen[:half], frame[:half]), fitted(0.0, covariate={"load": 0.0})
    other.update(values[half:], seen[half:], frame[half:])
    kde.merge(other)
    assert rank_error(kde, values) < 0.012 and codes(kde) == set()
    curve = kde.snapshot()["propensity"]
    by = frame["host"] if isinstance(curve["covariate"][0], str) else None
    assert by is not None and curve["chance"] == pytest.approx(
        pd.Series(seen).groupby(by).mean()[curve["covariate"]].tolist(), abs=0.002
    )


def test_a_merge_of_different_covariates_goes_on_with_both():
    score, columns = numbers(2)
    values, seen = driven(score)
    kde = fitted(values[:20], covariate={"z1": columns["z1"][:20]})
    kde.merge(fitted(values[:20], covariate={"z0": columns["z0"][:20]}))
    assert StreamKDE.from_bytes(kde.to_bytes()).snapshot() == kde.snapshot()
    kde.update(values, seen, columns)
    assert rank_error(kde, values) < 0.012


def test_covariates_past_the_limit_are_ignored_with_a_warning_and_the_state_is_bounded():
    kde, rng = StreamKDE(), np.random.default_rng(0)
    long_names = np.array([f"{'é' * 100}{number}" for number in range(1500)], object)
    for first in (0, 10):
        kde.update(normal(3000), covariate={f"c{first + place}": rng.choice(long_names, 3000) for place in range(10)})
    assert {"many_covariates", "many_categories"} <= codes(kde)
    assert len(kde.to_bytes()) < 1_500_000


def test_an_unrelated_covariate_does_not_silence_the_warning():
    values = thinned(N)[0]
    for covariate in (normal(N, 1), normal(N, 1) > 0, {"a": normal(N, 1), "b": hosts(50)[0]}):
        assert codes(fitted(values, covariate=covariate)) == {"covariate_unrelated", "unexplained_missing"}


@pytest.mark.parametrize("size", [500, N])
def test_a_covariate_that_only_grows_is_warned_of(size):
    values, z, _ = thinned(size)
    clock = 1.7e9 + np.arange(size) + 3 * normal(size, 1)  # a little out of order
    assert "covariate_grows" in codes(fitted(values, covariate=clock))
    assert "covariate_grows" in codes(fitted(values, covariate={"z": z, "at": np.round(clock / 10)}))
    assert "covariate_grows" not in codes(fitted(values, covariate=clock % 24))


def eventful(change):
    """The arguments of `update` for a stream in which that happens."""
    rng, turn, (score, columns) = np.random.default_rng(4), np.arange(N) / N, numbers(2)
    columns["kind"], supplied = rng.choice(["a", "b", "c"], N).astype(object), None
    match change:
        case "an outage":
            score = score + 9 * (np.abs(turn - 0.5) < 0.1)
        case "a reversal":
            score = score * np.sign(turn - 0.5)
        case "a passing interaction":
            score = 3 * columns["z0"] * columns["z1"] * (turn < 0.3)
        case "a perfect separation":
            score = 1e3 * score
        case "a shift":
            columns["z0"] = columns["z0"] + 5 * (turn > 0.4) + 20 * np.maximum(turn - 0.8, 0)
        case "new ids and categories":
            columns["host"] = np.floor(rng.random(N) * 40 * np.ceil(5 * turn))
            columns["kind"][turn > 0.6] = rng.integers(0, 1500, N).astype(str)[turn > 0.6]
            score = score + normal(200, 8)[columns["host"].astype(int)]
        case "gaps and mixed kinds":
            columns["z0"][(turn < 0.3) | (rng.random(N) < 0.2)] = np.nan
            columns["kind"][np.abs(turn - 0.6) < 0.1] = 1.5
        case "supplied propensities":
            supplied = np.where(rng.random(N) < 4 * turn - 2, 0.5, np.nan)
    values, seen = driven(score, lambda score: expit(-1.5 * score))
    return values, seen, columns, supplied


@pytest.mark.parametrize("half_life", [None, 5000])
@pytest.mark.parametrize(
    "change",
    [
        "an outage",
        "a reversal",
        "a passing interaction",
        "a perfect separation",
        "a shift",
        "new ids and categories",
        "gaps and mixed kinds",
        "supplied propensities",
    ],
)
def test_the_fit_is_the_same_bits_in_any_batches_and_with_no_compiler(change, half_life, monkeypatch):
    values, seen, columns, supplied = eventful(change)

    def stored(batch):
        kde = StreamKDE(half_life=half_life)
        for run in (slice(start, start + batch) for start in range(0, N, batch)):
            own = {name: column[run] for name, column in columns.items()}
            kde.update(values[run], seen[run], own, propensity=None if supplied is None else supplied[run])
        return kde.to_bytes(), kde.snapshot()

    at_once = stored(N)
    assert stored(700) == at_once
    monkeypatch.setattr(twins, "compiled", None)
    assert stored(5000) == at_once
