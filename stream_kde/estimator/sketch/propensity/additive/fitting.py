"""Fitting one block, with the past as a Gaussian prior on each coefficient (a Laplace approximation).

It minimises  -log likelihood + sum of ((precision + ridge) b^2 / 2 - evidence b)  by Newton's method, and then adds the
block's curvature to the precision. The prior has no covariances, so memory is linear in the number of coefficients.
"""

import math
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints, ratio
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED
from stream_kde.estimator.sketch.propensity import calibration
from stream_kde.estimator.sketch.propensity.additive.design import sum_of_terms, sums_by_coefficient
from stream_kde.estimator.sketch.propensity.additive.terms import (
    CATEGORY,
    EVENTS,
    EVIDENCE,
    ID,
    INTERCEPT,
    PAIR,
    PRECISION,
    Key,
    Terms,
)

RIDGE = 1 / 2.5**2  # for a prior standard deviation of 2.5, in log odds
# A term with many coefficients is left out until they differ by this many standard deviations more than by chance.
GATE = 3.0
FEW_CATEGORIES = 16
LEFT_OUT = 1e9  # a ridge
SHRINKING = 0.1  # of the ridge that would predict best
MOST_PRECISION = 200.0  # of a coefficient, which is what keeps the memory short
INTERCEPT_PRECISION = 5.0  # so that the overall rate is each block's own

MOST_STEPS = 12  # of Newton's method, and of conjugate gradients within each
LONGEST_STEP = 2.5  # in any event's log odds
TOLERANCE = 0.5  # of the sum of gradient^2 / curvature, which is a chi-squared statistic
_FARTHEST_LOG_ODDS = 700.0  # whose exponential is still finite


class Fitted(NamedTuple):
    log_odds: Floats  # of each event
    kept: float  # the share of the past that still held, in the term that the block contradicted most


@lru_cache(maxsize=256)
def _layout(keys: tuple[Key, ...], sizes: tuple[int, ...]) -> tuple[list[slice], Ints, Ints, Flags]:
    """Of tables side by side: each one's columns, and their start; each column's table; and which tables are gated."""
    columns = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
    starts, term = np.array([each.start for each in columns]), np.arange(len(sizes)).repeat(sizes)
    return columns, starts, term, np.array(list(map(_is_gated, keys, sizes)))


