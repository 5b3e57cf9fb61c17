"""The density table: weighted sums over cells that cover the whole line.

Cell i is [edges[i], edges[i + 1]). A cell one float wide is a point: it holds a single value exactly.
Sums are added one event at a time, in order, so they are the same bits however the events were batched.
"""

from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import LARGEST, Flags, Floats, Ints
from stream_kde.estimator.profile import Spans

# Rows of `Table.sums`: the weight w, w times the distance from the cell's anchor, and w squared.
# The table's owner gives the later rows their meaning.
MASS, MOMENT, SQUARE = range(3)
UNLIMITED = np.iinfo(np.int32).max
_SLOTS = 8192


@dataclass(slots=True)
class Table:
    edges: Floats
    sums: Floats
    room: np.ndarray  # how many more values each cell takes before the cells must be redrawn

    @classmethod
    def empty(cls, rows: int) -> "Table":
        return cls.of(np.array([-2 * LARGEST, 2 * LARGEST]), np.zeros((rows, 1)))

    @classmethod
    def of(cls, edges: Floats, sums: Floats) -> "Table":
        return cls(edges, sums, np.zeros(edges.size - 1, np.int32))

    def copy(self) -> "Table":
        return Table(self.edges, self.sums.copy(), self.room.copy())

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    def anchors(self) -> Floats:
        """Each cell's point nearest to zero. Distances from it are as precise as the values themselves."""
        return np.minimum(np.maximum(self.edges[:-1], 0.0), self.edges[1:])

    def is_point(self) -> Flags:
        return np.nextafter(self.edges[:-1], np.inf) == self.edges[1:]

    def effective_counts(self) -> Floats:
        square = self.sums[SQUARE]
        return np.divide(self.mass**2, square, out=np.zeros(self.size), where=square > 0)

    def effective_count(self) -> float:
        square = self.sums[SQUARE].sum()
        return max(float(self.mass.sum() ** 2 / square), 1.0) if square > 0 else 0.0

    def is_tie(self) -> Flags:
        """Which cells hold one value that came more than once."""
        return self.is_point() & (self.effective_counts() > 1.2)

    def spans(self) -> Spans:
        """Where each cell's mass lies. A cell with a single value shrinks to it."""
        low, high = self.edges[:-1], np.nextafter(self.edges[1:], -np.inf)
        offset = np.divide(self.sums[MOMENT], self.mass, out=np.zeros(self.size), where=self.mass > 0)
        centre = (self.anchors() + offset).clip(low, high)
        single = self.effective_counts() < 1 + 1e-9
        return Spans(np.where(single, centre, low), centre, np.where(single, centre, high))

    def locate(self, values: Floats) -> Ints:
        """The cell of each value."""
        if values.size < 4096 or self.size < 8:
            return self.edges.searchsorted(values, "right") - 1
        cells = self._guess(values)
        wrong = values < self.edges.take(cells, mode="clip")
        wrong |= values >= self.edges[1:].take(cells, mode="clip")
        redo = wrong.nonzero()[0]
        cells[redo] = self.edges.searchsorted(values[redo], "right") - 1
        return cells

    def _guess(self, values: Floats) -> Ints:
        """A look-up that is right for most values, at a tenth of the cost of a binary search."""
        first, centre, third = self.edges[[self.size // 4, self.size // 2, 3 * self.size // 4]]

        def slot(x: Floats) -> Floats:
            distance = x - centre
            scaled = np.abs(distance)
            scaled += third - first
            distance /= scaled
            distance *= _SLOTS
            distance += _SLOTS
            return distance

        edges = np.maximum.accumulate(slot(self.edges))
        lookup = np.arange(self.size).repeat(np.diff((edges + 0.5).astype(np.intp)))
        points = self.is_point().nonzero()[0]
        lookup.put(edges[points].astype(np.intp), points, mode="clip")
        return lookup.take(slot(values).astype(np.intp), mode="clip")

    def add(self, cells: Ints, values: Floats, weights: Floats | None) -> None:
        """Add to the first three rows. No `weights` means 1 each."""
        distance = values - self.anchors().take(cells, mode="clip")
        if weights is None:
            self.add_ones(cells, MASS, SQUARE)
        else:
            distance *= weights
            np.add.at(self.mass, cells, weights)
            np.add.at(self.sums[SQUARE], cells, weights * weights)
        np.add.at(self.sums[MOMENT], cells, distance)

    def add_ones(self, cells: Ints, *rows: int) -> None:
        """Count `cells` in each row; rows that are equal are counted once."""
        first, *others = rows
        twins = [row for row in others if np.array_equal(self.sums[row], self.sums[first])]
        for row in rows:
            if row in twins:
                self.sums[row] = self.sums[first]
            else:
                np.add.at(self.sums[row], cells, 1.0)

    def reweigh(self, factor: float) -> None:
        """Multiply the weights behind the first three rows."""
        self.sums[:3] *= factor
        self.sums[SQUARE] *= factor

    def fade(self, factor: float) -> None:
        """Multiply the weights behind every row."""
        self.sums *= factor
        self.sums[SQUARE] *= factor


def first_overflow(room: np.ndarray, cells: Ints, hits: Ints) -> int | None:
    """The position of the first of `cells` that finds no room, given their totals `hits`."""
    full = hits > room
    if not full.any():
        return None
    positions = full.take(cells).nonzero()[0]
    positions = positions[cells[positions].argsort(kind="stable")]
    starts = hits[full].cumsum() - hits[full]
    return int(positions[starts + room[full]].min())
