"""The steps of the columnar reading, in their order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags
from stream_kde.formats.events import batch, rules
from stream_kde.formats.events.batch import Batch, Collector
from stream_kde.formats.events.columnar.events import Events
from stream_kde.formats.events.columnar.observations import ObservationsReader, Runs
from stream_kde.formats.events.columnar.plans import Planner
from stream_kde.formats.events.columnar.scan import Doubt, Scan, as_object
from stream_kde.formats.events.columnar.shapes import vocabulary
from stream_kde.formats.events.columnar.streams import StreamTable
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.reference import ReferenceReader
from stream_kde.formats.registry.grammar import Grammar
from stream_kde.formats.spans import Spans
from stream_kde.settings import templates


class Reading(NamedTuple):
    batch: Batch
    doubted: Flags  # the records that it does not cover


def can_follow(paths: Paths) -> bool:
    """Of what is known about a record, only its topic and key are read here, and only in these roles."""
    roles = {(setting, path) for setting, path in paths.by_setting() if templates.is_about_record(path)}
    return roles <= {("stream", templates.TOPIC), ("stream", templates.KEY), ("where", templates.TOPIC)}


class ColumnarReader:
    def __init__(self, reference: ReferenceReader) -> None:
        self._reference, self._paths, settings = reference, reference.paths, reference.settings
        self._vocabulary = vocabulary(self._paths, has_points=settings.format == "influx")
        self._names_by_key = ("stream", templates.KEY) in self._paths.by_setting()
        self._planner = Planner(reference)
        self._streams = StreamTable(reference)
        self._observations = ObservationsReader(settings, self._paths)

    def read(self, keys: Spans, records: Spans, grammar: Grammar, topic: str | None) -> Reading:
        scan = Scan(records.after(len(grammar.prefix)), self._vocabulary, grammar)
        plans, new_shapes = self._planner.plans(scan, grammar)
        events = Events.of(scan, plans, self._planner.columns)
        wanted = self._wanted(events, topic)
        chosen = events if wanted is None or wanted.all() else events[wanted]
        found = self._batch(chosen, keys, topic, framed=bool(grammar.prefix)) if len(chosen) else Collector().batch()
        if self._names_by_key:  # a bad key then rejects even a record with no event
            events.doubted[np.bincount(chosen.record, minlength=len(records)) == 0] = True
        covered = ~events.doubted
        if wanted is not None:
            found.skipped += int(np.count_nonzero(covered[events.record[~wanted]]))
        if any(plan and plan.empty for plan in plans):
            found.skipped += int(np.array([plan.empty if plan else 0 for plan in plans])[scan.shape[covered]].sum())
        if self._reference.watch.is_busy:
            self._show_to_watch(events, chosen, new_shapes, keys, records, topic)
        return Reading(found, events.doubted)

    def _wanted(self, events: Events, topic: str | None) -> Flags | None:
        """Which events `events.where` lets in, if it is set."""
        if not self._reference.where:
            return None
        wanted = np.ones(len(events), bool)
        for path, allowed in self._reference.where.items():
            if path == templates.TOPIC:
                wanted &= topic in allowed
                continue
            distinct, codes = events.distinct(path)
            matches = np.zeros(len(distinct), bool)
            for code, item in enumerate(distinct):
                try:
                    matches[code] = rules.comparable(as_object(item)) in allowed
                except Doubt:
                    events.doubt(codes == code)
            wanted &= matches[codes]
        return wanted

    def _batch(self, events: Events, keys: Spans, topic: str | None, framed: bool) -> Batch:
        codes = self._streams.codes(events, keys, topic, framed)
        runs = Runs(events, self._paths.values)
        columns = self._observations.read(runs)
        codes, field, record = codes[runs.event], runs.field, runs.events.record
        entry, lengths = runs.events.entry, runs.values.lengths
        if events.doubted.any():
            kept = ~events.doubted[record]
            columns = columns[runs.values.of_items(kept)]
            codes, record, field = codes[kept], record[kept], field if isinstance(field, int) else field[kept]
            entry, lengths = (None if column is None else column[kept] for column in (entry, lengths))
        names, stream = self._streams.streams(codes, field)
        found = Batch(names, batch.Runs(stream, record, lengths), columns)
        found.entries = None if entry is None else found.runs.spread(entry)
        return found

    def _show_to_watch(
        self, events: Events, wanted: Events, new_shapes: list[int], keys: Spans, records: Spans, topic: str | None
    ) -> None:
        """Only the reference reader tells the watch. It reads again the first records, and any that may have news."""
        watch, told = self._reference.watch, events.doubted.copy()
        for position in self._examples(events, wanted, new_shapes):
            if not watch.is_busy:
                return
            if not told[position]:
                told[position] = True
                self._reference.read(keys[position], records[position], topic)
        watch.count(*(int(np.count_nonzero(~told[some.record])) for some in (events, wanted)))

    def _examples(self, events: Events, wanted: Events, new_shapes: list[int]) -> Iterator[int]:
        watch = self._reference.watch
        yield from range(min(watch.still_to_see, events.doubted.size))
        yield from (int((events.scan.shape == shape).argmax()) for shape in new_shapes)
        yield from wanted.record[:1].tolist()
        for path in watch.unseen:
            yield from wanted.record[wanted.have(path)][:1].tolist()
