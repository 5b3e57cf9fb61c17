"""What the page draws for one stream. The page only turns positions from 0 to 1 into pixels, and numbers into text."""

from typing import Literal

import numpy as np
from msgspec import Struct

from stream_kde.estimator.report.snapshot import Propensity, Snapshot
from stream_kde.formats.snapshots import Published
from stream_kde.plots import axes, layout, wording
from stream_kde.plots.framing import Choices
from stream_kde.plots.panels import Layout, Limit

_DECADES = 6  # of a log density
_HEIGHT_TICKS = 6
_DIGITS = 5  # of a position, which is far finer than a pixel
_SQUEEZED = 12  # the covariate's range, in interquartile ranges, past which it gets a log axis
_COVARIATE_TICKS = 4
_COVARIATE_MARGIN = 0.03


class Fact(Struct):
    label: str
    kind: Literal["whole", "percent", "value", "brief"]  # how to write it
    figure: float | None
    sign: str = ""  # before a limit that stands for what lies past it


class Quantile(Struct):
    level: str
    sign: str
    figure: float | None
    bounds: list[float | None] | None  # None while nothing is missing


class Panel(Struct):
    position: list[float]
    x: list[float]
    below: list[float]  # the share of the mass below each x
    density: list[float]
    lower: list[float]
    upper: list[float]
    uncorrected: list[float]
    ticks: axes.Ticks
    median: float | None


class DensityChart(Struct):
    panels: list[Panel]
    height_ticks: axes.Ticks
    breaks: list[float]
    log_x: bool
    corrected: bool
    notes: list[str]
    height: str
    limits: list[Limit]


class PropensityChart(Struct):
    position: list[float]
    ticks: axes.Ticks
    log_x: bool


class View(Struct):
    stream: str
    time: str
    snapshot: Snapshot  # without its curves
    propensity: Propensity
    facts: list[Fact]
    quantiles: list[Quantile]
    resolution: float  # the difference between two values that is worth showing
    density: DensityChart | None
    propensity_chart: PropensityChart | None


def view_of(snapshot: Published, characters: int, choices: Choices, log_y: bool) -> View:
    """The density's tick labels will fit in a line of so many characters."""
    return View(
        snapshot.stream,
        snapshot.time,
        snapshot.without_curves(),
        snapshot.propensity,
        _facts(snapshot),
        _quantiles(snapshot),
        _spread(snapshot) / 100,
        _density(layout.lay_out(snapshot, characters, choices), log_y) if snapshot.drawable else None,
        _propensity(snapshot.propensity),
    )


def _facts(snapshot: Snapshot) -> list[Fact]:
    sign, median = wording.signed_quantile(snapshot, "0.5")
    censored = snapshot.censored.count
    return [
        Fact("Observations", "whole", snapshot.count),
        Fact("With a value", "percent", snapshot.observed / snapshot.count if snapshot.count else None),
        *([Fact("Only a limit", "percent", censored / snapshot.count)] if censored else []),
        Fact("Effective sample", "whole", snapshot.effective_count),
        Fact("Median", "value", median, sign),
        Fact(wording.mean_label(snapshot).capitalize(), "value", snapshot.mean),
        Fact(f"Bandwidth ({snapshot.bandwidth.rule})", "brief", snapshot.bandwidth.value),
    ]


def _quantiles(snapshot: Snapshot) -> list[Quantile]:
    bounds = snapshot.quantile_bounds if snapshot.missing or snapshot.censored.count else {}
    return [
        Quantile(level, *wording.signed_quantile(snapshot, level), bounds.get(level)) for level in snapshot.quantiles
    ]


def _spread(snapshot: Snapshot) -> float:
    """The range between the quartiles, or a wider one where ties leave that empty."""
    quantiles = snapshot.quantiles
    pairs = [(quantiles.get(low), quantiles.get(high)) for low, high in (("0.25", "0.75"), ("0.05", "0.95"))]
    ranges = (
        high - low for low, high in [*pairs, (snapshot.min, snapshot.max)] if low is not None and high is not None
    )
    return next(filter(None, ranges), 0.0)


def _density(plan: Layout, log_y: bool) -> DensityChart:
    floor = plan.peak / 10**_DECADES

    def up(heights: np.ndarray) -> list[float]:
        if log_y:
            return _rounded(np.log(np.maximum(heights, floor) / floor) / np.log(2 * plan.peak / floor))
        return _rounded(np.minimum(heights / plan.top, 100))

    if log_y:
        ticks = axes.Logarithmic().ticks(floor, 2 * plan.peak, _HEIGHT_TICKS + 1) if plan.is_density else []
    else:
        ticks = plan.height_ticks(_HEIGHT_TICKS)
    panels = [
        Panel(
            position=panel.position.tolist(),
            x=panel.x.tolist(),
            below=_rounded(panel.below),
            density=up(panel.density),
            lower=up(panel.lower),
            upper=up(panel.upper),
            uncorrected=up(panel.uncorrected),
            ticks=panel.ticks,
            median=panel.quantiles.get("0.5"),
        )
        for panel in plan.panels
    ]
    height_ticks = [(up(np.array([height]))[0], label) for height, label in ticks]
    notes = [note for note in plan.notes if not (log_y and note == layout.CUT_NOTE)]
    return DensityChart(
        panels, height_ticks, list(map(float, plan.breaks)), plan.log_x, plan.corrected, notes, plan.height, plan.limits
    )


def _propensity(propensity: Propensity) -> PropensityChart | None:
    numbers = [each for each in propensity.covariate if not isinstance(each, str)]
    if not numbers:
        return None
    low, first, median, third, high = np.quantile(numbers, [0, 0.25, 0.5, 0.75, 1]).tolist()
    if low == high:
        return PropensityChart([0.5] * len(numbers), [(0.5, f"{low:.15g}")], log_x=False)
    squeezed = high - low > _SQUEEZED * (third - first) > 0
    scale = axes.log_scale(low, median, third - first, high) if squeezed else axes.Linear()
    left, right = scale.forward(np.array([low, high]))

    def position(x: list[float]) -> list[float]:
        across = (scale.forward(np.array(x)) - left) / (right - left)
        return _rounded(_COVARIATE_MARGIN + (1 - 2 * _COVARIATE_MARGIN) * across)

    ticks = [(position([value])[0], label) for value, label in scale.ticks(low, high, _COVARIATE_TICKS)]
    return PropensityChart(position(numbers), ticks, squeezed)


def _rounded(positions: np.ndarray) -> list[float]:
    return positions.round(_DIGITS).tolist()
