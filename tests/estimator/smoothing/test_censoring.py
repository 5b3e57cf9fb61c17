"""Values that are only limits."""

import numpy as np
import pytest
from scipy import stats

from stream_kde import StreamKDE
from tests.support.shapes import assert_sound, codes, fitted, normal, thinned

LAW = stats.lognorm(1, scale=55)
N = 60_000


def drawn(size=N, seed=0):
    return LAW.rvs(size, random_state=np.random.default_rng(seed))


def chosen(ranks, size=N):
    return np.random.default_rng(1).choice(LAW.ppf(ranks), size)


def cut(values, low=-np.inf, high=np.inf):
    """What is recorded of the values, as arguments."""
    return {"values": values.clip(low, high), "censored": (values > high) * 1 - (values < low)}


def test_remission_times_give_the_published_curve():
    """The 6-MP group of Freireich et al. (1963), in weeks, and its well-known Kaplan-Meier estimate."""
    relapsed, followed_until = [6, 6, 6, 7, 10, 13, 16, 22, 23], [6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35]
    kde = fitted(relapsed + followed_until, censored=[False] * 9 + [True] * 12)
    assert 1 - kde.cdf([6, 7, 10, 13, 16, 22, 23]) == pytest.approx(
        [0.857, 0.807, 0.753, 0.690, 0.627, 0.538, 0.448], abs=5e-4
    )
    assert kde.quantile([0.5, 0.75]).tolist() == [23, np.inf]
    assert (kde.count, kde.observed, kde.snapshot()["censored"]["above_limit"]) == (21, 9, 35)


@pytest.mark.parametrize(("size", "tolerance"), [(900, 1e-9), (N, 0.002)])
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_it_agrees_with_scipy(size, tolerance, rounded, sign):
    values, limits = drawn(size), 2 * drawn(size, 1)
    recorded, censored = np.minimum(values, limits).round(0 if rounded else 12), values > limits
    at = LAW.ppf(np.linspace(0.01, 0.99, 50))
    expected = stats.ecdf(stats.CensoredData.right_censored(recorded, censored)).cdf.evaluate(at)
    found = fitted(sign * recorded, censored=sign * censored).cdf(sign * at)
    assert (found if sign > 0 else 1 - found) == pytest.approx(expected, abs=tolerance)


def test_both_sides_agree_with_self_consistency_written_plainly():
    values = drawn(300)
    events = cut(values, drawn(300, 1) / 3, drawn(300, 1) * 4)
    x, side = events["values"], events["censored"]
    support = np.concatenate(([-np.inf], np.sort(x[side == 0]), [np.inf]))
    may_be = np.sign(support - x[:, None]) == side[:, None]
    mass = np.full(support.size, 1 / support.size)
    for _ in range(3000):
        mass = (may_be * mass / (may_be @ mass)[:, None]).mean(axis=0)
    assert fitted(**events).cdf(support[1:-1]) == pytest.approx(mass.cumsum()[1:-1], abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"bandwidth": "plugin"}, {"method": "nonrecursive", "bandwidth": 3.0}])
@pytest.mark.parametrize("rank", [0.5, 0.95, 0.9995])
def test_the_mass_past_a_timeout_is_reported_and_not_guessed(options, rank):
    values, limit = drawn(), LAW.ppf(rank)
    kde = fitted(**cut(values, high=limit), **options)
    snapshot, past = kde.snapshot([0.9999]), (values > limit).mean()
    assert snapshot["censored"] == {
        "count": round(past * N),
        "above": pytest.approx(past),
        "below": 0,
        "above_limit": limit,
        "below_limit": None,
        "mean_bound": "lower",
    }
    assert snapshot["observed"] == kde.observed == np.count_nonzero(values <= limit)
    assert snapshot["quantiles"]["0.9999"] is None and kde.quantile(0.9999) == np.inf
    assert snapshot["mean"] == pytest.approx(values.clip(max=limit).mean())
    assert kde.quantile(0.4) == pytest.approx(np.quantile(values, 0.4), rel=0.002)
    assert kde.pdf(limit * 1.001) == 0 and kde.band(limit * 1.001) == (0, np.inf)
    assert codes(kde) == ({"past_limit"} if past > 0.005 else set())
    assert_sound(kde)


