"""How much each event counts for its place in the stream: the recursion's step sizes, and forgetting.

Unrolled, f_n = (1 - g_n) f_(n-1) + g_n Z_n is a weighted sum of the Z_k (Slaoui 2016, section 2). With g_k = gamma0 / k
the weight of event k is in proportion to Gamma(k) / Gamma(k + 1 - gamma0), whatever n is. A half-life multiplies that
by 2^(k / half_life). Only proportions matter, so weights are stated relative to one event, the horizon.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from stream_kde.arrays import Floats
from stream_kde.columns import Columns
from stream_kde.estimator.effective_size import effective_size

LOG_FAINTEST = -120.0  # no weight is taken as smaller, so that its square does not underflow
FAINTEST = math.exp(LOG_FAINTEST)
_EXACT_UP_TO = 2048  # events; past them a power is within 1e-5 of the ratio of gamma functions
_LOG_OVERWRITTEN = -40.0  # of an event that a later step of size 1 has wiped out
_SAMPLED_EVENTS = 200


class Weights(NamedTuple):
    """The factors of each event in a run, but for its propensity. None stands for ones."""

    step: Floats | None  # with forgetting
    forgetting: Floats | None
    given: Floats | None = None


@dataclass(frozen=True, slots=True)
class Weighting:
    """By event number. `time_weighting` has its counterpart for a half-life in time."""

    gamma0: float
    half_life: float | None  # in events

    @property
    def forgets(self) -> bool:
        return self.half_life is not None

    @property
    def memory(self) -> float:
        """The number of events over which a weight halves."""
        return self.half_life or math.inf

    @property
    def in_events(self) -> "Weighting":
        return self

    @property
    def _decay(self) -> float:
        return math.log(2) / self.memory

    def of(self, first: int, size: int, horizon: int) -> Weights:
        """The weights of `size` events from number `first` on, where event `horizon` weighs 1."""
        if self.gamma0 == 1 and not self.forgets:
            return Weights(None, None)
        numbers = np.arange(first, first + size, dtype=np.float64)
        log_forgetting = (numbers - horizon) * self._decay
        forgetting = _floored_exp(log_forgetting) if self.forgets else None
        if self.gamma0 == 1:
            return Weights(forgetting, forgetting)
        log_step = self._log_step(numbers) - self._log_step(np.array([float(horizon)]))
        return Weights(_floored_exp(log_forgetting + log_step), forgetting)

    def of_events(self, events: Columns, first: int, horizon: int) -> Weights:
        return self.of(first, len(events), horizon)

    def fits(self, events: Columns) -> bool:
        """Whether the events can be weighed in the open epoch."""
        return True

    def moved(self, old: int, new: int, coming: Columns | None, is_last: bool) -> tuple["Weighting", float, float]:
        """For a new horizon and the events `coming` first, with the factors of the steps and the forgetting so far."""
        return self, *(self.of_one(old, new) if old else (1.0, 1.0))

    def added(self, events: Columns, weights: Weights, to_come: int | None = None) -> "Weighting":
        """After these events. They begin an epoch if its number of events `to_come` is given."""
        return self

    def of_one(self, number: int, horizon: int) -> tuple[float, float]:
        """The step weight and the forgetting of one event."""
        step, forgetting, _ = self.of(number, 1, horizon)
        return 1.0 if step is None else float(step[0]), 1.0 if forgetting is None else float(forgetting[0])

    def _log_step(self, numbers: Floats) -> Floats:
        """log(Gamma(k) / Gamma(k + 1 - gamma0)), which is near (gamma0 - 1) log(k - gamma0 / 2).

        A step above 1 is taken as 1.
        """
        gamma0 = self.gamma0
        log = (gamma0 - 1) * np.log(np.maximum(numbers - gamma0 / 2, 0.1))  # the floor only keeps early ones finite
        early = numbers <= _EXACT_UP_TO
        if early.any():
            k = numbers[early]
            exact = gammaln(k) - gammaln(np.maximum(k + 1 - gamma0, 1e-9)) + np.log(np.minimum(k / gamma0, 1))
            log[early] = np.where(k < math.floor(gamma0), _LOG_OVERWRITTEN, exact)
        return log

    def remembered(self, count: int) -> float:
        """How many of `count` events are remembered: the geometric sum of what the half-life leaves of each."""
        return math.expm1(-self._decay * count) / math.expm1(-self._decay) if self.forgets else float(count)

    def remembered_at_horizon(self, horizon: int) -> float:
        return self.remembered(horizon)

    def effective(self, count: int) -> float:
        """The effective size of what is remembered. The weights' squares have half the half-life."""
        if not self.forgets:
            return float(count)
        return float(effective_size(self.remembered(count), Weighting(1, self.memory / 2).remembered(count)))

    def total(self, count: int) -> float:
        """About the sum of all the step weights, where the latest event weighs 1.

        It is count / gamma0 while all are remembered, and the number remembered once the half-life dominates.
        """
        events = self.remembered(count)
        return events / (1 + (self.gamma0 - 1) * (events / count) ** 2) if count else 0.0

    def design_effect(self, count: int) -> float:
        """How many times the step sizes alone raise the variance over `count` events, beside equal weights."""
        if self.gamma0 == 1:
            return 1.0
        ends = np.unique(np.rint(np.geomspace(1, count, _SAMPLED_EVENTS)))
        events = np.diff(ends, prepend=0)
        log = self._log_step(ends - (events - 1) / 2)
        weights = np.exp(log - log.max())
        return float(count / effective_size((events * weights).sum(), (events * weights**2).sum()))


def _floored_exp(log: Floats) -> Floats:
    return np.exp(np.maximum(log, LOG_FAINTEST))
