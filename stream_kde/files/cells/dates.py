"""Cells to times. A column has one order of day and month, which its own cells must prove or a flag must give."""

import contextlib
import re
from typing import Any

import numpy as np

from stream_kde import times
from stream_kde.arrays import Floats, floats
from stream_kde.fields import TIME
from stream_kde.files.cells import labels
from stream_kde.files.cells.numbers import MissingMarkers, Proof, joined
from stream_kde.files.request import Cells, Column, Report, quoted

_YEAR_LAST = re.compile(r"^ *(\d\d?)([/.-])(\d\d?)\2(\d{4})(?!\d)", re.MULTILINE)
_SHORT_YEAR_LAST = re.compile(r" *(\d\d?)([/. -])(\d\d?|[A-Za-z]{3})\2(\d\d)(?!\d)")
_FIRST_SHORT_YEAR = 1969  # as in POSIX
_ISO_IN_UTC = re.compile(r"(?:[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?\n)*+", re.ASCII)
_UNIX = re.compile(r"(?:1[0-8]\d{8}(?:\d{3}){0,3}(?:\.\d+)?\n)*+", re.ASCII)  # too early to be taken for 19YYMMDDhh
_MONTHS = 12
_FIRST_MONTH_OF_1970 = 31 * 86_400


class TimeColumn:
    """Call `survey` with each block, and `read` only while the column is not `in_doubt`."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._markers = MissingMarkers(report.request.missing)
        self._order = report.request.date_order
        self._doubt: Proof | None = None

    @property
    def in_doubt(self) -> bool:
        return self._order is None and self._doubt is not None

    def survey(self, cells: Cells) -> None:
        """Look for a date that only one order can explain, such as 25/04/2026."""
        column = cells.columns[TIME.name]
        if self._order or isinstance(column, np.ndarray) or not _YEAR_LAST.search("\n".join(map(str, column))):
            return
        for row, cell in zip(cells.rows.tolist(), map(str, column), strict=True):
            if not (date := _YEAR_LAST.match(cell)):
                continue
            first, second = int(date[1]), int(date[3])
            if min(first, second) <= _MONTHS < max(first, second):
                self._order, part = ("dmy", "day") if first > second else ("mdy", "month")
                name = self._report.request.columns[TIME.name]
                self._report.note(f"column {name!r} has the {part} first, as {quoted(cell)} in row {row} shows")
                return
            self._doubt = self._doubt or Proof(row, cell)

    def ambiguity(self) -> Exception:
        assert self._doubt is not None
        problem = (
            f"{quoted(self._doubt.cell)} is ambiguous: it may have the day first (--date-order dmy) or the month "
            "first (--date-order mdy), and no other row shows which."
        )
        return self._report.error(problem, self._doubt.row, TIME.name)

    def read(self, cells: Cells, bad: np.ndarray) -> Floats:
        seconds = _read_in_bulk(cells.columns[TIME.name])
        if seconds is None:
            meaning = self._read_cell if cells.is_json else lambda cell: self._read_cell(labels.label(cell))
            meanings, codes = labels.interpret(cells, TIME.name, meaning, bad, self._report)
            seconds = floats(meanings)[codes]
        early = (seconds > 0) & (seconds < _FIRST_MONTH_OF_1970)
        self._report.tally_rows("times in January 1970 (a plain number is read as Unix time)", cells.rows[early])
        return seconds

    def _read_cell(self, cell: Any) -> float | labels.Unreadable | None:
        if self._markers.covers(labels.label(cell)):
            return None
        written = cell
        if isinstance(cell, str) and (date := _YEAR_LAST.match(cell) or _SHORT_YEAR_LAST.match(cell)):
            if len(date[4]) == 2 and not self._report.request.date_order:
                remedy = "If the year is last, --date-order dmy or mdy says so, and whether the day is first."
                return labels.Unreadable(f"{quoted(cell)} is ambiguous: its year has two digits", remedy)
            cell = self._in_plain_order(date) + cell[date.end() :]
        try:
            return times.seconds(cell)
        except ValueError as error:
            reason = str(error).replace(repr(cell), repr(written), 1)
            return labels.Unreadable(f"it {reason}" + (f" (read as {self._order})" if cell is not written else ""))

    def _in_plain_order(self, date: re.Match[str]) -> str:
        first, _, second, year = date.groups()
        if len(year) == 2:
            year = str(_FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100)
        if second.isalpha():
            return f"{first} {second} {year}"
        return f"{year}-{second}-{first}" if self._order == "dmy" else f"{year}-{first}-{second}"


def _read_in_bulk(column: Column) -> Floats | None:
    """The times, if all of them are in one of the commonest forms."""
    with contextlib.suppress(ValueError):
        if isinstance(column, np.ndarray):
            return times.seconds_array(column) if column.dtype.kind == "M" else None
        if (text := joined(column)) is None or text.count("\n") != len(column) - 1:
            return None
        if _ISO_IN_UTC.fullmatch(text + "\n"):
            return times.seconds_array(np.array(text.replace("Z", "").split("\n"), "datetime64[us]"))
        if _UNIX.fullmatch(text + "\n"):
            return times.seconds_array(np.array(column, np.float64))
    return None
