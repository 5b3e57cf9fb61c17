"""The event forms of docs/events.md, with the default settings."""

import json
import math

import numpy as np
import pytest

from stream_kde.formats.events import Decoder, encode
from stream_kde.formats.events.reference import ReferenceReader
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import as_bytes, outcomes, read, row

ACCEPTED = [
    ({"value": 12.5}, [row(12.5)]),
    ({"value": -3}, [row(-3)]),
    ({"value": 10**30}, [row(1e30)]),
    ({"value": 12.5, "observed": True}, [row(12.5)]),
    ({"value": 12.5, "observed": 1}, [row(12.5)]),
    ({"value": 12.5, "observed": 1.0}, [row(12.5)]),
    ({"value": 12.5, "observed": None}, [row(12.5)]),
    ({"value": None}, [row(None)]),
    ({"value": math.nan}, [row(None)]),
    ({"observed": False}, [row(None)]),
    ({"value": 0, "observed": 0}, [row(None)]),
    ({"value": "broken", "observed": False}, [row(None)]),
    ({"value": math.inf, "observed": False}, [row(None)]),
    ({"value": None, "covariate": 3.2}, [row(None, covariate=3.2)]),
    ({"value": 1, "covariate": "Zürich"}, [row(1, covariate="Zürich")]),
    ({"value": 1, "covariate": True}, [row(1, covariate="true")]),
    ({"value": 1, "covariate": math.nan}, [row(1)]),
    ({"value": 1, "covariate": ""}, [row(1)]),
    ({"value": math.nan, "stream": "NaN", "covariate": "is NaN"}, [row(None, "NaN", "is NaN")]),
    ({"value": math.nan, "stream": 'a" NaN'}, [row(None, 'a" NaN')]),
    ({"value": 12.5, "propensity": 0.1}, [row(12.5, propensity=0.1)]),
    ({"value": 12.5, "propensity": 1}, [row(12.5, propensity=1)]),
    ({"value": 1, "stream": "named"}, [row(1, "named")]),
    ({"value": 1, "stream": 17}, [row(1, "17")]),
    ({"value": 1, "stream": 0}, [row(1, "0")]),
    ({"value": 1, "stream": ""}, [row(1)]),
    ({"value": 1, "other": {"value": [math.inf]}, "after": {"value": 2}}, [row(1)]),
    (b'{"value": 1, "note": "caf\xe9", "id": ' + b"9" * 5000 + b"}", [row(1)]),
    (b'{"value": [1], "note": "caf\xe9", "id": ' + b"9" * 5000 + b"}", [row(1)]),
    (b'\xef\xbb\xbf{"value": 1}\r\n', [row(1)]),
    (b'{"value": 1, "\\u0073tream": "x"}', [row(1, "x")]),
    # Several observations
    ({"value": [1.5, None], "covariate": [3, 4]}, [row(1.5, covariate=3), row(None, covariate=4)]),
    ({"value": [1, math.nan], "covariate": "a"}, [row(1, covariate="a"), row(None, covariate="a")]),
    ({"value": [1, 2], "covariate": ["a", 3]}, [row(1, covariate="a"), row(2, covariate=3)]),
    ({"value": [1, 2], "propensity": [0.5, None]}, [row(1, propensity=0.5), row(2)]),
    ({"value": [1, "broken"], "observed": [1, False]}, [row(1), row(None)]),
    ({"value": [1, 2], "observed": False}, [row(None), row(None)]),
    ({"observed": [False, False]}, [row(None), row(None)]),
    # Numbers and booleans as text
    ({"value": " 1.5e3 ", "observed": "True", "propensity": "0.5"}, [row(1500, propensity=0.5)]),
    ({"value": "1", "observed": "false"}, [row(None)]),
    ({"value": "NaN"}, [row(None)]),
    ({"value": ["1", None, 2]}, [row(1), row(None), row(2)]),
    ({"value": 1, "covariate": "3.2"}, [row(1, covariate=3.2)]),
    ({"value": 1, "covariate": "01234"}, [row(1, covariate="01234")]),
    # Bare numbers
    (b"12.5", [row(12.5)]),
    (b"-1E2\n", [row(-100)]),
    (b"+.5", [row(0.5)]),
    (b'"12.5"', [row(12.5)]),
    (b"NaN", [row(None)]),
    # Nothing to count
    (None, []),
    ({"value": []}, []),
]

