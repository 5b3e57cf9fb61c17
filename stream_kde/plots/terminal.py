"""Snapshots for a terminal. Everything is `Text`, never markup, so a stream's name cannot style or move anything."""

import sys
from collections.abc import Iterable

import numpy as np
import plotext
from rich.cells import cell_len, set_cell_size
from rich.console import Console, Group, RenderableType
from rich.text import Text

from stream_kde.formats.snapshots import Published
from stream_kde.plots import wording
from stream_kde.plots.layout import lay_out
from stream_kde.plots.panels import Layout

_WIDEST = 110
_CHART_ROWS = 16
_FEWEST_CHART_ROWS = 7
# Each has its own character too, for terminals with no colour.
_MARKS = {"density": ("braille", "cyan"), "band": ("░", "gray"), "uncorrected": ("·", "orange")}
_ASCII_MARKS = {"density": ("*", "cyan"), "band": (":", "gray"), "uncorrected": ("o", "orange")}
_LEGEND_STYLES = {"cyan": "cyan", "gray": "bright_black", "orange": "yellow"}


def make_console() -> Console:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 100)


def describe(snapshot: Published, console: Console, height: int | None = None) -> RenderableType:
    """One stream in full. With a height, the chart takes the rows that the words leave."""
    width = min(console.width, _WIDEST)
    title = Text.assemble((wording.name(snapshot.stream, 80), "bold"), f"  {wording.counts(snapshot)}")
    warnings = [Text(f"! {warning}", "yellow") for warning in wording.warnings(snapshot)]
    if not snapshot.drawable:
        return Group(title, *warnings)
    marks = _ASCII_MARKS if console.options.ascii_only else _MARKS
    layout = lay_out(snapshot, width)
    words = [
        _legend(layout, marks),
        *([Text(" ".join(layout.notes), "dim")] if layout.notes else []),
        _quantiles(snapshot),
        Text(wording.details(snapshot)),
        *warnings,
    ]
    rows = _CHART_ROWS
    if height is not None:
        rows = min(max(height - len(console.render_lines(Group(title, *words))), _FEWEST_CHART_ROWS), 30)
    return Group(title, _chart(layout, marks, width, rows), *words)


def _chart(layout: Layout, marks: dict[str, tuple[str, str]], width: int, rows: int) -> Text:
    plotext.terminal.limit(False, False)
    chart = plotext.figure.clear()
    chart.theme("colorless").plot_size(width, rows).axes(marks is _MARKS)

    def signal(position: np.ndarray, height: np.ndarray, name: str) -> "plotext.signal":
        symbol, colour = marks[name]
        points = position.tolist(), np.minimum(height, layout.top).tolist()
        return chart.signal(*points, marker=plotext.marker(symbol, pixel=colour))

    for panel in layout.panels:
        chart.draw(signal(panel.position, panel.upper, "band").fill(signal(panel.position, panel.lower, "band")))
        if layout.corrected:
            chart.draw(signal(panel.position, panel.uncorrected, "uncorrected").lines())
        chart.draw(signal(panel.position, panel.density, "density").lines())
    across = sorted([*layout.ticks, *((position, "//") for position in layout.breaks)])
    up = layout.height_ticks(max(rows // 3, 3))
    for axis, ticks, end in (("x", across, 1), ("y", up, layout.top)):
        chart.ruler(axis).lim(0, end).ticks([position for position, _ in ticks], [label for _, label in ticks])
    return Text.from_ansi(chart.build().string().rstrip("\n"), no_wrap=True, overflow="crop")


def _legend(layout: Layout, marks: dict[str, tuple[str, str]]) -> Text:
    labels = {"density": layout.height, "band": "95% band"} | (
        {"uncorrected": "uncorrected"} if layout.corrected else {}
    )
    legend = Text()
    for name, label in labels.items():
        symbol, colour = marks[name]
        legend.append(2 * symbol.replace("braille", "⠒"), _LEGEND_STYLES[colour]).append(f" {label}   ")
    return legend


def _quantiles(snapshot: Published) -> Text:
    pairs = (Text.assemble((f"{label}:", "dim"), value) for label, value in wording.quantiles(snapshot).items())
    return Text("  ").join(pairs)


def overview(snapshots: Iterable[Published], name_width: int, chosen: str | None = None) -> Text:
    """A line for each stream, which never wraps. Rich's own table would take minutes over many thousands."""
    rows: list[tuple[str, ...]] = [("stream", "count", "missing", "5%", "median", "95%", "warnings")]
    styles = ["bold"]
    for snapshot in snapshots:
        rows.append(_overview_row(snapshot, name_width))
        styles.append("reverse" if snapshot.stream == chosen else "")
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    table = Text(no_wrap=True, overflow="ellipsis")
    for (name, *figures, warnings), style in zip(rows, styles, strict=True):
        cells = set_cell_size(name, widths[0]), *map(str.rjust, figures, widths[1:]), warnings
        table.append("  ".join(cells).rstrip(), style).append("\n")
    table.rstrip()
    return table


def _overview_row(snapshot: Published, name_width: int) -> tuple[str, ...]:
    quantiles = wording.quantiles(snapshot)
    codes = [warning.code for warning in snapshot.warnings] + ["drift"] * snapshot.drift.flagged
    return (
        wording.name(snapshot.stream, name_width),
        f"{snapshot.count:,}",
        wording.share(snapshot.missing, snapshot.count),
        *(quantiles[label] for label in ("5%", "median", "95%")),
        wording.name(", ".join(codes).replace("_", " "), 120),
    )
