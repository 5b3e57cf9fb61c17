"""Finding the cells of many values, several times faster than a binary search."""

import numpy as np

from stream_kde.estimator.arrays import Floats, Ints, gaps

FEWEST = 4096  # values that make the look-up table worth building
_SLOTS = 16384


def search(edges: Floats, values: Floats) -> Ints:
    return edges[1:].searchsorted(values, "right")


class Locator:
    """Guesses each value's cell from a table, checks the guess, and searches only where it was wrong."""

    __slots__ = ("_cell", "_centre", "_scale", "_width", "edges")

    def __init__(self, edges: Floats) -> None:
        self.edges, self._width = edges, gaps(edges).view(np.uint64)
        size = edges.size - 1
        self._centre = float(edges[size // 2])
        # The nearer quarter sets the scale, so that the dense side of a skewed distribution has enough slots.
        nearer = min(self._centre - edges[size // 8], edges[-1 - size // 8] - self._centre)
        self._scale = max(float(nearer), 1e-290)
        slots = np.maximum.accumulate(self._slots(edges))
        self._cell = np.arange(size).repeat(gaps((slots + 0.5).astype(np.intp)))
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

    def __call__(self, values: Floats) -> Ints:
        cells = self._cell.take(self._slots(values).astype(np.intp), mode="clip")
        past_edge = self.edges.take(cells, mode="clip")
        np.subtract(values, past_edge, out=past_edge)
        # Read as unsigned integers, negative floats are larger than any width.
        wrong = (past_edge.view(np.uint64) >= self._width.take(cells, mode="clip")).nonzero()[0]
        cells[wrong] = search(self.edges, values[wrong])
        return cells
