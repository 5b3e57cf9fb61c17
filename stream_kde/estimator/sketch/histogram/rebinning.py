"""Redrawing a histogram's cells so that they follow the mass. Mass and mean are conserved.

It takes two steps. `refine` cuts the cells finer, around the values that are about to be added. Once those are in,
`coarsen` joins the fine cells again. A cell's size is its share of the mass plus its width on the warped axis, in
units that make 1 the ideal. An old cell that is not too large keeps its edges, so that steady data is not blurred by
being redrawn again and again.
"""

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints, changes, gaps
from stream_kde.estimator.effective_size import effective_count
from stream_kde.estimator.sketch.histogram.cells import MASS, MOMENT, SQUARE, UNLIMITED, Histogram
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass, Spans, running_sum
from stream_kde.estimator.sketch.histogram.loops import merge_edges, split_cells, sum_runs
from stream_kde.estimator.sketch.histogram.search import anchors
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.histogram.warp import fit_warp

CELLS_FOR_MASS = 560  # so a cell holds about 0.2% of it
CELLS_PER_WARPED_UNIT = 24  # which keeps the tails resolved, where there is little mass
LARGEST_SIZE = 2.0
MOST_CELLS = 1400
FEWEST_ALLOWED = 0.15  # of MOST_CELLS, however little detail is asked for
MOST_POINTS = 660  # distinct values that are all kept exactly, if most of the mass is in ties
HEAVY_TIE = 1  # in cells' worth of mass: such a tie always has a point of its own
MOST_TIES = 300  # among more values than that, the ties that keep a point whatever their mass
MOST_PINNED = 64
_SHRINK = 0.7  # of all sizes, each time that they give too many cells
_OUTER_WIDTH = 1e9  # so large that the two outer cells stay alone, and empty

# A cell's capacity is well above what chance would bring, so that only a real change overflows it.
_DEVIATIONS = 5
_UNSEEN_VALUES = 4  # that a cell might have had although it had none
_HEADROOM = 1.3
_LEAST_CAPACITY = 8


def refine(histogram: Histogram, values: Floats) -> Histogram:
    """The same mass on finer cells, with a point for each of the sorted `values`."""
    if not histogram.mass.any() and histogram.size == 1:
        edges = merge_edges(histogram.edges, values)
        return Histogram.of(edges, np.zeros((len(histogram.sums), edges.size - 1)))
    spans = histogram.spans()
    return _split(histogram, spans, merge_edges(_cut_at_centres(histogram, spans), values))


def combine(first: Histogram, second: Histogram, detail: float = 1.0, pinned: slice | None = None) -> Histogram:
    """One histogram with the sums of both."""
    first_spans, second_spans = first.spans(), second.spans()
    edges = np.union1d(_cut_at_centres(first, first_spans), _cut_at_centres(second, second_spans))
    both = Histogram.of(edges, _split(first, first_spans, edges).sums + _split(second, second_spans, edges).sums)
    return coarsen(both, both, detail, pinned=pinned)


def _cut_at_centres(histogram: Histogram, spans: Spans) -> Floats:
    """The edges, with a cut at the centre of each cell's mass and a point for each lone value."""
    held = histogram.mass > 0
    cuts = np.sort(np.concatenate((histogram.edges, spans.centre[held])), kind="stable")
    return merge_edges(cuts, spans.centre[held & (spans.low == spans.high)])


def _split(histogram: Histogram, spans: Spans, edges: Floats) -> Histogram:
    return Histogram.of(edges, split_cells(histogram.edges, histogram.sums, spans.low, spans.centre, spans.high, edges))


def coarsen(
    fine: Histogram, old: Histogram, detail: float = 1.0, rounding_step: float = 0.0, pinned: slice | None = None
) -> Histogram:
    """Join the cells of `fine`, which was refined from `old`. `detail` scales the number of cells.

    The points that have weight in the `pinned` rows stay cells of their own, unless they are many.
    """
    if not fine.mass.any():
        return Histogram.empty(len(fine.sums))
    ties = fine.is_tie()
    sizes = detail * _sizes(fine, ties, rounding_step)
    pins = np.zeros(fine.size, bool) if pinned is None else fine.is_point() & fine.sums[pinned].any(axis=0)
    pins &= np.count_nonzero(pins) <= MOST_PINNED
    while True:
        starts = _new_starts(fine, old, sizes, ties, pins, detail)
        if starts.size <= max(detail, FEWEST_ALLOWED) * MOST_CELLS:
            return Histogram.of(*joined_cells(fine.edges, fine.sums, starts))
        sizes *= _SHRINK


