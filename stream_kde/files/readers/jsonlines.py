"""JSON: an object for each row, with dots in a name for nested fields.

A flat object's fields are cells, which may be spelled as in any table. A record of another shape, such as one with an
array of values or in an envelope, is read as the worker reads it.
"""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from stream_kde.columns import VALUE
from stream_kde.files.readers import column_names
from stream_kde.files.readers.events import EventReader
from stream_kde.files.readers.json_texts import Texts
from stream_kde.files.request import Cells, Decoded, Report, Role, kind_of, quoted
from stream_kde.formats import json_text
from stream_kde.formats.events import envelopes
from stream_kde.formats.events.paths import ABSENT, Paths, find
from stream_kde.formats.rejections import Rejection

_MOST_NAMES = 1000
_DEEPEST = 4
_SCALARS = {str, float, int, type(None)}

Record = dict[str, Any]


def read(blocks: Iterable[Texts], report: Report) -> Iterator[Cells | Decoded]:
    unseen = dict(report.request.columns)
    real_names: dict[str, None] = {}
    each: str | None = None
    events: EventReader | None = None
    for block in blocks:
        rows, texts, documents = _parse(*block, report, takes_bare=each is None or events is not None)
        if not documents:
            continue
        each = _array_of_rows(documents[0], report) if each is None else each
        all_objects = set(map(type, documents)) == {dict}
        records = documents if all_objects else [document if type(document) is dict else {} for document in documents]
        keys = set().union(*records)
        column_names.mention_flag_column(list(keys), report)
        _mention_unread(records[0], report)
        found = {role: _field(records, keys, name) for role, name in report.request.columns.items()}
        for is_flat, run in _runs(_flat(documents, keys, found, each)):
            if not is_flat:
                events, unseen = events or EventReader(report, format="json", each=each), {}
                yield events.decode(rows[run], texts[run])
                continue
            columns = {role: column[run] for role, column in found.items()}
            unseen = {role: name for role, name in unseen.items() if columns[role].count(ABSENT) == len(columns[role])}
            if unseen and len(real_names) < _MOST_NAMES:
                real_names |= dict.fromkeys(name for record in records[run] for name in _paths(record))
            yield _cells(rows[run], columns, next(iter(unseen.values()), None))
    if unseen:
        raise report.error(column_names.unknown(next(iter(unseen.values())), list(real_names)))
    if events is not None:
        events.finish()


def _parse(
    rows: list[int], texts: list[str], report: Report, takes_bare: bool
) -> tuple[list[int], list[str], list[Any]]:
    """Those that are JSON. A bare value is taken only in a file that does not start with flat objects."""
    try:
        return rows, texts, list(map(msgspec.json.Decoder(dict).decode, texts))
    except (ValueError, RecursionError):
        pass
    kept_rows, kept_texts = [], []
    documents: list[Any] = []
    for row, text in zip(rows, texts, strict=True):
        try:
            document = json_text.parse(text.encode(errors="surrogateescape"))
        except Rejection as error:
            report.skip_row(row, f"this is not valid JSON ({error.detail.removeprefix('not JSON: ')}): {quoted(text)}")
            continue
        if type(document) in (dict, list) or (takes_bare and not (documents and type(documents[0]) is dict)):
            kept_rows.append(row)
            kept_texts.append(text)
            documents.append(document)
        else:
            report.skip_row(row, f"this is not a JSON object: {quoted(text)}")
    return kept_rows, kept_texts, documents


def _mention_unread(record: Record, report: Report) -> None:
    """A field that a worker with these settings would correct by, or choose by, and that no flag names."""
    flagged = {kind_of(role) for role in report.request.columns}
    for setting, path in Paths.of(report.events).by_setting():
        is_other = setting not in flagged | {"observed", "stream"} and path not in report.request.columns.values()
        if is_other and find(record, path) is not ABSENT:
            report.note(
                f"the field {path!r} is not used, as no flag names it; without --value, it is read as by a worker"
            )


