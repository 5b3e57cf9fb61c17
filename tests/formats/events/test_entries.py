"""Several events in a record, `each`, `where` and templates."""

import json

import pytest

from stream_kde import settings
from stream_kde.errors import UserError
from stream_kde.formats.events import Decoder
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import read, row


@pytest.mark.parametrize(
    ("record", "rows"),
    [
        ([{"value": 1}, {"value": 3, "stream": "s"}], [row(1), row(3, "s")]),
        ([1, None, "3"], [row(1), row(None), row(3)]),
        ([1, {"value": [2, None]}], [row(1), row(2), row(None)]),
        ([], []),
        ({"schema": {"type": "array"}, "payload": [{"value": 1}, {"value": 3}]}, [row(1), row(3)]),
        ([{"op": "c", "after": {"value": 1}}, {"op": "d", "after": None}], [row(1)]),
        (b'{"value": 1}\r\n\r\n{"value": NaN}\r\n', [row(1), row(None)]),
        (b'\xef\xbb\xbf{"value": 1}\n[{"value": 2}]', [row(1), row(2)]),
        (b"1\n+.5\nnan\n", [row(1), row(0.5), row(None)]),
        (json.dumps({"value": [1, 3]}, indent=2).encode(), [row(1), row(3)]),
    ],
)
def test_arrays_and_lines(record, rows):
    assert read(record) == rows


def test_a_bad_event_costs_no_other():
    reason = "bad_value: value is 'x', not a number (event 2 of 4; bad events in all: 2)"
    assert read([{"value": 1}, {"value": "x"}, {}, {"value": 3}]) == [row(1), row(3), reason]
    assert read(b'{"value": 1\n{"value": 3}')[0] == row(3)
    batch = Decoder(EventSettings()).decode([b"k"] * 2, [b'{"value": 1}', b'[{"value": [1, 2]}, {"value": 3}]'])
    first, second, third, fourth = batch.event
    assert first != second == third != fourth


@pytest.mark.parametrize("document", [{"value": 1, "ids": [7, 8]}, [{"ids": [{"value": 7}]}], {"note": "a\n7\nb"}])
def test_no_piece_of_a_broken_document_passes_for_an_event(document):
    for indent in (None, 0, 2):
        text = json.dumps(document, indent=indent).replace("\\n", "\n").encode()
        assert all(read(text[:size]).startswith("malformed") for size in range(1, len(text)))


def test_each_takes_what_an_entry_lacks_from_its_parents():
    samples = [{"v": 1}, {"v": None, "site": "south"}, {"v": 3, "id": "b", "site": None}]
    record = {"id": "a", "site": "north", "samples": samples}
    for value in ("v", "samples.v"):
        found = read(record, each="samples", value=value, stream="id", covariate="site")
        assert found == [row(1, "a", "north"), row(None, "a", "south"), row(3, "b")]


@pytest.mark.parametrize(
    ("record", "outcome"),
    [
        (
            {"a": [{"stream": "s", "b": [1, None]}, {"b": {"value": 2}}, {"c": 0}]},
            [row(1, "s"), row(None, "s"), row(2)],
        ),
        ({"a": {"b": [{"value": 1}]}}, [row(1)]),
        ({"a.b": [{"value": 1}]}, [row(1)]),
        ({"op": "c", "after": {"a": {"b": [1]}}}, [row(1)]),
        ({"a": []}, []),
        ({"a": None}, []),
        ({"value": 1}, [row(1)]),
        ({"a": [5]}, "malformed: a has 5, not an object"),
        ({"a": {"b": [{"v": 1}]}}, "no_value: the record has no field 'value' or 'observed'; it has 'v'"),
    ],
)
def test_each_goes_through_arrays_and_objects(record, outcome):
    assert read(record, each="a.b") == outcome


