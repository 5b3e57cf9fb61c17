"""Zip archives: choosing the file to read, and unpacking it as it is read."""

import contextlib
import io
import itertools
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, cast

from stream_kde.errors import UserError
from stream_kde.files.input_file import InputFile, Peeked
from stream_kde.files.readers.likeness import Kind, kind
from stream_kde.files.request import Cells, Decoded, Report, quoted

MOST_MEMBERS = 1000
LARGEST_MEMBER = 16 << 30  # bytes, unpacked
_LISTED = 20
_TRIED_BLOCKS = 1000
_ENCRYPTED = 0x1
# The other methods can expand a few bytes to gigabytes in one step.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)

Reader = Callable[[InputFile, Report], Iterator[Cells | Decoded]]


@contextlib.contextmanager
def opened(file: IO[bytes], report: Report) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except _DAMAGE as error:
        raise report.error(f"this is a damaged workbook or zip archive ({error})") from None


def check(member: zipfile.ZipInfo, report: Report, largest: int = LARGEST_MEMBER) -> None:
    """Refuse a file by what the archive says of it. `zipfile` never unpacks more than the size that is stated."""
    if member.flag_bits & _ENCRYPTED:
        raise report.error(f"{quoted(member.filename)} has a password. Unpack it first.")
    if member.compress_type not in _METHODS:
        raise report.error(
            f"{quoted(member.filename)} is not compressed in the usual way, by deflate. Unpack it first."
        )
    if member.file_size > largest:
        raise report.error(f"{quoted(member.filename)} would be more than {largest >> 20:,} MB when unpacked")


def read(archive: zipfile.ZipFile, source: InputFile, report: Report, read_member: Reader) -> Iterator[Cells | Decoded]:
    members = [member for member in archive.infolist() if _is_visible_file(member)]
    if "mimetype" in archive.namelist():
        raise report.error("this is an OpenDocument file. Save it as .xlsx or as CSV.")
    member = _choose(archive, members, report, read_member)
    if len(members) > 1 and report.request.member is None:
        report.note(f"of the {len(members)} files in the archive, {quoted(member.filename)} was read")
    with _unpacked(archive, member, report) as inner:
        for cells in read_member(inner, report):
            source.rows_done = inner.rows_done or inner.stored.position / member.file_size
            yield cells


def _is_visible_file(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    return member.file_size > 0 and "__MACOSX" not in path.parts and not path.name.startswith(".")


@contextlib.contextmanager
def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, report: Report) -> Iterator[InputFile]:
    check(member, report)
    with archive.open(member) as file:
        content = Peeked(cast(io.BufferedIOBase, file))
        yield InputFile(file, content, content, size=None)


def _choose(
    archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], report: Report, read_member: Reader
) -> zipfile.ZipInfo:
    """The file that was asked for, or else the only one that has the wanted columns."""
    if not members:
        raise report.error("this zip archive is empty")
    if (wanted := report.request.member) is not None:
        named = [member for member in members if member.filename == wanted]
        named = named or [member for member in members if PurePosixPath(member.filename).name == wanted]
        if len(named) != 1:
            raise report.error(f"no one file is called {wanted!r}. The archive has {_listed(named or members)}.")
        return named[0]
    if len(members) == 1:
        return members[0]
    if len(members) > MOST_MEMBERS:
        raise report.error(f"this archive has more than {MOST_MEMBERS:,} files. --member names the one to read.")
    fitting = [member for member in members if _has_columns(archive, member, report, read_member)]
    if len(fitting) != 1:
        problem = f"{len(fitting)} files in the archive have" if fitting else "no file in the archive is a table with"
        raise report.error(f"{problem} these columns. --member names one of {_listed(fitting or members)}.")
    return fitting[0]


def _has_columns(archive: zipfile.ZipFile, member: zipfile.ZipInfo, report: Report, read_member: Reader) -> bool:
    """A README may name the columns as well, so the first rows must also have a number as a value."""
    trial = Report(replace(report.request, skip_bad_rows=True), lambda note: None, report.events)
    check(member, report)
    try:
        with _unpacked(archive, member, trial) as inner:
            for cells in itertools.islice(read_member(inner, trial), _TRIED_BLOCKS):
                if isinstance(cells, Decoded):
                    return bool(cells.rows.size)
                if cells.unseen is None and any(kind(cell) is not Kind.TEXT for cell in cells.columns["value"]):
                    return True
    except UserError:
        return False
    return False


def _listed(members: list[zipfile.ZipInfo]) -> str:
    more = f" and {len(members) - _LISTED:,} more" if len(members) > _LISTED else ""
    return ", ".join(quoted(member.filename) for member in members[:_LISTED]) + more
