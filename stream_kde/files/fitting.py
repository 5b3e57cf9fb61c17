"""A file's rows to estimators, with no Kafka between."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from stream_kde.columns import STREAM, VALUE, Columns, concatenate
from stream_kde.errors import UserError
from stream_kde.estimator import StreamKDE
from stream_kde.estimator.kde import from_sketch
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.fields import CENSORED, TIME
from stream_kde.files.request import quoted
from stream_kde.settings import Settings
from stream_kde.windows.options import WindowOptions, microseconds
from stream_kde.windows.timeline import Timeline

MOST_WINDOWS = 100_000  # over all streams
_MOST_WATCHED_STREAMS = 200
_MOST_FAR_VALUE_NOTES = 3
_GATHERED_ROWS = 500_000  # so that each of many streams still gets its rows in arrays of some length


def fit_streams(batches: Iterable[Columns], settings: Settings) -> dict[str, StreamKDE]:
    """An estimator for each stream, in the order of their names."""
    sketches: dict[str, Sketch] = {}
    for batch in _gathered(batches):
        for name, rows in batch.by_stream():
            if name not in sketches:
                sketches[name] = Sketch.start(settings.options_for(name))
            sketches[name].add(rows)
    return {name: from_sketch(sketches[name]) for name in sorted(sketches)}


def fit_windows(batches: Iterable[Columns], settings: Settings, options: WindowOptions) -> dict[str, Timeline]:
    """Each stream's windows, in the order of their names. None is closed, so the rows may come in any order."""
    timelines: dict[str, Timeline] = {}
    count = 0
    for batch in _gathered(batches):
        for name, rows in batch.by_stream():
            if name not in timelines:
                timelines[name] = Timeline(Sketch.start(settings.options_for(name)), options)
            numbers = np.unique(microseconds(rows.arrays[TIME.name]) // options.size).tolist()
            count += sum(number not in timelines[name].open for number in numbers)
            if count > MOST_WINDOWS:
                raise UserError(
                    f"there are more than {MOST_WINDOWS:,} windows over all streams. Give a longer --window."
                )
            timelines[name].add(rows)
    return dict(sorted(timelines.items()))


class FarValueNotes:
    """Says a snapshot's `far_value` warning as a note, for the first few streams that have it."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said = 0

    def check(self, stream: str, snapshot: dict[str, Any]) -> None:
        for warning in snapshot["warnings"]:
            if warning["code"] == "far_value" and self._said < _MOST_FAR_VALUE_NOTES:
                self._said += 1
                limit = "If it is a timeout or another limit, mark it as censored instead."
                self._say(f"stream {quoted(stream)}: {warning['message']} {limit}")

    def watch(self, batches: Iterable[Columns]) -> Iterator[Columns]:
        """Pass the batches on, and check the first streams' values at their end. For where no snapshot is made."""
        sketches: dict[str, Sketch] = {}
        for batch in batches:
            is_watched = batch.arrays[STREAM] < _MOST_WATCHED_STREAMS
            if (sides := batch.get(CENSORED.name)) is not None:
                is_watched &= np.isnan(sides)
            values = Columns({name: batch.arrays[name] for name in (VALUE, STREAM)}, batch.names)
            for name, rows in values[is_watched].by_stream():
                if name not in sketches:
                    sketches[name] = Sketch.start(Options())
                sketches[name].add(rows)
            yield batch
        for name, sketch in sketches.items():
            self.check(name, from_sketch(sketch).snapshot())


def _gathered(batches: Iterable[Columns]) -> Iterator[Columns]:
    held: list[Columns] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= _GATHERED_ROWS:
            yield concatenate(held)
            held, count = [], 0
    if held:
        yield concatenate(held)