REJECTED = [
    ({}, "no_value: the record has no field 'value' or 'observed'; it has no fields"),
    ({"temp": 1}, "no_value: the record has no field 'value' or 'observed'; it has 'temp'"),
    ({"observed": None}, "no_value"),
    ({"observed": True}, "no_value: observed is true, but value is missing"),
    ({"value": None, "observed": 1}, "no_value"),
    ({"value": math.nan, "observed": True}, "no_value"),
    ({"value": [1, None], "observed": True}, "no_value"),
    ({"value": math.inf}, "bad_value: value is infinite"),
    ({"value": [1, -math.inf]}, "bad_value: value[1] is infinite"),
    ({"value": "Infinity"}, "bad_value: value is infinite"),
    (b'{"value": 1e999}', "bad_value: value is infinite"),
    (b'{"value": ' + b"9" * 5000 + b"}", "bad_value: value is infinite"),
    (b"1e999", "bad_value: value is infinite"),
    ({"value": "warm"}, "bad_value: value is 'warm', not a number"),
    ({"value": ""}, "bad_value"),
    ({"value": "1,5"}, "bad_value"),
    ({"value": "1_000"}, "bad_value"),
    ({"value": True}, "bad_value: value is true, not a number"),
    ({"value": [1, True]}, "bad_value: value[1] is true"),
    ({"value": [[1]]}, "bad_value"),
    ({"value": {"a": 1}}, "bad_value"),
    ({"value": 1, "observed": 2}, "bad_observed"),
    ({"value": 1, "observed": "maybe"}, "bad_observed"),
    ({"value": 1, "propensity": 0}, "bad_propensity"),
    ({"value": None, "propensity": 1.5}, "bad_propensity"),
    ({"value": [1, 2], "propensity": [1, -1]}, "bad_propensity: propensity[1] is -1.0"),
    ({"value": 1, "covariate": math.inf}, "bad_covariate"),
    ({"value": 1, "covariate": {"a": {}}}, "bad_covariate"),
    ({"value": 1, "covariate": "\ud800"}, "bad_covariate"),
    ({"value": [1, 2], "covariate": [3]}, "unequal_lengths: covariate has 1 entries"),
    ({"value": 1, "observed": [True, True]}, "unequal_lengths"),
    ({"value": 1, "stream": True}, "bad_stream"),
    ({"value": 1, "stream": ["a"]}, "bad_stream"),
    (b'{"value": 1, "stream": "\xff"}', "bad_stream"),
    (b"", "malformed: the record is empty"),
    (b"null", "malformed"),
    (b"[[1, 2]]", "malformed"),
    (b"hello", "malformed: not JSON"),
    (b'{"value": 1', "malformed: not JSON"),
    (b'{"value": -NaN}', "malformed: not JSON"),
    (b'{"value": 1}{"value": 2}', "malformed: not JSON"),
    (b'1, "stream": "x"', "malformed: not JSON"),
    (b"\0\0\0\0\7\2", "no_registry: the record has Schema Registry framing (schema 7), but no registry is configured"),
]


def brief(case):
    return repr(case)[:60]


@pytest.mark.parametrize(("record", "rows"), ACCEPTED, ids=brief)
def test_accepted(record, rows):
    assert read(record) == rows


@pytest.mark.parametrize(("record", "reason"), REJECTED, ids=brief)
def test_rejected(record, reason):
    assert read(record).startswith(reason)


def test_all_forms_in_one_batch_give_what_each_gives_alone():
    records = [as_bytes(record) for record, _ in ACCEPTED + REJECTED]
    records = [records[index] for index in np.random.default_rng(0).permutation(len(records))]
    batch = Decoder(EventSettings()).decode([b"key"] * len(records), records)
    assert outcomes(batch, len(records)) == [read(record) for record in records]


def test_two_halves_of_an_event_do_not_join():
    batch = Decoder(EventSettings()).decode([b"k"] * 3, [b'{"value":', b"1}", b'{"value":\n2\n'])
    assert [reject.code for reject in batch.rejects] == ["malformed"] * 3


def test_an_empty_batch():
    assert outcomes(Decoder(EventSettings()).decode([], []), 0) == []


@pytest.mark.parametrize("key", [None, b""])
@pytest.mark.parametrize("record", [{"value": 1}, {"value": [1]}, b"1"])
def test_no_stream(record, key):
    assert read(record, key) == "no_stream: the record has no key and no 'stream' field"


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("Zürich <b>\n".encode(), "Zürich <b>\n"),
        (b"\xff\xfe", "0xfffe"),
        (b"\xff\xfd", "0xfffd"),
        ((5).to_bytes(4), "0x00000005"),
        (b'{"schema": broken', '{"schema": broken'),
    ],
)
def test_keys(key, name):
    assert read({"value": 1}, key) == read({"value": [1]}, key) == [row(1, name)]


def test_a_key_and_a_field_can_name_the_same_stream():
    batch = Decoder(EventSettings()).decode(
        [b"7", None, None], [b"1", encode(2, stream="7"), b'{"value":3,"stream":7}']
    )
    assert batch.names == ["7"]
    assert batch.value.tolist() == [1, 2, 3]


def test_only_the_odd_records_of_a_batch_take_the_slow_path(monkeypatch):
    slow, original = [], ReferenceReader.read
    monkeypatch.setattr(ReferenceReader, "read", lambda *arguments: slow.append(arguments[2]) or original(*arguments))
    plain = [b'{"value": 1, "covariate": "a"}', b'{"value": NaN}', b'{"observed": false}', b"2.5"] * 50
    odd = [b"oops", None, b'{"observed": true}']
    batch = Decoder(EventSettings()).decode([b"k"] * 403, plain + odd + plain)
    assert slow == odd
    assert batch.value.size == 400


def test_what_is_encoded_decodes_the_same():
    assert read(encode(np.float64(0.1), covariate=np.int64(2), propensity=0.5, stream="s")) == [row(0.1, "s", 2, 0.5)]
    record = encode(np.array([1.5, np.nan]), covariate=np.array(["a", None], object))
    assert json.loads(record) == {"value": [1.5, None], "covariate": ["a", None]}


@pytest.mark.parametrize("value", [math.inf, [1.0, -math.inf], np.array([np.inf])])
def test_encoded_infinity_does_not_turn_into_a_missing_value(value):
    assert read(encode(value)).endswith("is infinite")
