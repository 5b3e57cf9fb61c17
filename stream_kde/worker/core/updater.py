"""Passing a stream's events to its estimator, its windows and its Prometheus histogram.

To start or to unpack an estimator costs as much as thousands of events do. So the events of a new or packed stream
wait beside it, until there are enough of them or it is to be published or saved. So do a busy stream's events past its
last whole block, which would be weighed once on arrival and again with their block. The result is the same bits.
"""

import functools
import time
from collections import deque
from collections.abc import Iterable, Iterator

from stream_kde.columns import Columns, concatenate
from stream_kde.estimator.options import Options
from stream_kde.windows.weighing import weigh_on_arrival
from stream_kde.worker.core.partial import PartialEstimate
from stream_kde.worker.core.windows.windowing import Windowing
from stream_kde.worker.status import Status

MOST_WAITING = 256  # events of one partial estimate


class Updater:
    def __init__(self, status: Status, windowing: Windowing) -> None:
        self._status, self._windowing = status, windowing
        self._overdue: deque[PartialEstimate] = deque()

    def add(self, arrivals: Iterable[tuple[PartialEstimate, Options, Columns]]) -> None:
        """The options are for a partial estimate that has no events yet."""
        started, choosing = time.thread_time(), 0.0
        for partial, options, events in arrivals:
            if partial.waiting is not None:
                events, partial.waiting = concatenate([partial.waiting, events]), None
            partial.options = partial.options or options
            if ready := _ready(partial, len(events)):
                choosing += self._apply(partial, events[:ready] if ready < len(events) else events)
            elif len(events) >= MOST_WAITING:
                self._overdue.append(partial)
            if ready < len(events):
                partial.waiting = events[ready:].copy()  # a view would keep the whole flush in memory
        self._charge(started, choosing)

    def catch_up(self, partial: PartialEstimate) -> None:
        """Apply its waiting events, if it has any."""
        if (events := partial.waiting) is not None:
            started, partial.waiting = time.thread_time(), None
            self._charge(started, self._apply(partial, events))

    def overdue(self) -> Iterator[None]:
        """Catch up where enough events are waiting. Yields, so as to be paced."""
        while self._overdue:
            self.catch_up(self._overdue.popleft())
            yield

    def _apply(self, partial: PartialEstimate, events: Columns) -> float:
        """Returns the CPU time that went on bandwidths."""
        estimator, distributions = partial.estimator() or partial.start(), self._status.distributions
        before, sketch = estimator.bandwidth_seconds, estimator.sketch
        if (distribution := distributions.of(partial.stream)) is None:
            self._windowing.add(partial, sketch, events)
        else:
            add = functools.partial(self._windowing.add, partial, sketch)
            distributions.put(partial.stream, distribution.added(events, weigh_on_arrival(sketch, events, add)))
        return estimator.bandwidth_seconds - before

    def _charge(self, started: float, choosing: float) -> None:
        self._status.cpu_seconds["bandwidth"] += max(choosing, 0.0)
        self._status.cpu_seconds["update"] += max(time.thread_time() - started - choosing, 0.0)


def _ready(partial: PartialEstimate, events: int) -> int:
    """How many of so many events to apply now."""
    if not partial.is_unpacked or (estimator := partial.estimator()) is None:
        return 0
    block = estimator.sketch.block
    return events if events < block else events - (estimator.count + events) % block
