"""Kafka records to columns. Two fast readers take the commonest forms, and the reference reader takes the rest."""

import contextlib
import logging
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import msgspec
import numpy as np

from stream_kde import times
from stream_kde.columns import RECORD_TIME
from stream_kde.fields import CENSORED, TIME
from stream_kde.formats.events.array_json import ArrayJsonReader
from stream_kde.formats.events.batch import Batch, Collector, interleave
from stream_kde.formats.events.encoder import is_marked, marked_form
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.reference import Headers, Outcome, ReferenceReader
from stream_kde.formats.events.scalar_json import ScalarJsonReader
from stream_kde.formats.events.structs import NoStruct
from stream_kde.formats.events.watch import Watch
from stream_kde.formats.registry.schemas import SchemaNeeded, Schemas
from stream_kde.formats.rejections import Reject
from stream_kde.settings import templates
from stream_kde.settings.events import EventSettings

log = logging.getLogger(__name__)

_FastReader = ScalarJsonReader | ArrayJsonReader
_Records = Sequence[bytes | None]


class Origin(NamedTuple):
    """What Kafka knows about a batch of one topic's records. `Decoder` says which of the sequences it wants."""

    topic: str | None = None
    timestamps: Sequence[int] | np.ndarray | None = None  # each record's, in milliseconds; negative for none
    headers: Sequence[Headers] | None = None  # each record's


_UNKNOWN = Origin()
_MOST_READ_AGAIN = 10  # records of a batch, for a name that they may have in another place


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
        self._fast = _fast_readers(settings, paths, marked=False)
        self._own_reference = ReferenceReader(own_settings, self._schemas, own_paths)
        self._own_fast = _fast_readers(own_settings, own_paths, marked=True)

    def decode(self, keys: _Records, values: _Records, origin: Origin = _UNKNOWN) -> Batch:
        """Does no I/O. If it raises `SchemaNeeded`, await `fetch` and call it again."""
        batch, others = self._decode_fast(keys, values)
        if self._watch.unseen and batch is not None:
            self._show_to_watch(keys, values, batch)
        if batch is None or others:
            rest = self._decode_by_reference(keys, values, others, origin)
            batch = rest if batch is None else interleave(batch, rest)
            batch.rejects, batch.skipped = rest.rejects, rest.skipped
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

    def _decode_fast(self, keys: _Records, values: _Records) -> tuple[Batch | None, Sequence[int]]:
        """What the fast readers make of the records, and the positions of those that they leave."""
        readers = self._own_fast if all(map(is_marked, values)) else self._fast
        if not readers:
            return None, range(len(values))
        # The one that can read the first record leads, as the rest are most likely of its kind.
        if values and isinstance(readers[-1], ArrayJsonReader) and readers[-1].suits(values[0]):
            readers = readers[::-1]
        batch, others = readers[0].read(keys, values)
        for reader in readers[1:] if others else ():
            more, left = reader.read([keys[at] for at in others], [values[at] for at in others])
            more.runs = more.runs._replace(record=np.array(others)[more.runs.record])
            batch, others = interleave(batch, more), [others[at] for at in left]
        return batch, others

    def _show_to_watch(self, keys: _Records, values: _Records, batch: Batch) -> None:
        """Only the reference reader tells the watch. It reads again the first record, and any that may have news."""
        positions = batch.runs.record
        if not positions.size or is_marked(values[positions[0]]):
            return
        again, text = {positions[0]}, b"".join(filter(None, values))
        for path in self._watch.unseen:
            if (name := b'%b"' % path.rpartition(".")[2].encode()) in text:
                again.update(islice((at for at in positions.tolist() if name in (values[at] or b"")), _MOST_READ_AGAIN))
        for position in again:
            self._read(keys[position], values[position])
        self._watch.count(positions.size - len(again))

    def _read(self, key: bytes | None, value: bytes | None, topic: str | None = None, headers: Headers = ()) -> Outcome:
        return (self._own_reference if is_marked(value) else self._reference).read(key, value, topic, headers)

    def _decode_by_reference(
        self, keys: _Records, values: _Records, positions: Iterable[int], origin: Origin = _UNKNOWN
    ) -> Batch:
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


def _fast_readers(settings: EventSettings, paths: Paths, marked: bool) -> list[_FastReader]:
    """They know one event a record, all in its JSON."""
    about_record = any(templates.is_about_record(path) for _, path in paths.by_setting())
    if settings.format != "json" or paths.where or paths.each or paths.template or about_record:
        return []
    readers: list[_FastReader] = []
    with contextlib.suppress(NoStruct):
        readers.append(ScalarJsonReader(settings, paths, marked))
    return [*readers, *filter(None, [ArrayJsonReader.of(settings, paths, marked)])]


def _stamp(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give each event its record's time, which is also its own if it names none."""
    seconds = milliseconds / 1000
    recorded = np.where((seconds < 0) | (seconds >= times.LATEST), np.nan, seconds)[batch.record]
    own = batch.columns.get(TIME.name)
    batch.columns.put(RECORD_TIME, recorded)
    batch.columns.put(TIME.name, recorded.copy() if own is None else np.where(np.isnan(own), recorded, own))
