"""JSON in other layouts than flat lines, and files of events that are read as the worker reads them."""

import gzip
import io
import json
import zipfile

import pytest

from stream_kde.columns import concatenate
from stream_kde.errors import UserError
from stream_kde.files import loader, text
from stream_kde.files.request import Request
from stream_kde.settings import Settings, load
from tests.formats.decoding import as_bytes, listed
from tests.formats.decoding import read as read_by_worker
from tests.formats.events.test_forms import ACCEPTED
from tests.formats.events.test_mapping import change, in_envelope, unscaled

ROWS = [{"v": 10, "s": "a]"}, {"v": None, "s": 'b",{'}, {"v": 20.5, "s": "a]"}]
LAYOUTS = {
    "an array": json.dumps(ROWS),
    "an indented array": json.dumps(ROWS, indent=2).replace("\n", "\r\n"),
    "an array with a row a line": "// export\n[" + ",\n".join(map(json.dumps, ROWS)) + ",\n]\n\n",
    "indented objects": "\n".join(json.dumps(row, indent=1) for row in ROWS),
    "an array a line": f"{json.dumps(ROWS[:1])}\n{json.dumps(ROWS[1:])}\n",
    "an array in an object": json.dumps({"total": 3, "data": {"rows": ROWS}}, indent=2),
    "arrays of values": '{"v": 10, "s": "a]"}\n{"v": [null], "s": "b\\",{"}\n{"v": "20.5", "s": "a]"}\n',
    "line protocol": '# export\nm,s=a] v=10i\nm,s=b"\\,{ v=nan\n\nm,s=a] v=20.5 1700000000\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_rows(read, layout):
    found = read(LAYOUTS[layout], stream="s")
    assert (found.value, found.stream) == ([10, None, 20.5], [row["s"] for row in ROWS])


def test_an_array_of_numbers(read):
    found = read("[10.25e0, null,\n -3]")
    assert found.value == [10.25, None, -3] and "every one of them is taken as a value" in found.notes
    with pytest.raises(UserError, match="have no places"):
        read("[1700000000, 2.5]\n[1700000001, 3]\n", value="#2")


def test_a_title_is_not_taken_for_line_protocol(read):
    assert read("Sample rate=100\nt,v\n1,2\n3,4\n").value == [2, 4]


def test_an_array_on_one_line_may_be_of_any_length(read, monkeypatch):
    monkeypatch.setattr(text, "LONGEST_LINE", 400)
    monkeypatch.setattr(text, "_LONGEST_PIECE", 20)
    assert read(json.dumps([{"v": number / 7} for number in range(100)])).value == [number / 7 for number in range(100)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[\n{"v": 1},\n{"v":\n oops},\n{"v": 3}]', "row 4: this is not valid JSON"),
        ('[{"v": 1},\n{"v": 2}', "the array is not closed"),
        ('[\n{"v": 1},\n{"v": "x"}]', "row 3, column 'v': 'x' is not a number"),
        ('[{"v": ' + "[" * 5000, "nested too deeply"),
        (
            '{"v": 1}\n{"v": [1, "x"]}\n',
            r"row 2: v\[1\] is 'x', not a number.\nIf it stands for a missing value[^\n]*$",
        ),
        ("m v=1\nm w=2\n", "row 2: the record has no field 'v'; it has 'w'"),
        ("m v=1\nm v=\n", "row 2: not line protocol"),
    ],
    ids=range(7),
)
def test_a_fault_is_named_with_its_row(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def test_change_events_are_opened_and_a_delete_is_not_a_missing_value(read):
    changes = [in_envelope(change("c", None, {"price": unscaled(1250)})), change("d", {"price": 1}, None)]
    changes += [{"price": 3, "__deleted": "true"}, {"price": 4, "__deleted": "false"}]
    found = read("\n".join(map(json.dumps, changes)), value="price")
    assert found.value == [12.5, 4]
    assert "events skipped as deletes, as empty or by a condition: 2 (the first is row 2)" in found.notes


def test_rows_that_wait_keep_their_place_among_events(read):
    assert read('{"v": 1}\n{"v": [2, 3]}\n{"v": 4, "c": 1}\n', covariate="c").value == [1, 2, 3, 4]


def test_a_field_that_a_worker_would_use_is_mentioned(read):
    assert "the field 'propensity' is not used" in read('{"v": 1, "propensity": 0.5}').notes
    assert "--covariate names 'sise', which never occurs" in read('{"v": [1], "size": 1}', covariate="sise").notes


@pytest.fixture
def by_settings(tmp_path):
    """Each stream's events, from a file that is read with no --value."""

    def read(content, settings=None, notes=None, **flags):
        (path := tmp_path / "events").write_bytes(content)
        request = Request(path=path, **{"columns": {}} | flags)
        batches = loader.read(request, settings or Settings(), ([] if notes is None else notes).append)
        return dict(concatenate(list(batches)).by_stream())

    return read


def test_without_a_value_each_line_gives_what_it_gives_a_worker(by_settings):
    lines = [as_bytes(record).strip() for record, _ in ACCEPTED if record is not None]
    expected = {}
    for stream, *rest in (row for line in lines for row in read_by_worker(line, b"value")):
        expected.setdefault(stream, []).append(tuple(rest))
    found = by_settings(b"\n".join(lines), encoding="utf-8")
    columns = {name: listed(events, "value", "covariate", "propensity") for name, events in found.items()}
    assert {name: list(zip(*some, strict=True)) for name, some in columns.items()} == expected


def test_without_a_value_the_settings_apply_and_flags_outrank_them(by_settings, toml):
    mapping = 'each = "all"\nvalue = "v"\nstream = "{id}.{kind}"\nwhere.kind = ["mem", "disk"]\ncovariate = "sise"'
    settings = load(toml(f"[events]\n{mapping}\n[estimator]\nsupport = [0, 100]"))
    record = {"id": "a", "size": 5, "all": [{"kind": "mem", "v": 1}, {"kind": "cpu"}, {"kind": "disk", "v": "<2"}]}
    content, notes = gzip.compress(as_bytes(record)), []
    found = by_settings(content, settings, notes)
    assert {name: listed(events, "value", "censored") for name, events in found.items()} == {
        "a.mem": [[1], [None]],
        "a.disk": [[2], [-1]],
    }
    assert notes[0].endswith("The nearest field that does is 'size'")
    flags = {"columns": {"covariate": "size", "where[kind]": "kind"}, "where": {"where[kind]": ("mem",)}, "stream": "s"}
    assert listed(by_settings(content, settings, **flags)["s"], "value", "covariate") == [[1], [5]]
    with pytest.raises(UserError, match="row 1, column 'v': 101 is outside the support"):
        by_settings(b'{"id": "a", "kind": "mem", "v": 101}', settings)


def test_without_a_value_an_archive_is_opened_and_a_table_is_refused(by_settings):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("events.jsonl", '{"value": 1, "covariate": {"a": 2}}')
    assert listed(by_settings(packed.getvalue())["value"], "covariate[a]") == [[2]]
    for table in (b"v,w\n1,2\n", b"PAR1 and so on"):
        with pytest.raises(UserError, match="table.* give its column with --value"):
            by_settings(table)
