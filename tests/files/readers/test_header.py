"""Finding the table in what loggers, weather services and laboratories write."""

import random

import pytest

from stream_kde.errors import UserError
from stream_kde.files import text
from stream_kde.files.readers import delimited

LAYOUTS = {
    "a logger's rows of units and processing": (
        '"TOA5","Roof","CR1000","7"\n"TIMESTAMP","RECORD","v","state"\n"TS","RN","","text"\n"","","Smp","Smp"\n'
        '"2024-06-01 00:00:00",0,1.5,"OK"\n"2024-06-01 00:10:00",1,"NAN","OK"\n"2024-06-01 00:20:00",2,4,"OK"\n'
    ),
    "a row of formats": (
        "# gauge\n#\nagency\tday\tv\n5s\t20d\t14n\nX\t2024-01-01\t1.5\nX\t2024-01-02\t\nX\t2024-01-03\t4\n"
    ),
    "a unit under the only numbers": "site,v\nname,degC\na,1.5\nb,\nc,4\n",
    "a unit under the only column": "v\nm/s\n1.5\n\n4\n",
    "a unit that is a number": "t,n,v\nUTC,1,degC\n2024-01-01,5,1.5\n2024-01-02,5,\n2024-01-03,5,4\n",
    "a unit beside an empty cell": "site,v\n,furlongs\na,1.5\nb,\nc,4\n",
    "a commented header and units": (
        "#YY  MM  v    DIR\n#yr  mo  m/s  degT\n2024 01  1.5  10\n2024 02  NA   20\n2024 03  4    30\n"
    ),
    "NumPy's header": "# t v\n0 1.5\n1 nan\n2 4\n",
    "a commented header with commas": "# v,t\n1.5,0\n,1\n4,2\n",
    "a web server's log": "#Version: 1.0\n#Fields: day path v\n2024-01-01 /a 1.5\n2024-01-01 /b NA\n2024-01-01 /a 4\n",
    "a title that has the column's name": "Mean v here\nYear 2020 only\nt,v\n0,1.5\n1,\n2,4\n",
    "a title above blanks": "Mean v by day and site\n\nt v\n0 1.5\n1 NA\n2 4\n",
    "a table of details first": "lat,lon,height\n52.5,13.4,38\n\nt,v\n0,1.5\n1,\n2,4\n",
    "a second table last": "time,v\n0,1.5\n1,\n2,4\n\ntime,v_max\n0,9\n1,9\n",
    "a wider table last": "time,v\n0,1.5\n1,\n2,4\n\nday,low,high\n0,9,9\n",
    "Markdown": "| t | v |\n|---|--:|\n| 0 | 1.5 |\n| 1 | |\n| 2 | 4 |\n",
    "psql": " t |  v\n---+-----\n 0 | 1.5\n 1 |\n 2 |   4\n(3 rows)\n\n",
    "R's row names": '"v" "w"\n"1" 1.5 7\n"2" NA 8\n"3" 4 9\n',
    "R's row names with tabs": '"w"\t"v"\n"a"\t7\t1.5\n"b"\t8\tNA\n"c"\t9\t4\n',
    "quotes and a trailing delimiter": '"s","v"\n"a",1.5,\n"b",,\n"c",4,\n',
    "pandas' index": "     v   w\n0  1.5  10\n1  NaN  20\n2  4.0  30\n",
    "a gap": "day     v  rain\n  1   1.5    80\n  2          60\n  3   4.0    70\n",
    "a gap and a remark": (
        "day     v  rain\n  1   1.5    80\n  2          60  Provisional\n  3   4.0    70  Provisional\n"
    ),
    "a gap and a name of two words": (
        "site         v  rain\nOslo       1.5    80\nNew York          60\nSan Jose   4.0    70\n"
    ),
    "a gap at the end": "day  rain    v\n  1    80  1.5\n  2    60\n  3    70  4.0\n",
    "names of two words": "Day No.  Max Wind    v\n      1        80  1.5\n      2        60\n      3            4.0\n",
    "units beside the names": "t (s) v (m)\n0 1.5\n1 NA\n2 4\n",
    "a date and a time under one name": "when v\n2024-01-01 10:00 1.5\n2024-01-01 11:00 NA\n2024-01-01 12:00 4\n",
    "an empty cell between two blanks": "a v c\n100 1.5 3\n100  3\n100 4 3\n",
    "tabs that align": "site\t\tv\nOslo\t\t1.5\nCopenhagen\tNA\nRome\t\t4\n",
    "commented rows": "t,v\n#0,99\n1,1.5\n# 2,99\n3,\n// 4,99\n5,4\n% 6,99\n",
    "commented rows with names": "s,v\na,1.5\n# b,99\nb,\n#a,99\nc,4\n",
    "other marks, and a quote in a comment": 't,v\n1,1.5\n!2,99\n; 2,99\n3,\n# new pipe,"5 in\n5,4\n',
    "a row of types": "s,v\nstring,double\na,1.5\nb,\nc,4\n",
    "a word after a blank row": "s,v\na,1.5\nb,\nc,4\n\nConfidential,\n",
    "a word after times": "t,v\n10:00,1.5\n11:00,\n12:00,4\nEnd,\n",
    "a closing phrase": "s,v\na,1.5\nb,\nc,4\nEnd of report\n",
    "a comment in one column": "v\n1.5\n# recalibrated\nNA\n4\n",
    "names that start with #": "s,v\nrandom,1.5\n#general,\n# of users,4\n",
    "numbers that all start with #": "n,v\n#1,1.5\n#2,\n#3,4\n",
    "a legend": "t,v\n0,1.5\n1,\n2,4\n\nLegend\nv,air temperature\n",
    "a footer with no blank row": "s,v\na,1.5\nb,\nc,4\nSource: a survey\n",
    "a footer that a spreadsheet padded": "s,v,w\na,1.5,1\nb,,1\nc,4,1\nSource: a survey,,\n* estimated,,\n",
    "a footer under one column": "v\n1.5\n\n4\n\nMeasured at noon each day\n",
    "an end mark": "t,v\n0,1.5\n1,\n2,4\nEND\n",
    "statistics": "t,v\n0,1.5\n1,\n2,4\nMin,1.5\nMax,4\nAverage,2.75\n",
    "statistics under names": "s,v\na,1.5\nb,\nc,4\n\nMedian,2.75\nStd Dev,1.8\n",
    "a person called Max": "s,v\nAda,1.5\nBo,\nMax,4\n",
    "letters after numbers": "chromosome,v\n21,1.5\n22,\nX,4\n",
    "joined files": "Roof\nt,v\ns,degC\n0,1.5\n1,\nTotal,1.5\nt,v\ns,degC\n2,4\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_its_records(read, layout):
    assert read(LAYOUTS[layout]).value == [1.5, None, 4]


@pytest.mark.parametrize(
    ("layout", "note"),
    [
        ("a logger's rows of units and processing", "under the header, skipped: 2 (the first is row 3)"),
        ("commented rows", "comment rows skipped: 4 (the first is row 2)"),
        ("a legend", "rows 6 to 7 are unlike the table above, and skipped as its footer: 'Legend'"),
        ("a second table last", "the table ends above row 6"),
        ("R's row names", "taken as the row's name"),
    ],
)
def test_what_was_skipped_is_said(read, layout, note):
    assert note in read(LAYOUTS[layout]).notes


def test_names_of_several_words_in_aligned_columns(read):
    assert read(LAYOUTS["a gap and a name of two words"], stream="site").stream == ["Oslo", "New York", "San Jose"]
    assert read(LAYOUTS["names of two words"], value="max wind").value == [80, 60, None]


@pytest.mark.parametrize(
    ("content", "has_header"),
    [
        ("7,1.5\n8,\n9,4\n", False),
        ("a;1,5\nb;\nc;4\n", False),
        ("7,5;1,5\n8,5;\n9,5;4\n", False),
        ("7,5 1,5\n8,5 NA\n9,5 4\n", False),
        ("# made today\n2024-01-01 10:00,1.5\n2024-01-01 11:00,\n2024-01-01 12:00,4\n", False),
        ("Run 5 of the day\n\n  7  1.5  1\n  8       1\n  9  4.0  1\n", False),
        ("Daily report,,\n,,\n7,1.5,1\n8,,1\n9,4,1\n", False),
        ("a,1.5ms\nb,\nc,4ms\n", False),
        ("t,v\n7,1.5\n8,\n9,4\n", True),
        ("Rows:,3\nt,v,w\n7,1.5,1\n8,,1\n9,4,1\n", True),
        ("land,2019,2020\na,1.5,1\nb,,1\nc,4,1\n", True),
        ("0,1,2\n7,1.5,1\n8,,1\n9,4,1\n", True),
    ],
)
def test_a_column_by_its_place_with_or_without_a_header(read, content, has_header):
    rows = read(content, value="#2")
    assert rows.value == [1.5, None, 4]
    assert ("there is no header" in rows.notes) != has_header


def test_the_flag_says_whether_a_row_of_numbers_is_the_header(read):
    assert read("1,2\n3,4\n", value="#2", header_row=1).value == [4]
    assert read("0,1,2\n3,4,5\n", value="#2", header_row=0).value == [1, 4]
    assert read("100\n2\n", value="#1").value == [100, 2]
    with pytest.raises(UserError, match="row 1: this may be a header .* or a record whose value 'broken'"):
        read("1,broken\n3,4\n", value="#2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s,v\na,broken\nb,2\n", "row 2, column 'v': 'broken' is not a number"),
        ("s,v,w\na,ERR,ERR\nb,2,3\n", "row 2, column 'v'"),
        ("t,v\n1,2\n2,broken\n", "row 3, column 'v'"),
        ("t,v\n1,2\n\n2,broken\n", "row 4, column 'v'"),
        ("t,v\n1,2\n2\n", "row 3: the header has 2 cells"),
        ("v\n1\n#DIV/0!\n", "row 3, column 'v'"),
        ("t,v\n1,2\n\nThe logger was restarted\n2,3\n", "row 4: the header has 2 cells"),
        ("t,v\n1,2\n\nlogger,was,restarted\n2,3\n", "row 4: .* goes on in row 5"),
        ("t,v\n1,2\n\nv,t\n3,4\n", "row 4: a second table starts here"),
        (
            "t v w\n1 20 300\n1 300\n1 2 3\n",
            r"row 3: the header has 3 cells, but this row has 2.*\n[^\n]*Write NA[^\n]*$",
        ),
        ("v         w\n     1.5       2\n               3\n1   2\n", "row 3: the header has 2 cells"),
        ("site temp wind\n1 2 3\n", "no column 'v'.*\nThe columns are: 'site', 'temp', 'wind'"),
    ],
)
def test_a_bad_record_is_not_mistaken_for_something_around_the_table(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def test_a_header_is_looked_for_only_near_the_top(read):
    with pytest.raises(UserError, match="no column 'v'"):
        read("remark\n" * 1000 + "t,v\n1,2\n")


@pytest.mark.parametrize("delimiter", ", ")
def test_a_row_has_a_limit_on_its_cells(read, monkeypatch, delimiter):
    monkeypatch.setattr(delimited, "MOST_COLUMNS", 5)
    with pytest.raises(UserError, match="row 1: it has more than 5 cells"):
        read(f"{delimiter.join('abcdev')}\n{delimiter.join('123456')}\n")
    assert read(f"v\tnote\n1\t{delimiter.join('abcdef')}\n").value == [1]


def made_up_file(seed):
    """A table with a random choice of what may stand around it. Its text, the values' place, and the values."""
    choose = random.Random(seed)
    makers = {
        "id": lambda row: str(row),
        "when": lambda row: f"2024-03-{row % 28 + 1:02}",
        "site": lambda row: choose.choice(["north", "south", "mast2"]),
        "load": lambda row: f"{choose.uniform(0, 99):.1f}",
    }
    units = {"id": "RN", "when": "UTC", "site": "", "load": "%", "v": choose.choice(["Deg_C", "m/s", "Avg"])}
    names = choose.sample(sorted(makers), choose.randint(1, 4))
    names.insert(place := choose.randint(0, len(names)), "v")
    values = [round(choose.gauss(0, 50), 2) for _ in range(choose.choice([2, 5, 130]))]
    values = [values[0], *(None if choose.random() < 0.2 else value for value in values[1:])]
    delimiter = choose.choice([",", ";", "\t", "|", " ", "aligned"])
    gap = "NA" if delimiter == " " else choose.choice(["", "NA"])

    def line(cells):
        return "".join(cell.rjust(12) for cell in cells) if delimiter == "aligned" else delimiter.join(cells)

    lines = choose.sample(
        ["Readings of v at the mast", "# exported 2024-03-01", "", "Operator: none"], choose.randint(0, 3)
    )
    lines.append(line(names))
    if choose.random() < 0.5 and set(names) != {"site", "v"} and (delimiter != " " or "site" not in names):
        lines.append(line([units[name] for name in names]))
    for row, value in enumerate(values):
        cells = [makers[name](row) if name != "v" else gap if value is None else str(value) for name in names]
        lines += [line(cells)] + ["# " + line(cells)] * (choose.random() < 0.05) + [""] * (choose.random() < 0.02)
    lines += choose.choice(
        [[], ["", "v: what was read", "Source: made up"], ["", "All rights are reserved here"], [""]]
    )
    return "\n".join(lines) + "\n", place, values


def test_any_mixture_of_layouts_gives_the_records(read):
    for seed in range(60):
        content, _, values = made_up_file(seed)
        assert read(content).value == values, content


def test_a_damaged_layout_gives_the_same_rows_or_an_error_wherever_the_blocks_end(read, monkeypatch):
    def outcome(content, column):
        try:
            return read(content, value=column).value
        except UserError:
            return None

    choose, pieces = random.Random(0), [*',;\t| \n"#<1v-.%\0²', "  ", "\n\n", "Total", "ms"]
    cases = []
    for layout in LAYOUTS.values():
        place = choose.randrange(len(layout))
        cases.append((layout[:place] + choose.choice(pieces) + layout[place + 1 :], choose.choice(["v", "#2"])))
    found = [outcome(*case) for case in cases]
    monkeypatch.setattr(text, "BLOCK_BYTES", 11)
    assert found == [outcome(*case) for case in cases] and any(found)
