"""What is chosen to be shown, and the live screen."""

import json

import numpy as np
import pytest
from rich.console import Console

from stream_kde import StreamKDE
from stream_kde.formats import snapshots
from stream_kde.plots import figure, terminal, viewers, wording
from stream_kde.plots.layout import lay_out

RANDOM = np.random.default_rng(5)
SHAPES = {
    "normal": RANDOM.normal(50, 5, 3000),
    "lognormal": RANDOM.lognormal(3, 2, 3000),
    "cauchy": RANDOM.standard_cauchy(3000),
    "cauchy far from zero": 1e6 + RANDOM.standard_cauchy(3000),
    "far modes": RANDOM.normal(0, 1, 3000) + 1e6 * RANDOM.integers(0, 2, 3000),
    "far outliers": RANDOM.normal(0, 1, 3000) + 1e9 * (RANDOM.random(3000) < 0.01),
    "zeros": RANDOM.gamma(3, 2, 3000) * (RANDOM.random(3000) < 0.4),
    "counts": RANDOM.poisson(4, 3000),
    "offset": 1.7e9 + RANDOM.normal(0, 0.01, 3000),
    "tiny": RANDOM.normal(0, 1e-200, 3000),
    "huge": RANDOM.normal(0, 1e200, 3000),
}
DEGENERATE = {
    "constant": [42] * 50,
    "one value": [0],
    "two values": [0, 1] * 50,
    "last digit": [1, 1 + 2e-16],
    "no": [None],
}


def encoded(values, stream="s"):
    kde = StreamKDE()
    kde.update(values)
    return snapshots.encode(stream, kde.snapshot())


def layout_of(shape):
    return lay_out(snapshots.decode(encoded(SHAPES[shape])), 100)


def rendered(renderable):
    console = Console(width=80, height=24, color_system=None)
    with console.capture() as capture:
        console.print(renderable)
    return capture.get()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_curve_fills_the_plot_and_the_ticks_tell_values_apart(shape):
    layout = layout_of(shape)
    tall = sum(np.diff(panel.position)[panel.density[1:] > layout.top / 10].sum() for panel in layout.panels)
    assert tall > 0.1
    labels = [float(label) for _, label in layout.ticks]
    assert len(labels) >= 3 and labels == sorted(set(labels))
    assert all(len(panel.ticks) > 1 for panel in layout.panels)


@pytest.mark.parametrize(
    ("shape", "note"),
    [
        ("lognormal", "Log axis;"),
        ("cauchy", "Log axis, both ways from 0;"),
        ("cauchy far from zero", "both ways from 1000000;"),
        ("far modes", "skips empty stretches"),
        ("zeros", "A spike runs off the top"),
    ],
)
def test_an_unusual_axis_is_announced(shape, note):
    assert note in " ".join(layout_of(shape).notes)


@pytest.mark.parametrize("shape", ["lognormal", "cauchy", "far modes"])
def test_areas_are_still_shares(shape):
    area = sum(np.trapezoid(panel.density, panel.position) for panel in layout_of(shape).panels)
    assert area == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("values", [[0, 1, 2, 4], [200, 301, 404, 500], [0.066, 0.068, 0.134, 99.5]])
def test_a_discrete_stream_is_a_labelled_bar_for_each_value(values):
    layout = lay_out(snapshots.decode(encoded(np.tile(np.repeat(values, [4, 3, 2, 1]), 50))), 100)
    (panel,), labels = layout.panels, dict(layout.ticks)
    assert (layout.height, list(labels.values())) == ("share", [f"{value:g}" for value in values])
    assert np.interp(list(labels), panel.position, panel.density) == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert np.interp(list(labels), panel.position, panel.below) == pytest.approx([0.4, 0.7, 0.9, 1])


def test_an_ordinary_shape_is_drawn_in_its_own_units():
    snapshot = snapshots.decode(encoded(SHAPES["normal"]))
    layout = lay_out(snapshot, 100)
    assert layout.is_density and not layout.corrected
    assert layout.panels[0].density.max() == pytest.approx(max(snapshot.density))


@pytest.mark.filterwarnings("error")
def test_a_limit_is_marked_and_what_lies_past_it_is_not_given_a_number(tmp_path):
    kde, values = StreamKDE(), np.random.default_rng(0).exponential(100, 5000)
    kde.update(values.clip(max=250), censored=values > 250)
    snapshot = snapshots.decode(snapshots.encode("s", kde.snapshot()))
    ((position, label),) = lay_out(snapshot, 100).limits
    assert 0.85 < position < 1 and label == f"{np.mean(values > 250):.1%} above 250"
    text = rendered(terminal.describe(snapshot, Console(width=200)))
    assert "99%:>250" in text and "mean at least" in text and "censored" in text and "missing" not in text
    figure.save([snapshot], tmp_path / "plot.svg", "ms")
    assert label in (tmp_path / "plot.svg").read_text()


def test_degenerate_streams_are_drawn_with_their_warnings(tmp_path):
    drawn = [snapshots.decode(encoded(values, f"{name} 東京")) for name, values in DEGENERATE.items()]
    figure.save(drawn, tmp_path / "all.png", "$")
    assert (tmp_path / "all.png").stat().st_size > 10_000
    for snapshot in drawn:
        text = rendered(terminal.describe(snapshot, Console(width=80)))
        assert (snapshot.warnings[0].message[:40] if snapshot.warnings else "share") in text


@pytest.mark.parametrize(
    ("value", "step", "text"),
    [(0.1 + 0.2, 0.1, "0.3"), (999_999.7, 10, "1000000"), (1.7e9 + 0.02, 0.01, "1700000000.02"), (2e-9, 0, "2e-9")],
)
def test_numbers_have_the_digits_that_matter(value, step, text):
    assert wording.number(value, step) == text


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setattr(terminal, "make_console", lambda: Console(width=80, height=24))
    return viewers.Screen(None)


def test_the_screen_is_connecting_then_empty_then_disconnected_with_its_last_plot(screen):
    assert "Connecting" in rendered(screen.frame())
    screen.tell(None)
    assert "No stream has a snapshot yet" in rendered(screen.frame())
    screen.show("s", encoded(SHAPES["normal"]))
    screen.tell("Disconnected")
    frame = rendered(screen.frame())
    assert frame.startswith("Disconnected") and "95% band" in frame and len(frame.splitlines()) <= 24


def test_keys_move_through_the_streams_and_a_deleted_one_goes(screen):
    screen.tell(None)
    for name in "abcdefgh":
        screen.show(name, encoded(SHAPES["normal"][:50], name))
    screen.press(b"\x1b[B" * 6)
    frame = rendered(screen.frame())
    assert "Stream 7 of 8" in frame and "g  50 observed" in frame and len(frame.splitlines()) <= 24
    screen.show("g", None)
    assert "h  50 observed" in rendered(screen.frame())


@pytest.mark.parametrize("change", [{"version": 2}, {"density": [1]}, {"count": "many"}])
def test_a_snapshot_that_is_not_ours_is_reported(screen, change):
    screen.show("s", json.dumps(json.loads(encoded([1, 2])) | change).encode())
    assert "The snapshot of 's' cannot be read" in rendered(screen.frame())
