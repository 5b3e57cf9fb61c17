"""Tables whose columns are set apart by blanks. A cell may be left out there, so its place under the header counts."""

import bisect
import re
from typing import NamedTuple

from stream_kde.files.cells.numbers import is_number
from stream_kde.files.readers.likeness import COMMENT_MARK

BLANK, BLANKS = " ", "  "  # what separates the header's names: any blank, or two and more
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_DATE_AND_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*|" + _WORD.pattern)
_LEAD_IN = re.compile(r"\s*(?:(?:#+|//|%)\s*)?(?:[A-Za-z]+:(?=\s))?")  # as in "#Fields: date time"
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_NOT_IN_NUMBERS = re.compile(r"[^-+.,0-9eE\s]")
_SAME_DIGIT = str.maketrans("012345678", "999999999")
_MOST_LAYOUTS = 4096
_LONGEST_REMEMBERED = 1024


class Span(NamedTuple):
    start: int
    stop: int


def words(line: str, separator: str) -> list[str]:
    return list(map(_unquoted, (_WORD if separator == BLANK else _PHRASE).findall(line)))


class Ruler:
    """Splits rows by the names in a header, or by the cells of a first row that stands in for one."""

    def __init__(self, line: str, separator: str, is_header: bool = True) -> None:
        line = _expanded(line)
        lead_in = _LEAD_IN.match(line) if is_header else None
        self.names: list[str] = []
        self._spans: list[Span] = []
        for word in (_WORD if separator == BLANK else _PHRASE).finditer(line, lead_in.end() if lead_in else 0):
            if is_header and self.names and _BRACKETED.fullmatch(word[0]):  # the unit of the name before it
                self._spans[-1] = Span(self._spans[-1].start, word.end())
            else:
                self.names.append(_unquoted(word[0]))
                self._spans.append(Span(*word.span()))
        self._stops = [span.stop for span in self._spans]
        self.is_padded = BLANKS in line.strip()
        self._layouts: dict[str, list[slice]] = {}

    def cells(self, line: str) -> list[str]:
        """One for each name. If it is unclear which word is whose, just the words, which are then fewer or more."""
        is_simple = _NOT_IN_NUMBERS.search(line) is None if BLANKS in line else '"' not in line
        if is_simple and len(cells := line.split()) == len(self.names):
            return cells
        line = _expanded(line)
        shape = line.translate(_SAME_DIGIT)  # most rows differ only in their digits
        if (layout := self._layouts.get(shape)) is None:
            layout = [slice(*span) for span in self._layout(line)]
            if len(self._layouts) < _MOST_LAYOUTS and len(line) <= _LONGEST_REMEMBERED:
                self._layouts[shape] = layout
        cells = list(map(line.__getitem__, layout))
        return list(map(_unquoted, cells)) if '"' in line else cells

    def _layout(self, line: str) -> list[Span]:
        words, width = _spans(_WORD, line), len(self.names)
        if not words or COMMENT_MARK.match(line):
            return words
        placed = self._by_position(line, words) if BLANKS in line else None
        if len(words) == width:
            # A gap and an extra word, such as the second of a name, also add up to the right count.
            return placed if placed and any(span.start == span.stop for span in placed) else words
        if len(words) < width and not self.is_padded and line.count(BLANK) == width - 1:
            return _between_blanks(line)
        if placed or len(words) < width:
            return placed or words
        joined = (_spans(pattern, line) for pattern in (_PHRASE, _DATE_AND_TIME))
        return next((spans for spans in joined if len(spans) == width), words)

    def _by_position(self, line: str, words: list[Span]) -> list[Span] | None:
        """The words under each name, or None if the row is not aligned with the header."""
        owners: list[int | None] = []
        for word in words:
            place = bisect.bisect_right(self._stops, word.start)
            under = [at for at in (place, place + 1) if at < len(self._spans) and self._spans[at].start < word.stop]
            if len(under) > 1:
                return None
            owners.append(under[0] if under else None)
        for order in (range(1, len(words)), range(len(words) - 2, -1, -1)):
            for at in order:  # the other words of a cell that is longer than its name
                beside = at - order.step
                if owners[at] is None and _are_one_cell(line, *sorted((words[at], words[beside]))):
                    owners[at] = owners[beside]
        cells = [Span(0, 0)] * len(self._spans)
        for at, (word, owner) in enumerate(zip(words, owners, strict=True)):
            if owner is None:
                if not self._is_in_margin(line, word, owners):
                    return None
            elif not cells[owner].stop:
                cells[owner] = word
            elif _are_one_cell(line, words[at - 1], word):
                cells[owner] = Span(cells[owner].start, word.stop)
            else:
                return None
        return cells if any(span.stop for span in cells) else None

    def _is_in_margin(self, line: str, word: Span, owners: list[int | None]) -> bool:
        """Whether a word under no name is a row's label on the left, or a remark on the right."""
        if word.stop <= self._spans[0].start:
            return 0 in owners or self._spans[0].start - word.stop > 1
        is_remark = not is_number(line[slice(*word)])
        return word.start >= self._stops[-1] and is_remark and len(self._spans) - 1 in owners


def _are_one_cell(line: str, left: Span, right: Span) -> bool:
    return right.start - left.stop == 1 and not (is_number(line[slice(*left)]) and is_number(line[slice(*right)]))


def _between_blanks(line: str) -> list[Span]:
    """As a CSV writer means them, with nothing between two blanks for an empty cell."""
    blanks = [-1, *(place for place, letter in enumerate(line) if letter == BLANK), len(line)]
    return [Span(before + 1, after) for before, after in zip(blanks, blanks[1:], strict=False)]


def _spans(pattern: re.Pattern[str], line: str) -> list[Span]:
    return [Span(*word.span()) for word in pattern.finditer(line)]


def _expanded(line: str) -> str:
    return line.rstrip("\n").expandtabs()


def _unquoted(word: str) -> str:
    return word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word
