"""Settings that do not fit the records are reported."""

import pytest

from stream_kde.formats.events import Decoder
from stream_kde.settings.events import EventSettings
from tests.formats.decoding import as_bytes

EVENT = {"value": 1, "sensorId": "a", "kind": "mem", "meta": {"region": "eu"}, "timed_out": False}


def fed(records, **settings):
    decoder = Decoder(EventSettings(**settings), timed=True)
    decoder.decode([b"k"] * len(records), list(map(as_bytes, records)))
    return decoder


@pytest.mark.parametrize(
    ("settings", "path", "nearest"),
    [
        ({"stream": "sensorID"}, "sensorID", "sensorId"),
        ({"stream": "{kind}.{sensor_id}"}, "sensor_id", "sensorId"),
        ({"covariate": "meta.regoin"}, "meta.regoin", "meta.region"),
        ({"covariate": ("kind", "region")}, "region", "meta.region"),
        ({"censored": "timedout"}, "timedout", "timed_out"),
        ({"value": ("value", "valve")}, "valve", "value"),
        ({"where": {"Kind": "mem"}}, "Kind", "kind"),
    ],
)
def test_a_field_that_never_occurs_is_logged_once_with_the_nearest(caplog, settings, path, nearest):
    decoder = fed([EVENT] * 3, **settings)
    decoder.decode([b"k"] * 50, [as_bytes(EVENT)] * 50)
    (warning,) = decoder.warnings()
    assert warning.startswith(f"events.{next(iter(settings))} names '{path}', which never occurs")
    assert warning.endswith(f"The nearest field that does is '{nearest}'")
    assert caplog.messages == [f"{warning}."]


def test_one_occurrence_is_enough_whichever_reader_takes_it(caplog):
    for rare in ({"value": 1, "size": None}, {"value": [0.125] * 40, "size": [1] * 40}, {"value": "1", "size": 2}):
        assert fed([EVENT] * 50 + [rare] + [EVENT] * 50, covariate="size").warnings() == []
    assert fed([EVENT]).warnings() == fed([None], covariate="size").warnings() == caplog.messages == []


def test_a_warning_is_taken_back():
    decoder = fed([EVENT], covariate="size")
    assert decoder.warnings()
    decoder.decode([b"k"], [b'{"value": 1, "size": 2}'])
    assert decoder.warnings() == []


@pytest.mark.parametrize("settings", [{"censored": "late"}, {"where": {"kind": "disk"}}])
def test_what_may_rightly_be_rare_is_logged_only_after_many_events(caplog, settings):
    decoder = fed([EVENT] * 10, **settings)
    assert len(decoder.warnings()) == 1 and caplog.messages == []
    decoder.decode([b"k"] * 1000, [as_bytes(EVENT)] * 1000)
    assert len(caplog.messages) == 1


def test_where_and_each_that_leave_nothing(caplog):
    fed([EVENT], where={"kind": "Mem"})
    fed([{"gauge": {"dataPoints": [1]}}], each="gauge.datapoints")
    assert caplog.messages == [
        "events.where has matched no event so far: kind has been ['mem'].",
        "events.each names 'gauge.datapoints', which has had no entry in any record. "
        "The nearest field that does occur is 'gauge.dataPoints'.",
    ]


def test_a_field_that_only_skipped_events_have_is_of_no_use():
    decoder = fed([EVENT, {"kind": "cpu", "core": 1}], where={"kind": "mem"}, covariate="core")
    assert "names 'core', which never occurs" in decoder.warnings()[0]
