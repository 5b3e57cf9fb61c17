"""The columnar reader takes ordinary records of every form, and reads numbers, times and decimals to the last bit."""

import base64
import math
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from stream_kde import times
from stream_kde.formats import spans
from stream_kde.formats.events import Decoder, envelopes
from stream_kde.formats.events.columnar import plans
from stream_kde.formats.spans import Spans
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import as_bytes
from tests.formats.fuzzing.comparison import compare_readers
from tests.formats.fuzzing.text import DECIMAL, mutated

pytestmark = pytest.mark.skipif(spans.compiled is None, reason="the compiled modules are not in use")

PRICE = {"fields": [{"field": "after", "fields": [DECIMAL | {"field": "price", "parameters": {"scale": "2"}}]}]}
ATTRIBUTES = [{"key": "host", "value": {"stringValue": "a"}}]


def taken(records, **settings):
    records = list(map(as_bytes, records))
    return compare_readers(EventSettings(**settings), [([b"key"] * len(records), records)])["taken"]


@pytest.mark.parametrize(
    ("record", "settings"),
    [
        (12.5, {}),
        ({"value": math.nan, "température": "é"}, {}),
        ({"observed": False}, {}),
        ({"value": "<0.5", "stream": 2**60}, {}),
        ({"value": [1, None, -999], "covariate": ["a", "b", 3], "propensity": 0.5}, {"missing": (-999,)}),
        ({"value": 1, "covariate": {"size": 3, "region": "eu"}}, {}),
        ({"value": 1, "at": "2026-04-03T09:30:00.5Z", "late": True}, {"time": "at", "censored": "late"}),
        ({"air": {"pm2.5": 1, "température": None}}, {"value": ("air.pm2.5", "air.température")}),
        ([{"value": 1}, {"value": None}], {}),
        (b'{"value":1}\n{"value":2}\n', {}),
        (b'{"stream_kde":1,"value":1,"weight":2}', {"value": "other"}),
        ({"schema": PRICE, "payload": {"before": None, "after": {"price": "BNI="}, "op": "c"}}, {"value": "price"}),
        ({"before": {"value": 1}, "after": None, "op": "d"}, {}),
        ({"id": "a", "samples": [{"v": 1}, {"v": 2}]}, {"each": "samples", "value": "v", "stream": "{id}.{$key}"}),
        ({"value": 1, "attributes": ATTRIBUTES}, {"stream": "attributes.host"}),
        ({"value": 1, "status": 500}, {"where": {"status": 200}}),
        (b"cpu,host=a\\ b value=1.5,cores=2i 1700000000000000000", {"format": "influx", "stream": "host"}),
    ],
)
def test_an_ordinary_record_needs_no_other_reader(record, settings):
    assert taken([record], **settings) == 1


def test_records_that_never_repeat_a_shape_are_seldom_planned(monkeypatch):
    monkeypatch.setattr(plans, "_FIRST_PLANS", 5)
    assert taken([{"value": 1, "op": str(number)} for number in range(100)] + [{"value": 1}] * 50) == 4 + 50


def test_a_number_or_a_word_ends_where_its_record_does():
    data = b'12.5e3{"value":null}'
    records = Spans(data, np.array([0, 0, 0, 6, 6]), np.array([1, 3, 5, 12, 14]))
    batch = Decoder(EventSettings()).decode([b"key"] * 5, records)
    np.testing.assert_array_equal(batch.value, [1, 12, np.nan])
    assert [reject.record for reject in batch.rejects] == [2, 3]


def numbers_agree(texts):
    records = [f"[{', '.join(texts[start : start + 1000])}]".encode() for start in range(0, len(texts), 1000)]
    decoder = Decoder(EventSettings())
    decoder._by_reference = None
    assert (
        decoder.decode([b"key"] * len(records), records).value.tobytes() == np.array(list(map(float, texts))).tobytes()
    )


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    texts = list(map(repr, (rng.standard_normal(60_000) * 10.0 ** rng.integers(-25, 25, 60_000)).tolist()))
    wholes = rng.integers(2**53, 2**63, 60_000).tolist()
    texts += [f"{str(whole)[:at]}.{str(whole)[at:]}" for whole, at in zip(wholes, [1, 4, 9] * 20_000, strict=True)]
    texts += [f"{value:.{at % 24}f}" for at, value in enumerate(rng.lognormal(0, 8, 20_000).tolist())]
    texts += ["9007199254740993", "9007199254740993.01", "4503599627370497.5", "-9223372036854775807"]
    texts += ["0", "-0.0", "0.000000000000000000000001", "5e-324", "1E+308", "1e-400", "0.1", "-12.50", "0e0", "1e0001"]
    texts += ["0.00018446744073709551616", "1.8446744073709551616", "0.99999999999999999", "-0e-1", "2.5E+1"]
    numbers_agree(texts)


def test_numbers_beside_a_tie_are_rounded_as_python_rounds_them():
    values = np.random.default_rng(0).lognormal(0, 6, 20_000).tolist()
    ties = [(Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2 for value in values]
    numbers_agree([f"{tie:.{digits}e}" for tie in ties for digits in (16, 17, 18)])


def test_times_have_the_bits_that_python_gives():
    rng, texts = random.Random(0), []
    for _ in range(5000):
        moment = datetime(1, 1, 2, tzinfo=UTC) + timedelta(seconds=rng.uniform(0, 1.5e11))
        fraction = rng.choice(["", "." + str(rng.randrange(10**9)).zfill(9)[: rng.randint(1, 9)]])
        zone = rng.choice(["", "Z", "+05:45", "-0330", "+23:59"])
        texts.append((moment.isoformat(rng.choice("T "))[:19] + fraction + zone).encode())
    found = np.frombuffer(spans.compiled.read_times(Spans.of(texts).buffers))
    assert found.tolist() == [times.seconds(text.decode()) for text in texts]
    damaged = [mutated(rng, text) for text in texts] + [b"2023-02-29T00:00:00", b"1900-02-29T00:00:00"]
    for text, seconds in zip(damaged, np.frombuffer(spans.compiled.read_times(Spans.of(damaged).buffers)), strict=True):
        assert math.isnan(seconds) or seconds >= times.LATEST or seconds == times.seconds(text.decode()), text


@pytest.mark.parametrize("scale", [0, 2, 22])
def test_decimals_have_the_bits_that_python_gives(scale):
    rng = random.Random(scale)
    texts = [base64.b64encode(rng.randbytes(rng.randint(1, 6))) for _ in range(3000)]
    texts += [mutated(rng, text) for text in texts] + [base64.b64encode(rng.randbytes(8)) for _ in range(100)]
    found = np.frombuffer(spans.compiled.read_decimals(Spans.of(texts).buffers, scale))
    assert not np.isnan(found[:3000]).any()
    for text, number in zip(texts, found, strict=True):
        assert math.isnan(number) or number == float(envelopes.decimal(text.decode(), scale)), text


def test_spans_outside_their_data_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        Spans(b"abc", np.array([2]), np.array([2])).factorised()


def test_a_view_is_read_only_if_it_ends_in_a_zero_byte_outside_every_span():
    def distinct(data, size):
        return Spans(np.frombuffer(data, np.uint8).copy().data, np.array([0]), np.array([size])).factorised()[0]

    assert distinct(b"12\0", 2) == [b"12"]
    for data, size in ((b"123", 2), (b"12\0", 3), (b"", 0)):
        with pytest.raises(ValueError, match="do not fit"):
            distinct(data, size)
