"""Draws an experiment's panels as one PNG file. Needs Matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from stream_kde.study.findings import Panel

# Okabe and Ito's palette, with dashes and markers as well, since the estimators' curves often coincide.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
DASHES = ("-", "--", ":", "-", "-.", "--")
MARKERS = ("o", "^", "x", "s", "+", "d")


def draw(panels: Sequence[Sequence[Panel]], path: Path) -> None:
    columns = len(panels[0])
    figure = Figure(figsize=(max(4.2 * columns, 6), 3.3 * len(panels) + 0.3), layout="constrained")
    for row, row_of_axes in zip(panels, figure.subplots(len(panels), columns, squeeze=False), strict=True):
        for panel, axes in zip(row, row_of_axes, strict=True):
            _draw_panel(axes, panel)
        row_of_axes[0].legend(fontsize=8, frameon=False, loc="upper left")
    figure.savefig(path, dpi=100)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    looks = zip(COLOURS, DASHES, MARKERS, strict=True)
    for series in panel.series:
        if series.style == "histogram":
            axes.stairs(series.y, series.x, fill=True, color="0.87", label=series.label)
        elif series.style == "guide":
            axes.plot(series.x, series.y, color="black", linewidth=1, label=series.label, zorder=3)
        else:
            colour, dash, marker = next(looks)
            look = {"linestyle": "", "marker": marker} if series.style == "dots" else {"linestyle": dash}
            axes.plot(series.x, series.y, color=colour, fillstyle="none", label=series.label)[0].set(**look)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_title(panel.title, fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    if panel.log:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            if high / low < 1000:  # powers of ten alone would leave too few labels
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
