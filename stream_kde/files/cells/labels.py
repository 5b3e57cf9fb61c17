"""Cells to stream names, categories and observed flags. Each distinct cell of a block is looked at once."""

import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stream_kde.files.cells.numbers import MissingMarkers, NumberColumn, Proof, is_missing, is_number
from stream_kde.files.request import Cells, Column, Report, Role, quoted
from stream_kde.files.text import is_undecoded
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES

UNOBSERVED, OBSERVED, UNMARKED = range(3)
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), OBSERVED),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), UNOBSERVED),
}


class Unreadable(NamedTuple):
    problem: str
    remedy: str = ""


def label(cell: Any) -> str:
    """A cell as a name. The number 3.0 of a worksheet is the "3" of its CSV export."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return unicodedata.normalize("NFC", str(cell).strip())


def check_name(name: str, most_bytes: int) -> Unreadable | None:
    if is_undecoded(name):
        return Unreadable(f"{quoted(name)} is not valid text", "--encoding names the file's encoding, such as cp1252.")
    if len(name.encode()) > most_bytes:
        return Unreadable(f"{quoted(name)} is longer than the {most_bytes} bytes that a name may have")
    return None


def translate(
    cells: Cells, role: Role, meaning: Callable[[str], Any], dtype: Any, bad: np.ndarray, report: Report
) -> np.ndarray:
    """The meaning of each cell's label. Rows where that is `Unreadable` are reported, and marked in `bad`."""
    column = _listed(cells.columns[role])
    meanings = {cell: meaning(label(cell)) for cell in dict.fromkeys(column)}
    if refused := {cell: reason for cell, reason in meanings.items() if isinstance(reason, Unreadable)}:
        for place, cell in enumerate(column):
            if cell in refused:
                report.bad_row(int(cells.rows[place]), role, *refused[cell])
                bad[place] = True
        meanings |= dict.fromkeys(refused, 0)
    return np.fromiter(map(meanings.__getitem__, column), dtype, len(column))


def _listed(column: Column) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column


def flag(text: str) -> int | Unreadable:
    """A row with no flag is observed if it has a value, as an event with none is."""
    found = UNMARKED if is_missing(text) else _FLAGS.get(text.lower())
    return Unreadable(f"{quoted(text)} is not true, false, yes, no, 1 or 0") if found is None else found


class CovariateColumn:
    """Numbers or categories, as its first cell has it. A cell of the other kind needs --covariate-type."""

    def __init__(self, report: Report) -> None:
        self.numbers = NumberColumn("covariate", report)
        self._report = report
        self._sentinels = MissingMarkers(report.request.missing)
        self._type = report.request.covariate_type
        self._first: Proof | None = None

    def survey(self, cells: Cells) -> None:
        if self._type is None:
            labels = enumerate(map(label, cells.columns["covariate"]))
            if found := next(((place, text) for place, text in labels if not self._sentinels.covers(text)), None):
                self._first = Proof(int(cells.rows[found[0]]), found[1])
                self._type = "number" if is_number(found[1]) else "category"
        if self._type == "number":
            self.numbers.survey(cells)

    def read(self, cells: Cells, bad: np.ndarray) -> np.ndarray:
        if self._type == "category":
            return translate(cells, "covariate", lambda text: self._category(text, cells), object, bad, self._report)
        return self.numbers.read(cells, bad, on_text=self._refuse_mixture if self._first else None)

    def _category(self, text: str, cells: Cells) -> str | Unreadable | None:
        if self._sentinels.covers(text):
            return None
        if self._first and is_number(text):
            place = list(map(label, cells.columns["covariate"])).index(text)
            self._refuse_mixture(Proof(int(cells.rows[place]), text))
        return check_name(text, MAX_CATEGORY_BYTES) or (text.lower() if text.lower() in ("true", "false") else text)

    def _refuse_mixture(self, other: Proof) -> None:
        assert self._first is not None
        text = other.cell if self._type == "number" else self._first.cell
        raise self._report.error(
            f"numbers and text are mixed: {quoted(other.cell)} here, and {quoted(self._first.cell)} in row "
            f"{self._first.row}.\n--covariate-type category takes every cell as a category, and --covariate-type "
            f"number as a number.\nIf {quoted(text)} stands for a missing value, add --missing {quoted(text)}.",
            other.row,
            "covariate",
        )
