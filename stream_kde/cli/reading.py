"""What `fit` and `produce` share: the flags that describe a file, and the notes and progress bar on standard error."""

import codecs
import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde.errors import UserError
from stream_kde.fields import COVARIATE, FIELDS, MOST_COVARIATES
from stream_kde.logs import printable

if TYPE_CHECKING:
    from stream_kde.files.request import Request

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


def _column(help: str, *names: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Columns", show_default=False)


def _format(help: str, *names: str, metavar: str | None = None) -> Any:
    panel = "The file's form, if it is not found by itself"
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A text table, JSON, Parquet or xlsx, maybe in gzip or zip. - is standard input."
    ),
]
Value = Annotated[
    str | None,
    _column("The values. '#3' is the third column, and a.b a nested field. Without it, the file is read as events."),
]
Observed = Annotated[str | None, _column("True or false: whether the row's value counts.")]
StreamColumn = Annotated[str | None, _column("Each row's stream.")]
Stream = Annotated[
    str | None, _column("One stream for all rows. Without it, the name given to --value.", metavar="NAME")
]
Missing = Annotated[
    list[str] | None, _format("One more spelling of missing, such as -999. Repeatable.", metavar="TEXT")
]
CovariateType = Annotated[
    str | None, _format("What the covariate's cells are. For several: number,category.", metavar="number|category")
]
Decimal = Annotated[str | None, _format("The decimal mark.", metavar="point|comma")]
Delimiter = Annotated[str | None, _format("One character, tab, or space for any blanks.", metavar="CHAR")]
Encoding = Annotated[str | None, _format("Such as utf-8 or cp1251.", metavar="NAME")]
HeaderRow = Annotated[int | None, _format("The row with the column names, or 0 for none.", metavar="N")]
Sheet = Annotated[str | None, _format("The worksheet of an xlsx file.", metavar="NAME")]
SkipBlankRows = Annotated[
    bool, _format("In a file of one column, a blank row is not a missing value.", "--skip-blank-rows")
]
SkipBadRows = Annotated[bool, _format("Leave out and count the rows that cannot be read.", "--skip-bad-rows")]
_SHARED_FLAGS = {
    "where": Annotated[
        list[str] | None, _column("Read only the rows with this text there. Repeatable.", metavar="COLUMN=TEXT")
    ],
    "date_order": Annotated[
        str | None, _format("Whether 03/04/2026 has the day or the month first.", metavar="dmy|mdy")
    ],
    "member": Annotated[str | None, _format("The file in a zip archive.", metavar="NAME")],
}


def with_field_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared flags, and one for each row of the table of fields. They arrive as its `**fields`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    kinds: dict[str, Any] = {field.name: Annotated[str | None, _column(field.meaning)] for field in FIELDS}
    kinds[COVARIATE.name] = Annotated[list[str] | None, _column(f"{COVARIATE.meaning} Repeatable.")]
    kinds |= _SHARED_FLAGS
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
    if flags["date_order"] not in (None, "dmy", "mdy"):
        raise UserError(f"--date-order must be dmy or mdy, not {flags['date_order']!r}")
    roles = ("value", "observed", *(field.name for field in FIELDS if field is not COVARIATE))
    covariates, where = _covariates(flags[COVARIATE.name] or ()), _where(flags["where"] or ())
    columns = {role: flags[role] for role in roles} | covariates | {"stream": flags["stream_column"]}
    columns |= {f"where[{name}]": name for name in where}
    return Request(
        path=Path(flags["file"]),
        columns={role: name for role, name in columns.items() if name is not None},
        where={f"where[{name}]": texts for name, texts in where.items()},
        covariate_type=_covariate_type(flags["covariate_type"], len(covariates)),
        missing=tuple(flags["missing"] or ()),
        decimal=_DECIMAL_MARKS.get(flags["decimal"]),
        delimiter=_delimiter(flags["delimiter"]),
        encoding=_encoding(flags["encoding"]),
        **{
            name: flags[name]
            for name in ("stream", "date_order", "header_row", "sheet", "member", "skip_blank_rows", "skip_bad_rows")
        },
    )


def _covariates(names: Sequence[str]) -> dict[str, str]:
    """Each one's role and its column. A lone covariate has no name, as in an event."""
    from stream_kde.columns import covariate_column

    if len(set(names)) < len(names):
        raise UserError(f"--covariate names {max(names, key=names.count)!r} twice")
    if len(names) > MOST_COVARIATES:
        raise UserError(f"there may be {MOST_COVARIATES} covariates at most, not {len(names)}")
    return {covariate_column(name if len(names) > 1 else None): name for name in names}


def _covariate_type(flag: str | None, covariates: int) -> str | None:
    if flag is None:
        return None
    types = flag.split(",")
    if not set(types) <= {"number", "category"} or len(types) not in (1, covariates):
        raise UserError(f"--covariate-type must be number or category, or one of them for each covariate, not {flag!r}")
    return flag


def _where(conditions: Sequence[str]) -> dict[str, tuple[str, ...]]:
    texts: dict[str, tuple[str, ...]] = {}
    for condition in conditions:
        name, equals, text = condition.partition("=")
        if not (name and equals) or name.endswith(("!", "<", ">")):
            raise UserError(f"--where must be COLUMN=TEXT, such as type=Point, not {condition!r}")
        texts[name] = (*texts.get(name, ()), text)
    return texts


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
