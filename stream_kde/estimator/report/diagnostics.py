"""Warnings about the values themselves. Each is for something that a user can put right, and says how.

A code never changes; a message may.
"""

import math
from collections.abc import Iterator

import numpy as np

from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.estimator.sketch.histogram.cells import FEWEST_IN_TIE
from stream_kde.estimator.smoothing.estimate import Estimate
from stream_kde.estimator.smoothing.sample import WeightedSpans

FEW_VALUES = 30
STALE = 0.25  # of the effective count is left, after two half-lives with no value
FAR = 10  # times the range of the middle 80% of the other values, from their median
FEWEST_BESIDE_CODES = 5  # other values, in a discrete stream, whose codes may well be far apart
NOTABLE_SPIKE = 0.02  # as a share of the mass
MOST_SPIKES = 2  # more are the way in which the values are measured
DETACHED = 0.25  # the other values' first percentile, over their median: zero is then no part of their range
_ROUNDING = 1e-6
_DECLARE = "If it stands for a missing value, say so with `events.missing` or `--missing`."


def diagnose(estimate: Estimate | None, is_discrete: bool) -> list[Diagnostic]:
    if estimate is None:
        return [Diagnostic("no_values", "No value has been observed yet. If some were sent, check the value's field.")]
    return list(_about_values(estimate, is_discrete))


def _about_values(estimate: Estimate, is_discrete: bool) -> Iterator[Diagnostic]:
    cells = estimate.cells
    if estimate.freshness < STALE:
        message = "Values have stopped coming, and this estimate is fading. Check the source of the missing ones."
        yield Diagnostic("stale", message)
    if (values := cells.effective_count * estimate.freshness) < FEW_VALUES - _ROUNDING:
        message = (
            f"The estimate rests on the equivalent of only {values:.0f} values. Wait for more before you act on it."
        )
        yield Diagnostic("few_values", message)
    if cells.is_one_value:
        message = (
            f"Every value is {estimate.low:.15g}. Check that the source is not stuck, and that this is the right field."
        )
        yield Diagnostic("constant", message)
        return
    far = [at for at in (0, len(cells) - 1) if _is_far_and_repeated(estimate, at, is_discrete)]
    for at in far:
        value = estimate.high if at else estimate.low
        message = f"{_share(cells.mass[at])} of the values are exactly {value:.15g}, far from all others. {_DECLARE}"
        yield Diagnostic("far_value", message)
    if len(estimate.sample.spikes):
        yield from _about_spikes(estimate, cells.spans.centre[far], is_discrete)


def _others(cells: WeightedSpans, at: int) -> WeightedSpans:
    return cells.take(np.arange(len(cells)) != at)


def _is_far_and_repeated(estimate: Estimate, at: int, is_discrete: bool) -> bool:
    """Of the first cell or the last. A heavy tail is not far: it has other values on the way."""
    cells = estimate.cells
    value = estimate.high if at else estimate.low
    is_repeated = cells.copies[at] > FEWEST_IN_TIE and math.isclose(cells.spans.centre[at], value, rel_tol=_ROUNDING)
    if not is_repeated or (is_discrete and len(cells) <= FEWEST_BESIDE_CODES):
        return False
    others = _others(cells, at)
    low, median, high = others.cumulative.position_of(others.cumulative.total * np.array([0.1, 0.5, 0.9]))
    along = (others.spans.centre - median) / (value - median) if value != median else np.ones(len(others))
    on_the_way = (along > 1 / 2) & (others.copies <= FEWEST_IN_TIE) if not is_discrete else along > 1 / 4
    return bool(abs(value - median) > FAR * (high - low) > 0 and not on_the_way.any())


def _about_spikes(estimate: Estimate, far: np.ndarray, is_discrete: bool) -> Iterator[Diagnostic]:
    """Codes, and zeros that the other values run down to, are what they seem."""
    spikes = estimate.sample.spikes
    if np.count_nonzero(spikes.mass >= NOTABLE_SPIKE) > MOST_SPIKES:
        return
    for place in np.argsort(-spikes.mass):
        share, value = spikes.mass[place], spikes.spans.centre[place]
        if share < NOTABLE_SPIKE or value in far:
            continue
        if _is_detached_zero(estimate) if value == 0 == estimate.low else not is_discrete:
            is_end = value != 0 and value in (estimate.low, estimate.high)
            also = (
                " If it is a limit, such as a timeout, send it as `censored`."
                if is_end
                else " Or the source may stick."
            )
            yield Diagnostic("ties", f"{_share(share)} of the values are exactly {value:.15g}. {_DECLARE}{also}")
            return


def _is_detached_zero(estimate: Estimate) -> bool:
    others = _others(estimate.cells, 0).cumulative
    first, median = others.position_of(others.total * np.array([0.01, 0.5]))
    return bool(max(DETACHED * median, 2 * estimate.sample.step) < first < median)


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "Under 0.1%"
