"""Grouping events by stream, each stream's in their order. A stream is known here by its code, a small number.

With few streams, each piece is sorted as it comes, while it is in the processor's cache, and a flush only cuts out each
stream's runs. With many the runs would be too short for that, so a flush sorts all the events at once.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from stream_kde.arrays import Ints, gaps
from stream_kde.columns import RECORD_TIME, Columns, aligned, concatenate, group_by, runs, sorted_by
from stream_kde.fields import TIME

_LONG_RUN = 100  # events of one stream in a row; longer runs are cheaper to cut out than to sort
_FEW_STREAMS = 64  # of a partition, so that the runs in a full piece are long


class Piece(NamedTuple):
    """Events of any streams. With `lengths`, each code stands for a run of that many."""

    codes: np.ndarray
    lengths: Ints | None
    events: Columns

    @classmethod
    def of(cls, codes: np.ndarray, lengths: Ints | None, events: Columns) -> "Piece":
        """It has `lengths` only if its runs are long. If each event's time is its record's, one column is kept."""
        if events.get(RECORD_TIME) is events.get(TIME.name):
            events = events.without(RECORD_TIME)
        changes = codes[1:] != codes[:-1]
        if (np.count_nonzero(changes) + 1) * _LONG_RUN > len(events):
            return cls(codes if lengths is None else codes.repeat(lengths), None, events)
        bounds = np.concatenate(([0], changes.nonzero()[0] + 1, [codes.size]))
        starts = bounds[:-1]
        return cls(codes[starts], gaps(bounds) if lengths is None else np.add.reduceat(lengths, starts), events)

    def sorted_if_few(self, streams: int) -> "Piece":
        return Piece(*sorted_by(self.codes, self.events)) if self.lengths is None and streams <= _FEW_STREAMS else self


def grouped(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    return _by_cutting(pieces) if all(piece.lengths is not None for piece in pieces) else _by_sorting(pieces)


def _by_cutting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    by_stream: defaultdict[int, list[tuple[int, slice]]] = defaultdict(list)
    for place, piece in enumerate(pieces):
        for code, run in runs(piece.codes, cast(Ints, piece.lengths)):
            by_stream[code].append((place, run))
    columns, names = aligned([piece.events for piece in pieces])
    for code, own in by_stream.items():
        arrays = {name: np.concatenate([parts[place][run] for place, run in own]) for name, parts in columns.items()}
        yield code, Columns(arrays, names)


def _by_sorting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    each = np.concatenate([codes if lengths is None else codes.repeat(lengths) for codes, lengths, _ in pieces])
    return group_by(each, concatenate([piece.events for piece in pieces]))
