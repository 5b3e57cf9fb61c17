"""The compiled twins with arrays that the estimator would not pass. test_properties.py compares whole estimates."""

import sys

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator.sketch.dependence.autocorrelation import correlations
from stream_kde.estimator.sketch.histogram import cells, cumulative, loops, rebinning, twins
from stream_kde.estimator.sketch.propensity import ids

pytestmark = pytest.mark.skipif(twins.compiled is None, reason="the compiled modules are not in use")


def test_strided_unaligned_and_narrow_arrays_are_converted():
    unaligned = np.frombuffer(b"\0" + np.arange(5.0).tobytes(), offset=1)
    for values in (np.arange(10.0)[::2], unaligned, np.arange(5, dtype=np.float32), np.arange(5.0).astype(">f8")):
        assert loops.sum_runs(values, np.array([0, 2])).tolist() == [values[:2].sum(), values[2:].sum()]


def test_cells_are_found_when_the_guesses_are_poor():
    rng = np.random.default_rng(0)
    inner = np.concatenate((rng.normal(size=300), 1e9 + rng.normal(size=300), -np.exp(rng.uniform(0, 600, 300))))
    edges = np.sort([-2e290, *inner, *np.nextafter(inner[::3], np.inf), 2e290])
    values = np.concatenate([inner, np.nextafter(inner, -np.inf), inner + 0.01] * 3)
    for found, expected in zip(loops.locate(edges, values), loops.locate.__wrapped__(edges, values), strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_missing_huge_and_closed_values_are_accumulated_to_the_same_bits(weighted):
    rng = np.random.default_rng(0)
    edges = np.array([-2e290, *np.sort(rng.normal(size=99)), 2e290])
    values = rng.permutation([*rng.normal(size=9000), *[np.nan] * 900, 1e308, -1e300])
    closed, sums = rng.random(100) < 0.1, rng.random((4, 100))
    factors = rng.random((2, values.size)) if weighted else (None, None)
    results = []
    for accumulate in (loops.accumulate, loops.accumulate.__wrapped__):
        own = sums.copy()
        results.append([own, *accumulate(edges, own, closed, values, *factors)])
    for found, expected in zip(*results, strict=True):
        np.testing.assert_array_equal(found, expected)
    assert results[0][3:] == [9002, -1e300, 1e308]


def test_many_ones_are_added_with_the_rounding_of_one_after_the_other():
    rng, edges = np.random.default_rng(0), np.array([-2e290, *range(99), 2e290])
    values, sums = rng.lognormal(2, 1, 50_000), rng.lognormal(0, 15, (4, 100))
    compiled, plain = sums.copy(), sums.copy()
    loops.accumulate(edges, compiled, np.zeros(100, bool), values, None, None)
    loops.accumulate.__wrapped__(edges, plain, np.zeros(100, bool), values, None, None)
    assert compiled.tobytes() == plain.tobytes()


def test_runs_are_summed_with_the_rounding_of_numpy_however_long_they_are():
    rng, starts = np.random.default_rng(0), np.cumsum([0, *range(1, 20), 127, 128, 129, 130, 131, 1000, 2777])
    rows = rng.lognormal(0, 3, (4, starts[-1] + 3))
    assert loops.sum_runs(rows, starts).tobytes() == loops.sum_runs.__wrapped__(rows, starts).tobytes()


@pytest.mark.parametrize("stratum", [-1, 3])
def test_a_stratum_outside_the_table_is_refused(stratum):
    with pytest.raises(ValueError, match="needs"):
        loops.count_places(np.array([0, stratum]), np.zeros(2), 2, 3)


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_arguments_that_do_not_fit_are_refused_and_released():
    rng = np.random.default_rng(0)
    pool = [np.ones(0), np.ones(3), np.ones(4), np.ones((4, 3)), np.ones(3, np.intp), np.ones(3, bool), None, 2.0]
    pool += [np.zeros(3, np.intp), b"\0\1\2", b"\xff\0"]
    held, refused = [sys.getrefcount(array) for array in pool[:6]], 0
    compiled = [getattr(twins.compiled, name) for name in dir(twins.compiled) if not name.startswith("_")]
    for twin in compiled * 2000:
        try:
            twin(*(pool[at] for at in rng.integers(len(pool), size=rng.integers(8))))
        except (TypeError, ValueError, AttributeError, BufferError):
            refused += 1
    assert refused > 1000 * len(compiled)
    assert [sys.getrefcount(array) for array in pool[:6]] == held


@pytest.mark.parametrize("stride", [1, 16, 4096])
@pytest.mark.parametrize("before", [0, 5, 70_001, 2**45 + 3])
@pytest.mark.parametrize("missing", [0, 0.97, 1])
def test_the_same_events_are_sampled(stride, before, missing):
    rng, edges = np.random.default_rng(0), np.array([-2e290, -1, 0, 0.5, 2e290])
    values = np.where(rng.random(30_000) < missing, np.nan, rng.choice([-1.7e308, -1, 0.2, 3, 1.7e308], 30_000))
    for size in (0, 1, 17, values.size):
        arguments = edges, values[:size], before, stride, 300
        assert twins.compiled.sample_cells(*arguments) == loops.sample_cells.__wrapped__(*arguments)


def assert_same_bits(function, *arguments):
    found, expected = np.array(function(*arguments)), np.array(function.__wrapped__(*arguments))
    assert found.shape == expected.shape
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("size", [2, 3, 17, 500])
def test_interpolation_agrees_at_steps_and_past_the_ends(size):
    rng = np.random.default_rng(size)
    x, y = np.sort(rng.normal(size=size).round(1)), rng.random(size).cumsum()
    at = np.concatenate((x, rng.normal(size=99), [-np.inf, np.inf, np.nan]))
    for points in (at, at[:0], at[:100].reshape(2, 5, 10), at[::-2]):
        assert_same_bits(cumulative.interpolate, points, x, y)


def test_points_are_made_and_seen_alike_at_zero_and_at_the_extremes():
    points = np.array([-1e290, -1.0, -1e-310, -5e-324, -0.0, 5e-324, 1.0, 1e290])
    outer = cells.Histogram.empty(0).edges
    assert_same_bits(loops.merge_edges, outer, points)
    edges = loops.merge_edges(outer, points)
    assert_same_bits(cells.are_points, edges)
    assert edges[:-1][cells.are_points(edges)].tolist() == points.tolist()


@pytest.mark.parametrize("values", [[], [np.nan], [-0.0, 1e308, np.nan, -1e308, 0.1, 0.2]])
def test_running_sums_agree(values):
    assert_same_bits(cumulative.running_sum, np.array(values))


@pytest.mark.parametrize("size", [1, 2, 40, 4000])
@pytest.mark.parametrize("rows", [4, 7])
def test_cells_are_joined_alike(size, rows):
    rng = np.random.default_rng(size)
    edges, sums = np.sort(rng.normal(size=size + 1)), rng.lognormal(size=(rows, size)) * (rng.random(size) < 0.6)
    firsts = np.union1d([0], rng.integers(size, size=size // 5))
    sizes, divisible, kept = rng.lognormal(-2, 1.5, size), rng.random(size) < 0.7, rng.random(size) < 0.05
    arguments = sizes, sums[0], firsts, divisible, kept, rebinning.LARGEST_SIZE
    assert_same_bits(rebinning.starts_by_size, *arguments)
    arguments = edges, sums, rebinning.starts_by_size(*arguments)
    np.testing.assert_equal(rebinning.joined_cells(*arguments), rebinning.joined_cells.__wrapped__(*arguments))


@pytest.mark.parametrize("size", [0, 1, 30, 1024])
def test_ids_are_found_alike(size):
    rng = np.random.default_rng(size)
    listed = np.unique(rng.choice([1.0, 4096, 2.0**40], size) * rng.integers(-size, size + 1, size)) + 0.0
    numbers = np.concatenate((listed, listed + 0.5, rng.integers(-2000, 2000, 9000), [np.nan, -0.0, 1e290, -1e290]))
    assert_same_bits(ids.positions, listed, numbers)
    assert ids.positions(listed, listed).tolist() == list(range(1, listed.size + 1))


@pytest.mark.parametrize("size", [24, 100, 1536])
@pytest.mark.parametrize("groups", [1, 2, 64])
def test_traces_are_measured_alike(size, groups):
    rng = np.random.default_rng(size)
    for values in (rng.integers(groups, size=size), np.sort(rng.integers(groups, size=size))):
        trace = values.astype(np.uint8).tobytes()
        found, expected = (each(trace, 16, 8) for each in (correlations, correlations.__wrapped__))
        np.testing.assert_equal(found, expected)


SHAPES = {
    "rounded": lambda z: np.exp(3 + z / 2).round(2),
    "whole": lambda z: np.rint(5 * z),
    "far apart": lambda z: z + 1e6 * (z > 1.5),
    "wandering": np.cumsum,
    "bounded": np.abs,
    "huge": lambda z: z * 1e300,
    "tiny": lambda z: z * 1e-310,
}


@pytest.mark.parametrize("size", [2, 300, 9000])
@pytest.mark.parametrize("shape", SHAPES)
def test_snapshots_are_the_same_bits(shape, size, monkeypatch):
    kde = StreamKDE()
    kde.update(SHAPES[shape](np.random.default_rng(0).normal(size=size)), observed=np.arange(size) % 9 < 8)
    compiled = kde.snapshot()
    monkeypatch.setattr(twins, "compiled", None)
    assert kde.snapshot() == compiled
