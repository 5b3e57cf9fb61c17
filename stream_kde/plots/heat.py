"""A heat map over time, as positions and shades. The picture and the page both draw it from here.

A column is the corrected distribution of some windows. Its shades are shares of that column alone, so a quiet night can
be compared with a busy day. They are on a log scale, or a tail would be invisible.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import LARGEST, Floats, clamp
from stream_kde.estimator.sketch.rounding import rounding_step
from stream_kde.plots import axes, wording
from stream_kde.windows import cells
from stream_kde.windows.cells import PackedCells
from stream_kde.windows.report import cdf_of, quantiles_of
from stream_kde.windows.tally import Tally, add
from stream_kde.windows.timeline import Window

LEVELS = {"median": "0.5", "p95": "0.95", "p99": "0.99"}
UNCORRECTED = "p99 of the observed values"
DECADES = 2.5  # between the darkest shade and the faintest
_FEWEST_ROWS, _MOST_ROWS = 24, 64
_ROWS_BY_ROOT = 4  # times the square root of a column's values
_TICKS = 7
_HALVINGS = 80
_CORE = 0.005  # all but this share at each end is always in view
_HEAVY = 9.0  # the range in view, in interquartile ranges, past which the axis is logarithmic
_LEEWAY = 1.0  # how far the view may reach past the core for a column's quantile, in heights of the core
_MARGIN = 0.06  # of the height
_DARKEST = 0.99  # the quantile of the cells that gets the darkest shade, so that one spike does not bleach the rest
_VISIBLE = 0.005  # of the height, between two lines


class Line(NamedTuple):
    """A quantile of each column. It is NaN where that is not known."""

    value: Floats
    position: Floats


@dataclass(frozen=True)
class HeatMap:
    """Positions run from 0 at the bottom of the plot to 1 at its top."""

    edges: Floats  # the positions between which the rows lie
    shades: Floats  # by column and row: 0 for no mass, and up to 1
    lines: dict[str, Line]
    ticks: axes.Ticks
    notes: list[str]
    resolution: float


def coarser(windows: Sequence[Window], step: float) -> list[Window]:
    """Windows in time order, added up into longer ones. The step is a multiple of their size."""
    milliseconds = round(step * 1000)
    columns = []
    for number, group in groupby(windows, lambda window: round(window.start * 1000) // milliseconds):
        members = list(group)
        final, tally = all(each.final for each in members), add([each.tally for each in members])
        columns.append(Window(number * milliseconds / 1000, (number + 1) * milliseconds / 1000, final, tally))
    return columns


def lay_out(columns: Sequence[Tally]) -> HeatMap | None:
    """None if there is no value to draw."""
    total = add(columns)
    quantiles = [quantiles_of(column) for column in columns]
    values = {label: np.array([each[level] for each in quantiles], float) for label, level in LEVELS.items()}
    lowest = np.array([each["0.01"] for each in quantiles], float)
    if (frame := frame_of(total, np.concatenate([lowest, *values.values()]))) is None:
        return None
    if total.missing:
        values[UNCORRECTED] = np.array([quantiles_of(uncorrected(column))["0.99"] for column in columns], float)
    lines = {label: Line(value, frame.position(value)) for label, value in values.items()}
    if UNCORRECTED in lines and not (np.abs(lines[UNCORRECTED].position - lines["p99"].position) > _VISIBLE).any():
        del lines[UNCORRECTED]

    rows = int(np.clip(_ROWS_BY_ROOT * math.sqrt(total.observed / len(columns)), _FEWEST_ROWS, _MOST_ROWS))
    bounds = _row_bounds(frame, rows, total)
    edges = frame.position(bounds)
    shares = np.nan_to_num([np.diff(cdf_of(column, bounds)) for column in columns])
    outside = 1 - float(np.ptp(cdf_of(total, bounds[[0, -1]])))
    notes = [
        "" if isinstance(frame.scale, axes.Linear) else "Log axis.",
        f"{wording.share(outside, 1)} lies outside the plot." if outside > 0.001 else "",
    ]
    shades = _shades(shares / np.diff(edges))
    return HeatMap(edges, shades, lines, frame.ticks(), list(filter(None, notes)), frame.resolution)


def uncorrected(tally: Tally) -> Tally:
    """Its exact values alone, with no propensities: what a tool that drops the missing ones would see."""
    if (exact := tally.exact) is None:
        return Tally()
    plain = PackedCells(exact.high, exact.values, exact.level, given=exact.given, mass=exact.given, unit=exact.unit)
    count, weight = tally.observed, float(tally.observed)
    return Tally(count, count, weight=weight, mass=weight, min=tally.min, max=tally.max, exact=plain)


def missing_share(tally: Tally) -> float:
    return 1 - (tally.observed + tally.censored) / tally.count if tally.count else 0.0


class Frame(NamedTuple):
    """The values that are in view."""

    scale: axes.Scale
    low: float
    high: float
    resolution: float  # the difference between two values that is worth showing

    def position(self, x: Floats) -> Floats:
        """A value that is out of view gets a place a little outside."""
        bottom, top = self.scale.forward(np.array([self.low, self.high]))
        inside = (self.scale.forward(np.clip(x, self.low, self.high)) - bottom) / (top - bottom)
        return inside + _MARGIN * (1.0 * (x > self.high) - (x < self.low))

    def cuts(self, parts: int) -> Floats:
        """Values that are evenly spaced along the axis, from end to end. A scale has no inverse, so by bisection."""
        low, high = np.full(parts + 1, self.low), np.full(parts + 1, self.high)
        positions = np.linspace(0, 1, parts + 1)
        for _ in range(_HALVINGS):
            middle = low / 2 + high / 2
            is_below = self.position(middle) < positions
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return high[np.unique(self.position(high), return_index=True)[1]]

    def ticks(self) -> axes.Ticks:
        marks = self.scale.ticks(self.low, self.high, _TICKS)
        return [(float(self.position(np.array(value))), label) for value, label in marks]


def frame_of(total: Tally, wanted: Floats, leeway: float = _LEEWAY) -> Frame | None:
    """Most of the mass, and those of the `wanted` values that do not squeeze it."""
    if total.exact is None:
        return None
    levels = (_CORE, 0.25, 0.5, 0.75, 1 - _CORE)
    corrected, plain = quantiles_of(total, levels), quantiles_of(uncorrected(total), levels)
    # Censoring can leave a quantile unknown. The exact values' own then serves.
    known = [plain[level] if corrected[level] is None else corrected[level] for level in map(repr, levels)]
    low, first, median, third, high = np.sort(clamp(np.array(known, float), -LARGEST, LARGEST)).tolist()
    wanted = np.append(clamp(wanted[np.isfinite(wanted)], -LARGEST, LARGEST), [low, high])
    spread = third - first
    scale = axes.log_scale(low, median, spread, high) if np.ptp(wanted) > _HEAVY * spread > 0 else axes.Linear()
    if isinstance(scale, axes.Logarithmic):
        wanted = wanted[scale.sign * wanted > 0]
    along = scale.forward(wanted)
    if core := along[-1] - along[-2]:
        wanted = wanted[(along >= along[-2] - leeway * core) & (along <= along[-1] + leeway * core)]
    resolution = (spread or high - low) / 30
    low, high = float(wanted.min()), float(wanted.max())
    if isinstance(scale, axes.Logarithmic) and low < high:
        factor = (high / low) ** _MARGIN
        return Frame(scale, low / factor, high * factor, resolution)
    margin = max(_MARGIN * (high - low) or abs(low) / 10 or 1.0, 4 * _MOST_ROWS * math.ulp(max(abs(low), abs(high))))
    if isinstance(scale, axes.TwoSided):
        below, above = _MARGIN * (median - low + spread), _MARGIN * (high - median + spread)
        return Frame(scale, low - below, high + above, resolution)
    return Frame(axes.Linear(), low - margin, high + margin, resolution)


def _row_bounds(frame: Frame, rows: int, total: Tally) -> Floats:
    """They are moved to halfway between rounded values, which would otherwise leave stripes."""
    bounds = frame.cuts(rows)
    if (step := _rounding_step(total)) > (frame.high - frame.low) * 1e-9:
        origin = float(quantiles_of(uncorrected(total))["0.5"] or 0.0) + step / 2
        bounds[1:-1] = np.clip(origin + step * np.rint((bounds[1:-1] - origin) / step), frame.low, frame.high)
    return bounds[np.unique(frame.position(bounds), return_index=True)[1]]


def _rounding_step(total: Tally) -> float:
    held = cells.unpack(total.sides)
    points = held.take((held.level == 0).nonzero()[0])
    values = cells.to_floats(points.high)
    return rounding_step(np.concatenate((values, values[points.sums[cells.VALUES] > 1])), 0.0)


def _shades(density: Floats) -> Floats:
    held = density > 1e-9
    if not held.any():
        return np.zeros_like(density)
    decades = np.log10(np.where(held, density, 1.0) / np.quantile(density[held], _DARKEST))
    return np.where(held, np.clip(1 + decades / DECADES, 0.02, 1), 0.0)
