"""A plot as positions and heights, which the terminal, the pictures and the page each draw in their own way."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_kde.plots import axes

BREAK = 0.04  # of the width


@dataclass(frozen=True)
class Panel:
    """A stretch of the axis. Positions run from 0 to 1 across the whole plot."""

    position: np.ndarray
    x: np.ndarray
    below: np.ndarray  # the share of the mass at or below each x
    density: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    uncorrected: np.ndarray
    ticks: axes.Ticks
    quantiles: dict[str, float]  # the positions of those in view


class Limit(NamedTuple):
    """A censoring limit that has mass past it. One that is out of view is at the nearer end."""

    position: float
    label: str


@dataclass(frozen=True)
class Layout:
    panels: list[Panel]
    top: float
    is_density: bool  # whether the heights are in the data's own units, and so worth numbering
    corrected: bool  # whether the uncorrected curve differs from the density
    notes: list[str]
    log_x: bool = False
    height: str = "density"  # what the heights are
    limits: list[Limit] = field(default_factory=list)

    @property
    def peak(self) -> float:
        return float(max(max(panel.upper.max(), panel.uncorrected.max()) for panel in self.panels))

    @property
    def breaks(self) -> list[float]:
        return [panel.position[-1] + BREAK / 2 for panel in self.panels[:-1]]

    def height_ticks(self, most: int) -> axes.Ticks:
        return axes.Linear().ticks(0, self.top, most) if self.is_density else [(0.0, "0")]

    @property
    def ticks(self) -> axes.Ticks:
        return [tick for panel in self.panels for tick in panel.ticks]
