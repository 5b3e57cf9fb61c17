"""The rows that `--where` asks for."""

import functools
from typing import Any

import numpy as np

from stream_kde.files.cells.labels import label, listed
from stream_kde.files.request import Cells, Report, Role, quoted

_LISTED = 20


class Selection:
    """A row is kept if each of the columns holds one of the texts that were given for it."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._wanted = {role: set(map(_text, texts)) for role, texts in report.request.where.items()}
        self._seen: dict[Role, dict[str, None]] = {role: {} for role in self._wanted}
        self._kept = 0

    def apply(self, cells: Cells) -> Cells:
        if not self._wanted:
            return cells
        keep = np.ones(cells.rows.size, bool)
        for role in self._wanted:
            matches = functools.lru_cache(None, typed=True)(functools.partial(self._matches, role))
            keep &= np.fromiter(map(matches, listed(cells.columns[role])), bool, keep.size)
        self._kept += int(keep.sum())
        if keep.all():
            return cells
        self._report.tally_rows("rows left out by --where", cells.rows[~keep])
        return cells.select(keep)

    def finish(self) -> None:
        if self._kept or not any(self._seen.values()):
            return
        found = [
            f"Column {self._report.request.columns[role]!r} holds {', '.join(map(quoted, seen))}"
            + (", and maybe more." if len(seen) == _LISTED else ".")
            for role, seen in self._seen.items()
        ]
        raise self._report.error("\n".join(["no row matches --where.", *found]))

    def _matches(self, role: Role, cell: Any) -> bool:
        text = _text(cell)
        if len(self._seen[role]) < _LISTED:
            self._seen[role][text] = None
        return text in self._wanted[role]


def _text(cell: Any) -> str:
    text = label(cell)
    return text.lower() if text.lower() in ("true", "false") else text
