"""A buffer gathers one partition's observations as columns, and hands them over grouped by stream.

This is the worker's hot path. Nothing here runs once an event in Python: a stream's name becomes a code once a
batch, and each estimator is called once a flush.
"""

from array import array
from collections.abc import Collection, Iterator
from itertools import groupby, repeat
from typing import NamedTuple, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.formats.events import Batch, Reject
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.grouping import Piece, grouped
from stream_kde.worker.core.records import Records, TopicPartition

_UNKNOWN = -1
# Buffers wait for this many observations between them, or for _PER_STREAM of each stream if that is more, since an
# update has a fixed cost. Those that come in long runs count a quarter: they take less memory and time.
_FULL = 2**20
_PER_STREAM = 32

Refusals = dict[int, Reject]  # by `Batch.event`


class Owner(Protocol):
    """What a buffer asks about the streams that it meets."""

    def look_up(self, source: TopicPartition, stream: str) -> tuple[Options, int]:
        """The stream's options, and the position of its partial estimate."""

    def admit(self, streams: Collection[str]) -> bool:
        """Give all of them a place under the limit on streams, or none."""


class Added(NamedTuple):
    observed: int
    missing: int
    refusals: dict[int, tuple[str, str]]  # a record's place in the batch -> the code and detail of its first


class PartitionBuffer:
    def __init__(self, source: TopicPartition, start: Progress, owner: Owner) -> None:
        self.topic_id, self.base, self.history = start.topic_id, start.base, start.history
        self.read = start.offset  # the offset to read next
        self.flushed = start.offset  # everything before it has been handed over
        self._source, self._start, self._owner = source, start, owner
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
        return msgspec.structs.replace(self._start, offset=self.flushed)

    def add(self, records: Records, batch: Batch) -> Added:
        """Keep the batch's observations, but for events that are refused and those that were counted before."""
        known = len(self._streams)
        codes = self._codes_of(batch)
        refusals = self._outside_support(batch, codes) if self._bounded else {}
        keep = self._wanted(records, batch, codes, refusals)
        if len(self._streams) > known:
            placed, crowded_out = self._find_places(batch, codes >= known, keep)
            if crowded_out:
                refusals |= crowded_out
                keep = self._wanted(records, batch, codes, refusals)
            if known + len(placed) < len(self._streams):
                codes = self._keep_only(placed, known, batch)
        columns = batch.columns
        stream, _, lengths = batch.runs
        if keep is not None:
            stream, lengths, columns = batch.stream[keep], None, columns[keep]
        if size := len(columns):
            piece = Piece.of(codes[stream], lengths, columns)
            self.load += size if piece.lengths is None else size // 4
            self._waiting.append(piece.sorted_if_few(len(self._streams)))
        self.read = records.end
        missing = int(np.count_nonzero(np.isnan(columns.value)))
        last_first = (refusals[event] for event in sorted(refusals, reverse=True))
        return Added(size - missing, missing, {each.record: (each.code, each.detail) for each in last_first})

    def _wanted(
        self, records: Records, batch: Batch, codes: NDArray[np.int32], refusals: Refusals
    ) -> NDArray[np.bool_] | None:
        """Which observations to keep, or None for all."""
        keep = ~np.isin(batch.event, list(refusals)) if refusals else None
        if self.base + self.read < self._furthest:
            positions = np.frombuffer(self._position, np.int64)[codes[batch.stream]]
            unseen = self.base + records.offsets[batch.record] >= positions
            keep = unseen if keep is None else keep & unseen
        return keep

    def _codes_of(self, batch: Batch) -> NDArray[np.int32]:
        codes = self._known_codes(batch)
        if (codes == _UNKNOWN).any():
            for index in np.flatnonzero(codes == _UNKNOWN).tolist():
                name = batch.names[index]
                codes[index] = self._new_code(name, *self._owner.look_up(self._source, name))
        return codes

    def _known_codes(self, batch: Batch) -> NDArray[np.int32]:
        return np.fromiter(map(self._codes.get, batch.names, repeat(_UNKNOWN)), np.int32, len(batch.names))

    def _new_code(self, name: str, options: Options, position: int) -> int:
        low, high = options.bounds
        self._low.append(low)
        self._high.append(high)
        self._position.append(position)
        self._bounded |= options.support is not None
        self._furthest = max(self._furthest, position)
        self._codes[name] = len(self._streams)
        self._streams.append((name, options))
        return self._codes[name]

    def _outside_support(self, batch: Batch, codes: NDArray[np.int32]) -> Refusals:
        refusals: Refusals = {}
        stream, record, event = batch.stream, batch.record, batch.event
        code = codes[stream]
        low, high = np.frombuffer(self._low)[code], np.frombuffer(self._high)[code]
        for at in _first_of_each(event, (batch.value < low) | (batch.value > high)):
            name = batch.names[stream[at]]
            detail = f"{batch.value[at]} is outside [{low[at]}, {high[at]}], the support of stream {name!r}"
            refusals[int(event[at])] = Reject(int(record[at]), "outside_support", detail)
        return refusals

    def _find_places(
        self, batch: Batch, is_new: NDArray[np.bool_], keep: NDArray[np.bool_] | None
    ) -> tuple[set[str], Refusals]:
        """The new streams that have a place, and the events for which there is no room.

        Places go in the events' order, and only to those that count. An event counts whole or not at all.
        """
        stream, record, event = batch.stream, batch.record, batch.event
        starts_run = np.ones(len(stream), bool)
        starts_run[1:] = (stream[1:] != stream[:-1]) | (event[1:] != event[:-1])
        new = np.flatnonzero(starts_run & is_new[stream] & (True if keep is None else keep))
        runs = sorted(zip(event[new].tolist(), record[new].tolist(), stream[new].tolist(), strict=True))
        placed: set[str] = set()
        refusals: Refusals = {}
        for (number, at), of_event in groupby(runs, lambda run: run[:2]):
            names = {batch.names[index] for *_, index in of_event} - placed
            if not names or self._owner.admit(names):
                placed |= names
            else:
                detail = f"no room for stream {min(names)!r}: raise worker.max_streams or add workers"
                refusals[number] = Reject(at, "too_many_streams", detail)
        return placed, refusals

    def _keep_only(self, placed: set[str], known: int, batch: Batch) -> NDArray[np.int32]:
        """Take back the new codes of the streams that have no place, so that a flood of them takes no memory."""
        new = list(zip(self._streams[known:], self._position[known:], strict=True))
        for column in (self._streams, self._low, self._high, self._position):
            del column[known:]
        for (name, options), position in new:
            del self._codes[name]
            if name in placed:
                self._new_code(name, options, position)
        return self._known_codes(batch)

    def flush(self) -> Iterator[tuple[str, Options, Columns]]:
        """Empty the buffer: each stream's observations, in their order."""
        waiting, self._waiting, self.load, self.flushed = self._waiting, [], 0, self.read
        for code, columns in grouped(waiting):
            yield *self._streams[code], columns.with_members_named()


def room(buffers: Collection[PartitionBuffer]) -> int:
    """The load that they can take between them before they are full."""
    load, streams = sum(buffer.load for buffer in buffers), sum(buffer.streams for buffer in buffers)
    return max(_FULL, _PER_STREAM * streams) - load


def _first_of_each(event: NDArray[np.intp], faulty: NDArray[np.bool_]) -> list[int]:
    if not faulty.any():
        return []
    places = np.flatnonzero(faulty)
    return places[np.unique(event[places], return_index=True)[1]].tolist()
