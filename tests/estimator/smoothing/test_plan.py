"""What a long stream chooses once a block."""

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator.smoothing import plan

LONG = 20 * 1024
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


@pytest.mark.parametrize("kind", STREAMS)
def test_a_plan_changes_little_and_does_not_depend_on_earlier_reads(kind, monkeypatch):
    watched, planned = StreamKDE(), 0
    for part in np.split(np.arange(NORMAL.size), range(LONG, NORMAL.size, 300)):
        watched.update(**{name: column[part] for name, column in STREAMS[kind].items()})
        snapshot, reopened = watched.snapshot(), StreamKDE.from_bytes(watched.to_bytes())
        assert snapshot == reopened.snapshot()
        planned += reopened._sketch.planned is not None
        with monkeypatch.context() as patch:
            patch.setattr(plan, "LONG", np.inf)
            afresh = reopened.pdf(snapshot["x"])
        assert np.trapezoid(np.abs(afresh - snapshot["density"]), snapshot["x"]) < 0.01
    assert planned


@pytest.mark.parametrize(("centre", "size"), [(1e6, 1), (1e6, 30), (50, 30), (0.5, 300), (3.3, 100)])
def test_an_abrupt_change_is_drawn_as_if_there_were_no_plan(centre, size, monkeypatch):
    kde = StreamKDE()
    kde.update([100, *NORMAL[:LONG]])
    kde.snapshot()
    kde.update(centre + 1e-4 * NORMAL[:size])
    snapshot = kde.snapshot()
    monkeypatch.setattr(plan, "LONG", np.inf)
    assert snapshot == kde.snapshot()
