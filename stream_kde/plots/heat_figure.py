"""Streams' windows as heat maps in an image file, drawn by Matplotlib."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stream_kde.errors import UserError
from stream_kde.plots import heat, time_axis, wording
from stream_kde.plots.figure import GREY, RED, STYLE, Fonts
from stream_kde.windows.timeline import Window

MOST_STREAMS = 6  # in one picture
_MOST_COLUMNS = 400
_TIME_TICKS = 12
_LINE_LENGTH = 150
_STRAYS = 0.01  # the share of the events at each end of time that may be left off,
_FAR = 2.0  # if they are this many times as far from the rest as the rest is long
_SHADES = ["#ffffff", "#dbe7f6", "#a5c4e8", "#5f94d0", "#1f5fa8"]
_LINES: dict[str, dict[str, Any]] = {
    "median": {"color": "#101828", "linewidth": 1.1},
    "p95": {"color": "#7a3fb0", "linewidth": 0.9},
    "p99": {"color": "#c01f3c", "linewidth": 1.3},
    heat.UNCORRECTED: {"color": "#d9730d", "linewidth": 1.1, "linestyle": (0, (3, 1.5))},
}


def save(streams: Mapping[str, Sequence[Window]], path: Path, quantity: str) -> None:
    """One picture, with a heat map for each stream on a common time axis. Each has some windows, in time order."""
    import matplotlib.style
    from matplotlib.figure import Figure

    every = sorted((window for windows in streams.values() for window in windows), key=lambda window: window.start)
    start, end = _time_in_view(every)
    step = time_axis.step_for(end - start, every[0].end - every[0].start, _MOST_COLUMNS)
    fonts = Fonts(quantity + "".join(streams))
    with matplotlib.style.context(["default", STYLE | {"font.family": fonts.families}]):
        figure = Figure(figsize=(10, 4.8 if len(streams) == 1 else 3.4 * len(streams)), layout="constrained")
        panels = figure.subfigures(len(streams), squeeze=False).flat
        for panel, (stream, windows) in zip(panels, streams.items(), strict=True):
            shown = [window for window in windows if start <= window.start < end]
            heights = [7, 1] if any(window.tally.missing for window in shown) else [1]
            plot, *strip = panel.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False).flat
            plot.set_title(fonts.label(stream), loc="left", fontweight="bold", pad=20)
            plot.annotate(_counts(windows), (0, 1), (0, 6), "axes fraction", "offset points", color=GREY)
            plot.set_ylabel(fonts.label(quantity))
            columns = heat.coarser(shown, step)
            notes = [f"{time_axis.span(start, end)}. A column is {time_axis.duration(step)}.", *_draw(plot, columns)]
            if left_off := sum(window.tally.count for window in windows) - sum(each.tally.count for each in shown):
                notes.append(f"Events far from all others in time are left off: {left_off:,}.")
            if strip:
                _draw_missing(strip[0], columns)
            lowest, marks = panel.axes[-1], time_axis.ticks(start, end, _TIME_TICKS)
            lowest.set_xticks([time for time, _ in marks], [label for _, label in marks])
            lowest.set_xlim(start, end)
            lowest.set_xlabel(textwrap.fill(" ".join(notes), _LINE_LENGTH), loc="left", color=GREY, size=8)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from None


def _time_in_view(windows: list[Window]) -> tuple[float, float]:
    """All of it, unless a wrong clock has put a few events so far off that they would squeeze the rest."""
    before = np.cumsum([window.tally.count for window in windows])
    first, last = (windows[at] for at in before.searchsorted(before[-1] * np.array([_STRAYS, 1 - _STRAYS])))
    leeway = max(_FAR * (last.end - first.start), _MOST_COLUMNS * (first.end - first.start))
    near = [window for window in windows if first.start - leeway <= window.start <= last.start + leeway]
    return near[0].start, near[-1].end


def _counts(windows: Sequence[Window]) -> str:
    count = sum(window.tally.count for window in windows)
    missing = count - sum(window.tally.observed + window.tally.censored for window in windows)
    return f"{count:,} events, {wording.share(missing, count) if missing else 'none'} missing"


def _draw(plot: Any, columns: list[Window]) -> list[str]:
    """Returns the notes that go with it."""
    from matplotlib.colors import LinearSegmentedColormap

    if (layout := heat.lay_out([column.tally for column in columns])) is None:
        plot.set_yticks([])
        plot.text(0.5, 0.5, "No value has been observed.", ha="center", color=RED, transform=plot.transAxes)
        return []
    times = np.unique([(column.start, column.end) for column in columns])
    places = times.searchsorted([column.start for column in columns])
    shades = np.zeros((times.size - 1, layout.edges.size - 1))
    shades[places] = layout.shades
    colours = LinearSegmentedColormap.from_list("", _SHADES)
    plot.pcolormesh(times, layout.edges, shades.T, cmap=colours, vmin=0, vmax=1, rasterized=True)
    for label, line in layout.lines.items():
        positions = np.full(times.size - 1, np.nan)  # so that a line stops where there are no events
        positions[places] = line.position
        known = np.pad(~np.isnan(positions), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        marks = {"marker": "o", "markersize": 2.5, "markevery": alone.tolist()} if alone.any() else {}
        plot.plot((times[:-1] + times[1:]) / 2, positions, label=label, **_LINES[label], **marks)
    plot.set_ylim(0, 1)
    plot.set_yticks([position for position, _ in layout.ticks], [label for _, label in layout.ticks])
    plot.legend(frameon=False, ncols=len(layout.lines), loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    return ["Darker is a larger share of it, corrected for missing values.", *layout.notes]


def _draw_missing(strip: Any, columns: list[Window]) -> None:
    shares = [heat.missing_share(each.tally) for each in columns]
    starts, widths = [each.start for each in columns], [each.end - each.start for each in columns]
    strip.bar(starts, shares, widths, align="edge", color="#98a2b3", linewidth=0, snap=False)
    top = max(np.ceil(10 * max(shares, default=0)) / 10, 0.1)
    strip.set_ylim(0, top)
    strip.set_yticks([0, top], ["0", f"{top:.0%}"])
    strip.set_ylabel("missing")
