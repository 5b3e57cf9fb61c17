"""Which model learns the propensities.

A stream begins with `strata`, the paper's regression on one covariate. It changes to `additive`, for good, at the first
block that has a second covariate, or once the whole numbers of its one covariate prove to be `ids`.
"""

from dataclasses import dataclass, field, replace

from stream_kde.arrays import Floats
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, NUMBER_COLUMNS, Covariates, Renumbered
from stream_kde.estimator.sketch.propensity.additive import AdditivePropensity
from stream_kde.estimator.sketch.propensity.ids import IdTally
from stream_kde.estimator.sketch.propensity.protocol import Missingness, Outlook
from stream_kde.estimator.sketch.propensity.strata import EVENTS, OBSERVED, WEIGHT, StratifiedPropensity
from stream_kde.estimator.sketch.propensity.trend import Trend
from stream_kde.estimator.sketch.weighting import Weights

_LATER_COLUMNS = frozenset(NUMBER_COLUMNS[1:] + CATEGORY_COLUMNS[1:])


@dataclass(slots=True)
class ChosenPropensity:
    model: StratifiedPropensity | AdditivePropensity
    tally: IdTally = field(default_factory=IdTally.empty)
    # By slot. They see the first block of each epoch. Never changed in place.
    trends: dict[int, Trend] = field(default_factory=dict)

    def copy(self) -> "ChosenPropensity":
        return ChosenPropensity(self.model.copy(), self.tally, self.trends)

    def learns_each_block(self, first: Columns) -> bool:
        return isinstance(self.model, AdditivePropensity) or self._is_outgrown_by(first)

    def learn_ahead(self, events: Columns, block: int) -> Columns:
        return self.model.learn_ahead(events, block) if isinstance(self.model, AdditivePropensity) else events

    def continued(self, events: Columns, weights: Weights, block: int) -> "tuple[ChosenPropensity, Floats] | None":
        if self._is_outgrown_by(events) or (continued := self.model.continued(events, weights, block)) is None:
            return None
        numbers = events.get(NUMBER_COLUMNS[0])
        tally = self.tally if numbers is None else self.tally.added(numbers, events.value)
        return ChosenPropensity(continued[0], tally, self.trends), continued[1]

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        for slot, column in enumerate(NUMBER_COLUMNS):
            if events.has(column):
                self.trends = self.trends | {slot: self.trends.get(slot, Trend()).added(events.arrays[column])}
        if isinstance(self.model, StratifiedPropensity) and events.has(NUMBER_COLUMNS[0]):
            numbers = events.arrays[NUMBER_COLUMNS[0]]
            self.tally = self.tally.renewed(numbers).added(numbers, events.value)
        if self._is_outgrown_by(events) or self.tally.are_categories():
            self._additive()
        return self.model.refit(events, weights, outlook)

    def _is_outgrown_by(self, events: Columns) -> bool:
        later = _LATER_COLUMNS.intersection(events.arrays)
        return isinstance(self.model, StratifiedPropensity) and any(map(events.has, later))

    def _additive(self) -> AdditivePropensity:
        """Change to the additive model. It takes over the totals, and learns the rest anew."""
        if isinstance(self.model, StratifiedPropensity):
            sums = self.model.totals()
            observed_share = sums[OBSERVED] / sums[WEIGHT].clip(min=1e-300)
            self.model = AdditivePropensity.start(sums[EVENTS], sums[EVENTS] * observed_share.clip(max=1))
            self.tally = IdTally.empty()
        return self.model

    def own_inverse(self, events: Columns, given: Floats | None) -> Floats:
        return self.model.own_inverse(events, given)

    def fade(self, factor: float) -> None:
        self.model.fade(factor)

    def scale_weights(self, factor: float) -> None:
        self.model.scale_weights(factor)

    def absorb(self, other: "ChosenPropensity", covariates: list[Renumbered | None], design_effect: float) -> None:
        for slot, trend in other.trends.items():
            if here := covariates[slot]:
                self.trends = self.trends | {here.slot: self.trends.get(here.slot, Trend()) + trend}
        is_one = all(here and here.slot == 0 for here in covariates)
        if is_one and isinstance(self.model, StratifiedPropensity) and isinstance(other.model, StratifiedPropensity):
            self.model.absorb(other.model, covariates, design_effect)
        else:
            self._additive().absorb(other._additive(), covariates, design_effect)

    def summary(self, covariates: Covariates, design_effect: float) -> Missingness:
        summary = self.model.summary(covariates, design_effect)
        drivers = [
            driver._replace(grows=self.trends.get(slot, Trend()).grows) for slot, driver in enumerate(summary.drivers)
        ]
        return replace(summary, drivers=drivers)
