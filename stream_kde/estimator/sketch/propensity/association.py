"""How much a covariate has to do with which values go missing, from the counts in its strata."""

import math

from stream_kde.arrays import Floats

DEVIATIONS = 3.5  # of a chi-squared statistic, up to which it is put down to chance
SLACK = 3  # more, since with few degrees of freedom that statistic has a long tail
_FEWEST = 0.01  # events in a stratum that counts


def explained(events: Floats, observed: Floats) -> float:
    """The share of the variance of "observed" that lies between the strata, or 0 if chance could account for it.

    It is (chi^2 - df) / n, for Pearson's chi^2 of the strata against "observed".
    """
    held = events > _FEWEST
    events, observed = events[held], observed[held]
    total = events.sum()
    if not 0 < observed.sum() < total:
        return 0.0
    rate, freedom = observed.sum() / total, events.size - 1
    statistic = ((observed - rate * events) ** 2 / events).sum() / (rate * (1 - rate))
    if statistic <= freedom + DEVIATIONS * math.sqrt(2 * freedom) + SLACK:
        return 0.0
    return min(float(statistic - freedom) / float(total), 1.0)
