"""The density table: weighted sums over cells that cover the whole line.

Cell i is [edges[i], edges[i + 1]). A cell one float wide is a point: it holds a single value exactly.
Sums are added one event at a time, in order, so they are the same bits however the events were batched.
"""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, Ints, clamp, ratio
from stream_kde.estimator.loops import Located, add_at, add_weighted, anchors, locate
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Spans

# Rows of `Table.sums`: the weight w, w times the distance from the cell's anchor, and w squared.
# The table's owner gives the later rows their meaning.
MASS, MOMENT, SQUARE = range(3)
UNLIMITED = np.iinfo(np.int32).max


@dataclass(slots=True)
class Table:
    edges: Floats  # never changed in place, so copies share it
    sums: Floats
    room: np.ndarray  # how many more values each cell takes before the cells must be redrawn

    @classmethod
    def empty(cls, rows: int) -> "Table":
        return cls.of(np.array([-2 * LARGEST, 2 * LARGEST]), np.zeros((rows, 1)))

    @classmethod
    def of(cls, edges: Floats, sums: Floats) -> "Table":
        return cls(edges, np.ascontiguousarray(sums), np.zeros(edges.size - 1, np.int32))

    def copy(self) -> "Table":
        return Table(self.edges, self.sums.copy(), self.room.copy())

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    def is_point(self) -> Flags:
        # Neighbouring floats have neighbouring bits, except across zero.
        bits = self.edges.view(np.int64)
        return (np.abs(bits[1:] - bits[:-1]) == 1) | (self.edges[1:] - self.edges[:-1] == 5e-324)

    def effective_count(self) -> float:
        square = self.sums[SQUARE].sum()
        return max(float(self.mass.sum() ** 2 / square), 1.0) if square > 0 else 0.0

    def is_tie(self) -> Flags:
        """Which cells hold one value that came more than once."""
        return self.is_point() & (self.mass * self.mass > 1.2 * self.sums[SQUARE])

    def is_spread(self) -> Flags:
        """Which cells hold more than one value."""
        return ~self.is_point() & (self.mass * self.mass > (1 + 1e-9) * self.sums[SQUARE])

    def spans(self) -> Spans:
        """Where each cell's mass lies. A cell with a single value shrinks to it."""
        spans = _spans(self.edges, self.sums)
        return Spans(spans[0], spans[1], spans[2])

    def locate(self, values: Floats) -> Located:
        return Located(*locate(self.edges, values))

    def add(self, located: Located, weights: Floats | None, mass: Floats | None = None) -> None:
        """Add to the first three rows. No `weights` means 1 each. `mass` is the new first row, if it is known."""
        if weights is not None:
            add_weighted(self.sums[:3], *located, weights)
            return
        mass = self.with_added(MASS, located.cells, None) if mass is None else mass
        same = (self.sums[SQUARE] == self.mass).all()
        self.sums[SQUARE] = mass if same else self.with_added(SQUARE, located.cells, None)
        self.sums[MASS] = mass
        add_at(self.sums[MOMENT], *located)

    def with_added(self, row: int, cells: Ints, weights: Floats | None) -> Floats:
        sums = self.sums[row].copy()
        add_at(sums, cells, weights)
        return sums

    def reweigh(self, factor: float) -> None:
        """Multiply the weights behind the first three rows."""
        self.sums[:3] *= factor
        self.sums[SQUARE] *= factor

    def fade(self, factor: float) -> None:
        """Multiply the weights behind every row."""
        self.sums *= factor
        self.sums[SQUARE] *= factor


@twinned
def _spans(edges: Floats, sums: Floats) -> Floats:
    low, high, spread = edges[:-1], edges[1:], Table.of(edges, sums).is_spread()
    centre = clamp(anchors(edges) + ratio(sums[MOMENT], sums[MASS]), low, high)
    centre = np.where(centre == high, np.maximum(low, high - np.abs(high) * 2.0**-52 - 5e-324), centre)
    return np.array([np.where(spread, low, centre), centre, np.where(spread, high, centre)])


def first_overflow(room: np.ndarray, cells: Ints, hits: Ints) -> int | None:
    """The position of the first of `cells` that finds no room, given their totals `hits`."""
    full = hits > room
    if not full.any():
        return None
    positions = full.take(cells).nonzero()[0]
    positions = positions[cells[positions].argsort(kind="stable")]
    starts = hits[full].cumsum() - hits[full]
    return int(positions[starts + room[full]].min())
