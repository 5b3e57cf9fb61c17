"""Where to look, so that any shape can be read.

Heavy tails get a log axis, far-apart modes a broken one, and a spike is cut short so as not to flatten the rest.
On every axis the heights are rescaled so that an area is still a share of the values.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from stream_kde.plots import axes, wording
from stream_kde.plots.model import Snapshot

_TAIL = 0.002  # the share of a panel that may be left off each end
_HEAVY = 9.0  # the range in interquartile ranges: 4.3 for a normal, 5.7 for an exponential, 12 for a lognormal
_FAR = 3.0  # a gap is skipped if it is this many times as wide as all that is shown
_MOST_PANELS = 4
_BREAK = 0.04  # of the width
_STEPS = 400


@dataclass(frozen=True)
class Panel:
    """A stretch of the axis. Positions run from 0 to 1 across the whole plot."""

    position: np.ndarray
    density: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    uncorrected: np.ndarray
    ticks: axes.Ticks
    quantiles: dict[str, float]  # the positions of those in view


@dataclass(frozen=True)
class Layout:
    panels: list[Panel]
    top: float
    is_density: bool  # whether the heights are in the data's own units, and so worth numbering
    corrected: bool  # whether the uncorrected curve differs from the density
    notes: list[str]

    @property
    def breaks(self) -> list[float]:
        return [panel.position[-1] + _BREAK / 2 for panel in self.panels[:-1]]

    def height_ticks(self, most: int) -> axes.Ticks:
        return axes.Linear().ticks(0, self.top, most) if self.is_density else [(0.0, "0")]

    @property
    def ticks(self) -> axes.Ticks:
        return [tick for panel in self.panels for tick in panel.ticks]


class _Mass:
    """A curve as a distribution."""

    def __init__(self, x: np.ndarray, height: np.ndarray) -> None:
        self.x, self.height = x, height
        below = np.concatenate(([0], np.cumsum(np.diff(x) * (height[1:] + height[:-1]) / 2)))
        self.total = below[-1]
        self._below = below / (self.total or 1)

    def quantiles(self, *levels: float) -> np.ndarray:
        return np.interp(levels, self._below, self.x)

    def share(self, low: float, high: float) -> float:
        return float(np.ptp(np.interp([low, high], self.x, self._below)))

    def split(self) -> list["_Mass"]:
        """The parts that lie far apart. Each holds a fiftieth at least, or it would be a tail."""
        marks = self._below.searchsorted(np.linspace(0.004, 0.996, 200))
        gaps = np.diff(self.x[marks])
        widest = 4 + np.argsort(-gaps[4:-4])
        for count in range(_MOST_PANELS - 1, 0, -1):
            skipped = np.sort(widest[:count])
            if gaps[skipped].min() > _FAR * (gaps.sum() - gaps[skipped].sum()) and np.all(np.diff(skipped) > 3):
                cuts = [marks[gap] + self.height[marks[gap] : marks[gap + 1]].argmin() for gap in skipped]
                bounds = itertools.pairwise([0, *cuts, self.x.size])
                return [_Mass(self.x[start : end + 1], self.height[start : end + 1]) for start, end in bounds]
        return [self]

    def without_peak(self) -> "_Mass":
        """The rest, once the tallest peak is taken down to its feet, if that peak is a spike and not all there is."""
        peak = int(self.height.argmax())
        rises = np.diff(self.height)
        start = peak - int(np.append(rises[:peak][::-1] < 0, True).argmax())
        end = peak + int(np.append(rises[peak:] > 0, True).argmax())
        height = self.height.copy()
        height[start + 1 : end] = min(height[start], height[end])
        rest = _Mass(self.x, height)
        is_spike = rest.total > 0.01 * self.total and height.max() < self.height[peak] / 5
        return rest if is_spike else self


def lay_out(snapshot: Snapshot, characters: int) -> Layout:
    """The plot of a snapshot that is `drawable`, with tick labels that fit in a line of so many characters."""
    if snapshot.min is not None and snapshot.min == snapshot.max:
        return _lone_spike(snapshot.min)
    x = np.array(snapshot.x)
    curves = np.array([snapshot.density, snapshot.lower, snapshot.upper, snapshot.uncorrected])
    tied = any(doubt.code == "ties" for doubt in snapshot.warnings)
    parts = _Mass(x, curves[0] + curves[3]).split()
    views = [_view(part, snapshot.min, tied) for part in parts]
    width = (1 - _BREAK * (len(parts) - 1)) / len(parts)
    panels = [
        _panel(snapshot, curves, view, place * (width + _BREAK), width, int(characters * width))
        for place, view in enumerate(views)
    ]
    is_density = len(views) == 1 and isinstance(views[0].scale, axes.Linear)
    if is_density:
        span = views[0].high - views[0].low
        for curve in (panels[0].density, panels[0].lower, panels[0].upper, panels[0].uncorrected):
            curve /= span
    top, cut = _top(panels, may_cut=tied or not is_density)
    outside = 1 - sum(_Mass(x, curves[0]).share(view.low, view.high) for view in views)
    notes = [
        *dict.fromkeys(view.scale.note for view in views),
        "The axis skips empty stretches, and each part has its own scale." if len(views) > 1 else "",
        "A spike runs off the top." if cut else "",
        f"{wording.share(outside, 1)} lies outside the plot." if outside > 0.001 else "",
    ]
    corrected = _Mass(x, np.abs(curves[0] - curves[3])).total > 0.002
    return Layout(panels, top, is_density, corrected, list(filter(None, notes)))


def _lone_spike(value: float) -> Layout:
    """The width of a constant's spike means nothing, so there is no scale to show."""
    position, height = np.array([0, 0.4999, 0.5, 0.5001, 1]), np.array([0, 0, 1.0, 0, 0])
    panel = Panel(position, height, height, height, height, [(0.5, f"{value:.15g}")], {})
    return Layout([panel], top=1.05, is_density=False, corrected=False, notes=[])


