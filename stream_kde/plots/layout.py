"""A snapshot's curves as positions and heights, in the frames that `framing` chose.

On every axis the heights are rescaled so that an area is still a share of the values, and a spike is cut short so as
not to flatten the rest.
"""

from dataclasses import replace

import numpy as np

from stream_kde.arrays import interpolate
from stream_kde.estimator.report.snapshot import Snapshot, Spike
from stream_kde.plots import axes, bars, wording
from stream_kde.plots.framing import Choices, Frame, Mass, frames, has_ties
from stream_kde.plots.panels import BREAK, Layout, Limit, Panel

CUT_NOTE = "A spike runs off the top."
_STEPS = 400
_NAMED_SPIKES = 2
_VISIBLE = 0.002  # the area between two curves
_LEFT_TO_THE_SHAPE = Choices()


def lay_out(snapshot: Snapshot, characters: int, choices: Choices = _LEFT_TO_THE_SHAPE) -> Layout:
    """The plot of a snapshot that is `drawable`, with tick labels that fit in a line of so many characters."""
    layout = _curves(snapshot, characters, choices)
    if not (tails := wording.tails(snapshot)):
        return layout
    x, position = (np.concatenate([getattr(panel, name) for panel in layout.panels]) for name in ("x", "position"))
    limits = [Limit(float(interpolate(np.array([limit]), x, position)[0]), label) for limit, label in tails]
    note = f"Past every limit, and so not drawn: {' and '.join(label for _, label in tails)}."
    return replace(layout, limits=limits, notes=[*layout.notes, note])


def _curves(snapshot: Snapshot, characters: int, choices: Choices) -> Layout:
    if snapshot.min is not None and snapshot.min == snapshot.max:
        return _lone_spike(snapshot.min)
    if snapshot.discrete is not None and snapshot.bandwidth.rule != "fixed":
        return bars.lay_out(snapshot.discrete, snapshot.quantiles, characters, choices.whole)
    x = np.array(snapshot.x)
    curves = np.array([snapshot.density, snapshot.lower, snapshot.upper, snapshot.uncorrected])
    mass, framed = Mass(x, curves[0]), frames(snapshot, choices)
    width = (1 - BREAK * (len(framed) - 1)) / len(framed)
    panels = [
        _panel(snapshot, curves, frame, place * (width + BREAK), width, int(characters * width))
        for place, frame in enumerate(framed)
    ]
    is_density = len(framed) == 1 and isinstance(framed[0].scale, axes.Linear)
    if is_density:
        span = framed[0].high - framed[0].low
        for curve in (panels[0].density, panels[0].lower, panels[0].upper, panels[0].uncorrected):
            curve /= span
    top, cut = _top(panels, may_cut=has_ties(snapshot) or not is_density)
    outside = mass.total * (1 - sum(mass.share(frame.low, frame.high) for frame in framed))
    notes = [
        *dict.fromkeys(frame.scale.note for frame in framed),
        "The axis skips empty stretches, and each part has its own scale." if len(framed) > 1 else "",
        CUT_NOTE if cut else "",
        *(f"{wording.share(spike.share, 1)} is exactly {spike.value:.10g}." for spike in _tallest_spikes(snapshot)),
        f"{wording.share(outside, 1)} lies outside the plot." if outside > 0.001 else "",
    ]
    corrected = bool(Mass(x, np.abs(curves[0] - curves[3])).total > _VISIBLE)
    log_x = not all(isinstance(frame.scale, axes.Linear) for frame in framed)
    return Layout(panels, top, is_density, corrected, list(filter(None, notes)), log_x)


def _tallest_spikes(snapshot: Snapshot) -> list[Spike]:
    return sorted(snapshot.spikes, key=lambda spike: -spike.share)[:_NAMED_SPIKES]


def _lone_spike(value: float) -> Layout:
    """The width of a constant's spike means nothing, so there is no scale to show."""
    position, height = np.array([0, 0.4999, 0.5, 0.5001, 1]), np.array([0, 0, 1.0, 0, 0])
    panel = Panel(
        position,
        np.full(position.size, value),
        height.cumsum(),
        height,
        height,
        height,
        height,
        [(0.5, f"{value:.15g}")],
        {},
    )
    return Layout([panel], top=1.05, is_density=False, corrected=False, notes=[])


def _panel(snapshot: Snapshot, curves: np.ndarray, frame: Frame, start: float, width: float, characters: int) -> Panel:
    scale, knots = frame.scale, np.array(snapshot.x)
    left, right = scale.forward(np.array([frame.low, frame.high]))

    def position(x: np.ndarray) -> np.ndarray:
        return start + width * ((scale.forward(x) - left) / (right - left))

    # The curve is straight between its points, which on a log axis takes more points to show.
    inside = np.concatenate(([frame.low], knots[(frame.low < knots) & (knots < frame.high)], [frame.high]))
    x = np.union1d(inside, np.interp(np.linspace(start, start + width, _STEPS), position(inside), inside))
    # By way of the knots' numbers, since in tiny units a density's slope overflows.
    numbers = np.arange(knots.size)
    between = np.interp(x, knots, numbers, left=-1, right=knots.size)
    heights = np.array([np.interp(between, numbers, curve, left=0, right=0) for curve in curves])
    heights *= scale.stretch(x) * (right - left) / width
    density, lower, upper, uncorrected = heights
    clear = 0.0 if width == 1 else 0.05 * width  # of a break's own mark
    for most in range(10, 2, -1):
        marks = [(float(position(np.array(value))), label) for value, label in scale.ticks(frame.low, frame.high, most)]
        marks = [(at, label) for at, label in marks if start + clear <= at <= start + width - clear]
        if len(marks) <= 3 or sum(len(label) + 5 for _, label in marks) <= 0.9 * characters:
            break
    quantiles = {
        level: float(position(np.array(value)))
        for level, value in snapshot.quantiles.items()
        if value is not None and frame.low <= value <= frame.high
    }
    below = interpolate(x, knots, np.array(snapshot.below)) if snapshot.below else Mass(knots, curves[0]).below(x)
    return Panel(position(x), x, below, density, lower, upper, uncorrected, marks, quantiles)


def _top(panels: list[Panel], may_cut: bool) -> tuple[float, bool]:
    """The height of the plot, and whether a spike is cut to fit it."""
    position = np.concatenate([panel.position for panel in panels])
    curve = np.concatenate([np.maximum(panel.density, panel.uncorrected) for panel in panels])
    # A wide band, as a few values give, may run off the top.
    height = np.maximum(curve, np.minimum(np.concatenate([panel.upper for panel in panels]), 1.5 * curve.max()))
    windows = np.lib.stride_tricks.sliding_window_view(np.interp(np.linspace(0, 1, _STEPS), position, curve), 21)
    broad = np.median(windows, axis=1).max()
    if may_cut and 0.002 * Mass(position, curve).total < broad < curve.max() / 3:
        return 1.5 * broad, True
    return 1.05 * height.max(), False
