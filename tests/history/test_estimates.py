"""Streams' estimates of all time, as tallies, against the values themselves."""

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator import serialization
from stream_kde.estimator.options import Options
from stream_kde.history.estimates import estimate_of, summed, total_of
from stream_kde.windows.report import cdf_of, quantiles_of, snapshot_of
from stream_kde.windows.tally import add

pytestmark = pytest.mark.filterwarnings("error")

LEVELS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
SHAPES = {
    "normal": lambda random, host, size: random.normal(host - 2, 1, size),
    "heavy": lambda random, host, size: random.lognormal(host, 2, size),
    "narrow and far from zero": lambda random, host, size: random.normal(1e9 + host, 0.1, size),
    "counts": lambda random, host, size: random.poisson(3 + 20 * host, size).astype(float),
    "half zeros": lambda random, host, size: random.exponential(1 + host, size) * (random.random(size) < 0.5),
    "huge": lambda random, host, size: random.uniform(-1, 1, size) * 1e150,
}


def estimate(values, options=None, **columns):
    kde = StreamKDE(**options or {})
    kde.update(values, **columns)
    return estimate_of(serialization.decode(kde.to_bytes()))


def tally(*arguments, **columns):
    return estimate(*arguments, **columns).tally


@pytest.mark.parametrize("shape", SHAPES)
def test_a_roll_up_is_within_half_a_percent_in_rank_whatever_the_settings(shape):
    random = np.random.default_rng(0)
    hosts = [SHAPES[shape](random, host, size) for host, size in enumerate((30, 900, 20_000, 60_000))]
    options = [{}, {"bandwidth": "plugin"}, {"method": "nonrecursive"}, {}]
    total, values = add(list(map(tally, hosts, options))), np.sort(np.concatenate(hosts))
    found = np.array([quantiles_of(total, LEVELS.tolist())[repr(level)] for level in LEVELS.tolist()])
    below, up_to = (values.searchsorted(found, side) / values.size for side in ("left", "right"))
    assert (np.maximum(below - LEVELS, LEVELS - up_to) < np.minimum(0.005, np.minimum(LEVELS, 1 - LEVELS) / 3)).all()
    at = values[::97]
    assert cdf_of(total, at) == pytest.approx(values.searchsorted(at, "right") / values.size, abs=0.005)
    snapshot = snapshot_of(total, Options())
    assert (snapshot.count, snapshot.min, snapshot.max) == (values.size, values[0], values[-1])
    assert snapshot.mean == pytest.approx(values.mean(), abs=1e-3 * values.std())
    assert snapshot.effective_count == pytest.approx(values.size, rel=0.1)


def test_a_stream_weighs_as_much_as_its_events_with_their_weights_and_the_missing_ones():
    random = np.random.default_rng(1)
    thinned = np.where(random.random(10_000) < 0.2, random.normal(0, 1, 10_000), np.nan)
    total = add([tally(thinned), tally(random.normal(100, 1, 3000), weight=10), tally(np.full(5, np.nan))])
    assert (total.count, total.observed) == (13_005, 3000 + np.count_nonzero(thinned == thinned))
    assert cdf_of(total, np.array([50.0])) == pytest.approx(0.25, abs=1e-4)


def test_under_a_half_life_in_time_a_stream_that_has_stopped_fades():
    noise = np.random.default_rng(3).normal(0, 1, 2000)
    stopped, live = (estimate(noise + at, {"half_life": "1m"}, time=1.7e9 + at) for at in (0, 120))
    assert [warning.code for warning in live.warnings] == ["forgets"]
    for estimates in ([stopped, live], summed([live, stopped])):
        assert cdf_of(total_of(estimates), np.array([60.0])) == pytest.approx(0.2, abs=1e-4)


def test_limits_stay_limits():
    random = np.random.default_rng(2)
    hosts = [(random.exponential(100, 20_000), limit) for limit in (80, 400)]
    total = add([tally(np.minimum(values, limit), censored=values > limit) for values, limit in hosts])
    assert total.observed == sum(np.count_nonzero(values <= limit) for values, limit in hosts)
    assert quantiles_of(total)["0.95"] == pytest.approx(100 * np.log(20), rel=0.04)
    assert quantiles_of(total)["0.99"] is None
