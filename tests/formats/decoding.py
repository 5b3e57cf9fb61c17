"""Decode records, and put the result in a form that is easy to compare."""

import asyncio
import json
import math

from stream_kde.formats.events import Decoder, Origin, SchemaNeeded
from stream_kde.settings.events import EventSettings


def as_bytes(record):
    return record if record is None or isinstance(record, bytes) else json.dumps(record).encode()


def row(value, stream="key", covariate=None, propensity=None):
    return (stream, value, covariate, propensity)


def decode(decoder, keys, records, origin=None):
    """What the worker does: fetch schemas until the batch can be read."""
    while True:
        try:
            return decoder.decode(keys, records, origin or Origin())
        except SchemaNeeded as needed:
            asyncio.run(decoder.fetch(needed))


def outcomes(batch, size):
    """For each record, its rows, or "code: detail", or both for several events. The contract is checked too."""
    assert sorted(set(batch.stream.tolist())) == list(range(len(batch.names))) == list(range(len(set(batch.names))))
    assert batch.record.tolist() == sorted(batch.record.tolist())
    columns = [
        [None] * batch.value.size if column is None else [None if item != item else item for item in column.tolist()]
        for column in (batch.value, batch.covariate, batch.propensity)
    ]
    found = [[] for _ in range(size)]
    for record, stream, value, covariate, propensity in zip(batch.record, batch.stream, *columns, strict=True):
        assert value is None or math.isfinite(value)
        assert covariate is None or type(covariate) is str or (type(covariate) is float and math.isfinite(covariate))
        assert propensity is None or 0 < propensity <= 1
        found[record].append((batch.names[stream], value, covariate, propensity))
    for record, code, detail in batch.rejects:
        assert not found[record] or "(event " in detail
        assert detail.isprintable() and len(detail.encode()) < 2000
        found[record] = [*found[record], f"{code}: {detail}"] if found[record] else f"{code}: {detail}"
    assert batch.skipped >= found.count([])
    json.dumps([batch.names, columns[1]], ensure_ascii=False).encode()  # names and categories are valid Unicode
    return found


def read(record, key=b"key", topic=None, headers=(), **settings):
    """The outcome of one record, which must be the same between two good neighbours as alone."""
    decoder = Decoder(mapping := EventSettings(**settings))
    (alone,) = outcomes(decode(decoder, [key], [as_bytes(record)], Origin(topic, None, [headers])), 1)
    neighbour = {}
    for path in mapping.value_fields:
        *parents, name = path.split(".")
        parent = neighbour
        for step in parents:
            parent = parent.setdefault(step, {})
        parent[name] = 7
    if mapping.where or "{" in mapping.stream or mapping.format != "json":
        neighbour = b'{"stream_kde":1,"value":7}'  # which any settings read
    records = [as_bytes(item) for item in (neighbour, record, neighbour)]
    batch = decode(decoder, [b"n", key, b"n"], records, Origin(topic, None, [(), headers, ()]))
    before, between, after = outcomes(batch, 3)
    assert between == alone
    assert before == after and {entry[1] for entry in before} == {7}
    return alone


def columns(record, *names, timed=False, **settings):
    """Some fields of one record's events, as an estimator gets them, with None for none. Or else why it is rejected."""
    batch = Decoder(EventSettings(**settings), timed).decode([b"key"], [as_bytes(record)])
    if batch.rejects:
        return ": ".join(batch.rejects[0][1:])
    return listed(batch.columns.with_members_named(), *names)


def listed(events, *names):
    found = [[None] * len(events) if (items := events.items(name)) is None else items.tolist() for name in names]
    return [[None if item != item else item for item in items] for items in found]
