"""CSV and TSV as people and programs save them give the same rows as the clean file."""

import csv
import gzip
import io
import unicodedata

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_kde.errors import UserError

CLEAN = "site,v,c\nZürich,1012.5,10\nOslo,,2.5\nZürich,-3.25,\nSão Paulo,1200000,0.5\n"
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands commas": CLEAN.replace("1012.5", '"1,012.5"').replace("1200000", '"1,200,000"'),
    "thousands points": EUROPEAN.replace("1012", "1.012").replace("1200000", "1.200.000"),
    "thousands spaces": EUROPEAN.replace("1012", "1\u00a0012").replace("1200000", "1\u202f200\u202f000"),
    "thousands spaces in cp1252": EUROPEAN.replace("1012", "1\u00a0012").encode("cp1252"),
    "thousands apostrophes": CLEAN.replace("1012", "1'012"),
    "lakhs": CLEAN.replace("1200000", '"12,00,000"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "negative in brackets": CLEAN.replace("-3.25", "(3.25)"),
    "trailing minus": EUROPEAN.replace("-3,25", "3,25-"),
    "exponent": CLEAN.replace("1200000", "1.2E+06"),
    "title": "Pressure, by site\n\n" + CLEAN,
    "padded title": "Pressure,,\n,,\n" + CLEAN,
    "title that is a column's name": "v\n" + CLEAN,
    "export details": "Exported:,2024-01-31\nRows:,4\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "units": f"{HEADER}\n,[hPa],(km)\n{BODY}",
    "totals": CLEAN + "Total,1201009.25,13\n\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,\n"),
    "header case and spaces": f" SITE , V,C \n{BODY}",
    "line break in the header": f'"site\n",v,c\n{BODY}',
    "repeated header": CLEAN.replace("Oslo", f"\ufeff{HEADER}\nOslo"),
    "spaces around cells": CLEAN.replace(",", " , "),
    "quotes after spaces": CLEAN.replace(",2.5", ', "2.5"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "line breaks in an unused cell": f"{HEADER},note\n" + BODY.replace("\n", ',"a,\n\n""b"""\n'),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_rows(read, form):
    rows = read(FORMS[form], covariate="c", stream="site")
    assert rows.stream == ["Zürich", "Oslo", "Zürich", "São Paulo"]
    assert rows.value == [1012.5, None, -3.25, 1_200_000]
    assert rows.covariate == [10, 2.5, None, 0.5]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "read as cp1252"),
        ("decimal commas", "column 'v' has decimal commas"),
        ("title", "the header is row 3"),
        ("totals", "row 6 is a row of totals"),
        ("blank rows", "blank rows skipped: 15"),
    ],
)
def test_what_was_done_is_said(read, form, note):
    assert note in read(FORMS[form]).notes


def test_a_clean_file_needs_no_note(read):
    assert read(CLEAN, covariate="c", stream="site").notes == ""


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Málaga", "Besançon", "Århus", "Næstved", "Gießen"]),
        ("cp1252", ["Tromsø", "Þórshöfn", "Forlì", "L’Haÿ", "20 °C", "µg/m³", "£5"]),
        ("cp1250", ["Łódź", "Wrocław", "Gdańsk", "Białystok", "Częstochowa"]),
        ("cp1250", ["Plzeň", "České Budějovice", "Přerov", "Havířov", "Třebíč"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск", "Самара"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Πάτρα", "Ηράκλειο"]),
        ("cp1254", ["İstanbul", "Eskişehir", "Diyarbakır", "Muğla"]),
        ("cp932", ["東京", "さいたま", "大阪", "つくば"]),
    ],
)
def test_windows_code_pages(read, encoding, names):
    content = "site;v\n" + "".join(f"{name};1\n" for name in names * 5)
    assert read(content.encode(encoding), stream="site").stream == names * 5


def test_a_column_name_or_the_flag_settles_the_code_page(read):
    content = "měření,site\n1,Plzeň\n2,x\n".encode("cp1250")
    assert read(content, value="měření", stream="site").stream == ["Plzeň", "x"]
    assert read("v,s\n1,Ω\n".encode("cp737"), stream="s", encoding="cp737").stream == ["Ω"]


def test_the_first_accent_may_come_late(read):
    content = "v,s\n" + "1,plain\n" * 300 + "2,Zürich\n"
    assert read(content.encode("cp1252"), stream="s").stream[-1] == "Zürich"


