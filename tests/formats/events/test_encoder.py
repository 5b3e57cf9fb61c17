"""What is encoded for a worker's settings, that worker reads back as it was."""

import json

import numpy as np
import pytest

from stream_kde.columns import Columns
from stream_kde.formats.events import Decoder
from stream_kde.formats.events.encoder import encode_columns
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import listed

SIZE = 60
FIELDS = {
    "plain": {},
    "covariate": {"covariate": [1.5, "eu", None], "propensity": [0.5, None, 1.0]},
    "codes": {"covariate": ["404", "1e3", "NaN"]},
    "several": {"covariate[size]": [1.0, None, 3.0], 'covariate[12" pipe]': ["a", "7", None]},
    "opt-in": {"weight": [2.0, None, 1.0], "censored": [1.0, None, -1.0], "time": [1.7e9, 0.25, None]},
}
MAPPINGS = [
    {},
    {"weight": "weight", "censored": "censored", "time": "time"},
    {"value": "reading.temp", "stream": "device.id", "covariate": "site", "weight": "propensity"},
    {"value": ("value", "other"), "covariate": ("a", "b"), "observed": "covariate"},
    {"covariate": "", "propensity": "", "stream": "covariate"},
    {"each": "metrics", "where": {"name": "mem"}, "stream": "{$topic}.{name}"},
    {"format": "influx", "value": "fields.used"},
]


def table(fields):
    events = Columns({"value": np.resize([0.1, np.nan, 1 / 3], SIZE)})
    for name, items in fields.items():
        events.put(name, items * (SIZE // 3))
    return events


@pytest.mark.parametrize("mapping", MAPPINGS, ids=range(len(MAPPINGS)))
@pytest.mark.parametrize("fields", FIELDS.values(), ids=FIELDS)
def test_any_mapping_reads_what_was_encoded_for_it(fields, mapping):
    events, settings = table(fields), EventSettings(**mapping)
    names = "value", *dict.fromkeys(name for some in FIELDS.values() for name in some)
    for per_record in (1, 2, SIZE):
        records, counts = zip(*encode_columns(events, per_record, settings), strict=True)
        for tombstones in ((), (None,)):  # a batch of nothing but marked records takes another way
            decoder = Decoder(settings, timed=True)
            batch = decoder.decode([b"s"] * (len(records) + len(tombstones)), records + tombstones)
            assert (batch.names, batch.rejects, sum(counts)) == (["s"], [], SIZE)
            assert listed(batch.columns.with_members_named(), *names) == listed(events, *names)


def test_only_records_that_need_it_are_marked():
    def first(fields, **mapping):
        return json.loads(next(encode_columns(table(FIELDS[fields]), 1, EventSettings(**mapping)))[0])

    assert first("covariate", missing=(-999,), topics=("a",)) == {"value": 0.1, "covariate": 1.5, "propensity": 0.5}
    assert first("opt-in", **MAPPINGS[1]) == {"value": 0.1, "weight": 2, "censored": "above", "time": 1.7e9}
    assert first("plain", value="temp") == {"stream_kde": 1, "value": 0.1}


def test_a_marked_record_says_nothing_about_the_settings(caplog):
    decoder = Decoder(EventSettings(covariate="site"))
    decoder.decode([b"k"] * 3, [b'{"stream_kde":1,"value":1}'] * 3)
    assert decoder.warnings() == caplog.messages == []
