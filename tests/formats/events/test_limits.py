"""Records at the stated limits are taken; past them they are refused, in bounded memory."""

import tracemalloc

import pytest

from stream_kde.columns import covariate_names
from stream_kde.fields import MOST_COVARIATES
from stream_kde.formats.events import Decoder
from stream_kde.formats.events.columnar import streams
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES, MAX_DEPTH, MAX_EVENTS, MAX_NAME_BYTES
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import read, row

DEFAULTS = EventSettings()


def test_record_size():
    record = b'{"value": 1}'.ljust(DEFAULTS.max_record_bytes)
    assert read(record) == [row(1)]
    assert read(record + b" ") == "too_large: the record has 4194305 bytes; events.max_record_bytes is 4194304"
    assert read(b'{"value": 1}'.ljust(51), max_record_bytes=50).startswith("too_large")


def test_array_length():
    record = b'{"value":[1' + b",1" * (DEFAULTS.max_array_length - 1)
    batch = Decoder(DEFAULTS).decode([b"k"] * 2, [record + b"]}", record + b",1]}"])
    assert batch.value.size == DEFAULTS.max_array_length
    assert batch.rejects == [(1, "too_large", "value has 500001 entries; events.max_array_length is 500000")]
    assert read({"observed": [False] * 3}, max_array_length=2).startswith("too_large: observed has 3 entries")


@pytest.mark.parametrize("value", [b"1", b"[1]", b'"1"'])
@pytest.mark.parametrize(("opening", "closing"), [(b"[", b"]"), (b'{"]\\"":', b"}")])
def test_nesting(value, opening, closing):
    def nested(depth):
        return b'{"value":%b,"other":%b0%b}' % (value, opening * (depth - 1), closing * (depth - 1))

    assert read(nested(MAX_DEPTH)) == [row(1)]
    for depth in (MAX_DEPTH + 1, 100_000):
        assert read(nested(depth)) == "too_large: the record is nested more than 100 levels deep"


def test_many_brackets_are_not_deep_nesting():
    assert read({"value": 1, "text": "[{" * 500, "rows": [[{}]] * 500}) == [row(1)]


@pytest.mark.parametrize("value", [1, [1]])
def test_name_and_category_lengths_are_in_bytes(value):
    name, category = "é" * (MAX_NAME_BYTES // 2), "é" * (MAX_CATEGORY_BYTES // 2)
    assert read({"value": value, "stream": name, "covariate": category}) == [row(1, name, category)]
    too_long = "too_large: the stream's name is longer than 1024 bytes"
    assert read({"value": value, "stream": name + "x"}) == read({"value": value}, b"k" * 10**6) == too_long
    assert read({"value": value, "covariate": category + "x"}).startswith("too_large: covariate is a category of more")


@pytest.mark.parametrize(
    ("start", "event", "between", "end", "settings"),
    [
        (b"[", b'{"value":1}', b",", b"]", {}),
        (b"", b"1", b"\n", b"\n", {}),
        (b"", b"m value=1", b"\n", b"", {"format": "influx"}),
        (b'{"a":[', b'{"value":1}', b",", b"]}", {"each": "a"}),
        (b'{"a":[', b'{"b":[1]}', b",", b"]}", {"each": "a.b"}),
    ],
)
def test_events_in_a_record(start, event, between, end, settings):
    def record(count):
        return start + between.join([event] * count) + end

    assert read(record(50), max_array_length=50, **settings) == [row(1)] * 50
    assert read(record(51), max_array_length=50, **settings) == "too_large: the record has more than 50 events"
    decoder = Decoder(EventSettings(**settings))
    decoder._reference._event = None  # it is refused before any event is looked at
    assert decoder.decode([b"k"], [record(MAX_EVENTS + 1)]).rejects[0].detail.endswith("more than 100000 events")


def test_events_are_counted_over_all_of_a_record_s_arrays():
    assert read({"a": [{"b": [1] * 30}] * 2}, each="a.b", max_array_length=50).startswith("too_large")


@pytest.mark.parametrize("large", [[1] * 5000, "1" * 5000, {"a": [1] * 5000}], ids=["array", "text", "object"])
def test_entries_do_not_multiply_what_is_large_in_their_parent(large):
    for field in ("value", "covariate"):
        outcome = read({field: large, "a": [{"propensity": 1}] * 3}, each="a")
        assert "a parent's" in outcome and outcome.endswith("(event 1 of 3; bad events in all: 3)")
    assert read({"value": large, "a": [{"value": 2}]}, each="a") == [row(2)]


def test_ever_new_names_of_covariates_do_not_multiply_a_batch_s_columns():
    records = [b'{"value":1,"covariate":{"user%d":1}}' % number for number in range(2000)]
    events = Decoder(DEFAULTS).decode([b"k"] * 2000, records).columns
    assert len(events.arrays) == 3
    assert MOST_COVARIATES < len(covariate_names(events.with_members_named().arrays)) <= 2 * MOST_COVARIATES


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "repeated", "end", "times_its_size"),
    [
        (b"", b"[", b"", 16),
        (b"", b"1" * 8, b"", 8),
        (b'{"value":"', b"1", b'x"}', 8),
        (b'{"value":[', b"{},", b"0]}", 40),
    ],
)
def test_memory_is_in_proportion_to_the_record(start, repeated, end, times_its_size):
    record = start + repeated * (200_000 // len(repeated)) + end
    decoder = Decoder(DEFAULTS)
    batches = []
    assert peak_memory(lambda: batches.append(decoder.decode([b"k"], [record]))) < times_its_size * len(record)
    assert len(batches[0].rejects) == 1


def test_an_oversized_record_is_not_even_copied():
    decoder, records = Decoder(DEFAULTS), [b"1", b"[" * 20_000_000]
    assert peak_memory(lambda: decoder.decode([b"k"] * 2, records)) < 100_000


def test_endless_new_names_do_not_grow_memory(monkeypatch):
    monkeypatch.setattr(streams, "_MOST_BYTES", 100_000)
    decoder = Decoder(DEFAULTS)

    def work():
        for start in range(0, 10_000, 100):
            keys = [b"%0200d" % number for number in range(start, start + 100)]
            batch = decoder.decode(keys, [b'{"value":1}'] * 100)
            assert [batch.names[index].encode() for index in batch.stream] == keys

    assert peak_memory(work) < 500_000
