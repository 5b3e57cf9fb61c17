"""Many records' keys or values as places in one run of bytes, with no Python object for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from stream_kde.arrays import Flags, Ints
from stream_kde.compiled import load

compiled: Any = load("stream_kde.formats._scan")

NULL_SIZE = -1
MOST_BYTES = 2**31 - 1  # that the compiled module takes at once


@dataclass(frozen=True, slots=True, eq=False)
class Spans(Sequence[bytes | None]):
    data: bytes | memoryview  # a view ends in a zero byte that is in no span
    starts: Ints
    sizes: Ints

    @classmethod
    def of(cls, texts: Sequence[Any], longest: int = MOST_BYTES) -> "Spans":
        """With None in place of a text that is too long, which is not copied."""
        if isinstance(texts, Spans):
            too_long = texts.sizes > longest
            return (
                cls(texts.data, texts.starts, np.where(too_long, NULL_SIZE, texts.sizes)) if too_long.any() else texts
            )
        kept = [None if text is None or len(text) > longest else text for text in texts]
        sizes = np.array([NULL_SIZE if text is None else len(text) for text in kept], np.int64)
        steps = np.maximum(sizes, 0) + 1
        return cls(b"\0".join([text or b"" for text in kept]), steps.cumsum() - steps, sizes)

    def __len__(self) -> int:
        return self.sizes.size

    @overload
    def __getitem__(self, which: int) -> bytes | None: ...
    @overload
    def __getitem__(self, which: slice | np.ndarray) -> "Spans": ...
    def __getitem__(self, which: int | slice | np.ndarray) -> "bytes | None | Spans":
        if isinstance(which, slice | np.ndarray):
            return Spans(self.data, self.starts[which], self.sizes[which])
        return self._text(self.starts.item(which), self.sizes.item(which))

    def __iter__(self) -> Iterator[bytes | None]:
        return map(self._text, self.starts.tolist(), self.sizes.tolist())

    def _text(self, start: int, size: int) -> bytes | None:
        return None if size < 0 else bytes(self.data[start : start + size])

    @property
    def buffers(self) -> tuple[bytes | memoryview, Ints, Ints]:
        """As the compiled module takes them."""
        return self.data, np.ascontiguousarray(self.starts, np.int64), np.ascontiguousarray(self.sizes, np.int64)

    def after(self, size: int) -> "Spans":
        """Each without its first bytes."""
        return Spans(self.data, self.starts + size, self.sizes - size) if size else self

    def start_with(self, prefix: bytes) -> Flags:
        return np.frombuffer(compiled.start_with(self.buffers, prefix), bool)

    def factorised(self) -> tuple[list[Any], Ints]:
        """The distinct texts, with None last if there is one, and each text's index in them."""
        distinct, written = compiled.factorise(self.buffers)
        codes = np.frombuffer(written, np.int64)
        if codes.min(initial=0) < 0:
            codes[codes < 0] = len(distinct)
            distinct.append(None)
        return distinct, codes
