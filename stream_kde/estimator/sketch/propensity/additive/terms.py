"""The terms of the additive model, and the place that each event has in them."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, ratio
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS, Renumbered
from stream_kde.estimator.sketch.propensity import ids
from stream_kde.estimator.sketch.propensity.additive.design import places_among

INTERCEPT, NUMBER, CATEGORY, ID, PAIR = KINDS = ("intercept", "number", "category", "id", "pair")
# A term is a table with a column for each coefficient. Column 0 is for the events that lack the number, category or id.
# The evidence is the precision times the estimate, before any shrinking.
ROWS = ("evidence", "precision", "events", "observed")
EVIDENCE, PRECISION, EVENTS, OBSERVED = range(len(ROWS))

KNOT_RANKS = np.array([0.005, 0.03, 0.1, 0.23, 0.4, 0.6, 0.77, 0.9, 0.97, 0.995])
# The knots are drawn again when more than these shares of a block's numbers lie between two, or beyond an end.
MOST_BETWEEN, MOST_BEYOND = 0.4, 0.08
_FEWEST_TO_REDRAW = 5  # numbers more than that
_KEPT_ON_REDRAWING = 0.5
PAIRED = 8  # the first so many covariates have a term for each pair
GRADES = 8  # to which a covariate is cut down in a pair; grade 0 is "absent"


class Key(NamedTuple):
    kind: str
    slots: tuple[int, ...]


@dataclass(slots=True)
class Terms:
    """No array in it is changed in place, so copies share them."""

    tables: dict[Key, Floats] = field(default_factory=dict)
    points: dict[Key, Floats] = field(default_factory=dict)  # what the columns from 1 on are for: knots, or ids

    def copy(self) -> "Terms":
        return Terms(dict(self.tables), dict(self.points))

    def slots(self) -> list[int]:
        return sorted({slot for key in self.tables for slot in key.slots})

    def make_room(self, events: Columns) -> None:
        """Add the terms and coefficients that a block calls for."""
        self._widen(Key(INTERCEPT, ()), 1)
        for name in filter(events.has, _KEYS.keys() & events.arrays):
            if (key := _KEYS[name]).kind == NUMBER:
                self._follow_numbers(key.slots[0], events.arrays[name])
            else:
                self._widen(key, int(np.fmax.reduce(events.arrays[name])) + 1)
        for pair in combinations([slot for slot in self.slots() if slot < PAIRED], 2):
            self._widen(Key(PAIR, pair), GRADES * GRADES)

    def _widen(self, key: Key, columns: int) -> None:
        table = self.tables.get(key, _NO_COLUMNS)
        if table.shape[1] < columns:
            self.tables[key] = np.concatenate((table, np.zeros((len(ROWS), columns - table.shape[1]))), axis=1)

    def _follow_numbers(self, slot: int, numbers: Floats) -> None:
        spline, ordered = Key(NUMBER, (slot,)), np.sort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
        if spline not in self.tables or _is_outgrown(self.points[spline], ordered):
            knots = np.unique(ordered[(KNOT_RANKS * ordered.size).astype(np.intp)]) + 0.0
            self.tables[spline] = self._on_knots(spline, knots) * _KEPT_ON_REDRAWING
            self.points[spline] = knots
        key = Key(ID, (slot,))
        known = self.points.get(key, np.empty(0))
        if (wider := ids.admitted(known, ordered)).size > known.size:
            self.tables[key], self.points[key] = self._on_ids(key, wider), wider

    def _on_knots(self, key: Key, knots: Floats) -> Floats:
        """A spline's table for other knots. Nothing is known beyond the present ones."""
        moved = np.zeros((len(ROWS), knots.size + 1))
        if key in self.tables:
            table, old = self.tables[key], self.points[key]
            places, columns = places_among(old, knots), np.arange(table.shape[1])
            moved[:, 0] = table[:, 0]
            moved[:, 1:] = [np.interp(places, columns, row) for row in table]
            # The ends of two samples' knots differ by chance, so one step past an end still counts.
            is_beyond = (np.append(knots[1:], knots[-1]) < old[0]) | (np.append(knots[0], knots[:-1]) > old[-1])
            moved[:, 1:] *= ~is_beyond
            moved[:, 1:] *= min(float(ratio(table[EVENTS, 1:].sum(), moved[EVENTS, 1:].sum(keepdims=True))[0]), 1.0)
        return moved

    def _on_ids(self, key: Key, others: Floats) -> Floats:
        """A table for other ids. Those that are not among them count as having none."""
        table, known = self.tables.get(key, np.zeros((len(ROWS), 1))), self.points.get(key, np.empty(0))
        return _regrouped(table, np.append(0, ids.positions(others, known)), others.size + 1)

    def places(self, events: Columns) -> Floats:
        """By term, in the order of the keys, and by event: its place among the term's own coefficients."""
        places, absent = np.empty((len(self.tables), len(events))), np.full(len(events), np.nan)
        grades: dict[int, Floats] = {}
        for row, key in zip(places, sorted(self.tables), strict=True):  # a pair sorts after its covariates' terms
            if key.kind == INTERCEPT:
                row.fill(0)
            elif key.kind == PAIR:
                np.multiply(grades.get(key.slots[0], 0), GRADES, out=row)
                row += grades.get(key.slots[1], 0)
            elif key.kind == CATEGORY:
                strata, size = events.arrays.get(CATEGORY_COLUMNS[key.slots[0]], absent), self.tables[key].shape[1]
                row[:] = strata if (is_known := strata < size).all() else np.where(is_known, strata, 0)
                grades[key.slots[0]] = _category_grades(np.arange(size)).astype(np.float64).take(row.astype(np.intp))
            elif key.kind == ID:
                row[:] = ids.positions(self.points[key], events.arrays.get(NUMBER_COLUMNS[key.slots[0]], absent))
            else:
                slot, knots = key.slots[0], self.points[key]
                row[:] = places_among(knots, events.arrays.get(NUMBER_COLUMNS[slot], absent))
                own = _number_grades(row, knots.size)
                grades[slot] = own if row.all() else np.where(row > 0, own, grades.get(slot, 0))
        return places

    def absorb(self, other: "Terms", covariates: list[Renumbered | None]) -> None:
        """Add another's tables, each brought to this one's columns."""
        for theirs, table in sorted(other.tables.items()):
            here = [each for slot in theirs.slots if (each := covariates[slot])]
            key = Key(theirs.kind, tuple(sorted(each.slot for each in here)))
            if len(here) < len(theirs.slots) or (key.kind == PAIR and key.slots[1] >= PAIRED):
                continue
            if key.kind == NUMBER:
                table = other._on_knots(theirs, self.points.setdefault(key, other.points[theirs]))
            elif key.kind == ID:
                both = ids.joined(self.points.get(key, np.empty(0)), other.points[theirs])
                self.tables[key], self.points[key] = self._on_ids(key, both), both
                table = other._on_ids(theirs, both)
            elif key.kind == CATEGORY:
                table = _regrouped(table, here[0].strata[: table.shape[1]])
            elif key.kind == PAIR:
                first, second = (_grades_here(each) for each in here)
                steps = (GRADES, 1) if here[0].slot < here[1].slot else (1, GRADES)
                table = _regrouped(table, np.add.outer(first * steps[0], second * steps[1]).ravel())
            self._widen(key, GRADES * GRADES if key.kind == PAIR else table.shape[1])
            self.tables[key] = self.tables[key] + _regrouped(
                table, np.arange(table.shape[1]), self.tables[key].shape[1]
            )


