"""Bytes to blocks of whole lines, whatever the encoding and the line ends."""

import codecs
import itertools
import re
from collections.abc import Iterator

from stream_kde.files import codepages
from stream_kde.files.input_file import Peeked
from stream_kde.files.request import Report

BLOCK_BYTES = 1 << 18
LONGEST_LINE = 1 << 24
_LONGEST_PIECE = 1 << 20
_SAMPLE_BYTES = 1 << 16
_CONTEXT_BYTES = 200

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_ARRAY = re.compile(r'\s*\[\s*(\{\s*"|[-\d])')
_LINE_END = re.compile(rb"[\r\n]")
_UNDECODED = re.compile("[\ud800-\udfff]")


def is_undecoded(text: str) -> bool:
    """Bytes that the encoding cannot explain are carried along, and matter only in a cell that is used."""
    return _UNDECODED.search(text) is not None


def blocks(content: Peeked, report: Report) -> Iterator[str]:
    """Text that ends in a line feed, which stands for every kind of line end. A long JSON array comes in pieces."""
    pending, is_first_line, is_array = "", True, False
    for text in _decoded(content, report):
        text = pending + text.replace("\ufeff", "")  # files that were joined have a mark each
        body = text.rstrip("\r")  # its line feed may be yet to come
        lines, end, rest = _line_feeds(body).rpartition("\n")
        pending = rest + text[len(body) :]
        is_first_line &= not end
        if len(rest) > _LONGEST_PIECE and is_first_line and (is_array := is_array or bool(_ARRAY.match(rest))):
            yield rest
            pending = text[len(body) :]
        if len(pending) > LONGEST_LINE:
            raise report.error(f"a line is longer than {LONGEST_LINE >> 20} MB. Is this CSV or JSON Lines?")
        if end:
            yield lines + end
    if pending := pending.rstrip("\r\x1a"):  # DOS ends a file with Ctrl-Z
        yield pending + "\n"


def _line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    # The doubled form is what Python's csv module writes on Windows when `newline=""` is forgotten.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(content: Peeked, report: Report) -> Iterator[str]:
    chunks: Iterator[bytes] = iter(lambda: content.read(BLOCK_BYTES), b"")
    encoding = _declared(content.head, report.request.encoding)
    if encoding is None:
        # ASCII reads the same in every candidate, so the choice can wait for the first byte that is not.
        before = b""
        for chunk in chunks:
            start = len(chunk) if chunk.isascii() else next(_NOT_ASCII.finditer(chunk)).start()
            yield chunk[:start].decode("ascii")
            before = (before + chunk[:start])[-_CONTEXT_BYTES:]
            if start < len(chunk):
                encoding, sample = _detect(before, chunk[start:], chunks, report)
                chunks = itertools.chain([sample], chunks)
                break
    try:
        yield from codecs.iterdecode(chunks, encoding or "ascii", "surrogateescape")
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise report.error(f"this is not {encoding} text ({reason}). --encoding names another.") from None


def _declared(head: bytes, flag: str | None) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
    if marked or flag:
        return marked or flag
    if len(head) > 1 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return None


def _detect(before: bytes, sample: bytes, chunks: Iterator[bytes], report: Report) -> tuple[str, bytes]:
    """The encoding, and the bytes that were taken to find it. Only a file that is not UTF-8 has to wait for many."""
    while not _LINE_END.search(sample) and len(sample) < _SAMPLE_BYTES and (chunk := next(chunks, b"")):
        sample += chunk
    if _is_utf8(_LINE_END.split(sample[:_SAMPLE_BYTES], 1)[0]):
        return "utf-8", sample
    while len(sample) < _SAMPLE_BYTES and (chunk := next(chunks, b"")):
        sample += chunk
    lines = [line for line in (before + sample[:_SAMPLE_BYTES]).splitlines() if not line.isascii()]
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        return "utf-8", sample
    encoding = codepages.guess(lines, report.request.columns.values())
    report.note(f"the text is not UTF-8 and was read as {encoding}; if names look wrong, give --encoding")
    return encoding, sample


def _is_utf8(line: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(line + b"\n" if len(line) < _SAMPLE_BYTES else line)
    except UnicodeDecodeError:
        return False
    return True
