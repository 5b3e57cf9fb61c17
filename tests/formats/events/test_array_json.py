"""The compiled reader of long arrays gives exactly what the reference reader gives."""

import json
import math
import struct
from decimal import Decimal

import numpy as np
import pytest

from stream_kde.formats.events import Decoder, array_json
from stream_kde.settings.events import EventSettings

pytestmark = pytest.mark.skipif(array_json.compiled is None, reason="the compiled modules are not in use")


def outcome(decoder, keys, records):
    batch = decoder.decode(keys, records)
    extras = [[None] * batch.value.size if c is None else c.tolist() for c in (batch.covariate, batch.propensity)]
    extras = [[None if item != item else item for item in column] for column in extras]
    values = [None if value != value else struct.pack("d", value) for value in batch.value.tolist()]
    return [batch.names[i] for i in batch.stream], batch.record.tolist(), values, extras, batch.rejects, batch.skipped


def lifted(texts):
    [rest], numbers = array_json.compiled.lift_arrays([f"[{', '.join(texts)}]".encode()])
    assert json.loads(rest) == [0, len(texts)]
    return numbers


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    texts = list(map(repr, (rng.standard_normal(60_000) * 10.0 ** rng.integers(-25, 25, 60_000)).tolist()))
    wholes = rng.integers(2**53, 2**63, 60_000).tolist()
    texts += [f"{str(whole)[:at]}.{str(whole)[at:]}" for whole, at in zip(wholes, [1, 4, 9] * 20_000, strict=True)]
    texts += [f"{value:.{at % 24}f}" for at, value in enumerate(rng.lognormal(0, 8, 20_000).tolist())]
    texts += ["9007199254740993", "9007199254740993.01", "4503599627370497.5", "18446744073709551616", "1" + "0" * 40]
    texts += ["0", "-0.0", "0.000000000000000000000001", "5e-324", "1E+308", "1e-400", "0.1", "-12.50", "0e0", "1e0001"]
    texts += ["0.00018446744073709551616", "1.8446744073709551616", "0.99999999999999999", "-0e-1", "2.5E+1"]
    assert lifted(texts) == np.array(list(map(float, texts))).tobytes()


def test_numbers_beside_a_tie_are_rounded_as_python_rounds_them():
    values = np.random.default_rng(0).lognormal(0, 6, 20_000).tolist()
    ties = [(Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2 for value in values]
    texts = [f"{tie:.{digits}e}" for tie in ties for digits in (16, 17, 18)]
    assert lifted(texts) == np.array(list(map(float, texts))).tobytes()


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[",
        "[]",
        "[1",
        "[1,]",
        "[01]",
        "[1.]",
        "[.5]",
        "[-]",
        "[1e]",
        "[1e999]",
        "[nul]",
        '"[1]"',
        "[1]" * 50,
        "[1\0]",
    ],
)
def test_anything_else_is_declined(text):
    rests, numbers = array_json.compiled.lift_arrays([b"[7]", text.encode(), b"[8,9]"])
    assert rests == [b"[0,1]", None, b"[1,3]"]
    assert np.frombuffer(numbers).tolist() == [7, 8, 9]


def test_room_is_made_for_the_shortest_numbers():
    rests, numbers = array_json.compiled.lift_arrays([b"[" + b"1," * 999 + b"2]"] * 300)
    assert rests[-1] == b"[299000,300000]"
    assert np.frombuffer(numbers).tolist() == ([1] * 999 + [2]) * 300


def test_only_arrays_of_numbers_outside_strings_are_lifted():
    [rest], numbers = array_json.compiled.lift_arrays([rb'{"a\"[7]":["b",[ 1 ,NaN]],"c\\":[null,2],"d":[null,"e"]}'])
    assert rest == rb'{"a\"[7]":["b",[0,2]],"c\\":[2,4],"d":[null,"e"]}'
    np.testing.assert_array_equal(np.frombuffer(numbers), [1, np.nan, np.nan, 2])
    assert array_json.compiled.lift_arrays([b'{"other":[1,2,3],"value":[0,2,true]}']) == ([None], b"")


def test_array_records_and_their_mutations_read_as_they_do_by_the_reference(monkeypatch):
    rng, settings = np.random.default_rng(1), EventSettings(max_array_length=30)

    def array(size):
        return [[None, float("nan"), 0, 1, value][min(rng.integers(30), 4)] for value in rng.random(size).tolist()]

    others = [{"stream": "named"}, {"stream": ""}, {"stream": 7}, {"observed": False}, {"schema": None}, {"op": "d"}]
    others += [{"covariate": 2}, {"covariate": ["a"] * 20}, {"__deleted": "true"}, {"note": "NaN"}, *[{}] * 10]
    others += [{"tags": ["a", [1, 2]]}, {"stream": [1, 2]}, {"stream": "[1, 2]"}, {"value": [[0, 1]] * 20}]
    records = []
    for _ in range(3000):
        event = {"value": array(rng.choice([20] * 9 + [31]))} | others[rng.integers(len(others))]
        event |= {
            name: array(rng.choice([20] * 9 + [19, 21])) for name in ("covariate", "propensity") if rng.random() < 0.3
        }
        text = bytearray(json.dumps(event).encode())
        if rng.random() < 0.4:
            text[rng.integers(len(text))] = rng.choice(list(b'-0.eE,[]"n \xff'))
        records.append(bytes(text))
    keys = [[b"key", None, b"\xff"][at] for at in rng.choice(3, len(records), p=[0.8, 0.1, 0.1])]

    assert len(array_json.ArrayJsonReader.of(settings).read(keys, records)[1]) < 2200
    records[5::50] = [b'{"value": 1.5}'] * 60
    # The first record decides which reader leads.
    batches = [[first, *records[1:]] for first in (b'{"value": 1}', json.dumps({"value": [0.5] * 30}).encode())]
    hurried = [outcome(Decoder(settings), keys, batch) for batch in batches]
    monkeypatch.setattr(array_json, "compiled", None)
    assert hurried == [outcome(Decoder(settings), keys, batch) for batch in batches]
