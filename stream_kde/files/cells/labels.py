"""Cells to stream names, categories and observed flags. Each distinct cell of a block is looked at once."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stream_kde.arrays import Ints, factorise
from stream_kde.columns import Columns
from stream_kde.fields import Field
from stream_kde.files.cells.numbers import MissingMarkers, NumberColumn, Proof, is_missing, is_number
from stream_kde.files.request import Cells, Column, Report, Role, quoted
from stream_kde.files.text import is_undecoded
from stream_kde.formats.events import rules
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES, Rejection

UNOBSERVED, OBSERVED, UNMARKED = range(3)
# What a name picks up on its way through a web page or a word processor, and no reader can see.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_ODD_SPACE = re.compile("(?<! ) *[\u00a0\u2000-\u200a\u202f\u205f][ \u00a0\u2000-\u200a\u202f\u205f]*")


class Unreadable(NamedTuple):
    problem: str
    remedy: str = ""


def label(cell: Any) -> str:
    """A cell as a name. The number 3.0 of a worksheet is the "3" of its CSV export."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", without_invisible(text)))
    return text.strip()


def without_invisible(text: str) -> str:
    return _INVISIBLE.sub("", text)


def check_name(name: str, most_bytes: int) -> Unreadable | None:
    if is_undecoded(name):
        return Unreadable(f"{quoted(name)} is not valid text", "--encoding names the file's encoding, such as cp1252.")
    if len(name.encode()) > most_bytes:
        return Unreadable(f"{quoted(name)} is longer than the {most_bytes} bytes that a name may have")
    return None


def interpret(
    cells: Cells, role: Role, meaning: Callable[[Any], Any], bad: np.ndarray, report: Report
) -> tuple[list[Any], Ints]:
    """The meanings of the distinct cells, and each row's place among them.

    Rows whose meaning is `Unreadable` are reported, marked in `bad`, and given None.
    """
    distinct, codes = factorise(listed(cells.columns[role]))
    meanings = list(map(meaning, distinct))
    refused = np.array([isinstance(each, Unreadable) for each in meanings], bool)
    for place in refused[codes].nonzero()[0]:
        report.bad_row(int(cells.rows[place]), role, *meanings[codes[place]])
        bad[place] = True
    return [None if isinstance(each, Unreadable) else each for each in meanings], codes


def translate(cells: Cells, role: Role, meaning: Callable[[str], Any], bad: np.ndarray, report: Report) -> Ints:
    """As `interpret`, where each cell's label means a whole number."""
    meanings, codes = interpret(cells, role, lambda cell: meaning(label(cell)), bad, report)
    return np.array([each or 0 for each in meanings], np.intp)[codes]


def listed(column: Column) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else column


def flag(text: str) -> int | Unreadable:
    """A row with no flag is observed if it has a value, as an event with none is."""
    if is_missing(text):
        return UNMARKED
    if (observed := rules.FLAG_WORDS.get(text.lower())) is None:
        return Unreadable(f"{quoted(text)} is not true, false, yes, no, 1 or 0")
    return OBSERVED if observed else UNOBSERVED


class MixedColumn:
    """A field that can hold numbers or categories.

    In a table it is of the kind of its first cell, and a cell of the other kind needs --covariate-type. JSON tells
    numbers from text by itself, so there each cell that is not marked as missing means what it would in an event.
    """

    def __init__(self, field: Field, role: Role, report: Report) -> None:
        self.numbers = NumberColumn(role, report)
        self._name, self._report = role, report
        self._markers = MissingMarkers(report.request.missing)
        self._type = report.request.type_of(role)
        self._first: Proof | None = None
        self._event_rule = rules.field_reader(field, all_categories=self._type == "category")

    def survey(self, cells: Cells) -> None:
        if self._type is None and not cells.is_json:
            labels = enumerate(map(label, cells.columns[self._name]))
            if found := next(((place, text) for place, text in labels if not self._markers.covers(text)), None):
                self._first = Proof(int(cells.rows[found[0]]), found[1])
                self._type = "number" if is_number(found[1]) else "category"
        if self._type == "number":
            self.numbers.survey(cells)

    def read_into(self, columns: Columns, cells: Cells, bad: np.ndarray) -> None:
        if self._type == "category" or (self._type is None and cells.is_json):
            meaning = self._as_in_an_event if cells.is_json else lambda cell: self._category(label(cell), cells)
            columns.put_coded(self._name, *interpret(cells, self._name, meaning, bad, self._report))
        else:
            columns.put(self._name, self.numbers.read(cells, bad, self._refuse_mixture if self._first else None))

    def _as_in_an_event(self, cell: Any) -> float | str | Unreadable | None:
        if self._markers.covers(label(cell)) or (self._type is None and cell in self._markers.numbers):
            return None
        try:
            return self._event_rule(cell)
        except Rejection as error:
            return Unreadable(f"it {error.detail}")

    def _category(self, text: str, cells: Cells) -> str | Unreadable | None:
        if self._markers.covers(text):
            return None
        if self._first and is_number(text):
            place = list(map(label, cells.columns[self._name])).index(text)
            self._refuse_mixture(Proof(int(cells.rows[place]), text))
        return check_name(text, MAX_CATEGORY_BYTES) or (text.lower() if text.lower() in ("true", "false") else text)

    def _refuse_mixture(self, other: Proof) -> None:
        assert self._first is not None
        text = other.cell if self._type == "number" else self._first.cell
        several = " With several covariates, give a type for each: number,category." if "[" in self._name else ""
        raise self._report.error(
            f"numbers and text are mixed: {quoted(other.cell)} here, and {quoted(self._first.cell)} in row "
            f"{self._first.row}.\n--covariate-type category takes every cell as a category, and --covariate-type "
            f"number as a number.{several}\n"
            f"If {quoted(text)} stands for a missing value, add --missing {quoted(text)}.",
            other.row,
            self._name,
        )
