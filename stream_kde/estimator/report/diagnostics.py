"""The snapshot's warnings. A code never changes; a message may."""

from collections.abc import Iterator

import numpy as np

from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.propensity import Missingness
from stream_kde.estimator.sketch.propensity.categories import MOST_CATEGORIES
from stream_kde.estimator.sketch.propensity.protocol import FLOOR
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.estimate import Estimate

FEW_VALUES = 30
MANY_REPEATS = 0.25  # of the values
NOTABLE = 0.005  # a share of the events
LOW_PROPENSITY = 2 * FLOOR
NEVER_OBSERVED = 1e-3  # smoothing lends a stratum this much from its neighbours
_ANY = 1e-9  # a share that a half-life has not yet erased
_ROUNDING = 1e-6
_NEARLY = 0.9


def diagnose(recursion: Recursion, estimate: Estimate | None, missingness: Missingness | None) -> list[Diagnostic]:
    if estimate is None:
        return [Diagnostic("no_values", "No value has been observed yet.")]
    found = list(_about_values(estimate))
    if missingness is not None:
        found += [*_about_strata(recursion, missingness), *_about_covariate(missingness)]
    unexplained = 1 - recursion.observed_share() if missingness is None else missingness.unexplained_share
    if unexplained > NOTABLE:
        message = (
            f"{unexplained:.1%} of the events are missing with no covariate or propensity to explain it. "
            "They are taken to be like the observed values."
        )
        found.append(Diagnostic("unexplained_missing", message))
    return found


def _about_values(estimate: Estimate) -> Iterator[Diagnostic]:
    if (effective := estimate.effective_count) < FEW_VALUES - _ROUNDING:
        yield Diagnostic("few_values", f"The estimate rests on the equivalent of only {effective:.0f} values.")
    cells, spikes = estimate.cells, estimate.sample.spikes
    tied = float(cells.mass[cells.is_tie].sum())
    if cells.is_one_value:
        yield Diagnostic("constant", f"Every value is {cells.spans.low[0]:g}, so there is no spread to estimate.")
    elif len(spikes) and tied > 0:
        tallest = np.argmax(spikes.mass)
        share, at = spikes.mass[tallest], spikes.spans.centre[tallest]
        message = f"{share:.1%} of the values are exactly {at:g}. Such a spike has no density; it is drawn narrow."
        yield Diagnostic("ties", message)
    elif tied > MANY_REPEATS:
        message = f"{tied:.0%} of the values are repeats, as rounded readings are. Finer detail cannot be seen."
        yield Diagnostic("ties", message)


def _about_strata(recursion: Recursion, missingness: Missingness) -> Iterator[Diagnostic]:
    shares, observed = missingness.strata_shares, missingness.strata_observed
    if (unseen := shares[observed <= NEVER_OBSERVED * shares].sum()) > NOTABLE:
        yield Diagnostic(
            "unobserved_stratum",
            f"{unseen:.1%} of the events have a covariate with which no value has been observed. "
            "Their values cannot be estimated and are left out.",
        )
    learned = shares[observed < LOW_PROPENSITY * shares].sum()
    supplied = _share_of_heavy_values(recursion) if missingness.supplied_share else 0.0
    if max(learned, supplied) > NOTABLE:
        yield Diagnostic(
            "low_propensity",
            f"Some values have under a {LOW_PROPENSITY:.0%} chance of being observed, so a few of them stand for many. "
            f"A learned chance is never taken below {FLOOR:.0%}.",
        )


def _share_of_heavy_values(recursion: Recursion) -> float:
    """A supplied propensity is not kept, but a small one shows as a weight far above those that events bring."""
    mass, square = recursion.histogram.mass, recursion.histogram.sums[SQUARE]
    heavy = square > mass * (recursion.design_effect * _NEARLY / LOW_PROPENSITY)
    return float(mass[heavy].sum() / mass.sum())


def _about_covariate(missingness: Missingness) -> Iterator[Diagnostic]:
    numeric, category, absent = missingness.numeric_share, missingness.category_share, missingness.no_covariate_share
    if min(numeric, category) > _ANY:
        message = "The covariate is a number in some events and text in others; each kind is modelled apart."
        yield Diagnostic("covariate_mixed", message)
    if numeric + category > _ANY and absent > NOTABLE:
        yield Diagnostic(
            "covariate_absent", f"{absent:.1%} of the events have no covariate; they share one propensity."
        )
    if missingness.pooled_share > _ANY:
        message = f"There are more than {MOST_CATEGORIES} categories; the later ones share one propensity."
        yield Diagnostic("many_categories", message)
