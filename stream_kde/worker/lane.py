"""A lane gathers one partition's observations as columns, and hands them over grouped by stream.

This is the worker's hot path. Nothing here runs once an event in Python: a stream's name becomes a slot number once a
batch, and each estimator is called once a flush.
"""

from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from stream_kde.estimator.arrays import gaps
from stream_kde.estimator.options import Options
from stream_kde.formats.batch import join_columns
from stream_kde.formats.events import Batch
from stream_kde.worker.changelog import Progress
from stream_kde.worker.records import Records, Source

REFUSED = -1
# Lanes wait for this many observations between them, or for _PER_STREAM of each stream if that is more, since an
# update has a fixed cost. Those in long runs count a quarter: they need no sorting, so less memory and time.
_FULL = 2**19
_PER_STREAM = 32
_LONG_RUN = 100  # observations of one stream in a row; longer runs are cheaper to cut out than to sort

# A stream's options and its part's position, or None if there is no room for another stream.
Admit = Callable[[str], tuple[Options, int] | None]


@dataclass(slots=True)
class Columns:
    value: NDArray[np.float64]
    covariate: np.ndarray | None
    propensity: NDArray[np.float64] | None

    def take(self, which: np.ndarray | slice) -> "Columns":
        value, covariate, propensity = self.value, self.covariate, self.propensity
        return Columns(
            value[which],
            None if covariate is None else covariate[which],
            None if propensity is None else propensity[which],
        )


class _Piece(NamedTuple):
    """Some of a lane's observations. With `lengths`, each slot stands for a run of that many."""

    slots: NDArray[np.int32]
    lengths: NDArray[np.intp] | None
    columns: Columns


class Added(NamedTuple):
    observed: int
    missing: int
    refusals: dict[int, tuple[str, str]]  # a record's place in the batch -> code and detail


class Lane:
    def __init__(self, start: Progress, admit: Admit) -> None:
        self.topic_id, self.base = start.topic_id, start.base
        self.read = start.offset  # the offset to read next
        self.flushed = start.offset  # everything before it has been handed over
        self._admit = admit
        self._waiting: list[_Piece] = []
        self.load = 0  # the observations waiting, as they count towards being full
        self.forget_streams()

    def forget_streams(self) -> None:
        """Ask about each stream again, as its options or position may have changed. The lane must be empty."""
        self._slots: dict[str, int] = {}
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
        """Keep the batch's observations, but for records that are refused and those that a part has already."""
        slots, stream = self._slots_of(batch), batch.stream
        refusals = self._refusals(batch, slots)
        keep = ~np.isin(batch.record, list(refusals)) if refusals else None
        if self.base + self.read < self._furthest:
            unseen = self.base + records.offsets[batch.record] >= np.frombuffer(self._position, np.int64)[slots[stream]]
            keep = unseen if keep is None else keep & unseen
        columns = Columns(batch.value, batch.covariate, batch.propensity)
        if keep is not None:
            stream, columns = stream[keep], columns.take(keep)
        if stream.size:
            self._waiting.append(piece := _piece(slots, stream, columns))
            self.load += stream.size if piece.lengths is None else stream.size // 4
        self.read = records.end
        missing = int(np.count_nonzero(np.isnan(columns.value)))
        return Added(stream.size - missing, missing, refusals)

    def _slots_of(self, batch: Batch) -> NDArray[np.int32]:
        slots = np.fromiter(map(self._slots.get, batch.names, repeat(REFUSED)), np.int32, len(batch.names))
        if (slots == REFUSED).any():
            # In the records' order, so that the last places go to the streams that came first.
            for index in dict.fromkeys(batch.stream[slots[batch.stream] == REFUSED].tolist()):
                slots[index] = self._new_slot(batch.names[index])
        return slots

    def _new_slot(self, name: str) -> int:
        if (admitted := self._admit(name)) is None:
            return REFUSED
        options, position = admitted
        low, high = options.bounds
        self._low.append(low)
        self._high.append(high)
        self._position.append(position)
        self._bounded |= options.support is not None
        self._furthest = max(self._furthest, position)
        self._slots[name] = len(self._streams)
        self._streams.append((name, options))
        return self._slots[name]

    def _refusals(self, batch: Batch, slots: NDArray[np.int32]) -> dict[int, tuple[str, str]]:
        refusals: dict[int, tuple[str, str]] = {}
        if not self._bounded and REFUSED not in slots:
            return refusals
        slot = slots[batch.stream]
        if self._bounded:
            low, high = np.frombuffer(self._low)[slot], np.frombuffer(self._high)[slot]
            for at in _first_of_each_record(batch, (batch.value < low) | (batch.value > high)):
                name = batch.names[batch.stream[at]]
                detail = f"{batch.value[at]} is outside [{low[at]}, {high[at]}], the support of stream {name!r}"
                refusals[int(batch.record[at])] = "outside_support", detail
        for at in _first_of_each_record(batch, slot == REFUSED):
            detail = f"no room for stream {batch.names[batch.stream[at]]!r}: raise worker.max_streams or add workers"
            refusals[int(batch.record[at])] = "too_many_streams", detail
        return refusals

    def flush(self) -> Iterator[tuple[str, Options, Columns]]:
        """Empty the lane: each stream's observations, in their order."""
        waiting, self._waiting, self.load, self.flushed = self._waiting, [], 0, self.read
        group = _by_cutting if all(piece.lengths is not None for piece in waiting) else _by_sorting
        for slot, columns in group(waiting):
            yield *self._streams[slot], columns


