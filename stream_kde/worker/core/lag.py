"""How far reading is behind the source partitions' ends."""

import time
from collections.abc import Mapping

from stream_kde.worker.core.buffer import PartitionBuffer
from stream_kde.worker.core.records import TopicPartition

_MISSES_IN_A_BACKLOG = 2  # one may be no more than a pause between fetches


class Lag:
    def __init__(self, buffers: Mapping[TopicPartition, PartitionBuffer]) -> None:
        self._buffers = buffers
        self._sources: dict[int, list[TopicPartition]] = {}  # by their number
        for source in buffers:
            self._sources.setdefault(source.partition, []).append(source)
        self._ends: Mapping[TopicPartition, int] = {}
        self._goal: tuple[float, Mapping[TopicPartition, int]] | None = None
        self._read = self._read_before = -1  # by the last sample, and by the one before it
        self.caught_up_at = 0.0  # every event sent before this Unix time has been read
        self.moving = True  # whether anything was read between the last two samples, or there was nothing to read
        self._misses = _MISSES_IN_A_BACKLOG  # samples in a row at which the ends of the one before had not been read

    def sample(self, ends: Mapping[TopicPartition, int]) -> None:
        """Take the partitions' ends as of now."""
        self._misses = 0 if self._has_reached(self._ends if self._goal else ends) else self._misses + 1
        if self._goal is None or self._has_reached(self._goal[1]):
            self.caught_up_at = self._goal[0] if self._goal else 0.0
            self._goal = time.time(), ends
        self.moving = self._total_read() != self._read or not self._misses
        self._ends, self._read_before, self._read = ends, self._read, self._total_read()

    def _total_read(self) -> int:
        return sum(buffer.read for buffer in self._buffers.values())

    def _has_reached(self, ends: Mapping[TopicPartition, int]) -> bool:
        return all(self._buffers[source].read >= end for source, end in ends.items())

    @property
    def behind(self) -> bool:
        """Whether there is a backlog, as opposed to the events of the last moment."""
        return self._misses >= _MISSES_IN_A_BACKLOG and not self._has_reached(self._ends)

    @property
    def idle(self) -> bool:
        """Whether nothing has come since the sample before last. A shorter quiet may be a pause between fetches."""
        return self._total_read() == self._read_before and self._has_reached(self._ends)

    def unread(self, partition: int) -> int:
        """In the partitions of that number, whatever their topic."""
        return sum(max(self._ends[source] - self._buffers[source].read, 0) for source in self._sources[partition])

    def by_partition(self) -> dict[int, int]:
        return {partition: self.unread(partition) for partition in self._sources}
