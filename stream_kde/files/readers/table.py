"""What text tables and worksheets share: picking the records from the rows below a header."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stream_kde.files.readers import column_names
from stream_kde.files.readers.header import Header
from stream_kde.files.readers.likeness import COMMENT_MARK, TOTAL_WORDS, Kind, Profile, kind
from stream_kde.files.request import BAD_ROWS, Cells, Report, quoted

LONGEST_FOOTER = 1000  # rows
_TALLEST_HEADING = 20
_TOTAL_STEMS = ("tota", "sum", "gesamt", "average", "mean")  # a far quicker first look than the pattern
_TOTAL_WORD = re.compile(rf"\b({'|'.join(TOTAL_WORDS)})\b")
_COMMENT_LINE = re.compile(r'\n[^\S\n]*+"?[^\S\n]*+(#|//|%|```|[;!][ \d])')

Row = tuple[int, list[Any]]  # its number and its cells


class _Trailer(NamedTuple):
    row: int
    cells: list[Any]
    is_summary: bool


class RowPicker:
    """Picks the wanted cells from the rows below a header.

    Some rows mean one thing at the end of a table and another before it, so they wait for the next record: a blank row
    of a one-column table, a row of totals, and what may be a footer. If a record comes, they are rows like any other.
    """

    def __init__(self, header: Header, report: Report) -> None:
        self.places = column_names.locate(header.names, report, header.line.row)
        self.width = len(header.names)
        self._names = header.names
        self._header = header.line.cells if header.is_written else None
        self._delimiter = header.line.delimiter
        self._is_aligned = header.ruler is not None
        # Between blanks, a short row does not show which of its cells are left out.
        self._trusted_when_short = self.width if header.ruler is None else 0 if header.ruler.is_padded else 1
        self._is_by_place = all(map(column_names.is_place, report.request.columns.values()))
        self._report = report
        self._profile = Profile(header.sample, self.width, header.value, report.request.missing)
        self.decimal_mark = self._profile.decimal_mark()
        self.blank_is_missing = sum(bool(name.strip()) for name in header.names) == 1
        self.blank_is_missing &= not report.request.skip_blank_rows
        self._blank_rows: list[int] = []
        self._trailers: list[_Trailer] = []
        self._headings = 0
        self._gap: int | None = None  # the first of the blank rows since the last record
        self._after_gap = -1  # the latest record that followed a blank row
        self._other_table: Row | None = None
        self._summaries_are_data = self._started = False

    def is_plain(self, text: str) -> bool:
        """Whether full, non-blank rows with this text are sure to be data if a record follows them."""
        if not self._started or self._blank_rows or self._trailers or self._gap or self._other_table:
            return False
        return not (self._may_repeat_header(text) or self._may_have_comment(text) or self._may_have_total(text))

    def is_record(self, cells: list[Any]) -> bool:
        """Whether a row is data wherever it stands."""
        if len(cells) != self.width or self._is_blank(cells) or self._profile.is_comment(cells):
            return False
        return self._trailer(0, cells, is_set_apart=True) is None

    def pick(self, rows: Iterable[Row]) -> Cells:
        kept: list[Row] = []
        for row, cells in rows:
            if self._other_table:
                self._check_other_table(row, cells)
            elif self._is_blank(cells):
                self._add_blank(row)
            elif not self._is_skipped(row, cells):
                self._add(row, cells, kept)
        columns: Any = {role: [cells[place] for _, cells in kept] for role, place in self.places.items()}
        return Cells(np.array([row for row, _ in kept], np.int64), columns)

    def finish(self) -> None:
        self._skip_trailers()
        if self._blank_rows and self.blank_is_missing:
            self._report.tally("blank rows at the end, skipped", self._blank_rows[0], len(self._blank_rows))

    def count_blanks_as_missing(self, first_row: int, count: int) -> None:
        what = "blank rows counted as missing values, since there is one column (--skip-blank-rows skips them)"
        self._report.tally(what, first_row, count)

    def _may_repeat_header(self, text: str) -> bool:
        return self._header is not None and all(name in text for name in self._header if '"' not in name)

    def _may_have_comment(self, text: str) -> bool:
        has_mark = any(mark in text for mark in ("#", "%", "`", "//", "!", ";") if mark != self._delimiter)
        return has_mark and _COMMENT_LINE.search("\n" + text) is not None

    def _may_have_total(self, text: str) -> bool:
        lowered = "" if self._summaries_are_data or self.width == 1 else text.lower()
        return any(stem in lowered for stem in _TOTAL_STEMS) and _TOTAL_WORD.search(lowered) is not None

    def _is_blank(self, cells: list[Any]) -> bool:
        return all(isinstance(cell, str) and not cell.strip() for cell in cells)

    def _add_blank(self, row: int) -> None:
        if self.blank_is_missing:
            self._blank_rows.append(row)
        else:
            self._gap = self._gap or row
            self._report.tally("blank rows skipped", row)

    def _is_skipped(self, row: int, cells: list[Any]) -> bool:
        if cells == self._header:  # files were joined, and what stood above and below each header is here too
            self._report.tally("repeats of the header skipped", row)
            self._skip_trailers()
            self._started, self._headings = False, 0
        elif self._is_comment(row, cells):
            self._report.tally("comment rows skipped", row)
        elif not self._started and self._headings < _TALLEST_HEADING and self._profile.is_heading(cells):
            self._headings += 1
            self._report.tally("rows of units or the like under the header, skipped", row)
        else:
            return False
        return True

    def _is_comment(self, row: int, cells: list[Any]) -> bool:
        if not isinstance(cells[0], str) or not COMMENT_MARK.match(cells[0]):
            return False
        if self._profile.is_comment(cells):
            return True
        if self._profile.has_comments and kind(cells[0]) is Kind.TEXT and cells[0].startswith("#"):
            self._report.tally("rows read as data, although they start as a comment does", row)
        return False

    def _add(self, row: int, cells: list[Any], kept: list[Row]) -> None:
        is_set_apart = bool(self._trailers) or (self._gap is not None and self._gap != self._after_gap + 1)
        if self._started and self._gap and self._starts_other_table(row, cells):
            return
        trailer = self._trailer(row, cells, is_set_apart) if self._started else None
        if trailer and len(self._trailers) < LONGEST_FOOTER:
            self._trailers.append(trailer)
            return
        self._release(kept)
        if len(cells) == self.width or self._fits(row, cells):
            kept.append((row, cells))
        if self._gap:
            self._gap, self._after_gap = None, row
        self._started = True

    def _trailer(self, row: int, cells: list[Any], is_set_apart: bool) -> _Trailer | None:
        if not self._summaries_are_data and self._profile.is_summary(cells, is_set_apart):
            return _Trailer(row, cells, True)
        return _Trailer(row, cells, False) if self._profile.is_footer(cells, is_set_apart) else None

    def _release(self, kept: list[Row]) -> None:
        """A record has come, so the rows that were waiting are not the end of the table."""
        if not self._trailers and not self._blank_rows:
            return
        waiting = [(row, [""] * self.width) for row in self._blank_rows]
        if self._blank_rows:
            self.count_blanks_as_missing(self._blank_rows[0], len(self._blank_rows))
        for row, cells, is_summary in self._trailers:
            if self._names_wanted_columns(cells):
                problem = f"a second table starts here, with another header: {_shown(cells)}"
                raise self._report.error(f"{problem}.\nPut each table in a file of its own.", row)
            if is_summary and not self._summaries_are_data and self._may_have_total(" ".join(map(str, cells))):
                self._report.note(f"row {row} looks like a total, but is not last: all such rows count as data")
                self._summaries_are_data = True
            if len(cells) == self.width or self._fits(row, cells):
                waiting.append((row, cells))
        kept += sorted(waiting)
        self._trailers, self._blank_rows = [], []

    def _skip_trailers(self) -> None:
        for row, cells, is_summary in self._trailers:
            if is_summary and len(self._trailers) == 1:
                self._report.note(f"row {row} is a row of totals and was skipped")
            elif row == self._trailers[0].row:
                last = self._trailers[-1].row
                rows = f"row {row} is" if last == row else f"rows {row} to {last} are"
                self._report.note(f"{rows} unlike the table above, and skipped as its footer: {_shown(cells)}")
        self._trailers = []

    def _starts_other_table(self, row: int, cells: list[Any]) -> bool:
        """Whether a row after a blank one is a header with other names."""
        if not _is_all_names(cells) or self._is_by_place or self._names_wanted_columns(cells):
            return False
        if cells[0] == self._names[0] or (len(cells) != self.width and not self._is_aligned):
            self._other_table = row, cells
            self._report.note(f"the table ends above row {row}; the rest was not read: {_shown(cells)}")
        return self._other_table is not None

    def _names_wanted_columns(self, cells: list[Any]) -> bool:
        return not self._is_by_place and _is_all_names(cells) and column_names.has_all(cells, self._report)

    def _check_other_table(self, row: int, cells: list[Any]) -> None:
        assert self._other_table is not None
        start, names = self._other_table
        if len(names) != len(cells) == self.width and self.is_record(cells):
            problem = f"{_shown(names)} is not a row of the table, which goes on in row {row}"
            raise self._report.error(f"{problem}. Take it out, or start it with #.", start)

    def _fits(self, row: int, cells: Sequence[Any]) -> bool:
        """Whether a row that is longer or shorter than the header can still be trusted."""
        if len(cells) > self.width and not "".join(cells[self.width :]).strip():
            return True
        if len(cells) < self.width and max(self.places.values()) < min(len(cells), self._trusted_when_short):
            self._report.tally("rows read although they have fewer cells than the header", row)
            return True
        problem = f"the header has {self.width} cells, but this row has {len(cells)}: {quoted(cells)}"
        if self._is_aligned:
            remedy = "They do not stand under the names. Write NA in an empty cell, and quotes around one with blanks."
            self._report.biasing_row(row, None, problem, remedy)
            self._report.tally(BAD_ROWS, row)
        else:
            remedy = "A cell that holds the delimiter needs quotes. --delimiter and --header-row correct a wrong guess."
            self._report.skip_row(row, problem, remedy)
        return False


def _is_all_names(cells: list[Any]) -> bool:
    return len(cells) > 1 and all(kind(cell) is Kind.TEXT for cell in cells)


def _shown(cells: list[Any]) -> str:
    return quoted(", ".join(filter(None, (str(cell).strip() for cell in cells))))
