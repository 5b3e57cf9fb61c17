"""Each shape of record, with the settings that read it. None of this needs a broker.

>>> shape = SHAPES["sentinels"]
>>> keys, values = shape.sample(100)
>>> shape.decoder().decode(keys, values).value.size
100000
"""

import asyncio
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace

from benchmarks.records import framed, text
from benchmarks.records.rows import Rows, Source, kept, stream_names
from stream_kde.formats.events import Decoder, SchemaNeeded
from stream_kde.settings import Settings, schema

ARRAY_LENGTH = 1000
STREAMS = 100


@dataclass(frozen=True)
class Shape:
    make: Callable[[Rows], list[bytes]]
    settings: tuple[str, ...] = ()  # lines of TOML, in which <registry> stands for a registry's URL
    per_record: int = 1

    def toml(self, registry: str) -> str:
        return "\n".join(self.settings).replace("<registry>", registry)

    @property
    def with_defaults(self) -> "Shape":
        """The same records, with only their key and `value` read."""
        return replace(self, settings=())

    def counted(self, records: int) -> int:
        """The observations in so many records of one stream."""
        chooses = any(line.startswith("events.where") for line in self.settings)
        return (kept(records) if chooses else records) * self.per_record

    def sample(self, records: int, streams: int = STREAMS) -> tuple[list[bytes], list[bytes]]:
        """Keys and values."""
        rows = Source(list(map(str.encode, stream_names(streams))), self.per_record).rows(records // streams)
        return rows.keys, self.make(rows)

    def decoder(self) -> Decoder:
        """The worker's decoder for these settings. It has fetched the schema, if the records have one."""
        with framed.registry() as url:
            settings = schema.convert(tomllib.loads(self.toml(url)), Settings)
            decoder = Decoder(settings.events, settings.timed)
            try:
                decoder.decode(*self.sample(1, streams=1))
            except SchemaNeeded as needed:
                asyncio.run(decoder.fetch(needed))
        return decoder


PLAIN = Shape(text.plain)
ARRAYS = Shape(text.plain, per_record=ARRAY_LENGTH)

_SENTINEL = f"events.missing = [{text.SENTINEL}]"
_TIME = ('events.time = "time"', 'estimator.half_life = "1h"')  # a half-life costs less than windows do
_DEBEZIUM = ('events.where = { op = ["c", "r"] }', 'events.stream = "endpoint"', 'events.value = "latency_ms"')
_TELEGRAF = (
    'events.where = { name = "http_response" }',
    'events.stream = "{tags.host}.{name}"',
    'events.value = "fields.response_time"',
    _SENTINEL,
)
_FRAMED = ('events.registry.url = "<registry>"', 'events.value = "latency_ms"')

# Each is compared with ARRAYS.
ARRAY_SHAPES = {
    "sentinels": Shape(text.sentinels, (_SENTINEL,), ARRAY_LENGTH),
    "nested": Shape(text.nested, ('events.value = "reading.latency"',), ARRAY_LENGTH),
    "no-propensity": Shape(text.plain, ('events.propensity = ""',), ARRAY_LENGTH),
}
# Each is compared with itself `with_defaults`.
FIELD_SHAPES = {
    "where": Shape(text.kinds, ('events.where = { kind = "request" }',)),
    "iso-time": Shape(text.iso_times, _TIME),
    "unix-time": Shape(text.unix_times, _TIME),
    "covariates": Shape(text.covariates, ('events.covariate = ["size", "load", "region", "device"]',)),
}
# Each is compared with the reader of the same name in peers/readers.py.
FORMAT_SHAPES = {
    "debezium": Shape(text.debezium, _DEBEZIUM),
    "debezium-schema": Shape(text.debezium_with_schema, _DEBEZIUM),
    "telegraf": Shape(text.telegraf, _TELEGRAF),
    "line-protocol": Shape(text.line_protocol, ('events.format = "influx"', *_TELEGRAF)),
    "avro": Shape(framed.avro, _FRAMED),
    "protobuf": Shape(framed.protobuf, _FRAMED),
}
SHAPES = {"plain": PLAIN, "arrays": ARRAYS, **ARRAY_SHAPES, **FIELD_SHAPES, **FORMAT_SHAPES}
