"""Numbers, missing values, covariates, flags and propensities."""

import pytest

from stream_kde.errors import UserError
from stream_kde.settings import Settings
from stream_kde.settings.events import EventSettings
from stream_kde.settings.model import EstimatorSettings
from stream_kde.settings.worker import WorkerSettings


def table(*cells, delimiter=";"):
    return "".join(f"{row}{delimiter}{cell}\n" for row, cell in enumerate(("v", *cells)))


@pytest.mark.parametrize("spelling", ["", " ", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "NaN", "nan", "None", "\\N"])
def test_the_usual_spellings_of_missing(read, spelling):
    assert read(table("1.5", spelling, "2")).value == [1.5, None, 2]


@pytest.mark.parametrize(
    "cell", ["abc", "1_000", "1.2.3", "12,34,5", "0x10", "10²", "-", "#DIV/0!", "inf", "1e999", "true"]
)
@pytest.mark.parametrize("first", ["1.5", "1,5"])
def test_an_unreadable_number_is_never_missing(read, first, cell):
    with pytest.raises(UserError, match=r"(?s)row 4, column 'v'.*--missing.*--skip-bad-rows"):
        read(table(first, "2", cell))


def test_declared_sentinels(read):
    rows = read(table("-999", "-999,0", "1,5", "?", "Broken"), missing=("-999", "?", "broken"))
    assert rows.value == [None, None, 1.5, None, None]
    assert read(table("-999.0", "1"), Settings(events=EventSettings(missing=(-999,)))).value == [None, 1]


def test_bad_rows_can_be_left_out_and_are_counted(read):
    rows = read("s,v\na,1\na,x\n,2\na,3,4\n,y\na,5\n", stream="s", skip_bad_rows=True)
    assert rows.value == [1, 5]
    assert "bad rows left out: 4 (row 3, column 'v': 'x' is not a number)" in rows.notes


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize(
    ("unclear", "evidence", "expected"),
    [("1,234", "2,5", 1.234), ("1,234", "2.5", 1234), ("1.234", "2,5", 1234), ("1.234", "0.125", 1.234)],
)
def test_evidence_counts_wherever_it_comes(read, delimiter, unclear, evidence, expected):
    many = [unclear, "7"] * 50
    assert read(table(*many, evidence, delimiter=delimiter)).value[:-1] == [expected, 7] * 50
    assert read(table(evidence, *many, delimiter=delimiter)).value[1:] == [expected, 7] * 50


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ";"), ("1.234", ";"), ('"1,234"', ","), ("1,234", "\t")])
def test_no_evidence_needs_the_flag(read, cell, delimiter):
    content = table("7", cell, delimiter=delimiter)
    with pytest.raises(UserError, match=r"row 3, column 'v'.*--decimal point.*--decimal comma"):
        read(content)
    assert {read(content, decimal=mark).value[1] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_three_decimals_are_ordinary_outside_semicolon_files(read, delimiter):
    assert read(table("1.234", "20.125", delimiter=delimiter)).value == [1.234, 20.125]


@pytest.mark.parametrize("cells", [("1.5", '"2,5"'), ('"2,5"', "1.5"), ("1.234", '"2,5"'), ('"2,5"', "1.234")])
def test_mixed_decimal_marks_are_refused_in_either_order(read, cells):
    with pytest.raises(UserError, match=r"(?s)row 3, column 'v'.*row 2.*--decimal"):
        read(table(*cells, delimiter=","))


def test_a_covariate_of_categories(read):
    rows = read("v,c\n1,NA\n2, rain \n3,none\n4,TRUE\n", covariate="c")
    assert rows.covariate == [None, "rain", "none", "true"]


@pytest.mark.parametrize("cells", [["1"] * 40 + ["3+"], ["3+"] * 40 + ["1"]])
def test_a_covariate_of_numbers_and_text_needs_the_flag(read, cells):
    content = "v,c\n" + "".join(f"5,{cell}\n" for cell in cells)
    with pytest.raises(UserError, match=r"(?s)row 42, column 'c'.*row 2.*--covariate-type.*--missing '3\+'"):
        read(content, covariate="c")
    assert read(content, covariate="c", covariate_type="category").covariate == cells
    assert read(content, Settings(events=EventSettings(categorical_covariate=True)), covariate="c").covariate == cells


def test_the_flag_column_outranks_the_value(read):
    rows = read("v,ok\n1.5,TRUE\n0,false\nbroken,0\n2,yes\n3,\nNA,\n-999,1\n", observed="ok", missing=("-999",))
    assert rows.value == [1.5, None, None, 2, 3, None, None]


def test_an_unused_flag_column_is_pointed_out(read):
    assert "--observed observed" in read("v,observed\n0,false\n").notes


def test_propensities(read):
    assert read("v;p\n1;0,25\n;1\n2;\n", propensity="p").propensity == [0.25, 1, None]


def test_stream_names_are_text(read):
    assert read("s,v\nNA,1\n007,2\n1.50,3\n", stream="s").stream == ["NA", "007", "1.50"]


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        (",1", {"observed": "x"}, "column 'v': the value is missing, but the row is marked as observed"),
        ("1,maybe", {"observed": "x"}, "column 'x': 'maybe' is not true"),
        ("1,0", {"propensity": "x"}, "column 'x': a propensity must be above 0"),
        (",25", {"propensity": "x"}, "column 'x': a propensity must be above 0"),
        ("1,", {"stream": "x"}, "column 'x': the stream has no name"),
        ("1," + "n" * 2000, {"stream": "x"}, "column 'x': .* is longer than"),
        ("1,inf", {"covariate": "x"}, "column 'x': 'inf' is infinite"),
    ],
)
def test_a_row_that_a_worker_would_reject_is_refused(read, row, flags, message):
    with pytest.raises(UserError, match=f"row 3, {message}"):
        read(f"v,x\n1,1\n{row}\n", **flags)


def test_each_stream_has_its_own_support(read):
    settings = Settings(streams={"share.*": EstimatorSettings(support=(0, 1))})
    with pytest.raises(UserError, match="row 4, column 'v': 2 is outside the support, 0 to 1"):
        read("s,v\nsize,5\nshare.a,1\nshare.a,2\n", settings, stream="s")


def test_the_number_of_streams_is_bounded(read):
    with pytest.raises(UserError, match="more than 2 streams.*worker.max_streams"):
        read("s,v\na,1\nb,1\nc,1\n", Settings(worker=WorkerSettings(max_streams=2)), stream="s")


def test_spaces_that_cannot_be_told_apart_make_no_second_stream(read):
    names = ["East gate", "East\u00a0gate", "East \u202fgate", "\u200bEast gate\u00a0", "east  gate"]
    rows = read("s,v\n" + "".join(f"{name},1\n" for name in names), stream="s")
    assert rows.stream == ["East gate"] * 4 + ["east  gate"]
    assert "'East gate' and 'east  gate' are two streams" in rows.notes


@pytest.mark.parametrize(("other", "expected"), [("0.25", 1.234), ("0,25", 1234), ("1.000.000", 1234)])
def test_other_columns_settle_the_mark_if_no_cell_of_its_own_does(read, other, expected):
    rows = read(f"day;w;v\n01.02.2024;{other};1.234\n")
    assert rows.value == [expected] and "as the other columns have" in rows.notes
    assert read(f"w;v\n{other};1.234\n{other};2.5\n").value == [1.234, 2.5]


def test_other_columns_that_disagree_settle_nothing(read):
    with pytest.raises(UserError, match="--decimal comma"):
        read("a;b;v\n0.5;0,5;1.234\n")
