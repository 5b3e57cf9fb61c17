"""All that is known of a stream's values: an estimate of the mass that can be placed, and the tails past the limits."""

import numpy as np

from stream_kde.arrays import Floats, clamp
from stream_kde.estimator.sketch.recursion import Recursion
from stream_kde.estimator.smoothing import kaplan_meier
from stream_kde.estimator.smoothing.estimate import Estimate
from stream_kde.estimator.smoothing.plan import Plan

_ROUNDING = 1e-9  # of a sum of shares


class Distribution:
    """Without censoring it is the estimate itself. With it, the density's area is the share that can be placed."""

    def __init__(self, recursion: Recursion, plan: Plan | None = None) -> None:
        """At least one value or limit must have been observed. With no `plan`, all is chosen from the recursion."""
        placed, self.below, self.above, self.stands_for = kaplan_meier.placed(recursion)
        self.estimate = None if placed is None else Estimate(placed, plan or Plan(recursion.inflation()))
        self._low, self._high = recursion.low, recursion.high
        self.exact_values = 0.0 if placed is None else placed.effective_values()
        self.placed_share = max(1 - self.below.share - self.above.share, 0.0)
        self._has_no_tails = not (self.below.share or self.above.share)

    @property
    def mean(self) -> float | None:
        """Each tail counts as if it lay at its limit."""
        if self.estimate is None:
            return None
        tails = sum(tail.share * tail.limit for tail in (self.below, self.above) if tail.limit is not None)
        return min(max(self.placed_share * self.estimate.mean + tails, self._low), self._high)

    def pdf(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), x, 0.0) if self.estimate is None else self.placed_share * self.estimate.pdf(x)

    def band(self, x: Floats, level: float) -> tuple[Floats, Floats]:
        """Past a limit with a tail the density can be anything."""
        low, high = (self.pdf(x), self.pdf(x)) if self.estimate is None else self.estimate.band(x, level)
        unknown = np.zeros(x.shape, bool)
        if self.below.limit is not None:
            unknown |= x < self.below.limit
        if self.above.limit is not None:
            unknown |= x > self.above.limit
        return low * self.placed_share, np.where(unknown, np.inf, high * self.placed_share)

    def cdf(self, x: Floats) -> Floats:
        """Past a limit it stays as it is at that limit, as if the tail lay at infinity."""
        if self._has_no_tails and self.estimate is not None:
            return self.estimate.cdf(x)
        within = self.pdf(x) if self.estimate is None else self.estimate.cdf(x)
        shares = np.minimum(self.below.share + self.placed_share * within, 1.0)
        return np.where(np.isinf(x), 1.0 * (x > 0), shares)

    def quantile(self, q: Floats) -> Floats:
        """Infinite where it lies in a tail."""
        if self._has_no_tails and self.estimate is not None:
            return self.estimate.quantile(q)
        is_below = (q <= self.below.share * (1 + _ROUNDING)) & (self.below.share > 0)
        if self.estimate is None:
            return np.where(is_below, -np.inf, np.inf)
        is_above = 1 - q < self.above.share * (1 - _ROUNDING)
        found = self.estimate.quantile(clamp((q - self.below.share) / (self.placed_share or 1.0), 0, 1))
        return np.where(is_below, -np.inf, np.where(is_above, np.inf, found))