def _sizes(histogram: Histogram, ties: Flags, rounding_step: float) -> Floats:
    mass, square = histogram.mass, histogram.sums[SQUARE]
    once = mass
    if ties.any():  # for the axis a tie counts as one value: it has no width to be resolved
        once = np.divide(square, mass, out=mass.copy(), where=ties)
        square = np.where(ties, once * once, square)
    cumulative = CumulativeMass(histogram.edges, running_sum(once))
    _, warped_edges = fit_warp(cumulative, effective_count(cumulative.total, square.sum()), rounding_step)
    width = gaps(warped_edges)
    width[0] = width[-1] = _OUTER_WIDTH
    return mass * (CELLS_FOR_MASS / mass.sum()) + CELLS_PER_WARPED_UNIT * width


def _new_starts(fine: Histogram, old: Histogram, sizes: Floats, ties: Flags, pins: Flags, detail: float) -> Ints:
    """The fine cells at which the new ones begin."""
    firsts = fine.edges.searchsorted(old.edges)
    heavy = ties & (fine.mass * (CELLS_FOR_MASS * detail) >= HEAVY_TIE * fine.mass.sum())
    too_large = sum_runs(np.where(heavy | pins, 2 * LARGEST_SIZE, sizes), firsts[:-1]) > LARGEST_SIZE
    divisible = (~old.is_spread() | too_large).repeat(gaps(firsts))
    kept = _kept_apart(fine, ties & divisible, heavy, detail) | pins
    return starts_by_size(sizes, fine.mass, firsts[:-1], divisible, kept, LARGEST_SIZE)


@twinned
def starts_by_size(sizes: Floats, mass: Floats, firsts: Ints, divisible: Flags, kept: Flags, largest: float) -> Ints:
    """Of runs of fine cells whose sizes come to about 1. The old cells begin at `firsts`."""
    # A unit is what will not be cut: an old cell that still fits, a run of empty cells, or else a fine cell.
    begins_unit = divisible.copy()
    begins_unit[firsts] = True
    vacant = divisible & (mass == 0)
    begins_unit[1:] &= ~(vacant[1:] & vacant[:-1])
    units = begins_unit.nonzero()[0]

    # Units are joined while their middles lie within the same whole number of sizes. Ties and large ones stay alone.
    unit_sizes = np.minimum(sum_runs(sizes, units), largest)
    alone = kept[units] | (unit_sizes == largest)
    begins_cell = changes(np.floor(unit_sizes.cumsum() - unit_sizes / 2)) | alone
    begins_cell[1:] |= alone[:-1]
    return units.compress(begins_cell)


def _kept_apart(fine: Histogram, ties: Flags, heavy: Flags, detail: float) -> Flags:
    """The points that stay cells of their own."""
    held = fine.mass > 0
    is_tied = fine.mass[ties].sum() > fine.mass.sum() / 2
    if is_tied and np.count_nonzero(held) <= detail * MOST_POINTS and (fine.is_point() | ~held).all():
        return held
    return ties if np.count_nonzero(ties) <= detail * MOST_TIES else heavy


@twinned
def joined_cells(fine_edges: Floats, fine_sums: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """The edges and the sums of the cells that begin at these fine ones."""
    bounds = np.concatenate((starts, [fine_edges.size - 1]))
    edges = fine_edges[bounds]
    sums = sum_runs(fine_sums, starts)
    anchor_shift = anchors(fine_edges) - anchors(edges).repeat(gaps(bounds))
    sums[MOMENT] += sum_runs(fine_sums[MASS] * anchor_shift, starts)
    return edges, sums


def capacity_for(counts: Floats, growth: float) -> np.ndarray:
    """How many more values to allow where `counts` came so far, while the stream grows by the factor `growth`.

    Both the rate so far and the number to come are taken at the top of their Poisson ranges.
    """
    expected = (counts + _DEVIATIONS * np.sqrt(counts) + _UNSEEN_VALUES) * growth
    allowed = _HEADROOM * expected + _DEVIATIONS * np.sqrt(expected) + _LEAST_CAPACITY
    return np.minimum(allowed, UNLIMITED).astype(np.int32)
