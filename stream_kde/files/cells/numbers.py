"""Cells to numbers. A column has one decimal mark, which its own cells must prove or a flag must give."""

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_kde.columns import VALUE
from stream_kde.files.request import Cells, Column, Report, Role, quoted
from stream_kde.files.text import is_undecoded

_MISSING = ("", "NA", "N/A", "#N/A", "#NA", "<NA>", "N.A.", "NULL", "NaN", "-NaN", "\\N")
_MISSING_FOLDED = {spelling.casefold() for spelling in _MISSING}
_PYTHON_NULL = "None"  # only in this case: "none" is as often a category
_LOOKALIKES = str.maketrans("−－＋．，\u00a0\u202f\u2009’", "--+.,   '")
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_ACCOUNTANTS_MINUS = re.compile(r"\((.+)\)|(.+)-")
_MARK_NAMES = {".": "point", ",": "comma"}
_OPEN_CELL = re.compile(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)

# Cells that say where the value lies, or give it in a form that is not read: they are anything but missing at random.
_LIMIT_IN_WORDS = re.compile(
    r"[<>≤≥].*|.*\d ?\+|n\.?d\.?|b[dq]l|b?l?lo[dq]|ulo[dq]|t|tr|traces?|not? ?detect(ed)?|non-?detect"
    r"|(below|above|under|over|less than|more than|greater than)\b.*|(over|under)(range|flow|load)|timed? ?out|tntc",
    re.IGNORECASE,
)
_NUMBER_WITH_MORE = re.compile(r"(?=.*[^\d.,])[^\w#]*(?:[^\W\d]{1,3}\W{1,2})?\d[\d.,]*(?:[^\d.,_x²].*)?")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if other == "," else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}((?P=gap)\d{{3}})*{indian})"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Proof(NamedTuple):
    row: int
    cell: str


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING_FOLDED or text.strip() == _PYTHON_NULL


def parse(text: str, mark: str) -> float | None:
    """The number that the text spells with this decimal mark, if it spells one."""
    text = text.strip() if text.isascii() else text.translate(_LOOKALIKES).strip()
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return math.inf if _INFINITY.fullmatch(text) else None


def is_number(text: str) -> bool:
    return parse(text, ".") is not None or parse(text, ",") is not None


