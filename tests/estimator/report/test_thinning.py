import numpy as np
import pytest

from tests.support.shapes import fitted, normal


def distance_from_whole_curve(kde):
    snapshot = kde.snapshot()
    x = np.linspace(snapshot["x"][0], snapshot["x"][-1], 200_000)
    return np.trapezoid(np.abs(np.interp(x, snapshot["x"], snapshot["density"]) - kde.pdf(x)), x)


@pytest.mark.parametrize(("size", "most"), [(2000, 145), (200_000, 285)])
def test_a_smooth_curve_has_more_points_as_it_gets_more_precise(size, most):
    kde = fitted(np.exp(normal(size) / 2))
    assert 0.8 * most < len(kde.snapshot()["x"]) <= most
    assert distance_from_whole_curve(kde) < 0.1 / np.sqrt(size)


def test_many_modes_get_the_points_that_they_need():
    kde = fitted(normal(2000) + 30 * np.random.default_rng(0).integers(0, 8, 2000))
    assert len(kde.snapshot()["x"]) > 200
    assert distance_from_whole_curve(kde) < 0.01


def test_with_nothing_to_correct_the_two_curves_are_equal_but_not_one_list():
    snapshot = fitted(normal(2000)).snapshot()
    assert snapshot["density"] == snapshot["uncorrected"] and snapshot["density"] is not snapshot["uncorrected"]