def overfull(lanes: Mapping[Source, Lane]) -> Source | None:
    """The lane to flush, if together they hold too much."""
    load, streams = sum(lane.load for lane in lanes.values()), sum(lane.streams for lane in lanes.values())
    if load < max(_FULL, _PER_STREAM * streams):
        return None
    return max(lanes, key=lambda source: lanes[source].load)


def _piece(slots: NDArray[np.int32], stream: NDArray[np.intp], columns: Columns) -> _Piece:
    changes = stream[1:] != stream[:-1]
    if (np.count_nonzero(changes) + 1) * _LONG_RUN > stream.size:
        return _Piece(slots[stream], None, columns)
    bounds = np.concatenate(([0], changes.nonzero()[0] + 1, [stream.size]))
    return _Piece(slots[stream[bounds[:-1]]], gaps(bounds), columns)


def _by_cutting(pieces: list[_Piece]) -> Iterator[tuple[int, Columns]]:
    runs: dict[int, list[Columns]] = {}
    for slots, lengths, columns in pieces:
        for slot, run in _cut(slots, cast(np.ndarray, lengths), columns):
            runs.setdefault(slot, []).append(run)
    return ((slot, _joined(columns)) for slot, columns in runs.items())


def _by_sorting(pieces: list[_Piece]) -> Iterator[tuple[int, Columns]]:
    slot = np.concatenate([slots if lengths is None else slots.repeat(lengths) for slots, lengths, _ in pieces])
    counts = np.bincount(slot)
    # NumPy sorts 16-bit numbers by radix, several times faster.
    order = np.argsort(slot.astype(np.uint16) if counts.size <= 2**16 else slot, kind="stable")
    present = np.flatnonzero(counts)
    return _cut(present, counts[present], _joined([piece.columns for piece in pieces]).take(order))


def _cut(slots: np.ndarray, lengths: np.ndarray, columns: Columns) -> Iterator[tuple[int, Columns]]:
    start = 0
    for slot, stop in zip(slots.tolist(), lengths.cumsum().tolist(), strict=True):
        yield slot, columns.take(slice(start, stop))
        start = stop


def _first_of_each_record(batch: Batch, faulty: NDArray[np.bool_]) -> list[int]:
    if not faulty.any():
        return []
    places = np.flatnonzero(faulty)
    return places[np.unique(batch.record[places], return_index=True)[1]].tolist()


def _joined(pieces: list[Columns]) -> Columns:
    sizes = [piece.value.size for piece in pieces]
    return Columns(
        np.concatenate([piece.value for piece in pieces]),
        join_columns([piece.covariate for piece in pieces], sizes),
        join_columns([piece.propensity for piece in pieces], sizes),
    )
