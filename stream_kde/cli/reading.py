"""What `fit` and `produce` share: the flags that describe a file, and the notes and progress bar on standard error."""

import codecs
import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde.errors import UserError
from stream_kde.fields import FIELDS
from stream_kde.logs import printable

if TYPE_CHECKING:
    from stream_kde.files.request import Request

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


class CovariateKind(StrEnum):
    number = "number"
    category = "category"


def _column(help: str, *names: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Columns", show_default=False)


def _format(help: str, *names: str, metavar: str | None = None) -> Any:
    panel = "The file's form, if it is not found by itself"
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, TSV, JSON Lines, Parquet or xlsx, gzipped or not. - is standard input."),
]
Value = Annotated[str, _column("The values. '#3' is the third column, and a.b a nested field.")]
Observed = Annotated[str | None, _column("True or false: whether the row's value counts.")]
StreamColumn = Annotated[str | None, _column("Each row's stream.")]
Stream = Annotated[
    str | None, _column("One stream for all rows. Without it, the name given to --value.", metavar="NAME")
]
Missing = Annotated[
    list[str] | None, _format("One more spelling of missing, such as -999. Repeatable.", metavar="TEXT")
]
CovariateType = Annotated[CovariateKind | None, _format("What the covariate's cells are.")]
Decimal = Annotated[str | None, _format("The decimal mark.", metavar="point|comma")]
Delimiter = Annotated[str | None, _format("One character, tab or space.", metavar="CHAR")]
Encoding = Annotated[str | None, _format("Such as utf-8 or cp1251.", metavar="NAME")]
HeaderRow = Annotated[int | None, _format("The row with the column names, or 0 for none.", metavar="N")]
Sheet = Annotated[str | None, _format("The worksheet of an xlsx file.", metavar="NAME")]
SkipBlankRows = Annotated[
    bool, _format("In a file of one column, a blank row is not a missing value.", "--skip-blank-rows")
]
SkipBadRows = Annotated[bool, _format("Leave out and count the rows that cannot be read.", "--skip-bad-rows")]


def with_field_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each row of the table of fields, after --value. They arrive as its `**fields`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    kinds = {field.name: Annotated[str | None, _column(field.meaning)] for field in FIELDS}
    flags = [inspect.Parameter(name, own[0].kind, default=None, annotation=kind) for name, kind in kinds.items()]
    place = list(signature.parameters).index("value") + 1
    command.__signature__ = signature.replace(parameters=[*own[:place], *flags, *own[place:]])  # type: ignore[attr-defined]
    command.__annotations__ |= kinds
    return command


def request_from(flags: dict[str, Any]) -> "Request":
    """The request that a command's arguments make, by their names."""
    from stream_kde.files.request import Request

    if flags["stream"] is not None and flags["stream_column"] is not None:
        raise UserError("give --stream or --stream-column, not both")
    if flags["decimal"] not in (None, *_DECIMAL_MARKS):
        raise UserError(f"--decimal must be point or comma, not {flags['decimal']!r}")
    if (flags["header_row"] or 0) < 0:
        raise UserError("--header-row counts from 1, and 0 means that there is no header")
    columns = {role: flags[role] for role in ("value", "observed", *(field.name for field in FIELDS))}
    columns["stream"] = flags["stream_column"]
    return Request(
        path=Path(flags["file"]),
        columns={role: name for role, name in columns.items() if name is not None},
        missing=tuple(flags["missing"] or ()),
        decimal=_DECIMAL_MARKS.get(flags["decimal"]),
        delimiter=_delimiter(flags["delimiter"]),
        encoding=_encoding(flags["encoding"]),
        **{
            name: flags[name]
            for name in ("stream", "covariate_type", "header_row", "sheet", "skip_blank_rows", "skip_bad_rows")
        },
    )


def _delimiter(flag: str | None) -> str | None:
    delimiter = None if flag is None else _DELIMITER_NAMES.get(flag, flag)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UserError(f"--delimiter must be one character, tab or space, not {flag!r}")
    return delimiter


def _encoding(flag: str | None) -> str | None:
    if flag is None:
        return None
    try:
        "".encode(flag)  # refuses codecs, such as hex, that are not for text
        return codecs.lookup(flag).name
    except LookupError:
        raise UserError(f"--encoding {flag!r} is not known. Common ones are utf-8, utf-16, cp1252 and cp1251") from None


def say(note: str) -> None:
    print(f"note: {printable(note)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[int, float | None], None]]:
    """A function to call with the rows so far and the share done. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda rows, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = doing, BarColumn(), TaskProgressColumn(), "{task.fields[rows]:,} rows", TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None, rows=0)
        yield lambda rows, share: bar.update(task, rows=rows, completed=share, total=None if share is None else 1)
