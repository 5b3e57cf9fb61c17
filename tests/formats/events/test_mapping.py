"""Topics that were not written for stream-kde: field mapping, Kafka Connect and Debezium."""

import base64
import json

import pytest

from stream_kde import settings
from stream_kde.errors import UserError
from tests.formats.decoding import read, row

NESTED = {"stream": "device.id", "value": "reading.temp", "observed": "reading.ok", "covariate": "site"}


@pytest.mark.parametrize(
    ("record", "rows"),
    [
        ({"device": {"id": "a"}, "reading": {"temp": 3, "ok": True}, "site": "n"}, [row(3, "a", "n")]),
        ({"device": {"id": 9}, "reading": {"temp": [3, None]}}, [row(3, "9"), row(None, "9")]),
        ({"reading": {"temp": 3, "ok": False}, "value": 5, "stream": "unused"}, [row(None)]),
        ({"device": None, "reading": {"temp": 3}}, [row(3)]),
        ({"device": {"id": "a"}, "reading": None}, [row(None, "a")]),
        ({"device.id": "flat", "reading": {"temp": 3}}, [row(3, "flat")]),
        ({"reading.temp": 3}, [row(3)]),
        (b"4", [row(4)]),
    ],
)
def test_nested_fields(record, rows):
    assert read(record, **NESTED) == rows


@pytest.mark.parametrize("record", [{"value": 1}, {"reading": {}}, {"reading": 5}])
def test_an_absent_field_is_not_a_missing_value(record):
    assert read(record, **NESTED).startswith("no_value: the record has no field 'reading.temp' or 'reading.ok'")


def test_each_listed_field_feeds_a_stream():
    fields = {"value": ("temp", "air.pm2.5"), "covariate": "wind"}
    both = {"temp": 1, "air": {"pm2.5": None}, "wind": 3}
    assert read(both, **fields) == [row(1, "key.temp", 3), row(None, "key.air.pm2.5", 3)]
    assert read({"temp": 1}, **fields) == [row(1, "key.temp")]
    assert read({"temp": 1}, None, **fields) == [row(1, "temp")]
    assert read({"observed": False}, **fields) == [row(None, "key.temp"), row(None, "key.air.pm2.5")]
    assert read({"temp": 1, "air": {"pm2.5": "x"}}, **fields).startswith("bad_value: air.pm2.5")
    assert read(b"1", **fields).startswith("malformed")


def test_default_stream():
    assert read({"value": 1}, None, default_stream="all") == [row(1, "all")]
    assert read({"value": 1}, default_stream="all") == [row(1)]


def test_fields_can_be_turned_off_or_play_two_parts():
    assert read({"value": 1, "stream": "stdout", "": "x"}, stream="") == [row(1)]
    assert read({"observed": 21.5}, value="observed") == [row(21.5)]
    assert read({"value": 1, "site": "a"}, stream="site", covariate="site") == [row(1, "a", "a")]
    assert read({'12" pipe': 1}, value='12" pipe') == [row(1)]


@pytest.mark.parametrize(
    "record",
    [{"value": -999}, {"value": -999.0, "observed": True}, {"value": "-999.0"}, {"value": [-999]}, {"value": "N/A"}]
    + [{"value": ""}, {"value": -9999}, b"-999", b"N/A", b"null"],
    ids=repr,
)
def test_sentinels_mean_missing(record):
    assert read(record, missing=(-999, "N/A", "", "null", "-9999")) == [row(None)]


def test_sentinels_touch_nothing_else():
    assert read({"value": -998, "covariate": -999}, missing=(-999,)) == [row(-998, covariate=-999)]
    assert read({"value": False}, missing=(0,)).startswith("bad_value")


@pytest.mark.parametrize("code", [404, 404.0, "404", [404]])
def test_numbers_as_categories(code):
    assert read({"value": 1, "covariate": code}, categorical_covariate=True) == [row(1, covariate="404")]


def unscaled(number):
    return base64.b64encode(number.to_bytes(3, signed=True)).decode()


def decimal_field(name, scale="2"):
    parameters = {} if scale is None else {"scale": scale}
    return {"field": name, "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": parameters}


def connect(payload, *fields):
    return {"schema": {"type": "struct", "fields": list(fields)}, "payload": payload}


def change(op, before, after):
    return {"before": before, "after": after, "source": {"table": "t"}, "op": op, "ts_ms": 1}


def in_envelope(payload):
    columns = {"type": "struct", "fields": [decimal_field("price")]}
    return connect(payload, {"field": "before", **columns}, {"field": "after", **columns})


def test_connect_envelope():
    assert read(connect({"value": 2.5, "stream": "s"}, {"field": "value", "type": "double"})) == [row(2.5, "s")]
    assert read({"schema": {"type": "double"}, "payload": 2.5}) == [row(2.5)]
    assert read({"schema": None, "payload": {"value": None}}) == [row(None)]
    assert read({"schema": None, "payload": None}) == []


