"""Sorting ties into rounded readings and exact spikes.

A rounded reading stands for the interval that it was rounded from, so whole numbers do not become a comb.
A spike, such as a run of exact zeros, is set aside whole, so it is not smeared over its neighbours.

How it works. Ties that stand at regular steps form a lattice, and each one's interval reaches halfway to its
neighbours. A tie is a spike if it is far heavier than the lattice beside it, or if there is no lattice there.
"""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Floats, clamp, gaps
from stream_kde.estimator.sketch.dependence import Inflation
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.histogram.cumulative import Spans
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing import lattice, noise
from stream_kde.estimator.smoothing.sample import NOTHING, Sample, WeightedSpans

FEWEST_IN_SPIKE = 5  # copies
FEWEST_AMONG_TIES = 3 * FEWEST_IN_SPIKE  # there, a few copies come by chance
SMALLEST_SPIKE = 0.002  # as a share of the mass
SPIKE_CONTRAST = 4  # times the mass of the rounded readings beside it
MOST_SPIKES = 24
NEIGHBOUR_REACH = 12  # steps within which another tie is a neighbour

FEWEST_ON_LATTICE = 3
SURE_LATTICE = 8  # ties; fewer are a lattice only if they are not lost among other values
UNTIED_PER_TIE = 3
SPARE_UNTIED = 6
GAPS_AROUND = 4  # to either side, of which the third largest is the usual step
USUAL_RANK = 3
UNEVEN_STEP = 1.6  # times the usual step; a longer gap has lattice points missing in it

HEAP_REACH = 12  # ties from one heap to the next
HEAP_CONTRAST = 3
HEAPED = 0.25  # of the ties lie between heaps
HELD = 2  # the overdispersion from which ties are put down to held readings

# With more distinct readings than cells, some lie in narrow cells instead of points. In rounding steps:
NARROW_CELL = 10
BLUR = 12
SURROUNDINGS = 4
MOST_NARROW_CELLS = 50  # that can go unnoticed


class _Near(NamedTuple):
    """For each cell; 0 off the lattice."""

    step_below: Floats
    step_above: Floats
    neighbour: Floats  # the mass of the heavier one


def sort_ties(cells: WeightedSpans, recursion: Recursion, inflation: Inflation) -> Sample:
    """`inflation` is that of dependence, under which a tie may be one reading that was held."""
    if cells.is_one_value:
        return Sample(NOTHING, spikes=cells)
    bounds, rounding_step = recursion.options.bounds, recursion.rounding_step
    blur = _blur(cells, rounding_step)
    if not np.count_nonzero(cells.is_tie):
        return Sample(cells, blur=blur)
    step, tied = lattice.step_of(cells), cells.is_tie.copy()
    held = noise.overdispersion([cells], step, inflation)
    between_heaps = _between_heaps(cells.spans.centre[tied], cells.mass[tied])
    if step and between_heaps.mean() < HEAPED:
        return _on_one_lattice(cells, step, held, bounds)
    tied[tied] = ~between_heaps
    near = _lattice(cells, tied, rounding_step if blur else 0.0)
    spike = _spikes(cells, tied, near.neighbour, held)
    is_held = held > HELD and not rounding_step
    rounded = tied & (near.step_below > 0) & ~spike & (not is_held)
    continuous = _counting_ties_once(cells, ~rounded & ~spike, tied)
    return Sample(continuous, _intervals(cells, rounded, near, bounds), cells.take(spike), blur)


def _on_one_lattice(cells: WeightedSpans, step: float, held: float, bounds: tuple[float, float]) -> Sample:
    is_point, neighbour = cells.width == 0, np.zeros(len(cells))
    steps = np.full(np.count_nonzero(is_point), step)
    neighbour[is_point] = _heavier_neighbour(cells.spans.centre[is_point], cells.mass[is_point], steps, steps)
    spike = _spikes(cells, cells.is_tie, neighbour, held)
    rounded = lattice.intervals(cells.take(is_point & ~spike), step, bounds)
    return Sample(cells.take(~is_point), rounded, cells.take(spike), BLUR * step, step if len(rounded) else 0.0)


def _blur(cells: WeightedSpans, rounding_step: float) -> float:
    if not rounding_step:
        return 0.0
    narrow = (cells.width > 0) & (cells.width < NARROW_CELL * rounding_step)
    return BLUR * rounding_step if np.count_nonzero(narrow) > MOST_NARROW_CELLS else 0.0


