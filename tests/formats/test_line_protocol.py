"""InfluxDB's line protocol."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_kde.formats import line_protocol
from stream_kde.formats.events import Decoder
from stream_kde.formats.rejections import Rejection
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import columns, outcomes, read, row
from tests.formats.events.test_fuzz import mutated

PROBE = b"probe,host=a value=2.5 1700000000000000000"


def test_a_point_is_seen_as_name_tags_fields_and_timestamp():
    assert read(PROBE, format="influx", value="fields.value", stream="{tags.host}.{name}") == [row(2.5, "a.probe")]
    assert columns(PROBE, "time", format="influx", time="timestamp", timed=True) == [[1.7e9]]


def test_with_no_other_setting():
    assert read(PROBE, format="influx") == [row(2.5)]
    assert read(PROBE, None, format="influx") == [row(2.5, "probe")]
    assert read(b'm value="<0.5"\nm observed=f', format="influx") == [row(0.5), row(None)]
    assert read(PROBE, None, format="influx", stream="tags.hots").startswith("no_stream")
    assert read(b"# nothing\n", format="influx") == []


def test_types_and_escapes():
    line = rb'a\ b\,c=d,k\=\ =v\,\=,path=C:\tmp i=-7i,u=7u,f=1e3,g=1.,b=T,c=false,s="x \"y\", \\ z=1" -5'
    fields = {"i": -7, "u": 7, "f": 1000.0, "g": 1.0, "b": True, "c": False, "s": 'x "y", \\ z=1'}
    point = {"name": "a b,c=d", "tags": {"k= ": "v,=", "path": "C:\\tmp"}, "fields": fields, "timestamp": -5}
    assert list(line_protocol.points(b"\xef\xbb\xbf# comment\r\n\r\n  " + line + b" \r\n")) == [point]


@pytest.mark.parametrize(
    ("line", "wanted"),
    [
        (b"m", "a space and the fields at character 2"),
        (b"m,host value=1", "a tag, as key=text at character 2"),
        (b"m,host=a 1700000000", "a field, as key=value at character 10"),
        (b"m value=1,", "a field, as key=value at character 11"),
        (b"m value=warm", "a number, a boolean or a quoted string at character 9"),
        (b"m value=1_0", "a number"),
        (b"m value=1 1.5", "a timestamp or the end of the line"),
        (b'm value=1,note="unfinished', "a closing quote"),
        (b'{"value": 1}', "a field"),
    ],
)
def test_a_bad_line_is_named_and_costs_no_other(line, wanted):
    first, second, reason = read(b"m value=1\n" + line + b'\nm value=2,note="x"', format="influx")
    assert [first, second] == [row(1), row(2)]
    assert reason.startswith(f"malformed: not line protocol: expected {wanted}") and "(event 2 of 3" in reason


def escaped(text, specials):
    return "".join(f"\\{character}" if character in specials else character for character in text)


WORDS = st.text('ab ,="\\é#', min_size=1, max_size=5)
ITEMS = st.floats(allow_nan=False) | st.integers(-(2**63), 2**63 - 1) | st.booleans() | st.text('a"\\\n ,=', max_size=6)
POINTS = st.fixed_dictionaries(
    {
        "name": WORDS.filter(lambda name: not name.startswith("#")),
        "tags": st.dictionaries(WORDS, WORDS, max_size=3),
        "fields": st.dictionaries(WORDS, ITEMS, min_size=1, max_size=3),
    },
    optional={"timestamp": st.integers(-(2**63), 2**63 - 1)},
)


def written(point):
    def pairs(members, spell):
        return [escaped(name, ",= \\") + "=" + spell(item) for name, item in members.items()]

    def field(item):
        return '"' + escaped(item, '"\\') + '"' if type(item) is str else f"{item}{'i' * (type(item) is int)}"

    series = ",".join([escaped(point["name"], ", \\"), *pairs(point["tags"], lambda tag: escaped(tag, ",= \\"))])
    return f"{series} {','.join(pairs(point['fields'], field))} {point.get('timestamp', '')}".encode()


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(POINTS, max_size=3))
def test_what_is_written_is_read_back(points):
    assert list(line_protocol.points(b"\n".join(map(written, points)))) == points


@pytest.mark.parametrize("seed", range(2))
def test_damaged_lines_never_raise(seed):
    rng, decoder = random.Random(seed), Decoder(EventSettings(format="influx", covariate="host", stream="{name}"))
    records = [PROBE + b'\nm\\ x,host=\\, value=1i,s="a\\"\nb"\n'] * 3000
    for _ in range(3):
        records = [mutated(rng, record) for record in records]
    found = outcomes(decoder.decode([None] * len(records), records), len(records))
    assert 100 < sum(type(outcome) is list and type(outcome[-1:] and outcome[-1]) is tuple for outcome in found) < 2900


def test_no_text_is_searched_again_and_again(monkeypatch):
    """Each of these lines both goes on with the string that the one before it opened, and starts a point."""
    steps, expect = [], line_protocol._expect
    monkeypatch.setattr(line_protocol, "_expect", lambda *arguments: steps.append(1) or expect(*arguments))
    found = list(line_protocol.points(b'm a="\n' + b'",a="b k",z="\n' * 500))
    assert len(found) == 501 and isinstance(found[0], Rejection)
    assert len(steps) < 20 * len(found)
