"""The terms of the additive model, and the coefficients that each has room for."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, ratio
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED, MOST_CATEGORIES
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS, Renumbered
from stream_kde.estimator.sketch.propensity import ids
from stream_kde.estimator.sketch.propensity.additive import knots
from stream_kde.estimator.sketch.propensity.additive.design import GRADES, places_among

INTERCEPT, NUMBER, CATEGORY, ID, PAIR = KINDS = ("intercept", "number", "category", "id", "pair")
# A term is a table with a column for each coefficient. Column 0 is for the events that lack the number, category or id.
# The evidence is the precision times the estimate, before any shrinking.
ROWS = ("evidence", "precision", "events", "observed")
EVIDENCE, PRECISION, EVENTS, OBSERVED = range(len(ROWS))

_KEPT_ON_REDRAWING = 0.5
PAIRED = 8  # the first so many covariates have a term for each pair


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
        self._add_pairs()

    def _add_pairs(self) -> None:
        for pair in combinations([slot for slot in self.slots() if slot < PAIRED], 2):
            self._widen(Key(PAIR, pair), GRADES * GRADES)

    def blocks_with_room(self, events: Columns, block: int) -> int:
        """How many of these whole blocks, from the first on, `make_room` would change nothing for."""
        lacks = np.full(len(events) // block, not self.tables)
        for name in _KEYS.keys() & events.arrays:
            key, blocks = _KEYS[name], events.arrays[name].reshape(-1, block)
            if key not in self.tables:
                lacks |= ~np.isnan(blocks).all(axis=1)
            elif key.kind == CATEGORY:
                lacks |= np.fmax.reduce(blocks, axis=1) >= self.tables[key].shape[1]
            else:
                lacks |= knots.are_outgrown(self.points[key], blocks)
                lacks |= ids.have_new(self.points.get(Key(ID, key.slots), _NO_IDS), blocks)
        return [*lacks.tolist(), True].index(True)

    def _widen(self, key: Key, columns: int) -> None:
        table = self.tables.get(key, _NO_COLUMNS)
        if table.shape[1] < columns:
            self.tables[key] = np.concatenate((table, np.zeros((len(ROWS), columns - table.shape[1]))), axis=1)

    def _follow_numbers(self, slot: int, numbers: Floats) -> None:
        spline = Key(NUMBER, (slot,))
        if spline not in self.tables or knots.are_outgrown(self.points[spline], numbers[None])[0]:
            new = knots.drawn(np.sort(numbers[~np.isnan(numbers)]))
            self.tables[spline], self.points[spline] = self._on_knots(spline, new) * _KEPT_ON_REDRAWING, new
        key = Key(ID, (slot,))
        known = self.points.get(key, _NO_IDS)
        if (wider := ids.admitted(known, numbers)).size > known.size:
            self.tables[key], self.points[key] = self._on_ids(key, wider), wider

    def _on_knots(self, key: Key, new: Floats) -> Floats:
        """A spline's table for other knots. Nothing is known beyond the present ones."""
        moved = np.zeros((len(ROWS), new.size + 1))
        if key in self.tables:
            table, old = self.tables[key], self.points[key]
            places, columns = places_among(old, new), np.arange(table.shape[1])
            moved[:, 0] = table[:, 0]
            moved[:, 1:] = [np.interp(places, columns, row) for row in table]
            # The ends of two samples' knots differ by chance, so one step past an end still counts.
            is_beyond = (np.append(new[1:], new[-1]) < old[0]) | (np.append(new[0], new[:-1]) > old[-1])
            moved[:, 1:] *= ~is_beyond
            moved[:, 1:] *= min(float(ratio(table[EVENTS, 1:].sum(), moved[EVENTS, 1:].sum(keepdims=True))[0]), 1.0)
        return moved

    def _on_ids(self, key: Key, others: Floats) -> Floats:
        """A table for other ids. Those that are not among them count as having none."""
        table, known = self.tables.get(key, np.zeros((len(ROWS), 1))), self.points.get(key, _NO_IDS)
        return _regrouped(table, np.append(0, ids.positions(others, known)), others.size + 1)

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
                both = ids.joined(self.points.get(key, _NO_IDS), other.points[theirs])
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
        self._add_pairs()


_KEYS = {  # by the events' column
    name: Key(kind, (slot,))
    for kind, names in ((NUMBER, NUMBER_COLUMNS), (CATEGORY, CATEGORY_COLUMNS))
    for slot, name in enumerate(names)
}
_NO_COLUMNS = np.empty((len(ROWS), 0))
_NO_IDS = np.empty(0)
# By stratum. Categories past the first few share the grades in turn.
CATEGORY_GRADES = np.append(0, 1 + np.arange(1 - FIRST_NAMED, MOST_CATEGORIES) % (GRADES - 1)).astype(np.uint8)


def _grades_here(covariate: Renumbered) -> Ints:
    """The grade here of each of another sketch's grades, by the first category that has it there."""
    grades, firsts = np.arange(GRADES), covariate.strata[FIRST_NAMED : FIRST_NAMED + GRADES - 1]
    grades[1 : 1 + firsts.size] = CATEGORY_GRADES[firsts]
    return grades


def _regrouped(table: Floats, columns: Ints, size: int = 0) -> Floats:
    """A table of at least `size` columns, to which each of this one's is added at its place in `columns`."""
    return np.array([np.bincount(columns, row, size) for row in table])
