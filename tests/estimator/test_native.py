"""The compiled twins with arrays that the estimator would not pass. test_properties.py compares whole estimates."""

import sys

import numpy as np
import pytest

from stream_kde import arrays
from stream_kde.estimator import loops, mesh, native

pytestmark = pytest.mark.skipif(native.compiled is None, reason="installed without a C compiler")


def test_strided_unaligned_and_narrow_arrays_are_converted():
    unaligned = np.frombuffer(b"\0" + np.arange(5.0).tobytes(), offset=1)
    for values in (np.arange(10.0)[::2], unaligned, np.arange(5, dtype=np.float32), np.arange(5.0).astype(">f8")):
        assert arrays.running_sum(values).tolist() == [0, *np.cumsum(values).tolist()]


def test_cells_are_found_when_the_guesses_are_poor():
    rng = np.random.default_rng(0)
    inner = np.concatenate((rng.normal(size=300), 1e9 + rng.normal(size=300), -np.exp(rng.uniform(0, 600, 300))))
    edges = np.sort([-2e290, *inner, *np.nextafter(inner[::3], np.inf), 2e290])
    values = np.concatenate([inner, np.nextafter(inner, -np.inf), inner + 0.01] * 3)
    for found, expected in zip(loops.locate(edges, values), loops.locate.__wrapped__(edges, values), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_cells_are_joined_with_the_rounding_of_numpy_however_many_there_are():
    rng, starts = np.random.default_rng(0), np.cumsum([0, *range(1, 20), 127, 128, 129, 130, 131, 1000, 2777])
    edges, sums = np.sort(rng.normal(size=starts[-1] + 4)), rng.lognormal(0, 3, (4, starts[-1] + 3))
    for found, expected in zip(
        *(join(edges, sums, starts) for join in (mesh._join, mesh._join.__wrapped__)), strict=True
    ):
        assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("cell", [-1, 3])
def test_a_cell_outside_the_table_is_refused(cell):
    with pytest.raises(ValueError, match="needs"):
        loops.add_at(np.zeros(3), np.array([0, cell]), None)


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")
def test_arguments_that_do_not_fit_are_refused_and_released():
    rng = np.random.default_rng(0)
    pool = [np.ones(0), np.ones(3), np.ones(4), np.ones((4, 3)), np.ones(3, np.intp), np.ones(3, np.int32), None, 2.0]
    held, refused = [sys.getrefcount(array) for array in pool[:6]], 0
    twins = [getattr(native.compiled, name) for name in dir(native.compiled) if not name.startswith("_")]
    for twin in twins * 500:
        try:
            twin(*(pool[at] for at in rng.integers(len(pool), size=rng.integers(11))))
        except (TypeError, ValueError, AttributeError):
            refused += 1
    assert refused > 250 * len(twins)
    assert [sys.getrefcount(array) for array in pool[:6]] == held
