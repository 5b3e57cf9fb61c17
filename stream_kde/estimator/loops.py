"""The inner loops of an update, which run once for each event."""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps
from stream_kde.estimator.native import twinned

# glibc hands freed memory back to the system once there is twice as much as the largest block that it has seen freed.
# Freeing one large block keeps an update's temporary arrays from being paged in afresh each time, at twice the cost.
np.empty(2**20)

_FEWEST = 4096  # values that make a look-up table worth building
_SLOTS = 32768
_CHUNK = 16384  # values whose intermediate arrays fit the processor's cache


class Located(NamedTuple):
    cells: Ints
    offsets: Floats  # from each cell's anchor


def anchors(edges: Floats) -> Floats:
    """Each cell's lower edge. The first cell reaches so far down that only its upper edge gives precise offsets."""
    lower = edges[:-1].copy()
    lower[0] = edges[1]
    return lower


@twinned
def add_at(sums: Floats, cells: Ints, amounts: Floats | None) -> None:
    """Add `amounts`, or else ones, to `sums[cells]`, one after the other."""
    np.add.at(sums, cells, 1.0 if amounts is None else amounts)


@twinned
def add_weighted(sums: Floats, cells: Ints, offsets: Floats, weights: Floats) -> None:
    """Add the weights, the weighted offsets and the squared weights to the three rows of `sums`."""
    for row, amounts in zip(sums, (weights, weights * offsets, weights * weights), strict=True):
        np.add.at(row, cells, amounts)


@twinned
def drop_missing(values: Floats) -> tuple[Ints, Floats]:
    """The positions of the values that are not NaN, and those values."""
    positions = (values == values).nonzero()[0]
    return positions, values.take(positions, mode="clip")


def count_places(strata: Ints, values: Floats, block: int, size: int) -> tuple[Floats, Floats, Ints]:
    """The events, and those with a value, by block and by stratum + 1; and the latter's places in such a table."""
    counts = np.zeros((-(-strata.size // block), size, 2))
    places = _count_places(strata, values, counts, block, size)
    return counts[:, :, 0] + counts[:, :, 1], counts[:, :, 1], places


@twinned
def _count_places(strata: Ints, values: Floats, counts: Floats, block: int, size: int) -> Ints:
    places = (strata.reshape(len(counts), -1) + np.arange(1, len(counts) * size, size)[:, None]).reshape(-1)
    present = values == values
    np.add.at(counts.reshape(-1), places + places + present, 1.0)
    return places.take(present.nonzero()[0], mode="clip")


@twinned
def locate(edges: Floats, values: Floats) -> tuple[Ints, Floats]:
    return _search(edges, values) if values.size < _FEWEST else _Lookup(edges)(values)


def _search(edges: Floats, values: Floats) -> Located:
    cells = edges[1:].searchsorted(values, "right")
    return Located(cells, values - edges.take(np.maximum(cells, 1)))


class _Lookup:
    """Guesses each value's cell from a table, checks the guess, and searches only where it was wrong."""

    __slots__ = ("_cell", "_centre", "_edges", "_scale", "_width")

    def __init__(self, edges: Floats) -> None:
        self._edges, self._width = edges, gaps(edges).view(np.uint64)
        self._width[0] = 0  # leaves the first cell to the search
        size = edges.size - 1
        self._centre = float(edges[size // 2])
        # The nearer side sets the scale, so that the dense side of a skewed distribution has enough slots.
        nearer = min(self._centre - edges[size // 8], edges[-1 - size // 8] - self._centre)
        self._scale = max(float(nearer), 1e-280)
        slots = np.maximum.accumulate(self._slots(edges))
        self._cell = np.arange(size, dtype=np.int16).repeat(gaps((slots + 0.5).astype(np.intp)))
        points = (np.nextafter(edges[:-1], np.inf) == edges[1:]).nonzero()[0]
        self._cell.put(slots[points].astype(np.intp), points, mode="clip")

    def _slots(self, x: Floats) -> Floats:
        """Squashes the whole line into the range from 0 to the number of slots."""
        distance = x - self._centre
        size = np.abs(distance)
        size += self._scale
        distance /= size
        distance += 1
        distance *= _SLOTS / 2
        return distance

    def __call__(self, values: Floats) -> Located:
        cells, offsets, wrong = np.empty(values.size, np.intp), np.empty(values.size), np.empty(values.size, bool)
        for start in range(0, values.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            cell, offset = cells[part], offsets[part]
            cell[:] = self._cell.take(self._slots(values[part]).astype(np.intp), mode="clip")
            np.subtract(values[part], self._edges.take(cell, out=offset, mode="clip"), out=offset)
            # Read as unsigned integers, negative floats are larger than any width.
            np.greater_equal(offset.view(np.uint64), self._width.take(cell, mode="clip"), out=wrong[part])
        redo = wrong.nonzero()[0]
        cells[redo], offsets[redo] = _search(self._edges, values[redo])
        return Located(cells, offsets)
