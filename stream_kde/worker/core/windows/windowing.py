"""Events in; the records of the windows topic out.

A record holds a whole window, under a key of its own, and a window depends only on its partition's events. So a replay
writes the same records again, and harms nothing. Final windows are written as they close, and open ones with each
checkpoint, which stores a partial estimate only once Kafka has all of its records so far.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stream_kde import times
from stream_kde.arrays import extremes
from stream_kde.columns import RECORD_TIME, Columns
from stream_kde.estimator import StateError
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.fields import TIME
from stream_kde.formats import windows
from stream_kde.formats.events import Batch
from stream_kde.formats.windows import WindowKey
from stream_kde.settings import Settings
from stream_kde.windows.options import MICROSECONDS
from stream_kde.windows.timeline import Timeline
from stream_kde.worker.core.partial import PartialEstimate
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.core.windows.history import Change, History, Span, removals
from stream_kde.worker.status import Status

# A producer sets a record's timestamp, so that can be in 2099 too. The time of day decides nothing short of this.
_MOST_RECORD_LEAD = 86_400.0  # seconds
_LOAD_OF_A_WINDOW = 1000  # events that take as long to add as a window does to close and publish
_PER_MILLISECOND = 1000


class WindowWrite(NamedTuple):
    write: Write
    commands: int  # how many of the operator's had been applied when the window was made


class Windowing:
    def __init__(
        self, settings: Settings, status: Status, state: State, commands_applied: Callable[[PartialEstimate], int]
    ) -> None:
        self._settings, self._quantiles, self._status, self._state = settings.windows, settings.quantiles, status, state
        if (options := settings.windows.options) is not None:
            state.windows_stay = (options.size + (options.open_for or 0)) / MICROSECONDS
        self._commands_applied = commands_applied
        self._outgoing: deque[tuple[PartialEstimate, Change, int] | WindowWrite] = deque()
        self.resets = 0  # and deletions, of partial estimates

    def load_of(self, batch: Batch) -> int:
        """What the batch counts for towards a full buffer, beside its events. Old events can close many windows."""
        if (options := self._settings.options) is None or not len(batch.columns):
            return 0
        seconds, size = batch.columns.arrays[TIME.name], options.size / MICROSECONDS
        first, last = extremes(seconds)
        crossed = np.unique(seconds // size).size - 1 if last - first > size else 0
        return min(crossed * len(batch.names), seconds.size) * _LOAD_OF_A_WINDOW

    def add(self, partial: PartialEstimate, sketch: Sketch, events: Columns) -> None:
        """Pass the events to the partial estimate's sketch, and to their windows if it has any."""
        if (options := self._settings.options_for(partial.stream)) is None:
            partial.windows = None
            sketch.add(events)
            return
        history = partial.windows = partial.history() or History(Timeline(sketch, options))
        if history.timeline.sketch is not sketch:
            history.timeline.change_sketch(sketch)
        self._queue(partial, history.follow(options))
        late = history.timeline.late
        self._queue(partial, history.add(_with_bounded_times(events)))
        self._status.late += history.timeline.late - late

    def publish_open(self, partial: PartialEstimate) -> None:
        if isinstance(partial.windows, History):
            self._queue(partial, partial.windows.take_changed())

    def outlive_estimator(self, partial: PartialEstimate) -> None:
        """An expired stream's windows stay, and those that are open go on if it soon comes back."""
        if (history := partial.history()) is not None:
            history.timeline.change_sketch(Sketch.start(Options()))

    def remove(self, partial: PartialEstimate) -> None:
        """All of its windows. Kafka's retention must see to those of a damaged state."""
        self.resets += 1
        stored, partial.windows = partial.windows_to_bytes(), None
        if stored is not None:
            with contextlib.suppress(StateError):
                self._queue(partial, removals(stored))

    def _queue(self, partial: PartialEstimate, changes: Iterable[Change]) -> None:
        if self._settings.options is not None:
            self._outgoing.extend((partial, change, self._commands_applied(partial)) for change in changes)

    def writes(self) -> Iterator[WindowWrite]:
        """Those that are due, which must be sent in this order."""
        while self._outgoing:
            item = self._outgoing.popleft()
            with self._status.timing("snapshot"):
                write = item if isinstance(item, WindowWrite) else self._write(*item)
            yield write

    def _write(self, partial: PartialEstimate, change: Change, commands: int) -> WindowWrite:
        stream, source, (span, window) = partial.stream, partial.source, change
        key = WindowKey(stream, *source, span.start // _PER_MILLISECOND, span.end // _PER_MILLISECOND)
        value = window and windows.encode(windows.record_of(stream, window, self._quantiles, source))
        return self._keyed(key, value, commands)

    def _keyed(self, key: WindowKey, record: bytes | None, commands: int) -> WindowWrite:
        shard = self._state.shard_of(TopicPartition(key.topic, key.partition))
        return WindowWrite(Write(shard, windows.encode(key), record), commands)

    def rewrite_if_open(self, key: WindowKey) -> bool:
        """For a window that another worker has written last.

        The partial estimate must then be saved under this owner's token. Or that worker's could take its place late,
        with events that this record lacks, and they would never be published.
        """
        partial, history, span = self._find(key)
        if partial is None or history is None or (change := history.open_window(span)) is None:
            return False
        self._queue(partial, [change])
        self._state.unsaved[partial] = None
        return True

    def is_final(self, key: WindowKey) -> bool:
        _, history, span = self._find(key)
        return history is not None and history.is_final(span)

    def is_void(self, key: WindowKey, commands: int) -> bool:
        """Whether a record that was made after that many commands is from before a reset, or is no longer kept."""
        partial, history, span = self._find(key)
        if partial is not None and commands < partial.last_reset:
            return True
        return history is not None and history.is_past_keep(span)

    def restore(self, key: WindowKey, record: bytes, commands: int) -> None:
        """Write a final window's record once more."""
        if self.is_final(key) and not self.is_void(key, commands):
            self._outgoing.append(self._keyed(key, record, commands))

    def erase(self, key: WindowKey) -> None:
        self._outgoing.append(self._keyed(key, None, 0))

    def _find(self, key: WindowKey) -> tuple[PartialEstimate | None, History | None, Span]:
        partial = self._state.streams.get(key.stream, {}).get(TopicPartition(key.topic, key.partition))
        history = None if partial is None else partial.history()
        return partial, history, Span(key.start * _PER_MILLISECOND, key.end * _PER_MILLISECOND)


def _with_bounded_times(events: Columns) -> Columns:
    """An event with no time, in a record with no timestamp, is taken to be from the dawn of time.

    Where the records' times are left out, the events' own are those.
    """
    seconds, latest = events.arrays[TIME.name], time.time() + _MOST_RECORD_LEAD
    recorded = events.arrays.get(RECORD_TIME, seconds)
    if recorded is seconds and seconds.min() >= times.EARLIEST and seconds.max() <= latest:
        return events.without(RECORD_TIME)
    bounded = {RECORD_TIME: np.fmin(recorded, latest), TIME.name: np.fmax(seconds, times.EARLIEST)}
    return Columns(events.arrays | bounded, events.names)
