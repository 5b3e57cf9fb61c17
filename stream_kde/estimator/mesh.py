"""Redrawing a table's cells so that they follow the mass. Mass and mean are conserved.

A cell's size is its share of the mass plus its width on the warped axis, in units that make 1 the ideal.
Cells up to size 2 keep their edges, so steady data is not blurred by being redrawn again and again.
"""

import numpy as np

from stream_kde.estimator.arrays import Flags, Floats
from stream_kde.estimator.table import MASS, MOMENT, SQUARE, UNLIMITED, Table
from stream_kde.estimator.warp import fit_warp

CELLS_FOR_MASS = 560
CELLS_PER_WARPED_UNIT = 24
MOST_CELLS = 1400
MOST_TIES = 300


def cut_at(table: Table, values: Floats) -> Table:
    """The same mass on finer cells: a point for each of `values` and each lone value, and a cut at every centre."""
    return _split(table, _cuts(table, values))


def _cuts(table: Table, values: Floats) -> Floats:
    spans, held = table.spans(), table.mass > 0
    points = np.concatenate((values, spans.centre[held & (spans.low == spans.high)]))
    return np.unique(np.concatenate((table.edges, spans.centre[held], points, np.nextafter(points, np.inf))))


def combine(first: Table, second: Table, detail: float = 1.0) -> Table:
    """One table with the sums of both."""
    edges = np.union1d(_cuts(first, np.empty(0)), _cuts(second, np.empty(0)))
    both = Table.of(edges, _split(first, edges).sums + _split(second, edges).sums)
    return regroup(both, both, detail)


def _split(table: Table, edges: Floats) -> Table:
    """Share each cell out over `edges`, which include the cell's own edges and its centre."""
    parent = table.edges.searchsorted(edges[:-1], "right") - 1
    spans = table.spans()
    left = spans.left_share()[parent]
    low, centre, high = spans.low[parent], spans.centre[parent], table.edges[1:][parent]
    start, end = edges[:-1], edges[1:]
    below = end <= centre
    side = np.where(below, centre - low, high - centre)
    share = np.where(below, left, 1 - left) * np.divide(
        end - start, side, out=np.zeros(side.size), where=end - start <= side
    )
    lone = (spans.low == spans.high)[parent]
    share[lone] = ((start <= centre) & (centre < end))[lone]
    total = np.bincount(parent, share)[parent]
    share = np.divide(share, total, out=(start == centre) * 1.0, where=total > 0)

    fine = Table.of(edges, table.sums.take(parent, axis=1) * share)
    fine.sums[MOMENT] = fine.mass * (np.where(lone, centre, start + (end - start) / 2) - fine.anchors())
    return fine


def regroup(fine: Table, old: Table, detail: float = 1.0) -> Table:
    """Join the cells of `fine`, which was cut from `old`. `detail` scales the number of cells."""
    total = fine.mass.sum()
    if total == 0:
        return Table.empty(len(fine.sums))
    ties = fine.is_tie()
    size = detail * _sizes(fine, ties)
    parent = old.edges.searchsorted(fine.edges[:-1], "right") - 1
    spread = (old.effective_counts() >= 1 + 1e-9) & ~old.is_point()
    while True:
        divisible = (~spread | (np.bincount(parent, size) > 2))[parent]
        kept = ties & divisible
        if kept.sum() > detail * MOST_TIES:
            kept &= size >= 1
        # A unit is what will not be cut: an old cell that still fits, a run of empty cells, or else a fine cell.
        begins = divisible | _changes(parent)
        begins[1:] &= (fine.mass[1:] > 0) | (fine.mass[:-1] > 0) | (divisible[1:] != divisible[:-1])
        units = begins.nonzero()[0]
        unit_size = np.minimum(np.add.reduceat(size, units), 2.0)
        alone = kept[units] | (unit_size == 2)
        bucket = np.floor(unit_size.cumsum() - unit_size / 2)
        starts = units[_changes(bucket) | alone | np.roll(alone, 1)]
        if starts.size <= max(detail, 0.15) * MOST_CELLS:
            return _join(fine, starts)
        size *= 0.7
        if (np.add.reduceat(size, starts) < 2).all():  # only the ties hold the count up
            ties &= size >= 1


def _sizes(table: Table, ties: Flags) -> Floats:
    # For the axis a tie counts as one value: it has no width to be resolved.
    once = np.divide(table.sums[SQUARE], table.mass, out=table.mass.copy(), where=ties)
    held = (once > 0).nonzero()[0]
    count = once.sum() ** 2 / max(np.where(ties, once**2, table.sums[SQUARE]).sum(), 1e-300)
    warp = fit_warp(table.spans().take(held).profile(once[held]), max(count, 1.0))
    width = np.maximum(np.diff(warp(table.edges)), 0.0)
    width[[0, -1]] = 1e9  # the two outer cells stay empty
    return CELLS_FOR_MASS * (table.mass / table.mass.sum()) + CELLS_PER_WARPED_UNIT * width


def _changes(labels: np.ndarray) -> Flags:
    return np.concatenate(([True], labels[1:] != labels[:-1]))


def _join(fine: Table, starts: np.ndarray) -> Table:
    joined = Table.of(np.append(fine.edges[starts], fine.edges[-1]), np.add.reduceat(fine.sums, starts, axis=1))
    shift = fine.anchors() - joined.anchors().repeat(np.diff(starts, append=fine.size))
    joined.sums[MOMENT] += np.add.reduceat(fine.sums[MASS] * shift, starts)
    return joined


def make_room(table: Table, expected: Floats) -> None:
    """Allow each cell well more than its `expected` values, so that only a real change overflows it.

    An empty cell takes one value, whose place its mean gives exactly.
    """
    room = np.where(table.mass > 0, room_for(expected), 1)
    table.room = np.where(table.is_point(), UNLIMITED, room).astype(np.int32)


def room_for(expected: Floats) -> Floats:
    return np.minimum(2 * expected + 12, UNLIMITED)
