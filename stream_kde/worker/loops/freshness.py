"""Flushing partitions during a round of snapshots, lest those of a long round be stale."""

import time
from collections.abc import Iterable

from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.records import TopicPartition

_FRESH_SECONDS = 0.2
_SHARE = 0.02  # of the worker's time
_FLUSH_SECONDS_PER_STREAM = 6e-6  # beyond what its events cost whenever they are flushed


class Freshness:
    """For one round, at whose start every partition was flushed.

    Streams first come to a round a partition at a time, and keep their order, so one partition is wanted for a while.
    The more partitions are wanted by turns, the less often each is flushed.
    """

    def __init__(self, processor: Processor, lag: Lag) -> None:
        self._processor, self._lag = processor, lag
        self._flushed_at = dict.fromkeys(processor.buffers, time.monotonic())
        self._wanted_at: dict[TopicPartition, float] = {}

    def before_turn(self, sources: Iterable[TopicPartition]) -> None:
        """Of a stream that is on these partitions."""
        if self._lag.behind:  # a backlog soon fills the buffers by itself
            return
        now = time.monotonic()
        for source in self._flushed_at.keys() & sources:
            self._wanted_at[source], last = now, self._flushed_at[source]
            if now - last > _FRESH_SECONDS and (now - last) * _SHARE > self._cost_of_wanted(since=last):
                self._processor.flush(source)
                self._flushed_at[source] = now

    def _cost_of_wanted(self, since: float) -> float:
        """The time that it takes to flush each partition that a stream has wanted since then."""
        buffers = self._processor.buffers
        streams = sum(buffers[source].streams for source, when in self._wanted_at.items() if when > since)
        return streams * _FLUSH_SECONDS_PER_STREAM
