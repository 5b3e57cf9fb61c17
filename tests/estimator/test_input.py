"""What `StreamKDE` accepts, and what it refuses."""

from collections import deque
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import Enum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator.inputs import checked_events
from tests.support.shapes import codes, fitted, normal

CLEAN = [1.0, np.nan, 0.0, 4.0]
NULLED = [1, None, 0, 4]
DURATIONS = [timedelta(seconds=1), None, timedelta(), timedelta(milliseconds=4000)]
Tier = Enum("Tier", {"FREE": "a", "PAID": "b"})


def checked(**fields):
    return checked_events(CLEAN, None, fields, (-np.inf, np.inf))


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 0, 4],
        (Decimal(1), pd.NA, np.float32(0), np.int8(4)),
        iter([1, None, 0, 4]),
        np.array([1, 9, np.nan, 9, 0, 9, 4])[::2],
        np.array(CLEAN, ">f4"),
        np.ma.array([1, -999, 0, 4], mask=[0, 1, 0, 0]),
        np.ma.masked_invalid([1, np.inf, 0, 4]),
        pd.Series([1, None, 0, 4], dtype="Int64", index=[7, 5, 3, 1]),
        pd.Series([1, None, 0, 4], dtype="Float32"),
        pd.Series([1, None, 0, 4], dtype="double[pyarrow]"),
        pd.Series([1, pd.NA, 0, 4], dtype=object),
        pl.Series([1, None, 0, 4]),
        pl.Series([1, None, 0, 4], dtype=pl.Decimal(5, 2)),
        pa.array(NULLED),
        list(pa.array(NULLED)),
        pa.table({"v": pa.array(NULLED, pa.float64()).dictionary_encode()})["v"],
        pa.chunked_array([pa.array(part).dictionary_encode() for part in ([1, None], [0, 4])]),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(NULLED).dictionary_encode())),
        pd.Categorical(NULLED),
        DURATIONS,
        [np.timedelta64(1, "s"), np.timedelta64("NaT"), 0, np.timedelta64(4000, "ms")],
        np.ma.array(np.array([1000, 7, 0, 4000], "m8[ms]"), mask=[0, 1, 0, 0]),
        pd.Series(DURATIONS),
        pd.Series(DURATIONS, dtype="duration[us][pyarrow]"),
        pl.Series(DURATIONS),
        pa.array(DURATIONS),
        np.array(CLEAN)[:, None],
        np.rec.fromarrays([CLEAN]),
        pd.DataFrame({"v": pd.array(NULLED, "Int64")}),
        pd.Series(CLEAN, index=["columns", "type", "column_names", "as_py"]),
        pl.DataFrame({"v": NULLED}),
        pa.table({"v": pa.array(NULLED).dictionary_encode()}),
        dict(enumerate(NULLED)).values(),
        dict.fromkeys(NULLED).keys(),
        deque(NULLED),
    ],
    ids=lambda values: type(values).__name__,
)
def test_each_library_s_nulls_are_missing(values):
    assert fitted(values).to_bytes() == fitted(CLEAN).to_bytes()


@pytest.mark.parametrize(
    "covariate",
    [
        pd.Series(["a", "a", None, "b"], dtype="string"),
        pd.Series(["a", "a", None, "b"], dtype="category"),
        pd.Series(["a", "a", np.nan, "b"]),
        pl.Series(["a", "a", None, "b"]),
        pl.Series(["a", "a", None, "b"], dtype=pl.Categorical),
        np.ma.array(["a", "a", "?", "b"], mask=[0, 0, 1, 0]),
        pl.Series(["a", "a", None, "b"], dtype=pl.Enum(["b", "a"])),
        pa.array(["a", "a", None, "b"]).dictionary_encode(),
        pd.Categorical(["a", "a", None, "b"], categories=["unused", "b", "a"]),
        np.array(["a", "a", None, "b"], np.dtypes.StringDType(na_object=None)),
        [Tier.FREE, Tier.FREE, None, Tier.PAID],
        iter(["a", "a", None, "b"]),
    ],
)
def test_each_library_s_categories(covariate):
    assert fitted(CLEAN, covariate=covariate).to_bytes() == fitted(CLEAN, covariate=["a", "a", None, "b"]).to_bytes()


