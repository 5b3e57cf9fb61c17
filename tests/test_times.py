"""Times and durations as people write them."""

import math
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_kde import times

MOMENT = datetime(2026, 4, 3, 21, 30, tzinfo=UTC)
UNIX = 1_775_251_800


@pytest.mark.parametrize(
    "written",
    [
        *(UNIX * 1000**power for power in range(4)),
        *(str(UNIX * 1000**power) for power in range(4)),
        float(UNIX),
        np.int64(UNIX),
        "2026-04-03T21:30:00Z",
        "2026-04-03t21:30z",
        " 2026-04-03 21:30 ",
        "2026-04-03T23:30:00.000000000+02:00",
        "2026-04-03 16:00:00-0530",
        "2026-04-03 22:30:00+01",
        "2026-04-03T23:30:00+02:00[Europe/Paris]",
        "2026-04-03 23:30:00 +0200 CEST",
        "2026-04-03 21:30:00 UTC",
        "2026/4/3 9:30 PM",
        "20260403T213000Z",
        "20260403213000",
        "Fri, 03 Apr 2026 21:30:00 GMT",
        "03/Apr/2026:14:30:00 -0700",
        "April 3, 2026 21:30",
        MOMENT,
        MOMENT.replace(tzinfo=None),
        MOMENT.astimezone(timezone(timedelta(hours=9))),
        np.datetime64("2026-04-03T21:30"),
        np.datetime64("2026-04-03T21:30", "ns"),
        pd.Timestamp(MOMENT).tz_convert("Asia/Tokyo"),
    ],
)
def test_one_moment_in_many_spellings(written):
    assert times.seconds(written) == UNIX
    assert times.seconds_array(written).tolist() == [UNIX]
    assert times.seconds_array([written, UNIX]).tolist() == [UNIX, UNIX]


@pytest.mark.parametrize("day", ["2026-04-01", "20260401", "2026-04", "2026-03-31T24:00", date(2026, 4, 1)])
def test_a_day_starts_at_midnight_in_utc(day):
    assert times.iso(times.seconds(day)) == "2026-04-01T00:00:00Z"


def test_every_library_s_column_with_a_null():
    tokyo = pd.Series([MOMENT, None]).dt.tz_convert("Asia/Tokyo")
    masked = np.ma.array([UNIX * 1000, 5], mask=[False, True])
    texts = pd.Series(["2026-04-03T21:30Z", None], dtype="string")
    for column in (tokyo, pd.DatetimeIndex(tokyo), pl.from_pandas(tokyo), pa.array(tokyo), masked, texts, [UNIX, ""]):
        np.testing.assert_array_equal(times.seconds_array(column), [UNIX, math.nan])


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("03/04/2026", "either the day or the month may come first"),
        ("25.04.26 10:00", "either the day or the month may come first"),
        ("2026-04-03 10:00 CST", "zone CST is ambiguous"),
        ("2026-04-03T10:00[Europe/Paris]", "is ambiguous"),
        ("10:00:05", "no date"),
        ("2026-02-30", "not on the calendar"),
        ("2026-02-03T25:00", "not on the calendar"),
        ("9999-12-31", "between the years"),
        (1e21, "between the years"),
        (10**400, "between the years"),
        (math.inf, "between the years"),
        (True, "not a time"),
        (timedelta(1), "not a time"),
        ("soon", "not a time"),
    ],
)
def test_a_time_that_cannot_be_read_has_its_cause_named(written, cause):
    with pytest.raises(ValueError, match=rf"^at\[1\] is .*{cause}"):
        times.seconds_array([0, written], "at")


@settings(derandomize=True, deadline=None)
@given(st.datetimes(max_value=datetime(5000, 1, 1)), st.integers(-14 * 60, 14 * 60))
def test_iso_8601_agrees_with_the_standard_library(naive, offset):
    moment = naive.replace(year=max(naive.year, 4), tzinfo=timezone(timedelta(minutes=offset)))
    found = times.seconds(moment.isoformat())
    assert found == pytest.approx(moment.timestamp(), abs=2e-5, rel=0)
    assert times.seconds(times.iso(found)) == pytest.approx(found, abs=2e-5, rel=0)


@settings(derandomize=True, deadline=None)
@given(st.integers(-(2**62), 2**62) | st.floats(-6e10, 6e10))
def test_a_number_means_the_same_alone_and_in_an_array(unix):
    try:
        alone = times.seconds(unix)
    except ValueError:
        with pytest.raises(ValueError, match="between the years"):
            times.seconds_array(np.array([unix]))
    else:
        assert times.seconds_array(np.array([unix])).tolist() == [alone] == [times.seconds(alone)]


def test_durations():
    written = {"250ms": 0.25, "10m": 600, "1.5h": 5400, "1h30m": 5400, "7 d": 604_800, "0s": 0, timedelta(1): 86_400}
    assert {text: times.duration(text) for text in written} == written
    for wrong in ("10", "", "-1s", "1M", "1 month", "m", 5):
        with pytest.raises(ValueError, match="not a duration"):
            times.duration(wrong)
