"""A JSON file cut into the texts of its records: its lines, or else its arrays' entries and its indented objects."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator

from stream_kde.files.request import Report
from stream_kde.files.text import LONGEST_LINE

Texts = tuple[list[int], list[str]]  # the row in which each record starts, and the records

_REMARKS = ("//", "#", "```")
_START = re.compile(
    r'\s*(\{\s*["}]|\{\s*$|\[\s*(\{|$)|\[(?:[-+.\deE\s]++|null|NaN)*+,(?:[-+.\deE\s,]++|null|NaN)*+\]?\s*$)'
)
_BETWEEN = re.compile(r"(?:[\s,]++|(?://|#|```)[^\n]*+\n)*+")
_LAST_COMMA = re.compile(r",[^\S\n]*+\n")
_NUMBER_GOES_ON = re.compile(r"[-+.eE0-9]|\Z")
_SKIM = json.JSONDecoder(parse_int=len, parse_float=len)  # only where a record ends matters
_SHORT = 1 << 16  # characters; an unfinished record that is longer is tried again only when it has doubled


def is_json(first: str) -> bool:
    """Whether a file with this first line is JSON."""
    return _START.match(first) is not None


def first_line(text: str) -> str | None:
    return next((line for line in text.split("\n") if not _is_empty(line)), None)


def lines(blocks: Iterable[str]) -> Iterator[Texts]:
    """The lines that are neither blank nor remarks."""
    row = 1
    for text in blocks:
        texts = text.split("\n")[:-1]
        rows = list(range(row, row := row + len(texts)))
        if text.count("\n{") + text.startswith("{") < len(texts):
            kept = [not _is_empty(line) for line in texts]
            rows, texts = list(itertools.compress(rows, kept)), list(itertools.compress(texts, kept))
        yield rows, texts


def records(blocks: Iterable[str], first: str, report: Report) -> Iterator[Texts]:
    """`first` is the file's first line, which shows its form."""
    if first.lstrip().startswith("[") or first.rstrip().endswith(("{", "[")) or _is_open(first):
        return _Cutter(report).cut(blocks)
    # An array whose brackets were taken off leaves a comma on each line.
    return lines(_LAST_COMMA.sub("\n", block) for block in blocks)


def _is_empty(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith(_REMARKS)


def _is_open(line: str) -> bool:
    return line.rstrip().endswith(",") and line.count("{") > line.count("}")


class _Cutter:
    """Holds one record at a time, so an array may be of any length."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._pending, self._row = "", 1
        self._in_array = self._has_objects = False
        self._fault: json.JSONDecodeError | None = None

    def cut(self, blocks: Iterable[str]) -> Iterator[Texts]:
        tried = 0
        for block in blocks:
            self._pending += block
            if tried < _SHORT or len(self._pending) >= 2 * tried:
                yield self._whole_records()
                if (tried := len(self._pending)) > LONGEST_LINE:
                    raise self._not_json(f"a record is longer than {LONGEST_LINE >> 20} MB, or ")
        yield self._whole_records()
        if self._pending:
            raise self._not_json()
        if self._in_array:
            raise self._report.error("the array is not closed: the file may have been cut short.")

    def _whole_records(self) -> Texts:
        text, start, counted = self._pending, 0, 0
        rows, texts = [], []
        while (start := _past_gap(text, start)) < len(text):
            self._row, counted = self._row + text.count("\n", counted, start), start
            if text[start] == ("]" if self._in_array else "["):
                self._in_array, start = not self._in_array, start + 1
                continue
            if (end := self._end_of_record(text, start)) is None:
                break
            self._has_objects |= text[start] == "{"
            record, start = text[start:end], end
            rows.append(self._row)
            # Among numbers, null is a missing value. As a record of its own it would not be.
            texts.append("NaN" if record == "null" and not self._has_objects else record)
        self._row += text.count("\n", counted, start)
        self._pending = text[start:]
        return rows, texts

    def _end_of_record(self, text: str, start: int) -> int | None:
        """None if it is unfinished or wrong, which only the rest of the file can tell apart."""
        try:
            end = _SKIM.raw_decode(text, start)[1]
        except json.JSONDecodeError as error:
            self._fault = json.JSONDecodeError(error.msg, text[start:], error.pos - start)
            return None
        except RecursionError:
            raise self._report.error("this is not valid JSON (it is nested too deeply).", self._row) from None
        self._fault = None
        return None if text[end - 1].isdigit() and _NUMBER_GOES_ON.match(text, end) else end

    def _not_json(self, or_else: str = "") -> Exception:
        why, line = (self._fault.msg.removesuffix(" at"), self._fault.lineno) if self._fault else ("a bad number", 1)
        return self._report.error(f"{or_else}this is not valid JSON ({why}).", self._row + line - 1)


def _past_gap(text: str, position: int) -> int:
    gap = _BETWEEN.match(text, position)
    return gap.end() if gap else position
