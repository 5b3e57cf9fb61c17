"""Finding a table: its header, and how its rows are split.

Each row that names the wanted columns, under any way to split it, is a candidate. Where columns are asked for by their
place, so is the absence of a header. The candidate wins under which the most rows below are records: they fit its
width, and have a number where the values are.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from stream_kde.errors import UserError
from stream_kde.files.cells.numbers import MissingMarkers, is_number, resembles_number
from stream_kde.files.readers import column_names
from stream_kde.files.readers.aligned import BLANK, BLANKS, Ruler
from stream_kde.files.readers.likeness import COMMENT_MARK, COMPARED_COLUMNS, Kind, is_figure, kind
from stream_kde.files.request import Report, quoted

HEADER_SEARCH_ROWS = 1000
SAMPLE_ROWS = 100
_SAMPLE_CHARACTERS = 1 << 19  # very wide rows make for a shorter sample
_MOST_CANDIDATES = 32
_BAD_ROWS_FORGIVEN = 2
_DELIMITER = re.compile(r"[,;|]")
_YEARS = range(1700, 2200)


@dataclass(frozen=True)
class Line:
    """One way to split a row near the top of a table."""

    row: int
    cells: list[str]
    delimiter: str = ""
    height: int = 1  # more for a row with a line break in a quoted cell
    text: str = ""
    is_latest: bool = False  # no later row has arrived yet

    @functools.cached_property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def is_aligned(self) -> bool:
        return self.delimiter in (BLANK, BLANKS)


@dataclass(eq=False)
class Header:
    """A row of column names, and what the rows below it say for it."""

    line: Line
    names: list[str]
    value: int  # the place of the values
    ruler: Ruler | None
    is_written: bool  # if not, the names are "#1" and so on, and `line` is the first record
    first_row: int  # below the header
    has_row_names: bool = False  # in a first column that the header leaves out, as R's write.table does
    sample: list[list[str]] = field(default_factory=list)
    records: int = 0
    full_records: int = 0  # those with a cell for each name
    figures: float = 0.0  # the share of the first record's cells that are numbers or times
    interruptions: int = 0  # the rows of another width above the latest record
    _misfits: int = 0
    _next_row: int = 0

    def observe(self, line: Line, markers: MissingMarkers) -> bool:
        """Take in a row below. Whether it is a full record."""
        if line.row < max(self._next_row, self.first_row) or not line.filled:
            return False
        self._next_row = line.row + line.height
        cells, width = self.ruler.cells(line.text) if self.ruler else line.cells, len(self.names)
        if len(self.sample) < HEADER_SEARCH_ROWS:
            self.sample.append(cells)
        if not self._fits(line, cells) or not _is_record(cells, self.value, markers):
            self._misfits += len(line.cells) != width and not COMMENT_MARK.match(line.cells[0])
            return False
        self.interruptions = self._misfits
        if not self.records:
            self.figures = sum(map(is_figure, cells[:COMPARED_COLUMNS])) / len(cells[:COMPARED_COLUMNS])
        is_full = len(line.cells) == width if self.ruler else len(cells) >= width
        self.records += 1
        self.full_records += is_full
        return is_full

    def _fits(self, line: Line, cells: list[str]) -> bool:
        width = len(self.names)
        if self.has_row_names:
            return line.text.startswith('"') and len(line.cells) == width and bool(line.cells[-1].strip())
        if not self.ruler:
            return not line.delimiter or not any(cell.strip() for cell in cells[width:])  # a sheet may have side notes
        if len(cells) != width:
            return False
        words = line.cells[:COMPARED_COLUMNS]  # prose, too, stands under one name or another
        return len(line.cells) == width or 2 * sum(map(is_figure, words)) > len(words)

    @property
    def support(self) -> int:
        """A line of a long preamble may be as wide as the table far below, but much that is not lies between."""
        is_guess = self.ruler and not self.is_written  # any line with a number in it can stand in for a header
        records = min(self.records, 2 * self.full_records) if is_guess else self.records
        return records - max(self.interruptions - _BAD_ROWS_FORGIVEN, 0)

    @property
    def has_begun(self) -> bool:
        """Whether the records below leave no room for a later header. At blanks, one may be chance."""
        return self.full_records > 1 if self.ruler else self.records > 0


class NoHeaderError(UserError):
    """No row names all the wanted columns."""


def find_header(rows: Iterable[list[Line]], report: Report) -> Header:
    """`rows` gives each way to split each row, and is read only as far as needed."""
    search = _Search(report)
    for splits in rows:
        search.add(splits)
        if search.is_over(splits[0]):
            break
    return search.result()


class _Search:
    def __init__(self, report: Report) -> None:
        self._report, self._wanted_row = report, report.request.header_row
        self._markers = MissingMarkers(report.request.missing)
        self._by_place = all(map(column_names.is_place, report.request.columns.values()))
        self._candidates: list[Header] = []
        self._seen: list[Line] = []
        self._characters = 0

    def add(self, splits: list[Line]) -> None:
        self._characters += len(splits[0].text)
        is_open = self._admits(splits[0].row)
        for line in splits:
            alike = [each for each in self._candidates if each.line.delimiter == line.delimiter]
            fitting = [each for each in alike if each.observe(line, self._markers) and each.support > 0]
            if is_open and line.filled and not fitting:
                self._candidates += self._candidates_at(line)
        if is_open:
            self._seen += splits
        if len(self._candidates) > 2 * _MOST_CANDIDATES:
            self._candidates = sorted(self._candidates, key=self._rank)[-_MOST_CANDIDATES:]

    def is_over(self, line: Line) -> bool:
        records = max((each.records for each in self._candidates), default=0)
        is_costly = self._characters > _SAMPLE_CHARACTERS or (self._report.live and line.is_latest)
        return records >= (1 if is_costly else SAMPLE_ROWS) or line.row >= (self._wanted_row or 0) + HEADER_SEARCH_ROWS

    def result(self) -> Header:
        credible = list(filter(self._is_credible, self._candidates))
        if not credible:
            raise NoHeaderError(str(self._report.error(_explain_no_header(self._seen, self._report))))
        best = max(credible, key=self._rank)
        if not best.is_written and self._wanted_row is None:
            self._include_ragged_rows(best)
            self._report.note(
                f"there is no header: row {best.first_row} is read as data, in {len(best.names)} "
                f"column{'s' * (len(best.names) > 1)}; if it is the header, give --header-row {best.first_row}"
            )
        elif self._wanted_row is None and self._by_place and any(map(is_figure, best.names[:COMPARED_COLUMNS])):
            self._question_header(best)
        if best.has_row_names:
            self._report.note("each row has one cell more than the header: the first is taken as the row's name")
        start = min(best.line.row, best.first_row)
        if self._wanted_row in (None, 0) and any(line.filled and line.row < start for line in self._seen):
            what = "header is" if best.is_written else "table starts at"
            self._report.note(f"the {what} row {start}; what is above it was skipped")
        return best

    def _admits(self, row: int) -> bool:
        if self._wanted_row == 0:
            return all(COMMENT_MARK.match(each.line.cells[0]) for each in self._candidates)
        if self._wanted_row is not None:
            return row == self._wanted_row
        return self._by_place or not any(each.has_begun for each in self._candidates)

    def _candidates_at(self, line: Line) -> list[Header]:
        found = []
        if self._wanted_row != 0 and not (line.is_aligned and _DELIMITER.search(line.text) and self._may_be_delimited):
            found.append(self._header(line, is_written=True))
            if not self._by_place and line.text.count('"') == 2 * len(line.cells) > 2:
                wider = replace(line, cells=["", *line.cells], text=f'""{line.delimiter}{line.text}')
                found.append((header := self._header(wider, is_written=True)) and replace(header, has_row_names=True))
        if self._wanted_row == 0 or (self._wanted_row is None and self._by_place and not _counts_up(line.cells)):
            unwritten = self._header(line, is_written=False)
            if unwritten:
                unwritten.observe(line, self._markers)
            found.append(unwritten if unwritten and (unwritten.records or self._wanted_row == 0) else None)
        return list(filter(None, found))

    @property
    def _may_be_delimited(self) -> bool:
        return self._report.request.delimiter is None

    def _header(self, line: Line, is_written: bool) -> Header | None:
        ruler = Ruler(line.text, line.delimiter, is_written) if line.is_aligned else None
        names = ruler.names if ruler else line.cells
        if ruler and len(names) < 2 and self._may_be_delimited:
            return None
        if not is_written:
            names = [f"#{place + 1}" for place in range(len(names))]
        if not column_names.has_all(names, self._report):
            return None
        value = column_names.positions(self._report.request.columns["value"], names)[0]
        return Header(line, names, value, ruler, is_written, line.row + line.height * is_written)

    def _is_credible(self, header: Header) -> bool:
        """A title splits at blanks too, and so does a row of tabs, so a table of blanks needs more than the names."""
        if header.has_row_names and 2 * header.records <= len(header.sample):
            return False
        if not header.ruler or not self._may_be_delimited:
            return True
        same_row = (each for each in self._candidates if each.first_row == header.first_row)
        if any(map(_is_tab_separated, same_row)):
            return False
        undelimited = [cells for cells in header.sample if not _is_delimited(cells)]
        if self._by_place and 2 * len(undelimited) < len(header.sample):
            return False
        return header.records > 0 or any(len(cells) > 1 and any(map(is_number, cells)) for cells in undelimited)

    def _rank(self, header: Header) -> tuple[Any, ...]:
        """The evidence of the rows below. After that, how much the row itself is like a header."""
        line = header.line
        return (
            header.records > 0,
            header.support,
            header.full_records,
            header.figures,
            not COMMENT_MARK.match(line.cells[0]),
            header.is_written,
            line.filled > 1,
            not header.ruler,
            len(header.names),
            -line.row if self._by_place else line.row,  # a title may name the columns too, and comes first
        )

    def _question_header(self, header: Header) -> None:
        """Of one that has figures, and was chosen for its place alone."""
        row, value = header.line.row, header.names[header.value]
        others = (name for place, name in enumerate(header.names[:COMPARED_COLUMNS]) if place != header.value)
        if not is_figure(value) and all(map(is_figure, others)):
            raise self._report.error(
                f"this may be a header (--header-row {row}), or a record whose value {quoted(value)} is not a number "
                "(--header-row 0).",
                row,
            )
        self._report.note(f"row {row} is taken as the header; if it is data, give --header-row 0")

    def _include_ragged_rows(self, header: Header) -> None:
        """A first record with a cell too few or too many is no title: it must be read, or refused."""
        above = {line.row: line for line in self._seen if line.delimiter == header.line.delimiter}
        while (line := above.get(header.first_row - 1)) and 2 * line.filled > len(header.names) > 1:
            if not 0 < header.figures <= sum(map(is_figure, line.cells)) / line.filled:
                return
            header.first_row -= 1


def _is_record(cells: list[str], value: int, markers: MissingMarkers) -> bool:
    if value >= len(cells) or cells[0].lstrip().startswith("# "):
        return False
    return kind(cells[value]) in (Kind.NUMBER, Kind.AMOUNT) or markers.covers(cells[value])


def _is_tab_separated(header: Header) -> bool:
    """Rather than aligned by as many tabs as it takes."""
    has_single_tabs = header.line.delimiter == "\t" and len(header.names) > 1 and "\t\t" not in header.line.text.strip()
    return has_single_tabs and 2 * header.full_records > len(header.sample)


def _is_delimited(words: list[str]) -> bool:
    return any(_DELIMITER.search(word) and (word.endswith(",") or not is_number(word)) for word in words)


def _counts_up(cells: list[str]) -> bool:
    """Whether a row of numbers is a header all the same: consecutive years, or the 0, 1, 2 that pandas writes."""
    has_label = not cells[0].strip().isdecimal()
    texts = [cell.strip() for cell in cells[has_label:]]
    if len(cells) < 3 or not all(text.isdecimal() and len(text) <= 4 for text in texts):
        return False
    first = int(texts[0])
    is_index = first == 0 and not (has_label and cells[0].strip())
    return (is_index or first in _YEARS) and list(map(int, texts)) == list(range(first, first + len(texts)))


def _explain_no_header(seen: list[Line], report: Report) -> str:
    wanted = report.request.columns.values()
    split_rows = {line.row for line in seen if line.filled > 1 and not line.is_aligned}
    # Blanks are the likely separator only where no other is, and where they give rows of figures.
    widths = {len(line.cells) for line in seen if line.is_aligned and line.row not in split_rows and _has_figures(line)}
    lines = [
        line
        for line in seen
        if line.filled
        and (
            not line.is_aligned or report.request.delimiter or line.row not in split_rows and len(line.cells) in widths
        )
    ]
    if not lines:
        return "there is no header row"
    if any("\0" in cell for line in lines for cell in line.cells):
        return "this is not a text table, JSON, Parquet or xlsx"

    def likeness(line: Line) -> tuple[int, bool, int]:
        named = sum(bool(column_names.positions(name, line.cells)) for name in wanted)
        return named, line.row == seen[0].row or not any(map(resembles_number, filter(None, line.cells))), line.filled

    header = max(lines, key=likeness)
    unknown = next((name for name in wanted if not column_names.positions(name, header.cells)), None)
    if unknown is None:
        return f"row {header.row} names the columns, but no row below it has numbers that fit them"
    message = column_names.unknown(unknown, header.cells)
    if any(map(resembles_number, filter(None, header.cells))):
        message += "\nIf the file has no header, give --header-row 0 and name columns by place: --value '#1'."
    return message


def _has_figures(line: Line) -> bool:
    return len(line.cells) > 1 and any(map(is_number, line.cells[:COMPARED_COLUMNS]))
