"""What an experiment hands back: tables and plots as plain data, which can be written as Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def markdown(self) -> str:
        lines = ["| " + " | ".join(row) + " |" for row in (self.header, *self.rows)]
        lines.insert(1, "|---" * len(self.header) + "|")
        return "\n\n".join(filter(None, (f"### {self.title}", "\n".join(lines), self.note)))


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    # A histogram's x holds its edges. A guide is the truth, or what the other series are compared with.
    style: Literal["line", "guide", "dots", "histogram"] = "line"


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]
    x_label: str = "value"
    y_label: str = "density"
    log: bool = False


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    panels: Sequence[Sequence[Panel]]  # one figure, row by row


class Skipped(Exception):
    """An experiment cannot run here. The message says what it needs."""


def digits(figure: float) -> str:
    """Three significant digits, with no exponent for large figures."""
    return f"{figure:,.0f}" if figure >= 99.95 else f"{figure:#.3g}"
