"""What `StreamKDE` accepts, and what it refuses."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_kde import StreamKDE
from tests.support.shapes import codes, fitted, normal

CLEAN = [1.0, np.nan, 0.0, 4.0]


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
    ],
)
def test_each_library_s_categories(covariate):
    assert fitted(CLEAN, covariate=covariate).to_bytes() == fitted(CLEAN, covariate=["a", "a", None, "b"]).to_bytes()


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
