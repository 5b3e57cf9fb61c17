"""Snapshots as image files, drawn by Matplotlib."""

import hashlib
import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stream_kde.errors import UserError, require
from stream_kde.formats.snapshots import Published
from stream_kde.plots import wording
from stream_kde.plots.layout import lay_out
from stream_kde.plots.panels import Layout

PLACEHOLDER = "{stream}"
MOST_STREAMS = 12  # in one picture
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_BLUE, _ORANGE, GREY, RED = "#1f5fa8", "#d9730d", "#555555", "#9a3412"
_FONT = "DejaVu Sans"
STYLE = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "font.size": 9,
    "figure.constrained_layout.h_pad": 0.12,
    "figure.constrained_layout.w_pad": 0.12,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def check_path(path: Path) -> None:
    """Fail now, and not after a long read."""
    require("matplotlib", "plot", "--plot")
    if path.suffix.lower() not in _FORMATS:
        raise UserError(f"--plot needs a file name that ends in .png, .svg, .pdf or .jpg, not {path.name!r}")
    if not path.parent.is_dir():
        raise UserError(f"cannot write {path}: there is no folder {path.parent}")


def path_for(template: Path, stream: str) -> Path:
    """A file of the stream's own in the template's folder.

    A name that had to be changed gets a digest, and so does one with capitals: some file systems ignore case.
    """
    safe = re.sub(r"[^A-Za-z0-9_.-]|^[.-]", "_", stream)[:60]
    if safe.lower() != stream:
        safe += "-" + hashlib.sha256(stream.encode()).hexdigest()[:8]
    return template.with_name(template.name.replace(PLACEHOLDER, safe))


def save(snapshots: Sequence[Published], path: Path, quantity: str) -> None:
    """One picture, with a plot for each snapshot."""
    import matplotlib.style
    from matplotlib.figure import Figure

    columns = 1 if len(snapshots) <= 3 else 2 if len(snapshots) <= 8 else 3
    rows = math.ceil(len(snapshots) / columns)
    width, height = (8, 4.8) if len(snapshots) == 1 else (8, 3.6) if columns == 1 else (6.6, 3.8)
    fonts = Fonts(quantity + "".join(snapshot.stream for snapshot in snapshots))
    with matplotlib.style.context(["default", STYLE | {"font.family": fonts.families}]):
        figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
        for place, snapshot in enumerate(snapshots, 1):
            plot = figure.add_subplot(rows, columns, place)
            plot.set_title(fonts.label(snapshot.stream), loc="left", fontweight="bold", pad=20)
            plot.annotate(wording.counts(snapshot), (0, 1), (0, 6), "axes fraction", "offset points", color=GREY)
            if snapshot.drawable:
                _draw(plot, snapshot, fonts.label(quantity), round(width * 15))
            else:
                plot.set_axis_off()
                plot.text(0.5, 0.5, _why_empty(snapshot), ha="center", color=RED)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from None


def _why_empty(snapshot: Published) -> str:
    tails = " and ".join(label for _, label in wording.tails(snapshot))
    return f"There are only limits: {tails}." if tails else "No value has been observed."


def _draw(plot: Any, snapshot: Published, quantity: str, line_length: int) -> None:
    layout = lay_out(snapshot, line_length * 4 // 5)
    _draw_curves(plot, layout)
    plot.set(xlim=(0, 1), ylim=(0, layout.top), xlabel=quantity, ylabel=layout.height)
    for axis, ticks in ((plot.xaxis, layout.ticks), (plot.yaxis, layout.height_ticks(6))):
        axis.set_ticks([position for position, _ in ticks], [label for _, label in ticks])
    for position in layout.breaks:
        plot.text(position, 0, "//", ha="center", va="center", size=12, bbox={"color": "white", "pad": 1})
    quantiles = "   ".join(f"{label}:\u00a0{value}" for label, value in wording.quantiles(snapshot).items())
    below = plot.xaxis.label
    for lines, colour in (([quantiles, " ".join(layout.notes)], GREY), (wording.warnings(snapshot), RED)):
        if text := "\n".join(textwrap.fill(line, line_length) for line in lines if line):
            anchor = "axes fraction", below
            below = plot.annotate(text, (0, 0), (0, -4), anchor, "offset points", va="top", color=colour, size=8)


def _draw_curves(plot: Any, layout: Layout) -> None:
    entries = {}
    for panel in layout.panels:
        (entries[layout.height],) = plot.plot(panel.position, panel.density, color=_BLUE, linewidth=1.6, zorder=3)
        entries["95% band"] = plot.fill_between(panel.position, panel.lower, panel.upper, color=_BLUE, alpha=0.2, lw=0)
        if layout.corrected:
            (entries["uncorrected"],) = plot.plot(panel.position, panel.uncorrected, "--", color=_ORANGE, linewidth=1.3)
    for panel in layout.panels:
        for level, position in panel.quantiles.items():
            size = 14 if level == "0.5" else 7
            (entries["quantiles"],) = plot.plot(position, 0, marker=2, markersize=size, color="black", linestyle="")
    for position, label in layout.limits:
        entries[label] = plot.axvline(position, color=RED, linestyle=":", linewidth=1.3, clip_on=False)
    plot.legend(entries.values(), entries.keys(), frameon=False, loc="best")


class Fonts:
    """Installed fonts that can draw users' text. A character that none has is spelled out, not drawn as a box."""

    def __init__(self, text: str) -> None:
        from matplotlib import font_manager

        self.families = [_FONT]
        self._lacking = set(map(ord, wording.name(text, len(text) * 10))) - self._drawn(font_manager.findfont(_FONT))
        for font in font_manager.fontManager.ttflist:
            usable = self._lacking and font.style == "normal" and not re.search("Emoji|Last Resort", font.name)
            if usable and (found := self._lacking & self._drawn(font.fname)):
                self.families.append(font.name)
                self._lacking -= found

    @staticmethod
    def _drawn(path: str) -> set[int]:
        from matplotlib import font_manager

        try:
            return set(font_manager.get_font(path).get_charmap())
        except (OSError, RuntimeError):  # Matplotlib's list of fonts can be out of date
            return set()

    def label(self, text: str) -> str:
        return wording.name(text.translate({code: ascii(chr(code))[1:-1] for code in self._lacking}), 56)