@pytest.mark.parametrize(("payload", "name"), [({"id": 7}, "7"), ({"site": "a", "id": 7}, "a.7"), ("plain", "plain")])
def test_connect_keys(payload, name):
    assert read({"value": 1}, json.dumps(connect(payload)).encode()) == [row(1, name)]


@pytest.mark.parametrize("op", ["c", "u", "r"])
@pytest.mark.parametrize("path", ["price", "after.price", "payload.after.price"])
def test_debezium_rows(op, path):
    record = in_envelope(change(op, {"price": unscaled(1)}, {"price": unscaled(-1234)}))
    assert read(record, value=path) == [row(-12.34)]
    assert read(in_envelope(change(op, None, {"price": None})), value=path) == [row(None)]
    assert read({"payload": change(op, None, {"price": 2})}, value=path) == [row(2)]


@pytest.mark.parametrize("path", ["price", "after.price", "payload.after.price"])
def test_a_delete_is_not_a_missing_observation(path):
    delete = change("d", {"price": unscaled(5)}, None)
    assert read(delete, value=path) == read(in_envelope(delete), value=path) == []
    assert read({"op": "t", "source": {}}, value=path) == []


def test_a_flattened_delete_is_skipped():
    assert read({"value": 1, "__deleted": "true"}) == read(connect({"value": None, "__deleted": "true"})) == []
    assert read({"value": 1, "__deleted": "false"}) == [row(1)]


def test_decimals_are_decoded_by_their_scale():
    assert read(connect({"value": "1234"}, decimal_field("value"))) == [row(-26588.24)]  # base64 that looks like digits
    assert read(connect({"value": unscaled(5)}, decimal_field("value", "-2"))) == [row(500)]
    assert read(connect({"value": 1.25}, decimal_field("value"))) == [row(1.25)]  # decimal.format=NUMERIC
    assert read({"value": {"scale": 3, "value": unscaled(1500)}}) == [row(1.5)]
    array = {"field": "value", "type": "array", "items": decimal_field("item")}
    assert read(connect({"value": [unscaled(1), None]}, array)) == [row(0.01), row(None)]
    record = connect({"value": 1, "load": unscaled(250)}, decimal_field("load"))
    assert read(record, value="payload.value", covariate="payload.load") == [row(1, covariate=2.5)]


@pytest.mark.parametrize(
    "record",
    [
        {"price": "BNI="},
        {"price": "AeJA"},
        change("c", None, {"price": "BNI="}),
        connect({"price": "BNI="}, decimal_field("price", None)),
        connect({"price": "not base64!"}, decimal_field("price")),
        connect({"price": ""}, decimal_field("price")),
        connect({"price": "1234"}, {"field": "price", "type": "bytes"}),
        connect({"price": "QUJD" * 100_000}, decimal_field("price")),
    ],
    ids=range(8),
)
def test_an_unreadable_decimal_is_rejected_by_name(record):
    code, detail = read(record, value="price").split(": ", 1)
    assert code in ("bad_decimal", "bad_value")
    assert detail.startswith("price ") and "decimal" in detail


def test_decimals_in_maps_and_beside_wide_arrays():
    prices = {"field": "prices", "type": "map", "values": decimal_field("entry")}
    rows = {"field": "rows", "type": "array", "items": {"fields": [{"field": f"f{n}"} for n in range(20_000)]}}
    record = connect({"prices": {"oil": unscaled(7)}, "rows": [{}] * 20_000}, prices, rows)
    assert read(record, value="prices.oil") == [row(0.07)]


def test_an_unreadable_decimal_in_another_field_does_no_harm():
    assert read(connect({"value": 1, "cost": "?"}, decimal_field("cost"))) == [row(1)]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[events]\nvalue = []", "value must name at least one field"),
        ('[events]\nvalue = ["a", "a"]', "value lists a name twice"),
        ('[events]\ntopics = ["a b"]', "not a topic name"),
        ("[events]\nmax_record_bytes = 0", "must be a positive number"),
        ('[events.registry]\nurl = "https://me:hunter2@127.0.0.1"', "with no login in it"),
        ('[events.registry]\nurl = "127.0.0.1:8081"', "url must be http://"),
        ('[events.registry]\nurl = "http://127.0.0.1"\npassword = "hunter2"', "a username needs a password"),
        ('[events.registry]\nurl = "http://127.0.0.1"\nca_file = "ca.pem"', "does not start with https"),
    ],
)
def test_wrong_settings(tmp_path, toml, message):
    (tmp_path / "settings.toml").write_text(toml)
    with pytest.raises(UserError, match=message) as raised:
        settings.load(tmp_path / "settings.toml")
    assert "hunter2" not in str(raised.value)
