"""What the user asked to have read, and what the reader has to tell them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from stream_kde.columns import Columns
from stream_kde.errors import UserError
from stream_kde.settings.events import EventSettings

Role = str  # "value", "observed", "stream", a row of the table of fields, "covariate[NAME]" or "where[NAME]"
Column = list[Any] | np.ndarray  # a list of text, numbers and None; floats with NaN for none; or datetime64


def kind_of(role: Role) -> str:
    """A role without the name that tells several of its kind apart."""
    return role.partition("[")[0]


@dataclass(frozen=True, kw_only=True)
class Request:
    """A file, its columns, and the flags that settle what the file leaves open."""

    path: Path
    columns: dict[Role, str]
    stream: str | None = None
    missing: tuple[str, ...] = ()
    where: dict[Role, tuple[str, ...]] = field(default_factory=dict)  # each of these roles is in `columns` too
    covariate_type: str | None = None  # one for all covariates, or one for each with commas between
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    member: str | None = None
    skip_blank_rows: bool = False
    skip_bad_rows: bool = False
    needs_times: bool = False
    by_settings: bool = False  # no value was named: the file holds events, and the settings say where their fields are

    def type_of(self, role: Role) -> str | None:
        """Whether a covariate was declared a "number" or a "category"."""
        covariates = [other for other in self.columns if kind_of(other) == "covariate"]
        if self.covariate_type is None or role not in covariates:
            return None
        types = self.covariate_type.split(",")
        return types[covariates.index(role) % len(types)]

    @property
    def is_standard_input(self) -> bool:
        return str(self.path) == "-"

    @property
    def name(self) -> str:
        return "standard input" if self.is_standard_input else str(self.path)


@dataclass
class Cells:
    """The wanted columns of some rows, as they were written."""

    rows: np.ndarray  # as an editor or a spreadsheet numbers them
    columns: dict[Role, Column]
    # How to take 1.234: always as a decimal, as one unless the column shows otherwise, or only on evidence.
    point: Literal["certain", "likely", "doubtful"] = "likely"
    unseen: str | None = None  # a wanted field that no record has had so far
    is_json: bool = False
    absent: np.ndarray | None = None  # the records that have no field for the value
    other_columns_mark: str | None = None  # the decimal mark that the table's other numbers show
    sides: np.ndarray | None = None  # of the values that were written as limits, once their signs are taken off

    def select(self, keep: np.ndarray) -> "Cells":
        places = keep.nonzero()[0].tolist()
        columns = {
            role: column[keep] if isinstance(column, np.ndarray) else [column[place] for place in places]
            for role, column in self.columns.items()
        }
        absent = None if self.absent is None else self.absent[keep]
        return replace(self, rows=self.rows[keep], columns=columns, absent=absent)


class Decoded(NamedTuple):
    """Events that the worker's decoder has read and checked, with their streams."""

    rows: np.ndarray  # each one's
    events: Columns


@dataclass
class Report:
    """Every choice made for the user ends up here, and so does every row that cannot be read."""

    request: Request
    say: Callable[[str], None]
    events: EventSettings = field(default_factory=EventSettings)
    live: bool = False  # the rows may come slowly and without end
    _said: set[str] = field(default_factory=set)
    _tallies: dict[str, tuple[int, int]] = field(default_factory=dict)
    _first_bad: tuple[int, str] | None = None

    def note(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def tally(self, what: str, row: int, count: int = 1) -> None:
        """Count rows for a note at the end."""
        total, first = self._tallies.get(what, (0, row))
        self._tallies[what] = total + count, min(first, row)

    def tally_rows(self, what: str, rows: np.ndarray) -> None:
        if rows.size:
            self.tally(what, int(rows[0]), rows.size)

    def error(self, problem: str, row: int | None = None, role: Role | None = None) -> UserError:
        return UserError(f"{self.request.name}: {self._locate(problem, row, role)}")

    def bad_row(self, row: int, role: Role | None, problem: str, remedy: str = "") -> None:
        """Stop at this row. If this returns, the user has asked for such rows to be left out."""
        if not self.request.skip_bad_rows:
            remedies = f"{remedy}\n" if remedy else ""
            raise self.error(f"{problem}.\n{remedies}--skip-bad-rows leaves such rows out.", row, role)
        if self._first_bad is None or row < self._first_bad[0]:
            self._first_bad = row, self._locate(problem, row, role)

    def biasing_row(self, row: int, role: Role | None, problem: str, remedy: str) -> None:
        """`bad_row`, without the advice to leave it out: the rows of its kind are unlike the others."""
        if not self.request.skip_bad_rows:
            raise self.error(f"{problem}.\n{remedy}", row, role)
        self.bad_row(row, role, problem)

    def skip_row(self, row: int, problem: str, remedy: str = "") -> None:
        """`bad_row`, for a row that is refused before its cells are looked at."""
        self.bad_row(row, None, problem, remedy)
        self.tally(BAD_ROWS, row)

    def finish(self) -> None:
        for what, (count, first) in sorted(self._tallies.items()):
            where = f"row {first}" if count == 1 else f"the first is row {first}"
            if what == BAD_ROWS and self._first_bad:
                where = self._first_bad[1]
            self.note(f"{what}: {count:,} ({where})")

    def _locate(self, problem: str, row: int | None, role: Role | None) -> str:
        place = [] if row is None else [f"row {row}"]
        place += [f"column {self.request.columns[role]!r}"] if role in self.request.columns else []
        return f"{', '.join(place)}: {problem}" if place else problem


BAD_ROWS = "bad rows left out"


def quoted(cell: object) -> str:
    """A cell as a message shows it: escaped, and cut if it is long."""
    text = repr(cell)
    return text if len(text) <= 60 else f"{text[:57]}..."
