import numpy as np
import pytest

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.windows.distribution import FINEST_SCHEMA, MOST_BUCKETS, Distribution
from stream_kde.windows.options import WindowOptions
from stream_kde.windows.timeline import Timeline
from stream_kde.windows.weighing import weigh_on_arrival


def history(events, step, bounds=(), windowed=False):
    """The distribution after each batch."""
    sketch, seen = Sketch.start(Options()), [Distribution.empty(bounds)]
    add = Timeline(sketch, WindowOptions.of("1m", "0s")).add if windowed else sketch.add
    for start in range(0, len(events), step):
        batch = events[start : start + step]
        seen.append(seen[-1].added(batch, weigh_on_arrival(sketch, batch, add)))
    return seen[1:]


def by_bucket(distribution, schema):
    """The counts by sign and Prometheus's index, under that schema or a coarser one."""
    grid, counts = distribution.grid, {}
    for code, index, count in zip(grid.codes, grid.indexes, distribution.counts, strict=True):
        key = np.sign(code), -(-index // 2 ** (grid.schema - schema))
        counts[key] = counts.get(key, 0) + count
    return counts


def test_a_bucket_includes_its_end_further_from_zero():
    values = np.array([1.0, np.nextafter(1, 2), 1.001, 0.0, 1e-300, -2.0, -2.001])
    distribution = history(Columns({"value": np.tile(values, 2)}), 7, bounds=[-2, 1])[-1]
    assert distribution.grid.codes.tolist() == [-129 * 256 - 1, -129 * 256, 0, 128 * 256, 128 * 256 + 1]
    assert distribution.counts.tolist() == [2, 2, 4, 2, 4]
    assert distribution.classic_counts.tolist() == [4, 10, 14]
    assert distribution.total == pytest.approx(2 * values.sum())


def test_narrow_data_keeps_the_finest_buckets_and_wide_data_few():
    rng = np.random.default_rng(0)
    narrow = history(Columns({"value": rng.normal(1013, 5, 5000)}), 500)[-1]
    wide = history(Columns({"value": rng.choice([-1, 1], 5000) * 10 ** rng.uniform(-308, 308, 5000)}), 500)[-1]
    assert narrow.grid.schema == FINEST_SCHEMA and wide.grid.schema >= -4
    assert wide.counts.size <= MOST_BUCKETS and wide.counts.sum() == narrow.counts.sum() == 5000


@pytest.mark.parametrize(("step", "windowed"), [(100, False), (7000, False), (700, True)])
def test_counts_are_corrected_and_never_fall(step, windowed):
    rng = np.random.default_rng(1)
    slow = rng.random(21_000) < 0.3
    values = rng.lognormal(np.where(slow, 6, 4), 0.4)
    seen = np.where(rng.random(slow.size) < np.where(slow, 0.2, 0.9), values, np.nan)
    events = Columns({"value": seen, "time": np.arange(slow.size) / 5})
    events.put("covariate", np.where(slow, "slow", "fast").tolist())
    distributions = history(events, step, [150], windowed)
    for before, after in zip(distributions, distributions[1:], strict=False):
        then, now = by_bucket(before, after.grid.schema), by_bucket(after, after.grid.schema)
        assert all(now[key] >= count for key, count in then.items())
    last = distributions[-1]
    assert last.counts.sum() == pytest.approx(slow.size, rel=0.03)
    assert last.classic_counts[0] / last.classic_counts[1] == pytest.approx(np.mean(values <= 150), abs=0.015)
    assert last.total == pytest.approx(values.sum(), rel=0.05)


def test_with_no_covariate_values_stand_for_all_the_events_by_their_weights():
    values = np.where(np.arange(4000) % 4 == 0, 5.0, np.nan)
    assert history(Columns({"value": values}), 400)[-1].counts.tolist() == [4000]
    assert history(Columns({"value": values, "weight": np.full(4000, 10.0)}), 400)[-1].counts.tolist() == [40_000]


def test_weights_just_above_one_are_not_rounded_away():
    values = np.random.default_rng(2).lognormal(size=400)
    assert history(Columns({"value": values, "weight": np.full(400, 1.05)}), 10)[-1].counts.sum() == 420


def test_a_timeout_is_not_counted_as_within_its_limit():
    events = Columns({"value": np.array([100.0, 100, 100]), "censored": np.array([1, -1, np.nan])})
    assert history(events, 3, [100])[-1].classic_counts.tolist() == [2, 3]
