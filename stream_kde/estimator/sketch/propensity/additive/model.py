"""The additive model as the recursion knows it."""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Flags, Floats, clamp
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import POOLED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, Covariates, Renumbered, is_covariate_column
from stream_kde.estimator.sketch.propensity.additive import link, summary
from stream_kde.estimator.sketch.propensity.additive.fitting import Regression
from stream_kde.estimator.sketch.propensity.additive.terms import Terms
from stream_kde.estimator.sketch.propensity.protocol import FLOOR, Missingness, Outlook, with_supplied
from stream_kde.estimator.sketch.weighting import Weights
from stream_kde.fields import PROPENSITY

# After a fit, one block is passed over for each so many that have been steady, up to LONGEST_REST.
STEADY_FOR_A_REST = 2
LONGEST_REST = 15
PRIOR_EVENTS = 100  # that agree with a block's weights, so that those of a short one are not scaled by chance
_ERASED = 1e-100  # what a half-life has faded below this goes, before it can underflow


@dataclass(slots=True)
class AdditivePropensity:
    """It goes by events, whatever their given weights: a weight says how an event was sampled, not how it went missing.

    It learns from every block, so none calls for a new epoch. No array in it is changed in place.
    """

    terms: Terms
    link: Floats
    totals: Floats  # all events and the observed ones, by `summary.GROUPS`
    steady: int = 0  # blocks since the last that contradicted the terms, or outgrew their knots
    rest: int = 0  # blocks that may yet be passed over before the next fit

    @classmethod
    def start(cls, events: Floats, observed: Floats) -> "AdditivePropensity":
        return cls(Terms(), np.zeros(link.SHAPE), np.array([events, observed]))

    def copy(self) -> "AdditivePropensity":
        return AdditivePropensity(self.terms.copy(), self.link, self.totals, self.steady, self.rest)

    def continued(self, events: Columns, weights: Weights, block: int) -> "tuple[AdditivePropensity, Floats]":
        model = self.copy()
        return model, model._add(events, weights.forgetting, block)

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        return self._add(events, weights.forgetting, len(events))

    def _add(self, events: Columns, forgetting: Floats | None, block: int) -> Floats:
        """Learn from some blocks, and give their inverse propensities. Events that bring their own are only counted."""
        supplied = events.get(PROPENSITY.name)
        is_learned = np.ones(len(events), bool) if supplied is None else np.isnan(supplied)
        self._count(events, is_learned, forgetting, block)
        inverses, done = [], 0
        while done < len(events):
            run = slice(done, done + max(self.rest, 1) * block)
            weigh = self._pass_over if self.rest else self._fit
            inverses.append(weigh(events[run], is_learned[run], block))
            done += inverses[-1].size
        return with_supplied(events, np.concatenate(inverses))

    def _fit(self, events: Columns, is_learned: Flags, block: int) -> Floats:
        inverse = np.ones(len(events))
        if is_learned.any():
            learned = events if is_learned.all() else events[is_learned]
            observed = 1.0 - np.isnan(learned.value)
            knots = self.terms.knots()
            self.terms.make_room(learned)
            has_moved = any(self.terms.points[key] is not points for key, points in knots.items())
            log_odds, kept, is_precise = Regression(self.terms, learned).learn(observed)
            counted = np.ones(observed.size)
            self.link, inverse[is_learned] = link.added(self.link * kept, log_odds, counted, observed, block)
            self.steady = self.steady + 1 if kept == 1 and not has_moved else 0
            self.rest = min(self.steady // STEADY_FOR_A_REST, LONGEST_REST) if is_precise else 0
        return inverse

    def _pass_over(self, events: Columns, is_learned: Flags, block: int) -> Floats:
        """Weigh as many of the blocks as need no fit. The one that follows them, if any, will be fitted."""
        known = self.terms.have_room_for(events)
        known = known if known == len(events) else known - known % block
        counted = is_learned[:known].astype(np.float64)
        observed = counted * (events.value[:known] == events.value[:known])
        log_odds = Regression(self.terms, events[:known]).pass_over(counted, observed, block) if known else counted
        passed, blocks = log_odds.size, -(-log_odds.size // block)
        self.steady = self.steady + blocks if passed == known else 0
        self.rest = self.rest - blocks if passed == len(events) else 0
        if not passed:
            return log_odds
        self.link, inverse = link.added(self.link, log_odds, counted[:passed], observed[:passed], block)
        return _adding_up(inverse, counted[:passed], observed[:passed], blocks)

    def _count(self, events: Columns, is_learned: Flags, forgetting: Floats | None, block: int) -> None:
        has_none, is_pooled = np.ones(len(events), bool), np.zeros(len(events), bool)
        for name, column in events.arrays.items():
            if is_covariate_column(name):
                has_none &= np.isnan(column)
            if name in CATEGORY_COLUMNS:
                is_pooled |= column == POOLED
        groups = np.array([is_learned & has_none, ~is_learned, is_learned & is_pooled, is_learned & ~has_none])
        blocks, present = -(-len(events) // block), events.value == events.value
        by_block = np.zeros((blocks, *self.totals.shape))
        for group in np.flatnonzero(groups.any(axis=1)).tolist():
            amounts = np.array([groups[group], groups[group] & present]) * (1.0 if forgetting is None else forgetting)
            by_block[:, :, group] = amounts.reshape(2, blocks, -1).sum(axis=2).T
        self.totals = sum(by_block, self.totals)

    def own_inverse(self, events: Columns, given: Floats | None) -> Floats:
        """The memory is short, so the latest fit is that of the recent events."""
        if not self.terms.tables:
            return with_supplied(events, np.ones(len(events)))
        return with_supplied(events, link.inverse(self.link, Regression(self.terms, events).predict()))

    def fade(self, factor: float) -> None:
        """The terms count each event as 1 when it comes, and fade an epoch at a time."""
        self.totals = _faded(self.totals, factor)
        self.link = _faded(self.link, min(factor, 1))
        self.terms.tables = {key: _faded(table, min(factor, 1)) for key, table in self.terms.tables.items()}

    def scale_weights(self, factor: float) -> None:
        """It holds no weights."""

    def absorb(self, other: "AdditivePropensity", covariates: list[Renumbered | None], design_effect: float) -> None:
        self.terms.absorb(other.terms, covariates)
        self.link = self.link + other.link
        self.totals = self.totals + other.totals
        self.steady = self.rest = 0

    def summary(self, covariates: Covariates, design_effect: float) -> Missingness:
        return summary.of(self.terms, self.totals, covariates)


def _adding_up(inverse: Floats, counted: Floats, observed: Floats, blocks: int) -> Floats:
    """Scale each block's weights so that they add up to its events, as fitting it would have."""
    actual, estimated = (each.reshape(blocks, -1).sum(axis=1, keepdims=True) for each in (counted, observed * inverse))
    factors = (actual + PRIOR_EVENTS) / (estimated + PRIOR_EVENTS)
    return clamp(inverse.reshape(blocks, -1) * factors, 1, 1 / FLOOR).ravel()


def _faded(sums: Floats, factor: float) -> Floats:
    return np.where(np.abs(sums * factor) < _ERASED, 0.0, sums * factor)
