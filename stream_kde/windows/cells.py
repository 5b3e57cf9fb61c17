"""Sparse cells that can be added, whichever windows and streams they come from.

How it works. Number the floats in order, with zero as 0: that is a float's ordinal. A cell of level L holds the 2^L
floats up to and including its upper end, whose ordinal is a multiple of 2^L. Level 0 is a point: one value, exactly.
Two cells are therefore the same, apart, or one inside the other, as in a q-digest (Shrivastava and others, 2004), and
adding is summing those that are the same. No grid is agreed beforehand, so narrow data far from zero is resolved as
well as any other.

Where there are too many cells, marks are set at fixed ranks, closer in the tails. Cells that share a larger one with at
most one mark in it are then replaced by the smallest that holds them all. Mass only ever moves to a cell that contains
its own, so doing this again and again does not blur it. A tie that is heavy enough to matter to a rank stays a point.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.special import expit

from stream_kde.arrays import LARGEST, Floats, Ints, changes, clamp, gaps, sums_by
from stream_kde.estimator.report.snapshot import about
from stream_kde.estimator.sketch.histogram.loops import sum_runs
from stream_kde.estimator.sketch.histogram.twins import twinned

Ordinals = NDArray[np.int64]
Levels = NDArray[np.uint8]

# The rows of `Cells.sums`: the sums of 1, of the given weight g, of w = g / propensity, and of w^2.
VALUES, GIVEN, MASS, SQUARE = range(4)

# At detail 1, which is a single window's:
MOST_EXACT = 512  # cells that are left as they are
MARKS_FOR_MASS = 176  # so a cell holds about 0.4% of it
MARKS_PER_LOG_ODDS = 5  # so a cell in a tail holds about a seventh of what lies beyond it
LIGHTEST_TIE = 0.0015  # of the mass

HIGHEST_LEVEL = 56  # 16 powers of two; a higher cell could end past the largest float
_FARTHEST_LOG_ODDS = 21  # one in a billion
_AT_ONCE = 2**16  # cells whose sorting stays within the processor's cache
_PLAIN_SIZES = 2.0**-30, 2.0**30  # of the heaviest cell, between which its square fits 32 bits with no unit
_FAINTEST = float(np.finfo(np.float32).tiny)
_FLOAT, _SHORT_FLOAT = np.dtype("<f8"), np.dtype("<f4")
_NO_MARKS = np.iinfo(np.int64).min, np.iinfo(np.int64).max


class PackedCells(Struct, omit_defaults=True, gc=False):
    """Equally long arrays, little-endian, and base64 in JSON."""

    high: Annotated[bytes, about("Each cell's upper end, which it includes, in 64-bit floats.")]
    values: Annotated[bytes, about("How many values it holds, in 32-bit floats.")]
    level: Annotated[bytes, about("A byte L: it spans 2^L consecutive floats. Left out if all are 0.")] = b""
    given: Annotated[bytes, about("The sum of their given weights, likewise. Left out if the same as values.")] = b""
    mass: Annotated[bytes, about("The sum of given weight / propensity. Left out if the same as given.")] = b""
    square: Annotated[bytes, about("The sum of the squares of those. Left out if the same as mass.")] = b""
    unit: Annotated[float, about("What the weights here are multiples of.", exclusiveMinimum=0)] = 1.0

    def __post_init__(self) -> None:
        size = len(self.values)
        if not (
            len(self.high) == 2 * size > 0
            and size % _SHORT_FLOAT.itemsize == 0
            and len(self.level) * _SHORT_FLOAT.itemsize in (0, size)
            and len(self.given) in (0, size)
            and len(self.mass) in (0, size)
            and len(self.square) in (0, size)
        ):
            raise ValueError("the arrays of cells are empty or not equally long")

    @property
    def size(self) -> int:
        return len(self.high) // _FLOAT.itemsize


class Cells(NamedTuple):
    high: Ordinals
    level: Levels
    sums: Floats

    @property
    def size(self) -> int:
        return self.high.size

    @property
    def low(self) -> Ordinals:
        """The lower ends, which the cells do not include."""
        return self.high - _width(self.level)

    @property
    def middle(self) -> Ordinals:
        """No two cells have the same, unless one is a point."""
        return self.high - (_width(self.level) >> 1)

    def take(self, places: Ints) -> "Cells":
        return Cells(self.high.take(places), self.level.take(places), self.sums.take(places, axis=1))


def to_ordinals(values: Floats) -> Ordinals:
    magnitude = np.abs(values).view(np.int64)
    return np.where(values < 0, -magnitude, magnitude)


def to_floats(ordinals: Ordinals) -> Floats:
    return np.copysign(np.abs(ordinals).view(np.float64), ordinals)


def _width(level: np.ndarray) -> Ordinals:
    return np.int64(1) << level.astype(np.int64)


def pack(cells: Cells) -> PackedCells:
    heaviest = float(cells.sums[MASS].max())
    unit = 1.0 if _PLAIN_SIZES[0] <= heaviest <= _PLAIN_SIZES[1] else 2.0 ** math.frexp(heaviest)[1]
    sums = cells.sums if unit == 1 else cells.sums / [[1.0], [unit], [unit], [unit * unit]]
    values, given, mass, square = map(np.ndarray.tobytes, np.maximum(sums, _FAINTEST).astype(_SHORT_FLOAT))
    level = cells.level.tobytes()
    return PackedCells(
        high=to_floats(cells.high).astype(_FLOAT, copy=False).tobytes(),
        values=values,
        level=level if any(level) else b"",
        given=b"" if given == values else given,
        mass=b"" if mass == given else mass,
        square=b"" if square == mass else square,
        unit=unit,
    )


def unpack(packed: Sequence[PackedCells]) -> Cells:
    """The cells of all of them, one after the other. Raises `ValueError` for cells that `pack` cannot have made."""
    high = np.frombuffer(b"".join([each.high for each in packed]), _FLOAT).astype(np.float64, copy=False)
    values = [each.values for each in packed]
    given = [each.given or each.values for each in packed]
    mass = [each.mass or each.given or each.values for each in packed]
    square = [each.square or each.mass or each.given or each.values for each in packed]
    rows = b"".join(values + given + mass + square)
    sums = np.frombuffer(rows, _SHORT_FLOAT).astype(np.float64).reshape(-1, high.size)
    levels = [each.level or bytes(len(each.high) // _FLOAT.itemsize) for each in packed]
    level = np.frombuffer(b"".join(levels), np.uint8)
    if {each.unit for each in packed} != {1.0}:
        unit = np.repeat([each.unit for each in packed], list(map(len, levels)))
        with np.errstate(over="ignore"):
            sums[GIVEN:SQUARE] *= unit
            sums[SQUARE] *= unit * unit
    if not (np.isfinite(high).all() and level.max() <= HIGHEST_LEVEL and sums.min() > 0 and sums.max() < LARGEST):
        raise ValueError("a window's cells are damaged")
    return Cells(to_ordinals(high), level, sums)


def add(packed: Sequence[PackedCells], detail: int = 1) -> Cells:
    """Their sum, in about 500 cells times the `detail`. There must be some."""
    batch = np.cumsum([len(each.high) for each in packed]) // (_AT_ONCE * _FLOAT.itemsize)
    starts = changes(batch).nonzero()[0].tolist()
    parts = [
        reduced(unpack(packed[start:stop]), detail) for start, stop in zip(starts, [*starts[1:], None], strict=True)
    ]
    return reduced(joined(parts), detail)


def of_values(values: Floats, given: Floats | None, weights: Floats, before: Cells | None = None) -> Cells:
    """A window's cells for these values, added to those that it had. None stands for given weights of 1."""
    points = Cells(*sum_equal_values(values, given, weights))
    return _limited(points, 1) if before is None else reduced(joined([before, points]))


