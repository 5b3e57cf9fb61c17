"""Whether to trust the correction for missing values: its figures, and its warnings."""

from collections.abc import Iterator

import numpy as np

from stream_kde.arrays import clamp, running_sum
from stream_kde.estimator.report.snapshot import Correction, Diagnostic, Driver
from stream_kde.estimator.sketch.categories import MOST_CATEGORIES
from stream_kde.estimator.sketch.covariates import Covariates
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.propensity import Missingness
from stream_kde.estimator.sketch.propensity.protocol import ANY_SHARE, FLOOR, LOW_PROPENSITY
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing.distribution import Distribution
from stream_kde.fields import MOST_COVARIATES

NOTABLE = 0.005  # a share of the events
NEVER_OBSERVED = 1e-3  # smoothing lends a stratum this much from its neighbours
FEWEST_TO_TELL = 50  # missing events, and observed ones, before a covariate is said to explain nothing
_NEARLY = 0.9


def summary(recursion: Recursion, distribution: Distribution, missingness: Missingness | None) -> Correction | None:
    if (estimate := distribution.estimate) is None or not recursion.corrected:
        return None
    cells, found = estimate.cells, [] if missingness is None else missingness.drivers
    drivers = [Driver(each.name, each.kind, each.explains) for each in sorted(found, key=lambda each: -each.explains)]
    uncorrected = cells.sums[UNCORRECTED] / cells.sums[UNCORRECTED].sum()
    corrected_below = distribution.below.share + distribution.placed_share * running_sum(cells.mass)
    shift = min(float(np.abs(corrected_below - running_sum(uncorrected)).max()), 1.0)
    mean = float(clamp((uncorrected * cells.spans.centre).sum(), estimate.low, estimate.high))
    by_steps = 1.0 if recursion.weighting.forgets else recursion.weighting.design_effect(recursion.count)
    return Correction(drivers, shift, mean, max(distribution.exact_values / cells.effective_count / by_steps, 1.0))


def diagnose(recursion: Recursion, covariates: Covariates, missingness: Missingness | None) -> Iterator[Diagnostic]:
    """At least one value must have been recorded."""
    unexplained, idle, all_idle = 1 - recursion.observed_share(), [], False
    if missingness is not None:
        yield from _about_strata(recursion, missingness)
        yield from _about_covariates(covariates, missingness)
        idle = _idle(recursion, missingness)
        all_idle = len(idle) == len(missingness.drivers)
        unexplained = missingness.unexplained_share + all_idle * missingness.covariate_missing_share
    if idle:
        advice = "Send what causes the losses instead." if all_idle else "Leaving that out would cost nothing."
        message = f"Which values go missing shows no relation to {_listed(idle)}. {advice}"
        yield Diagnostic("covariate_unrelated", message)
    if unexplained > NOTABLE:
        message = (
            f"{unexplained:.1%} of the events are missing with no covariate or propensity to explain it. "
            "They are taken to be like the observed values. If they may not be, send what causes it as a `covariate`."
        )
        yield Diagnostic("unexplained_missing", message)


def _idle(recursion: Recursion, missingness: Missingness) -> list[str | None]:
    """The covariates that explain nothing, although there is enough to explain."""
    missing, events = missingness.covariate_missing_share, recursion.weighting.remembered(recursion.count)
    if missing <= NOTABLE or min(missing, recursion.observed_share()) * events < FEWEST_TO_TELL:
        return []
    return [driver.name for driver in missingness.drivers if not (driver.explains or driver.grows)]


def _listed(names: list[str | None]) -> str:
    if names == [None]:
        return "the covariate"
    return f"the covariate{'s' * (len(names) > 1)} " + ", ".join(
        "with no name" if n is None else repr(n) for n in names
    )


def _about_strata(recursion: Recursion, missingness: Missingness) -> Iterator[Diagnostic]:
    shares, observed = missingness.strata_shares, missingness.strata_observed
    if (unseen := shares[observed <= NEVER_OBSERVED * shares].sum()) > NOTABLE:
        yield Diagnostic(
            "unobserved_stratum",
            f"{unseen:.1%} of the events have a covariate with which no value has been observed. "
            "Their values cannot be estimated and are left out. Find out why, or send coarser categories.",
        )
    learned = shares[observed < LOW_PROPENSITY * shares].sum()
    supplied = _share_of_heavy_values(recursion) if missingness.supplied_share else 0.0
    if max(learned, supplied) > NOTABLE:
        yield Diagnostic(
            "low_propensity",
            f"Some values have under a {LOW_PROPENSITY:.0%} chance of being observed, so a few of them stand for many. "
            f"A learned chance is never taken below {FLOOR:.0%}. Check `quantile_bounds` before you rely on it.",
        )


def _share_of_heavy_values(recursion: Recursion) -> float:
    """A supplied propensity is not kept, but a small one shows as a weight far above those that events bring."""
    mass, square = recursion.histogram.mass, recursion.histogram.sums[SQUARE]
    heavy = square > mass * (recursion.design_effect * _NEARLY / LOW_PROPENSITY)
    return float(mass[heavy].sum() / mass.sum())


def _about_covariates(covariates: Covariates, missingness: Missingness) -> Iterator[Diagnostic]:
    drivers = missingness.drivers
    if mixed := [driver.name for driver in drivers if driver.is_mixed]:
        message = f"Some events have a number for {_listed(mixed)}, and others text. Send one kind, or two covariates."
        yield Diagnostic("covariate_mixed", message)
    if absent := [driver for driver in drivers if driver.absent_share > NOTABLE]:
        most = max(absent, key=lambda driver: driver.absent_share)
        message = (
            f"{most.absent_share:.1%} of the events lack {_listed([most.name])}, and form a group of their own. "
            "Send it with every event, above all with the missing ones."
        )
        yield Diagnostic("covariate_absent", message)
    if growing := [driver.name for driver in drivers if driver.grows]:
        yield Diagnostic(
            "covariate_grows",
            f"The values of {_listed(growing)} only grow, as a timestamp's do, so the past says little of the next "
            "events. Send what repeats instead, such as the hour of the day.",
        )
    if missingness.pooled_share > ANY_SHARE:
        message = (
            f"There are over {MOST_CATEGORIES} categories; the later ones share one propensity. Send coarser ones."
        )
        yield Diagnostic("many_categories", message)
    if covariates.overflowed:
        message = f"There are over {MOST_COVARIATES} covariates; the later ones are ignored. Send those that matter."
        yield Diagnostic("many_covariates", message)