@pytest.mark.parametrize(
    "covariate",
    [
        pd.Series([7, 7, None, 2**60 + 1], dtype="Int64").astype("category"),
        pd.CategoricalIndex(pd.array([7, 7, None, 2**60 + 1], "Int64")),
        pa.array([7, 7, None, 2**60 + 1]).dictionary_encode(),
    ],
)
def test_a_categorical_of_numbers_is_categories(covariate):
    assert checked(covariate=covariate).items("covariate").tolist() == ["7", "7", None, str(2**60 + 1)]


SEVERAL = {"size": [1.5, None, 3, 4], "region": ["eu", "us", None, "eu"]}


@pytest.mark.parametrize(
    "covariate",
    [
        SEVERAL,
        pd.DataFrame(SEVERAL).astype({"region": "category"}),
        pl.DataFrame(SEVERAL),
        pa.table(SEVERAL),
        pa.record_batch(SEVERAL),
        [{"size": 1.5, "region": "eu"}, {"region": "us"}, {"size": 3}, {"region": "eu", "size": 4}],
    ],
)
def test_several_covariates_come_by_name(covariate):
    events = checked(covariate=covariate)
    np.testing.assert_equal(events.items("covariate[size]"), [1.5, np.nan, 3, 4])
    assert events.items("covariate[region]").tolist() == SEVERAL["region"]


@pytest.mark.parametrize(
    "censored",
    [
        ["above", None, False, "below"],
        np.array([1, 0, np.nan, -1]),
        pd.Series([np.True_, pd.NA, "", "<"]),
        pd.Categorical(["above", None, None, "below"]),
    ],
)
def test_the_ways_to_say_censored(censored):
    np.testing.assert_equal(checked(censored=censored).get("censored"), [1, np.nan, np.nan, -1])


MOMENTS = [datetime(2026, 1, 1, tzinfo=UTC), None, datetime(2026, 1, 2, tzinfo=UTC), None]


@pytest.mark.parametrize("field", ["time", "covariate"])
@pytest.mark.parametrize(
    "moments", [MOMENTS, pd.Series(MOMENTS).dt.tz_convert("Asia/Tokyo"), pl.Series(MOMENTS), pa.array(MOMENTS)]
)
def test_a_moment_is_its_unix_seconds(field, moments):
    np.testing.assert_equal(checked(**{field: moments}).get(field), [1767225600, np.nan, 1767312000, np.nan])


@pytest.mark.parametrize("flags", [[True, False, True, True], [1, 0, 1, 1], pl.Series([True, False, True, True])])
@pytest.mark.parametrize("ignored", [7, np.inf, None, "offline"])
def test_a_value_marked_as_missing_is_ignored(flags, ignored):
    assert fitted([1, ignored, 0, 4], flags).to_bytes() == fitted(CLEAN).to_bytes()


def test_a_scalar_applies_to_every_value():
    each = fitted(CLEAN, covariate=["true"] * 4, propensity=[0.5] * 4)
    assert fitted(CLEAN, covariate=True, propensity=0.5).to_bytes() == each.to_bytes()