_KEYS = {  # by the events' column
    name: Key(kind, (slot,))
    for kind, names in ((NUMBER, NUMBER_COLUMNS), (CATEGORY, CATEGORY_COLUMNS))
    for slot, name in enumerate(names)
}
_NO_COLUMNS = np.empty((len(ROWS), 0))


def _is_outgrown(knots: Floats, ordered: Floats) -> bool:
    """Numbers that are at a knot fit it however many they are."""
    starts = np.append(0, ordered.searchsorted(knots, "right"))
    counts = np.append(ordered.searchsorted(knots, "left"), ordered.size) - starts - _FEWEST_TO_REDRAW
    return bool(max(counts[0], counts[-1]) > MOST_BEYOND * ordered.size or counts.max() > MOST_BETWEEN * ordered.size)


def _number_grades(places: Floats, knots: int) -> Floats:
    per_knot = (GRADES - 1) / knots
    return np.floor(places * per_knot + (1 - per_knot / 2))


def _category_grades(strata: Ints) -> Ints:
    """Categories past the first few share the grades in turn."""
    return np.where(strata > 0, 1 + (strata - FIRST_NAMED) % (GRADES - 1), 0)


def _grades_here(covariate: Renumbered) -> Ints:
    """The grade here of each of another sketch's grades, by the first category that has it there."""
    grades, firsts = np.arange(GRADES), covariate.strata[FIRST_NAMED : FIRST_NAMED + GRADES - 1]
    grades[1 : 1 + firsts.size] = _category_grades(firsts)
    return grades


def _regrouped(table: Floats, columns: Ints, size: int = 0) -> Floats:
    """A table of at least `size` columns, to which each of this one's is added at its place in `columns`."""
    return np.array([np.bincount(columns, row, size) for row in table])
