"""Fitting block after block, with the past as a Gaussian prior on each coefficient (a Laplace approximation).

It minimises  -log likelihood + sum of ((precision + ridge) b^2 / 2 - evidence b)  by Newton's method, and then adds the
block's curvature to the precision. The prior has no covariances, so memory is linear in the number of coefficients.

Every sum is taken in order, so that the compiled twin can give the same bits.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints, added_in_order, gaps, ratio, sums_by
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.sketch.propensity import calibration
from stream_kde.estimator.sketch.propensity.additive.design import sum_of_terms, sums_by_coefficient
from stream_kde.estimator.sketch.propensity.additive.terms import EVENTS, EVIDENCE, PRECISION


class Tuning(NamedTuple):
    """The constants of the fit, in a form that the twin can be handed."""

    ridge: float = 1 / 2.5**2  # for a prior standard deviation of 2.5, in log odds
    # A gated term is left out until its coefficients differ by this many standard deviations more than by chance.
    gate: float = 3.0
    left_out: float = 1e9  # a ridge
    shrinking: float = 0.1  # of the ridge that would predict best
    most_precision: float = 200.0  # of a coefficient, which is what keeps the memory short
    intercept_precision: float = 5.0  # so that the overall rate is each block's own
    deviations: float = calibration.DEVIATIONS
    slack: float = calibration.SLACK
    most_steps: int = 12  # of Newton's method, and of conjugate gradients within each
    longest_step: float = 2.5  # in any event's log odds
    tolerance: float = 0.5  # of the sum of gradient^2 / curvature, which is a chi-squared statistic
    farthest_log_odds: float = 700.0  # whose exponential is still finite


TUNING = Tuning()


@twinned
def fit_blocks(
    sums: Floats, bounds: Ints, is_gated: Flags, places: Floats, observed: Floats, intercept: int, tuning: Tuning
) -> tuple[Floats, Floats]:
    """Fit each block in turn, and add it to `sums`: the terms' tables side by side, between their `bounds`.

    `observed` is 1 or 0, by block and event, and `intercept` is that coefficient's column. Returns the log odds in the
    same shape, and for each block the share of the past that still held in the term that it contradicted most.
    """
    prior, log_odds, kept = Prior(sums, bounds, is_gated, tuning), np.empty(observed.shape), np.empty(len(observed))
    for block, own_places in enumerate(np.split(places, len(observed), axis=1)):
        log_odds[block], kept[block] = _Block(prior, own_places, observed[block], intercept).learn()
    return log_odds, kept


class Prior:
    """What the past says of each coefficient."""

    def __init__(self, sums: Floats, bounds: Ints, is_gated: Flags, tuning: Tuning) -> None:
        self.sums, self._is_gated, self.tuning = sums, is_gated, tuning
        self.term = np.arange(is_gated.size).repeat(gaps(bounds))

    def ridge(self, evidence: Floats, precision: Floats) -> Floats:
        """Of each coefficient. In a gated term it follows from the variance between them, by the method of moments."""
        tuning = self.tuning
        # A coefficient with little precision says little, and its square would be far from chi-squared.
        trust = precision / (precision + 1)
        excess = self.by_term(evidence * evidence / (precision + 1) - trust)
        by_chance = tuning.gate * np.sqrt(self.by_term(trust * (1 + trust * trust))) + tuning.slack
        best = ratio(self.by_term(precision * trust), excess)
        gated = np.where(excess > by_chance, np.maximum(tuning.shrinking * best, tuning.ridge), tuning.left_out)
        return np.where(self._is_gated, gated, tuning.ridge)[self.term]

    def coefficients(self, ridge: Floats) -> Floats:
        return np.where(ridge < self.tuning.left_out, self.sums[EVIDENCE] / (self.sums[PRECISION] + ridge), 0.0)

    def by_term(self, amounts: Floats) -> Floats:
        return sums_by(self.term, amounts, self._is_gated.size)


class _Block:
    def __init__(self, prior: Prior, places: Floats, observed: Floats, intercept: int) -> None:
        self._prior, self._places, self._observed, self._intercept = prior, places, observed, intercept
        self._sums, self._tuning = prior.sums, prior.tuning
        self._past_ridge = prior.ridge(prior.sums[EVIDENCE], prior.sums[PRECISION])

    def learn(self) -> tuple[Floats, float]:
        sums = self._sums
        kept = self._share_to_keep(*self._follow_overall_rate())
        sums[:EVENTS] *= kept[self._prior.term]
        log_odds = self._fit()
        most = np.full(sums.shape[1], self._tuning.most_precision)
        most[self._intercept] = self._tuning.intercept_precision
        sums[:EVENTS] *= most / np.maximum(sums[PRECISION], most)
        sums[EVENTS:] += self._by_coefficient(np.ones(log_odds.size), self._observed)
        return log_odds, float(kept.min())

    def _follow_overall_rate(self) -> tuple[Floats, Floats]:
        """Move the intercept alone, so that an outage is not taken for a change in every term. Returns `_errors`."""
        log_odds = sum_of_terms(self._places, self._prior.coefficients(self._past_ridge))
        tuning, shift = self._tuning, 0.0
        for _ in range(tuning.most_steps):
            residuals, variances = self._errors(log_odds + shift)
            gradient = _total(residuals) - tuning.intercept_precision * shift
            curvature = _total(variances) + tuning.intercept_precision
            if gradient * gradient <= tuning.gate * tuning.gate * curvature:
                break
            shift += min(max(gradient / curvature, -1), 1)
        self._sums[EVIDENCE, self._intercept] += shift * (self._sums[PRECISION, self._intercept] + tuning.ridge)
        return residuals, variances

    def _share_to_keep(self, residuals: Floats, variances: Floats) -> Floats:
        """Of each term's past: all of it, unless a score test shows that the block contradicts it."""
        score, curvature = self._by_coefficient(residuals, variances)
        score -= curvature * (_total(residuals) / (_total(variances) + 1))
        variance = curvature * (1 + curvature / (self._sums[PRECISION] + self._past_ridge))
        statistic, freedom = (self._prior.by_term(each / (variance + 1)) for each in (score * score, variance))
        critical = calibration.critical_value(freedom, self._tuning.deviations, self._tuning.slack)
        return 1 / np.square(np.maximum(statistic / critical, 1))

    def _fit(self) -> Floats:
        """Returns the log odds. The gates are tried only once the terms that are in have been fitted."""
        evidence, precision, tuning = self._sums[EVIDENCE], self._sums[PRECISION], self._tuning
        ridge, coefficients = self._past_ridge, self._prior.coefficients(self._past_ridge)
        log_odds, has_tried_gates = sum_of_terms(self._places, coefficients), False
        is_free = ridge < tuning.left_out  # the others stay at zero
        for _ in range(tuning.most_steps):
            residuals, variances = self._errors(log_odds)
            score, curvature = self._by_coefficient(residuals, variances)
            after = evidence + score + curvature * coefficients, precision + curvature
            gradient = (after[0] - (after[1] + ridge) * coefficients) * is_free
            if not has_tried_gates and self._is_small(gradient, after[1] + ridge):
                ridge, has_tried_gates = self._prior.ridge(*after), True
                is_free |= ridge < tuning.left_out
                gradient = (after[0] - (after[1] + ridge) * coefficients) * is_free
            if self._is_small(gradient, after[1] + ridge):
                break
            step = self._newton_step(gradient, variances, precision + ridge, after[1] + ridge, is_free)
            change = sum_of_terms(self._places, step)
            damping = tuning.longest_step / max(np.abs(change).max(), tuning.longest_step)
            coefficients, log_odds = coefficients + damping * step, log_odds + damping * change
        else:
            after = np.where(ridge < tuning.left_out, coefficients * (after[1] + ridge), 0.0), after[1]
        self._sums[EVIDENCE], self._sums[PRECISION] = after
        return log_odds

    def _newton_step(
        self, gradient: Floats, variances: Floats, prior: Floats, diagonal: Floats, is_free: Flags
    ) -> Floats:
        """Solves (X' diag(variances) X + diag(prior)) step = gradient, by conjugate gradients scaled by `diagonal`."""
        step, direction, last_size = np.zeros(gradient.size), np.zeros(gradient.size), math.inf
        for _ in range(self._tuning.most_steps):
            scaled = gradient / diagonal
            if (size := _total(gradient * scaled)) <= self._tuning.tolerance / 2:
                break
            direction, last_size = scaled + size / last_size * direction, size
            (bent,) = self._by_coefficient(variances * sum_of_terms(self._places, direction))
            bent = (bent + prior * direction) * is_free
            length = size / _total(direction * bent)
            step, gradient = step + length * direction, gradient - length * bent
        return step

    def _errors(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """Each event's residual, and its variance."""
        chance = 1 / (1 + np.exp(np.minimum(-log_odds, self._tuning.farthest_log_odds)))
        return self._observed - chance, chance * (1 - chance)

    def _is_small(self, gradient: Floats, curvature: Floats) -> bool:
        return _total(gradient * gradient / curvature) <= self._tuning.tolerance

    def _by_coefficient(self, *amounts: Floats) -> Floats:
        return sums_by_coefficient(self._places, np.array(amounts), self._sums.shape[1])


def _total(terms: Floats) -> float:
    return added_in_order(0.0, terms)
