"""Events' values and fields as columns. It is to a batch what `events.observations` is to one event."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stream_kde import times
from stream_kde.arrays import Flags, Floats, Ints, factorise, floats
from stream_kde.columns import VALUE, Columns, category_column, member_columns
from stream_kde.fields import CENSORED, COVARIATE, MOST_COVARIATES, TIME, Field
from stream_kde.formats.events import envelopes, rules
from stream_kde.formats.events.columnar.events import Cells, Events
from stream_kde.formats.events.columnar.plans import AS_WRITTEN, Column
from stream_kde.formats.events.columnar.scan import NULL_SLOT, Doubt, Kind, Scan, Written, as_object
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.rejections import Rejection
from stream_kde.formats.spans import compiled
from stream_kde.settings.events import EventSettings

_DOUBTFUL = math.inf  # which no column may hold

# What an item comes to: a number, and its side as a limit or its name as a category. None is none.
Meaning = tuple[float | None, float | str | None]
Rule = Callable[[Any], Meaning]


class Items:
    """One column's items on their way to numbers. Until they are read, the numbers of the `unread` mean nothing."""

    def __init__(self, scan: Scan, cells: Cells, numbers_are_read: bool) -> None:
        self._scan = scan
        self._kinds, self._contents = scan.items_at(cells.places())
        self.extras: Floats | None = None  # sides, or codes of `categories`
        self.categories: list[str] = []  # in order, so that batches with the same ones have the same codes
        if numbers_are_read:
            self._unread = (self._kinds > Kind.DECIMAL).nonzero()[0]
        else:
            self._unread = ((self._kinds != Kind.NULL) & (self._kinds != Kind.NOT_A_NUMBER)).nonzero()[0]
        self.numbers = self._contents.copy() if self._unread.size else self._contents
        if cells.scales is not None:
            self._read_decimals(cells.of_items(cells.scales), numbers_are_read)

    def _read_decimals(self, scales: Ints, numbers_are_read: bool) -> None:
        is_typed = (scales[self._unread] != AS_WRITTEN) & (self._kinds[self._unread] >= Kind.TEXT)
        typed, self._unread = self._unread[is_typed], self._unread[~is_typed]
        self.numbers[typed] = _DOUBTFUL
        texts = typed[self._kinds[typed] == Kind.TEXT]
        for scale in set(scales[texts].tolist()) if numbers_are_read else ():
            own = texts[scales[texts] == scale]
            found = np.frombuffer(compiled.read_decimals(self._scan.texts(self._contents[own]).buffers, scale))
            self.numbers[own] = np.where(np.isnan(found), _DOUBTFUL, found)

    def read_times(self) -> None:
        kinds = self._kinds[self._unread]
        whole, texts = self._unread[kinds == Kind.INTEGER], self._unread[kinds == Kind.TEXT]
        self.numbers[whole] = self.numbers[whole].view(np.int64)
        self.numbers[texts] = np.nan
        self.numbers = times.from_numbers(self.numbers)
        found = np.frombuffer(compiled.read_times(self._scan.texts(self._contents[texts]).buffers))
        self.numbers[texts] = found
        self._unread = np.concatenate(
            (self._unread[(kinds != Kind.INTEGER) & (kinds != Kind.TEXT)], texts[np.isnan(found)])
        )

    def doubt_nans(self) -> None:
        self.numbers[self._kinds == Kind.NOT_A_NUMBER] = _DOUBTFUL

    def read_rest(self, rule: Rule) -> None:
        if not self._unread.size:
            return
        unread = slice(None) if self._unread.size == self.numbers.size else self._unread  # all, for a category
        distinct, codes = self._scan.distinct(self._kinds[unread], self._contents[unread])
        read, others = zip(*(_attempt(rule, item) for item in distinct), strict=True)
        self.categories = sorted({other for other in others if isinstance(other, str)})
        code_of: dict[Any, int] = {name: code for code, name in enumerate(self.categories)}
        numbers, extras = floats(read), floats([code_of.get(other, other) for other in others])
        self.numbers[unread] = np.nan if np.isnan(numbers).all() else numbers.take(codes)
        if not np.isnan(extras).all():
            self.extras = np.full(self.numbers.size, np.nan)
            self.extras[unread] = extras.take(codes)


def _attempt(rule: Rule, written: Written) -> Meaning:
    try:
        return (_DOUBTFUL, None) if envelopes.is_unavailable(item := as_object(written)) else rule(item)
    except (Doubt, Rejection):
        return _DOUBTFUL, None


