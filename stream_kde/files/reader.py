"""The one reader behind `fit` and `produce`: any supported file in, checked observations out."""

import contextlib
import functools
import itertools
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_kde.files import text
from stream_kde.files.cells import labels
from stream_kde.files.cells.numbers import NumberColumn, is_missing
from stream_kde.files.input_file import InputFile, opened
from stream_kde.files.readers import delimited, jsonlines, parquet, xlsx
from stream_kde.files.request import BAD_ROWS, Cells, Report, Request, quoted
from stream_kde.formats.rejections import MAX_NAME_BYTES
from stream_kde.settings import Settings


@dataclass(frozen=True)
class Observations:
    """Rows in the order of the file. NaN and None mean "none"."""

    names: list[str]  # the streams so far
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
        grouped = self.take(np.argsort(self.stream.astype(np.min_scalar_type(len(self.names))), kind="stable"))
        starts = np.diff(grouped.stream, prepend=-1, append=-1).nonzero()[0].tolist()
        for start, end in itertools.pairwise(starts):
            yield self.names[grouped.stream[start]], grouped.take(slice(start, end))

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
    """The file's rows, in batches. Raises `UserError` at the first thing that is wrong or stays ambiguous.

    Args:
        say: Called with each choice that was made for the user.
        progress: Called with the number of rows so far, and the share of the file if that is known.
        live: The rows may come slowly and without end, so do not wait for evidence that can be done without.
    """
    report = Report(_with_settings(request, settings), say)
    converter = _Converter(settings, report)
    count = 0
    with opened(request) as source, contextlib.closing(_Waiting()) as waiting:
        for cells in _cells(source, report):
            count += cells.rows.size
            progress(count, source.done)
            converter.survey(cells)
            if live:
                converter.presume()
            if reason := converter.reason_to_wait(cells):
                if live:
                    report.note(f"holding rows back until {reason}")
                waiting.add(cells)
            else:
                yield from filter(len, map(converter.convert, itertools.chain(waiting.drain(), [cells])))
        converter.settle()
        yield from filter(len, map(converter.convert, waiting.drain()))
    report.finish()
    if not converter.converted:
        raise report.error("no row could be read." if count else "there are no rows below the header.")


def _with_settings(request: Request, settings: Settings) -> Request:
    """The settings that change what a worker makes of an event apply to rows too."""
    missing = (*request.missing, *map(str, settings.events.missing))
    default_type = "category" if settings.events.categorical_covariate else None
    return replace(request, missing=missing, covariate_type=request.covariate_type or default_type)


def _cells(source: InputFile, report: Report) -> Iterator[Cells]:
    """The content decides the format, since standard input has no name and a name can be wrong."""
    if source.content.head == b"PAR1":
        return parquet.read(source, report)
    if source.content.head == b"PK\x03\x04":
        return xlsx.read(source, report)
    blocks = text.blocks(source.content, report)
    top: list[str] = []
    is_json = None
    while is_json is None and len(top) < 100 and (block := next(blocks, None)):
        top.append(block)
        is_json = jsonlines.is_json(block)
    return (jsonlines if is_json else delimited).read(itertools.chain(top, blocks), report)


