"""What a worker keeps of one stream's windows on one partition: those that are open, and which others it has published.

A final window's contents are in the windows topic alone.
"""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from stream_kde.columns import Columns
from stream_kde.estimator import StateError
from stream_kde.estimator.sketch import Sketch
from stream_kde.windows.options import WindowOptions
from stream_kde.windows.storage import StoredTimeline
from stream_kde.windows.timeline import Timeline, Window


class Span(NamedTuple):
    """A window's start and end, in microseconds."""

    start: int
    end: int


class Change(NamedTuple):
    span: Span
    window: Window | None  # None removes it


class _Run(NamedTuple):
    """Windows that follow each other, in microseconds."""

    start: int
    end: int
    size: int

    def spans(self) -> Iterator[Span]:
        return (Span(start, start + self.size) for start in range(self.start, self.end, self.size))


class _Stored(msgspec.Struct):
    timeline: StoredTimeline
    finals: list[_Run]


class History:
    def __init__(self, timeline: Timeline, finals: list[_Run] | None = None) -> None:
        self.timeline = timeline
        self._finals = finals or []  # that are published, by their starts
        self.changed: set[int] = set()  # the open windows that have had events since they were published

    @classmethod
    def from_bytes(cls, data: bytes, sketch: Sketch) -> "History":
        """`sketch` is the one that it was stored with. Raises `StateError`."""
        stored = _decoded(data)
        try:
            return cls(stored.timeline.restore(sketch), stored.finals)
        except (ValueError, LookupError) as error:
            raise StateError(f"its windows are damaged: {error}") from None

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(_Stored(StoredTimeline.of(self.timeline), self._finals))

    def follow(self, options: WindowOptions) -> list[Change]:
        """Take up changed settings. Another size makes the open windows final."""
        old = self.timeline
        if options.size == old.options.size:
            if options != old.options:
                old.change_options(options)
            return []
        old.close(old.open)
        changes = self._take_finals()
        self.timeline = Timeline(old.sketch, options)
        self.timeline.clock = old.clock
        return changes

    def add(self, events: Columns) -> list[Change]:
        """Returns the windows that have become final, and then those that are no longer kept."""
        self.changed |= self.timeline.add(events)
        return [*self._take_finals(), *self._expire()]

    def _take_finals(self) -> list[Change]:
        timeline = self.timeline
        if not timeline.closed:
            return []
        changes = self._changes(sorted(timeline.closed))
        self.changed -= timeline.closed.keys()
        timeline.closed.clear()
        for (start, end), _ in changes:
            at = bisect_right(self._finals, (start,))
            if at and self._finals[at - 1][1:] == (start, end - start):
                self._finals[at - 1] = self._finals[at - 1]._replace(end=end)
            else:
                self._finals.insert(at, _Run(start, end, end - start))
        return changes

    def _expire(self) -> list[Change]:
        finals, keep, changes = self._finals, self.timeline.options.keep, list[Change]()
        while finals and keep is not None:
            first = finals[0]
            kept_from = min((self.timeline.clock - keep) // first.size * first.size, first.end)
            if kept_from <= first.start:
                break
            changes += (Change(span, None) for span in first._replace(end=kept_from).spans())
            finals[:1] = [first._replace(start=kept_from)] if kept_from < first.end else []
        return changes

    def take_changed(self) -> list[Change]:
        """The open windows that have changed since this was last called."""
        changed, self.changed = sorted(self.changed), set()
        return self._changes(changed)

    def _changes(self, numbers: list[int]) -> list[Change]:
        size, windows = self.timeline.options.size, self.timeline.windows(numbers)
        return [Change(_span(at, size), window) for at, window in zip(numbers, windows, strict=True)]

    def open_window(self, span: Span) -> Change | None:
        size = self.timeline.options.size
        number = span.start // size
        return self._changes([number])[0] if number in self.timeline.open and _span(number, size) == span else None

    def is_final(self, span: Span) -> bool:
        """Whether it has been published as final, and is still kept."""
        return any(run.start <= span.start < run.end and run.size == span.end - span.start for run in self._finals)

    def is_past_keep(self, span: Span) -> bool:
        keep = self.timeline.options.keep
        return keep is not None and span.end <= self.timeline.clock - keep and not self.is_final(span)


def removals(stored: bytes) -> Iterator[Change]:
    """Of all that a stored history has published. Its sketch need not be readable."""
    history = _decoded(stored)
    for run in history.finals:
        yield from (Change(span, None) for span in run.spans())
    yield from (Change(_span(number, history.timeline.options.size), None) for number in history.timeline.open)


def _span(number: int, size: int) -> Span:
    return Span(number * size, (number + 1) * size)


def _decoded(data: bytes) -> _Stored:
    try:
        return msgspec.msgpack.decode(data, type=_Stored)
    except (ValueError, msgspec.MsgspecError) as error:
        raise StateError(f"its windows are damaged: {error}") from None
