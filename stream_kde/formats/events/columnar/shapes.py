"""Which members a shape keeps, and a shape as documents with a marker in each slot."""

import json
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from enum import IntFlag
from typing import Any

from stream_kde.fields import COVARIATE
from stream_kde.formats.events import envelopes
from stream_kde.formats.events.columnar.scan import Doubt, Scan, Vocabulary, as_object
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.spans import Spans

_SHOWN_HEADER = struct.Struct("=BI")  # an item's kind and size
_POINT_MEMBERS = ("name", "tags", "fields")
_ONE_SPELLING = re.compile(r"[\w.$@-]*", re.ASCII)  # names that no writer escapes


class Mode(IntFlag):
    """What a shape has of a member, beside its name. formats/c/scan.h has the same numbers."""

    KEEP = 1
    SHOW_NULL = 2
    SHOW_SCALAR = 4  # any but a number
    SHOW_DOCUMENT = 8
    ALL_MEMBERS = 16


def vocabulary(paths: Paths, has_points: bool) -> Vocabulary:
    """All that `Splitter` looks at. Whatever can change the events that it finds must be shown."""
    modes: defaultdict[str, Mode] = defaultdict(lambda: Mode.KEEP)
    for name in (*envelopes.NOTICED, *(_POINT_MEMBERS if has_points else ())):
        modes[name] |= Mode.KEEP
    for name in (*envelopes.EXAMINED, *_parents(paths.each), *_endings(paths.each)):
        modes[name] |= Mode.SHOW_SCALAR
    modes[envelopes.SCHEMA] |= Mode.SHOW_DOCUMENT
    for _, path in paths.by_setting():
        for name in _parents(path):
            modes[name] |= Mode.SHOW_NULL
        for name in _endings(path):
            modes[name] |= Mode.SHOW_NULL if path == paths.observed else Mode.KEEP
    for source in paths.sources:
        for name in _endings(source.path) if source.column == COVARIATE.name else ():
            modes[name] |= Mode.ALL_MEMBERS
    spelled = {name.encode(errors="surrogateescape"): mode for name, mode in modes.items() if name}
    if not any("\\" in name for name in modes):
        spelled |= {json.dumps(name)[1:-1].encode(): mode for name, mode in modes.items() if name}
    plain = all(map(_ONE_SPELLING.fullmatch, modes))
    return Vocabulary(Spans.of(list(spelled)).buffers, bytes(spelled.values()), not plain)


def _parents(path: str) -> list[str]:
    return path.split(".")[:-1]


def _endings(path: str) -> list[str]:
    """A name may have dots of its own."""
    steps = path.split(".")
    return [".".join(steps[start:]) for start in range(len(steps))] if path else []


class Marked:
    """A shape's documents. A marker is known by its identity, and so is a shown item, which is its own marker."""

    def __init__(self, shape: bytes, scan: Scan, marker: Any = None) -> None:
        """With a `marker`, it stands in every slot that is not shown. Raises `Doubt`."""
        self._shape, self._position, self._scan, self._marker = shape, 0, scan, marker
        self._markers: list[Any] = []  # by slot
        self._slots: dict[int, int] = {}  # by the id of the marker
        self._arrays: set[int] = set()
        self.has_schema = False
        self.documents = list(self._until(b""))

    def slot_of(self, item: Any) -> tuple[int, bool]:
        """Its slot, and whether that is an array's. Raises `Doubt` if it is not just what one slot holds."""
        is_array = type(item) is list and len(item) == 1
        slot = self._slots.get(id(item[0] if is_array else item))
        if slot is None or is_array != (slot in self._arrays):
            raise Doubt
        return slot, is_array

    def _until(self, closing: bytes) -> Iterator[Any]:
        while self._shape[self._position : self._position + 1] != closing:
            yield self._value()
        self._position += 1

    def _value(self) -> Any:
        token = self._shape[self._position : self._position + 1]
        if token not in b"{([?*":
            return self._in_slot(self._shown())
        self._position += 1
        if token == b"[":
            return list(self._until(b"]"))
        if token in b"{(":
            members = self._members()
            return members if token == b"{" else dict(sorted(members.items()))
        if token == b"*":
            self._arrays.add(len(self._markers))
        return self._in_slot(len(self._markers) + 0.5 if self._marker is None else self._marker)

    def _members(self) -> dict[str, Any]:
        members = {}
        while self._shape[self._position] != ord("}"):
            name = self._shown()
            members[name] = self._value()
        self._position += 1
        if type(members.get(envelopes.DELETED)) is float:
            raise Doubt  # 1 is true
        self.has_schema |= envelopes.SCHEMA in members
        return members

    def _shown(self) -> Any:
        kind, size = _SHOWN_HEADER.unpack_from(self._shape, self._position)
        self._position += _SHOWN_HEADER.size + size
        return as_object(self._scan.spelled_out((kind, self._shape[self._position - size : self._position])))

    def _in_slot(self, marker: Any) -> Any:
        if type(marker) not in (dict, list):
            self._slots[id(marker)] = len(self._markers)
        self._markers.append(marker)
        return marker
