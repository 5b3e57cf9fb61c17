"""A file or standard input as bytes: decompressed, counted, and handed over as soon as they arrive."""

import contextlib
import gzip
import io
import os
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from stream_kde.errors import UserError
from stream_kde.files.request import Request

_HEAD_BYTES = 4
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as a plain .xlsx or as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it in: zstdcat FILE | stream-kde ... -",
    b"\xfd7zX": "compressed with xz. Pipe it in: xzcat FILE | stream-kde ... -",
    b"BZh9": "compressed with bzip2. Pipe it in: bzcat FILE | stream-kde ... -",
    b"%PDF": "a PDF document, not a table",
    b"ARRO": "an Arrow file. Save it as Parquet",
}


class Peeked(io.RawIOBase):
    """A stream whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self._stream = stream
        self.head = self._unread = stream.read(_HEAD_BYTES)
        self.position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._unread:
            data, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        else:
            data = self._stream.read1(len(buffer))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


@dataclass
class InputFile:
    file: IO[bytes]
    stored: Peeked  # the bytes as they are stored
    content: Peeked  # the same after decompression
    size: int | None  # None for a pipe
    rows_done: float | None = None  # the share of the rows read, for formats that are not read from start to end

    @property
    def done(self) -> float | None:
        """The share that has been read, if that can be known."""
        if self.rows_done is not None:
            return self.rows_done
        return self.stored.position / self.size if self.size else None

    @contextlib.contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content as a real file. Parquet and xlsx keep their index at the end."""
        if self.size is not None and self.content is self.stored:
            self.file.seek(0)
            yield self.file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self.content, copy)
            copy.seek(0)
            yield copy


@contextlib.contextmanager
def opened(request: Request) -> Iterator[InputFile]:
    try:
        with _open(request) as file:
            status = os.fstat(file.fileno())
            stored = Peeked(file)
            content = Peeked(gzip.GzipFile(fileobj=stored)) if stored.head.startswith(b"\x1f\x8b") else stored
            if not content.head:
                raise UserError(f"{request.name} is empty")
            if content.head in _UNSUPPORTED:
                raise UserError(f"{request.name} is {_UNSUPPORTED[content.head]}")
            yield InputFile(file, stored, content, status.st_size if stat.S_ISREG(status.st_mode) else None)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(f"{request.name} is a damaged or unfinished gzip file: {error}") from None
    except OSError as error:
        raise UserError(f"cannot read {request.name}: {error.strerror or error}") from None


def _open(request: Request) -> io.BufferedReader:
    if request.is_standard_input:
        # A reader of our own: Python cannot exit while a thread waits on sys.stdin's.
        return open(sys.stdin.fileno(), "rb", closefd=False)
    return open(request.path.expanduser(), "rb")