class Regression:
    """The terms' tables side by side, and some events' design matrix for them."""

    def __init__(self, terms: Terms, events: Columns) -> None:
        self._terms, self._keys = terms, tuple(sorted(terms.tables))
        tables = [terms.tables[key] for key in self._keys]
        sizes = tuple(table.shape[1] for table in tables)
        self._columns, self._starts, self._term, self._is_gated = _layout(self._keys, sizes)
        self._sums = np.concatenate(tables, axis=1)
        self._intercept = self._columns[self._keys.index(Key(INTERCEPT, ()))].start
        self._past_ridge = self._ridge(self._sums[EVIDENCE], self._sums[PRECISION])
        self._places = terms.places(events)
        self._places += self._starts[:, None] * 1.0

    def predict(self) -> Floats:
        """Each event's log odds of being observed, by the past alone."""
        return sum_of_terms(self._places, self._coefficients())

    def _coefficients(self) -> Floats:
        return self._sums[EVIDENCE] / (self._sums[PRECISION] + self._past_ridge)

    def learn(self, observed: Floats) -> Fitted:
        """Fit one block, and add it to the terms. `observed` is 1 or 0 for each event."""
        sums = self._sums
        kept = self._share_to_keep(observed, self._follow_overall_rate(observed))
        sums[:EVENTS] *= kept[self._term]
        log_odds = self._fit(observed)
        most = np.full(self._term.size, MOST_PRECISION)
        most[self._intercept] = INTERCEPT_PRECISION
        sums[:EVENTS] *= most / np.maximum(sums[PRECISION], most)
        sums[EVENTS:] += self._by_coefficient(np.ones(observed.size), observed)
        for key, columns in zip(self._keys, self._columns, strict=True):
            self._terms.tables[key] = sums[:, columns]
        return Fitted(log_odds, float(kept.min()))

    def _follow_overall_rate(self, observed: Floats) -> Floats:
        """Move the intercept alone, so that an outage is not taken for a change in every term. Returns the chances."""
        log_odds, shift = self.predict(), 0.0
        for _ in range(MOST_STEPS):
            chance = _chance(log_odds + shift)
            gradient = (observed - chance).sum() - INTERCEPT_PRECISION * shift
            curvature = (chance * (1 - chance)).sum() + INTERCEPT_PRECISION
            if gradient**2 <= GATE**2 * curvature:
                break
            shift += min(max(gradient / curvature, -1), 1)
        self._sums[EVIDENCE, self._intercept] += shift * (self._sums[PRECISION, self._intercept] + RIDGE)
        return chance

    def _share_to_keep(self, observed: Floats, chance: Floats) -> Floats:
        """Of each term's past: all of it, unless a score test shows that the block contradicts it."""
        residuals, variances = observed - chance, chance * (1 - chance)
        residuals -= variances * (residuals.sum() / (variances.sum() + 1))
        score, curvature = self._by_coefficient(residuals, variances)
        variance = curvature * (1 + curvature / (self._sums[PRECISION] + self._past_ridge))
        statistic, freedom = self._by_term(np.array([score * score, variance]) / (variance + 1))
        return 1 / np.maximum(statistic / calibration.critical_value(freedom), 1) ** 2

    def _fit(self, observed: Floats) -> Floats:
        """Returns the log odds. The gates are tried only once the terms that are in have been fitted."""
        evidence, precision = self._sums[EVIDENCE], self._sums[PRECISION]
        ridge, coefficients = self._past_ridge, self._coefficients()
        log_odds, has_tried_gates = sum_of_terms(self._places, coefficients), False
        for _ in range(MOST_STEPS):
            chance = _chance(log_odds)
            variances = chance * (1 - chance)
            score, curvature = self._by_coefficient(observed - chance, variances)
            after = evidence + score + curvature * coefficients, precision + curvature
            gradient = after[0] - (after[1] + ridge) * coefficients
            if not has_tried_gates and _is_small(gradient, after[1] + ridge):
                ridge, has_tried_gates = self._ridge(*after), True
                gradient = after[0] - (after[1] + ridge) * coefficients
            if _is_small(gradient, after[1] + ridge):
                break
            step = self._newton_step(gradient, variances, precision + ridge, after[1] + ridge)
            change = sum_of_terms(self._places, step)
            damping = LONGEST_STEP / max(np.abs(change).max(), LONGEST_STEP)
            coefficients, log_odds = coefficients + damping * step, log_odds + damping * change
        else:
            after = coefficients * (after[1] + ridge) * (ridge < LEFT_OUT), after[1]
        self._sums[EVIDENCE], self._sums[PRECISION] = after
        return log_odds

    def _newton_step(self, gradient: Floats, variances: Floats, prior: Floats, diagonal: Floats) -> Floats:
        """Solves (X' diag(variances) X + diag(prior)) step = gradient, by conjugate gradients scaled by `diagonal`."""
        step, direction, last_size = np.zeros(gradient.size), np.zeros(gradient.size), math.inf
        for _ in range(MOST_STEPS):
            scaled = gradient / diagonal
            if (size := (gradient * scaled).sum()) <= TOLERANCE / 2:
                break
            direction, last_size = scaled + size / last_size * direction, size
            bent = self._bent(direction, variances) + prior * direction
            length = size / (direction * bent).sum()
            step, gradient = step + length * direction, gradient - length * bent
        return step

    def _bent(self, direction: Floats, variances: Floats) -> Floats:
        """X' diag(variances) X direction."""
        return self._by_coefficient(variances * sum_of_terms(self._places, direction))[0]

    def _by_coefficient(self, *amounts: Floats) -> Floats:
        return sums_by_coefficient(self._places, np.array(amounts), self._term.size)

    def _ridge(self, evidence: Floats, precision: Floats) -> Floats:
        """Of each coefficient. In a gated term it follows from the variance between them, by the method of moments."""
        # A coefficient with little precision says little, and its square would be far from chi-squared.
        trust = precision / (precision + 1)
        amounts = evidence**2 / (precision + 1) - trust, trust * (1 + trust * trust), precision * trust
        excess, its_variance, information = self._by_term(np.array(amounts))
        by_chance = GATE * np.sqrt(its_variance) + calibration.SLACK
        best = ratio(information, excess)
        gated = np.where(excess > by_chance, np.maximum(SHRINKING * best, RIDGE), LEFT_OUT)
        return np.where(self._is_gated, gated, RIDGE)[self._term]

    def _by_term(self, amounts: Floats) -> Floats:
        return np.add.reduceat(amounts, self._starts, axis=-1)


def _chance(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(np.minimum(-log_odds, _FARTHEST_LOG_ODDS)))


def _is_gated(key: Key, size: int) -> bool:
    return key.kind in (ID, PAIR) or (key.kind == CATEGORY and size > FIRST_NAMED + FEW_CATEGORIES)


def _is_small(gradient: Floats, curvature: Floats) -> bool:
    return bool((gradient**2 / curvature).sum() <= TOLERANCE)
