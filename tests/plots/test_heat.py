import numpy as np
import pytest

from stream_kde import times
from stream_kde.plots import heat, heat_figure, time_axis
from tests.support.windows import START, windows_of

RANDOM = np.random.default_rng(0)
SIZE = 6000
TIME = START + np.arange(SIZE) / 10  # ten minutes
SHAPES = {
    "constant": np.full(SIZE, 5.0),
    "zero": np.zeros(SIZE),
    "narrow and far from zero": RANDOM.normal(1e15, 1, SIZE),
    "negative and heavy": -RANDOM.lognormal(0, 3, SIZE),
    "heavy both ways": RANDOM.standard_cauchy(SIZE),
    "mostly zero": np.where(RANDOM.random(SIZE) < 0.9, 0, RANDOM.lognormal(0, 2, SIZE)),
    "huge": RANDOM.uniform(-1, 1, SIZE) * 1e308,
    "tiny": RANDOM.normal(0, 1e-300, SIZE),
    "one value": np.where(np.arange(SIZE) == 7, 3.0, np.nan),
}


def lay_out(values, **columns):
    return heat.lay_out([window.tally for window in windows_of("1m", values, TIME, **columns)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_has_its_median_in_view_on_a_shaded_row(shape):
    layout = lay_out(SHAPES[shape])
    median = layout.lines["median"].position[0]
    assert 0 < median < 1
    assert layout.edges[[0, -1]] == pytest.approx([0, 1], abs=1e-3)
    row = layout.edges.searchsorted(median) - 1
    assert layout.shades[0, max(row - 1, 0) : row + 2].max() > 0.5
    assert layout.ticks


def test_the_lines_show_an_incident_that_the_observed_values_hide():
    random = np.random.default_rng(1)
    is_slow = random.random(SIZE) < np.where(TIME < START + 540, 0.0, 0.1)
    chance = np.where(is_slow, 0.05, 1.0)
    values = np.where(random.random(SIZE) < chance, random.normal(100, 5, SIZE) + 900 * is_slow, np.nan)
    lines = lay_out(values, propensity=chance).lines
    assert lines["p99"].value[-1] > 900 > 130 > lines[heat.UNCORRECTED].value[-1]
    assert lines["p99"].position[-1] < 1
    assert heat.UNCORRECTED not in lay_out(random.normal(size=SIZE)).lines


def test_whole_numbers_leave_no_stripes():
    layout = lay_out(np.random.default_rng(2).integers(0, 45, SIZE).astype(float))
    inside = layout.shades.mean(axis=0)[4:-4]
    assert inside.min() > 0.9 * inside.max()


def test_with_no_value_there_is_nothing_to_lay_out():
    assert lay_out(np.full(SIZE, np.nan)) is None
    assert heat.lay_out([]) is None


def test_columns_are_round_multiples_of_the_window():
    assert time_axis.step_for(86_400, 60, 200) == 600
    assert time_axis.step_for(3600, 60, 200) == 60
    assert time_axis.step_for(86_400, 7 * 60, 100) == 21 * 60
    columns = heat.coarser(windows_of("1m", np.ones(SIZE), TIME), 300)
    assert [(each.start - START, each.tally.count) for each in columns] == [(0, 3000), (300, 3000)]


@pytest.mark.parametrize(
    ("start", "end", "labels"),
    [
        ("2026-04-03T22:10", "2026-04-04T01:30", ["23:00", "4 Apr", "01:00"]),
        ("2025-10-15", "2026-02-10", ["Nov", "Dec", "2026", "Feb"]),
        ("0001-01-01", "4999-01-01", ["2000", "4000"]),
    ],
)
def test_time_is_marked_at_round_moments(start, end, labels):
    assert [label for _, label in time_axis.ticks(times.seconds(start), times.seconds(end), 4)] == labels


def test_a_picture_keeps_names_as_text_and_leaves_a_wrong_clock_off(tmp_path):
    time = np.append(TIME[:-1], times.seconds("2099-01-01"))
    streams = {"$a_{b$": windows_of("1m", SHAPES["heavy both ways"], time), "none": windows_of("1m", [np.nan], START)}
    heat_figure.save(streams, tmp_path / "heat.svg", "ms")
    drawn = (tmp_path / "heat.svg").read_text()
    for words in ("$a_{b$", "left off: 1.", "A column is 1m.", "No value has been observed."):
        assert words in drawn
