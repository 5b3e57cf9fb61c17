"""Grouping events by stream, each stream's in their order. A stream is known here by its code, a small number."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from stream_kde.arrays import Ints, gaps
from stream_kde.columns import RECORD_TIME, VALUE, Columns, concatenate, group_by, runs
from stream_kde.fields import TIME

_LONG_RUN = 100  # events of one stream in a row; longer runs are cheaper to cut out than to sort


class Piece(NamedTuple):
    """Events of any streams. With `lengths`, each code stands for a run of that many."""

    codes: np.ndarray
    lengths: Ints | None
    events: Columns

    @classmethod
    def of(cls, codes: np.ndarray, lengths: Ints | None, events: Columns) -> "Piece":
        """It has `lengths` only if its runs are long."""
        changes = codes[1:] != codes[:-1]
        if (np.count_nonzero(changes) + 1) * _LONG_RUN > len(events):
            return cls(codes if lengths is None else codes.repeat(lengths), None, events)
        bounds = np.concatenate(([0], changes.nonzero()[0] + 1, [codes.size]))
        starts = bounds[:-1]
        return cls(codes[starts], gaps(bounds) if lengths is None else np.add.reduceat(lengths, starts), events)


def grouped(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    """If every event's time is its record's, only the one column is passed on."""
    if all(piece.events.get(RECORD_TIME) is piece.events.get(TIME.name) for piece in pieces):
        for piece in pieces:
            piece.events.arrays.pop(RECORD_TIME, None)
    return _by_cutting(pieces) if all(piece.lengths is not None for piece in pieces) else _by_sorting(pieces)


def _by_cutting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    by_stream: defaultdict[int, list[tuple[Columns, slice]]] = defaultdict(list)
    for codes, lengths, events in pieces:
        for code, run in runs(codes, cast(Ints, lengths)):
            by_stream[code].append((events, run))
    only_values = all(len(piece.events.arrays) == 1 for piece in pieces)
    for code, own in by_stream.items():
        if only_values:  # with no object for each run
            yield code, Columns({VALUE: np.concatenate([events.value[run] for events, run in own])})
        else:
            yield code, concatenate([events[run] for events, run in own])


def _by_sorting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    each = np.concatenate([codes if lengths is None else codes.repeat(lengths) for codes, lengths, _ in pieces])
    return group_by(each, concatenate([piece.events for piece in pieces]))
