"""The additive model as the recursion knows it."""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Flags, Floats
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import POOLED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, Covariates, Renumbered, is_covariate_column
from stream_kde.estimator.sketch.propensity.additive import link, summary
from stream_kde.estimator.sketch.propensity.additive.fitting import Regression
from stream_kde.estimator.sketch.propensity.additive.terms import Terms
from stream_kde.estimator.sketch.propensity.protocol import Missingness, Outlook, with_supplied
from stream_kde.estimator.sketch.weighting import Weights
from stream_kde.fields import PROPENSITY

_ERASED = 1e-100  # what a half-life has faded below this goes, before it can underflow


@dataclass(slots=True)
class AdditivePropensity:
    """It goes by events, whatever their given weights: a weight says how an event was sampled, not how it went missing.

    It learns from every block, so none calls for a new epoch. No array in it is changed in place.
    """

    terms: Terms
    link: Floats
    totals: Floats  # all events and the observed ones, by `summary.GROUPS`

    @classmethod
    def start(cls, events: Floats, observed: Floats) -> "AdditivePropensity":
        return cls(Terms(), np.zeros(link.SHAPE), np.array([events, observed]))

    def copy(self) -> "AdditivePropensity":
        return AdditivePropensity(self.terms.copy(), self.link, self.totals)

    def continued(self, events: Columns, weights: Weights, block: int) -> "tuple[AdditivePropensity, Floats]":
        model, forgetting = self.copy(), weights.forgetting
        blocks = (slice(start, start + block) for start in range(0, len(events), block))
        inverse = [model._learn(events[each], None if forgetting is None else forgetting[each]) for each in blocks]
        return model, np.concatenate(inverse)

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        return self._learn(events, weights.forgetting)

    def _learn(self, events: Columns, forgetting: Floats | None) -> Floats:
        """Fit one block, and give its inverse propensities. Events that bring their own are only counted."""
        supplied = events.get(PROPENSITY.name)
        is_learned = np.ones(len(events), bool) if supplied is None else np.isnan(supplied)
        self._count(events, is_learned, forgetting)
        inverse = np.ones(len(events))
        if is_learned.any():
            learned = events if supplied is None else events[is_learned]
            observed = 1.0 - np.isnan(learned.value)
            self.terms.make_room(learned)
            fitted = Regression(self.terms, learned).learn(observed)
            self.link = link.added(self.link * fitted.kept, fitted.log_odds, observed)
            inverse[is_learned] = link.inverse(self.link, fitted.log_odds)
        return with_supplied(events, inverse)

    def _count(self, events: Columns, is_learned: Flags, forgetting: Floats | None) -> None:
        has_none, is_pooled = np.ones(len(events), bool), np.zeros(len(events), bool)
        for name, column in events.arrays.items():
            if is_covariate_column(name):
                has_none &= np.isnan(column)
            if name in CATEGORY_COLUMNS:
                is_pooled |= column == POOLED
        groups = np.array([is_learned & has_none, ~is_learned, is_learned & is_pooled, is_learned & ~has_none])
        amounts = groups if forgetting is None else groups * forgetting
        self.totals = self.totals + [amounts.sum(axis=1), (amounts * ~np.isnan(events.value)).sum(axis=1)]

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

    def summary(self, covariates: Covariates, design_effect: float) -> Missingness:
        return summary.of(self.terms, self.totals, covariates)


def _faded(sums: Floats, factor: float) -> Floats:
    return np.where(np.abs(sums * factor) < _ERASED, 0.0, sums * factor)
