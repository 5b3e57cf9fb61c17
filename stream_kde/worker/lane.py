"""A lane gathers one partition's observations as columns, and hands them over grouped by stream.

This is the worker's hot path. Nothing here runs once an event in Python: a stream's name becomes a slot number once a
batch, and each estimator is called once a flush.
"""

from array import array
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_kde.estimator.options import Options
from stream_kde.formats.batch import join_columns
from stream_kde.formats.events import Batch
from stream_kde.worker.changelog import Progress
from stream_kde.worker.records import Records

REFUSED = -1
# A lane is full at this many observations, or at _PER_STREAM for each of its streams if that is more.
_FULL = 131_072
_PER_STREAM = 32

# A stream's options and its part's position, or None if there is no room for another stream.
Admit = Callable[[str], tuple[Options, int] | None]


class Columns(NamedTuple):
    value: NDArray[np.float64]
    covariate: np.ndarray | None
    propensity: NDArray[np.float64] | None

    def take(self, which: np.ndarray | slice) -> "Columns":
        value, covariate, propensity = self
        return Columns(
            value[which],
            None if covariate is None else covariate[which],
            None if propensity is None else propensity[which],
        )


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
        self._waiting: list[tuple[NDArray[np.int32], Columns]] = []
        self._size = 0
        self.forget_streams()

    def forget_streams(self) -> None:
        """Ask about each stream again, as its options or position may have changed. The lane must be empty."""
        self._slots: dict[str, int] = {}
        self._streams: list[tuple[str, Options]] = []
        self._low, self._high, self._position = array("d"), array("d"), array("q")
        self._bounded = False
        self._furthest = 0

    @property
    def full(self) -> bool:
        return self._size >= max(_FULL, _PER_STREAM * len(self._streams))

    def progress(self) -> Progress:
        return Progress(self.topic_id, self.flushed, self.base)

    def add(self, records: Records, batch: Batch) -> Added:
        """Keep the batch's observations, but for records that are refused and those that a part has already."""
        slot = self._slots_of(batch)[batch.stream]
        refusals = self._refusals(batch, slot)
        keep = ~np.isin(batch.record, list(refusals)) if refusals else None
        if self.base + self.read < self._furthest:
            unseen = self.base + records.offsets[batch.record] >= np.frombuffer(self._position, np.int64)[slot]
            keep = unseen if keep is None else keep & unseen
        columns = Columns(batch.value, batch.covariate, batch.propensity)
        if keep is not None:
            slot, columns = slot[keep], columns.take(keep)
        if slot.size:
            self._waiting.append((slot, columns))
            self._size += slot.size
        self.read = records.end
        missing = int(np.count_nonzero(np.isnan(columns.value)))
        return Added(slot.size - missing, missing, refusals)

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

    def _refusals(self, batch: Batch, slot: NDArray[np.int32]) -> dict[int, tuple[str, str]]:
        refusals = {}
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
        waiting, self._waiting, self._size, self.flushed = self._waiting, [], 0, self.read
        if not waiting:
            return
        slot = np.concatenate([slot for slot, _ in waiting])
        # NumPy sorts 16-bit numbers by radix, several times faster.
        order = np.argsort(slot.astype(np.uint16) if len(self._streams) <= 2**16 else slot, kind="stable")
        columns = _joined([columns for _, columns in waiting]).take(order)
        counts = np.bincount(slot)
        present = np.flatnonzero(counts)
        start = 0
        for number, stop in zip(present.tolist(), counts[present].cumsum().tolist(), strict=True):
            yield *self._streams[number], columns.take(slice(start, stop))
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
