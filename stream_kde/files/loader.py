"""The one reader behind `fit` and `produce`: any supported file in, checked columns out."""

import contextlib
import functools
import itertools
import pickle
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace

from stream_kde.columns import VALUE, Columns
from stream_kde.files import text
from stream_kde.files.cells.converter import Converter
from stream_kde.files.cells.selection import Selection
from stream_kde.files.input_file import InputFile, opened
from stream_kde.files.readers import archive, delimited, events, json_texts, jsonlines, parquet, xlsx
from stream_kde.files.request import Cells, Decoded, Report, Request
from stream_kde.settings import Settings


def read(
    request: Request,
    settings: Settings,
    say: Callable[[str], None],
    progress: Callable[[int, float | None], None] = lambda rows, share: None,
    live: bool = False,
) -> Iterator[Columns]:
    """The file's rows in batches, each row with its stream. Raises `UserError` at the first thing that is wrong.

    Args:
        say: Called with each choice that was made for the user.
        progress: Called with the number of rows so far, and the share of the file if that is known.
        live: The rows may come slowly and without end, so do not wait for evidence that can be done without.
    """
    report = Report(_with_settings(request, settings), say, settings.events, live)
    converter = Converter(settings, report)
    selection = Selection(report)
    count = 0
    with opened(request) as source, contextlib.closing(_Waiting()) as waiting:
        for every_row in _cells(source, report):
            count += every_row.rows.size
            progress(count, source.done)
            if isinstance(every_row, Decoded):
                if waiting:
                    waiting.add(every_row)
                else:
                    yield from filter(len, [converter.convert(every_row)])
                continue
            cells = selection.apply(every_row)
            converter.survey(cells)
            if live:
                converter.presume()
            if reason := converter.reason_to_wait(cells):
                if live:
                    report.note(f"holding rows back until {reason}")
                waiting.add(cells)
            else:
                yield from filter(len, map(converter.convert, itertools.chain(waiting.drain(), [cells])))
        selection.finish()
        converter.settle()
        yield from filter(len, map(converter.convert, waiting.drain()))
    report.finish()
    if not converter.converted:
        raise report.error("no row could be read." if count else "there are no rows below the header.")


def _with_settings(request: Request, settings: Settings) -> Request:
    """The settings that change what a worker makes of an event apply to rows too."""
    missing = (*request.missing, *map(str, settings.events.missing))
    default_type = "category" if settings.events.categorical_covariate else None
    if VALUE not in request.columns:
        request = replace(request, by_settings=True, columns={VALUE: settings.events.value_fields[0]} | request.columns)
    return replace(request, missing=missing, covariate_type=request.covariate_type or default_type)


def _cells(source: InputFile, report: Report, is_member: bool = False) -> Iterator[Cells | Decoded]:
    """The content decides the format, since standard input has no name and a name can be wrong."""
    if source.content.head == b"PAR1":
        _check_value_is_named(report)
        return parquet.read(source, report)
    if source.content.head in (b"PK\x03\x04", b"PK\x05\x06"):
        return _from_zip(source, report, is_member)
    return _from_text(text.blocks(source.content, report), report)


def _from_text(blocks: Iterator[str], report: Report) -> Iterator[Cells | Decoded]:
    top: list[str] = []
    first = None
    while first is None and len(top) < 100 and (block := next(blocks, None)):
        top.append(block)
        first = json_texts.first_line(block)
    blocks, by_settings = itertools.chain(top, blocks), report.request.by_settings
    if first is not None and json_texts.is_json(first):
        records = json_texts.records(blocks, first, report)
        return events.read(records, report, format="json") if by_settings else jsonlines.read(records, report)
    if first is not None and events.is_line_protocol(first, report):
        return events.read(json_texts.lines(blocks), report, format="influx", each="")
    return events.read(json_texts.lines(blocks), report) if by_settings else delimited.read(blocks, report)


def _check_value_is_named(report: Report) -> None:
    if report.request.by_settings:
        raise report.error("this is a table: give its column with --value.")


def _from_zip(source: InputFile, report: Report, is_member: bool) -> Iterator[Cells | Decoded]:
    with source.seekable() as file, archive.opened(file, report) as parts:
        if xlsx.is_workbook(parts):
            _check_value_is_named(report)
            yield from xlsx.read(parts, file, source, report)
        elif is_member:
            raise report.error("this is a zip archive within another. Unpack it first.")
        else:
            yield from archive.read(parts, source, report, functools.partial(_cells, is_member=True))


class _Waiting:
    """Rows whose meaning depends on a later row. They wait in a nameless file, so memory stays bounded."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115 (see close)
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    def add(self, cells: Cells | Decoded) -> None:
        pickle.dump(cells, self._file)
        self._count += 1

    def drain(self) -> Iterator[Cells | Decoded]:
        count, self._count = self._count, 0
        self._file.seek(0)
        for _ in range(count):
            yield pickle.load(self._file)
        self._file.seek(0)

    def close(self) -> None:
        self._file.close()
