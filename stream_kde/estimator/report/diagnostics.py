"""The snapshot's warnings. A code never changes; a message may."""

from collections.abc import Iterator

import numpy as np

from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.smoothing.estimate import Estimate

FEW_VALUES = 30
MANY_REPEATS = 0.25  # of the values
_ROUNDING = 1e-6


def diagnose(estimate: Estimate | None) -> list[Diagnostic]:
    if estimate is None:
        return [Diagnostic("no_values", "No value has been observed yet.")]
    return list(_about_values(estimate))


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