def test_a_stray_byte_matters_only_in_a_cell_that_is_used(read):
    content = "v,s\n1,Zürich\n".encode() + b"2,Z\xfcrich\n"
    assert read(content).value == [1, 2]
    with pytest.raises(UserError, match=r"(?s)row 3, column 's'.*--encoding"):
        read(content, stream="s")


def test_blank_rows_in_one_column_are_missing_values_except_at_the_end(read):
    rows = read('v\n1\n\n2\n""\n\n\n')
    assert rows.value == [1, None, 2, None]
    assert "counted as missing values, since there is one column (--skip-blank-rows" in rows.notes
    assert "blank rows at the end, skipped: 2" in rows.notes
    assert read("v\n1\n\n2\n", skip_blank_rows=True).value == [1, 2]


def test_many_blank_rows_in_one_column_are_all_counted(read):
    rows = read("v\n" + "1\n\n \n2\n" * 30)
    assert rows.value == [1, None, None, 2] * 30
    assert "skips them): 60 (the first is row 3)" in rows.notes


def test_quotes_in_names(read):
    content = 's,v\na,1\n"b",2\n"c ""d""",3\n' + '5\' 3" by 2",4\n'
    assert read(content, stream="s").stream == ["a", "b", 'c "d"', '5\' 3" by 2"']


def test_one_column_with_decimal_commas(read):
    assert read("v\n1,5\n2,25\n").value == [1.5, 2.25]


def test_a_stream_may_be_called_total(read):
    rows = read("s,v\nnorth,1\nTotal,2\nnorth,3\nTotal,4\n", stream="s")
    assert rows.value == [1, 2, 3, 4]
    assert "row 3 looks like a total" in rows.notes


def test_a_cell_that_repeats_a_column_name_is_not_a_header(read):
    assert read("name,v\nv,1\nv,2\n").value == [1, 2]


def test_flags_for_a_table_that_cannot_be_found(read):
    assert read("1,5\n2,6\n", value="#2", header_row=0).value == [5, 6]
    assert read("Field,v\nYear,2013\nv,s\n7,a\n", header_row=3).value == [7]
    assert read("s   v\na   1\nbb  2\n", delimiter=" ").value == [1, 2]
    assert read("v,v\n1,2\n", value="#2").value == [2]
    assert read("V,v\n1,2\n").value == [2]


def test_a_short_row_is_read_if_it_has_the_wanted_cells(read):
    rows = read("v,note\n1,a\n2\n")
    assert rows.value == [1, 2]
    assert "fewer cells than the header: 1 (row 3)" in rows.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\nsite;vv;c\na;1;2\n", r"no column 'v'. Did you mean 'vv'\?\nThe columns are: 'site', 'vv', 'c'"),
        ("1,2\n3,4\n", "--header-row 0"),
        ("v,v\n1,2\n", r"row 1, column 'v'.*--value '#1' or --value '#2'"),
        ("s,v\na,1\nb,1,5\n", "row 3: the header has 2 cells, but this row has 3"),
        ("s,v\na,1\nb\n", "row 3: the header has 2 cells, but this row has 1"),
        ('s,v\na,1\n"b,2\nc,3\n', "row 3: a cell starts with a quote"),
        ('s,v\na,1\n"b,2\n"c,3\n', "row 3: a cell starts with a quote"),
        ('s,v\n"a\nb",1\nc,x\n', "row 4, column 'v'"),
        ("", "is empty"),
        ("\n\n", "no header row"),
        ("s,v\n", "no rows below the header"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "unfinished gzip"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
        (b"\xd0\xcf\x11\xe0 and so on", r"old \.xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


@settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(st.tuples(st.text(' ,;"\n\t\x0c\u2028é', max_size=5), st.floats(-1e300, 1e300)), min_size=1),
    delimiter=st.sampled_from(",\t|"),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_whatever_the_csv_module_writes_is_read_back(read, rows, delimiter, line_end):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator=line_end).writerows([("note", "v"), *rows])
    assert read(file.getvalue()).value == [value for _, value in rows]


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([b"v,s\n", b"v;s\n", b'{"v"', b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe"]), st.binary())
def test_any_bytes_give_rows_or_a_plain_error(read, start, rest):
    try:
        assert read(start + rest, stream="s").value
    except UserError as error:
        assert "data" in str(error)
