"""What the page is given to draw."""

import itertools
import json

import msgspec
import numpy as np
import pytest

from stream_kde.formats import snapshots
from stream_kde.plots.framing import Choices
from stream_kde.plots.layout import lay_out
from stream_kde.web.view import view_of
from tests.support.shapes import fitted, normal
from tests.web.shapes import SHAPES, snapshot_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXTREMES = {"largest": [-1.7e308, 0, 1.7e308], "smallest": [5e-324, 1e-323] * 9, "last digit": [1, 1 + 2e-16]}


def published(snapshot):
    return snapshots.decode(snapshots.encode("s", snapshot))


def view(snapshot, choices=None, log_y=False):
    return json.loads(msgspec.json.encode(view_of(published(snapshot), 150, choices or Choices(), log_y)))


@pytest.mark.parametrize("shape", [*SHAPES, *EXTREMES])
def test_every_shape_has_finite_positions_under_every_choice(shape):
    snapshot = snapshot_of(shape) if shape in SHAPES else fitted(EXTREMES[shape]).snapshot()
    for log_x, whole, log_y in itertools.product((None, True, False), (False, True), (False, True)):
        chart = view(snapshot, Choices(log_x, whole), log_y)["density"]
        assert (chart is None) == (not snapshot["observed"])
        for panel in chart["panels"] if chart else ():
            assert np.isfinite(np.array([panel[name] for name in ("position", "density", "upper")], float)).all()
            assert -1e-9 < panel["position"][0] < panel["position"][-1] < 1 + 1e-9


@pytest.mark.parametrize("shape", ["lognormal", "far modes", "zeros"])
def test_the_page_is_framed_as_the_plots_are(shape):
    on_page = [tuple(tick) for panel in view(snapshot_of(shape))["density"]["panels"] for tick in panel["ticks"]]
    assert on_page == lay_out(published(snapshot_of(shape)), 150).ticks


def test_a_stream_near_the_limit_keeps_the_axis_that_it_has():
    snapshot = fitted(np.exp(0.78 * normal(100_000))).snapshot()
    assert [view(snapshot, Choices(was_log=was))["density"]["log_x"] for was in (False, True)] == [False, True]


def test_weights_alone_show_the_uncorrected_curve():
    values = normal(3000)
    assert view(fitted(values, weight=np.where(values > 0, 5, 1)).snapshot())["density"]["corrected"]
    assert not view(fitted(values).snapshot())["density"]["corrected"]
