"""Seeded fuzzing: no record raises, and none depends on its neighbours."""

import random

import pytest

from stream_kde.formats.events import Decoder, Origin
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import outcomes
from tests.formats.fuzzing.text import mutated, perhaps_damaged, random_json, random_key, random_object

SETTINGS = [
    EventSettings(weight="weight"),
    EventSettings(missing=(-999, 0, "NA"), default_stream="all", categorical_covariate=True),
    EventSettings(value=("value", "a.value"), covariate="a.covariate", max_record_bytes=190, max_array_length=2),
]


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_a_record_gives_in_a_batch_what_it_gives_alone(seed):
    rng, decoder = random.Random(seed), Decoder(SETTINGS[seed], timed=True)
    keys, records = [random_key(rng) for _ in range(600)], [perhaps_damaged(rng, random_json(rng)) for _ in range(600)]
    together = outcomes(decoder.decode(keys, records), len(records))
    assert together == [outcomes(decoder.decode([key], [text]), 1)[0] for key, text in zip(keys, records, strict=True)]
    kinds = {outcome.partition(":")[0] if isinstance(outcome, str) else bool(outcome) for outcome in together}
    assert kinds >= {True, False, "malformed", "no_value", "too_large"}


SHAPES = [
    EventSettings(each="a.after", stream="{stream}/{$key}/{$header.h}", default_stream="none", censored="op"),
    EventSettings(each="value", value="covariate", where={"op": ["c", 1], "$topic": "t"}, time="other"),
    EventSettings(stream="{a.stream}{{{payload.value}}}", default_stream="none", covariate="a"),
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
