"""Whether to trust the correction for missing values: its figures, and its warnings."""

from collections.abc import Iterator

from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.sketch.categories import MOST_CATEGORIES
from stream_kde.estimator.sketch.covariates import Covariates
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.propensity import Missingness
from stream_kde.estimator.sketch.propensity.protocol import ANY_SHARE, FLOOR, LOW_PROPENSITY
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.fields import MOST_COVARIATES

NOTABLE = 0.005  # a share of the events
NEVER_OBSERVED = 1e-3  # smoothing lends a stratum this much from its neighbours
FEWEST_TO_TELL = 50  # missing events, and observed ones, before a covariate is said to explain nothing
_NEARLY = 0.9


def diagnose(recursion: Recursion, covariates: Covariates, missingness: Missingness | None) -> Iterator[Diagnostic]:
    """At least one value must have been recorded."""
    unexplained, idle = 1 - recursion.observed_share(), []
    if missingness is not None:
        yield from _about_strata(recursion, missingness)
        yield from _about_covariates(covariates, missingness)
        idle = _idle(recursion, missingness)
        all_idle = len(idle) == len(missingness.drivers)
        unexplained = missingness.unexplained_share + all_idle * missingness.covariate_missing_share
    if idle:
        yield Diagnostic("covariate_unrelated", f"Which values go missing shows no relation to {_listed(idle)}.")
    if unexplained > NOTABLE:
        message = (
            f"{unexplained:.1%} of the events are missing with no covariate or propensity to explain it. "
            "They are taken to be like the observed values."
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


def _about_covariates(covariates: Covariates, missingness: Missingness) -> Iterator[Diagnostic]:
    drivers = missingness.drivers
    if mixed := [driver.name for driver in drivers if driver.is_mixed]:
        message = f"Some events have a number for {_listed(mixed)}, and others text; each kind is modelled apart."
        yield Diagnostic("covariate_mixed", message)
    if absent := [driver for driver in drivers if driver.absent_share > NOTABLE]:
        most = max(absent, key=lambda driver: driver.absent_share)
        message = f"{most.absent_share:.1%} of the events lack {_listed([most.name])}; they are a group of their own."
        yield Diagnostic("covariate_absent", message)
    if growing := [driver.name for driver in drivers if driver.grows]:
        yield Diagnostic(
            "covariate_grows",
            f"The values of {_listed(growing)} only grow, as a timestamp's do, so the past says little of the next "
            "events. Send what repeats instead, such as the hour of the day.",
        )
    if missingness.pooled_share > ANY_SHARE:
        message = f"There are more than {MOST_CATEGORIES} categories; the later ones share one propensity."
        yield Diagnostic("many_categories", message)
    if covariates.overflowed:
        yield Diagnostic("many_covariates", f"There are more than {MOST_COVARIATES} covariates; the later are ignored.")