def test_the_caller_s_array_is_neither_changed_nor_kept():
    values = normal(5120)
    kde = fitted(values)
    assert (values == normal(5120)).all()
    values[:] = 0
    assert kde.to_bytes() == fitted(normal(5120)).to_bytes()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ({"values": [1, np.inf]}, r"values\[1\] is infinite"),
        ({"values": -np.inf}, "infinite"),
        ({"values": 10**400}, "not a real number"),
        ({"values": [1, -1]}, "outside the support"),
        ({"values": -0.5}, "outside the support"),
        ({"values": [1, "2"]}, r"values\[1\] is '2'"),
        ({"values": [1j]}, "real numbers"),
        ({"values": {1: 2}}, "not a real number"),
        ({"values": [[1, 2], [3, 4]]}, "flat sequence"),
        ({"values": [1, [2]]}, "flat sequence"),
        ({"values": np.array(["2026-01-01"], "datetime64[D]")}, "real numbers"),
        ({"values": [1, None], "observed": [True, True]}, "marked as observed"),
        ({"values": [1, 2], "observed": [True]}, "observed has 1 entries"),
        ({"values": [1, 2], "observed": [1, 2]}, "true, false, 1 or 0"),
        ({"values": [1, 2], "propensity": [0.5, 0]}, r"propensity\[1\]"),
        ({"values": [1, 2], "propensity": 1.5, "covariate": "new"}, "at most 1"),
        ({"values": [1, 2], "covariate": ["new"]}, "covariate has 1 entries"),
        ({"values": [1, 2], "covariate": ["new", np.inf]}, "infinite"),
        ({"values": [1, 2], "covariate": iter(["new"])}, "covariate has 1 entries"),
        ({"values": [1, 2], "covariate": {"a": "new", "b": [1, np.inf]}}, r"covariate\['b'\]\[1\] is infinite"),
        ({"values": [1, 2], "covariate": {"a": [1, 2, 3]}}, r"covariate\['a'\] has 3 entries"),
        ({"values": 1, "covariate": dict.fromkeys(range(17), 1)}, "16 is the most"),
        ({"values": 1, "covariate": pd.DataFrame([[1, 2]], columns=["a", "a"])}, "two covariates called 'a'"),
        ({"values": [1, 2], "censored": [None, "sideways"]}, r"censored\[1\] is 'sideways'"),
        ({"values": [1, 2], "censored": [0, 2]}, r"censored\[1\] is 2"),
        ({"values": [1, 2], "time": [0, "noon"]}, r"time\[1\] is 'noon'"),
        ({"values": pd.DataFrame({"a": [1], "b": [2]})}, "values has 2 columns"),
        ({"values": np.array([1], "m8[M]")}, "no fixed number of seconds"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(call, cause):
    kde = fitted(np.abs(normal(1023)), support=(0, None))
    before = kde.to_bytes()
    with pytest.raises(ValueError, match=cause):
        kde.update(**call)
    assert kde.to_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"method": "batch"},
        {"bandwidth": "scott"},
        {"bandwidth": 0},
        {"bandwidth": np.nan},
        {"gamma0": 0.4},
        {"gamma0": 0.8, "method": "nonrecursive"},
        {"half_life": 0},
        {"support": (1, 1)},
        {"support": 3},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        StreamKDE(**options)


def test_reads_keep_the_shape_of_their_argument():
    kde = fitted(normal(100))
    for read in (kde.pdf, kde.cdf, kde.quantile, lambda x: kde.band(x)[1]):
        assert type(read(0.5)) is float
        assert read(np.full((2, 3), 0.5)).tolist() == [[read(0.5)] * 3] * 2
        assert read([]).shape == (0,)
    assert kde.pdf([-np.inf, np.inf]).tolist() == [0, 0] and np.isnan([kde.pdf(np.nan), kde.cdf(np.nan)]).all()


def test_bad_reads_and_merges_are_refused():
    kde = fitted(normal(100))
    for call in (lambda: kde.quantile(1.1), lambda: kde.band(0, 95), lambda: kde.pdf("x"), lambda: kde.merge(3)):
        with pytest.raises(ValueError):
            call()
    with pytest.raises(ValueError, match="different options"):
        kde.merge(StreamKDE(half_life=10))


def test_before_any_value_the_snapshot_is_empty_and_reads_say_why():
    kde = fitted([None, np.nan])
    snapshot = kde.snapshot()
    assert (snapshot["count"], snapshot["observed"], snapshot["x"], snapshot["mean"]) == (2, 0, [], None)
    assert codes(kde) == {"no_values"}
    with pytest.raises(ValueError, match="no value has been observed"):
        kde.pdf(0)
