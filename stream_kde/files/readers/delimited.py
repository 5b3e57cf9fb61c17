"""Text tables. Regular blocks are split in bulk; any other goes row by row, to the same result."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_kde.files.readers.aligned import BLANK, BLANKS, words
from stream_kde.files.readers.header import Header, Line, NoHeaderError, find_header
from stream_kde.files.readers.table import LONGEST_FOOTER, Row, RowPicker
from stream_kde.files.request import Cells, Report
from stream_kde.files.text import LONGEST_LINE

_DELIMITERS = (",", "\t", ";", "|", BLANK, BLANKS)
MOST_COLUMNS = 100_000
_MOST_SEARCHED = 1 << 22  # characters, in which the header must begin
_NO_DELIMITER = "\x1f"  # in a file of one column, 1,5 is one number
_TALLEST_HEADER = 20
_END = "\udfff\n"  # a line that no file has; it comes back as a row of its own unless a quote is still open


def read(blocks: Iterator[str], report: Report) -> Iterator[Cells]:
    csv.field_size_limit(4 * LONGEST_LINE)
    top = _Top(blocks, report)
    try:
        header = find_header(top.rows(), report)
    except NoHeaderError:
        if top.too_wide is None:
            raise
        raise report.error(f"it has more than {MOST_COLUMNS:,} cells", top.too_wide) from None
    delimiter = header.line.delimiter if len(header.names) > 1 else report.request.delimiter or _NO_DELIMITER
    table = RowPicker(header, report)
    body = _Body(table, header, delimiter, report)
    rest = "".join(top.lines[header.first_row - 1 :])
    del top
    for block in itertools.chain([rest], blocks):
        for cells in body.split(block):
            cells.other_columns_mark = table.decimal_mark
            cells.point = "certain" if delimiter == "," else "doubtful" if delimiter == ";" else "likely"
            yield cells
    body.finish()


def _lines(text: str) -> list[str]:
    """Unlike `splitlines`, this leaves form feeds and Unicode's separators in their cells."""
    return [line + "\n" for line in text.split("\n")[:-1]]


