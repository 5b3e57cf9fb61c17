"""What a steady stream chooses once a block."""

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator.smoothing import plan
from stream_kde.estimator.smoothing.auto.choice import Frame

YOUNG, LONG = 1024, 20 * 1024
RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=LONG + 3000)
STREAMS = {
    "skewed": {"values": np.exp(NORMAL)},
    "bounded": {"values": RNG.random(NORMAL.size)},
    "whole": {"values": np.rint(9 * NORMAL)},
    "held": {"values": NORMAL[np.arange(NORMAL.size) // 5]},
    "censored": {"values": np.minimum(NORMAL, 1), "censored": NORMAL > 1},
    "missing": {"values": NORMAL, "observed": RNG.random(NORMAL.size) < 0.5 + 0.3 * (NORMAL > 0), "covariate": NORMAL},
}


@pytest.mark.parametrize(("age", "most_moved"), [(YOUNG, 0.05), (LONG, 0.01)])
@pytest.mark.parametrize("kind", STREAMS)
def test_a_plan_changes_little_and_does_not_depend_on_earlier_reads(kind, age, most_moved, monkeypatch):
    watched, planned = StreamKDE(), 0
    for part in np.split(np.arange(age + 3000), range(age, age + 3000, 300)):
        watched.update(**{name: column[part] for name, column in STREAMS[kind].items()})
        snapshot, reopened = watched.snapshot(), StreamKDE.from_bytes(watched.to_bytes())
        assert snapshot == reopened.snapshot()
        planned += reopened._sketch.planned is not None
        with monkeypatch.context() as patch:
            patch.setattr(plan, "SHORTEST", np.inf)
            afresh = reopened.pdf(snapshot["x"])
        assert np.trapezoid(np.abs(afresh - snapshot["density"]), snapshot["x"]) < most_moved
    assert planned


@pytest.mark.parametrize("age", [YOUNG, LONG])
@pytest.mark.parametrize(("centre", "size"), [(1e6, 1), (1e6, 30), (50, 30), (-1e3, 1), (0.5, 300), (3.3, 100)])
def test_an_abrupt_change_is_drawn_as_if_there_were_no_plan(centre, size, age, monkeypatch):
    kde = StreamKDE()
    kde.update([100, *NORMAL[:age]])
    kde.snapshot()
    kde.update(centre + 1e-4 * NORMAL[:size])
    snapshot = kde.snapshot()
    monkeypatch.setattr(plan, "SHORTEST", np.inf)
    assert snapshot == kde.snapshot()


@pytest.mark.parametrize(
    ("past", "news"),
    [
        ([1e12, *NORMAL[:LONG]], {"values": [1e6]}),  # in a stretch that the axis leaves out
        (STREAMS["bounded"]["values"][:LONG], {"values": [1.001]}),  # past a boundary
        (NORMAL[:LONG], {"values": NORMAL[:5], "weight": 500.0}),
    ],
)
def test_what_a_choice_has_no_room_for_is_drawn_as_if_there_were_no_plan(past, news, monkeypatch):
    kde = StreamKDE()
    kde.update(past, weight=np.linspace(1, 1.1, len(past)))
    kde.update(**news)
    snapshot = kde.snapshot()
    assert kde._sketch.planned is not None and (kde.pdf(news["values"]) > 0).all()
    monkeypatch.setattr(plan, "SHORTEST", np.inf)
    assert snapshot == kde.snapshot()


def test_the_latest_values_are_in_a_planned_density():
    kde = StreamKDE()
    kde.update(NORMAL[: LONG + 100])
    before, planned = kde.pdf([-1.0, 1.0]), kde._sketch.planned
    kde.update(1 + NORMAL[:20] / 10)
    below, at = kde.pdf([-1.0, 1.0]) - before
    assert kde._sketch.planned is planned and below < 0 < at


def test_a_young_stream_keeps_its_frame_through_a_block_and_chooses_its_bandwidths_at_each_read():
    kde = StreamKDE()
    kde.update(NORMAL[: YOUNG + 10])
    before, planned = kde.snapshot(), kde._sketch.planned
    kde.update(1 + NORMAL[YOUNG : YOUNG + 200] / 10)
    assert kde.snapshot()["bandwidth"]["value"] < 0.7 * before["bandwidth"]["value"]
    assert kde._sketch.planned is planned and isinstance(planned[1].choice, Frame)


def test_a_choice_is_kept_only_if_it_is_small():
    def kept(values):
        kde = StreamKDE()
        kde.update(values[: LONG + 10])
        kde.snapshot()
        return kde._sketch.planned[1].choice

    assert kept(NORMAL).blend.nbytes < 15_000
    assert kept(np.rint(20 * NORMAL) + np.roll(NORMAL, 1) / 20) is None
