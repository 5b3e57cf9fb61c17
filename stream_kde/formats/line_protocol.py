"""InfluxDB's line protocol, `name,tag=text field=1.5,other=2i 1700000000000000000`, read as Telegraf's JSON has it."""

import re
from collections.abc import Iterator
from typing import Any

from stream_kde.formats.rejections import Rejection, shown

Point = dict[str, Any]

# Every repeat is possessive, so no line is read twice.
_WORD = r"(?:[^\\,= \n]++|\\.)++"
_NAME = re.compile(r"(?:[^\\, \n]++|\\.)++")
_TAG = re.compile(rf",({_WORD})=((?:[^\\, \n]++|\\.)++)")
_GAP = re.compile(r" ++")
_FIELD = re.compile(rf'({_WORD})=(?:"((?:[^\\"]++|\\(?s:.))*+)"|([^\s,"]++))')
_END = re.compile(r"(?: ++(-?[0-9]{1,19}+))?+[ \t\r]*+(?:\n|\Z)")
_BLANKS_AND_COMMENTS = re.compile(r"(?:\s++|#[^\n]*+)*+", re.ASCII)
_WHOLE = re.compile(r"-?[0-9]{1,20}i|[0-9]{1,20}u")
_FLOAT = re.compile(r"[+-]?(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|nan)", re.IGNORECASE | re.ASCII)
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), False
)
_ESCAPE_IN_WORD = re.compile(r"\\([,= \\])")
_ESCAPE_IN_STRING = re.compile(r'\\(["\\])')


class _Unexpected(Exception):
    def __init__(self, wanted: str, position: int) -> None:
        self.wanted, self.position = wanted, position


def points(record: bytes) -> Iterator[Point | Rejection]:
    """Each line's `name`, `tags`, `fields` and any `timestamp`, or why it is not a point."""
    text = record.decode("utf-8-sig", errors="surrogateescape")
    position = searched = 0
    while (position := _skip(text, position)) < len(text):
        line_end = found if (found := text.find("\n", position)) >= 0 else len(text)
        # A string may run over several lines. Where one that did was not part of a point, no second one is tried.
        stop = len(text) if position >= searched else line_end
        try:
            point, position = _point(text, position, stop)
        except _Unexpected as error:
            wanted = error.wanted if error.position <= line_end else "a closing quote"
            yield _rejection(text[position:line_end], wanted, min(error.position, line_end) - position)
            position, searched = line_end, max(searched, error.position)
        else:
            yield point


def _skip(text: str, position: int) -> int:
    return _expect(_BLANKS_AND_COMMENTS, text, position, len(text), "").end()


def _point(text: str, position: int, stop: int) -> tuple[Point, int]:
    """The point that starts here, and the position after it."""
    name = _expect(_NAME, text, position, stop, "a measurement's name")
    tags, fields, position = {}, {}, name.end()
    while text.startswith(",", position):
        tag = _expect(_TAG, text, position, stop, "a tag, as key=text")
        tags[unescaped(tag[1])], position = unescaped(tag[2]), tag.end()
    position = _expect(_GAP, text, position, stop, "a space and the fields").end()
    while True:
        field = _expect(_FIELD, text, position, stop, "a field, as key=value")
        fields[unescaped(field[1])], position = _field_value(field), field.end()
        if not text.startswith(",", position):
            break
        position += 1
    end = _expect(_END, text, position, stop, "a timestamp or the end of the line")
    point: Point = {"name": unescaped(name[0]), "tags": tags, "fields": fields}
    if end[1] is not None:
        point["timestamp"] = int(end[1])
    return point, end.end()


def _expect(pattern: re.Pattern[str], text: str, position: int, stop: int, wanted: str) -> re.Match[str]:
    if (match := pattern.match(text, position, stop)) is None:
        raise _Unexpected(wanted, position)
    return match


def unescaped(written: str) -> str:
    """A name, a key or a tag's text."""
    return _ESCAPE_IN_WORD.sub(r"\1", written) if "\\" in written else written


def _field_value(field: re.Match[str]) -> str | float | int | bool:
    _, quoted, bare = field.groups()
    if quoted is not None:
        return _ESCAPE_IN_STRING.sub(r"\1", quoted)
    if _FLOAT.fullmatch(bare):
        return float(bare)
    if _WHOLE.fullmatch(bare):
        return int(bare[:-1])
    if bare in _BOOLEANS:
        return _BOOLEANS[bare]
    raise _Unexpected("a number, a boolean or a quoted string", field.start(3))


def _rejection(line: str, wanted: str, column: int) -> Rejection:
    return Rejection("malformed", f"not line protocol: expected {wanted} at character {column + 1} of {shown(line)}")