@pytest.mark.parametrize(
    ("allowed", "written", "others"),
    [
        (["mem", "disk"], ["mem", "disk"], ["cpu", "MEM", None, ["mem"], {}]),
        (200, [200, 200.0, "200"], [201, True, "200x"]),
        ("0.5", [0.5], [5]),
        (True, [True, "true"], [False, 1]),
        (2**53 + 1, [2**53 + 1], [2**53]),
    ],
)
def test_where(allowed, written, others):
    for item in written:
        assert read({"value": 1, "tags": {"kind": item}}, where={"tags.kind": allowed}) == [row(1)]
    for item in others:
        assert read({"value": "not looked at", "tags": {"kind": item}}, where={"tags": {"kind": allowed}}) == []


def test_where_needs_every_condition_and_counts_each_event_left_out():
    events = [{"value": 1, "a": 1, "b": 2}, {"value": 2, "a": 1}, {"b": 2}]
    batch = Decoder(EventSettings(where={"a": 1, "b": 2})).decode([b"k"], [json.dumps(events).encode()])
    assert (batch.value.tolist(), batch.skipped, batch.rejects) == ([1], 2, [])


def test_the_topic_the_key_and_headers_are_fields_too():
    headers = [("site", b"old"), ("site", "Zürich".encode()), ("size", b"3"), ("none", None)]
    kafka = {"topic": "north", "headers": headers}
    assert read(b"1", stream="{$topic}.{$key}.{$header.site}", **kafka) == [row(1, "north.key.Zürich")]
    assert read(b"1", stream="$header.site", covariate="$header.size", **kafka) == [row(1, "Zürich", 3)]
    assert read(b"1", where={"$topic": "south"}, **kafka) == []
    assert read(b"1", stream="{$header.none}", **kafka).startswith("no_stream: the record has no '$header.none'")
    assert Decoder(EventSettings(stream="{$header.site}")).wants_headers
    assert not Decoder(EventSettings(stream="{$topic}")).wants_headers


def test_templates():
    record = {"value": 1, "other": 2, "tags": {"host": "{name}<b>"}, "name": 7, "on": True, "empty": ""}
    assert read(record, stream="{tags.host}/{name}/{{{on}}}") == [row(1, "{name}<b>/7/{true}")]
    assert read(record, stream="{name}", value=("value", "other")) == [row(1, "7.value"), row(2, "7.other")]
    for path in ("absent", "empty"):
        reason = f"no_stream: the record has no '{path}', which the template in events.stream needs"
        assert read(record, stream=f"{{name}}.{{{path}}}") == reason
        assert read(record, stream=f"{{name}}.{{{path}}}", default_stream="rest") == [row(1, "rest")]
    assert read(record, stream="{tags}").startswith("bad_stream: tags, in the stream's name, is {")
    assert read({"value": 1, "a": "x" * 600}, stream="{a}{a}").startswith("too_large: the stream's name")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('stream = "{a"', "stream has a stray '{' at character 1"),
        ('stream = "a{}"', "stream has a stray '{}' at character 2"),
        ('stream = "{$partition}"', r"which is not \{\$topic\}"),
        ("where = { name = [] }", "where: 'name' must be a text"),
        ("where = { on = 2026-01-01 }", "where: 'on' must be"),
        ('format = "csv"', "expected one of json, influx"),
        ('format = "influx"\neach = "a"', "each is for JSON"),
        ('covariate = ["a", "a"]', "covariate lists a name twice"),
        (f"covariate = {list('abcdefghijklmnopq')}", "at most 16"),
    ],
)
def test_wrong_settings(toml, line, message):
    with pytest.raises(UserError, match=message):
        settings.load(toml(f"[events]\n{line}"))


def test_the_settings_from_the_environment(monkeypatch):
    variables = {"WHERE": '{ name = ["mem", 1] }', "COVARIATE": '["size", "region"]', "STREAM": "{tags.host}.{name}"}
    for name, text in variables.items():
        monkeypatch.setenv(f"STREAM_KDE_EVENTS_{name}", text)
    events = settings.load().events
    assert events.conditions == {"name": ("mem", 1)}
    assert (events.covariate, events.stream) == (("size", "region"), "{tags.host}.{name}")
