"""What may stand around a value's number: the sign of a limit, as in "<0.5", and a unit, as in "12ms" or "£512"."""

import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from stream_kde.columns import VALUE
from stream_kde.fields import split_limit
from stream_kde.files.cells.numbers import MissingMarkers, NumberColumn, Proof, is_number, parse
from stream_kde.files.request import Cells, Report, quoted

_CURRENCY_SIGNS = "$¢£¥฿\u20a0-\u20c0"
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "₹")  # their countries write a decimal point
_FOOTNOTE_MARKS = "*#†‡"
_LONGEST_AMOUNT = 80
_UNIT_LETTER = rf"(?:[^\W\d_²³¹]|[%‰°℃℉{_CURRENCY_SIGNS}])"
_AMOUNT = re.compile(
    rf"(?P<open>[(+−-]?)(?P<before>[A-Z]{{0,2}}[{_CURRENCY_SIGNS}]|[A-Z]{{3}}(?=\s)|USD|EUR|GBP|(?:Rs|kr|Fr)\.?)?\s?"
    r"(?P<number>[(+−-]?[.,]?\d(?:[\d.,'’\s]*\d)?(?:[eE][+-]?\d+)?\)?)\s*"
    rf"(?P<after>/?{_UNIT_LETTER}(?:{_UNIT_LETTER}|[/·.²³⁻¹ ])*"
    r"(?:(?<=m)[23]|(?<=/s)2|(?<=[ ·][a-zA-Z])-[123]|(?<=/)100 ?[a-zA-Z]+)?(?:/[a-z]+)?)?(?P<close>\)?)"
)
_PLAIN_NUMBER = r"(-?[0-9]+(?:\.[0-9]+)?)"
_IN_PLAIN_NUMBERS = b"0123456789.,+- "


class Amount(NamedTuple):
    number: str
    unit: str = ""
    side: float = math.nan  # where the truth lies, if the number is only a limit
    has_footnote: bool = False


def split_amount(text: str) -> Amount | None:
    """The parts of a cell, or None if it is not one number with such things around it."""
    side, rest = split_limit(text.strip())
    bare = rest.rstrip(_FOOTNOTE_MARKS)
    if is_number(bare):
        return Amount(bare, "", side, bare != rest)
    parts = _AMOUNT.fullmatch(bare) if len(bare) <= _LONGEST_AMOUNT else None
    if parts is None or not is_number(number := parts["open"] + parts["number"] + parts["close"]):
        return None
    unit = " ".join(filter(None, (parts["before"], parts["after"])))
    return Amount(number, unit.replace("μ", "µ"), side, bare != rest)


class ValueColumn:
    """The values. `survey` leaves bare numbers in the cells, and the sides of the limits in `Cells.sides`."""

    def __init__(self, report: Report) -> None:
        self.numbers = NumberColumn(VALUE, report)
        self._report = report
        self._markers = MissingMarkers(report.request.missing)
        self._unit: str | None = None  # empty for bare numbers, and None until there has been a number
        self._first = Proof(0, "")
        self._usual_form: re.Pattern[str] | None = None  # of most cells, which is far quicker to take apart

    def survey(self, cells: Cells) -> None:
        column = cells.columns[VALUE]
        if isinstance(column, list) and not self._is_bare(column):
            self._strip(column, cells)
        self.numbers.survey(cells)

    def _is_bare(self, column: list[Any]) -> bool:
        """A quick look, which spares nearly every block the look at each cell."""
        if self._unit != "":
            return False
        try:
            text = "\n".join(column)
        except TypeError:
            text = "\n".join(cell for cell in column if isinstance(cell, str))
        words = text.encode(errors="replace").translate(None, _IN_PLAIN_NUMBERS).split()
        return all(self._markers.covers(word.decode()) for word in set(words) - {b"e", b"E"})

    def _strip(self, column: list[Any], cells: Cells) -> None:
        sides = np.full(len(column), np.nan)
        split = functools.cache(self._split)
        for place, (row, cell) in enumerate(zip(cells.rows.tolist(), column, strict=True)):
            if self._usual_form and isinstance(cell, str) and (usual := self._usual_form.fullmatch(cell)):
                column[place] = usual[1]
                continue
            amount = split(cell)
            if amount is None or (amount.unit != self._unit and not self._accepts_unit(amount, row, cell, cells)):
                continue
            if isinstance(cell, str):
                column[place], sides[place] = amount.number, amount.side
            if amount.has_footnote:
                self._report.tally("values read without the footnote mark after them", row)
        if not np.isnan(sides).all():
            cells.sides = sides

    def _split(self, cell: Any) -> Amount | None:
        return None if cell is None or self._markers.covers(str(cell)) else split_amount(str(cell))

    def _accepts_unit(self, amount: Amount, row: int, cell: Any, cells: Cells) -> bool:
        """The first number sets the column's unit. One with a unit among bare numbers is left to be refused as text."""
        if not amount.unit and parse(amount.number, ".") in (0, *self._markers.numbers):
            return True  # these are the same in any unit
        if self._unit is None:
            self._set_unit(amount.unit, Proof(row, str(cell).strip()), cells)
        elif self._unit:
            raise self._report.error(
                f"{quoted(str(cell).strip())} and {quoted(self._first.cell)} in row {self._first.row} are not in the "
                "same unit.\nUnits are not converted: write the whole column in one.",
                row,
                VALUE,
            )
        return amount.unit == self._unit

    def _set_unit(self, unit: str, first: Proof, cells: Cells) -> None:
        self._unit, self._first = unit, first
        if not unit:
            self._usual_form = re.compile(_PLAIN_NUMBER)
            return
        if not self._report.request.missing:  # which may name a cell with its unit
            form = "{unit} ?{number}" if first.cell.startswith(unit) else "{number} ?{unit}"
            self._usual_form = re.compile(form.format(unit=re.escape(unit), number=_PLAIN_NUMBER))
        self._report.note(f"column {self._report.request.columns[VALUE]!r} is in {unit}, which is taken off each value")
        is_money = re.fullmatch(f"[{_CURRENCY_SIGNS}]", unit) and first.cell.lstrip("(+-−").startswith(unit)
        if unit in _POINT_CURRENCIES and cells.point != "doubtful" or is_money and cells.point == "certain":
            self.numbers.expect(".", f"as is usual with {unit}")
