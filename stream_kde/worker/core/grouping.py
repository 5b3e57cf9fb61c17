"""Grouping observations by stream, each stream's in their order. A stream is known here by its slot, a small number."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps
from stream_kde.formats.events.batch import join_columns

_LONG_RUN = 100  # observations of one stream in a row; longer runs are cheaper to cut out than to sort


@dataclass(slots=True)
class Columns:
    value: Floats
    covariate: np.ndarray | None = None
    propensity: Floats | None = None

    def take(self, which: np.ndarray | slice) -> "Columns":
        value, covariate, propensity = self.value, self.covariate, self.propensity
        return Columns(
            value[which],
            None if covariate is None else covariate[which],
            None if propensity is None else propensity[which],
        )


class Piece(NamedTuple):
    """Observations of any streams. With `lengths`, each slot stands for a run of that many."""

    slots: np.ndarray
    lengths: Ints | None
    columns: Columns

    @classmethod
    def of(cls, slots: np.ndarray, lengths: Ints | None, columns: Columns) -> "Piece":
        """It has `lengths` only if its runs are long."""
        changes = slots[1:] != slots[:-1]
        if (np.count_nonzero(changes) + 1) * _LONG_RUN > columns.value.size:
            return cls(slots if lengths is None else slots.repeat(lengths), None, columns)
        bounds = np.concatenate(([0], changes.nonzero()[0] + 1, [slots.size]))
        starts = bounds[:-1]
        return cls(slots[starts], gaps(bounds) if lengths is None else np.add.reduceat(lengths, starts), columns)


def grouped(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    return _by_cutting(pieces) if all(piece.lengths is not None for piece in pieces) else _by_sorting(pieces)


def _by_cutting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    runs: defaultdict[int, list[tuple[Columns, slice]]] = defaultdict(list)
    for slots, lengths, columns in pieces:
        for slot, run in _slices(slots, cast(Ints, lengths)):
            runs[slot].append((columns, run))
    if all(piece.columns.covariate is piece.columns.propensity is None for piece in pieces):
        return ((slot, Columns(np.concatenate([of.value[run] for of, run in own]))) for slot, own in runs.items())
    return ((slot, _joined([of.take(run) for of, run in own])) for slot, own in runs.items())


def _by_sorting(pieces: list[Piece]) -> Iterator[tuple[int, Columns]]:
    each = np.concatenate([slots if lengths is None else slots.repeat(lengths) for slots, lengths, _ in pieces])
    counts = np.bincount(each)
    # NumPy sorts 16-bit numbers by radix, several times faster.
    order = np.argsort(each.astype(np.uint16) if counts.size <= 2**16 else each, kind="stable")
    present, ordered = np.flatnonzero(counts), _joined([piece.columns for piece in pieces]).take(order)
    return ((slot, ordered.take(run)) for slot, run in _slices(present, counts[present]))


def _slices(slots: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[int, slice]]:
    stops = lengths.cumsum().tolist()
    return zip(slots.tolist(), map(slice, [0, *stops], stops), strict=True)


def _joined(pieces: list[Columns]) -> Columns:
    sizes = [piece.value.size for piece in pieces]
    return Columns(
        np.concatenate([piece.value for piece in pieces]),
        join_columns([piece.covariate for piece in pieces], sizes),
        join_columns([piece.propensity for piece in pieces], sizes),
    )
