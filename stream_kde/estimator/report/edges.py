"""Noticing that the observed values stop at a hard edge, as they do when those past a limit are sent as missing.

Take the outermost few values, and ten times as many. At a hard edge the few cover a tenth as much of the axis. In a
tail that thins out they cover a third or more.
"""

from collections.abc import Iterator

import numpy as np

from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.sketch.histogram.cells import MASS
from stream_kde.estimator.sketch.recursion import UNCORRECTED, Recursion
from stream_kde.estimator.smoothing.distribution import Distribution

MANY = 300  # values, within these shares of them all
MANY_SHARES = (0.02, 0.25)
FEW_OF_MANY = 0.1
FEWEST_CELLS = 10  # among the many; a few distinct values have no edge to speak of
FEWEST_VALUES = 400
MOST_COVERED = 0.27


def diagnose(recursion: Recursion, distribution: Distribution) -> Iterator[Diagnostic]:
    """For a stream that has missing values. An end of the support, a known limit and zero are edges by nature."""
    if distribution.estimate is None or (values := distribution.exact_values) < FEWEST_VALUES:
        return
    cells = distribution.estimate.cells
    uncorrected, total = cells.sums[UNCORRECTED], cells.totals[UNCORRECTED]
    below = cells.cumulative_of(UNCORRECTED if recursion.corrected else MASS)
    low, high = recursion.options.bounds
    for side, inward, bound, tail in (("below", 1, low, distribution.below), ("above", -1, high, distribution.above)):
        in_cells = sum(uncorrected[::inward][:FEWEST_CELLS].tolist()) / total
        depth = max(min(MANY / values, MANY_SHARES[1]), MANY_SHARES[0], in_cells)
        shares = np.array([((inward < 0) + inward * depth * part) * below.total for part in (0, FEW_OF_MANY, 1)])
        edge, few, many = (min(max(x, recursion.low), recursion.high) for x in below.position_of(shares).tolist())
        reach = abs(many - edge)
        is_natural = tail.share > 0 or min(abs(edge), abs(edge - bound)) <= reach
        if depth <= MANY_SHARES[1] and not is_natural and abs(few - edge) < MOST_COVERED * reach:
            yield Diagnostic(
                "hard_edge",
                f"The observed values stop abruptly at {edge:.4g}, while others are missing. If those lie {side} it, "
                f'send the limit as their value, with censored "{side}".',
            )
            return
