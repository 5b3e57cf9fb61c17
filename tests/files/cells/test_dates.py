"""The time column."""

import datetime

import pyarrow as pa
import pytest

from stream_kde.errors import UserError
from tests.files.samples import parquet, workbook

MOMENT = datetime.datetime(2026, 4, 3, 9, 30)
SECONDS = MOMENT.replace(tzinfo=datetime.UTC).timestamp()
MIDNIGHT = SECONDS - 9.5 * 3600


def table(*cells):
    return "t;v\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    "cell",
    ["2026-04-03T09:30:00Z", "2026-04-03 09:30", "2026-04-03T11:30+02:00", "3 Apr 2026 9:30", "202604030930"]
    + [f"{SECONDS:.0f}{zeros}" for zeros in ("", ".0", "000", "000000000")],
)
def test_times_as_people_write_them(read, cell):
    assert read(table(*[cell] * 4), time="t").time == [SECONDS] * 4


@pytest.mark.parametrize(
    ("content", "seconds"),
    [
        (lambda: workbook(data=[["t", "v"], [MOMENT, 1], [None, 1]]), SECONDS),
        (lambda: workbook(data=[["t", "v"], [MOMENT.date(), 1], [None, 1]]), MIDNIGHT),
        (lambda: parquet(t=[MOMENT, None], v=[1, 1]), SECONDS),
        (lambda: parquet(t=pa.array([int(SECONDS * 1e9), None], pa.timestamp("ns", "Asia/Tokyo")), v=[1, 1]), SECONDS),
        (lambda: parquet(t=[MOMENT.date(), None], v=[1, 1]), MIDNIGHT),
        (lambda: parquet(t=[int(SECONDS * 1000), None], v=[1, 1]), SECONDS),
        (lambda: parquet(t=[20260403, None], v=[1, 1]), MIDNIGHT),
        (lambda: f'{{"t": {SECONDS}, "v": 1}}\n{{"v": 1}}\n', SECONDS),
    ],
)
def test_the_date_cells_of_typed_formats(read, content, seconds):
    rows = read(content(), time="t")
    assert rows.time == [seconds, None]
    assert "rows with no time: 1" in rows.notes


@pytest.mark.parametrize(
    ("unclear", "evidence"), [("03/04/2026 09:30", "25/04/2026"), ("4/3/2026 9:30 AM", "4/25/2026")]
)
def test_any_row_may_show_the_order_of_day_and_month(read, unclear, evidence):
    rows = read(table(*[unclear] * 30, evidence), time="t")
    assert rows.time == [SECONDS] * 30 + [MIDNIGHT + 22 * 86_400]
    assert "in row 32 shows" in rows.notes


@pytest.mark.parametrize(("cell", "order"), [("03.04.2026", "dmy"), ("04/03/26", "mdy"), ("03-Apr-26", "dmy")])
def test_an_ambiguous_date_needs_the_flag(read, cell, order):
    with pytest.raises(UserError, match=r"(?s)row 2, column 't'.* is ambiguous.*--date-order"):
        read(table(cell), time="t")
    assert read(table(cell), time="t", date_order=order).time == [MIDNIGHT]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["25/04/2026", "04/25/2026"], "'04/25/2026', which is not on the calendar"),
        (["2026-02-28", "2026-02-30"], "'2026-02-30', which is not on the calendar"),
        (["2026-02-28", "09:30"], "'09:30', a time of day with no date"),
    ],
)
def test_a_bad_time_gets_its_row_and_cause(read, cells, message):
    with pytest.raises(UserError, match=f"row 3, column 't': it is {message}"):
        read(table(*cells), time="t")


def test_a_small_number_as_a_time_is_pointed_out(read):
    assert "January 1970" in read(table("46115"), time="t").notes
