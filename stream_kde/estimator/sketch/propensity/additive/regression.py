"""The terms' tables side by side, and some events' design matrix for them."""

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS
from stream_kde.estimator.sketch.propensity import ids
from stream_kde.estimator.sketch.propensity.additive.design import (
    place_categories,
    place_numbers,
    place_pairs,
    sum_of_terms,
)
from stream_kde.estimator.sketch.propensity.additive.fitting import TUNING, Prior, fit_blocks
from stream_kde.estimator.sketch.propensity.additive.terms import (
    CATEGORY,
    CATEGORY_GRADES,
    EVIDENCE,
    ID,
    INTERCEPT,
    NUMBER,
    PAIR,
    PRECISION,
    Key,
    Terms,
)
from stream_kde.fields import MOST_COVARIATES

FEW_CATEGORIES = 16  # a term with more has a gate


class _Layout(NamedTuple):
    """Of tables side by side, in the order of their keys. That puts numbers after categories, and the pairs last."""

    bounds: Ints  # where each starts, and the last one ends
    is_gated: Flags
    pairs: Ints  # their slots


class Regression:
    def __init__(self, terms: Terms, events: Columns) -> None:
        self._terms, self._keys = terms, tuple(sorted(terms.tables))
        tables = [terms.tables[key] for key in self._keys]
        self._bounds, self._is_gated, pairs = _layout(self._keys, tuple([table.shape[1] for table in tables]))
        self._sums = np.concatenate(tables, axis=1)
        self._places = self._placed(events, pairs)

    def _placed(self, events: Columns, pairs: Ints) -> Floats:
        """By term and by event."""
        size, singles, bounds = len(events), len(self._keys) - len(pairs), self._bounds.tolist()
        places, grades = np.empty((len(self._keys), size)), np.zeros((MOST_COVARIATES, size), np.uint8)
        for key, row, start, end in zip(self._keys[:singles], places, bounds, bounds[1:], strict=False):
            if key.kind == INTERCEPT:
                row.fill(start)
                continue
            (slot,) = key.slots
            column = events.get((CATEGORY_COLUMNS if key.kind == CATEGORY else NUMBER_COLUMNS)[slot])
            if column is None:
                row.fill(start)
            elif key.kind == CATEGORY:
                place_categories(CATEGORY_GRADES[: end - start], column, start, row, grades[slot])
            elif key.kind == NUMBER:
                place_numbers(self._terms.points[key], column, start, row, grades[slot])
            else:
                np.add(ids.positions(self._terms.points[key], column), start, out=row)
        place_pairs(grades, pairs, bounds[singles], places[singles:])
        return places

    def predict(self) -> Floats:
        """Each event's log odds of being observed, by the past alone."""
        prior = Prior(self._sums, self._bounds, self._is_gated, TUNING)
        return sum_of_terms(self._places, prior.coefficients(prior.ridge(self._sums[EVIDENCE], self._sums[PRECISION])))

    def learn(self, observed: Floats) -> tuple[Floats, Floats]:
        """Add the blocks to the terms. The argument and the result are as in `fit_blocks`."""
        bounds = self._bounds.tolist()
        intercept = bounds[self._keys.index(Key(INTERCEPT, ()))]
        fitted = fit_blocks(self._sums, self._bounds, self._is_gated, self._places, observed, intercept, TUNING)
        for key, (start, end) in zip(self._keys, pairwise(bounds), strict=True):
            self._terms.tables[key] = self._sums[:, start:end]
        return fitted


@lru_cache(maxsize=256)
def _layout(keys: tuple[Key, ...], sizes: tuple[int, ...]) -> _Layout:
    pairs = np.array([key.slots for key in keys if key.kind == PAIR], np.intp).reshape(-1, 2)
    return _Layout(np.array([*accumulate(sizes, initial=0)]), np.array([*map(_is_gated, keys, sizes)]), pairs)


def _is_gated(key: Key, size: int) -> bool:
    return key.kind in (ID, PAIR) or (key.kind == CATEGORY and size > FIRST_NAMED + FEW_CATEGORIES)
