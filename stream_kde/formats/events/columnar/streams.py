"""Events' streams. The reference reader names each distinct set of key and items, once."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from stream_kde.arrays import Ints, factorise, integers
from stream_kde.formats.events.columnar.events import Events
from stream_kde.formats.events.columnar.plans import MEASUREMENT
from stream_kde.formats.events.columnar.scan import Doubt, Kind, as_object, words
from stream_kde.formats.events.entries import Event
from stream_kde.formats.events.reference import ReferenceReader
from stream_kde.formats.registry.schemas import SchemaNeeded
from stream_kde.formats.rejections import Rejection
from stream_kde.formats.spans import NULL_SIZE, Spans
from stream_kde.settings import templates

_MOST_BYTES = 96 * 2**20  # of the names that are kept
_BYTES_A_NAME = 300
_IN_DOUBT = -1

# What a name is made from, beside an event's key and items: the topic, whether the value is framed, the items' paths.
_Context = tuple[str | None, bool, tuple[str, ...]]


class StreamTable:
    """Numbers the streams seen lately. A code stands for an event's names, one for each value field."""

    def __init__(self, reference: ReferenceReader) -> None:
        self._reference, paths = reference, reference.paths
        self._paths = [*dict.fromkeys(path for setting, path in paths.by_setting() if setting == "stream"), MEASUREMENT]
        self._label = paths.stream
        self._needs_key = paths.template is None or templates.KEY in self._paths
        self._width = len(paths.values)
        self._forget()

    def _forget(self) -> None:
        self._codes: dict[_Context, dict[Hashable, int]] = {}
        self._by_names: dict[tuple[str, ...], int] = {}
        self._names: list[str] = []
        self._bytes = 0

    def codes(self, events: Events, keys: Spans, topic: str | None, framed: bool) -> Ints:
        """They hold until the next call."""
        if self._bytes > _MOST_BYTES:
            self._forget()
        items = {path: events.distinct(path) for path in self._paths if events.any_has(path)}
        labels, index = _joined([self._keys(events, keys, items), *items.values()])
        context = topic, framed, tuple(items)
        known = self._codes.setdefault(context, {})
        try:
            codes = integers([known[label] for label in labels])
        except KeyError:
            codes = integers([known[label] if label in known else self._learn(label, context) for label in labels])
        if (codes == _IN_DOUBT).any():
            events.doubt(codes[index] == _IN_DOUBT)
        return codes[index]

    def _keys(self, events: Events, keys: Spans, items: dict[str, tuple[list[Any], Ints]]) -> tuple[list[Any], Ints]:
        """None for a key that is not needed, since keys are often ids."""
        if not self._needs_key:
            return [None], np.zeros(len(events), np.int64)
        keys = keys[events.record]
        if self._label in items:
            distinct, codes = items[self._label]
            keys.sizes[
                np.array([kind == Kind.NUMBER or (kind == Kind.TEXT and bool(text)) for kind, text in distinct], bool)[
                    codes
                ]
            ] = NULL_SIZE
        return keys.factorised()

    def _learn(self, label: Any, context: _Context) -> int:
        topic, framed, paths = context
        written_key, *written = label if paths else (label,)
        key = self._reference.key(written_key, topic, framed)
        try:
            items = dict(zip(paths, map(as_object, written), strict=True))
            event = Event(self._reference.parent(key, topic).items | items, ({"name": items.get(MEASUREMENT)},))
            names = self._reference.namer.names(event, key)
        except (Doubt, Rejection, SchemaNeeded):
            return _IN_DOUBT
        if not key.is_settled:
            return _IN_DOUBT
        self._bytes += self._width * _BYTES_A_NAME + sum(
            map(sys.getsizeof, (written_key, *names, *(text for _, text in written)))
        )
        if names not in self._by_names:
            self._by_names[names] = len(self._by_names)
            self._names += names
        self._codes[context][label] = self._by_names[names]
        return self._by_names[names]

    def streams(self, codes: Ints, field: Ints | int) -> tuple[list[str], Ints]:
        """The distinct names for these codes and value fields, and an index in them for each."""
        numbers = codes if self._width == 1 else codes * self._width + field
        # One position survives for each number, which finds the distinct ones with no sorting.
        places, positions = np.empty(len(self._names), np.intp), np.arange(numbers.size)
        places[numbers] = positions
        used = numbers[places[numbers] == positions]
        places[used] = np.arange(used.size)
        names = list(map(self._names.__getitem__, used.tolist()))
        if self._width == 1:
            return names, places[numbers]
        names, joined = factorise(names)  # "a" with "b.c" is the same stream as "a.b" with "c"
        return names, joined[places[numbers]]


def _joined(columns: Sequence[tuple[list[Any], Ints]]) -> tuple[list[Any], Ints]:
    """Each column is its distinct entries and their codes, and so is the result. Of several, an entry is a tuple."""
    if len(columns) == 1:
        return columns[0]
    count, codes = 1, columns[0][1]
    for distinct, own in columns:
        if count == 1:
            count, codes = len(distinct), own
        elif len(distinct) > 1:
            pairs, codes = words(codes * len(distinct) + own).factorised()
            count = len(pairs)
    example = np.empty(count, np.intp)
    example[codes] = np.arange(codes.size)
    return list(
        zip(*(map(distinct.__getitem__, own[example].tolist()) for distinct, own in columns), strict=True)
    ), codes
