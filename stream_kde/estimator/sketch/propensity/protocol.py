"""What the recursion and the snapshot ask of a propensity model."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.columns import Columns
from stream_kde.estimator.sketch.covariates import Covariates, Renumbered
from stream_kde.estimator.sketch.weighting import Weights
from stream_kde.fields import PROPENSITY

FLOOR = 0.01  # of a learned propensity, which bounds how many events one value can stand for
LOW_PROPENSITY = 2 * FLOOR
SUPPLIED_FLOOR = 1e-12
SHOWN_CATEGORIES = 50
ANY_SHARE = 1e-9  # one that a half-life has not yet erased


def with_supplied(events: Columns, learned: Floats) -> Floats:
    """1 / propensity for each event: of the one that it brings, or else as `learned`."""
    if (supplied := events.get(PROPENSITY.name)) is None:
        return learned
    return np.where(np.isnan(supplied), learned, 1 / np.maximum(supplied, SUPPLIED_FLOOR))


class Outlook(NamedTuple):
    """What is known at the start of an epoch."""

    remembered: float  # events, with the epoch's first block
    growth: float  # the events that the epoch has yet to take, as a multiple of those
    design_effect: float  # of the given weights


class Driver(NamedTuple):
    """What one covariate tells of which values go missing."""

    name: str | None
    kind: str  # "numeric" or "category"
    explains: float  # a share of the variance of "observed"; 0 unless it is beyond chance
    is_mixed: bool  # whether it is a number in some events and text in others
    absent_share: float
    grows: bool = False


@dataclass(frozen=True, slots=True)
class Missingness:
    """What a model has learned. A share is of all the events, each counted by its weight."""

    model: str  # the kind that covers the most events: "constant", "category", "numeric", "additive" or "supplied"
    covariate: list[Any]  # numbers or categories, of the strongest driver
    propensity: Floats  # at each of them

    drivers: list[Driver]  # by slot
    pooled_share: float  # in categories past the limit
    supplied_share: float
    covariate_missing_share: float  # missing, with a covariate and no supplied propensity
    unexplained_share: float  # missing, with no covariate
    # For each stratum whose propensity is learned: its share, and the share that is in it and was observed.
    strata_shares: Floats
    strata_observed: Floats


class PropensityModel(Protocol):
    """Each method that counts events gives 1 / propensity for each of them."""

    def learns_each_block(self, first: Columns) -> bool:
        """In an epoch with this first block. Otherwise it is fixed for the epoch."""

    def learn_ahead(self, events: Columns, block: int) -> Columns:
        """Learn from all these blocks now, if where epochs start makes no difference, and nothing is forgotten.

        Returns what is to be passed to `continued` and `refit` in their place, however it is then cut into runs.
        """

    def continued(self, events: Columns, weights: Weights, block: int) -> tuple[Self, Floats] | None:
        """A model that has counted these blocks too, or None if one of them calls for a new epoch.

        The result must not depend on how many blocks come at once.
        """

    def refit(self, events: Columns, weights: Weights, outlook: Outlook) -> Floats:
        """Count the first block of an epoch, and learn from all that has been counted."""

    def own_inverse(self, events: Columns, given: Floats | None) -> Floats:
        """For events that have been counted: by their own rates of being observed, not the long run's."""

    def fade(self, factor: float) -> None:
        """Forget: multiply what each event so far counts for."""

    def scale_weights(self, factor: float) -> None:
        """Multiply the given weight of each event so far."""

    def absorb(self, other: Self, covariates: list[Renumbered | None], design_effect: float) -> None:
        """Add what `other` has counted. `covariates` says where each of its covariates is here."""

    def summary(self, covariates: Covariates, design_effect: float) -> Missingness: ...

    def copy(self) -> Self: ...
