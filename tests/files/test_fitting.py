"""Windows, several covariates, quantiles and far values, through `stream-kde fit`."""

import json

import numpy as np
import pandas as pd
import pytest

from stream_kde import StreamKDE, WindowedKDE
from stream_kde.columns import STREAM, VALUE, Columns
from stream_kde.errors import UserError
from stream_kde.files import fitting

RANDOM = np.random.default_rng(5)
SIZE = 3000
FRAME = pd.DataFrame(
    {
        "t": pd.Timestamp("2026-01-01") + pd.to_timedelta(RANDOM.integers(0, 3 * 86_400, SIZE), "s"),
        "s": RANDOM.choice(["a", "b"], SIZE),
        "c": RANDOM.random(SIZE),
        "v": RANDOM.gamma(3, 2, SIZE),
    }
)
FRAME.loc[RANDOM.random(SIZE) < FRAME.c / 2, "v"] = np.nan
CSV = FRAME.to_csv(index=False)
DAILY = "--time", "t", "--window", "1d", "--stream-column", "s"


def lines(result):
    return list(map(json.loads, result.stdout.splitlines()))


def test_each_window_is_the_librarys_although_the_rows_are_in_no_order(fit):
    found = lines(fit(CSV, *DAILY, "--covariate", "c", "--quantile", "0.999", "--json"))
    days = FRAME.groupby(["s", FRAME.t.dt.strftime("%Y-%m-%dT00:00:00Z")]).v
    assert {(each["stream"], each["start"]): (each["count"], each["observed"]) for each in found} == {
        key: (len(values), values.count()) for key, values in days
    }
    rows, windows = FRAME[FRAME.s == "a"], WindowedKDE("1d")
    windows.update(rows.v, time=rows.t, covariate=rows.c)
    day = windows.between(found[1]["start"], found[1]["end"])
    assert found[1]["final"] and found[1]["mean"] == pytest.approx(day.snapshot()["mean"])
    assert found[1]["quantiles"]["0.999"] == pytest.approx(day.quantile(0.999))


def test_windows_as_a_table_and_a_heat_map(fit, tmp_path):
    output = fit(CSV, *DAILY, "--quantile", "0.9", "--plot", tmp_path / "days.svg").stdout.splitlines()
    first = FRAME[(FRAME.s == "a") & (FRAME.t.dt.day == 1)].v
    assert output[0] == "a"
    assert output[1].split()[2:] == ["count", "missing", "mean", "5%", "median", "90%", "95%", "99%"]
    assert output[2].split()[:3] == ["2026-01-01T00:00:00Z", str(len(first)), f"{first.isna().mean():.1%}"]
    assert "<!-- b -->" in (tmp_path / "days.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 1d", "--window needs each row's time"),
        ("--time t --window daily", "--window is 'daily', not a duration"),
        ("--time t --window 1d", "row 4, column 't': the row has no time"),
        ("--time t --window 1s --skip-bad-rows", "more than 1 windows"),
        ("--half-life 10m", "a half-life of 10m needs each row's time"),
        ("--quantile 99", "--quantile: .* from 0 to 1"),
    ],
)
def test_a_wrong_request_is_explained(fit, monkeypatch, flags, message):
    monkeypatch.setattr(fitting, "MOST_WINDOWS", 1)
    with pytest.raises(UserError, match=message):
        fit("t,v\n2026-01-01T00:00,1\n2026-01-01T00:01,2\n,3\n", *flags.split())


def test_several_covariates_and_more_quantiles_give_the_librarys_snapshot(fit):
    (found,) = lines(fit(CSV, "--covariate", "c", "--covariate", "s", "--quantile", "0.999", "--json"))
    kde = StreamKDE()
    kde.update(FRAME.v, covariate=FRAME[["c", "s"]])
    assert found.items() >= kde.snapshot([0.999]).items()


def with_sentinels(sentinel, count):
    values = np.random.default_rng(6).normal(20, 4, 1000).round(1)
    values[:: 1000 // count] = sentinel
    return values


@pytest.mark.parametrize(("sentinel", "count"), [(-999, 200), (9999.9, 2)])
def test_a_far_repeated_value_gets_a_note(fit, sentinel, count):
    content = "t,v\n" + "".join(f"2026-01-01,{value}\n" for value in with_sentinels(sentinel, count))
    for flags in ((), ("--time", "t", "--window", "1d")):
        note = fit(content, "--json", *flags).stderr
        assert f"exactly {sentinel}," in note and "--missing" in note
    assert fit(content, "--json", "--missing", sentinel).stderr == ""


def test_batches_that_pass_by_are_watched_for_a_far_value():
    values, notes = np.concatenate([with_sentinels(-999, 10), with_sentinels(21, 10)]), []
    batch = Columns({VALUE: values, STREAM: np.repeat([0.0, 1.0], 1000)}, {STREAM: ["bad", "good"]})
    assert list(fitting.FarValueNotes(notes.append).watch([batch])) == [batch]
    assert len(notes) == 1 and notes[0].startswith("stream 'bad': ")


def test_a_half_life_in_time_and_quantiles_from_the_settings(fit, tmp_path):
    (tmp_path / "settings.toml").write_text("quantiles = [0.9]\n")
    content = "t,v\n2026-01-01T00:10,4\n2026-01-01T00:00,1\n"
    (found,) = lines(
        fit(content, "--time", "t", "--half-life", "10m", "--json", "--config", tmp_path / "settings.toml")
    )
    assert found["mean"] == pytest.approx((4 + 1 / 2) / 1.5) and "0.9" in found["quantiles"]
