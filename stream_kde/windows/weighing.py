"""Each event's weight, as the stream's estimator gave it. A weight is never revised nor rescaled.

The estimator weighs a block of events when it is full. What cannot wait for that is weighed as if its block ended now.
Forgetting and step sizes are left out: they say how much the past counts today, not how much happened.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from stream_kde.arrays import Floats, clamp, product
from stream_kde.columns import VALUE, Columns, category_column, concatenate
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.covariates import is_covariate_column
from stream_kde.estimator.sketch.propensity import explains_missing
from stream_kde.estimator.sketch.propensity.calibration import DEVIATIONS
from stream_kde.estimator.sketch.propensity.protocol import FLOOR
from stream_kde.estimator.sketch.recursion import Recursion, Weighed
from stream_kde.fields import CENSORED, PROPENSITY, WEIGHT

# Weighed events have these columns, besides their value, their given weight and their censoring.
INVERSE = "inverse"  # 1 / propensity; NaN for 1
BASIS = "basis"  # what the propensity rests on, as a position in BASES; NaN for the first
BASES = ("constant", "numeric", "category", "additive", "supplied")

# A given weight is brought within these, so that sums of squares stay finite.
LIGHTEST, HEAVIEST = 1e-100, 1e100


def add_and_weigh(sketch: Sketch, events: Columns) -> Columns | None:
    """Returns the events of the blocks that this has filled, the ones that were pending included, if any."""
    if len(sketch.pending) + len(events) < sketch.block:
        sketch.add(events)
        return None
    before, past = sketch.pending.view().copy(), _past(sketch.recursion)
    with _noting(sketch.recursion) as runs:
        sketch.add(events)
    taken = events[: len(events) - len(sketch.pending)]
    return _with_inverse(concatenate([_essentials(before), _essentials(taken)]), runs, past, sketch.block)


def weigh_pending(sketch: Sketch) -> Columns:
    """The events of the unfinished block. There must be some."""
    events = sketch.pending.events()
    runs: Weighed = [(len(events), sketch.recursion.inverse_ahead(events))]
    return _with_inverse(_essentials(events), runs, _past(sketch.recursion), len(events))


def weigh_on_arrival(sketch: Sketch, events: Columns, add: Callable[[Columns], object]) -> Floats | float:
    """Have `add` pass the events to the sketch, and weigh all of them now. A number is the weight of each.

    Unlike the weights above, these depend on how many events come at once.
    """
    waited = np.isnan(np.frombuffer(sketch.pending.value))
    count, present = _past(sketch.recursion)
    past = count + waited.size, present + waited.size - int(np.count_nonzero(waited))
    with _noting(sketch.recursion) as runs:
        add(events)
    if len(sketch.pending) and (sketch.recursion.propensity is not None or explains_missing(sketch.pending.view())):
        runs.append((len(sketch.pending), sketch.recursion.inverse_ahead(sketch.pending.events())))
    given = 1.0 if (weights := given_weights(events)) is None else weights
    if not runs or runs[-1][1] is None:
        return given * _constant_inverses(events.value, past, len(events))[0]
    if (first := runs[0][1]) is not None:
        runs[0] = first.size - waited.size, first[waited.size :]
    return given * _inverse(events.value, runs, past, len(events))


@contextmanager
def _noting(recursion: Recursion) -> Iterator[Weighed]:
    """Note the runs that are added meanwhile, and pass them on to whoever else is noting them."""
    outer = recursion.weighed
    recursion.weighed = runs = Weighed()
    try:
        yield runs
    finally:
        recursion.weighed = outer
        if outer is not None:
            outer.extend(runs)


def given_weights(events: Columns) -> Floats | None:
    """None stands for ones."""
    weights = events.get(WEIGHT.name)
    return None if weights is None else clamp(_or_one(weights), LIGHTEST, HEAVIEST)


def weights_of(weighed: Columns, given: Floats | None) -> Floats:
    """How many events each one's value stands for."""
    inverse = weighed.get(INVERSE)
    weights = product(given, None if inverse is None else _or_one(inverse))
    return np.ones(len(weighed)) if weights is None else weights


def _or_one(column: Floats) -> Floats:
    return np.where(absent, 1.0, column) if (absent := np.isnan(column)).any() else column


def _none_for_one(column: Floats) -> Floats:
    """So that a column of ones is stored as no column is."""
    return np.where(column == 1, np.nan, column)


def _past(recursion: Recursion) -> tuple[int, int]:
    """The events so far, and those of them that were not missing."""
    return recursion.count, recursion.observed


def _essentials(events: Columns) -> Columns:
    """What a window needs, from columns as they come or as a sketch holds them."""
    arrays = {VALUE: events.value}
    if (given := events.get(WEIGHT.name)) is not None:
        arrays[WEIGHT.name] = _none_for_one(given)
    if (side := events.get(CENSORED.name)) is not None:
        arrays[CENSORED.name] = np.where(np.isnan(events.value), np.nan, side)
    if explaining := [name for name in events.arrays if is_covariate_column(name) or name == PROPENSITY.name]:
        arrays[BASIS] = _bases(events, explaining)
    return Columns(arrays)


def _bases(events: Columns, columns: list[str]) -> Floats:
    basis = np.full(len(events), np.nan)
    for name in sorted(columns, key=PROPENSITY.name.__eq__):  # a supplied propensity outranks the covariates
        if name == PROPENSITY.name:
            kind: Floats | int = BASES.index("supplied")
        else:
            alone = BASES.index("category" if name.endswith(category_column("")) else "numeric")
            kind = np.where(np.isnan(basis), alone, BASES.index("additive"))
        basis = np.where(np.isnan(events.arrays[name]), basis, kind)
    return basis


def _with_inverse(events: Columns, runs: Weighed, past: tuple[int, int], block: int) -> Columns:
    inverse = _inverse(events.value, runs, past, block)
    if not (is_one := inverse == 1).all():
        events.arrays[INVERSE] = _none_for_one(inverse) if is_one.any() else inverse
    return events


def _inverse(values: Floats, runs: Weighed, past: tuple[int, int], block: int) -> Floats:
    """The runs that had no model come first."""
    learned = [inverse for _, inverse in runs if inverse is not None]
    early = values[: values.size - sum(map(len, learned))]
    constant = np.array(_constant_inverses(early, past, block)).repeat(min(block, early.size))
    return np.concatenate([constant, *learned]) if learned else constant


def _constant_inverses(values: Floats, past: tuple[int, int], block: int) -> list[float]:
    """For each block with no covariate: 1 / the stream's rate so far, or its own rate where that contradicts this.

    An estimator can leave a constant rate out, but a stream that is added to others must weigh as much as its events.
    """
    (events, present), missing, inverses = past, np.isnan(values), []
    for start in range(0, values.size, block):
        size = min(block, values.size - start)
        seen = size - int(np.count_nonzero(missing[start : start + size]))
        events, present = events + size, present + seen
        rate = present / events
        if (seen - size * rate) ** 2 > DEVIATIONS**2 * size * rate * (1 - rate):
            rate = seen / size
        inverses.append(1 / max(rate, FLOOR))
    return inverses
