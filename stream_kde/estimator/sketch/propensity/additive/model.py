"""The additive model as the recursion knows it."""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Floats, Ints, sums_by
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED, NO_COVARIATE, POOLED, SUPPLIED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, Covariates, Renumbered, is_covariate_column
from stream_kde.estimator.sketch.histogram.loops import count_places
from stream_kde.estimator.sketch.propensity.additive import link, summary
from stream_kde.estimator.sketch.propensity.additive.regression import Regression
from stream_kde.estimator.sketch.propensity.additive.terms import Terms
from stream_kde.estimator.sketch.propensity.protocol import Missingness, Outlook, with_supplied
from stream_kde.estimator.sketch.weighting import Weights
from stream_kde.fields import PROPENSITY

LEARNED = "learned"  # a column of inverse propensities, for events that the model has counted already
_MOST_AT_ONCE = 16  # blocks in a design matrix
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
        model = self.copy()
        return model, model._add(events, weights.forgetting, min(block, len(events)))

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        return self._add(events, weights.forgetting, len(events))

    def learn_ahead(self, events: Columns, block: int) -> Columns:
        return Columns(events.arrays | {LEARNED: self._add(events, None, block)})

    def _add(self, events: Columns, forgetting: Floats | None, block: int) -> Floats:
        """Fit whole blocks, and give their inverse propensities. Events that bring their own are only counted."""
        if (learned_ahead := events.get(LEARNED)) is not None:
            return learned_ahead
        self._count(events, forgetting, block)
        if not events.has(PROPENSITY.name):
            return self._learn(events, block)
        inverse, is_learned = np.ones(len(events)), np.isnan(events.arrays[PROPENSITY.name])
        for start in range(0, len(events), block):
            if (learned := start + is_learned[start : start + block].nonzero()[0]).size:
                inverse[learned] = self._learn(events[learned], learned.size)
        return with_supplied(events, inverse)

    def _learn(self, events: Columns, block: int) -> Floats:
        """Blocks that need no new coefficient share one design matrix, which costs less and gives the same bits."""
        inverses, done, reach = [], 0, _MOST_AT_ONCE
        while done < len(events):
            run = events[done : done + reach * block]
            if not (blocks := self.terms.blocks_with_room(run, block)):
                self.terms.make_room(run[:block])
                blocks = 1
            run = run[: blocks * block]
            observed = 1.0 - np.isnan(run.value).reshape(blocks, block)
            log_odds, kept = Regression(self.terms, run).learn(observed)
            self.link, inverse = link.learn(self.link, log_odds, observed, kept)
            inverses.append(inverse)
            done, reach = done + len(run), min(2 * blocks, _MOST_AT_ONCE)
        return np.concatenate(inverses, axis=None)

    def _count(self, events: Columns, forgetting: Floats | None, block: int) -> None:
        groups = np.full(len(events), FIRST_NAMED)
        groups[_without_covariates(events)] = NO_COVARIATE
        for name in events.arrays.keys() & CATEGORY_COLUMNS:
            groups[(events.arrays[name] == POOLED).nonzero()] = POOLED
        if (supplied := events.get(PROPENSITY.name)) is not None:
            groups[~np.isnan(supplied)] = SUPPLIED
        places, counts = count_places(groups, events.value, block, len(summary.GROUPS))
        sums = counts if forgetting is None else sums_by(places, forgetting, counts.size)
        sums = sums.reshape(2, -1, len(summary.GROUPS))  # by missing or observed, and by block
        sums[0] += sums[1]
        sums[..., FIRST_NAMED] += sums[..., POOLED]
        self.totals = np.concatenate((self.totals[:, None], sums), axis=1).cumsum(axis=1)[:, -1]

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


def _without_covariates(events: Columns) -> Ints:
    columns = [column for name, column in events.arrays.items() if is_covariate_column(name)]
    which = np.isnan(columns.pop()).nonzero()[0] if columns else np.arange(len(events))
    while columns and which.size:
        which = which[np.isnan(columns.pop()[which])]
    return which


def _faded(sums: Floats, factor: float) -> Floats:
    return np.where(np.abs(sums * factor) < _ERASED, 0.0, sums * factor)
