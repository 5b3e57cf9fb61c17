"""Telling a table's records from the rows around them, by how alike they are.

The first records show what each column holds: numbers, times or text. A row with a number or a time in its proper place
is a record, however bad its other cells are. Any other row at the top or the bottom of the table is set aside only if
two signs speak against it, since one sign alone is what a record with a bad cell has.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

from stream_kde.files.cells.amounts import split_amount
from stream_kde.files.cells.numbers import is_missing, is_number, proven_mark

COMMENT_MARK = re.compile(r"\s*(#|//|%|```|[;!](?=[ \d]))")
TOTAL_WORDS = ("total", "totals", "totale", "totaal", "sum", "summe", "gesamt", "average", "mean")
COMPARED_COLUMNS = 64  # beside the values
_SIGNS_NEEDED = 2
_TOTAL = re.compile(rf"(grand )?({'|'.join(TOTAL_WORDS)}) ?:?", re.IGNORECASE)
_STATISTIC = re.compile(
    rf"((grand|overall) )?({'|'.join(TOTAL_WORDS)}|avg|median|min(imum)?|max(imum)?|count|std?\.? ?(dev)?|sd)\b.*",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"\d{1,4}([-/:]\d\d?\b|[-/]\d\d?[-/]|\.\d\d?\.\d|[-/ ][A-Za-z]{3}[-/ ]\d)|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_SPREADSHEET_ERROR = re.compile(r"#N/?A|#[A-Z/0]+[!?]|#{3,}")
_BRACKETED = re.compile(r"\[.*\]|\(\D*\)|-")
_UNIT = re.compile(
    r"\[.*\]|\(\D*\)|[-=:+_~]{3,}|.{0,8}[%‰°℃µμ²³].{0,8}|deg(rees?)?[ _]?\w*|[a-z]{1,4}(/[a-z]{1,3}[23]?)+|units?"
    r"|[kcmnu]?m|[mnu]?s|[km]?g|[hk]?pa|mbar|k?wh?|m?v|k?hz|pp[mb]|dbm?|utc|celsius|percent|(milli)?seconds|volts?"
    r"|ts|rn|yyyy.*|hh:mm.*|(float|int)\d*|double|integer|numeric|number",  # and the formats that stand with them
    re.IGNORECASE,
)
_REMARK = re.compile(r".*[^\W\d]:( |$)|.* = |[*†‡©]|\(\d+ \w+\)$|[-=_]{3,}")
_PHRASE_WORDS, _PROSE_WORDS = 2, 3  # more than the column's longest cell has


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    AMOUNT = auto()  # a number with a unit or the sign of a limit
    TIME = auto()
    TEXT = auto()


def kind(cell: Any) -> Kind:
    text = str(cell).strip()
    if is_missing(text):
        return Kind.EMPTY
    if is_number(text):
        return Kind.NUMBER
    if _TIME.match(text):
        return Kind.TIME
    return Kind.AMOUNT if split_amount(text) else Kind.TEXT


def is_figure(cell: Any) -> bool:
    return kind(cell) in (Kind.NUMBER, Kind.TIME)


class Profile:
    """What a table's records are like, learned from the first rows below its header."""

    def __init__(self, sample: Sequence[Sequence[str]], width: int, value: int, missing: Sequence[str]) -> None:
        self._width, self._value = width, value
        self._missing = {text.strip().casefold() for text in missing}
        self._places = sorted({*range(min(width, COMPARED_COLUMNS)), value})
        records = self._records([cells for cells in sample if value < len(cells)])
        uncommented = [cells for cells in records if not COMMENT_MARK.match(cells[0])]
        self.has_comments = bool(uncommented) or not records  # else the mark is how each record begins
        records = uncommented or records
        self._texts = {
            place: [
                cells[place].strip() for cells in records if place < len(cells) and not self._is_empty(cells[place])
            ]
            for place in self._places
        }
        self._kinds = {place: found for place in self._places if (found := self._column_kind(place))}
        self._key = next((place for place in self._places if self._texts[place]), value)
        self._key_is_filled = len(self._texts[self._key]) == len(records)

    def decimal_mark(self) -> str | None:
        """The mark that the columns of numbers agree on, if they show one."""
        columns = (texts for texts in self._texts.values() if all(map(is_number, texts)))
        marks = {proven_mark(text) for texts in columns for text in texts if text[-1].isdigit()} - {None}
        return marks.pop() if len(marks) == 1 else None

    def is_comment(self, cells: Sequence[Any]) -> bool:
        """Whether a row that starts with a comment's mark is one. A name may start so too: #general, # of users."""
        first = str(cells[0]).strip()
        mark = COMMENT_MARK.match(first)
        if not mark or _SPREADSHEET_ERROR.fullmatch(first) and len(cells) == self._width or self._is_empty(first):
            return False
        if len(cells) != self._width or not self.has_comments:
            return len(cells) != self._width and (self.has_comments or first.startswith(("# ", "```")))
        rest = first[mark.end() :]
        is_set_off = rest[:1] in ("", " ", "#") and not rest.startswith(" of ")
        is_comment_among_names = is_set_off or not self._texts[0] or rest.strip() in self._texts[0]
        return 0 in self._kinds or (mark[1] in ("#", "//") and is_comment_among_names)

    def is_heading(self, cells: Sequence[Any]) -> bool:
        """Whether a row between the header and the first record gives units, formats or the like."""
        texts = self._compared(cells)
        has_unit = _UNIT.fullmatch(texts.get(self._value, ""))  # beside it may be the unit 1, or a sensor's height
        if self._agrees({self._key: texts.get(self._key, "")} if has_unit else texts):
            return False
        filled = {text for text in texts.values() if text}
        if self._width > 1 and filled and all(map(_BRACKETED.fullmatch, filled)):
            return True
        clashes = self._clashes(texts)
        signs = [
            *[True] * len(clashes),
            any(map(_UNIT.fullmatch, clashes)),
            bool(clashes) and self._key_is_filled and not texts.get(self._key),
            len(cells) < self._width,
            clashes == filled == {texts.get(self._key)} and self._width > 2 and self._key != self._value,  # a title
            self._is_remark(texts),
        ]
        return sum(signs) >= _SIGNS_NEEDED

    def is_footer(self, cells: Sequence[Any], is_set_apart: bool) -> bool:
        """Whether a row would be a legend or a remark, if no record came after it."""
        texts = self._compared(cells)
        if self._agrees(texts):
            return False
        is_alone = sum(map(bool, texts.values())) == 1 < self._width and bool(texts.get(self._key))
        signs = [
            *[True] * len(self._clashes(texts)),
            is_set_apart,
            len(cells) != self._width,
            self._is_remark(texts, _PHRASE_WORDS),
            # A spreadsheet pads a remark with empty cells, so that it has the table's width.
            is_alone and (is_set_apart or self._kinds.get(self._key) is Kind.TIME or self._is_remark(texts)),
        ]
        return sum(signs) >= _SIGNS_NEEDED

    def is_summary(self, cells: Sequence[Any], is_set_apart: bool) -> bool:
        """Whether a row has a label and numbers that would sum up the table, if no record came after it."""
        words = [(place, cell) for place, cell in enumerate(cells) if isinstance(cell, str) and not _is_plain(cell)]
        labels = [(place, cell.strip()) for place, cell in words if kind(cell) is not Kind.AMOUNT]
        if len(labels) != 1 or self._width == 1 or kind(labels[0][1]) is Kind.TIME:
            return False
        place, text = labels[0]
        is_misplaced = place in self._kinds and place == self._key != self._value
        signs = [is_misplaced, is_set_apart and place == self._key, _STATISTIC.fullmatch(text) is not None]
        return _TOTAL.fullmatch(text) is not None or sum(signs) >= _SIGNS_NEEDED

    def _records(self, rows: list[Sequence[str]]) -> list[Sequence[str]]:
        """The rows with a figure. Amounts are a last resort, since a format such as 14n looks like one."""
        records = [cells for cells in rows if any(map(is_figure, self._compared(cells).values()))]
        return records or [cells for cells in rows if kind(cells[self._value]) is Kind.AMOUNT]

    def _column_kind(self, place: int) -> Kind | None:
        """None for a column of text."""
        kinds = list(map(kind, self._texts[place]))
        for each in (Kind.NUMBER, Kind.TIME):
            if kinds and 2 * kinds.count(each) >= len(kinds):
                return each
        return Kind.NUMBER if place == self._value else None

    def _compared(self, cells: Sequence[Any]) -> dict[int, str]:
        texts = {place: str(cells[place]).strip() for place in self._places if place < len(cells)}
        return {place: "" if self._is_empty(text) else text for place, text in texts.items()}

    def _is_empty(self, text: str) -> bool:
        return is_missing(text) or text.strip().casefold() in self._missing and not is_number(text)

    def _agrees(self, texts: dict[int, str]) -> bool:
        """Whether any cell is what a record would have there."""
        return any(
            text in self._texts[place] if place not in self._kinds else self._is_of_kind(text, place)
            for place, text in texts.items()
            if text
        )

    def _is_of_kind(self, text: str, place: int) -> bool:
        if place != self._value or (amount := split_amount(text)) is None:
            return kind(text) is self._kinds[place]
        others = filter(None, map(split_amount, self._texts[place]))
        return not amount.unit or any(other.unit for other in others)

    def _clashes(self, texts: dict[int, str]) -> set[str]:
        """The words that stand where records have figures. The same word twice, such as ERR, is one sign."""
        return {text for place, text in texts.items() if text and place in self._kinds}

    def _is_remark(self, texts: dict[int, str], more_words: int = _PROSE_WORDS) -> bool:
        place, text = next(((place, text) for place, text in texts.items() if text), (0, ""))
        if place != self._key:
            return False
        known = self._texts[place]
        is_prose = len(text.split()) >= max((len(other.split()) for other in known), default=1) + more_words
        return is_prose or bool(_REMARK.match(text)) and not any(map(_REMARK.match, known))


def _is_plain(text: str) -> bool:
    return is_missing(text) or is_number(text)
