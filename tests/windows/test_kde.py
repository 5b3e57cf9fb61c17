import copy
import pickle
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from stream_kde import StreamKDE, WindowedKDE
from stream_kde.windows.timeline import MOST_WINDOWS_AHEAD

START = 1_699_920_000  # a midnight
SHARES = np.array([0.001, *np.linspace(0.01, 0.99, 99), 0.999])


def rank_error(period, values, weights=None):
    """Of the quantiles and of the distribution function. A tie has every rank that it covers."""
    order = np.argsort(values)
    ordered, below = (
        values[order],
        np.cumsum([0, *(np.ones(values.size) if weights is None else weights[order])], dtype=float),
    )
    below /= below[-1]
    at = period.quantile(SHARES)
    least, most = below[ordered.searchsorted(at)], below[ordered.searchsorted(at, "right")]
    probes = np.quantile(values, SHARES, method="inverted_cdf")
    cdf = np.abs(period.cdf(probes) - below[ordered.searchsorted(probes, "right")])
    return max((least - SHARES).max(), (SHARES - most).max(), cdf.max())


def minutes(windows, each):
    return START + np.arange(windows * each) * (60 / each)


def thinned(rng, size):
    """Values, which of them are observed, and the number that explains it."""
    covariate = rng.normal(size=size)
    values = np.exp(4 + 0.6 * covariate + 0.4 * rng.normal(size=size))
    return values, rng.random(size) < expit(0.7 - 1.2 * covariate), covariate


@pytest.mark.parametrize("grace", [None, "0s"])
def test_a_day_of_small_windows_keeps_the_streams_correction(grace):
    values, observed, covariate = thinned(np.random.default_rng(1), 1440 * 20)
    windows = WindowedKDE("1m", grace)
    windows.update(values, observed, covariate, time=minutes(1440, 20))
    day = windows.between(START, START + 86_400)
    assert (day.count, day.observed) == (values.size, observed.sum())
    assert rank_error(day, values) < 0.012
    snapshot = day.snapshot()
    assert snapshot["propensity"]["model"] == "numeric" and snapshot["warnings"] == []
    assert np.trapezoid(np.multiply(snapshot["x"], snapshot["uncorrected"]), snapshot["x"]) < 0.85 * snapshot["mean"]


def test_several_covariates_carry_through():
    rng = np.random.default_rng(8)
    size, slow = rng.normal(size=20_000), rng.random(20_000) < 0.4
    values = np.exp(0.5 * size + slow + 0.3 * rng.normal(size=20_000))
    observed = rng.random(20_000) < expit(1.5 - size - 1.5 * slow)
    windows = WindowedKDE("1m", "0s")
    windows.update(values, observed, {"size": size, "region": np.where(slow, "far", "near")}, time=minutes(200, 100))
    assert rank_error(windows.between(), values) < 0.012
    assert windows.between().snapshot()["propensity"]["model"] == "additive"


@pytest.mark.parametrize(("count", "each"), [(200, 100), (4, 5000)])
def test_censoring_carries_through(count, each):
    rng = np.random.default_rng(9)
    values, observed, covariate = thinned(rng, count * each)
    deadline = rng.choice(np.quantile(values, [0.6, 0.8, 0.95]), values.size)
    floor = np.quantile(values, 0.1)
    censored = np.select([values > deadline, values < floor], ["above", "below"], "exact")
    windows = WindowedKDE("1m", "0s")
    windows.update(values.clip(floor, deadline), observed, covariate, censored=censored, time=minutes(count, each))
    period = windows.between()
    assert np.sort(values).searchsorted(period.quantile([0.2, 0.5, 0.9])) / values.size == pytest.approx(
        [0.2, 0.5, 0.9], abs=0.015
    )
    snapshot = period.snapshot()
    assert (snapshot["quantiles"]["0.05"], snapshot["quantiles"]["0.99"], period.quantile(0.99)) == (None, None, np.inf)
    assert (snapshot["censored"]["below"], snapshot["censored"]["above"]) == pytest.approx((0.1, 0.05), abs=0.015)
    assert (snapshot["observed"], period.observed) == ((observed & (censored == "exact")).sum(),) * 2
    assert snapshot["observed"] + snapshot["censored"]["count"] == observed.sum()


