"""Redrawing a table's cells so that they follow the mass. Mass and mean are conserved.

A cell's size is its share of the mass plus its width on the warped axis, in units that make 1 the ideal.
Cells up to size 2 keep their edges, so steady data is not blurred by being redrawn again and again.
"""

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints, gaps, ratio, running_sum
from stream_kde.estimator.loops import anchors
from stream_kde.estimator.native import twinned
from stream_kde.estimator.profile import Profile, Spans
from stream_kde.estimator.table import MASS, MOMENT, SQUARE, UNLIMITED, Table
from stream_kde.estimator.warp import fit_warp

CELLS_FOR_MASS = 560
CELLS_PER_WARPED_UNIT = 24
MOST_CELLS = 1400
MOST_TIES = 300


def cut_at(table: Table, values: Floats) -> Table:
    """The same mass on finer cells: a point for each lone value and each of the sorted `values`; centres are cut."""
    spans = table.spans()
    return _shared_out(table, spans, _cuts(table.edges, table.mass, spans.low, spans.centre, spans.high, values))


def combine(first: Table, second: Table, detail: float = 1.0) -> Table:
    """One table with the sums of both."""
    sides = [(table, table.spans()) for table in (first, second)]
    edges = np.union1d(*(_cuts(table.edges, table.mass, s.low, s.centre, s.high, np.empty(0)) for table, s in sides))
    both = Table.of(edges, np.add(*(_shared_out(*side, edges).sums for side in sides)))
    return regroup(both, both, detail)


def add_points(table: Table, values: Floats) -> tuple[Table, Ints]:
    """The table with a point for each of the increasing `values`, in empty cells; and each old cell's new position."""
    edges, sums, room, moved = _add_points(table.edges, table.sums, table.room, values)
    return Table(edges, sums, room), moved


@twinned
def _add_points(old: Floats, sums: Floats, room: np.ndarray, values: Floats) -> tuple[Floats, Floats, np.ndarray, Ints]:
    edges = _with_points(values, old)
    moved = edges.searchsorted(old[:-1])
    finer = Table.of(edges, np.zeros((len(sums), edges.size - 1)))
    finer.sums[:, moved], finer.room[moved] = sums, room
    finer.room[edges.searchsorted(values)] = UNLIMITED
    return edges, finer.sums, finer.room, moved


def _with_points(points: Floats, *edges: Floats) -> Floats:
    merged = np.sort(np.concatenate((*edges, points, np.nextafter(points, np.inf))))
    return merged[_changes(merged)] + 0.0  # adding zero turns -0.0 into 0.0


@twinned
def _cuts(edges: Floats, mass: Floats, low: Floats, centre: Floats, high: Floats, values: Floats) -> Floats:
    held = mass > 0
    return _with_points(np.concatenate((values, centre[held & (low == high)])), edges, centre[held])


def _shared_out(table: Table, spans: Spans, edges: Floats) -> Table:
    """Share each cell out over `edges`, which include the cell's own edges and its centre."""
    return Table.of(edges, _split(table.edges, table.sums, spans.low, spans.centre, spans.high, edges))


@twinned
def _split(old: Floats, sums: Floats, low: Floats, centre: Floats, high: Floats, edges: Floats) -> Floats:
    children, at_centre = gaps(edges.searchsorted(old)), edges.searchsorted(centre[sums[MASS] > 0])
    start, width = edges[:-1], gaps(edges)
    left = Spans(low, centre, high).left_share().repeat(children)
    low, centre, high = low.repeat(children), centre.repeat(children), high.repeat(children)
    below = start < centre
    side = np.where(below, centre - low, high - centre)
    share = np.where(below, left, 1 - left) * ratio(np.minimum(width, side), side)
    # What no side can take, because it has no width, stays at the centre.
    share[at_centre] += ((low == centre) * left + (high == centre) * (1 - left))[at_centre]

    fine = Table.of(edges, sums.repeat(children, axis=1) * share)
    fine.sums[MOMENT] = fine.mass * (np.where(fine.is_point(), start, start + width / 2) - anchors(edges))
    return fine.sums


def regroup(fine: Table, old: Table, detail: float = 1.0, grain: float = 0.0) -> Table:
    """Join the cells of `fine`, which was cut from `old`. `detail` scales the number of cells."""
    if not fine.mass.any():
        return Table.empty(len(fine.sums))
    size = detail * _sizes(fine, grain)
    while True:
        starts = _starts(fine.edges, fine.sums, old.edges, old.sums, size, detail * MOST_TIES)
        if starts.size <= max(detail, 0.15) * MOST_CELLS:
            return Table.of(*_join(fine.edges, fine.sums, starts))
        size *= 0.7


@twinned
def _starts(edges: Floats, sums: Floats, old: Floats, old_sums: Floats, size: Floats, most_ties: float) -> Ints:
    """The fine cells at which the new ones begin."""
    firsts, empty = edges.searchsorted(old), sums[MASS] == 0
    divisible = (~Table.of(old, old_sums).is_spread() | (np.add.reduceat(size, firsts[:-1]) > 2)).repeat(gaps(firsts))
    kept = Table.of(edges, sums).is_tie() & divisible
    if np.count_nonzero(kept) > most_ties:
        kept &= size >= 1
    # A unit is what will not be cut: an old cell that still fits, a run of empty cells, or else a fine cell.
    begins = divisible.copy()
    begins[firsts[:-1]] = True
    begins[1:] &= ~(empty[1:] & empty[:-1] & divisible[1:] & divisible[:-1])
    units = begins.nonzero()[0]
    unit_size = np.minimum(np.add.reduceat(size, units), 2.0)
    alone = kept[units] | (unit_size == 2)
    apart = _changes(np.floor(unit_size.cumsum() - unit_size / 2)) | alone
    apart[1:] |= alone[:-1]
    return units[apart]


def _sizes(table: Table, grain: float) -> Floats:
    ties = table.is_tie()
    # For the axis a tie counts as one value: it has no width to be resolved.
    once = np.divide(table.sums[SQUARE], table.mass, out=table.mass.copy(), where=ties)
    profile = Profile(table.edges, running_sum(once))
    count = profile.total**2 / max(np.where(ties, once * once, table.sums[SQUARE]).sum(), 1e-300)
    width = gaps(fit_warp(profile, max(count, 1.0), grain)[1])
    width[0] = width[-1] = 1e9  # the two outer cells stay empty
    return table.mass * (CELLS_FOR_MASS / table.mass.sum()) + CELLS_PER_WARPED_UNIT * width


def _changes(labels: np.ndarray) -> Flags:
    changes = np.empty(labels.size, bool)
    changes[:1] = True
    np.not_equal(labels[1:], labels[:-1], out=changes[1:])
    return changes


@twinned
def _join(edges: Floats, sums: Floats, starts: Ints) -> tuple[Floats, Floats]:
    bounds = np.concatenate((starts, [edges.size - 1]))
    joined = np.add.reduceat(sums, starts, axis=1)
    shift = anchors(edges) - anchors(edges[bounds]).repeat(gaps(bounds))
    joined[MOMENT] += np.add.reduceat(sums[MASS] * shift, starts)
    return edges[bounds], joined


def room_for(counts: Floats, growth: float) -> np.ndarray:
    """How many more values to allow where `counts` came so far, while the stream grows by the factor `growth`.

    It is well above what chance would bring, so that only a real change overflows it.
    """
    expected = (counts + 5 * np.sqrt(counts) + 4) * growth
    return np.minimum(1.3 * expected + 5 * np.sqrt(expected) + 8, UNLIMITED).astype(np.int32)
