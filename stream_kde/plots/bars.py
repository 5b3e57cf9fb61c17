"""A discrete stream as a bar for each value, whose height is its share."""

from collections.abc import Mapping

import numpy as np

from stream_kde.estimator.report.snapshot import Discrete
from stream_kde.plots import axes, wording
from stream_kde.plots.panels import Layout, Panel

_TAIL = 0.002  # the share that may be left off each end
_MOST_SLOTS = 150  # across the plot; values that need more to stand apart are spaced evenly instead
_BAR = 0.6  # of a slot
_WIDEST_SLOT = 1 / 12
_VISIBLE = 0.002  # the difference between two shares
_EVEN_NOTE = "The values are spaced evenly, not to scale."


def lay_out(discrete: Discrete, quantiles: Mapping[str, float | None], characters: int, whole: bool) -> Layout:
    shares = np.array([discrete.share, discrete.lower, discrete.upper, discrete.uncorrected])
    below = shares[0].cumsum()
    shown = whole | ((below > _TAIL) & (below - shares[0] < below[-1] - _TAIL))
    x, below, shares = np.array(discrete.x)[shown], below[shown], shares[:, shown]
    to_scale = x.size > 1 and x[-1] - x[0] < _MOST_SLOTS * np.diff(x).min()
    slots = (x - x[0]) / np.diff(x).min() if to_scale else np.arange(x.size)
    centres = (slots + 1) / (slots[-1] + 2)
    half = _BAR / 2 * min(1 / (slots[-1] + 2), _WIDEST_SLOT)

    # Each bar is four corners of one outline, which runs along the axis from bar to bar.
    position = np.concatenate(([0], (centres[:, None] + half * np.array([-1, -1, 1, 1])).ravel(), [1]))
    density, lower, upper, uncorrected = (np.pad(np.outer(row, [0, 1, 1, 0]).ravel(), 1) for row in shares)
    marks = {level: float(centres[x == value][0]) for level, value in quantiles.items() if value in x.tolist()}
    at_corners = (np.pad(each.repeat(4), 1, "edge") for each in (x, below))
    ticks = _ticks(x, centres, to_scale, characters)
    panel = Panel(position, next(at_corners), next(at_corners), density, lower, upper, uncorrected, ticks, marks)
    outside = sum(discrete.share) - shares[0].sum()
    notes = [
        "" if to_scale or x.size == 1 else _EVEN_NOTE,
        f"{wording.share(outside, 1)} lies outside the plot." if outside > 0.001 else "",
    ]
    corrected = bool(np.abs(shares[0] - shares[3]).sum() > _VISIBLE)
    top = 1.05 * min(shares.max(), 1.5 * shares[[0, 3]].max())
    return Layout([panel], top, True, corrected, list(filter(None, notes)), height="share")


def _ticks(x: np.ndarray, centres: np.ndarray, to_scale: bool, characters: int) -> axes.Ticks:
    """The values themselves where their labels fit, and otherwise round numbers or every so many values."""
    step = np.diff(x).min() if x.size > 1 else 0
    labels = [
        f"{value:g}" if float(f"{value:g}") == value else wording.number(value, step / 10) for value in x.tolist()
    ]
    room = (max(map(len, labels)) + 2) / characters
    every = int(np.ceil(room / np.diff(centres).min())) if x.size > 1 else 1
    if every == 1 or not to_scale:
        return list(zip(centres.tolist(), labels, strict=True))[::every]
    marks = axes.Linear().ticks(x[0], x[-1], int(np.clip(0.5 / room, 2, 10)))
    return [(float(np.interp(value, x, centres)), label) for value, label in marks]
