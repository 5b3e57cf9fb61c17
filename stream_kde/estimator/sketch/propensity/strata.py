"""Propensities by stratum, learned from one covariate.

How it works. Every event falls in one stratum: a cell of the numeric covariate, a category, "no covariate", or
"supplied". The model sums each stratum's events, their weight, and the weight that was observed. At the start of an
epoch it redraws the covariate's cells and turns those sums into propensities: a category's is its observed share, and a
cell's comes from `regression`. They then stay fixed, and `calibration` fits the weights of each later block to its own
counts. The first block, and an unfinished one, keep the paper's weights unless they contradict them. A stratum that
gets far more events than expected ends the epoch. A supplied propensity is used as it is.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, product, sums_by
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.categories import FIRST_NAMED, NO_COVARIATE, POOLED, SUPPLIED
from stream_kde.estimator.sketch.covariates import CATEGORY_COLUMNS, Covariates, Renumbered
from stream_kde.estimator.sketch.histogram import rebinning
from stream_kde.estimator.sketch.histogram.cells import MASS, MOMENT, OWN_ROWS, SQUARE, UNLIMITED, Histogram
from stream_kde.estimator.sketch.histogram.loops import count_places, locate
from stream_kde.estimator.sketch.propensity import association, calibration, regression
from stream_kde.estimator.sketch.propensity.protocol import (
    ANY_SHARE,
    FLOOR,
    SHOWN_CATEGORIES,
    Driver,
    Missingness,
    Outlook,
    with_supplied,
)
from stream_kde.estimator.sketch.weighting import Weights
from stream_kde.fields import COVARIATE, PROPENSITY

CATEGORY = CATEGORY_COLUMNS[0]
DETAIL = 0.11  # of the covariate's histogram beside the values', which makes about 60 cells
GROUPS = 16  # stretches of the numeric covariate that a block is calibrated in
COMMON_SHARE = 1 / (4 * GROUPS)  # of the events; rarer categories are calibrated together
LEAST_CELL_SHARE = 1 / 500  # for a cell's capacity: a few far covariates may as well share an outer cell
_NEGLIGIBLE = 1e-6  # beside the events with no covariate
_ERASED = 1e-100  # what a half-life has faded below this goes, before it can underflow

# The covariate's histogram has the events as its mass. Its further rows are the weight and the observed weight: of the
# closed epochs, smoothed if the regression is recursive, and of the open one.
COVARIATE_ROWS = (*OWN_ROWS, "closed_weight", "closed_observed", "open_weight", "open_observed")
CLOSED_WEIGHT, CLOSED_OBSERVED, OPEN_WEIGHT, OPEN_OBSERVED = range(len(OWN_ROWS), len(COVARIATE_ROWS))
DISCRETE_ROWS = ("events", "weight", "observed")
EVENTS, WEIGHT, OBSERVED = range(len(DISCRETE_ROWS))


class _Placed(NamedTuple):
    """Some blocks of events, sorted into strata."""

    strata: Ints  # of each event
    offsets: Floats | None  # of each numeric covariate, in its cell
    places: Ints  # of each event in `counts`, once that is flattened
    counts: Floats  # by missing or observed, by block, and by stratum

    def sums(self, amounts: Floats | None) -> tuple[Floats, Floats]:
        """By block and stratum: over all events, and over the observed ones."""
        table = self.counts
        missing, observed = table if amounts is None else sums_by(self.places, amounts, table.size).reshape(table.shape)
        return missing + observed, observed


@dataclass(slots=True)
class StratifiedPropensity:
    recursive: bool
    covariate: Histogram
    discrete: Floats  # the sums of the discrete strata
    discrete_capacity: np.ndarray
    # By stratum, the discrete ones first and then the cells. They are never changed in place.
    propensity: Floats
    group: np.ndarray

    @classmethod
    def start(cls, recursive: bool, events: float, weight: float, observed: float) -> "StratifiedPropensity":
        discrete = np.zeros((len(DISCRETE_ROWS), FIRST_NAMED))
        discrete[:, NO_COVARIATE] = events, weight, observed
        return cls(
            recursive,
            Histogram.empty(len(COVARIATE_ROWS)),
            discrete,
            discrete_capacity=np.zeros(FIRST_NAMED, np.int32),
            propensity=np.ones(FIRST_NAMED + 1),
            group=np.zeros(FIRST_NAMED + 1, np.int32),
        )

    def copy(self) -> "StratifiedPropensity":
        capacity = self.discrete_capacity.copy()
        return replace(self, covariate=self.covariate.copy(), discrete=self.discrete.copy(), discrete_capacity=capacity)

    @property
    def _first_cell(self) -> int:
        return self.discrete.shape[1]

    def continued(self, events: Columns, weights: Weights, block: int) -> "tuple[StratifiedPropensity, Floats] | None":
        if self._has_new_category(events):
            return None
        placed = self._place(events, block)
        hits = placed.counts.sum(axis=(0, 1)).astype(np.int32)
        hits[SUPPLIED] = 0
        model = self.copy()
        model.discrete_capacity -= hits[: self._first_cell]
        model.covariate.capacity -= hits[self._first_cell :]
        if min(model.discrete_capacity.min(), model.covariate.capacity.min()) < 0:
            return None
        model._count(placed, weights)
        strength = calibration.strength_if_contradicted if len(events) < block else calibration.strength_if_safe
        return model, self._inverse(events, placed, weights.given, strength)

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        self._widen(int(np.fmax.reduce(events.arrays.get(CATEGORY, np.empty(0)), initial=0)) + 1)
        old = self.covariate
        numbers = events.arrays.get(COVARIATE.name, np.empty(0))
        numbers = np.sort(numbers[~np.isnan(numbers)])
        if numbers.size:
            self.covariate = rebinning.refine(old, numbers)
        self._count(self._place(events, len(events)), weights)
        if numbers.size:
            self.covariate = rebinning.coarsen(self.covariate, old, DETAIL)
        self._learn(outlook.design_effect)
        self._set_capacity(outlook)
        placed = self._place(events, len(events))
        return self._inverse(events, placed, weights.given, calibration.strength_if_contradicted)

    def own_inverse(self, events: Columns, given: Floats | None) -> Floats:
        return self._inverse(events, self._place(events, len(events)), given, lambda fit: 1.0)

    def _has_new_category(self, events: Columns) -> bool:
        """That of an event with a supplied propensity is not looked at."""
        if (categories := events.get(CATEGORY)) is None:
            return False
        new, supplied = categories >= self._first_cell, events.get(PROPENSITY.name)
        return bool((new if supplied is None else new & np.isnan(supplied)).any())

    def _place(self, events: Columns, block: int) -> _Placed:
        """A supplied propensity outranks a category, and a category a number."""
        offsets = None
        if (numbers := events.get(COVARIATE.name)) is None:
            strata = np.full(len(events), NO_COVARIATE)
        else:
            absent = np.isnan(numbers).nonzero()[0]
            strata, offsets = locate(self.covariate.edges, np.nan_to_num(numbers) if absent.size else numbers)
            strata += self._first_cell
            strata[absent] = NO_COVARIATE
        if (categories := events.get(CATEGORY)) is not None:
            strata = np.where(np.isnan(categories), strata, categories).astype(np.intp)
        if (supplied := events.get(PROPENSITY.name)) is not None:
            strata[~np.isnan(supplied)] = SUPPLIED
        size = self._first_cell + self.covariate.size
        places, counts = count_places(strata, events.value, block, size)
        return _Placed(strata, offsets, places, counts.reshape(2, -1, size))

    def _count(self, placed: _Placed, weights: Weights) -> None:
        """Add events to the open epoch."""
        forgetting = weights.forgetting
        events, observed = placed.sums(forgetting)
        square = events if forgetting is None else placed.sums(forgetting * forgetting)[0]
        weight = events
        if weights.given is not None:
            weight, observed = placed.sums(product(forgetting, weights.given))
        discrete, cells, unused = self.discrete, self.covariate.sums, np.zeros(self._first_cell)
        _add_blocks(discrete[EVENTS], cells[MASS], events)
        _add_blocks(discrete[WEIGHT], cells[OPEN_WEIGHT], weight)
        _add_blocks(discrete[OBSERVED], cells[OPEN_OBSERVED], observed)
        _add_blocks(unused, cells[SQUARE], square)
        if placed.offsets is not None:
            moments = np.concatenate((unused, cells[MOMENT]))
            np.add.at(moments, placed.strata, placed.offsets if forgetting is None else placed.offsets * forgetting)
            cells[MOMENT] = moments[self._first_cell :]

    def _inverse(
        self, events: Columns, placed: _Placed, given: Floats | None, strength: calibration.Strength
    ) -> Floats:
        """1 / propensity for each event."""
        inverse = 1 / self.propensity
        fit = calibration.fit_by_group(_learned_totals(placed, given), inverse, self.group)
        factors = calibration.factors(fit, strength(fit))
        by_block_and_stratum = np.minimum(factors.take(self.group, axis=1) * inverse, 1 / FLOOR)
        learned = np.concatenate((by_block_and_stratum, by_block_and_stratum)).take(placed.places, mode="clip")
        return with_supplied(events, learned)

    def _learn(self, design_effect: float) -> None:
        """Close the open epoch, and set each stratum's propensity and group."""
        ranks = regression.mid_ranks(self.covariate.mass)
        weight, observed = self._close_epoch(design_effect)
        all_observed = self.discrete[OBSERVED].sum() + observed.sum()
        overall = max(all_observed, 1.0) / max(self.discrete[WEIGHT].sum() + weight.sum(), 1.0)
        learned = self._discrete_rates(overall), regression.observed_rates(ranks, weight, observed)
        self.propensity = np.concatenate(learned).clip(FLOOR, 1)

        events = self.discrete[EVENTS]
        common = events >= (events.sum() + self.covariate.mass.sum()) * COMMON_SHARE
        cell_groups = np.minimum(ranks * GROUPS, GROUPS - 1)
        self.group = np.concatenate((GROUPS + common.cumsum() * common, cell_groups)).astype(np.int32)

    def _close_epoch(self, design_effect: float) -> Floats:
        """Returns the smoothed weight and observed weight of each cell, which are the regression's two sums."""
        sums, events = self.covariate.sums, self.covariate.mass
        closed, opened = sums[CLOSED_WEIGHT:OPEN_WEIGHT], sums[OPEN_WEIGHT:]
        values = (sums[CLOSED_OBSERVED].sum() + sums[OPEN_OBSERVED].sum()) / design_effect
        closed += regression.smooth(opened, events, values) if self.recursive else opened
        opened[:] = 0
        return closed if self.recursive else regression.smooth(closed, events, values)

    def _discrete_rates(self, overall: float) -> Floats:
        events, weight, observed = self.discrete
        # A category that has had no value yet is taken to have one with its next event.
        rates = np.divide(observed, weight, out=1 / (events + 1), where=observed > 0)
        return np.where(events > 0, rates, overall)

    def _set_capacity(self, outlook: Outlook) -> None:
        remembered, growth, _ = outlook
        scale = remembered / (self.discrete[EVENTS].sum() + self.covariate.mass.sum())
        in_cells = np.maximum(self.covariate.mass * scale, remembered * LEAST_CELL_SHARE)
        self.covariate.capacity = rebinning.capacity_for(in_cells, growth)
        self.discrete_capacity = rebinning.capacity_for(self.discrete[EVENTS] * scale, growth)
        self.discrete_capacity[SUPPLIED] = UNLIMITED

    def _widen(self, strata: int) -> None:
        if (more := strata - self._first_cell) > 0:
            self.discrete = np.pad(self.discrete, ((0, 0), (0, more)))
            self.discrete_capacity = np.pad(self.discrete_capacity, (0, more))

    def fade(self, factor: float) -> None:
        self.covariate.scale(factor)
        self.covariate.sums[:, self.covariate.mass < _ERASED] = 0
        self.discrete *= factor
        self.discrete[:, self.discrete[EVENTS] < _ERASED] = 0

    def scale_weights(self, factor: float) -> None:
        self.covariate.sums[CLOSED_WEIGHT:] *= factor
        self.discrete[WEIGHT:] *= factor

    def absorb(self, other: "StratifiedPropensity", covariates: list[Renumbered | None], design_effect: float) -> None:
        """Both must be of the same covariate."""
        strata = next((each.strata for each in covariates if each), np.arange(FIRST_NAMED))[: other._first_cell]
        self._widen(int(strata.max()) + 1)
        for mine, theirs in zip(self.discrete, other.discrete, strict=True):
            np.add.at(mine, strata, theirs)
        self.covariate = rebinning.combine(self.covariate, other.covariate, DETAIL)
        self._learn(design_effect)

    def summary(self, covariates: Covariates, design_effect: float) -> Missingness:
        model = self.copy()
        model._learn(design_effect)
        _, weight, observed = model.discrete
        cell_weight, cell_observed = model.covariate.sums[CLOSED_WEIGHT:OPEN_WEIGHT]
        total = weight.sum() + cell_weight.sum()
        kind = model._commonest_kind()
        return Missingness(
            kind,
            *model._curve(kind, covariates.slots[0].categories.names if covariates.slots else []),
            drivers=[model._driver(name, design_effect) for name, _ in covariates.slots[:1]],
            pooled_share=weight[POOLED] / total,
            supplied_share=weight[SUPPLIED] / total,
            covariate_missing_share=((weight - observed)[POOLED:].sum() + (cell_weight - cell_observed).sum()) / total,
            unexplained_share=(weight[NO_COVARIATE] - observed[NO_COVARIATE]) / total,
            strata_shares=np.concatenate((np.delete(weight, SUPPLIED), cell_weight)) / total,
            strata_observed=np.concatenate((np.delete(observed, SUPPLIED), cell_observed)) / total,
        )

    def totals(self) -> Floats:
        """By `DISCRETE_ROWS`, and then by: no covariate, supplied, pooled, and any covariate."""
        sums = self.covariate.sums
        in_cells = sums[MASS], sums[CLOSED_WEIGHT] + sums[OPEN_WEIGHT], sums[CLOSED_OBSERVED] + sums[OPEN_OBSERVED]
        with_covariate = self.discrete[:, POOLED:].sum(axis=1) + np.sum(in_cells, axis=1)
        return np.column_stack((self.discrete[:, :FIRST_NAMED], with_covariate))

    def _driver(self, name: str | None, design_effect: float) -> Driver:
        """The open epoch must have been closed."""
        in_groups = self.group[self._first_cell :]
        cells = [sums_by(in_groups, row, GROUPS) for row in self.covariate.sums[CLOSED_WEIGHT:OPEN_WEIGHT]]
        weight, observed = np.concatenate((np.delete(self.discrete[WEIGHT:], SUPPLIED, axis=1), cells), axis=1)
        total = weight.sum() + self.discrete[WEIGHT, SUPPLIED]
        numeric, category = cells[0].sum(), self.discrete[WEIGHT, POOLED:].sum()
        return Driver(
            name,
            "numeric" if numeric > category else "category",
            association.explained(weight / design_effect, observed / design_effect),
            is_mixed=min(numeric, category) > ANY_SHARE * total,
            absent_share=weight[NO_COVARIATE] / total if numeric + category > ANY_SHARE * total else 0.0,
        )

    def _commonest_kind(self) -> str:
        events = self.discrete[EVENTS]
        covered = {
            "numeric": self.covariate.mass.sum(),
            "category": events[POOLED:].sum(),
            "supplied": events[SUPPLIED],
        }
        kind = max(covered, key=covered.__getitem__)
        return kind if covered[kind] > _NEGLIGIBLE * events[NO_COVARIATE] else "constant"

    def _curve(self, kind: str, category_names: list[str]) -> tuple[list[Any], Floats]:
        if kind == "numeric":
            held = self.covariate.mass > 0
            return self.covariate.spans().centre[held].tolist(), self.propensity[self._first_cell :][held]
        if kind == "category":
            events, weight, observed = self.discrete[:, FIRST_NAMED:]
            shown = np.argsort(-events, kind="stable")[:SHOWN_CATEGORIES]
            shown = shown[weight[shown] > 0]
            return [category_names[place] for place in shown], observed[shown] / weight[shown]
        return [], np.empty(0)


def _learned_totals(placed: _Placed, given: Floats | None) -> calibration.Totals:
    """A supplied propensity is not checked."""
    weight, observed = placed.sums(given)
    square = weight if given is None else placed.sums(given * given)[0]
    learned = np.arange(weight.shape[1]) != SUPPLIED
    return calibration.Totals(weight * learned, observed * learned, square * learned)


def _add_blocks(discrete: Floats, cells: Floats, by_block: Floats) -> None:
    """One block after the other, so that the rounding does not depend on how many came at once."""
    so_far = np.concatenate((discrete, cells))
    sums = np.concatenate((so_far[None], by_block)).sum(axis=0)  # down the columns of a table NumPy adds in order
    discrete[:], cells[:] = sums[: discrete.size], sums[discrete.size :]