def _array_of_rows(first: Any, report: Report) -> str:
    """`events.each`, or else the one array in the first record whose entries have the value that it lacks."""
    value = report.request.columns[VALUE]
    if type(first) is not dict:
        if column_names.is_place(value):
            raise report.error(
                "this is JSON, whose fields have no places. An array of numbers is read as values alone."
            )
        report.note("the arrays hold bare numbers, and every one of them is taken as a value")
    if report.events.each or type(first) is not dict or find(first, value) is not ABSENT:
        return report.events.each
    if len(paths := list(_arrays_with(first, value))) != 1:
        return ""
    report.note(f"the rows are the entries of {quoted(paths[0])}")
    return paths[0]


def _arrays_with(record: Record, value: str, parent: str = "") -> Iterator[str]:
    for key, field in record.items():
        path, inner = parent + key, field[0] if type(field) is list and field else field
        if type(inner) is not dict:
            continue
        if inner is not field and find(inner, value.removeprefix(f"{path}.")) is not ABSENT:
            yield path
        elif path.count(".") < _DEEPEST:
            yield from _arrays_with(inner, value, f"{path}.")


def _flat(documents: list[Any], keys: set[str], found: dict[Role, list[Any]], each: str) -> list[bool]:
    """Whether each record is one row of single items."""
    signs = {"after", "op", "payload", "__deleted", each, each.partition(".")[0]} & keys
    flat = list(map(isinstance, documents, itertools.repeat(dict)))
    for place in range(len(documents)) if signs else ():
        if flat[place] and not signs.isdisjoint(record := documents[place]):
            has_entries = bool(each) and (each in record or each.partition(".")[0] in record)
            flat[place] = not (has_entries or envelopes.is_envelope(record) or envelopes.is_flat_delete(record))
    for role, column in found.items():
        if kind_of(role) not in ("where", "stream") and not {list, dict}.isdisjoint(map(type, column)):
            flat = [is_flat and type(cell) not in (list, dict) for is_flat, cell in zip(flat, column, strict=True)]
    return flat


def _runs(flags: list[bool]) -> Iterator[tuple[bool, slice]]:
    start = 0
    for flag, run in itertools.groupby(flags):
        yield flag, slice(start, start := start + len(list(run)))


def _field(records: list[Record], keys: set[str], name: str) -> list[Any]:
    """Each record's field of this name. Its exact spelling wins, then a like one, then a path to a nested field."""
    target = column_names.folded(name)
    column = [record.get(name, ABSENT) for record in records]
    for key in sorted(keys - {name}):
        spelling = column_names.folded(key)
        if spelling == target:
            others = [record.get(key, ABSENT) for record in records]
        elif target.startswith(f"{spelling}."):
            inner = [child if isinstance(child := record.get(key), dict) else {} for record in records]
            others = _field(inner, set().union(*inner), name.split(".", spelling.count(".") + 1)[-1])
        else:
            continue
        column = [other if cell is ABSENT else cell for cell, other in zip(column, others, strict=True)]
    return column


def _cells(rows: list[int], found: dict[Role, list[Any]], unseen: str | None) -> Cells:
    columns: Any = {role: _as_cells(column) for role, column in found.items()}
    absent = None if columns[VALUE] is found[VALUE] else np.array([cell is ABSENT for cell in found[VALUE]])
    return Cells(np.array(rows, np.int64), columns, "certain", unseen, is_json=True, absent=absent)


def _as_cells(column: list[Any]) -> list[Any]:
    if set(map(type, column)) <= _SCALARS:
        return column
    return [None if cell is ABSENT else cell if type(cell) in _SCALARS else json.dumps(cell) for cell in column]


def _paths(record: Record, depth: int = _DEEPEST) -> Iterator[str]:
    for key, field in record.items():
        if isinstance(field, dict) and field and depth:
            yield from (f"{key}.{path}" for path in _paths(field, depth - 1))
        else:
            yield key
