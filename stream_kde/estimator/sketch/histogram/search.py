"""Finding the cell of each value, in NumPy."""

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps

_FEWEST_FOR_GUESSES = 4096  # values that make a table of guesses worth building
_BUCKETS = 32768
_CHUNK = 16384  # values whose intermediate arrays fit the processor's cache
_NARROWEST_SCALE = 1e-280


def anchors(edges: Floats) -> Floats:
    """Each cell's lower edge. The first cell reaches so far down that only its upper edge gives precise offsets."""
    lower = edges[:-1].copy()
    lower[0] = edges[1]
    return lower


def search(edges: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Each value's cell, and its offset from that cell's anchor."""
    return _bisect(edges, values) if values.size < _FEWEST_FOR_GUESSES else _Guesses(edges).search(values)


def _bisect(edges: Floats, values: Floats) -> tuple[Ints, Floats]:
    cells = edges[1:].searchsorted(values, "right")
    return cells, values - edges.take(np.maximum(cells, 1))


class _Guesses:
    """Guesses each value's cell from a table, checks the guess, and bisects only where it was wrong."""

    def __init__(self, edges: Floats) -> None:
        size = edges.size - 1
        self._edges = edges
        self._width = gaps(edges).view(np.uint64)
        self._width[0] = 0  # leaves the first cell to bisection
        self._centre = float(edges[size // 2])
        # The nearer side sets the scale, so that the dense side of a skewed distribution has enough buckets.
        nearer = min(self._centre - edges[size // 8], edges[-1 - size // 8] - self._centre)
        self._scale = max(float(nearer), _NARROWEST_SCALE)
        buckets = np.maximum.accumulate(self._buckets(edges))
        self._cell = np.arange(size, dtype=np.int16).repeat(gaps((buckets + 0.5).astype(np.intp)))
        points = (np.nextafter(edges[:-1], np.inf) == edges[1:]).nonzero()[0]
        self._cell.put(buckets[points].astype(np.intp), points, mode="clip")

    def _buckets(self, x: Floats) -> Floats:
        """Squashes the whole line into the range from 0 to the number of buckets, by d / (|d| + scale)."""
        distance = x - self._centre
        size = np.abs(distance)
        size += self._scale
        distance /= size
        distance += 1
        distance *= _BUCKETS / 2
        return distance

    def search(self, values: Floats) -> tuple[Ints, Floats]:
        cells = np.empty(values.size, np.intp)
        offsets = np.empty(values.size)
        wrong = np.empty(values.size, bool)
        for start in range(0, values.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            cell, offset = cells[chunk], offsets[chunk]
            cell[:] = self._cell.take(self._buckets(values[chunk]).astype(np.intp), mode="clip")
            np.subtract(values[chunk], self._edges.take(cell, out=offset, mode="clip"), out=offset)
            # Read as unsigned integers, negative floats are larger than any width.
            np.greater_equal(offset.view(np.uint64), self._width.take(cell, mode="clip"), out=wrong[chunk])
        redo = wrong.nonzero()[0]
        cells[redo], offsets[redo] = _bisect(self._edges, values[redo])
        return cells, offsets