class Runs:
    """Each event's values for each value field that it has. A run is one value, or one array's."""

    def __init__(self, events: Events, value_paths: tuple[str, ...]) -> None:
        self.event: Ints | slice = slice(None)
        self.field: Ints | int = 0
        if len(value_paths) == 1:
            self.events, self.values = events, events.at(value_paths[0])
        else:
            self.event, self.field = np.stack([events.have(path) for path in value_paths], axis=1).nonzero()
            self.events = events[self.event]
            self.values = self.events.at_places(np.array([events.columns[path] for path in value_paths])[self.field])

    def doubt(self, observations: Flags) -> None:
        if np.count_nonzero(observations):
            self.events.doubt(self.values.of_items(np.arange(len(self.events)))[observations])

    def beside(self, column: Column) -> Cells:
        """A column's cells. An array must be as long as the values."""
        cells = self.events.at(column)
        if cells.lengths is None or cells.is_array is None:
            return cells
        unequal = cells.is_array & (cells.lengths != (1 if self.values.lengths is None else self.values.lengths))
        self.events.doubt(unequal)
        cells.starts[unequal], cells.lengths[unequal], cells.is_array[unequal] = NULL_SLOT, 1, False
        return cells

    def spread(self, cells: Cells, column: Floats) -> Floats:
        """An entry for each value, from one for each item of the cells. A scalar stands for all its run's values."""
        if self.values.lengths is None or (cells.is_array is not None and cells.is_array.all()):
            return column
        if cells.is_array is None:
            return column.repeat(self.values.lengths)
        return column.repeat(cells.of_items(np.where(cells.is_array, 1, self.values.lengths)))


class ObservationsReader:
    def __init__(self, settings: EventSettings, paths: Paths) -> None:
        self._paths, self._longest = paths, settings.max_array_length
        self._sentinels = rules.Sentinels(settings.missing)

    def read(self, runs: Runs) -> Columns:
        """A record with anything amiss is doubted, and its entries are then meaningless."""
        self._check_arrays(runs, runs.values)
        values = Items(runs.events.scan, runs.values, numbers_are_read=True)
        for sentinel in self._sentinels.numbers:
            values.numbers[values.numbers == sentinel] = np.nan
        values.read_rest(self._value)
        runs.doubt(values.numbers == _DOUBTFUL)
        if runs.events.any_has(self._paths.observed):
            self._apply_flags(runs, values.numbers)
        columns = Columns({VALUE: values.numbers})
        for column, field, path in self._paths.sources:
            if runs.events.any_has(path):
                self._put(columns, column, runs, path, field)
        for place in range(MOST_COVARIATES if any(runs.events.members) else 0):
            if runs.events.any_has(place):
                self._put_member(columns, runs, place)
        if values.extras is not None:
            _add_sides(columns, runs, values.extras)
        return columns

    def _value(self, item: Any) -> Meaning:
        if self._sentinels.match(item):
            return None, None
        side, item = (type(item) is str and rules.limit(item)) or (None, item)
        return rules.number(item, "bad_value"), side

    def _check_arrays(self, runs: Runs, cells: Cells) -> None:
        if cells.lengths is not None:
            first, length = envelopes.UNAVAILABLE_NUMBERS[0], len(envelopes.UNAVAILABLE_NUMBERS)
            may_be_unavailable = (cells.lengths == length) & (runs.events.scan.contents[cells.starts] == first)
            runs.events.doubt((cells.lengths > self._longest) | may_be_unavailable)

    def _apply_flags(self, runs: Runs, values: Floats) -> None:
        cells = runs.beside(self._paths.observed)
        items = Items(runs.events.scan, cells, numbers_are_read=False)
        items.read_rest(lambda item: (rules.flag(item), None))
        flags = runs.spread(cells, items.numbers)
        runs.doubt((flags == _DOUBTFUL) | ((flags == 1) & np.isnan(values)))
        values[flags == 0] = np.nan

    def _put(self, columns: Columns, column: str, runs: Runs, source: Column, field: Field) -> Cells:
        cells = runs.beside(source)
        self._check_arrays(runs, cells)
        all_categories = field.categories and self._paths.categories == "all"
        items = Items(runs.events.scan, cells, field is TIME or (field.parse is None and not all_categories))
        if field is TIME:
            items.read_times()
        if not field.nan_is_none:
            items.doubt_nans()
        read = rules.reader(field, self._paths.categories)
        items.read_rest(lambda item: (None, found) if type(found := read(item)) is str else (found, None))
        numbers = runs.spread(cells, items.numbers)
        if not np.isnan(numbers).all():
            runs.doubt(field.range.excludes(numbers))
            columns.arrays[column] = numbers
        if field is TIME:
            runs.doubt(numbers == times.LATEST)
        if items.extras is not None:
            columns.arrays[category_column(column)] = runs.spread(cells, items.extras)
            columns.names[category_column(column)] = items.categories
        return cells

    def _put_member(self, columns: Columns, runs: Runs, place: int) -> None:
        """A member's name goes only with an item, or with an array."""
        for_names, for_items = member_columns(place)
        cells = self._put(columns, for_items, runs, place, COVARIATE)
        names, codes = factorise([names[place] if place < len(names) else "" for names in runs.events.members])
        is_named = (
            np.zeros(len(columns), bool) if cells.is_array is None else runs.values.of_items(cells.is_array).copy()
        )
        for name in columns.arrays.keys() & {for_items, category_column(for_items)}:
            is_named |= ~np.isnan(columns.arrays[name])
        coded = runs.values.of_items(codes[runs.events.row])
        columns.arrays[category_column(for_names)] = np.where(is_named, coded, np.nan)
        columns.names[category_column(for_names)] = names


def _add_sides(columns: Columns, runs: Runs, written: Floats) -> None:
    """The sides of the values that are written as limits. The field must not have the other side."""
    if (declared := columns.get(CENSORED.name)) is not None:
        runs.doubt(written == -declared)
        written = np.where(np.isnan(written), declared, written)
    columns.arrays[CENSORED.name] = written
