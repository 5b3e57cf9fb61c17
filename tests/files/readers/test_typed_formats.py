"""JSON Lines, Parquet and xlsx."""

import datetime
import decimal
import gzip
import json
import sys
import uuid

import pyarrow as pa
import pytest

from stream_kde.errors import UserError
from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from stream_kde.settings.events import EventSettings
from tests.files.samples import parquet, workbook

RECORDS = [{"s": "Zürich", "v": 1012.5, "c": 10}, {"s": 7, "v": None, "c": 2.5}, {"s": "Zürich", "v": -3, "c": None}]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
ROWS = [["s", "v", "c"], *(list(record.values()) for record in RECORDS)]


FORMS = {
    "JSON Lines": LINES,
    "JSON Lines, gzip": gzip.compress(LINES.encode()),
    "JSON Lines, UTF-16 and CRLF": LINES.replace("\n", "\r\n").encode("utf-16"),
    "JSON Lines, blank rows and a comment": "// export\n\n" + LINES.replace("\n", "\n \n"),
    "JSON Lines, NaN": LINES.replace("null", "NaN"),
    "JSON Lines, numbers as text": LINES.replace("1012.5", '"1,012.5"').replace("null", '"N/A"'),
    "JSON Lines, key case": LINES.replace('"v"', '"V"', 1),
    "JSON Lines, nulls left out": LINES.replace(', "v": null', "").replace(', "c": null', ""),
    "xlsx": workbook(data=ROWS),
    "xlsx, title and blank rows": workbook(data=[["Pressure"], [], [], ROWS[0], ROWS[1], [], *ROWS[2:]]),
    "xlsx, moved right": workbook(data=[[None, *row] for row in ROWS]),
    "xlsx, after a sheet of notes": workbook(notes=[["Read me"]], data=ROWS),
    "xlsx, numbers as text": workbook(data=[ROWS[0], ["Zürich", "1012,5", "10"], [7.0, "#N/A", 2.5], ROWS[3]]),
    "xlsx, totals": workbook(data=[*ROWS, ["Total", 1009.5, 12.5]]),
    "Parquet": parquet(s=["Zürich", "7", "Zürich"], v=[1012.5, None, -3], c=[10, 2.5, float("nan")]),
    "Parquet, other types": parquet(
        S=pa.array(["Zürich", "7", "Zürich"]).dictionary_encode(),
        v=[decimal.Decimal("1012.5"), None, decimal.Decimal(-3)],
        c=["10", "2.5", None],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_rows(read, form):
    rows = read(FORMS[form], covariate="c", stream="s")
    assert (rows.stream, rows.value, rows.covariate) == (["Zürich", "7", "Zürich"], [1012.5, None, -3], [10, 2.5, None])


@pytest.mark.parametrize("form", ["JSON Lines", "xlsx", "Parquet"])
def test_an_unknown_column_lists_the_real_ones(read, form):
    with pytest.raises(UserError, match="no column 'site'.*\nThe columns are: 's', 'v', 'c'"):
        read(FORMS[form], stream="site")


def test_nested_fields(read):
    assert read('{"a": {"b": 1}}\n{"a": null}\n{"a.b": 3}\n', value="a.b").value == [1, None, 3]
    assert read(parquet(a=[{"b": 1, "c": 2}, None]), value="a.b").value == [1, None]


def test_a_field_may_first_appear_late(read):
    rows = read('{"other": 1}\n' * 50 + '{"v": 2}\n')
    assert rows.value == [None] * 50 + [2]
    assert "no field 'v', counted as missing values: 50" in rows.notes


def test_booleans_as_flags_and_categories(read):
    for content in (
        '{"v": 1, "ok": true}\n{"v": 0, "ok": false}\n',
        parquet(v=[1, 0], ok=[True, False]),
        workbook(data=[["v", "ok"], [1, True], [0, False]]),
    ):
        rows = read(content, observed="ok", covariate="ok")
        assert (rows.value, rows.covariate) == ([1, None], ["true", "false"])


def test_single_precision_keeps_its_digits_and_long_identifiers_theirs(read):
    content = parquet(v=pa.array([0.1, -999.9], pa.float32()), s=[2**60, 2**60 + 1])
    rows = read(content, stream="s", missing=("-999.9",))
    assert (rows.value, rows.stream) == ([0.1, None], [str(2**60), str(2**60 + 1)])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_durations_are_seconds(read, unit):
    durations = [datetime.timedelta(seconds=2), None, datetime.timedelta(days=2)]
    book = workbook(data=[["n", "v"], *enumerate(durations)])
    for content in (parquet(v=pa.array(durations, pa.duration(unit))), book):
        rows = read(content)
        assert rows.value == [2, None, 172_800] and "read as seconds" in rows.notes


IDENTIFIER = uuid.UUID(int=2**127 + 200)


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (pa.array([10**20, 10**20 + 1], pa.decimal128(30, 2)), [str(10**20), str(10**20 + 1)]),
        (pa.array([decimal.Decimal("1.50"), 0], pa.decimal128(20, 10)), ["1.5", "0"]),
        (pa.array([IDENTIFIER.bytes] * 2, pa.uuid() if hasattr(pa, "uuid") else pa.binary(16)), [str(IDENTIFIER)] * 2),
        (pa.array([IDENTIFIER.bytes] * 2, pa.binary(16)), [str(IDENTIFIER)] * 2),
        (pa.array([b"plain", b"\xff\x00"]), ["plain", "ff00"]),
    ],
)
def test_names_in_parquet_are_exact(read, column, names):
    content = parquet(s=column, v=[1, 2])
    assert (
        read(content, stream="s").stream == read(content, covariate="s", covariate_type="category").covariate == names
    )


