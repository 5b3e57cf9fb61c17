"""A buffer gathers one partition's observations as columns, and hands them over grouped by stream.

This is the worker's hot path. Nothing here runs once an event in Python: a stream's name becomes a code once a
batch, and each estimator is called once a flush.
"""

from array import array
from collections.abc import Callable, Iterator, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.formats.events import Batch
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.grouping import Piece, grouped
from stream_kde.worker.core.records import Records, TopicPartition

REFUSED = -1
# Buffers wait for this many observations between them, or for _PER_STREAM of each stream if that is more, since an
# update has a fixed cost. Those in long runs count a quarter: they need no sorting, so less memory and time.
_FULL = 2**19
_PER_STREAM = 32

# A stream's options and its partial estimate's position, or None if there is no room for another stream.
Admit = Callable[[str], tuple[Options, int] | None]


class Added(NamedTuple):
    observed: int
    missing: int
    refusals: dict[int, tuple[str, str]]  # a record's place in the batch -> code and detail


class PartitionBuffer:
    def __init__(self, start: Progress, admit: Admit) -> None:
        self.topic_id, self.base = start.topic_id, start.base
        self.read = start.offset  # the offset to read next
        self.flushed = start.offset  # everything before it has been handed over
        self._admit = admit
        self._waiting: list[Piece] = []
        self.load = 0  # the observations waiting, as they count towards being full
        self.forget_streams()

    def forget_streams(self) -> None:
        """Ask about each stream again, as its options or position may have changed. The buffer must be empty."""
        self._codes: dict[str, int] = {}
        self._streams: list[tuple[str, Options]] = []
        self._low, self._high, self._position = array("d"), array("d"), array("q")
        self._bounded = False
        self._furthest = 0

    @property
    def streams(self) -> int:
        return len(self._streams)

    def progress(self) -> Progress:
        return Progress(self.topic_id, self.flushed, self.base)

    def add(self, records: Records, batch: Batch) -> Added:
        """Keep the batch's observations, but for records that are refused and those that were counted before."""
        codes = self._codes_of(batch)
        refusals = self._refusals(batch, codes)
        keep = ~np.isin(batch.record, list(refusals)) if refusals else None
        if self.base + self.read < self._furthest:
            positions = np.frombuffer(self._position, np.int64)[codes[batch.stream]]
            unseen = self.base + records.offsets[batch.record] >= positions
            keep = unseen if keep is None else keep & unseen
        columns = batch.columns
        stream, _, lengths = batch.runs
        if keep is not None:
            stream, lengths, columns = batch.stream[keep], None, columns[keep]
        if size := len(columns):
            self._waiting.append(piece := Piece.of(codes[stream], lengths, columns))
            self.load += size if piece.lengths is None else size // 4
        self.read = records.end
        missing = int(np.count_nonzero(np.isnan(columns.value)))
        return Added(size - missing, missing, refusals)

    def _codes_of(self, batch: Batch) -> NDArray[np.int32]:
        codes = np.fromiter(map(self._codes.get, batch.names, repeat(REFUSED)), np.int32, len(batch.names))
        if (codes == REFUSED).any():
            # In the records' order, so that the last places go to the streams that came first.
            stream = batch.runs.stream
            for index in dict.fromkeys(stream[codes[stream] == REFUSED].tolist()):
                codes[index] = self._new_code(batch.names[index])
        return codes

    def _new_code(self, name: str) -> int:
        if (admitted := self._admit(name)) is None:
            return REFUSED
        options, position = admitted
        low, high = options.bounds
        self._low.append(low)
        self._high.append(high)
        self._position.append(position)
        self._bounded |= options.support is not None
        self._furthest = max(self._furthest, position)
        self._codes[name] = len(self._streams)
        self._streams.append((name, options))
        return self._codes[name]

    def _refusals(self, batch: Batch, codes: NDArray[np.int32]) -> dict[int, tuple[str, str]]:
        refusals: dict[int, tuple[str, str]] = {}
        if not self._bounded and REFUSED not in codes:
            return refusals
        stream, record = batch.stream, batch.record
        code = codes[stream]
        if self._bounded:
            low, high = np.frombuffer(self._low)[code], np.frombuffer(self._high)[code]
            for at in _first_of_each_record(record, (batch.value < low) | (batch.value > high)):
                name = batch.names[stream[at]]
                detail = f"{batch.value[at]} is outside [{low[at]}, {high[at]}], the support of stream {name!r}"
                refusals[int(record[at])] = "outside_support", detail
        for at in _first_of_each_record(record, code == REFUSED):
            detail = f"no room for stream {batch.names[stream[at]]!r}: raise worker.max_streams or add workers"
            refusals[int(record[at])] = "too_many_streams", detail
        return refusals

    def flush(self) -> Iterator[tuple[str, Options, Columns]]:
        """Empty the buffer: each stream's observations, in their order."""
        waiting, self._waiting, self.load, self.flushed = self._waiting, [], 0, self.read
        for code, columns in grouped(waiting):
            yield *self._streams[code], columns


def overfull(buffers: Mapping[TopicPartition, PartitionBuffer]) -> TopicPartition | None:
    """The buffer to flush, if together they hold too much."""
    load, streams = sum(buffer.load for buffer in buffers.values()), sum(buffer.streams for buffer in buffers.values())
    if load < max(_FULL, _PER_STREAM * streams):
        return None
    return max(buffers, key=lambda source: buffers[source].load)


def _first_of_each_record(record: NDArray[np.intp], faulty: NDArray[np.bool_]) -> list[int]:
    if not faulty.any():
        return []
    places = np.flatnonzero(faulty)
    return places[np.unique(record[places], return_index=True)[1]].tolist()
