"""JSON Lines: one object a line, with dots in a name for nested fields. A line is parsed as an event is."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from stream_kde.files.readers import column_names
from stream_kde.files.request import Cells, Report, Role, quoted
from stream_kde.formats import json_text
from stream_kde.formats.rejections import Rejection

_REMARKS = ("//", "#", "```")
_START = re.compile(r'\s*(\{\s*["}]|\{\s*$|\[\s*(\{|$))')
_MOST_NAMES = 1000
_SCALARS = {str, float, int, type(None)}
_ABSENT: Any = object()

Record = dict[str, Any]


def is_json(text: str) -> bool | None:
    """Whether a file that starts with these lines is JSON. None if they do not say."""
    first = next((line for line in text.split("\n") if not _is_empty(line)), None)
    return None if first is None else _START.match(first) is not None


def _is_empty(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith(_REMARKS)


def read(blocks: Iterable[str], report: Report) -> Iterator[Cells]:
    wanted = report.request.columns
    unseen = dict(wanted)
    real_names: dict[str, None] = {}
    row = 1
    for text in blocks:
        rows, records = _parse(text, row, report)
        row += text.count("\n")
        keys = set().union(*records)
        column_names.mention_flag_column(list(keys), report)
        found = {role: _field(records, keys, name) for role, name in wanted.items()}
        unseen = {role: name for role, name in unseen.items() if found[role].count(_ABSENT) == len(records)}
        if unseen and len(real_names) < _MOST_NAMES:
            real_names |= dict.fromkeys(name for record in records for name in _paths(record))
        columns: Any = {role: _cells(column, role, rows, report) for role, column in found.items()}
        yield Cells(rows, columns, "certain", next(iter(unseen.values()), None), is_json=True)
    if unseen:
        raise report.error(column_names.unknown(next(iter(unseen.values())), list(real_names)))


def _parse(text: str, first_row: int, report: Report) -> tuple[np.ndarray, list[Record]]:
    lines = text.split("\n")[:-1]
    try:
        return np.arange(first_row, first_row + len(lines)), list(map(msgspec.json.Decoder(dict).decode, lines))
    except (ValueError, RecursionError):
        parsed = {row: _parse_line(line, row, report) for row, line in enumerate(lines, first_row)}
        records = {row: record for row, record in parsed.items() if record is not None}
        return np.array(list(records), np.int64), list(records.values())


def _parse_line(line: str, row: int, report: Report) -> Record | None:
    if _is_empty(line):
        return None
    try:
        record = json_text.parse(line.rstrip().removesuffix(",").encode(errors="surrogateescape"))
    except Rejection as error:
        problem = f"this is not valid JSON ({error.detail.removeprefix('not JSON: ')}): {quoted(line)}"
    else:
        if isinstance(record, dict):
            return record
        problem = f"this is not a JSON object: {quoted(line)}"
    advice = "JSON Lines has one whole object on each line."
    if line.strip() == "{" or line.lstrip().startswith("["):
        advice += " `jq -c '.[]'` makes that from an array, and `jq -c .` from indented objects."
    report.skip_row(row, problem, advice)
    return None


def _field(records: list[Record], keys: set[str], name: str) -> list[Any]:
    """Each record's field of this name. Its exact spelling wins, then a like one, then a path to a nested field."""
    target = column_names.folded(name)
    column = [record.get(name, _ABSENT) for record in records]
    for key in sorted(keys - {name}):
        spelling = column_names.folded(key)
        if spelling == target:
            others = [record.get(key, _ABSENT) for record in records]
        elif target.startswith(f"{spelling}."):
            inner = [child if isinstance(child := record.get(key), dict) else {} for record in records]
            others = _field(inner, set().union(*inner), name.split(".", spelling.count(".") + 1)[-1])
        else:
            continue
        column = [other if cell is _ABSENT else cell for cell, other in zip(column, others, strict=True)]
    return column


def _cells(column: list[Any], role: Role, rows: np.ndarray, report: Report) -> list[Any]:
    if set(map(type, column)) <= _SCALARS:
        return column
    if role == "value" and (absent := column.count(_ABSENT)):
        what = f"rows with no field {report.request.columns[role]!r}, counted as missing values"
        report.tally(what, int(rows[column.index(_ABSENT)]), absent)
    return [None if cell is _ABSENT else cell if type(cell) in _SCALARS else json.dumps(cell) for cell in column]


def _paths(record: Record, depth: int = 4) -> Iterator[str]:
    for key, field in record.items():
        if isinstance(field, dict) and field and depth:
            yield from (f"{key}.{path}" for path in _paths(field, depth - 1))
        else:
            yield key
