"""Reads plain JSON records of one observation each, a whole batch at a time.

Each record is parsed alone, by msgspec, into a struct that is built from the settings; the rest is done on columns.
A record about which there is any doubt is left to `careful`, so nothing here rejects, and the result for a record
never depends on its neighbours.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count, repeat
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from stream_kde.estimator.arrays import Flags, Floats, Ints
from stream_kde.formats import fields, json_text
from stream_kde.formats.batch import Batch, covariates, floats
from stream_kde.formats.careful import Paths
from stream_kde.formats.mapping import EventSettings
from stream_kde.formats.names import Namer
from stream_kde.formats.rejections import MAX_DEPTH, Rejection

_ABSENT = math.inf  # msgspec refuses infinity, so no record can hold this
_UNREADABLE = (msgspec.DecodeError, UnicodeError, TypeError)
_KINDS: dict[str, Any] = {
    "stream": str | int | None,
    "observed": bool | Literal[0, 1] | None,
    "covariate": float | str | bool | None,
    "propensity": Annotated[float, msgspec.Meta(gt=0, le=1)] | None,
}
_REMEMBERED_LABELS = 2**18
_REMEMBERED_LENGTH = 128


class QuickReader:
    def __init__(self, settings: EventSettings) -> None:
        """Raises `OverlappingPaths` if one field has two parts to play."""
        self._settings = settings
        self._paths = paths = Paths.of(settings)
        leaves = [(path, float | None, _ABSENT) for path in paths.values]
        leaves += [(getattr(paths, role), kind, None) for role, kind in _KINDS.items() if getattr(paths, role)]
        # Fields that can change what the others mean. Any other content fails to parse, and so goes to `careful`.
        leaves.append(("__deleted", Literal["false"] | None, None))
        if any(path.startswith("payload.") for path, _, _ in leaves):
            leaves.append(("schema", str | int | None, None))
        struct, attributes = _struct(leaves)
        self._getters = {path: attrgetter(attribute) for path, attribute in attributes.items()}
        self._decode = msgspec.json.Decoder(struct).decode
        self._blank = struct()
        self._names = _NameCache(Namer(settings))
        self._sentinels = np.array(list(fields.Sentinels(settings.missing).numbers))
        self._covariate = fields.category if settings.categorical_covariate else fields.covariate

    def read(self, keys: Sequence[bytes | None], records: Sequence[bytes | None]) -> tuple[Batch, list[int]]:
        """The observations of the plain records, and the positions of the others."""
        events = self._parse(self._within_limits(records))
        value, plain = self._values(events)
        if not plain.any():
            return Batch([], np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)), list(range(len(events)))
        covariate = self._covariates(events, plain)
        chances = self._column(events, self._paths.propensity)
        propensity = None if chances is None else floats(chances)
        names, stream = self._streams(events, keys, plain)
        record = plain.nonzero()[0]
        width = len(self._paths.values)
        if record.size < plain.size or width > 1:
            rows = record.repeat(width)
            value, stream, record = value[record], stream[record], rows
            covariate = None if covariate is None else covariate[rows]
            propensity = None if propensity is None else propensity[rows]
        names, stream = _distinct(names, stream.ravel())
        return Batch(names, stream, record, value.ravel(), covariate, propensity), (~plain).nonzero()[0].tolist()

    def _within_limits(self, records: Sequence[bytes | None]) -> Sequence[Any]:
        """The records, with nothing in place of those that are too long or deep to be given to the parser."""
        try:
            longest = max(map(len, records), default=0)  # type: ignore[arg-type]
        except TypeError:
            return self._within_limits([record or b"" for record in records])
        limit = self._settings.max_record_bytes
        # Valid JSON needs two bytes a level, and an unfinished record this short cannot exhaust the stack.
        short = min(2 * MAX_DEPTH, limit)
        if longest <= short:
            return records
        return [
            b"" if len(record) > short and (len(record) > limit or json_text.nests_too_deep(record)) else record
            for record in records
            if record is not None
        ]

    def _parse(self, records: Sequence[bytes]) -> list[Any]:
        """A struct for each record; a blank one if it does not fit."""
        events: list[Any] = []
        parsed = map(self._decode, records)
        while True:
            try:
                events.extend(parsed)  # keeps what came before an error, and `parsed` goes on after it
                return events
            except msgspec.ValidationError:
                events.append(self._blank)
            except _UNREADABLE:
                events.append(self._parse_with_nan(records[len(events)]))

    def _parse_with_nan(self, record: bytes) -> Any:
        repaired = json_text.nan_as_null(record)
        try:
            return self._blank if repaired is None else self._decode(repaired)
        except _UNREADABLE:
            return self._blank

    def _column(self, events: list[Any], path: str) -> list[Any] | None:
        """The field of each event, or None if none has it."""
        if not path:
            return None
        column = list(map(self._getters[path], events))
        return None if column[-1] is None and column.count(None) == len(column) else column

    def _values(self, events: list[Any]) -> tuple[Floats, Flags]:
        """A row of values for each event, and whether the event is plain so far."""
        size = len(events)
        columns = [np.fromiter(map(self._getters[path], events), np.float64, size) for path in self._paths.values]
        value = np.stack(columns, axis=1)
        doubtful = value == _ABSENT
        if size and (flags := self._column(events, self._paths.observed)) is not None:
            flag = floats(flags)[:, None]
            doubtful &= ~((flag == 0) & doubtful.all(axis=1, keepdims=True))
            doubtful |= (flag == 1) & np.isnan(value)
            value = np.where(flag == 0, np.nan, value)
        if self._sentinels.size:
            value[np.isin(value, self._sentinels)] = np.nan
        return value, ~doubtful.any(axis=1)

    def _covariates(self, events: list[Any], plain: Flags) -> np.ndarray | None:
        column = self._column(events, self._paths.covariate)
        if column is None:
            return None
        kinds = set(map(type, column)) - {type(None)}
        if kinds == {float} and not self._settings.categorical_covariate:
            return floats(column)
        # True equals 1.0, so where both occur the types must tell them apart.
        typed = {bool, float} <= kinds
        distinct, codes = _factorise(list(zip(column, map(type, column), strict=True)) if typed else column)
        read = [_attempt(self._covariate, item[0] if typed else item) for item in distinct]
        if Rejection in read:
            plain &= np.array([item is not Rejection for item in read])[codes]
        return covariates([None if item is Rejection else item for item in read])[codes]

    def _streams(self, events: list[Any], keys: Sequence[bytes | None], plain: Flags) -> tuple[list[Any], Ints]:
        """Names, some unused or repeated, and for each event a row of indexes in them."""
        labels: Sequence[Any] | None = self._column(events, self._paths.stream)
        if labels is None:
            labels = keys
        elif not all(labels):
            labels = [key if label in (None, "") else label for label, key in zip(labels, keys, strict=True)]
        distinct, codes = _factorise(labels)
        rows = list(map(self._names.__getitem__, distinct))
        width = len(self._paths.values)
        if not all(rows):
            plain &= np.array(list(map(bool, rows)))[codes]
            rows = [row or tuple(repeat(None, width)) for row in rows]
        return [name for row in rows for name in row], codes[:, None] * width + np.arange(width)


class _NameCache(dict[Any, tuple[str, ...]]):
    """The names for each label seen lately; none if the label is not valid."""

    def __init__(self, namer: Namer) -> None:
        self._namer = namer

    def __missing__(self, label: Any) -> tuple[str, ...]:
        try:
            names = self._namer.names(label)
        except Rejection:
            return ()
        if len(self) >= _REMEMBERED_LABELS:
            self.clear()
        if not isinstance(label, str | bytes) or len(label) <= _REMEMBERED_LENGTH:
            self[label] = names
        return names


class OverlappingPaths(Exception):
    """One field is wanted as two types, which a struct cannot express."""


def _struct(leaves: list[tuple[str, Any, Any]]) -> tuple[Any, dict[str, str]]:
    """A struct for fields given as (path, type, default), and the dotted attribute at which each path ends up."""
    members: list[tuple[str, Any, Any]] = []
    json_names: dict[str, str] = {}
    attributes: dict[str, str] = {}
    groups: dict[str, list[tuple[str, Any, Any]]] = defaultdict(list)

    def add(name: str, kind: Any, default: Any) -> str:
        if name in json_names.values() or not name.isprintable() or set(name) & set('"\\') or not name:
            raise OverlappingPaths(name)
        attribute = f"field{len(members)}"
        members.append((attribute, kind, default))
        json_names[attribute] = name
        return attribute

    for path, kind, default in leaves:
        head, dot, rest = path.partition(".")
        if dot:
            groups[head].append((rest, kind, default))
            add(path, msgspec.UnsetType | Literal[""], msgspec.UNSET)  # the same path as one flat name
        else:
            attributes[path] = add(path, kind, default)
    for head, inner_leaves in groups.items():
        inner, inner_attributes = _struct(inner_leaves)
        attribute = add(head, inner, inner())
        attributes |= {f"{head}.{rest}": f"{attribute}.{name}" for rest, name in inner_attributes.items()}
    return msgspec.defstruct("Event", members, rename=json_names, frozen=True, gc=False), attributes


def _factorise(items: Sequence[Any]) -> tuple[list[Any], Ints]:
    """The distinct items, and each item's index in them."""
    indexes: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(indexes.__getitem__, items), np.intp, len(items))
    return list(indexes), codes


def _distinct(names: list[Any], stream: Ints) -> tuple[list[str], Ints]:
    """Drop the names that are not used, and join those that came from different labels."""
    used = np.bincount(stream, minlength=len(names)).nonzero()[0]
    if used.size == len(names) == len(set(names)):
        return names, stream
    distinct, codes = _factorise(list(map(names.__getitem__, used.tolist())))
    renumbered = np.zeros(len(names), np.intp)
    renumbered[used] = codes
    return distinct, renumbered[stream]


def _attempt(read: Callable[[Any], Any], item: Any) -> Any:
    try:
        return read(item)
    except Rejection:
        return Rejection