def _lattice(cells: WeightedSpans, tied: Flags, blurred_step: float) -> _Near:
    """With a `blurred_step`, a narrow cell that is about as heavy as the ties around it is a lattice point too."""
    x, mass = cells.spans.centre, cells.mass
    on = tied
    if blurred_step and tied.any():
        on = tied | ((cells.width > 0) & (mass > np.interp(x, x[tied], mass[tied]) / SPIKE_CONTRAST))
    below, above, neighbour = np.zeros((3, x.size))
    below[on], above[on] = _rounding_steps(x[on], untied=int((~on).sum()))
    neighbour[on] = _heavier_neighbour(x[on], mass[on], below[on], above[on])
    if blurred_step:
        reach = SURROUNDINGS * blurred_step
        around = cells.cumulative.mass_to(x + reach) - cells.cumulative.mass_to(x - reach)
        neighbour = np.maximum(neighbour, (around - mass) / SURROUNDINGS)
    return _Near(below, above, neighbour)


def _spikes(cells: WeightedSpans, tied: Flags, neighbour: Floats, held: float) -> Flags:
    fewest = held * np.where(neighbour > 0, FEWEST_AMONG_TIES, FEWEST_IN_SPIKE)
    heavy = (cells.mass >= SMALLEST_SPIKE) & (cells.mass > SPIKE_CONTRAST * neighbour)
    spike = tied & heavy & (cells.copies > fewest - 0.5)
    spike[np.argsort(-cells.mass * spike)[MOST_SPIKES:]] = False
    rest = cells.spans.take(~spike)
    if rest.low.size == 1 and rest.low[0] == rest.high[0]:  # one value has no spread to estimate
        spike[:] = True
    return spike


def _intervals(cells: WeightedSpans, rounded: Flags, near: _Near, bounds: tuple[float, float]) -> WeightedSpans:
    x = cells.spans.centre[rounded]
    low = clamp(x - near.step_below[rounded] / 2, *bounds)
    high = clamp(x + near.step_above[rounded] / 2, *bounds)
    high[:-1] = np.minimum(high[:-1], low[1:])
    return WeightedSpans(Spans(low, low + (high - low) / 2, high), cells.sums.compress(rounded, axis=1))


def _counting_ties_once(cells: WeightedSpans, which: Flags, tied: Flags) -> WeightedSpans:
    """The copies of a tie that is neither rounded nor a spike say nothing about the smoothness."""
    taken, lone = cells.take(which), tied[which]
    taken.sums[SQUARE, lone] = taken.mass[lone] ** 2
    return taken


def _rounding_steps(ties: Floats, untied: int) -> tuple[Floats, Floats]:
    """The rounding step below and above each tie; 0 where a few ties stand among values that are not rounded."""
    lost = ties.size < SURE_LATTICE and untied > UNTIED_PER_TIE * ties.size + SPARE_UNTIED
    if ties.size < FEWEST_ON_LATTICE or lost:
        return np.zeros(ties.size), np.zeros(ties.size)
    # Neighbours meet halfway, so the step may be uneven or change, unless they are further apart than is usual there.
    apart = gaps(ties)
    padded = np.concatenate((np.zeros(GAPS_AROUND), apart, np.zeros(GAPS_AROUND)))
    around = [padded[shift : shift + apart.size] for shift in range(2 * GAPS_AROUND + 1)]
    usual = np.sort(around, axis=0)[-min(USUAL_RANK, apart.size)]
    step = np.where(apart <= UNEVEN_STEP * usual, apart, usual)
    return np.concatenate((step[:1], step)), np.concatenate((step, step[-1:]))


def _between_heaps(ties: Floats, mass: Floats) -> Flags:
    """The light ties among evenly spaced heavy ones, as when most readings are rounded more coarsely than the rest."""
    padded = np.concatenate((np.zeros(HEAP_REACH), mass, np.zeros(HEAP_REACH)))
    heaviest = np.max([padded[shift : shift + mass.size + HEAP_REACH + 1] for shift in range(HEAP_REACH)], axis=0)
    heaviest_below, heaviest_above = heaviest[: mass.size], heaviest[HEAP_REACH + 1 :]
    light = HEAP_CONTRAST * mass < np.minimum(heaviest_below, heaviest_above)
    if not light.any():
        return light
    heaps = ties[~light]
    below, above = _rounding_steps(heaps, untied=int(light.sum()))
    upper = heaps.searchsorted(ties[light])
    light[light] = heaps[upper] - heaps[upper - 1] <= above[upper - 1] + below[upper]
    return light


def _heavier_neighbour(ties: Floats, mass: Floats, below: Floats, above: Floats) -> Floats:
    """For each tie, the mass of the heavier adjacent tie that is within reach."""
    upper = mass[1:] * (gaps(ties) <= NEIGHBOUR_REACH * above[:-1])
    lower = mass[:-1] * (gaps(ties) <= NEIGHBOUR_REACH * below[1:])
    return np.maximum(np.concatenate((upper, [0])), np.concatenate(([0], lower)))