@dataclass(frozen=True)
class _View:
    scale: axes.Scale
    low: float
    high: float


def _view(mass: _Mass, least: float | None, tied: bool) -> _View:
    low, high = mass.quantiles(_TAIL, 1 - _TAIL)
    first, median, third = (mass.without_peak() if tied else mass).quantiles(0.25, 0.5, 0.75)
    if high - low > _HEAVY * (third - first) > 0:
        # Smoothing can carry a little mass below zero although every value is above it.
        low = max(low, least) if least is not None and 0 < least < median else low
        scale = axes.log_scale(low, median, third - first)
        return _View(scale, low - (third - first) / 4 if isinstance(scale, axes.TwoSided) else low, high)
    margin = max((high - low) / 12, 8 * np.spacing(max(abs(low), abs(high))))
    return _View(axes.Linear(), low - margin, high + margin)


def _panel(snapshot: Snapshot, curves: np.ndarray, view: _View, start: float, width: float, characters: int) -> Panel:
    scale, knots = view.scale, np.array(snapshot.x)
    left, right = scale.forward(np.array([view.low, view.high]))

    def position(x: np.ndarray) -> np.ndarray:
        return start + width * ((scale.forward(x) - left) / (right - left))

    # The curve is straight between its points, which on a log axis takes more points to show.
    inside = np.concatenate(([view.low], knots[(view.low < knots) & (knots < view.high)], [view.high]))
    x = np.union1d(inside, np.interp(np.linspace(start, start + width, _STEPS), position(inside), inside))
    # By way of the knots' numbers, since in tiny units a density's slope overflows.
    numbers = np.arange(knots.size)
    between = np.interp(x, knots, numbers, left=-1, right=knots.size)
    heights = np.array([np.interp(between, numbers, curve, left=0, right=0) for curve in curves])
    heights *= scale.stretch(x) * (right - left) / width
    density, lower, upper, uncorrected = heights
    clear = 0.0 if width == 1 else 0.05 * width  # of a break's own mark
    for most in range(10, 2, -1):
        marks = [(float(position(np.array(value))), label) for value, label in scale.ticks(view.low, view.high, most)]
        marks = [(at, label) for at, label in marks if start + clear <= at <= start + width - clear]
        if len(marks) <= 3 or sum(len(label) + 5 for _, label in marks) <= 0.9 * characters:
            break
    quantiles = {
        level: float(position(np.array(value)))
        for level, value in snapshot.quantiles.items()
        if value is not None and view.low <= value <= view.high
    }
    return Panel(position(x), density, lower, upper, uncorrected, marks, quantiles)


def _top(panels: list[Panel], may_cut: bool) -> tuple[float, bool]:
    """The height of the plot, and whether a spike is cut to fit it."""
    position = np.concatenate([panel.position for panel in panels])
    curve = np.concatenate([np.maximum(panel.density, panel.uncorrected) for panel in panels])
    # A wide band, as a few values give, may run off the top.
    height = np.maximum(curve, np.minimum(np.concatenate([panel.upper for panel in panels]), 1.5 * curve.max()))
    windows = np.lib.stride_tricks.sliding_window_view(np.interp(np.linspace(0, 1, _STEPS), position, curve), 21)
    broad = np.median(windows, axis=1).max()
    if may_cut and 0.002 * _Mass(position, curve).total < broad < curve.max() / 3:
        return 1.5 * broad, True
    return 1.05 * height.max(), False
