"""What the additive model has learned, told one covariate at a time from the counts in its terms."""

from typing import Any

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.estimator.sketch.categories import FIRST_NAMED
from stream_kde.estimator.sketch.covariates import Covariate, Covariates
from stream_kde.estimator.sketch.propensity import association
from stream_kde.estimator.sketch.propensity.additive.design import GRADES
from stream_kde.estimator.sketch.propensity.additive.terms import (
    CATEGORY,
    EVENTS,
    ID,
    NUMBER,
    OBSERVED,
    PAIR,
    Key,
    Terms,
)
from stream_kde.estimator.sketch.propensity.protocol import (
    ANY_SHARE,
    LOW_PROPENSITY,
    SHOWN_CATEGORIES,
    Driver,
    Missingness,
)

GROUPS = ("no covariate", "supplied", "pooled", "any covariate")  # as the strata; the pooled are among the last
WELL_BEYOND = 1.25  # times: what ids must explain beside their spline to be shown, and a pair beside its covariates
SMALLEST_STRATUM = 30  # events, for a lack of values in it to mean something


def of(terms: Terms, totals: Floats, covariates: Covariates) -> Missingness:
    events, observed = totals
    total = events.sum() - events[GROUPS.index("pooled")] or 1.0
    _, supplied, pooled, explained = events / total
    unexplained, _, _, covariate_missing = (events - observed) / total

    strength = {key: association.explained(*table[EVENTS:]) for key, table in terms.tables.items() if key.kind != PAIR}
    shown = [_shown_term(terms, strength, slot) for slot in range(len(covariates.slots))]
    in_pairs = _explained_in_pairs(terms, len(shown))
    drivers = [
        _driver(terms, key, covariate, min(strength.get(key, 0.0) + together, 1.0))
        for key, covariate, together in zip(shown, covariates.slots, in_pairs, strict=True)
    ]
    strongest = max(range(len(drivers)), key=lambda slot: drivers[slot].explains)
    strata_shares, strata_observed = _least_observed([terms.tables[key] for key in shown if key in terms.tables])
    kind = "additive" if len(drivers) > 1 else drivers[0].kind
    return Missingness(
        "supplied" if supplied > explained else kind,
        *(([], np.empty(0)) if supplied > explained else _curve(terms, shown[strongest], covariates.slots[strongest])),
        drivers=drivers,
        pooled_share=pooled,
        supplied_share=supplied,
        covariate_missing_share=covariate_missing,
        unexplained_share=unexplained,
        strata_shares=strata_shares * (1 - supplied),
        strata_observed=strata_observed * (1 - supplied),
    )


def _events_in(terms: Terms, key: Key) -> float:
    """Those that have the term's number or category."""
    return float(terms.tables[key][EVENTS, 1:].sum()) if key in terms.tables else 0.0


def _shown_term(terms: Terms, strength: dict[Key, float], slot: int) -> Key:
    number, category, ids = (Key(kind, (slot,)) for kind in (NUMBER, CATEGORY, ID))
    if _events_in(terms, category) >= _events_in(terms, number):
        return category
    return ids if strength.get(ids, 0.0) > WELL_BEYOND * strength[number] else number


def _explained_in_pairs(terms: Terms, slots: int) -> list[float]:
    """For each covariate, half of what its pairs explain beyond their two covariates."""
    shares = [0.0] * slots
    for key, table in terms.tables.items():
        if key.kind == PAIR and (both := association.explained(*table[EVENTS:])):
            grid = table[EVENTS:].reshape(2, GRADES, GRADES)
            alone = [association.explained(*grid.sum(axis=axis)) for axis in (2, 1)]
            if both > WELL_BEYOND * sum(alone):
                for slot in key.slots:
                    shares[slot] += (both - sum(alone)) / 2
    return shares


def _driver(terms: Terms, shown: Key, covariate: Covariate, explains: float) -> Driver:
    tables = [terms.tables.get(Key(kind, shown.slots)) for kind in (NUMBER, CATEGORY)]
    numeric, category = (0.0 if t is None else t[EVENTS, 1:].sum() / (t[EVENTS].sum() or 1.0) for t in tables)
    return Driver(
        covariate.name,
        "numeric" if shown.kind == NUMBER else "category",
        explains,
        is_mixed=min(numeric, category) > ANY_SHARE,
        absent_share=max(1 - numeric - category, 0.0) if numeric + category > ANY_SHARE else 0.0,
    )


def _least_observed(tables: list[Floats]) -> Floats:
    """The strata of the covariate for which most events are in strata with hardly a value, as shares."""
    large = [table[EVENTS:, table[EVENTS] >= SMALLEST_STRATUM] / (table[EVENTS].sum() or 1.0) for table in tables]
    return max(large, key=lambda sums: sums[0, sums[1] < LOW_PROPENSITY * sums[0]].sum(), default=np.empty((2, 0)))


def _curve(terms: Terms, key: Key, covariate: Covariate) -> tuple[list[Any], Floats]:
    """The observed share at each knot, or in each of the commonest categories."""
    if key not in terms.tables:
        return [], np.empty(0)
    table = terms.tables[key][:, FIRST_NAMED if key.kind == CATEGORY else 1 :]
    shown = np.argsort(-table[EVENTS], kind="stable")[:SHOWN_CATEGORIES]
    if key.kind == NUMBER:
        labels, shown = terms.points[key].tolist(), np.sort(shown)
    else:
        labels = covariate.categories.names if key.kind == CATEGORY else [f"{id:.0f}" for id in terms.points[key]]
    shown = shown[table[EVENTS, shown] > 0]
    return [labels[place] for place in shown], np.minimum(table[OBSERVED, shown] / table[EVENTS, shown], 1)
