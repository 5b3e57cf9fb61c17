"""Kafka records to columns. The columnar reader takes what it is sure of, and the reference reader takes the rest."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from stream_kde import times
from stream_kde.arrays import Flags
from stream_kde.columns import RECORD_TIME
from stream_kde.fields import CENSORED, TIME
from stream_kde.formats import spans
from stream_kde.formats.events.batch import Batch, Collector, interleave
from stream_kde.formats.events.columnar.reader import ColumnarReader, can_follow
from stream_kde.formats.events.encoder import MARKED_START, is_marked, marked_form
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.reference import Headers, Outcome, ReferenceReader
from stream_kde.formats.events.watch import Watch
from stream_kde.formats.registry.grammar import Grammar, Walker
from stream_kde.formats.registry.schemas import HEADER_BYTES, MAGIC, SchemaNeeded, Schemas
from stream_kde.formats.rejections import Reject
from stream_kde.formats.spans import Spans
from stream_kde.settings import templates
from stream_kde.settings.events import EventSettings

log = logging.getLogger(__name__)

_Records = Sequence[bytes | None]
_GRAMMARS = {"json": Grammar(Walker.JSON), "influx": Grammar(Walker.LINE_PROTOCOL)}
_MOST_SCHEMAS = 16  # in one batch, each of which takes a pass


class Origin(NamedTuple):
    """What Kafka knows about a batch of one topic's records. `Decoder` says which of the sequences it wants."""

    topic: str | None = None
    timestamps: Sequence[int] | np.ndarray | None = None  # each record's, in milliseconds; negative for none
    headers: Sequence[Headers] | None = None  # each record's


_UNKNOWN = Origin()


class Decoder:
    """Turns records into observations. What a record gives depends on that record and the settings alone."""

    def __init__(self, settings: EventSettings, timed: bool = False, logs: bool = True) -> None:
        """Only if `timed` do events get their times and their records'. Only if it `logs` are `warnings` logged."""
        self._logs = logs
        own_settings = marked_form(settings)
        if not timed:
            settings, own_settings = (msgspec.structs.replace(one, time="") for one in (settings, own_settings))
        paths, own_paths = Paths.of(settings), Paths.of(own_settings)
        if own_paths.categories == "words":
            own_paths = own_paths._replace(categories="text")
        self.wants_timestamps = timed
        self.wants_headers = any(path.startswith(templates.HEADER) for _, path in paths.by_setting())
        self._watch = Watch(paths)
        self._schemas = Schemas(settings.registry, self._watch.defaults)
        self._reference = ReferenceReader(settings, self._schemas, paths, self._watch)
        self._own_reference = ReferenceReader(own_settings, self._schemas, own_paths)
        self._grammar = _GRAMMARS[settings.format]
        self._columnar = ColumnarReader(self._reference) if can_follow(paths) else None
        self._own_columnar = ColumnarReader(self._own_reference)

    def decode(self, keys: _Records, values: _Records, origin: Origin = _UNKNOWN) -> Batch:
        """Does no I/O. If it raises `SchemaNeeded`, await `fetch` and call it again."""
        left = np.ones(len(values), bool)
        batches = [] if spans.compiled is None else list(self._by_columns(keys, values, origin, left))
        if left.any() or not batches:
            batches.append(self._by_reference(keys, values, left.nonzero()[0].tolist(), origin))
        batch = interleave(batches)
        if (sides := batch.columns.get(CENSORED.name)) is not None:
            batch.columns.put(CENSORED.name, np.where(np.isnan(batch.value), np.nan, sides))  # no limit is known
        if self.wants_timestamps and origin.timestamps is not None:
            _stamp(batch, np.asarray(origin.timestamps))
        for warning in self._watch.news() if self._logs else ():
            log.warning("%s.", warning)
        return batch

    async def fetch(self, needed: SchemaNeeded) -> None:
        """Ask the registry for the schemas. Raises `RegistryUnavailable` if it gives no answer: wait, and try again."""
        await self._schemas.fetch(needed)

    def warnings(self) -> list[str]:
        """What looks wrong with the settings, given the records so far."""
        return self._watch.warnings()

    def _by_columns(self, all_keys: _Records, all_values: _Records, origin: Origin, left: Flags) -> Iterator[Batch]:
        """A batch for each form of record. Those that it covers are no longer `left`."""
        keys, values = Spans.of(all_keys), Spans.of(all_values, self._reference.settings.max_record_bytes)
        if max(len(keys.data), len(values.data)) > spans.MOST_BYTES:
            return
        for reader, grammar, chosen in self._forms(values, origin.topic):
            if reader is None or grammar is None or not chosen.any():
                continue
            if chosen.all():
                batch, left[:] = reader.read(keys, values, grammar, origin.topic)
            else:
                positions = chosen.nonzero()[0]
                batch, left[positions] = reader.read(keys[positions], values[positions], grammar, origin.topic)
                batch.runs = batch.runs._replace(record=positions[batch.runs.record])
            yield batch

    def _forms(self, values: Spans, topic: str | None) -> Iterator[tuple[ColumnarReader | None, Grammar | None, Flags]]:
        """The records by how they start, which says how they are written."""
        marked, framed = values.start_with(MARKED_START), values.start_with(MAGIC) & (values.sizes >= HEADER_BYTES)
        yield self._own_columnar, _GRAMMARS["json"], marked
        yield self._columnar, self._grammar, ~(marked | framed)
        for _ in range(_MOST_SCHEMAS):
            if not framed.any():
                return
            first = values[int(framed.argmax())] or b""
            grammar = self._schemas.grammar(first, topic)
            same = framed & values.start_with(first[:HEADER_BYTES] if grammar is None else grammar.prefix)
            yield self._columnar, grammar, same
            framed &= ~same

    def _read(self, key: bytes | None, value: bytes | None, topic: str | None = None, headers: Headers = ()) -> Outcome:
        return (self._own_reference if is_marked(value) else self._reference).read(key, value, topic, headers)

    def _by_reference(self, keys: _Records, values: _Records, positions: Iterable[int], origin: Origin) -> Batch:
        collector, rejects, skipped = Collector(), [], 0
        needed = SchemaNeeded(set())
        for position in positions:
            headers = () if origin.headers is None else origin.headers[position] or ()
            try:
                outcome = self._read(keys[position], values[position], origin.topic, headers)
            except SchemaNeeded as error:
                needed.add(error)
                continue
            skipped += outcome.skipped
            if outcome.rejection is not None:
                rejects.append(Reject(position, outcome.rejection.code, outcome.rejection.detail))
            for entry, event in enumerate(outcome.events):
                for observations in event:
                    collector.add(position, *observations, entry)
        if needed.ids:
            raise needed
        batch = collector.batch()
        batch.rejects, batch.skipped = rejects, skipped
        return batch


def _stamp(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give each event its record's time, which is also its own if it names none."""
    seconds = milliseconds / 1000
    if not 0 <= seconds.min(initial=0) <= seconds.max(initial=0) < times.LATEST:
        seconds[(seconds < 0) | (seconds >= times.LATEST)] = np.nan
    recorded = seconds.take(batch.record)
    own = batch.columns.get(TIME.name)
    batch.columns.put(RECORD_TIME, recorded)
    batch.columns.put(TIME.name, recorded if own is None else np.where(np.isnan(own), recorded, own))
