"""The published JSON Schemas, against what the code reads and writes."""

import json

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.formats import events, json_schemas, snapshots
from tests.formats.decoding import read
from tests.formats.published import ROOT, check_snapshot, validator

EVENT = validator("event")


@pytest.mark.parametrize(
    ("event", "valid"),
    [
        ({"value": 12.5, "unknown": [1]}, True),
        ({"value": 12.5, "observed": 1, "stream": "s"}, True),
        ({"observed": False}, True),
        ({"value": 0, "observed": False}, True),
        ({"value": None, "covariate": "a"}, True),
        ({"value": [1.5, None], "covariate": [3, 4], "propensity": 1}, True),
        (json.loads(events.encode(np.array([1, np.nan]), np.array([2.0, 3.0]), 0.5, "s")), True),
        ({}, False),
        ({"observed": True}, False),
        ({"value": None, "observed": True}, False),
        ({"value": "warm"}, False),
        ({"value": 1, "observed": 2}, False),
        ({"value": 1, "propensity": 0}, False),
        ({"value": 1, "covariate": "x" * 257}, False),
        ({"value": 1, "stream": "x" * 1025}, False),
    ],
)
def test_the_event_schema_agrees_with_the_decoder(event, valid):
    assert EVENT.is_valid(event) == valid
    assert isinstance(read(event), list) == valid


def test_the_published_schemas_are_the_code_s():
    published = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "schemas").iterdir()}
    assert published == json_schemas.files(), "run `make schemas`"


RNG = np.random.default_rng(0)
VALUES = np.where(RNG.random(3000) < 0.7, RNG.normal(size=3000), np.nan)


@pytest.mark.parametrize(
    ("options", "values", "extras"),
    [
        ({}, [], {}),
        ({}, [None, None], {"covariate": "a"}),
        ({}, [5] * 100, {}),
        ({"half_life": 500}, VALUES, {"covariate": RNG.choice(["a", "b"], 3000)}),
        ({"bandwidth": "plugin"}, VALUES, {"covariate": RNG.normal(size=3000)}),
        ({"bandwidth": "local", "method": "nonrecursive"}, VALUES, {}),
        ({"bandwidth": 0.3}, VALUES, {"propensity": 0.7}),
    ],
)
def test_snapshots_fit_their_schema(options, values, extras):
    kde = StreamKDE(**options)
    kde.update(values, **extras)
    snapshot = check_snapshot(snapshots.encode('a "stream"', kde.snapshot()))
    assert snapshot == {"stream": 'a "stream"', "time": snapshot["time"], **kde.snapshot()}
