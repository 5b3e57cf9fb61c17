"""The terms of the additive model, and the coefficients that each event has in them."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, interpolate, ratio
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS, Renumbered
from stream_kde.estimator.sketch.propensity import ids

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


class Entries(NamedTuple):
    """One coefficient of a term for each event, and its factor. An event has two in a spline."""

    key: Key
    columns: Ints
    factors: Floats | float = 1.0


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
        for slot, (number_column, category_column) in enumerate(zip(NUMBER_COLUMNS, CATEGORY_COLUMNS, strict=True)):
            if events.has(number_column):
                self._follow_numbers(slot, events.arrays[number_column])
            if events.has(category_column):
                self._widen(Key(CATEGORY, (slot,)), int(np.nanmax(events.arrays[category_column])) + 1)
        for pair in combinations([slot for slot in self.slots() if slot < PAIRED], 2):
            self._widen(Key(PAIR, pair), GRADES * GRADES)

    def _widen(self, key: Key, columns: int) -> None:
        table = self.tables.get(key, _NO_COLUMNS)
        if table.shape[1] < columns:
            self.tables[key] = np.pad(table, ((0, 0), (0, columns - table.shape[1])))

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
            places, columns = _places(old, knots), np.arange(table.shape[1])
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

    def entries(self, events: Columns) -> list[Entries]:
        """In the order of the keys, which is that of the coefficients."""
        found, absent = [], np.full(len(events), np.nan)
        grades = {slot: np.zeros(len(events), np.intp) for slot in self.slots()}
        for key in sorted(self.tables):  # a pair sorts after the terms of its covariates
            if key.kind == INTERCEPT:
                found.append(Entries(key, np.zeros(len(events), np.intp)))
            elif key.kind == PAIR:
                found.append(Entries(key, grades[key.slots[0]] * GRADES + grades[key.slots[1]]))
            elif key.kind == CATEGORY:
                strata = events.arrays.get(CATEGORY_COLUMNS[key.slots[0]], absent)
                columns = np.where(strata < self.tables[key].shape[1], strata, 0).astype(np.intp)
                found.append(Entries(key, columns))
                grades[key.slots[0]] = _category_grades(np.arange(self.tables[key].shape[1]))[columns]
            elif key.kind == ID:
                numbers = events.arrays.get(NUMBER_COLUMNS[key.slots[0]], absent)
                found.append(Entries(key, ids.positions(self.points[key], numbers)))
            else:
                knots = self.points[key]
                places = _places(knots, events.arrays.get(NUMBER_COLUMNS[key.slots[0]], absent))
                left = places.astype(np.intp)
                along = places - left
                found += [Entries(key, left, 1 - along), Entries(key, np.minimum(left + 1, knots.size), along)]
                grades[key.slots[0]] = np.where(left > 0, _number_grades(places, knots.size), grades[key.slots[0]])
        return found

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


_NO_COLUMNS = np.empty((len(ROWS), 0))


def _is_outgrown(knots: Floats, ordered: Floats) -> bool:
    """Numbers that are at a knot fit it however many they are."""
    starts = np.append(0, ordered.searchsorted(knots, "right"))
    counts = np.append(ordered.searchsorted(knots, "left"), ordered.size) - starts - _FEWEST_TO_REDRAW
    return bool(max(counts[0], counts[-1]) > MOST_BEYOND * ordered.size or counts.max() > MOST_BETWEEN * ordered.size)


def _places(knots: Floats, numbers: Floats) -> Floats:
    """Where each number lies among the knots, from 1 at the first. It is 0 for NaN."""
    places = 1.0 if knots.size == 1 else interpolate(numbers, knots, np.arange(1.0, knots.size + 1))
    return np.where(np.isnan(numbers), 0.0, places)


def _number_grades(places: Floats, knots: int) -> Ints:
    return 1 + ((places - 0.5) * ((GRADES - 1) / knots)).astype(np.intp)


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
