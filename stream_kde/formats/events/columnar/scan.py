"""What the compiled walkers make of a batch: each record's shape, and the items in its slots."""

import json
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_kde.arrays import Floats, Ints
from stream_kde.formats import json_text, line_protocol
from stream_kde.formats.registry.grammar import Grammar
from stream_kde.formats.spans import Spans, compiled

NULL_SLOT = 0  # every scan starts with it, for what a record does not have
_CONTENT_BYTES = 8

Written = tuple[int, bytes]  # an item's kind, and its text or content
Kinds = NDArray[np.uint8]
Places = Ints | slice  # of items


class Kind:
    """formats/c/scan.h says what each holds. Up to DECIMAL, an item's content is its number, or NaN for none.

    It is no `IntEnum`, with which NumPy would widen an array of bytes to compare it.
    """

    NUMBER, NULL, NOT_A_NUMBER, DECIMAL, BOOLEAN, INTEGER = range(6)
    SYMBOL, TEXT, JSON_TEXT, LINE_TEXT, DOCUMENT, OTHER = range(6, 12)


class Doubt(Exception):
    """Only the reference reader can say what this means."""


class Vocabulary(NamedTuple):
    """The members to keep."""

    spellings: tuple[bytes | memoryview, Ints, Ints]
    modes: bytes
    any_escape_may_be_name: bool


class Scan:
    def __init__(self, records: Spans, vocabulary: Vocabulary, grammar: Grammar) -> None:
        self._data, self._symbols = records.data, grammar.names
        self.shapes, *arrays = compiled.scan_records(records.buffers, vocabulary, (grammar.walker, *grammar.tables))
        self.shape = np.frombuffer(arrays[0], np.int64)  # each record's, or -1 if it is in doubt
        self.first_slot = np.frombuffer(arrays[1], np.int64)  # each record's
        self.first_item = np.frombuffer(arrays[2], np.int64)  # each slot's, and then the count of items
        self.kinds = np.frombuffer(arrays[3], np.uint8)
        self.contents: Floats = np.frombuffer(arrays[4])

    def items_at(self, places: Places) -> tuple[Kinds, Floats]:
        """Their kinds, and a copy of their contents."""
        if isinstance(places, slice):
            return self.kinds[places], self.contents[places].copy()
        return self.kinds.take(places), self.contents.take(places)

    def texts(self, contents: Floats) -> Spans:
        halves = contents.view(np.int32)
        return Spans(self._data, halves[::2].astype(np.intp), halves[1::2].astype(np.intp))

    def distinct(self, kinds: Kinds, contents: Floats) -> tuple[list[Written], Ints]:
        """The distinct ones of these items, and each one's index in them."""
        if kinds.size and kinds.min() == kinds.max():
            return self._distinct_of_kind(int(kinds[0]), contents)
        distinct: list[Written] = []
        codes = np.empty(kinds.size, np.int64)
        for kind in np.bincount(kinds).nonzero()[0].tolist():
            chosen = (kinds == kind).nonzero()[0]
            more, own_codes = self._distinct_of_kind(kind, contents[chosen])
            codes[chosen] = own_codes + len(distinct)
            distinct += more
        return distinct, codes

    def _distinct_of_kind(self, kind: int, contents: Floats) -> tuple[list[Written], Ints]:
        is_text = Kind.TEXT <= kind <= Kind.DOCUMENT
        distinct, codes = (self.texts(contents) if is_text else words(contents)).factorised()
        if kind == Kind.SYMBOL:
            return [self.spelled_out((kind, content)) for content in distinct], codes
        return [(kind, content) for content in distinct], codes

    def spelled_out(self, item: Written) -> Written:
        """With an enum's symbol as its text, which does not depend on the grammar."""
        kind, content = item
        return (Kind.TEXT, self._symbols[struct.unpack("q", content)[0]]) if kind == Kind.SYMBOL else item


def words(array: np.ndarray) -> Spans:
    """The bytes of each entry of eight."""
    starts = np.arange(0, _CONTENT_BYTES * array.size, _CONTENT_BYTES)
    return Spans(array.tobytes(), starts, np.full(array.size, _CONTENT_BYTES))


def as_object(item: Written) -> Any:
    """The item as the reference reader would have it, but that a small integer is a float. Raises `Doubt`."""
    kind, content = item
    match kind:
        case Kind.TEXT:
            return content.decode(errors="surrogateescape")
        case Kind.NUMBER:
            return struct.unpack("d", content)[0]
        case Kind.NULL:
            return None
        case Kind.BOOLEAN:
            return bool(struct.unpack("d", content)[0])
        case Kind.INTEGER:
            return struct.unpack("q", content)[0]
        case Kind.JSON_TEXT:
            return json.loads(f'"{content.decode(errors="surrogateescape")}"')
        case Kind.LINE_TEXT:
            return line_protocol.unescaped(content.decode(errors="surrogateescape"))
        case Kind.DOCUMENT:
            return json_text.parse(content)
    raise Doubt  # the reference reader may have NaN as null, and a decimal has more digits than its content
