"""The compiled reader of long arrays gives exactly what the careful reader gives."""

import json
import struct

import numpy as np
import pytest

from stream_kde.formats import bulk
from stream_kde.formats.events import Decoder
from stream_kde.formats.mapping import EventSettings

pytestmark = pytest.mark.skipif(bulk.compiled is None, reason="installed without a C compiler")


def outcome(decoder, keys, records):
    batch = decoder.decode(keys, records)
    extras = [[None] * batch.value.size if c is None else c.tolist() for c in (batch.covariate, batch.propensity)]
    extras = [[None if item != item else item for item in column] for column in extras]
    values = [None if value != value else struct.pack("d", value) for value in batch.value.tolist()]
    return [batch.names[i] for i in batch.stream], batch.record.tolist(), values, extras, batch.rejects, batch.skipped


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    texts = list(map(repr, (rng.standard_normal(60_000) * 10.0 ** rng.integers(-25, 25, 60_000)).tolist()))
    wholes = rng.integers(2**53, 2**63, 60_000).tolist()
    texts += [f"{str(whole)[:at]}.{str(whole)[at:]}" for whole, at in zip(wholes, [1, 4, 9] * 20_000, strict=True)]
    texts += ["9007199254740993", "9007199254740993.01", "4503599627370497.5", "18446744073709551616", "1" + "0" * 40]
    texts += ["0", "-0.0", "0.000000000000000000000001", "5e-324", "1E+308", "1e-400", "0.1", "-12.50"]
    numbers = np.empty(len(texts))
    assert bulk.compiled.read_into(f"[{', '.join(texts)}]".encode(), numbers) == len(texts)
    assert numbers.tobytes() == np.array(list(map(float, texts))).tobytes()


@pytest.mark.parametrize(
    "text", ["", "[", "[]", "[1", "[1,]", "[01]", "[1.]", "[.5]", "[-]", "[1e]", "[1e999]", "[nul]", "[[1]]", "[1,2,3]"]
)
def test_anything_else_is_declined(text):
    assert bulk.compiled.read_into(text.encode(), np.empty(2)) == 0


def test_array_records_and_their_mutations_read_as_they_do_carefully(monkeypatch):
    rng, settings = np.random.default_rng(1), EventSettings(max_array_length=30)

    def array(size):
        return [[None, float("nan"), 0, 1, value][min(rng.integers(30), 4)] for value in rng.random(size).tolist()]

    others = [{"stream": "named"}, {"stream": ""}, {"stream": 7}, {"observed": False}, {"schema": None}, {"op": "d"}]
    others += [{"covariate": 2}, {"covariate": ["a"] * 20}, {"__deleted": "true"}, {"note": "NaN"}, *[{}] * 10]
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

    assert len(bulk.BulkReader.of(settings).read(keys, records, list(range(3000)))[1]) < 2200
    hurried = outcome(Decoder(settings), keys, records)
    monkeypatch.setattr(bulk, "compiled", None)
    assert hurried == outcome(Decoder(settings), keys, records)
