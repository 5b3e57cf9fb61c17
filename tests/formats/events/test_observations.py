"""Censoring, several covariates and times in events."""

import numpy as np
import pytest

from stream_kde.formats.events import Decoder, Origin, encode
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import columns, listed

UNIX = 1_775_251_800


@pytest.mark.parametrize(
    ("record", "values", "sides"),
    [
        ({"value": "<0.5"}, [0.5], [-1]),
        ({"value": " >= 5e3"}, [5000], [1]),
        ({"value": ["≤-1", 2, None, ">3"]}, [-1, 2, None, 3], [-1, None, None, 1]),
        ({"value": "<1", "observed": False}, [None], [None]),
        (b"<0.5", [0.5], [-1]),
        ({"value": 1, "censored": "a released producer's own field"}, [1], [None]),
    ],
)
def test_a_value_written_as_a_limit_needs_no_setting(record, values, sides):
    assert columns(record, "value", "censored") == [values, sides]


def test_a_limit_that_is_declared_missing_or_is_no_number():
    assert columns({"value": "<0.5"}, "value", "censored", missing=("<0.5",)) == [[None], [None]]
    for text in ("<LOD", "<nan", "<", "<<1"):
        assert columns({"value": text}) == f"bad_value: value is {text!r}, not a number"
    assert columns({"value": "<inf"}) == "bad_value: value is infinite"


def test_the_censored_field():
    written = ["above", "Below", True, False, None, 1, 0, -1, "<", ""]
    sides = [1, -1, 1, None, None, 1, None, -1, -1, None]
    assert columns({"value": [5] * 10, "c": written}, "censored", censored="c") == [sides]
    for item, side in zip(written, sides, strict=True):
        assert columns({"value": 5, "c": item}, "censored", censored="c") == [[side]]
    assert columns({"value": [None, 5], "c": True}, "censored", censored="c") == [[None, 1]]
    assert columns({"value": ["<1", 5], "c": [False, True]}, "censored", censored="c") == [[-1, 1]]
    assert columns({"value": "<1", "c": "above"}, censored="c").startswith("bad_censored: value is written as a limit")
    for wrong in ("maybe", 2, 0.5, {}):
        assert columns({"value": 5, "c": wrong}, censored="c").startswith("bad_censored: c is ")
    assert columns({"value": [0.25] * 40, "c": [0.5] * 40}, censored="c").startswith("bad_censored: c[0] is 0.5")


@pytest.mark.parametrize(
    ("record", "settings"),
    [
        ({"value": [1, None], "covariate": {"size": [3, None], "region": "eu"}}, {}),
        ({"value": [1, None], "covariate": [{"size": "3", "region": "eu"}, {"region": "eu"}]}, {}),
        ([{"value": 1, "covariate": {"size": 3, "region": "eu"}}, {"value": None, "covariate": {"region": "eu"}}], {}),
        (
            {"covariate": {"region": "eu"}, "all": [{"value": 1, "covariate": {"region": "eu", "size": 3}}, None]},
            {"each": "all"},
        ),
        ({"value": [1, None], "size": [3, None], "region": "eu"}, {"covariate": ("size", "region")}),
        (b"m,region=eu value=1,size=3i\nm,region=eu value=nan", {"covariate": ("size", "region"), "format": "influx"}),
        (encode([1, None], covariate={"size": np.array([3, np.nan]), "region": "eu"}), {}),
    ],
)
def test_several_covariates(record, settings):
    found = columns(record, "value", "covariate[size]", "covariate[region]", "covariate", **settings)
    assert found == [[1, None], [3, None], ["eu", "eu"], [None, None]]


def test_one_covariate_has_no_name():
    assert columns({"value": 1, "size": 3}, "covariate", covariate=("size",)) == [[3]]
    assert columns({"value": 1, "covariate": {"scale": 1, "value": "GQ=="}}, "covariate") == [[2.5]]
    assert columns({"value": 1, "covariate": {}}, "covariate") == [[None]]


@pytest.mark.parametrize(
    ("covariate", "reason"),
    [
        ({str(number): 1 for number in range(17)}, "bad_covariate: covariate has 17 covariates; the limit is 16"),
        ({"a": {"b": 1}}, "bad_covariate: covariate.a is {'b': 1}, not a number"),
        ({"a": "inf", "b": 1e999}, "bad_covariate: covariate.b is infinite"),
        ({"a\n": 1}, r"bad_covariate: covariate has a member 'a\n'"),
        ({"a": [1, 2]}, "unequal_lengths: covariate.a has 2 entries"),
    ],
)
def test_a_bad_covariate_has_its_cause_named(covariate, reason):
    assert columns({"value": 1, "covariate": covariate}).startswith(reason)


def test_an_event_s_time_is_its_own_or_else_its_record_s():
    records = [encode(1, time=UNIX * 1000), encode(2), encode([3, 4], time=["2026-04-03T23:30+02:00", None]), b"5"]
    origin = Origin("topic", [1000, 2000, 3500, -1])

    def times(**options):
        batch = Decoder(EventSettings(time=options.pop("time", "time")), **options).decode([b"k"] * 4, records, origin)
        return listed(batch.columns, "time", "record_time")

    recorded = [1, 2, 3.5, 3.5, None]
    assert times(timed=True) == [[UNIX, 2, UNIX, 3.5, None], recorded]
    assert times(timed=True, time="") == [recorded, recorded]
    assert times() == [[None] * 5] * 2


def test_a_bad_time_matters_only_where_times_are_used():
    record = {"value": 1, "at": "03/04/2026"}
    assert columns(record, time="at", timed=True).startswith("bad_time: at is '03/04/2026', which is ambiguous")
    assert columns({"value": 1, "at": 1e30}, time="at", timed=True).startswith("bad_time: at is 1e+30")
    assert columns(record, "value", time="at") == [[1]]


def test_numpy_s_times_are_encoded():
    record = encode([1], time=np.array(["2026-04-03T21:30"], "datetime64[ns]"))
    assert columns(record, "time", time="time", timed=True) == [[UNIX]]
