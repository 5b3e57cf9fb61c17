"""What text tables and worksheets share: finding the header, and telling data rows from the others."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_kde.errors import UserError
from stream_kde.files.cells.numbers import resembles_number
from stream_kde.files.readers import column_names
from stream_kde.files.request import Cells, Report, quoted

HEADER_SEARCH_ROWS = 1000
_TOTAL_WORDS = ("total", "totals", "totale", "totaal", "sum", "summe", "gesamt", "average", "mean")
_TOTAL_STEMS = ("tota", "sum", "gesamt", "average", "mean")  # a far quicker first look than the pattern
_TOTAL_WORD = re.compile(rf"\b({'|'.join(_TOTAL_WORDS)})\b")
_TOTAL_LABEL = re.compile(rf"(grand )?({'|'.join(_TOTAL_WORDS)}) ?:?")
_UNIT = re.compile(r"(\[.*\]|\([^0-9]*\)|-)?")

Row = tuple[int, list[Any]]  # its number and its cells


@dataclass(frozen=True)
class Line:
    """One way to split a row near the top of a table."""

    row: int
    cells: list[str]
    delimiter: str = ""
    height: int = 1  # more for a row with a line break in a quoted cell

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


class NoHeaderError(UserError):
    """No row names all the wanted columns."""


def find_header(rows: Iterable[list[Line]], report: Report) -> Line:
    """The row that names the wanted columns. `rows` gives each way to split each row, and is read only as needed.

    A title can be just a column's name, so a wider match wins until the data has begun.
    """
    best: Line | None = None
    seen: list[Line] = []
    for splits in rows:
        row = splits[0].row
        if report.request.header_row == 0 and (line := max(splits, key=_width)).filled:
            return Line(row - 1, [f"#{place + 1}" for place in range(len(line.cells))], line.delimiter)
        if report.request.header_row not in (None, row):
            continue
        seen += splits
        matches = [line for line in splits if line.filled and column_names.has_all(line.cells, report)]
        if matches and (best is None or _width(max(matches, key=_width)) > _width(best)):
            best = max(matches, key=_width)
        elif best and any(_is_data(line, best, report) for line in splits):
            break
        if row == report.request.header_row or row >= HEADER_SEARCH_ROWS:
            break
    if best is None:
        raise NoHeaderError(str(report.error(_explain_no_header(seen, report))))
    if any(line.filled and line.row < best.row for line in seen):
        report.note(f"the header is row {best.row}; what is above it was skipped")
    return best


def _width(line: Line) -> tuple[bool, int]:
    return line.filled > 1, len(line.cells)


def _is_data(line: Line, header: Line, report: Report) -> bool:
    place = column_names.positions(report.request.columns["value"], header.cells)[0]
    fits = line.delimiter == header.delimiter and line.filled > 0 and place < len(line.cells)
    return fits and resembles_number(line.cells[place])


def _explain_no_header(seen: list[Line], report: Report) -> str:
    wanted = report.request.columns.values()

    def likeness(line: Line) -> tuple[int, bool, int]:
        named = sum(bool(column_names.positions(name, line.cells)) for name in wanted)
        return named, line.row == seen[0].row or not any(map(resembles_number, filter(None, line.cells))), line.filled

    if not any(line.filled for line in seen):
        return "there is no header row"
    header = max((line for line in seen if line.filled), key=likeness)
    if any("\0" in cell for line in seen for cell in line.cells):
        return "this is not a text table, JSON Lines, Parquet or xlsx"
    message = column_names.unknown(
        next(name for name in wanted if not column_names.positions(name, header.cells)), header.cells
    )
    if any(map(resembles_number, filter(None, header.cells))):
        message += "\nIf the file has no header, give --header-row 0 and name columns by place: --value '#1'."
    return message


class RowPicker:
    """Picks the wanted cells from the rows below a header.

    Two kinds of row mean one thing at the end of a file and another before it, so they wait for the next row:
    a blank row of a one-column table, and a row labelled "Total".
    """

    def __init__(self, header: Line, report: Report) -> None:
        self.places = column_names.locate(header.cells, report, header.row)
        self.width = len(header.cells)
        self._header = header.cells
        self._report = report
        self.blank_is_missing = header.filled == 1 and not report.request.skip_blank_rows
        self._blank_rows: list[int] = []
        self._total: Row | None = None
        self._totals_are_data = self._started = False

    def is_plain(self, text: str) -> bool:
        """Whether full, non-blank rows with this text are sure to be data, so that `pick` can be bypassed."""
        if not self._started or self._blank_rows or self._total or self._may_repeat_header(text):
            return False
        lowered = "" if self._totals_are_data or self.width == 1 else text.lower()
        return not (any(stem in lowered for stem in _TOTAL_STEMS) and _TOTAL_WORD.search(lowered))

    def pick(self, rows: Iterable[Row]) -> Cells:
        kept: list[Row] = []
        for row, cells in rows:
            if all(isinstance(cell, str) and not cell.strip() for cell in cells):
                self._add_blank(row)
            elif self._is_data(row, cells):
                self._release(kept)
                if self._is_total(cells):
                    self._total = row, cells
                else:
                    kept.append((row, cells))
                self._started = True
        columns: Any = {role: [cells[place] for _, cells in kept] for role, place in self.places.items()}
        return Cells(np.array([row for row, _ in kept], np.int64), columns)

    def finish(self) -> None:
        if self._total:
            self._report.note(f"row {self._total[0]} is a row of totals and was skipped")
        if self._blank_rows and self.blank_is_missing:
            self._report.tally("blank rows at the end, skipped", self._blank_rows[0], len(self._blank_rows))

    def count_blanks_as_missing(self, first_row: int, count: int) -> None:
        what = "blank rows counted as missing values, since there is one column (--skip-blank-rows skips them)"
        self._report.tally(what, first_row, count)

    def _may_repeat_header(self, text: str) -> bool:
        return all(name in text for name in self._header if '"' not in name)

    def _add_blank(self, row: int) -> None:
        if self.blank_is_missing:
            self._blank_rows.append(row)
        else:
            self._report.tally("blank rows skipped", row)

    def _release(self, kept: list[Row]) -> None:
        """Another row has come, so those that were waiting are not the end of the file."""
        if self._total:
            kept.append(self._total)
            self._report.note(f"row {self._total[0]} looks like a total, but is not last: all such rows count as data")
            self._total, self._totals_are_data = None, True
        if self._blank_rows:
            kept += [(row, [""] * self.width) for row in self._blank_rows]
            self.count_blanks_as_missing(self._blank_rows[0], len(self._blank_rows))
            self._blank_rows = []

    def _is_data(self, row: int, cells: list[Any]) -> bool:
        if cells == self._header:
            self._report.tally("repeats of the header skipped", row)
        elif not self._started and self._is_units(cells):
            self._report.note(f"row {row} holds units and was skipped")
        else:
            return len(cells) == self.width or self._fits(row, cells)
        return False

    def _fits(self, row: int, cells: Sequence[Any]) -> bool:
        """Whether a row that is longer or shorter than the header can still be trusted."""
        if len(cells) > self.width and not "".join(cells[self.width :]).strip():
            return True
        if cells[0].startswith(("# ", "```")):
            self._report.tally("comment rows skipped", row)
        elif max(self.places.values()) < len(cells) < self.width:
            self._report.tally("rows read although they have fewer cells than the header", row)
            return True
        else:
            self._report.skip_row(
                row,
                f"the header has {self.width} cells, but this row has {len(cells)}: {quoted(cells)}",
                "A cell that holds the delimiter needs quotes. --delimiter and --header-row correct a wrong guess.",
            )
        return False

    def _is_units(self, cells: list[Any]) -> bool:
        texts = [str(cell).strip() for cell in cells]
        return self.width > 1 and all(map(_UNIT.fullmatch, texts)) and not set(texts) & {*self._report.request.missing}

    def _is_total(self, cells: list[Any]) -> bool:
        if self._totals_are_data or self.width == 1:
            return False
        labels = [cell for cell in cells if isinstance(cell, str) and _TOTAL_LABEL.fullmatch(cell.strip().lower())]
        return len(labels) == 1 and all(cell is labels[0] or resembles_number(str(cell)) for cell in cells)
