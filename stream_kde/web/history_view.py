"""What the page draws of a stream's history: its heat map, and one period or stream laid over another."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from stream_kde import times
from stream_kde.arrays import Floats, areas, running_sum
from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.history.answers import Extent, Total
from stream_kde.history.budget import Pacer
from stream_kde.history.question import Selection
from stream_kde.plots import axes, heat, time_axis
from stream_kde.windows.report import quantiles_of
from stream_kde.windows.tally import add
from stream_kde.windows.timeline import Window

SHADES = 24
_MOST_COLUMNS, _FEWEST_COLUMNS = 150, 30
_TIME_TICKS = 12
_RECENT = 1 / 6  # of the range, which is compared with the rest until the user picks a period
_POINTS = 240  # of a curve
_TALLEST = 4  # times the usual height of the curves, past which a spike is cut
_DIGITS = 4  # of a position


class TimeFrame(NamedTuple):
    start: float
    end: float
    step: float


class Line(Struct):
    label: str
    value: list[float]
    position: list[float]


class HeatView(Struct):
    start: float
    end: float
    step: float
    recent: float  # when the period starts that is picked by default
    time_ticks: axes.Ticks
    notes: list[str]
    # For each column that has events:
    starts: list[float]
    counts: list[int]
    missing: list[float]
    shades: list[list[int]] = []  # for each row too, from 0 to SHADES
    lines: list[Line] = []
    edges: list[float] = []
    ticks: axes.Ticks = []
    resolution: float = 0.0  # the difference between two values that is worth showing


class Side(Struct):
    period: str
    streams: int
    count: int
    missing: float
    figures: dict[str, float | None]
    warnings: list[str]
    height: list[float] = []
    p99: float | None = None  # its position, if it is in view


class ComparisonView(Struct):
    sides: list[Side]
    position: list[float] = []
    ticks: axes.Ticks = []
    notes: list[str] = []
    resolution: float = 0.0


def time_frame(selection: Selection, last: float | None, extent: Extent) -> TimeFrame:
    """In whole columns. Unless its start is given, it shows little from before the stream began."""
    end = extent.end if selection.stop is None else selection.stop
    if (start := selection.start) is None:
        start = max(end - (last or math.inf), min(extent.start, end - _FEWEST_COLUMNS * extent.size))
    step = time_axis.step_for(end - start, extent.size, _MOST_COLUMNS)
    first = max(math.floor(start / step), math.ceil(times.EARLIEST / step))
    return TimeFrame(first * step, max(math.ceil(end / step), first + 1) * step, step)


async def heat_view(columns: list[Window], frame: TimeFrame, pacer: Pacer) -> HeatView:
    start, end, step = frame
    marks = time_axis.ticks(start, end, _TIME_TICKS)
    view = HeatView(
        *frame,
        recent=end - step * max(round(_RECENT * (end - start) / step), 1),
        time_ticks=[((time - start) / (end - start), label) for time, label in marks],
        notes=[f"{time_axis.span(start, end)}. A column is {time_axis.duration(step)}."],
        starts=[column.start for column in columns],
        counts=[column.tally.count for column in columns],
        missing=[heat.missing_share(column.tally) for column in columns],
    )
    layout = heat.lay_out([column.tally for column in columns])
    await pacer.rest()
    if layout is not None:
        view.shades = np.ceil(layout.shades * SHADES).astype(int).tolist()
        view.lines = [Line(label, line.value.tolist(), _rounded(line.position)) for label, line in layout.lines.items()]
        view.edges, view.ticks, view.resolution = _rounded(layout.edges), layout.ticks, layout.resolution
        view.notes += layout.notes
    return view


def comparison_view(*totals: Total) -> ComparisonView:
    snapshots = [total.snapshot() for total in totals]
    view = ComparisonView(list(map(_side, totals, snapshots)))
    ends = np.array([snapshot.quantiles[level] for snapshot in snapshots for level in ("0.01", "0.99")], float)
    if (frame := heat.frame_of(add([total.tally for total in totals]), ends, leeway=math.inf)) is None:
        return view
    bounds = frame.cuts(_POINTS)
    edges = frame.position(bounds)
    heights = np.array([_shares(snapshot, bounds) for snapshot in snapshots]) / np.diff(edges)
    tallest = heights.max()
    usual = max((np.quantile(curve[curve > 0], 0.9) for curve in heights if curve.any()), default=1.0)
    top = 1.05 * (min(tallest, _TALLEST * usual) if usual > tallest / 1000 else tallest) or 1.0
    for side, height in zip(view.sides, heights, strict=True):
        side.height = _rounded(np.minimum(height / top, 2)) if height.any() else []
        if (p99 := side.figures["p99"]) is not None and frame.low <= p99 <= frame.high:
            side.p99 = float(frame.position(np.array(p99)))
    view.position, view.ticks = _rounded((edges[:-1] + edges[1:]) / 2), frame.ticks()
    view.notes = list(filter(None, [frame.scale.note, "A spike runs off the top." if tallest > top else ""]))
    view.resolution = frame.resolution
    return view


def _side(total: Total, snapshot: Snapshot) -> Side:
    tally = total.tally
    figures = {label: snapshot.quantiles[level] for label, level in heat.LEVELS.items()}
    figures |= {heat.UNCORRECTED: quantiles_of(heat.uncorrected(tally))["0.99"], "mean": snapshot.mean}
    if total.start is None or total.end is None:
        period = "all time" if total.selection.is_all_time else "no windows"
    else:
        period = time_axis.span(total.start, total.end)
    warnings = [warning.message for warning in snapshot.warnings]
    return Side(period, len(total.streams), tally.count, heat.missing_share(tally), figures, warnings)


def _shares(snapshot: Snapshot, bounds: Floats) -> Floats:
    """Of its smoothed curve, between each two bounds."""
    if not snapshot.drawable:
        return np.zeros(bounds.size - 1)
    x, density = np.array(snapshot.x), np.array(snapshot.density)
    knots = np.union1d(x, bounds[(x[0] < bounds) & (bounds < x[-1])])
    # By way of the points' numbers, since in tiny units a density's slope overflows.
    heights = np.interp(np.interp(knots, x, np.arange(x.size)), np.arange(x.size), density)
    return np.diff(np.interp(bounds, knots, running_sum(areas(knots, heights))))


def _rounded(positions: Floats) -> list[float]:
    return positions.round(_DIGITS).tolist()
