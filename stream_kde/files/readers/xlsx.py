"""Excel workbooks, a row at a time."""

import contextlib
import datetime
import itertools
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from stream_kde.errors import UserError, require
from stream_kde.files.input_file import InputFile
from stream_kde.files.readers import archive, column_names, strict_xlsx
from stream_kde.files.readers.header import Line, NoHeaderError, find_header
from stream_kde.files.readers.table import Row, RowPicker
from stream_kde.files.request import Cells, Report

LARGEST_PART = 512 << 20  # bytes, unpacked, of what is held whole: all but the sheets
_BATCH_ROWS = 2000
# openpyxl has no error of its own for a damaged workbook.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError, ValueError)


def is_workbook(parts: zipfile.ZipFile) -> bool:
    names = parts.namelist()
    return "[Content_Types].xml" in names and any(name.startswith("xl/") for name in names)


def read(parts: zipfile.ZipFile, file: IO[bytes], source: InputFile, report: Report) -> Iterator[Cells]:
    openpyxl = require("openpyxl", "xlsx", "Reading xlsx")
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not used here
    for part in parts.infolist():
        archive.check(part, report, archive.LARGEST_MEMBER if "/worksheets/" in part.filename else LARGEST_PART)
    with contextlib.ExitStack() as stack:
        if "xl/workbook.xml" in parts.namelist() and strict_xlsx.is_strict(parts):
            file = stack.enter_context(tempfile.TemporaryFile())
            strict_xlsx.convert(parts, file)

        def load(results: bool) -> Any:
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
            stack.callback(book.close)
            return book

        try:
            yield from _read_book(load, source, report)
        except UserError:
            raise
        except _DAMAGE as error:
            raise report.error(f"this is a damaged workbook, or one in another form than .xlsx ({error})") from None


def _read_book(load: Callable[[bool], Any], source: InputFile, report: Report) -> Iterator[Cells]:
    sheets = load(True).worksheets
    if not sheets:
        raise report.error("this workbook has no worksheet")
    heights = {sheet.title: sheet.max_row for sheet in sheets}
    sheet = _choose_sheet(sheets, report)
    header = find_header(_top(sheet), report)
    table = RowPicker(header, report)
    formulas = _Formulas(lambda: load(False)[sheet.title])
    rows = (
        (row, _row(row, cells, table, formulas, report)) for row, cells in _rows(sheet) if row >= header.first_row
    )  # fmt: skip
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        source.rows_done = min(batch[-1][0] / (heights[sheet.title] or float("inf")), 1.0)
        yield table.pick(batch)
    table.finish()


def _choose_sheet(sheets: list[Any], report: Report) -> Any:
    """The sheet that was asked for, or else the first that has the wanted columns."""
    titles = [sheet.title for sheet in sheets]
    if (wanted := report.request.sheet) is not None:
        if not (found := column_names.positions(wanted, titles)):
            raise report.error(f"there is no sheet {wanted!r}. The sheets are: {', '.join(map(repr, titles))}.")
        return sheets[found[0]]
    fitting, problems = [], []
    for sheet in sheets:
        try:
            find_header(_top(sheet), Report(report.request, say=lambda _: None))
            fitting.append(sheet)
        except NoHeaderError as error:
            problems.append(f"{error} (sheet {sheet.title!r})")
    if not fitting:
        raise UserError("\n".join(problems))
    if len(fitting) > 1:
        others = ", ".join(repr(sheet.title) for sheet in fitting[1:])
        report.note(f"only the sheet {fitting[0].title!r} was read; --sheet chooses another: {others}")
    return fitting[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size, and the rows beyond it would be dropped
    return enumerate(sheet.iter_rows(), 1)


def _top(sheet: Any) -> Iterator[list[Line]]:
    return ([Line(row, [str(_plain(cell.value)) for cell in cells])] for row, cells in _rows(sheet))


def _row(row: int, cells: list[Any], table: RowPicker, formulas: "_Formulas", report: Report) -> list[Any]:
    values = [_plain(cell.value) for cell in cells[: table.width]]
    for place in table.places.values():
        # A cell that is stored with no value is either styled and empty, or a formula that was never calculated.
        if values[place : place + 1] == [""] and cells[place].data_type == "n" and hasattr(cells[place], "row"):
            values[place] = formulas.at(row, place)
        elif place < len(cells) and isinstance(cells[place].value, datetime.timedelta):
            report.note("durations are read as seconds")
    return values + [""] * (table.width - len(values))


def _plain(value: Any) -> str | float:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if type(value) in (int, float):
        return value
    return "" if value is None else str(value)


class _Formulas:
    """A second pass over the sheet, begun only if it is needed, that sees formulas instead of their results."""

    def __init__(self, load_sheet: Callable[[], Any]) -> None:
        self._load_sheet = load_sheet
        self._rows: Iterator[Row] | None = None
        self._current: Row = 0, []

    def at(self, row: int, place: int) -> str:
        self._rows = self._rows or _rows(self._load_sheet())
        while self._current[0] < row:
            self._current = next(self._rows)
        formula = self._current[1][place].value
        return "" if formula is None else str(getattr(formula, "text", formula))
