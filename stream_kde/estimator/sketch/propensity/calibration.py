"""Calibrating each block's weights to its own counts (post-stratification).

Within a group of strata, the observed events' inverse propensities should add up to all of the group's events. To
calibrate is to scale them until they do. That takes out the noise in how many were observed, and the error in the
propensity. But a group that happens to have no value loses its mass, so one that expects few is calibrated only in
part, or not at all. When the way in which values go missing changes, the sums are far off until the model has caught
up. Such a block is calibrated throughout, so that the change leaves no lasting bias.

Every array here is by block, and then by stratum or by group.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, clamp, ratio, sums_by

DEVIATIONS = 5  # of the chi-squared statistic, up to which a misfit is put down to chance
SLACK = 5  # more, since with few degrees of freedom that statistic has a long tail
FEWEST_VALUES = 4  # that a group must expect; it then loses under 0.2% of its mass by having none


class Totals(NamedTuple):
    """Sums of the events' given weights w."""

    weight: Floats
    observed: Floats  # where there was a value
    square: Floats  # of w^2


class Fit(NamedTuple):
    actual: Floats  # the sum of w
    estimated: Floats  # its Horvitz-Thompson estimate, the sum of w d / p
    variance: Floats  # of that estimate, the sum of w^2 (1 / p - 1)
    square: Floats  # the sum of w^2


Strength = Callable[[Fit], Floats | float]


def fit_by_group(totals: Totals, inverse: Floats, group: np.ndarray) -> Fit:
    """`inverse` is 1 / p, and `group` the group, of each stratum."""
    blocks, groups = len(totals.weight), int(group.max()) + 1
    places = (np.arange(0, blocks * groups, groups)[:, None] + group).ravel()

    def by_group(amounts: Floats) -> Floats:
        return sums_by(places, amounts.ravel(), blocks * groups).reshape(blocks, groups)

    return Fit(*map(by_group, (totals.weight, totals.observed * inverse, totals.square * (inverse - 1), totals.square)))


def strength_if_safe(fit: Fit) -> Floats:
    """How far to calibrate each group, from 0 to 1."""
    per_expected_value = ratio(fit.variance + fit.square, fit.actual * fit.actual, 1.0)
    return np.maximum(strength_if_contradicted(fit), 1 - FEWEST_VALUES * per_expected_value)


def strength_if_contradicted(fit: Fit) -> Floats:
    """Of each block: 0 up to the critical value of a chi-squared test, rising to 1 at twice that.

    chi^2 = sum over groups of (estimated - actual)^2 / (variance + 1). The 1 keeps a group in which nothing was
    expected to be missing from deciding alone; such a group also counts for less than one degree of freedom.
    """
    statistic = _sum_in_order((fit.estimated - fit.actual) ** 2 / (fit.variance + 1))
    freedom = _sum_in_order(fit.variance / (fit.variance + 1))
    return clamp(statistic / critical_value(freedom) - 1, 0, 1)


def critical_value(freedom: Floats, deviations: float = DEVIATIONS, slack: float = SLACK) -> Floats:
    return freedom + deviations * np.sqrt(2 * freedom) + slack


def factors(fit: Fit, strength: Floats | float) -> Floats:
    """1 + strength * (actual / estimated - 1)."""
    return 1 + strength * (ratio(fit.actual, fit.estimated, 1.0) - 1)


def _sum_in_order(terms: Floats) -> Floats:
    """Of each block, as a column. The rounding does not depend on the number of blocks."""
    return terms.cumsum(axis=1)[:, -1:]