def test_detection_limits_and_deadlines_together():
    values, levels = drawn(), [0.1, 0.25, 0.5, 0.9]
    kde = fitted(**cut(values, chosen([0.05, 0.3]), chosen([0.7, 0.8, 0.97])[::-1]))
    snapshot = kde.snapshot()
    assert kde.quantile(levels) == pytest.approx(np.quantile(values, levels), rel=0.02)
    assert [snapshot["censored"][side] for side in ("below", "above")] == pytest.approx([0.05, 0.03], abs=0.003)
    assert kde.quantile([0.01, 0.99]).tolist() == [-np.inf, np.inf] and snapshot["censored"]["mean_bound"] == "neither"
    assert kde.pdf(LAW.ppf(levels)) == pytest.approx(LAW.pdf(LAW.ppf(levels)), rel=0.1)
    assert not snapshot["drift"]["flagged"] and codes(kde) == {"past_limit"}


def test_a_limit_that_few_events_escape_is_an_edge_between_cells():
    values = drawn(200_000)
    kde = fitted(**cut(values, high=chosen([0.5] * 49 + [0.999], values.size)))
    assert kde.cdf(LAW.ppf([0.51, 0.55, 0.75])) == pytest.approx([0.51, 0.55, 0.75], abs=0.01)


@pytest.mark.parametrize("half_life", [None, 40_000])
def test_with_propensities_weights_and_merges(half_life):
    values, z, _ = thinned(3 * N)
    weight = np.where(z > 0, 1, 3)
    rng = np.random.default_rng(3)
    events = cut(values, high=rng.choice([0.0, 1.0, 2.5], values.size)) | {"covariate": z, "weight": weight}
    sampled = (rng.random(z.size) < 1 / weight).nonzero()[0]
    kde = StreamKDE(half_life=half_life)
    for part in np.array_split(sampled, 3):
        kde.merge(fitted(**{name: column[part] for name, column in events.items()}, half_life=half_life))
    assert kde.cdf([-1, 0, 1, 2]) == pytest.approx(stats.norm.cdf([-1, 0, 1, 2]), abs=0.012)


def test_a_timeout_that_is_lifted_is_forgotten():
    kde = fitted(**cut(drawn(20_000), high=55), half_life=1000)
    kde.update(drawn(20_000, 1))
    assert kde.snapshot()["censored"]["above"] == 0 and kde.quantile(0.75) == pytest.approx(LAW.ppf(0.75), rel=0.1)


def test_a_merge_with_a_stream_that_has_no_limits():
    kde = fitted(drawn(5000, 1))
    kde.merge(fitted(**cut(drawn(), high=100)))
    assert kde.quantile([0.5, 0.9]) == pytest.approx(LAW.ppf([0.5, 0.9]), rel=0.04)


def test_limits_alone_have_no_density():
    kde = fitted([0.5, 0.5, 1.0, 30, None], censored=["below", "below", "below", "above", "above"])
    snapshot = kde.snapshot()
    assert (snapshot["observed"], snapshot["x"], snapshot["mean"]) == (0, [], None)
    assert [snapshot["censored"][name] for name in ("count", "below", "above")] == [4, 0.75, 0.25]
    assert kde.quantile([0.5, 0.9]).tolist() == [-np.inf, np.inf] and kde.pdf(2) == 0
    assert snapshot["quantile_bounds"]["0.25"] == [None, 0.5]


@pytest.mark.parametrize("size", [300, N])
def test_values_that_slip_past_a_timeout_are_warned_of(size):
    kde = fitted(**cut(drawn(size), high=200))
    kde.update(200 + np.random.default_rng(0).random(size // 600 + 1))
    assert "few_past_limit" in codes(kde)


def test_the_band_covers_the_density():
    at, inside = LAW.ppf(np.linspace(0.1, 0.95, 18)), []
    for seed in range(20):
        low, high = fitted(**cut(drawn(3000, seed), chosen([0.05, 0.3], 3000), chosen([0.7, 0.99], 3000)[::-1])).band(
            at
        )
        inside.append((low <= LAW.pdf(at)) & (LAW.pdf(at) <= high))
    assert np.mean(inside) > 0.9


def test_a_censored_event_that_is_missing_is_missing():
    values = normal(100)
    assert fitted(values, values < 0, censored=values >= 0).snapshot() == fitted(values, values < 0).snapshot()