def reduced(cells: Cells, detail: int = 1) -> Cells:
    """Each cell once, and coarser if there are too many."""
    return _limited(Cells(*sum_equal_cells(*cells)), detail)


@twinned
def values_at(high: Ordinals, level: Levels, mass: Floats, shares: Floats, least: float, most: float) -> Floats:
    """Where these shares of the mass are reached, within two extremes. It is empty if some cells lie inside others."""
    order = high.argsort(kind="stable")
    low, high, mass = (high - _width(level))[order], high[order], mass[order]
    if (low[1:] < high[:-1]).any():
        return shares[:0]
    below = mass.cumsum()
    wanted = shares * below[-1]
    at = below[:-1].searchsorted(wanted)
    first, last = clamp(to_floats(np.array([low[at] + 1, high[at]])), least, most)
    return np.maximum(last - (last - first) * ((below[at] - wanted) / mass[at]), first)


def _limited(cells: Cells, detail: int) -> Cells:
    if cells.size <= MOST_EXACT * detail:
        return cells
    return Cells(*join_between_marks(*cells, _ranks_of_marks(detail), LIGHTEST_TIE / detail))


def joined(parts: Sequence[Cells]) -> Cells:
    if len(parts) == 1:
        return parts[0]
    return Cells(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


@twinned
def sum_equal_values(values: Floats, given: Floats | None, weights: Floats) -> tuple[Ordinals, Levels, Floats]:
    """A point for each distinct value. NaN is passed over, but there must be others."""
    ones, present = np.ones(values.size), ~np.isnan(values)
    sums = np.array([ones, ones if given is None else given, weights, weights * weights]).compress(present, axis=1)
    high = to_ordinals(clamp(values[present], -LARGEST, LARGEST))
    return sum_equal_cells(high, np.zeros(high.size, np.uint8), sums)


@twinned
def sum_equal_cells(high: Ordinals, level: Levels, sums: Floats) -> tuple[Ordinals, Levels, Floats]:
    """In the order of their middles. Equal cells are added in the order given, so any processor gives the same bits."""
    cells = Cells(high, level, sums)
    middle = cells.middle
    order = middle.argsort()
    first_copies = changes(middle[order])
    if first_copies.all():
        return cells.take(order)
    label = np.empty(cells.size, np.intp)
    label[order] = 2 * first_copies.cumsum() - 2
    label += cells.level > 0
    example = np.full(2 * cells.size, -1)
    example[label] = np.arange(cells.size)
    used = (example >= 0).nonzero()[0]
    sums = np.array([sums_by(label, row, 0).take(used) for row in cells.sums])
    return Cells(cells.high.take(example[used]), cells.level.take(example[used]), sums)


@twinned
def join_between_marks(
    high: Ordinals, level: Levels, sums: Floats, ranks: Floats, lightest_tie: float
) -> tuple[Ordinals, Levels, Floats]:
    """The cells come in the order of their middles. Less 1, the ordinals in a cell differ only in their lowest bits."""
    cells, below = Cells(high, level, sums), sums[MASS].cumsum()
    inside = cells.middle - 1
    allowed = _allowed_levels(inside, below[:-1].searchsorted(below[-1] * ranks))
    is_tie = (level == 0) & (sums[VALUES] > 1) & (sums[MASS] >= below[-1] * lightest_tie)
    joins = (level <= allowed) & ~is_tie
    if not joins.any():
        return cells
    joining = cells if joins.all() else cells.take(joins.nonzero()[0])
    starts = changes((inside | (_width(allowed) - 1))[joins]).nonzero()[0]
    first = np.minimum.reduceat(joining.low, starts)
    last = np.maximum.reduceat(joining.high, starts) - 1
    higher = _bit_length((first ^ last).view(np.uint64)).astype(np.uint8)
    larger = Cells((last | (_width(higher) - 1)) + 1, higher, sum_runs(joining.sums, starts))
    return joined([larger, cells.take((~joins).nonzero()[0])])


@cache
def _ranks_of_marks(detail: int) -> Floats:
    """The q at which detail * (MARKS_FOR_MASS q + MARKS_PER_LOG_ODDS log(q / (1 - q))) passes a whole number."""
    log_odds = np.linspace(-_FARTHEST_LOG_ODDS, _FARTHEST_LOG_ODDS, 10_000)
    marks = detail * (MARKS_FOR_MASS * expit(log_odds) + MARKS_PER_LOG_ODDS * log_odds)
    ranks = expit(np.interp(np.arange(math.ceil(marks[0]), marks[-1]), marks, log_odds))
    # Two marks keep each extreme a point. Rounding leaves the same ranks whichever way a processor computes them.
    return np.concatenate(([0, 0], ranks.round(10), [1, 1]))


def _allowed_levels(inside: Ordinals, marked: np.ndarray) -> np.ndarray:
    """The highest level at which the cell around each ordinal has at most one of the `marked` ones.

    The cell around a takes in b from the level that is the bit length of a XOR b.
    """
    marks = np.concatenate(([_NO_MARKS[0]] * 2, inside[marked], [_NO_MARKS[1]] * 2))
    between = gaps(np.concatenate(([0], marked, [inside.size])))
    far_below, below, above, far_above = (
        (inside ^ marks[at : at + between.size].repeat(between)).view(np.uint64) for at in range(4)
    )
    second_nearest = np.minimum(np.maximum(below, above), np.minimum(far_below, far_above))
    return clamp(_bit_length(second_nearest) - 1, 0, HIGHEST_LEVEL)


def _bit_length(numbers: NDArray[np.uint64]) -> np.ndarray:
    """The bit after the highest is cleared, so that a float cannot round up to the next power of two."""
    return np.frexp((numbers & ~(numbers >> np.uint64(1))).astype(np.float64))[1]
