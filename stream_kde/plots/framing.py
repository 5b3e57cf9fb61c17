"""Which stretches of a distribution to show, and on what scale, so that any shape can be read.

Heavy tails get a log axis, and far-apart modes a broken one. The terminal, the pictures and the page all use this.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, areas, interpolate, running_sum
from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.plots import axes

_TAIL = 0.002  # the share of a panel that may be left off each end
# Up to this share is left off if it lies further out than the leeway, which is in widths of all the rest.
_OUTLIERS = 0.01
_LEEWAY = 0.6
# The range in interquartile ranges: 4.3 for a normal, 5.7 for an exponential, 12 for a lognormal. There are two limits,
# so that a live stream near one does not flip between the axes.
_HEAVY = 9.0
_STILL_HEAVY = 7.5
_FAR = 3.0  # a gap is skipped if it is this many times as wide as all that is shown
_MOST_PANELS = 4


@dataclass(frozen=True)
class Choices:
    """What a viewer has asked for."""

    log_x: bool | None = None  # None leaves it to the shape
    whole: bool = False  # the whole range, in one piece
    was_log: bool = False  # what the viewer is showing now


@dataclass(frozen=True)
class Frame:
    scale: axes.Scale
    low: float
    high: float


class Mass:
    """A curve as a distribution."""

    def __init__(self, x: np.ndarray, height: np.ndarray) -> None:
        self.x, self.height = x, height
        below = running_sum(areas(x, height))
        self.total = below[-1]
        self._below = below / (self.total or 1)

    def quantiles(self, *levels: float) -> np.ndarray:
        return np.interp(levels, self._below, self.x)

    def below(self, x: np.ndarray) -> np.ndarray:
        return interpolate(x, self.x, self._below)

    def share(self, low: float, high: float) -> float:
        return float(np.ptp(self.below(np.array([low, high]))))

    def split(self) -> list["Mass"]:
        """The parts that lie far apart. Each holds a fiftieth at least, or it would be a tail."""
        marks = self._below.searchsorted(np.linspace(0.004, 0.996, 200))
        gaps = np.diff(self.x[marks])
        widest = 4 + np.argsort(-gaps[4:-4])
        for count in range(_MOST_PANELS - 1, 0, -1):
            skipped = np.sort(widest[:count])
            if gaps[skipped].min() > _FAR * (gaps.sum() - gaps[skipped].sum()) and np.all(np.diff(skipped) > 3):
                cuts = [marks[gap] + self.height[marks[gap] : marks[gap + 1]].argmin() for gap in skipped]
                bounds = itertools.pairwise([0, *cuts, self.x.size])
                return [Mass(self.x[start : end + 1], self.height[start : end + 1]) for start, end in bounds]
        return [self]

    def without_peak(self) -> "Mass":
        """The rest, once the tallest peak is taken down to its feet, if that peak is a spike and not all there is."""
        peak = int(self.height.argmax())
        rises = np.diff(self.height)
        start = peak - int(np.append(rises[:peak][::-1] < 0, True).argmax())
        end = peak + int(np.append(rises[peak:] > 0, True).argmax())
        height = self.height.copy()
        height[start + 1 : end] = min(height[start], height[end])
        rest = Mass(self.x, height)
        is_spike = rest.total > 0.01 * self.total and height.max() < self.height[peak] / 5
        return rest if is_spike else self


def has_ties(snapshot: Snapshot) -> bool:
    """The first release had no `spikes`, and said so only in a warning."""
    return bool(snapshot.spikes) or any(warning.code == "ties" for warning in snapshot.warnings)


def frames(snapshot: Snapshot, choices: Choices) -> list[Frame]:
    """The stretches to draw side by side."""
    mass = Mass(np.array(snapshot.x), np.add(snapshot.density, snapshot.uncorrected))
    return [_frame(part, snapshot, choices) for part in ([mass] if choices.whole or choices.log_x else mass.split())]


def _frame(mass: Mass, snapshot: Snapshot, choices: Choices) -> Frame:
    first, median, third = (mass.without_peak() if has_ties(snapshot) else mass).quantiles(0.25, 0.5, 0.75)
    spread = third - first
    least = mass.x[0] if snapshot.min is None else max(snapshot.min, -LARGEST)
    greatest = mass.x[-1] if snapshot.max is None else min(snapshot.max, LARGEST)
    everything = min(mass.x[0], least), max(mass.x[-1], greatest)
    low, high = _without_outliers(mass, axes.Linear(), *everything)
    heavy = high - low > (_STILL_HEAVY if choices.was_log else _HEAVY) * spread
    if not (spread > 0 and (heavy if choices.log_x is None else choices.log_x)):
        low, high = everything if choices.whole else (low, high)
        margin = max((high - low) / 12, 8 * np.spacing(max(abs(low), abs(high))))
        return Frame(axes.Linear(), float(low - margin), float(high + margin))
    # Smoothing can carry a little mass past zero although every value is on one side of it.
    limits = least if 0 < least < median else everything[0], greatest if median < greatest < 0 else everything[1]
    low, high = limits if choices.whole else np.clip(mass.quantiles(_TAIL, 1 - _TAIL), *limits)
    scale = axes.log_scale(low, median, spread, high)
    if not choices.whole:
        low, high = _without_outliers(mass, scale, low, high)
    return Frame(scale, float(low - spread / 4 if isinstance(scale, axes.TwoSided) else low), float(high))


def _without_outliers(mass: Mass, scale: axes.Scale, lowest: float, highest: float) -> tuple[float, float]:
    """The range that leaves off the tails, and more of them where a few far values would squeeze the rest."""
    shares = np.linspace(_OUTLIERS, _TAIL, 9)
    lows, highs = (np.clip(mass.quantiles(*levels), lowest, highest) for levels in (shares, 1 - shares))
    left, right = scale.forward(lows), scale.forward(highs)
    leeway = _LEEWAY * (right[0] - left[0]) or np.inf
    return lows[left >= left[0] - leeway][-1], highs[right <= right[0] + leeway][-1]
