"""Matching the column names that the user gave with those in the file."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from stream_kde.files.cells.labels import without_invisible
from stream_kde.files.request import Report, Role, kind_of, quoted

_LISTED = 60
_LONGEST_COMPARED = 1000  # characters of a name
_HEADER_MARK = re.compile(r"\s*(#+|//|%)(?!\d)")  # NumPy and gnuplot write the header as a comment
_POSITION = re.compile(r"#([1-9][0-9]{0,5})")


def folded(name: str) -> str:
    """A name without the differences that nobody means: case, spacing, and how accents are stored."""
    return " ".join(
        unicodedata.normalize("NFKC", without_invisible(name[:_LONGEST_COMPARED])).casefold().replace("_", " ").split()
    )


def positions(wanted: str, names: Sequence[str]) -> list[int]:
    """Where the wanted column may be: under its exact name, else a like one, else at the place given as "#3"."""
    for form in (str, str.strip, folded):
        target = form(wanted)
        if found := [place for place, name in enumerate(names) if name and form(name) == target]:
            return found
    if names and (mark := _HEADER_MARK.match(names[0])) and folded(names[0][mark.end() :]) == folded(wanted):
        return [0]
    numbered = _POSITION.fullmatch(wanted)
    return [int(numbered[1]) - 1] if numbered and int(numbered[1]) <= len(names) else []


def is_place(wanted: str) -> bool:
    return _POSITION.fullmatch(wanted) is not None


def has_all(names: Sequence[str], report: Report) -> bool:
    return all(positions(wanted, names) for wanted in report.request.columns.values())


def locate(names: Sequence[str], report: Report, row: int | None = None) -> dict[Role, int]:
    """The place of each wanted column, or an error that lists the real ones."""
    places = {}
    for role, wanted in report.request.columns.items():
        found = positions(wanted, names)
        if not found:
            raise report.error(unknown(wanted, names))
        if len(found) > 1:
            choices = " or ".join(f"{flag(role)} '#{place + 1}'" for place in found)
            raise report.error(f"{len(found)} columns have this name. Choose one by its place: {choices}", row, role)
        places[role] = found[0]
    mention_flag_column(names, report)
    return places


def flag(role: Role) -> str:
    return "--stream-column" if role == "stream" else f"--{kind_of(role)}"


def unknown(wanted: str, names: Sequence[str]) -> str:
    real = {folded(name): name.strip() for name in names if name.strip()}
    listed = [quoted(name.strip()) for name in names if name.strip()]
    more = f" and {len(listed) - _LISTED} more" if len(listed) > _LISTED else ""
    close = difflib.get_close_matches(folded(wanted), real, 1)
    guess = f" Did you mean {quoted(real[close[0]])}?" if close else ""
    return f"there is no column {wanted!r}.{guess}\nThe columns are: {', '.join(listed[:_LISTED]) or 'none'}{more}."


def mention_flag_column(names: Sequence[str], report: Report) -> None:
    """Rows that are marked as missing often hold a filler, such as 0, which would pass for a value."""
    if "observed" in map(folded, names) and "observed" not in map(folded, report.request.columns.values()):
        report.note("the column 'observed' is not used; if it marks missing values, add --observed observed")