def _parser(lines: Any, delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _is_closed(line: str, delimiter: str) -> bool:
    return len(list(_parser([line, _END], delimiter))) == 2


class _Top:
    """The first lines of a file, taken only as the search for the header asks for them."""

    def __init__(self, blocks: Iterator[str], report: Report) -> None:
        self.lines: list[str] = []
        self.too_wide: int | None = None  # the first row that is, under some delimiter
        self._blocks = blocks
        given = report.request.delimiter
        self._delimiters = _DELIMITERS if given is None else (BLANK, BLANKS) if given == BLANK else (given,)

    def rows(self) -> Iterator[list[Line]]:
        searched = 0
        for start, line in enumerate(self._from(0)):
            yield [self._split(start, delimiter) for delimiter in self._delimiters]
            if (searched := searched + len(line)) > _MOST_SEARCHED:
                return

    def _split(self, start: int, delimiter: str) -> Line:
        text, is_latest = self.lines[start], start + 1 == len(self.lines)
        if delimiter in (BLANK, BLANKS):
            cells, height = text.split(None, MOST_COLUMNS), 1
            cells = cells if len(cells) > MOST_COLUMNS else words(text, delimiter)
        else:
            parser = _parser(itertools.islice(self._from(start), _TALLEST_HEADER), delimiter)
            cells, height = next(parser), parser.line_num
        if len(cells) > MOST_COLUMNS:
            cells, self.too_wide = [], self.too_wide or start + 1
        return Line(start + 1, cells, delimiter, height, text, is_latest)

    def _from(self, start: int) -> Iterator[str]:
        for place in itertools.count(start):
            if place == len(self.lines):
                self.lines += _lines(next(self._blocks, ""))
            if place == len(self.lines):
                return
            yield self.lines[place]


class _Body:
    """The rows below the header."""

    def __init__(self, table: RowPicker, header: Header, delimiter: str, report: Report) -> None:
        self._table, self._delimiter, self._report = table, delimiter, report
        self._ruler = header.ruler
        self._row = header.first_row  # the number of the next line
        self._open = ""  # the start of a row whose quotes are not closed yet
        filler = "" if table.width == 1 else f'"{re.escape(delimiter)}'
        self._blank_row = re.compile(rf"\n[\s{filler}]*?\n")

    def split(self, block: str) -> Iterator[Cells]:
        """What a row means can depend on its neighbours, so a block's edges go row by row. Its middle then need not."""
        start = block.find("\n", len(block) - len(block.lstrip())) + 1
        end = self._end_of_records(block, start)
        for piece, is_middle in ((block[:start], False), (block[start:end], True), (block[end:], False)):
            if piece:
                text, self._open = self._open + piece, ""
                yield (self._split_in_bulk(text) if is_middle else None) or self._table.pick(self._rows(text))

    def _end_of_records(self, block: str, start: int) -> int:
        """Where the rows begin that may be the table's footer."""
        end = max(block.find("\n", len(block.rstrip())) + 1, start)
        for _ in range(LONGEST_FOOTER):
            if end == start:
                break
            line = block[max(block.rfind("\n", start, end - 1) + 1, start) : end]
            if self._table.is_record(
                self._ruler.cells(line) if self._ruler else next(_parser([line], self._delimiter))
            ):
                break
            end -= len(line)
        return end

    def _split_in_bulk(self, text: str) -> Cells | None:
        if not self._table.is_plain(text):
            return None
        has_blanks = self._blank_row.search("\n" + text) is not None
        if has_blanks and not (self._table.blank_is_missing and self._table.width == 1 and '"' not in text):
            return None
        if self._ruler:
            columns = self._wanted(list(map(self._ruler.cells, text.split("\n")[:-1])))
        else:
            bare = self._without_quotes(text)
            columns = self._split_quoted(text) if bare is None else self._split_simple(bare)
        if columns is None or (has_blanks and not columns["value"][-1].strip()):
            return None
        rows = np.arange(self._row, self._row + len(columns["value"]))
        self._row += rows.size
        if has_blanks:
            cells = list(map(str.strip, columns["value"]))
            self._table.count_blanks_as_missing(int(rows[cells.index("")]), cells.count(""))
        return Cells(rows, columns)

    def _without_quotes(self, text: str) -> str | None:
        """The text with no quotes, if they all wrap a cell that does not need them."""
        if '"' not in text:
            return text
        parts = text.split('"')
        inside = "".join(parts[1::2])
        opening = text.count(f'{self._delimiter}"') + text.count('\n"') + text.startswith('"')
        needless = 2 * opening == len(parts) - 1 and self._delimiter not in inside and "\n" not in inside
        return "".join(parts) if needless else None

    def finish(self) -> None:
        if self._open:
            raise self._unclosed_quote(self._row)
        self._table.finish()

    def _split_simple(self, text: str) -> Any:
        """Each line end becomes a cell, so that one slice shows whether every row is as wide as the header."""
        delimiter, width, count = self._delimiter, self._table.width, text.count("\n")
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\n") != count:
            return None
        return {role: cells[place :: width + 1] for role, place in self._table.places.items()}

    def _split_quoted(self, text: str) -> Any:
        lines = (text + _END).split("\n")[:-1]
        *rows, _ = _parser(lines, self._delimiter)
        return self._wanted(rows) if len(rows) == len(lines) - 1 else None

    def _wanted(self, rows: list[list[str]]) -> Any:
        if set(map(len, rows)) != {self._table.width}:
            return None
        return {role: [cells[place] for cells in rows] for role, place in self._table.places.items()}

    def _rows(self, text: str) -> Iterator[Row]:
        lines = _lines(text)
        if self._ruler:
            yield from enumerate(map(self._ruler.cells, lines), self._row)
            self._row += len(lines)
            return
        start = 0

        def fed() -> Iterator[str]:
            """A lone quote in a comment opens no cell."""
            for place, line in enumerate(lines):
                is_lone = place == start and line.startswith("# ") and not _is_closed(line, self._delimiter)
                yield line.replace('"', "") if is_lone else line
            yield _END

        parser = _parser(fed(), self._delimiter)
        for cells in parser:
            if parser.line_num > len(lines):
                break
            row = self._row + start
            if parser.line_num > start + 1:
                self._check_quotes(lines[start : parser.line_num], row)
            if len(cells) == 1 and not cells[0].strip() and '"' in lines[start]:
                cells = ["NA"] if self._table.width == 1 else cells  # how pandas writes a lone missing value
            yield row, cells
            start = parser.line_num
        self._row += start
        self._open = "".join(lines[start:])
        if len(self._open) > LONGEST_LINE:
            raise self._unclosed_quote(self._row)

    def _check_quotes(self, lines: list[str], row: int) -> None:
        """Two stray quotes would swallow the rows between them, so a row of several lines must be proper CSV."""
        try:
            list(_parser(lines, self._delimiter, strict=True))
        except csv.Error:
            raise self._unclosed_quote(row) from None

    def _unclosed_quote(self, row: int) -> Exception:
        return self._report.error("a cell starts with a quote that is not closed, so the rows after it are lost", row)
