"""Rows as JSON and line protocol. Each maker fills a template, since an encoder would take longer than the runs."""

from collections.abc import Sequence

import msgspec
import numpy as np

from benchmarks.records.rows import Rows

SENTINEL = -999
REGIONS = (b"eu-west-1", b"eu-north-1", b"us-east-1", b"us-west-2", b"ap-south-1")
FIRST_ID = 300_000_000
_DEVICES = (b"mobile", b"desktop", b"tablet")


def filled(template: bytes, *columns: Sequence[bytes | int]) -> list[bytes]:
    return list(map(template.__mod__, zip(*columns, strict=True)))


def chosen(rows: Rows, items: Sequence[bytes]) -> list[bytes]:
    return _picked(items, rows.random.integers(len(items), size=len(rows)))


def _picked(items: Sequence[bytes], places: np.ndarray) -> list[bytes]:
    return np.array(items, object)[places.astype(int)].tolist()


def _numbers(numbers: np.ndarray) -> list[bytes]:
    """msgspec writes NaN as null."""
    return msgspec.json.encode(numbers.tolist())[1:-1].split(b",")


def _values(rows: Rows, missing: bytes = b"null") -> list[bytes]:
    """A number for each row, or an array if it has several."""
    if rows.values.shape[1] == 1:
        return msgspec.json.encode(rows.values[:, 0].tolist())[1:-1].replace(b"null", missing).split(b",")
    return [msgspec.json.encode(row.tolist()).replace(b"null", missing) for row in rows.values]


def _with_sentinels(rows: Rows) -> list[bytes]:
    return _values(rows, missing=b"%d" % SENTINEL)


def plain(rows: Rows) -> list[bytes]:
    return filled(b'{"value":%b}', _values(rows))


def sentinels(rows: Rows) -> list[bytes]:
    return filled(b'{"value":%b}', _with_sentinels(rows))


def nested(rows: Rows) -> list[bytes]:
    return filled(b'{"reading":{"latency":%b}}', _values(rows))


def kinds(rows: Rows) -> list[bytes]:
    return filled(b'{"kind":"%b","value":%b}', _picked((b"request", b"probe"), rows.other), _values(rows))


def iso_times(rows: Rows) -> list[bytes]:
    times = rows.time_ms.astype("datetime64[ms]").astype("S23").tolist()
    return filled(b'{"time":"%bZ","value":%b}', times, _values(rows))


def unix_times(rows: Rows) -> list[bytes]:
    return filled(b'{"time":%b,"value":%b}', _numbers(rows.time_ms), _values(rows))


def covariates(rows: Rows) -> list[bytes]:
    """Two numbers and two categories. Large requests are slower and go missing more often, as do busy hosts' ones."""
    values, random = rows.values[:, 0], rows.random
    missing = np.isnan(values)
    size = np.exp(4 + np.where(missing, 3.8, np.log(values)) + random.normal(size=len(rows))).astype(int)
    load = random.beta(2 + missing, 3).round(3)
    return filled(
        b'{"value":%b,"size":%b,"load":%b,"region":"%b","device":"%b"}',
        *(_values(rows), _numbers(size), _numbers(load), chosen(rows, REGIONS), chosen(rows, _DEVICES)),
    )


def telegraf(rows: Rows) -> list[bytes]:
    """Telegraf's input `http_response`. Its formats have no null, so a missing value is a sentinel."""
    return filled(
        b'{"fields":{"content_length":%b,"http_response_code":200,"response_time":%b,"result_code":0},"name":"%b",'
        b'"tags":{"host":"%b","method":"GET","region":"%b","result":"success","status_code":"200"},"timestamp":%b}\n',
        *(_lengths(rows), _with_sentinels(rows), _inputs(rows), rows.keys, chosen(rows, REGIONS), _seconds(rows)),
    )


def line_protocol(rows: Rows) -> list[bytes]:
    """The same metrics."""
    return filled(
        b"%b,host=%b,method=GET,region=%b,result=success,status_code=200 "
        b"content_length=%bi,http_response_code=200i,response_time=%b,result_code=0i %b000000000\n",
        *(_inputs(rows), rows.keys, chosen(rows, REGIONS), _lengths(rows), _with_sentinels(rows), _seconds(rows)),
    )