def test_a_worksheet_has_its_table_found_as_a_text_file_has(read):
    rows = [["Roof"], ["t", "v"], ["h", "degC"], [1, 2.5], [2, "<1"], [], ["Source: a logger"]]
    assert read(workbook(data=rows)).value == [2.5, 1]
    assert read(workbook(data=[[1, 5], [2, 6], [3, 7]]), value="#2").value == [5, 6, 7]


def test_the_first_fitting_sheet_is_read_unless_another_is_named(read):
    content = workbook(May=[["v"], [1], [2]], June=[["v"], [3], [4]])
    assert "only the sheet 'May' was read; --sheet chooses another: 'June'" in read(content).notes
    assert read(content, sheet="june").value == [3, 4]
    with pytest.raises(UserError, match="no sheet 'July'. The sheets are: 'May', 'June'"):
        read(content, sheet="July")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"v": 1}\n{"v": 2\n', "row 2: this is not valid JSON"),
        ('{"v": 1}\n7\n', "row 2: this is not a JSON object"),
        ('{"v": 1}\n' + "[" * 5000, "row 2: this is not valid JSON"),
        ('{"v": 1}\n{"v": true}\n', "row 2, column 'v': 'true' is not a number"),
        ('{"v": 1}\n{"v": Infinity}\n', "row 2, column 'v': 'inf' is infinite"),
        ('{"v": 1}\n{"v": 1' + "0" * 400 + "}\n", "row 2, column 'v': .* is infinite"),
        (workbook(data=[["v"], [1], ["=A2*2"]]), "row 3, column 'v': '=A2\\*2' is a formula with no stored result"),
        (workbook(data=[["v"], [1], ["#DIV/0!"]]), "row 3, column 'v': '#DIV/0!' is not a number"),
        (FORMS["xlsx"][:-50], "damaged workbook"),
        (parquet(v=[1, float("inf")]), "row 2, column 'v': 'inf' is infinite"),
        (parquet(v=[[1]]), "not single values"),
        (FORMS["Parquet"][:-50], "Parquet file cannot be read"),
    ],
    ids=lambda item: item[:30] if isinstance(item, str) else "binary",
)
def test_a_file_that_cannot_be_read_gets_its_cause(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


@pytest.mark.parametrize(("form", "module"), [("xlsx", "openpyxl"), ("Parquet", "pyarrow.parquet")])
def test_a_missing_extra_is_named(read, monkeypatch, form, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UserError, match=f"the '{form.lower()}' extra"):
        read(FORMS[form])


@pytest.mark.parametrize("categorical", [False, True])
def test_a_covariate_in_json_lines_is_what_it_is_in_an_event(read, categorical):
    lines = [json.dumps({"v": 1, "c": item}) for item in ("01", "1", 2.0, "2.5", True, " x", "", None, "1,5")]
    events = EventSettings(value="v", covariate="c", categorical_covariate=categorical)
    batch = Decoder(events).decode([b"s"] * len(lines), [line.encode() for line in lines])
    found = read("\n".join(lines), Settings(events=events), covariate="c").covariate
    assert found == batch.covariate.tolist() and found[0] == "01"
