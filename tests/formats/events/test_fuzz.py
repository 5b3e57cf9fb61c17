"""Seeded fuzzing: no record raises, none depends on its neighbours, and the fast readers agree with the reference."""

import random

import pytest

from stream_kde.formats.events import Decoder, Origin
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import listed, outcomes

SETTINGS = [
    EventSettings(),
    EventSettings(weight="weight", propensity=""),
    EventSettings(missing=(-999, 0, "NA"), default_stream="all", categorical_covariate=True),
    EventSettings(value=("value", "a.value"), covariate="a.covariate", missing=(1,)),
    EventSettings(value="payload.value", stream="payload.stream", covariate="payload.covariate"),
    EventSettings(value="after.value", observed="a.observed", stream="", max_record_bytes=90, max_array_length=2),
    EventSettings(censored="observed", observed="", time="weight", covariate=("covariate", "a.covariate")),
]
USUAL = {
    "value": ["1", "-2.5", "null", "NaN", "0", "-999", "1e-320", "12345678901234567890123"],
    "stream": ['"a"', '"b"', '"7"', "7", '""', "null", "0"],
    "observed": ["true", "false", "1", "0", "null"],
    "covariate": ["1", "1.0", "2.5", '"x"', '"1"', "true", "false", "0", "-0.0", "null", "NaN", '"NaN"', '""'],
    "propensity": ["0.5", "1", "null"],
    "weight": ["2", "0.5", "1", "null"],
    "__deleted": ['"false"', '"true"', "true"],
    "op": ['"c"', '"d"'],
    "schema": ["null", '"v1"', '{"fields":[{"field":"covariate","type":"bytes"},{"field":[]},3]}'],
    "other": ['"NaN"', '"\\"NaN"', "[[1,{}]]", '"\\ud800"', "1e999", "[" * 99 + "]" * 99],
}
ODD = [text for texts in USUAL.values() for text in texts] + [
    *(
        "Infinity",
        "-Infinity",
        "2",
        "{}",
        "[]",
        '"NA"',
        '"BNI="',
        '" 1 "',
        "9" * 320,
        "9" * 41,
        '"<1"',
        '"below"',
        "-1",
        "1.7e18",
        '"2026-01-01"',
        '"\\u0000"',
    ),
    *('"' + "x" * 300 + '"', '{"scale":1,"value":"AQ=="}', '{"scale":[],"value":{}}', '{"scale":1e999,"value":"AQ=="}'),
]
PARENTS = ["a", "payload", "after", "before"]
KEYS = [b"a", b"b", b"7", b"a.a", None, b"", b"\xff", b"k" * 1100, b'{"schema":1,"payload":{"id":[]}}']


def other_columns(batch, record):
    names = "weight", "censored", "time", "covariate[covariate]", "covariate[a.covariate]", "covariate[scale]"
    return listed(batch.columns[batch.record == record].with_members_named(), *names)


def random_object(rng, depth=0):
    members = []
    for name in (*USUAL, *PARENTS, "a.value", "a.covariate", "after.value", "\\u0063ovariate"):
        if rng.random() < (0.8 if name == "value" else 0.25 if name in PARENTS else 0.2 if name in USUAL else 0.03):
            members.append(f'"{name}":{random_member(rng, name, depth)}')
    members += rng.choices(members, k=1) if members and rng.random() < 0.03 else []
    rng.shuffle(members)
    return "{" + rng.choice([",", " , "]).join(members) + "}"


def random_member(rng, name, depth):
    chance, usual = rng.random(), USUAL.get(name, USUAL["value"])
    if chance < 0.07:
        return rng.choice(ODD)
    if name in PARENTS:
        return random_object(rng, depth + 1) if depth < 2 and chance < 0.9 else "null"
    return "[" + ",".join(rng.choices(usual, k=rng.randrange(4))) + "]" if chance < 0.15 else rng.choice(usual)


def mutated(rng, record):
    """The record with one byte changed, added or lost, or cut short."""
    at = rng.randrange(len(record) + 1)
    byte = bytes([rng.choice([rng.randrange(256), rng.choice(b'{}[]",:\\-.e0\n')])])
    head, tail = record[:at], record[at:]
    return rng.choice([head + byte + tail[1:], head + byte + tail, head + tail[1:], head])


def random_record(rng):
    chance = rng.random()
    if chance < 0.03:
        return rng.choice([None, rng.randbytes(rng.randrange(12))])
    record = (rng.choice(ODD) if chance < 0.1 else random_object(rng)).encode()
    return mutated(rng, record) if rng.random() < 0.2 else record


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_fast_and_reference_readers_agree_in_any_batching(seed):
    rng, decoder = random.Random(seed), Decoder(SETTINGS[seed % len(SETTINGS)], timed=True)
    by_reference = Decoder(SETTINGS[seed % len(SETTINGS)], timed=True)
    by_reference._fast = []
    kinds, hurried = set(), 0
    for size in [1] * 100 + [3] * 50 + [300] * 6:
        keys, records = (
            rng.choices(KEYS, [4, 4, 4, 4, 2, 1, 1, 1, 1], k=size),
            [random_record(rng) for _ in range(size)],
        )
        batch = decoder.decode(keys, records)
        for place, (key, record, outcome) in enumerate(zip(keys, records, outcomes(batch, size), strict=True)):
            alone = by_reference.decode([key], [record])
            assert [outcome] == outcomes(alone, 1), (key, record)
            assert other_columns(batch, place) == other_columns(alone, 0), (key, record)
            kinds.add(outcome.partition(":")[0] if isinstance(outcome, str) else bool(outcome))
        hurried += size - len(decoder._fast[0].read(keys, records)[1])
    assert kinds >= {True, False, "malformed", "no_value", "too_large"}
    assert hurried > 10


SHAPES = [
    EventSettings(each="a.after", stream="{stream}/{$key}/{$header.h}", default_stream="none", censored="op"),
    EventSettings(each="value", value="covariate", where={"op": ["c", 1], "$topic": "t"}, time="other"),
    EventSettings(stream="{a.stream}{{{payload.value}}}", covariate="a"),
]


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_a_record_of_several_events_gives_what_they_give_apart(seed):
    rng, decoder = random.Random(seed), Decoder(SHAPES[seed % len(SHAPES)], timed=True)
    taken = 0

    def rows(records):
        origin = Origin("t", None, [[("h", b"\xff{")]] * len(records))
        found = outcomes(decoder.decode([b"k"] * len(records), records, origin), len(records))
        return [entry for outcome in found if type(outcome) is list for entry in outcome if type(entry) is tuple]

    for _ in range(600):
        events = [random_object(rng).replace("[" * 99 + "]" * 99, "0").encode() for _ in range(rng.randrange(1, 5))]
        apart = rows(events)
        assert rows([b"\n".join(events)]) == rows([b"[%b]" % b",".join(events)]) == apart, events
        rows([mutated(rng, b"\n".join(events)), mutated(rng, b"[%b]" % b",".join(events))])
        taken += len(apart)
    decoder.warnings()
    assert taken > 0