def _inputs(rows: Rows) -> list[bytes]:
    return _picked((b"http_response", b"net_response"), rows.other)


def _lengths(rows: Rows) -> list[bytes]:
    return _numbers(rows.random.integers(200, 90_000, len(rows)))


def _seconds(rows: Rows) -> list[bytes]:
    return _numbers(rows.time_ms // 1000)


def debezium(rows: Rows) -> list[bytes]:
    """Changes to a table of PostgreSQL: inserts, and a tenth of updates, which have the whole row before them."""
    ids, times = FIRST_ID + rows.random.integers(10**8, size=len(rows)), _numbers(rows.time_ms)
    after = filled(
        b'{"id":%b,"endpoint":"%b","region":"%b","status":200,"latency_ms":%b,"created_at":%b000}',
        *(_numbers(ids), rows.keys, chosen(rows, REGIONS), _values(rows), times),
    )
    before = [row if updated else b"null" for row, updated in zip(after, rows.other.tolist(), strict=True)]
    lsn, last_lsn, transaction = _numbers(96 * ids), _numbers(96 * ids - 248), _numbers(ids // 3)
    return filled(
        b'{"before":%b,"after":%b,"source":{"version":"3.2.0.Final","connector":"postgresql","name":"shop",'
        b'"ts_ms":%b,"snapshot":"false","db":"shop","sequence":"[\\"%b\\",\\"%b\\"]","ts_us":%b417,"ts_ns":%b417000,'
        b'"schema":"public","table":"requests","txId":%b,"lsn":%b,"xmin":null},'
        b'"transaction":null,"op":"%b","ts_ms":%b,"ts_us":%b903,"ts_ns":%b903114}',
        *(before, after, times, last_lsn, lsn, times, times, transaction, lsn),
        *(_picked((b"c", b"u"), rows.other), times, times, times),
    )


def debezium_with_schema(rows: Rows) -> list[bytes]:
    """As Connect's JSON converter writes them by default."""
    start = b'{"schema":%b,"payload":' % msgspec.json.encode(_connect_schema())
    return [start + payload + b"}" for payload in debezium(rows)]


def _connect_schema() -> dict[str, object]:
    def field(name: str, kind: str, optional: bool = False, /, **more: object) -> dict[str, object]:
        return {"type": kind, "optional": optional, **more, "field": name}

    def struct(name: str, fields: list[dict[str, object]], optional: bool, **more: object) -> dict[str, object]:
        return {"type": "struct", "fields": fields, "optional": optional, "name": name, **more}

    row = [
        field("id", "int64", default=0),
        field("endpoint", "string"),
        field("region", "string"),
        field("status", "int32"),
        field("latency_ms", "double", True),
        field("created_at", "int64", name="io.debezium.time.MicroTimestamp", version=1),
    ]
    phases = {"allowed": "true,first,first_in_data_collection,last_in_data_collection,last,false,incremental"}
    source = [
        *(field(name, "string") for name in ("version", "connector", "name")),
        field("ts_ms", "int64"),
        field("snapshot", "string", True, name="io.debezium.data.Enum", version=1, parameters=phases, default="false"),
        field("db", "string"),
        field("sequence", "string", True),
        *(field(name, "int64", True) for name in ("ts_us", "ts_ns")),
        *(field(name, "string") for name in ("schema", "table")),
        *(field(name, "int64", True) for name in ("txId", "lsn", "xmin")),
    ]
    block = [field("id", "string"), field("total_order", "int64"), field("data_collection_order", "int64")]
    envelope = [
        *(struct("shop.public.requests.Value", row, True, field=name) for name in ("before", "after")),
        struct("io.debezium.connector.postgresql.Source", source, False, field="source"),
        struct("event.block", block, True, version=1, field="transaction"),
        field("op", "string"),
        *(field(name, "int64", True) for name in ("ts_ms", "ts_us", "ts_ns")),
    ]
    return struct("shop.public.requests.Envelope", envelope, False, version=2)