def proven_mark(text: str) -> str | None:
    """The decimal mark, if the text is a number with only one of them."""
    marks = [mark for mark in _MARK_NAMES if parse(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def resembles_number(text: str) -> bool:
    return is_missing(text) or is_number(text)


class MissingMarkers:
    """The usual spellings of a missing value, and those that the user declared."""

    def __init__(self, declared: tuple[str, ...]) -> None:
        self._texts = {text.strip().casefold() for text in declared}
        readings = (parse(text, ".") for text in declared if "," not in text)
        self.numbers = [number for number in readings if number is not None]
        spellings = [*_MISSING, *map(str.lower, _MISSING), _PYTHON_NULL, *declared]
        self.as_nan = dict.fromkeys(spellings, "nan")  # the common forms, for reading in bulk

    def covers(self, text: str) -> bool:
        return is_missing(text) or text.strip().casefold() in self._texts


class NumberColumn:
    """Call `survey` with each block, and `read` only while the column is not `in_doubt`."""

    def __init__(self, role: Role, report: Report) -> None:
        self._role, self._report = role, report
        self._markers = MissingMarkers(report.request.missing)
        self._mark = report.request.decimal
        self._proof: Proof | None = None
        self._doubt: Proof | None = None
        self._point = "likely"
        self._expected: tuple[str, str] | None = None

    def expect(self, mark: str, reason: str) -> None:
        """The mark to take if no cell of the column shows one."""
        self._expected = mark, reason

    @property
    def in_doubt(self) -> bool:
        return self._mark is None and self._doubt is not None

    def survey(self, cells: Cells) -> None:
        """Look for a cell that only one decimal mark can explain, such as 1.5 or 1.234,5. 1,234 is not one."""
        column, self._point = cells.columns[self._role], cells.point
        if cells.other_columns_mark:
            self.expect(cells.other_columns_mark, "as the other columns have")
        if self._mark or isinstance(column, np.ndarray):
            return
        text = joined(column)
        if text is not None and text.isascii():
            text = _OPEN_CELL.sub("", text) if self._doubt and self._point != "certain" else text
            if "." not in text and "," not in text:
                return
        for place, cell in enumerate(column):
            if isinstance(cell, str) and not self._markers.covers(cell):
                self._weigh(Proof(int(cells.rows[place]), cell))
                if self._mark:
                    return

    def _weigh(self, proof: Proof) -> None:
        with_point, with_comma = parse(proof.cell, "."), self._parse(proof.cell, ",")
        if with_point == with_comma:
            return
        if with_point is not None and with_comma is not None:
            self._doubt = self._doubt or proof
            return
        self._mark, self._proof = "." if with_comma is None else ",", proof
        if self._mark == ",":
            name = self._report.request.columns[self._role]
            self._report.note(f"column {name!r} has decimal commas, as {quoted(proof.cell)} in row {proof.row} shows")

    def presume(self) -> None:
        """With no more evidence to wait for, go by what is expected, or by what the kind of file makes likely."""
        if self._mark or self._doubt is None:
            return
        mark, reason = self._expected or (".", "")
        if mark == "." and self._point == "likely" and "." in self._doubt.cell:
            self._mark, self._proof = mark, self._doubt
        elif reason:
            self._mark, self._proof = mark, self._doubt
            self._report.note(
                f"{quoted(self._doubt.cell)} in row {self._doubt.row} was read with a decimal {_MARK_NAMES[mark]}, "
                f"{reason}; --decimal overrules that"
            )

    def ambiguity(self) -> Exception:
        assert self._doubt is not None
        row, cell = self._doubt
        readings = " or ".join(f"{parse(cell, mark):g} (--decimal {name})" for mark, name in _MARK_NAMES.items())
        return self._report.error(f"{quoted(cell)} may be {readings}, and no other row shows which.", row, self._role)

    def read(self, cells: Cells, bad: np.ndarray, on_text: Callable[[Proof], None] | None = None) -> np.ndarray:
        """Floats, with NaN for the missing. Rows that cannot be read are reported, and marked in `bad`."""
        column = cells.columns[self._role]
        numbers = self._read_in_bulk(column)
        if numbers is None:
            numbers = np.fromiter(map(functools.cache(self._read_cell), column), np.float64, len(column))
        for sentinel in self._markers.numbers:
            numbers = np.where(numbers == sentinel, np.nan, numbers)
        for place in np.isinf(numbers).nonzero()[0]:
            refused = Proof(int(cells.rows[place]), str(column[place]).strip())
            if on_text and not is_number(refused.cell):
                on_text(refused)
            self._refuse(*refused)
            bad[place] = True
        return numbers

    def _read_in_bulk(self, column: Column) -> np.ndarray | None:
        if isinstance(column, np.ndarray):
            return column
        text = joined(column)
        try:
            if text is None:
                return None if str in set(map(type, column)) else np.array(column, np.float64)
            if "_" in text or (self._mark == "," and "." in text):  # float() takes 1_0, and 1.234 as a decimal
                return None
            cells: Iterator[Any] = map(self._markers.as_nan.get, column, column)
            if self._mark == ",":
                cells = (cell.replace(",", ".") for cell in cells)
            return np.fromiter(map(float, cells), np.float64, len(column))
        except (ValueError, OverflowError):
            return None

    def _read_cell(self, cell: Any) -> float:
        """Infinity stands for every cell that must be refused."""
        if cell is None or (isinstance(cell, str) and self._markers.covers(cell)):
            return math.nan
        number = cell if isinstance(cell, float) else self._parse(str(cell), self._mark or ".")
        return math.inf if number is None else number

    def _parse(self, text: str, mark: str) -> float | None:
        if mark == "," and self._point == "certain" and "," not in text and not self._report.request.decimal:
            return None if text.count(".") == 1 else parse(text, mark)
        return parse(text, mark)

    def _refuse(self, row: int, text: str) -> None:
        declare = f"If it stands for a missing value, add --missing {quoted(text)}."
        if not is_number(text) and (remedy := _remedy_for_information(text, self._role)):
            self._report.biasing_row(row, self._role, f"{quoted(text)} is not a number", remedy)
            return
        if is_undecoded(text):
            problem, remedy = "is not valid text", "--encoding names the file's encoding, such as cp1252."
        elif text.startswith("="):
            problem, remedy = "is a formula with no stored result", "Open the file in a spreadsheet and save it."
        elif not is_number(text):
            problem, remedy = "is not a number", declare
        elif math.inf in (abs(parse(text, mark) or 0) for mark in _MARK_NAMES):
            problem, remedy = "is infinite", declare
            remedy += " If for one past a limit, write that limit, as in >5000." if self._role == VALUE else ""
        elif self._proof:
            raise self._report.error(
                f"{quoted(text)} and {quoted(self._proof.cell)} in row {self._proof.row} have different decimal "
                "marks.\n--decimal point or --decimal comma says which is right.",
                row,
                self._role,
            )
        else:
            problem, remedy = f"is not a number with a decimal {_MARK_NAMES[self._mark or '.']}", "Check --decimal."
        self._report.bad_row(row, self._role, f"{quoted(text)} {problem}", remedy)


def _remedy_for_information(text: str, role: Role) -> str | None:
    """The advice for a cell that is not a number, but tells something about one."""
    if role == VALUE and _LIMIT_IN_WORDS.fullmatch(text):
        return (
            "If it stands for a value past a limit, write that limit, as in <0.5 or >5000. "
            "To leave such cells out, or to call them missing, would bias the estimate."
        )
    if _NUMBER_WITH_MORE.fullmatch(text):
        units = ", or all with the same unit" if role == VALUE else ""
        return f"Write all the column's cells as plain numbers{units}."
    return None


def joined(column: list[Any]) -> str | None:
    """The cells as one text, in which a search is quick; None unless all of them are text."""
    try:
        return "\n".join(column)
    except TypeError:
        return None
