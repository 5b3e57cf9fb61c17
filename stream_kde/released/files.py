"""A file's rows with an attribute for each field, where the product now has `Columns`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stream_kde.columns import STREAM, VALUE, Columns, category_column, runs
from stream_kde.errors import UserError
from stream_kde.fields import COVARIATE, PROPENSITY
from stream_kde.files import loader
from stream_kde.files.request import Request
from stream_kde.settings import Settings

_HELD = (VALUE, STREAM, COVARIATE.name, category_column(COVARIATE.name), PROPENSITY.name)


@dataclass(frozen=True)
class Observations:
    """Rows in the order of the file. NaN and None mean "none"."""

    names: Sequence[str]  # the streams so far
    stream: np.ndarray  # each row's place in `names`
    value: np.ndarray
    covariate: np.ndarray | None  # floats, or objects for categories
    propensity: np.ndarray | None

    def __len__(self) -> int:
        return self.value.size

    def take(self, rows: np.ndarray | slice) -> "Observations":
        extras = (None if column is None else column[rows] for column in (self.covariate, self.propensity))
        return Observations(self.names, self.stream[rows], self.value[rows], *extras)

    def by_stream(self) -> Iterator[tuple[str, "Observations"]]:
        """Each stream's rows, still in their order."""
        grouped = self.take(self.stream.argsort(kind="stable"))
        for place, run in runs(*np.unique(self.stream, return_counts=True)):
            yield self.names[place], grouped.take(run)

    @staticmethod
    def join(parts: Sequence["Observations"]) -> "Observations":
        def column(name: str) -> np.ndarray | None:
            return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

        stream, value = np.concatenate([part.stream for part in parts]), np.concatenate([part.value for part in parts])
        return Observations(parts[-1].names, stream, value, column("covariate"), column("propensity"))


def read(
    request: Request,
    settings: Settings,
    say: Callable[[str], None],
    progress: Callable[[int, float | None], None] = lambda rows, share: None,
    live: bool = False,
) -> Iterator[Observations]:
    """As `loader.read`, but it refuses what `Observations` has no place for, lest a limit pass for an exact value."""
    for rows in loader.read(request, settings, say, progress, live):
        if others := [name for name in rows.arrays if name not in _HELD and rows.has(name)]:
            raise UserError(f"{request.name}: some rows have {others[0]!r}, which only {loader.__name__}.read gives.")
        covariate, propensity = (_field(rows, name, request) for name in (COVARIATE.name, PROPENSITY.name))
        stream = rows.arrays[STREAM].astype(np.int64)
        yield Observations(rows.names[STREAM], stream, rows.value, covariate, propensity)


def _field(rows: Columns, name: str, request: Request) -> np.ndarray | None:
    """A column that was asked for is in every batch, even one in which no row has an entry."""
    items = rows.items(name)
    return np.full(len(rows), np.nan) if items is None and name in request.columns else items
