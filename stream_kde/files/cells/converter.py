"""Cells to columns that the estimator, and a worker with the same settings, will accept."""

import functools
from typing import Any

import numpy as np

from stream_kde.arrays import Floats, Ints, floats
from stream_kde.columns import STREAM, VALUE, Columns
from stream_kde.fields import ABOVE, BELOW, CENSORED, FIELDS, PROPENSITY, TIME, Field
from stream_kde.files.cells import labels
from stream_kde.files.cells.amounts import ValueColumn
from stream_kde.files.cells.dates import TimeColumn
from stream_kde.files.cells.numbers import NumberColumn, is_missing
from stream_kde.files.request import BAD_ROWS, Cells, Decoded, Report, kind_of, quoted
from stream_kde.formats.rejections import MAX_NAME_BYTES
from stream_kde.settings import Settings


class Converter:
    """Call `survey` with each block of cells, and `convert` only while there is no `reason_to_wait`."""

    def __init__(self, settings: Settings, report: Report) -> None:
        self._settings, self._report, self._request = settings, report, report.request
        self._value = ValueColumn(report)
        wanted = {role: field for role in report.request.columns for field in FIELDS if field.name == kind_of(role)}
        self._time = TimeColumn(report) if TIME.name in wanted else None
        self._parsed = [field for field in wanted.values() if field.parse and field is not TIME]
        self._mixed = [labels.MixedColumn(field, role, report) for role, field in wanted.items() if field.categories]
        numeric = (field for field in wanted.values() if not field.categories and not field.parse)
        self._numeric = {field: NumberColumn(field.name, report) for field in numeric}
        self._numbers = self._value.numbers, *self._numeric.values(), *(column.numbers for column in self._mixed)
        self._names: list[str] = []
        self._places: dict[str, int] = {}
        self._by_likeness: dict[str, str] = {}
        self._bounds: list[tuple[float, float]] = []
        self._bounded = False
        self.converted = 0

    def survey(self, cells: Cells) -> None:
        if "observed" in cells.columns:
            self._drop_fillers(cells)
        if cells.absent is not None:
            what = f"rows with no field {self._request.columns[VALUE]!r}, counted as missing values"
            self._report.tally_rows(what, cells.rows[cells.absent])
        for column in (self._value, *self._numeric.values(), *self._mixed, self._time):
            if column:
                column.survey(cells)

    def reason_to_wait(self, cells: Cells) -> str | None:
        if cells.unseen is not None:
            return f"one has the field {cells.unseen!r}"
        if any(column.in_doubt for column in self._numbers):
            return "a number shows which mark is the decimal one; --decimal says it at once"
        if self._time and self._time.in_doubt:
            return "a date shows whether the day or the month comes first; --date-order says it at once"
        return None

    def presume(self) -> None:
        for column in self._numbers:
            column.presume()

    def settle(self) -> None:
        self.presume()
        for column in (*self._numbers, self._time):
            if column and column.in_doubt:
                raise column.ambiguity()

    def convert(self, cells: Cells | Decoded) -> Columns:
        if isinstance(cells, Decoded):
            return self._admit(cells)
        bad = np.zeros(cells.rows.size, bool)
        stream = self._streams(cells, bad)
        value = self._value.numbers.read(cells, bad)
        columns = Columns({VALUE: value, STREAM: stream.astype(np.float64)}, {STREAM: self._names})
        for mixed in self._mixed:
            mixed.read_into(columns, cells, bad)
        for field, numbers in self._numeric.items():
            columns.put(field.name, self._in_range(field, numbers.read(cells, bad), value, cells, bad))
        for field in self._parsed:
            meanings, codes = labels.interpret(cells, field.name, functools.partial(_parse, field), bad, self._report)
            columns.put(field.name, floats(meanings)[codes])
        if self._time:
            columns.put(TIME.name, self._check_times(self._time.read(cells, bad), cells, bad))
        self._add_limits(columns, cells, bad)
        if "observed" in cells.columns:
            self._check_flags(cells, value, bad)
        return self._without_bad_rows(columns, cells, stream, bad)

    def _admit(self, decoded: Decoded) -> Columns:
        """Only what a worker checks after decoding is left to check: the support, and the number of streams."""
        events = decoded.events
        places = np.array(list(map(self._place, events.names[STREAM])), np.intp)
        stream = places[events.arrays[STREAM].astype(np.intp)]
        events.arrays[STREAM], events.names[STREAM] = stream.astype(np.float64), self._names
        bad = np.zeros(len(events), bool)
        if self._request.needs_times:
            self._check_times(events.arrays.get(TIME.name, np.full(len(events), np.nan)), decoded, bad)
        return self._without_bad_rows(events, decoded, stream, bad)

    def _without_bad_rows(self, columns: Columns, cells: Cells | Decoded, stream: Ints, bad: np.ndarray) -> Columns:
        if self._bounded:
            self._check_support(cells, stream, columns.value, bad)
        if bad.any():
            self._report.tally_rows(BAD_ROWS, cells.rows[bad])
            columns = columns[~bad]
        self.converted += len(columns)
        return columns

    def _drop_fillers(self, cells: Cells) -> None:
        """A value that is marked as missing is ignored, whatever is written there."""
        is_unobserved = functools.cache(lambda cell: labels.flag(labels.label(cell)) == labels.UNOBSERVED)
        unobserved = np.fromiter(map(is_unobserved, cells.columns["observed"]), bool)
        column = cells.columns["value"]
        if isinstance(column, np.ndarray):
            cells.columns["value"] = np.where(unobserved, np.nan, column)
        else:
            cells.columns["value"] = np.where(unobserved, "", np.array(column, object)).tolist()

    def _check_times(self, seconds: Floats, cells: Cells | Decoded, bad: np.ndarray) -> Floats:
        if self._request.needs_times:
            for place in _newly_bad(np.isnan(seconds), bad):
                self._report.bad_row(int(cells.rows[place]), TIME.name, "the row has no time")
        self._report.tally_rows("rows with no time", cells.rows[np.isnan(seconds) & ~bad])
        return seconds

    def _add_limits(self, columns: Columns, cells: Cells, bad: np.ndarray) -> None:
        """Join the values that were written as limits with those that the censored column marks."""
        marked, written = columns.get(CENSORED.name), cells.sides
        if marked is None and written is None:
            return
        unmarked = np.full(cells.rows.size, np.nan)
        marked, written = (unmarked if sides is None else sides for sides in (marked, written))
        for place in _newly_bad(marked == -written, bad):
            self._report.bad_row(int(cells.rows[place]), CENSORED.name, "the value's own sign says the opposite")
        sides = np.fmax(marked, written)
        no_limit = np.isnan(columns.value) & ~np.isnan(sides)
        self._report.tally_rows("censored rows with no limit as their value, so missing", cells.rows[no_limit & ~bad])
        sides[no_limit] = np.nan
        for side, word in ((ABOVE, "above"), (BELOW, "below")):
            what = f"censored values, whose truth lies {word} the limit given"
            self._report.tally_rows(what, cells.rows[(sides == side) & ~bad])
        columns.put(CENSORED.name, sides)

    def _check_flags(self, cells: Cells, value: np.ndarray, bad: np.ndarray) -> None:
        flags = labels.translate(cells, "observed", labels.flag, bad, self._report)
        wrong = (flags == labels.OBSERVED) & np.isnan(value)
        # A declared sentinel outranks the flag, as it does in an event.
        wrong[wrong] = [is_missing(labels.label(cells.columns["value"][place])) for place in wrong.nonzero()[0]]
        for place in _newly_bad(wrong, bad):
            problem = "the value is missing, but the row is marked as observed"
            self._report.bad_row(int(cells.rows[place]), "value", problem)

    def _in_range(self, field: Field, numbers: Floats, value: Floats, cells: Cells, bad: np.ndarray) -> Floats:
        if field is PROPENSITY:  # a file may well give 0 for a missing value, but an event's must be above 0
            numbers = np.where((numbers == 0) & np.isnan(value), np.finfo(float).tiny, numbers)
        wrong = field.range.excludes(numbers)
        if not field.nan_is_none and isinstance(column := cells.columns[field.name], list):
            none = np.isnan(numbers).nonzero()[0]
            wrong[none] = [str(column[place]).strip().lstrip("+-").lower() == "nan" for place in none]
        for place in _newly_bad(wrong, bad):
            problem = f"a {field.name} must be {field.range}, not {numbers[place]:g}"
            self._report.bad_row(int(cells.rows[place]), field.name, problem)
        if not field.nan_is_none:
            what = f"rows with no {field.name}, read as events without one"
            self._report.tally_rows(what, cells.rows[np.isnan(numbers) & ~bad])
        return numbers

    def _check_support(self, cells: Cells | Decoded, stream: np.ndarray, value: np.ndarray, bad: np.ndarray) -> None:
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
            return labels.translate(cells, "stream", self._place, bad, self._report)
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
        self._mention_likeness(name)
        options = self._settings.options_for(name)
        self._bounded |= options.support is not None
        self._bounds.append(options.bounds)
        self._names.append(name)
        return self._places.setdefault(name, len(self._places))

    def _mention_likeness(self, name: str) -> None:
        """Names that look alike are kept apart, as a worker keeps them. Only the first such pair gets a note."""
        if len(self._by_likeness) == len(self._names):
            other = self._by_likeness.setdefault(" ".join(name.casefold().split()), name)
            if other != name:
                self._report.note(
                    f"{quoted(other)} and {quoted(name)} are two streams, but differ only in case or spaces"
                )


def _parse(field: Field, cell: Any) -> float | labels.Unreadable | None:
    assert field.parse is not None
    text = labels.label(cell)
    try:
        return None if is_missing(text) else field.parse(text)
    except ValueError as error:
        return labels.Unreadable(f"it {error}")


def _newly_bad(wrong: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """The places that are wrong and not yet marked in `bad`, which they now are."""
    places = (wrong & ~bad).nonzero()[0]
    bad[places] = True
    return places
