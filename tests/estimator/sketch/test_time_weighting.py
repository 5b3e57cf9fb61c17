"""A half-life in event time."""

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.columns import RECORD_TIME, VALUE, Columns
from stream_kde.estimator.kde import from_sketch
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from tests.support.shapes import assert_sound, normal, thinned

START = 1.8e9
POINTS = np.linspace(-2, 5, 15)


def timed(values, time, half_life="10m", **columns):
    kde = StreamKDE(half_life=half_life)
    kde.update(values, time=time, **columns)
    return kde


def rising(rate, size=20_000):
    """Values that rise by 3 over the whole, and their times, which come at uneven rates."""
    rng = np.random.default_rng(0)
    seconds = np.cumsum(rng.exponential(1 / rate, size) * np.where(np.arange(size) % 5000 < 500, 10, 1))
    return normal(size) + 3 * seconds / seconds[-1], START + seconds


def plain_cdf(values, time, weight=1):
    weights = weight * 0.5 ** ((time.max() - time) / 600)
    return (weights * (values <= POINTS[:, None])).sum(axis=1) / weights.sum(), weights


@pytest.mark.parametrize("order", ["in order", "shuffled", "backwards"])
@pytest.mark.parametrize("rate", [0.05, 5, 5000])
def test_each_event_weighs_by_its_own_time_in_any_order_and_at_any_rate(rate, order):
    values, time = rising(rate)
    which = {"shuffled": np.random.default_rng(1).permutation(values.size), "backwards": slice(None, None, -1)}
    kde = timed(values[which.get(order, slice(None))], time[which.get(order, slice(None))])
    expected, weights = plain_cdf(values, time)
    assert kde.cdf(POINTS) == pytest.approx(expected, abs=0.005 + 0.5 * weights.max() / weights.sum())
    assert kde.snapshot()["mean"] == pytest.approx(np.average(values, weights=weights), abs=1e-6)
    assert_sound(kde)


def test_batches_reads_and_restarts_leave_the_same_bits():
    values, z, _ = thinned(20_000)
    time, weight = rising(2)[1] + 300 * normal(values.size, 5), np.where(z > 0, 1, 7)
    pieces = StreamKDE(half_life="600s")
    for part in np.array_split(np.arange(values.size), 23):
        pieces.update(values[part], time=time[part], covariate=z[part], weight=weight[part])
        pieces.snapshot()
        pieces = StreamKDE.from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == timed(values, time, covariate=z, weight=weight).to_bytes()


def test_missing_values_are_corrected_and_the_rate_is_the_recent_one():
    values, z, _ = thinned(60_000)
    kde = timed(
        np.append(normal(20_000) + 9, values), START + np.arange(80_000) / 8, covariate=np.append(z[:20_000], z)
    )
    assert kde.quantile([0.25, 0.5, 0.75]) == pytest.approx([-0.674, 0, 0.674], abs=0.08)
    assert kde.snapshot()["propensity"]["rate"] == pytest.approx(0.55, abs=0.02)


@pytest.mark.parametrize("cut", [300, 10_000, 19_000])
def test_a_merge_weighs_each_side_at_the_later_clock(cut):
    values, time = rising(20)
    weight = np.where(np.arange(values.size) < cut, 3.0, 1.0)
    merged = timed(values[:cut], time[:cut], weight=3)
    merged.merge(timed(values[cut:], time[cut:]))
    assert merged.cdf(POINTS) == pytest.approx(plain_cdf(values, time, weight)[0], abs=0.005)
    merged.update(values[:3000], time=time[-3000:])
    again = np.append(values, values[:3000]), np.append(time, time[-3000:]), np.append(weight, np.ones(3000))
    assert merged.cdf(POINTS) == pytest.approx(plain_cdf(*again)[0], abs=0.005)


def test_after_a_long_gap_only_the_new_values_count_and_an_outage_keeps_the_last_estimate():
    kde = timed(normal(5000), START + np.arange(5000))
    kde.update(np.full(3000, np.nan), time=START + 1e8)
    assert kde.quantile(0.5) == pytest.approx(0, abs=0.2) and kde.snapshot()["effective_count"] < 1e-6
    kde.update(50 + normal(100), time=START + 1e8)
    assert kde.quantile(0.01) > 45


def test_a_clock_far_ahead_of_its_record_counts_as_the_record_does():
    sketch, received = Sketch.start(Options(half_life="10m")), START + np.arange(3000.0)
    time = np.where(np.arange(3000) == 1500, 4.07e9, received)
    sketch.add(Columns({VALUE: normal(3000), "time": time, RECORD_TIME: received}))
    assert from_sketch(sketch).to_bytes() == timed(normal(3000), received).to_bytes()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: StreamKDE(half_life="10"), "not a duration"),
        (lambda: StreamKDE(half_life="0s"), "at least 1ms"),
        (lambda: StreamKDE(half_life="1m", gamma0=0.8), "gamma0"),
        (lambda: StreamKDE(half_life="1m").update(1.0), "needs each event's time"),
        (lambda: StreamKDE(half_life="1m").update([1, 2], time=[START, None]), r"time\[1\]"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