def test_the_bounds_of_quantiles_are_an_estimators():
    values, observed, covariate = thinned(np.random.default_rng(10), 6000)
    more = {"weight": np.where(values > 60, 1, 4)}
    windows, whole = WindowedKDE("1m"), StreamKDE()
    windows.update(values, observed, covariate, time=minutes(6, 1000), **more)
    whole.update(values, observed, covariate, **more)
    bounds = windows.between().snapshot()["quantile_bounds"]["0.5"]
    assert bounds == pytest.approx(whole.snapshot()["quantile_bounds"]["0.5"], rel=0.02)


def test_a_dependent_stream_is_worth_fewer_values():
    values = lfilter([1], [1, -0.9], np.random.default_rng(11).normal(size=10_000))
    windows = WindowedKDE("1m")
    windows.update(values, time=minutes(100, 100))
    assert 300 < windows.between().snapshot()["effective_count"] < 2000


SHAPES = {
    "pressure": lambda rng, n: rng.normal(1013, 5, n),
    "far from zero": lambda rng, n: rng.normal(-1e12, 0.5, n),
    "around zero": lambda rng, n: rng.normal(0, 1e-200, n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "all magnitudes": lambda rng, n: 10 ** rng.uniform(-20, 20, n),
    "whole milliseconds": lambda rng, n: np.rint(rng.lognormal(4, 1.2, n)),
    "tenths": lambda rng, n: rng.normal(20, 8, n).round(1),
    "codes": lambda rng, n: rng.choice([200.0, 301, 404, 500], n, p=[0.85, 0.05, 0.07, 0.03]),
    "zeros among others": lambda rng, n: rng.exponential(1, n) * (rng.random(n) < 0.6),
    "a ramp": lambda rng, n: np.arange(n) + rng.random(n),
    "two far modes": lambda rng, n: rng.normal(rng.choice([5.0, 5e6], n), 1e-3),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("count", "each"), [(300, 20), (20, 3000), (1, 30_000)])
def test_every_shape_keeps_its_ranks(shape, count, each):
    values = SHAPES[shape](np.random.default_rng(2), count * each)
    windows = WindowedKDE("1m", "0s")
    windows.update(values, time=minutes(count, each))
    period = windows.between()
    assert rank_error(period, values) < 0.005
    snapshot = period.snapshot()
    assert (snapshot["min"], snapshot["max"]) == (values.min(), values.max())
    assert snapshot["mean"] == pytest.approx(values.mean(), rel=1e-9, abs=0)


def test_far_quantiles_of_a_heavy_tail_keep_their_values():
    values = np.random.default_rng(3).lognormal(4, 1.5, 10**6)
    windows = WindowedKDE("1m")
    windows.update(values, time=minutes(20, 50_000))
    shares = [0.99, 0.999, 0.9999]
    assert windows.between().quantile(shares) == pytest.approx(np.quantile(values, shares), rel=0.015)


def test_the_density_and_its_band_are_an_estimators():
    values = np.random.default_rng(4).normal(1013, 5, 200_000)
    windows, whole = WindowedKDE("1m"), StreamKDE()
    windows.update(values, time=minutes(50, 4000))
    whole.update(values)
    x, period = np.linspace(1003, 1023, 41), windows.between()
    assert period.pdf(x) == pytest.approx(whole.pdf(x), rel=0.02)
    low, high = period.band(x)
    assert (low < period.pdf(x)).all() and np.mean(high - low) == pytest.approx(np.ptp(whole.band(x), 0).mean(), 0.3)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_weights_carry_through(scale):
    rng = np.random.default_rng(5)
    values = rng.lognormal(size=20_000)
    weights = np.where(values > 2, 1, 10) * np.repeat([1, 5], 10_000)
    values[10_000:] += 1
    windows = WindowedKDE("1m", "0s")
    windows.update(values, weight=weights * scale, time=minutes(40, 500))
    assert rank_error(windows.between(), values, weights) < 0.005
    assert windows.between().snapshot()["mean"] == pytest.approx(np.average(values, weights=weights))


def test_a_period_is_the_windows_that_start_in_it():
    windows = WindowedKDE("1h")
    windows.update([1, 2, 3, 4], time=["1969-12-31T23:59:59Z", "1970-01-01", "1970-01-01T00:59:59.999Z", 3600])
    assert windows.between(end=0).count == 1
    assert (
        windows.between(datetime(1970, 1, 1, tzinfo=UTC), np.datetime64("1970-01-01T01:00")).snapshot()["mean"] == 2.5
    )
    assert windows.between("1970-01-01T00:00:01Z", "1970-01-01T01:00:01Z").snapshot()["mean"] == 4
    nothing = windows.between(7200, 10_800)
    assert nothing.snapshot()["count"] == 0
    with pytest.raises(ValueError, match="no value"):
        nothing.quantile(0.5)


def test_a_time_on_a_boundary_is_in_the_later_window():
    windows = WindowedKDE(timedelta(milliseconds=100))
    windows.update(np.arange(50), time=(START * 1000 + np.arange(50) * 100) / 1000)
    assert {windows.between(START + at / 10, START + (at + 1) / 10).count for at in range(50)} == {1}


def test_an_event_is_late_once_the_clock_has_passed_its_windows_end_and_the_grace():
    windows = WindowedKDE("1m", "30s")
    windows.update(np.ones(6), time=START + np.array([0, 89, 59, 90, 59, 60]))
    assert (windows.count, windows.late, windows.between(START, START + 1).count) == (6, 1, 2)


def test_a_final_window_never_changes():
    values, observed, covariate = thinned(np.random.default_rng(6), 6000)
    windows, time = WindowedKDE("1m", "0s"), minutes(60, 100)
    windows.update(values[:150], observed[:150], covariate[:150], time=time[:150])
    first = windows.between(START, START + 60).snapshot()
    windows.update(values[150:], observed[150:], covariate[150:], time=time[150:])
    assert windows.between(START, START + 60).snapshot() == first


def test_keep_bounds_the_history():
    windows, sizes = WindowedKDE("1m", keep="10m"), []
    for hour in range(8):
        windows.update(np.arange(60 * 256) % 7, time=minutes(60, 256) + 3600 * hour)
        sizes.append(len(windows.to_bytes()))
    windows.update(1, time=START)
    assert (windows.between().count, windows.late) == (11 * 256, 1)
    assert max(sizes) < 1.1 * min(sizes)


def test_a_wrong_clock_closes_nothing_and_opens_few_windows():
    windows, wrong = WindowedKDE("1m", "0s", "1h"), 4_070_908_800 + 60 * np.arange(MOST_WINDOWS_AHEAD + 7)
    windows.update(np.ones(wrong.size + 2), time=[START, *wrong, START + 1], received=START)
    assert (windows.between(START, START + 60).count, windows.late) == (2, 7)
    assert windows.between("2099-01-01").count == MOST_WINDOWS_AHEAD


def test_a_period_says_when_its_missing_values_are_not_made_up_for():
    def codes(**more):
        windows = WindowedKDE("1m")
        values = np.random.default_rng(7).normal(size=4000)
        windows.update(values, np.arange(4000) % 2 == 0, time=minutes(4, 1000), **more)
        return [warning["code"] for warning in windows.between().snapshot()["warnings"]]

    assert codes() == ["unexplained_missing"]
    assert codes(covariate=["seen", "never"] * 2000) == ["unrepresented"]
    assert codes(propensity=0.5) == []


def test_values_after_an_outage_do_not_stand_for_it():
    values = np.concatenate((np.full(10_240, np.nan), np.arange(2000.0)))
    windows = WindowedKDE("1m", "0s")
    windows.update(values, time=minutes(612, 20))
    assert rank_error(windows.between(), np.arange(2000.0)) < 0.005


def eventful(seed, size=9000):
    """Out of order, with wrong clocks, and with columns that begin partway."""
    rng = np.random.default_rng(seed)
    values, observed, covariate = thinned(rng, size)
    received = START + np.cumsum(rng.exponential(np.where(np.arange(size) < 4000, 0.01, 0.6)))
    time = received - rng.exponential(20, size) + (rng.random(size) < 0.03) * rng.uniform(0, 1e5, size)
    since = np.arange(size)
    return {
        "values": values.round(seed),
        "observed": observed | (since < 1500),
        "covariate": np.where(since > 2500, covariate, np.nan),
        "weight": np.where(since > 5000, rng.integers(1, 4, size), 1),
        "censored": (since > 6000) & (values > 150),
        "time": time,
        "received": received,
    }


@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"grace": "30s"}), (9, {"grace": "0s", "keep": "20m", "half_life": "5m"}), (3, {"keep": "5m"})],
)
def test_the_bytes_are_the_same_whatever_the_batches_reads_and_restarts(seed, options):
    events = eventful(seed)
    whole, pieces = WindowedKDE("1m", **options), WindowedKDE("1m", **options)
    whole.update(**events)
    cuts = np.unique([0, *np.random.default_rng(seed).integers(0, 9000, 40), *range(4090, 4100), 9000])
    for turn, (start, stop) in enumerate(zip(cuts, cuts[1:], strict=False)):
        pieces.update(**{name: column[start:stop] for name, column in events.items()})
        if turn % 3 == 0:
            pieces.between()
        if turn % 4 == 0:
            pieces = WindowedKDE.from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == whole.to_bytes()
    assert pieces.between().snapshot() == whole.between().snapshot()
    assert "keep" in options or whole.between().count + whole.late == 9000
    assert pickle.loads(pickle.dumps(whole)).to_bytes() == copy.deepcopy(whole).to_bytes() == whole.to_bytes()


