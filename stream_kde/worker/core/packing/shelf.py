"""Where packed bytes lie: in memory, compressed once there are many, and beyond a limit in a temporary file.

Most of a state is the mantissas of floats, so compression saves only a third. The file has no name, so it goes with the
process, and nothing is ever recovered from it.
"""

import errno
import logging
import math
import os
import tempfile
import time
import weakref
from array import array
from collections import deque
from typing import NamedTuple

import cramjam
import google_crc32c

from stream_kde.errors import UserError

# In bytes.
MOST_UNCOMPRESSED = 192 * 2**20
MOST_IN_MEMORY = 384 * 2**20
_PAGE = 8192  # any free page fits any need, so the file does not fragment as streams grow
_SMALL = 1024  # not worth a place on the shelf

_RETRY_SECONDS = 60

log = logging.getLogger(__name__)


class _InFile(NamedTuple):
    pages: "array[int]"
    size: int
    checksum: int


class Shelved:
    """`bytes` of it gives what was put on the shelf. Its place is free again once nothing refers to it."""

    __slots__ = ("_is_compressed", "_place", "_shelf")

    def __init__(self, shelf: "Shelf", place: bytes | _InFile, is_compressed: bool) -> None:
        self._shelf, self._place, self._is_compressed = shelf, place, is_compressed

    def __bytes__(self) -> bytes:
        data = self._place if isinstance(self._place, bytes) else self._shelf.read(self._place)
        return bytes(cramjam.zstd.decompress(data)) if self._is_compressed else data

    def __del__(self) -> None:
        self._shelf.freed.append(len(self._place) if isinstance(self._place, bytes) else self._place)


Packed = bytes | Shelved


class Shelf:
    def __init__(self) -> None:
        self.freed: deque[int | _InFile] = deque()  # the garbage collector may add to it from any thread
        self._in_memory = 0
        self._file: int | None = None
        self._pages = 0
        self._free_pages = array("I")
        self._retry_at = 0.0

    def sizes(self) -> dict[str, int]:
        """The bytes that it takes, by where. Any thread may ask."""
        return {"memory": self._in_memory, "file": self._pages * _PAGE}

    def put(self, data: bytes) -> Packed:
        if len(data) <= _SMALL:
            return data
        self._take_back()
        if is_compressed := self._in_memory + len(data) > MOST_UNCOMPRESSED:
            data = bytes(cramjam.zstd.compress(data, level=1))
        if self._in_memory + len(data) > MOST_IN_MEMORY and time.monotonic() >= self._retry_at:
            try:
                return Shelved(self, self._write(data), is_compressed)
            except OSError as error:
                self._retry_at = time.monotonic() + _RETRY_SECONDS
                log.warning(
                    "Cannot write packed streams to a temporary file: %s. They stay in memory, which will grow. "
                    "Point TMPDIR at a folder with room.",
                    error.strerror,
                )
        self._in_memory += len(data)
        return Shelved(self, data, is_compressed)

    def _take_back(self) -> None:
        while self.freed:
            if isinstance(place := self.freed.popleft(), int):
                self._in_memory -= place
            else:
                self._free_pages += place.pages

    def _write(self, data: bytes) -> _InFile:
        if self._file is None:
            with tempfile.TemporaryFile(prefix="stream-kde-") as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)
        pages = array("I", [self._free_page() for _ in range(math.ceil(len(data) / _PAGE))])
        try:
            for number, page in enumerate(pages):
                piece = memoryview(data)[number * _PAGE : (number + 1) * _PAGE]
                if os.pwrite(self._file, piece, page * _PAGE) < len(piece):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            self._free_pages += pages
            raise
        return _InFile(pages, len(data), google_crc32c.value(data))

    def _free_page(self) -> int:
        if self._free_pages:
            return self._free_pages.pop()
        self._pages += 1
        return self._pages - 1

    def read(self, place: _InFile) -> bytes:
        assert self._file is not None
        pages, size, checksum = place
        try:
            starts = zip(pages, range(0, size, _PAGE), strict=True)
            data = b"".join([os.pread(self._file, min(_PAGE, size - start), page * _PAGE) for page, start in starts])
            if google_crc32c.value(data) != checksum:
                raise OSError(errno.EIO, "it does not hold what was written")
        except OSError as error:
            raise UserError(
                f"cannot read a packed stream back from its temporary file: {error.strerror}. No event is lost: "
                "check the disk of TMPDIR, and start the worker again"
            ) from error
        return data
