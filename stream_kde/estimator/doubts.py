"""The snapshot's warnings. A code never changes; a message may."""

from collections.abc import Iterator

import numpy as np

from stream_kde.estimator.estimate import Estimate
from stream_kde.estimator.propensity import (
    EVENTS,
    FLOOR,
    MOST_CATEGORIES,
    NO_COVARIATE,
    POOLED,
    SEEN,
    SUPPLIED,
    Propensity,
)
from stream_kde.estimator.recursion import Recursion
from stream_kde.estimator.table import SQUARE

FEW = 30
NOTABLE = 0.005  # a share of the events
LOW_CHANCE = 2 * FLOOR

Doubts = Iterator[tuple[str, str]]


def doubts(state: Recursion, estimate: Estimate | None, model: Propensity | None) -> list[dict[str, str]]:
    if estimate is None:
        found = [("no_values", "No value has been observed yet.")]
    else:
        found = [*_about_values(estimate), *_about_missing(state, model)]
    return [{"code": code, "message": message} for code, message in found]


def _about_values(estimate: Estimate) -> Doubts:
    effective = estimate.effective_count
    if effective < FEW - 1e-6:
        yield "few_values", f"The estimate rests on the equivalent of only {effective:.0f} values."
    cells, spikes = estimate.cells, estimate.sample.spikes
    tied = float(cells.mass[cells.is_tie].sum())
    if cells.spans.low[0] == cells.spans.high[-1]:
        yield "constant", f"Every value is {cells.spans.low[0]:g}, so there is no spread to estimate."
    elif spikes.mass.size and tied > 0:
        tallest = np.argmax(spikes.mass)
        share, at = spikes.mass[tallest], spikes.spans.centre[tallest]
        yield "ties", f"{share:.1%} of the values are exactly {at:g}. Such a spike has no density; it is drawn narrow."
    elif tied > 0.25:
        yield "ties", f"{tied:.0%} of the values are repeats, as rounded readings are. Finer detail cannot be seen."


def _about_missing(state: Recursion, model: Propensity | None) -> Doubts:
    unexplained = 1 - state.rate()
    if model is not None:
        arrived, seen = model.tally
        numeric = model.table.mass
        total = arrived.sum() + numeric.sum()
        unexplained = (arrived[NO_COVARIATE] - seen[NO_COVARIATE]) / total
        yield from _about_strata(state, model)
        kinds = np.array([numeric.sum(), arrived[POOLED:].sum()]) / total
        if kinds.min() > 1e-9:
            yield (
                "covariate_mixed",
                "The covariate is a number in some events and text in others; each kind is modelled apart.",
            )
        if kinds.sum() > 1e-9 and arrived[NO_COVARIATE] > NOTABLE * total:
            share = arrived[NO_COVARIATE] / total
            yield "covariate_absent", f"{share:.1%} of the events have no covariate; they share one propensity."
        if arrived[POOLED] > 1e-9 * total:
            yield (
                "many_categories",
                f"There are more than {MOST_CATEGORIES} categories; the later ones share one propensity.",
            )
    if unexplained > NOTABLE:
        yield "unexplained_missing", (
            f"{unexplained:.1%} of the events are missing with no covariate or propensity to explain it. "
            "They are taken to be like the observed values."
        )  # fmt: skip


def _about_strata(state: Recursion, model: Propensity) -> Doubts:
    arrived, seen = np.concatenate((model.tally, model.table.sums[[EVENTS, SEEN]]), axis=1)
    learned = np.arange(arrived.size) != SUPPLIED
    total = arrived.sum()
    unseen = arrived[learned & (seen <= 1e-3 * arrived)].sum() / total
    if unseen > NOTABLE:
        yield "unobserved_stratum", (
            f"{unseen:.1%} of the events have a covariate with which no value has been observed. "
            "Their values cannot be estimated and are left out."
        )  # fmt: skip
    rare = arrived[learned & (seen < LOW_CHANCE * arrived)].sum() / total
    # A supplied chance is not kept, but a small one shows as a weight far above the rest.
    table = state.table
    held = table.mass > 0
    weight = table.sums[SQUARE, held] / table.mass[held]
    heavy = table.mass[held][weight > 0.9 / LOW_CHANCE].sum() / table.mass.sum() if arrived[SUPPLIED] else 0.0
    if max(rare, heavy) > NOTABLE:
        yield "low_propensity", (
            f"Some values have under a {LOW_CHANCE:.0%} chance of being observed, so a few of them stand for many. "
            f"A learned chance is never taken below {FLOOR:.0%}."
        )  # fmt: skip
