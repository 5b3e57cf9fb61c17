"""Units and limits in the cells of values, and the censored column."""

import pytest

from stream_kde.errors import UserError


def table(*cells):
    return "n,v\n" + "".join(f'{row},"{cell}"\n' for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "unit"),
    [
        (["12ms", "", "-1200.5ms"], "ms"),
        (["12 °C", "NA", "−1200.5°C"], "°C"),
        (["12%", "", "-1,200.5 %"], "%"),
        (["12 µg/m³", "", "-1.2005e3 μg/m³"], "µg/m³"),
        (["12 m/s2", "", "-1200.5 m/s2"], "m/s2"),
        (["$12", "", "($1,200.50)"], "$"),
        (["12 m s-1", "", "-1200.5 m s-1"], "m s-1"),
        (["12 mg/100g", "", "-1200.5 mg/100g"], "mg/100g"),
        (["kr 12", "", "kr -1 200,5"], "kr"),
        (["$12", "", "-$1,200.50"], "$"),
        (["12 €", "", "-1.200,50 €"], "€"),
        (["CHF 12", "", "CHF -1'200.50"], "CHF"),
        (["R$ 12", "", "R$ -1.200,50"], "R$"),
    ],
)
def test_one_unit_throughout_is_taken_off(read, cells, unit):
    rows = read(table(*cells))
    assert rows.value == [12, None, -1200.5]
    assert f"column 'v' is in {unit}," in rows.notes


def test_zero_and_a_declared_sentinel_need_no_unit(read):
    assert read(table("0", "-999", "5ms", "0", "-999.0"), missing=("-999",)).value == [0, None, 5, 0, None]


def test_a_currency_suggests_the_decimal_mark_unless_a_cell_shows_it(read):
    assert read(table("$5", "$2,250")).value == [5, 2250]
    assert read(table("$2,250", "$5,5")).value == [2.25, 5.5]
    with pytest.raises(UserError, match="--decimal comma"):
        read(table("5 €", "2,250 €"))


@pytest.mark.parametrize(
    "cells", [("980ms", "1.2s"), ("$5", "€5"), ("5ms", "7"), ("7", "5ms"), ("7", "1h30m"), ("7", "5-9")]
)
def test_mixed_units_are_refused_with_no_advice_to_drop_any(read, cells):
    with pytest.raises(UserError, match="row 3, column 'v'") as raised:
        read(table(*cells))
    assert "--" not in str(raised.value).partition("row 3")[2]


def test_a_footnote_mark_is_no_unit(read):
    rows = read(table("7.5", "8.5*", "9#"))
    assert rows.value == [7.5, 8.5, 9]
    assert "footnote mark after them: 2" in rows.notes


def test_a_covariate_keeps_what_looks_like_a_unit(read):
    assert read("v,c\n1,4G\n2,5G\n", covariate="c").covariate == ["4G", "5G"]


def test_limits_are_censored_values(read):
    rows = read(table("1.5", "<0.5", "<NA>", "> 5,000.0", "≤2", ">=7"))
    assert (rows.value, rows.censored) == ([1.5, 0.5, None, 5000, 2, 7], [None, -1, None, 1, -1, 1])
    assert "lies below the limit given: 2 (the first is row 3)" in rows.notes
    rows = read("n;v\n1;<0,5 mg/l\n2;3 mg/l\n")
    assert (rows.value, rows.censored) == ([0.5, 3], [-1, None])
    assert read('{"v": 2}\n{"v": ">9"}\n').censored == [None, 1]


def test_a_limit_that_was_declared_missing_is_missing(read):
    rows = read(table("1", "<0.5"), missing=("<0.5",))
    assert (rows.value, rows.censored) == ([1, None], None)


@pytest.mark.parametrize("cell", ["<LOD", "ND", "n.d.", "BDL", "not detected", "Trace", "timeout", "5000+"])
def test_a_limit_in_words_asks_for_the_limit(read, cell):
    with pytest.raises(UserError, match=r"(?s)row 3.*write that limit") as raised:
        read(table("1", cell))
    assert "--" not in str(raised.value).partition("row 3")[2]


def test_the_censored_column(read):
    rows = read("v,c\n1,no\n2,TRUE\n3,below\n4,<\n5,\n<6,NA\n,yes\n", censored="c")
    assert rows.censored == [None, 1, -1, -1, None, -1, None]
    assert "no limit as their value, so missing: 1 (row 8)" in rows.notes
    for row, message in (("2,maybe", "it is 'maybe', not"), ("<2,above", "the value's own sign says the opposite")):
        with pytest.raises(UserError, match=f"row 3, column 'c': {message}"):
            read(f"v,c\n1,no\n{row}\n", censored="c")
