"""Seeded fuzzing: the columnar reader gives exactly what the reference reader gives, in any batching.

FUZZ_SEED and FUZZ_ROUNDS make it a longer run.
"""

import os
import random

import msgspec
import pytest

from stream_kde.formats import spans
from stream_kde.formats.events.columnar import plans
from stream_kde.settings.events import EventSettings, RegistrySettings
from tests.formats.fuzzing import comparison, framed, text

pytestmark = pytest.mark.skipif(spans.compiled is None, reason="the compiled modules are not in use")

SEED, ROUNDS = int(os.environ.get("FUZZ_SEED", 0)), int(os.environ.get("FUZZ_ROUNDS", 1))
JSON = [
    {},
    {"weight": "weight", "propensity": "", "time": "time"},
    {"missing": (-999, 0, "NA"), "default_stream": "all", "categorical_covariate": True},
    {"value": ("value", "a.value"), "covariate": "a.covariate", "missing": (1,)},
    {"value": "payload.value", "stream": "payload.stream", "covariate": "payload.covariate"},
    {"value": "after.value", "observed": "a.observed", "stream": "", "max_record_bytes": 190, "max_array_length": 2},
    {"censored": "observed", "observed": "", "time": "weight", "covariate": ("covariate", "a.covariate")},
    {"each": "a", "where": {"op": ["c", 1]}, "stream": "{stream}/{$topic}", "default_stream": "none"},
    {"each": "a.after", "stream": "{a.stream}/{$key}", "default_stream": "none", "censored": "covariate"},
    {"where": {"stream": ["a", 7, 9007199254740993], "$topic": "t"}, "covariate": "a", "weight": "é"},
    {"value": ("weight", "propensity"), "stream": "a.a.stream", "observed": "a.observed", "time": "value"},
]
LINES = [
    {},
    {"time": "timestamp", "covariate": "tags", "weight": "fields.weight", "missing": (-999,)},
    {
        "stream": "{tags.host}.{name}",
        "default_stream": "none",
        "value": ("value", "é"),
        "where": {"name": ["a", "a b", 7]},
    },
    {"stream": "ho st", "time": "time", "censored": "op", "categorical_covariate": True},
]
FRAMED = [
    {"time": "time", "weight": "weight", "missing": (-999,)},
    {"value": ("a.value", "heat", "flow", "level", "total", "code", "named.a.value", "value"), "covariate": "op"},
    {"each": "a", "where": {"op": "c"}, "categorical_covariate": True},
    {"each": "rows", "value": ("many", "value"), "stream": "{stream}{code}", "default_stream": "none"},
    {"value": "price", "covariate": "numbered", "format": "influx"},
]


@pytest.fixture(autouse=True)
def every_shape_is_planned(monkeypatch):
    monkeypatch.setattr(plans, "_RECORDS_A_PLAN", 1)


def agree(settings, make_record, make_key=text.random_key):
    rng = random.Random(f"{SEED}{msgspec.structs.replace(settings, registry=None)}")
    batches = (
        ([make_key(rng) for _ in range(size)], [text.perhaps_damaged(rng, make_record(rng)) for _ in range(size)])
        for size in ([1] * 40 + [3] * 20 + [300] * 3) * ROUNDS
    )
    counts = comparison.compare_readers(settings, batches)
    assert counts["taken"] > 0.05 * counts["records"]


@pytest.mark.parametrize("settings", JSON)
def test_json(settings):
    agree(EventSettings(**settings), text.random_json)


@pytest.mark.parametrize("settings", LINES)
def test_line_protocol(settings):
    agree(EventSettings(format="influx", **settings), text.random_lines)


@pytest.mark.parametrize("settings", FRAMED)
def test_avro_protobuf_and_json_schema(settings, registry):
    agree(EventSettings(registry=RegistrySettings(url=registry.url), **settings), *framed.framed_maker(registry))
