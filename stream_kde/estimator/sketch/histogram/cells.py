"""The histogram's cells, and the weighted sums that each holds.

Cell i is [edges[i], edges[i + 1]). A cell one float wide is a point: it holds a single value exactly.
Sums are added one event at a time, in order, so they are the same bits however the events were batched.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, clamp, gaps, ratio
from stream_kde.estimator.effective_size import effective_count
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.sketch.histogram.search import anchors
from stream_kde.estimator.sketch.histogram.twins import twinned

# Rows of `Histogram.sums`: the weight w, w times the distance from the cell's anchor, and w squared.
# The histogram's owner gives any later rows their meaning.
MASS, MOMENT, SQUARE = range(3)
OWN_ROWS = ("mass", "moment", "square")
UNLIMITED = np.iinfo(np.int32).max

# Effective numbers of values in a cell. Two copies count as a tie even if one weighs eight times the other.
FEWEST_IN_TIE = 1.2
_MORE_THAN_ONE = 1 + 1e-9
_TINIEST = math.ulp(0.0)


@dataclass(slots=True)
class Histogram:
    edges: Floats  # never changed in place, so copies share it
    sums: Floats
    capacity: np.ndarray  # how many more values each cell takes before the histogram must be rebinned

    @classmethod
    def empty(cls, rows: int) -> "Histogram":
        return cls.of(np.array([-2 * LARGEST, 2 * LARGEST]), np.zeros((rows, 1)))

    @classmethod
    def of(cls, edges: Floats, sums: Floats) -> "Histogram":
        return cls(edges, np.ascontiguousarray(sums), np.zeros(edges.size - 1, np.int32))

    def copy(self) -> "Histogram":
        return Histogram(self.edges, self.sums.copy(), self.capacity.copy())

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def mass(self) -> Floats:
        return self.sums[MASS]

    def effective_count(self) -> float:
        return effective_count(self.mass.sum(), self.sums[SQUARE].sum())

    def is_point(self) -> Flags:
        return are_points(self.edges)

    def is_tie(self) -> Flags:
        """Which cells hold one value that came more than once."""
        return self.is_point() & self._holds_more_than(FEWEST_IN_TIE)

    def ties(self) -> Floats:
        return self.edges[:-1][self.is_tie()]

    def is_spread(self) -> Flags:
        """Which cells hold more than one value."""
        return ~self.is_point() & self._holds_more_than(_MORE_THAN_ONE)

    def _holds_more_than(self, values: float) -> Flags:
        """Where the effective size is above this, with no division."""
        return self.mass * self.mass > values * self.sums[SQUARE]

    def spans(self) -> Spans:
        """Where each cell's mass lies. A cell with a single value shrinks to it."""
        return Spans(*spans_of_cells(self.edges, self.sums))

    def scale(self, factor: float, rows: slice = slice(None)) -> None:
        """Multiply the weights behind these rows, which start with the histogram's own."""
        self.sums[rows] *= factor
        self.sums[SQUARE] *= factor


@twinned
def are_points(edges: Floats) -> Flags:
    """Neighbouring floats have neighbouring bits, except across zero."""
    return (np.abs(gaps(edges.view(np.int64))) == 1) | (gaps(edges) == _TINIEST)


@twinned
def spans_of_cells(edges: Floats, sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The low end, the centre and the high end of each cell's mass."""
    low, high = edges[:-1], edges[1:]
    centre = clamp(anchors(edges) + ratio(sums[MOMENT], sums[MASS]), low, high)
    if (outside := centre == high).any():  # a cell does not include its upper edge
        centre = np.where(outside, np.maximum(low, high - np.abs(high) * math.ulp(1.0) - _TINIEST), centre)
    spread = Histogram.of(edges, sums).is_spread()
    return np.where(spread, low, centre), centre, np.where(spread, high, centre)
