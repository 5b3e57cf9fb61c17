"""The two inner loops of an update: finding each value's cell, and adding to the cells.

They run in C where a compiler was at hand during the installation, and in NumPy otherwise. The bits are the same.
"""

import importlib
from types import ModuleType
from typing import NamedTuple

import numpy as np

from stream_kde.estimator.arrays import Floats, Ints, gaps

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.estimator._loops")
except ImportError:
    compiled = None

_FEWEST = 4096  # values that make a look-up table worth building
_SLOTS = 32768
_CHUNK = 16384  # values whose intermediate arrays fit the processor's cache
_ONE = np.ones(1)


class Located(NamedTuple):
    cells: Ints
    offsets: Floats  # from each cell's anchor


def anchors(edges: Floats) -> Floats:
    """Each cell's lower edge. The first cell reaches so far down that only its upper edge gives precise offsets."""
    lower = edges[:-1].copy()
    lower[0] = edges[1]
    return lower


def add_at(sums: Floats, cells: Ints, amounts: Floats | None = None) -> None:
    """Add `amounts`, or else ones, to `sums[cells]`, one after the other."""
    if compiled is None:
        np.add.at(sums, cells, 1.0 if amounts is None else amounts)
    else:
        compiled.add_at(sums, cells, _ONE if amounts is None else amounts)


def locate(edges: Floats, values: Floats) -> Located:
    if compiled is None:
        return _search(edges, values) if values.size < _FEWEST else _Lookup(edges)(values)
    located = Located(np.empty(values.size, np.intp), np.empty(values.size))
    compiled.locate(edges, np.ascontiguousarray(values), *located)
    return located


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