class _Waiting:
    """Rows whose meaning depends on a later row. They wait in a nameless file, so memory stays bounded."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115 (see close)
        self._count = 0

    def add(self, cells: Cells) -> None:
        pickle.dump(cells, self._file)
        self._count += 1

    def drain(self) -> Iterator[Cells]:
        count, self._count = self._count, 0
        self._file.seek(0)
        for _ in range(count):
            yield pickle.load(self._file)
        self._file.seek(0)

    def close(self) -> None:
        self._file.close()


class _Converter:
    """Cells to observations that the estimator and a worker with these settings will accept."""

    def __init__(self, settings: Settings, report: Report) -> None:
        self._settings, self._report, self._request = settings, report, report.request
        self._value, self._propensity = NumberColumn("value", report), NumberColumn("propensity", report)
        self._covariate = labels.CovariateColumn(report)
        self._numbers = self._value, self._propensity, self._covariate.numbers
        self._names: list[str] = []
        self._places: dict[str, int] = {}
        self._bounds: list[tuple[float, float]] = []
        self._bounded = False
        self.converted = 0

    def survey(self, cells: Cells) -> None:
        if "observed" in cells.columns:
            self._drop_fillers(cells)
        self._value.survey(cells)
        if "propensity" in cells.columns:
            self._propensity.survey(cells)
        if "covariate" in cells.columns:
            self._covariate.survey(cells)

    def reason_to_wait(self, cells: Cells) -> str | None:
        if cells.unseen is not None:
            return f"one has the field {cells.unseen!r}"
        if any(column.in_doubt for column in self._numbers):
            return "a number shows which mark is the decimal one; --decimal says it at once"
        return None

    def presume(self) -> None:
        for column in self._numbers:
            column.presume()

    def settle(self) -> None:
        self.presume()
        for column in self._numbers:
            if column.in_doubt:
                raise column.ambiguity()

    def convert(self, cells: Cells) -> Observations:
        bad = np.zeros(cells.rows.size, bool)
        stream = self._streams(cells, bad)
        value = self._value.read(cells, bad)
        covariate = self._covariate.read(cells, bad) if "covariate" in cells.columns else None
        propensity = self._propensity.read(cells, bad) if "propensity" in cells.columns else None
        if "observed" in cells.columns:
            self._check_flags(cells, value, bad)
        if propensity is not None:
            propensity = self._checked_propensity(cells, propensity, value, bad)
        if self._bounded:
            self._check_support(cells, stream, value, bad)
        observations = Observations(self._names, stream, value, covariate, propensity)
        if bad.any():
            self._report.tally(BAD_ROWS, int(cells.rows[bad][0]), int(bad.sum()))
            observations = observations.take(~bad)
        self.converted += len(observations)
        return observations

    def _drop_fillers(self, cells: Cells) -> None:
        """A value that is marked as missing is ignored, whatever is written there."""
        is_unobserved = functools.cache(lambda cell: labels.flag(labels.label(cell)) == labels.UNOBSERVED)
        unobserved = np.fromiter(map(is_unobserved, cells.columns["observed"]), bool)
        column = cells.columns["value"]
        if isinstance(column, np.ndarray):
            cells.columns["value"] = np.where(unobserved, np.nan, column)
        else:
            cells.columns["value"] = np.where(unobserved, "", np.array(column, object)).tolist()

    def _check_flags(self, cells: Cells, value: np.ndarray, bad: np.ndarray) -> None:
        flags = labels.translate(cells, "observed", labels.flag, np.int8, bad, self._report)
        wrong = (flags == labels.OBSERVED) & np.isnan(value)
        # A declared sentinel outranks the flag, as it does in an event.
        wrong[wrong] = [is_missing(labels.label(cells.columns["value"][place])) for place in wrong.nonzero()[0]]
        for place in _newly_bad(wrong, bad):
            problem = "the value is missing, but the row is marked as observed"
            self._report.bad_row(int(cells.rows[place]), "value", problem)

    def _checked_propensity(self, cells: Cells, chance: np.ndarray, value: np.ndarray, bad: np.ndarray) -> np.ndarray:
        chance = np.where((chance == 0) & np.isnan(value), np.finfo(float).tiny, chance)  # an event's must be above 0
        for place in _newly_bad((chance <= 0) | (chance > 1), bad):
            problem = f"a propensity must be above 0 and at most 1, not {chance[place]:g}"
            self._report.bad_row(int(cells.rows[place]), "propensity", problem)
        return chance

    def _check_support(self, cells: Cells, stream: np.ndarray, value: np.ndarray, bad: np.ndarray) -> None:
        low, high = np.array(self._bounds)[stream].T
        for place in _newly_bad((value < low) | (value > high), bad):
            self._report.bad_row(
                int(cells.rows[place]),
                "value",
                f"{value[place]:.15g} is outside the support, {low[place]:g} to {high[place]:g}",
                f"If it stands for a missing value, add --missing {value[place]:.15g}.",
            )

    def _streams(self, cells: Cells, bad: np.ndarray) -> np.ndarray:
        if "stream" in cells.columns:
            return labels.translate(cells, "stream", self._place, np.int64, bad, self._report)
        name = labels.label(self._request.columns["value"] if self._request.stream is None else self._request.stream)
        place = self._place(name)
        if isinstance(place, labels.Unreadable):
            raise self._report.error(f"{place.problem}. Give a name with --stream.")
        return np.full(cells.rows.size, place)

    def _place(self, name: str) -> int | labels.Unreadable:
        if name in self._places:
            return self._places[name]
        if not name:
            return labels.Unreadable("the stream has no name")
        if problem := labels.check_name(name, MAX_NAME_BYTES):
            return problem
        if len(self._names) == (most := self._settings.worker.max_streams):
            raise self._report.error(
                f"there are more than {most:,} streams, the latest being {quoted(name)}. "
                "If this is the right column, raise worker.max_streams in the settings.",
                role="stream",
            )
        options = self._settings.options_for(name)
        self._bounded |= options.support is not None
        self._bounds.append(options.bounds)
        self._names.append(name)
        return self._places.setdefault(name, len(self._places))


def _newly_bad(wrong: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """The places that are wrong and not yet marked in `bad`, which they now are."""
    places = (wrong & ~bad).nonzero()[0]
    bad[places] = True
    return places
