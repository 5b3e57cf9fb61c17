"""What a snapshot says of censored values."""

from collections.abc import Iterator

from stream_kde.estimator.effective_size import effective_count
from stream_kde.estimator.report.correction import NOTABLE
from stream_kde.estimator.report.snapshot import Censored, Diagnostic
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing.distribution import Distribution

# A value is overloaded if it stands for the first of these many, and such values are few; or else for the second.
HEAVY, VERY_HEAVY = 10, 50
FEW_HEAVY = 30
_MEANS = {
    "lower": "the mean is a lower bound",
    "upper": "the mean is an upper bound",
    "neither": "the mean counts it at the limits",
    None: "so is the mean",
}


def summary(recursion: Recursion, distribution: Distribution | None) -> Censored:
    if distribution is None:
        return Censored()
    below, above = distribution.below, distribution.above
    shares = min(above.share, 1.0), min(below.share, 1.0)
    return Censored(recursion.censored, *shares, above.limit, below.limit, _mean_bound(distribution))


def _mean_bound(distribution: Distribution) -> str | None:
    if distribution.estimate is None or not (distribution.above.share or distribution.below.share):
        return None
    if distribution.above.share and distribution.below.share:
        return "neither"
    return "lower" if distribution.above.share else "upper"


def diagnose(distribution: Distribution) -> Iterator[Diagnostic]:
    tails = {"below": distribution.below, "above": distribution.above}
    if past := [f"{tail.share:.1%} {side} {tail.limit:g}" for side, tail in tails.items() if tail.share > NOTABLE]:
        yield Diagnostic(
            "past_limit",
            f"Some of the mass lies past every limit, and cannot be placed: {' and '.join(past)}. A quantile there is "
            f"unknown, and {_MEANS[_mean_bound(distribution)]}. To see further, give a few events a wider limit.",
        )
    if (overloaded := _overloaded_share(distribution)) > NOTABLE:
        yield Diagnostic(
            "few_past_limit",
            f"{overloaded:.1%} of the mass rests on the few exact values that lie past a limit. If they only slipped "
            "past it, send them as censored too.",
        )


def _overloaded_share(distribution: Distribution) -> float:
    if distribution.estimate is None or distribution.stands_for is None:
        return 0.0
    cells, stands_for = distribution.estimate.cells, distribution.stands_for
    heavy = stands_for >= HEAVY
    are_few = effective_count(cells.mass[heavy].sum(), cells.sums[SQUARE, heavy].sum()) < FEW_HEAVY
    return float(cells.mass[heavy if are_few else stands_for >= VERY_HEAVY].sum()) * distribution.placed_share