def test_stored_windows_open_and_go_on():
    """The sample has the values 0 to 699 in its first minute and 700 to 799 in its second. Never make it again."""
    windows = WindowedKDE.from_bytes((Path(__file__).parent / "stored-v1.skde").read_bytes())
    windows.update([5, 800], time=[START, START + 61])
    first, second = windows.between(end=START + 60), windows.between(START + 60)
    assert (first.count, second.count, windows.late) == (700, 101, 1)
    assert (first.quantile(0.5), second.quantile(0.5)) == (pytest.approx(349, abs=1), 750)


def test_large_windows_too_are_the_same_whatever_the_batches():
    values, observed, _ = thinned(np.random.default_rng(12), 40_000)
    time = minutes(16, 2500) - np.random.default_rng(13).exponential(10, 40_000)
    whole, pieces = WindowedKDE("1m", "20s"), WindowedKDE("1m", "20s")
    whole.update(values, observed, time=time)
    for part in np.array_split(np.arange(40_000), 53):
        pieces.update(values[part], observed[part], time=time[part])
    assert pieces.to_bytes() == whole.to_bytes() and whole.late


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "time is missing"),
        ({"time": [START, None]}, r"time\[1\] is missing"),
        ({"time": ["03/04/2026", START]}, r"time\[0\] is '03/04/2026'"),
        ({"time": [START] * 3}, "3 entries"),
        ({"time": START, "received": "soon"}, r"received\[0\]"),
        ({"time": START, "weight": [1, -1]}, r"weight\[1\]"),
    ],
)
def test_bad_input_changes_nothing(arguments, message):
    windows = WindowedKDE()
    with pytest.raises(ValueError, match=message):
        windows.update([1, 2], **arguments)
    assert windows.to_bytes() == WindowedKDE().to_bytes()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WindowedKDE("0s"), "size must be"),
        (lambda: WindowedKDE(60), "size is 60, not a duration"),
        (lambda: WindowedKDE(grace="soon"), "grace is 'soon'"),
        (lambda: WindowedKDE().between("2026-02-01", "2026-01-01"), "after"),
        (lambda: WindowedKDE().between(end="03/04/2026"), "end is '03/04/2026'"),
        (lambda: WindowedKDE.from_bytes(StreamKDE().to_bytes()), "not the bytes"),
        (lambda: WindowedKDE.from_bytes(WindowedKDE().to_bytes()[:-1]), "checksum"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
