"""The one carrier of events, from the decoders and the file readers to the estimator.

Every column is an array of floats with one entry an event, in which NaN means "none". A column that is left out is all
NaN. Text is never carried event by event: a column of categories or of streams holds codes, which are positions in a
list of names. Nothing here knows which columns exist, so a new one needs no change.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_kde.arrays import Floats, Ints, extremes, factorise, floats

VALUE = "value"  # the one column that is always there
STREAM = "stream"
RECORD_TIME = "record_time"  # the Kafka timestamp of the event's record, in Unix seconds; not a field of the event
_GLANCE = 128  # events, which mostly show all of a few categories
_MOST_NAMED = 32  # covariates of one stream that are passed on: more than an estimator takes, so that it can say so


def category_column(name: str) -> str:
    """Where the text of a field goes, if it can be a number in one event and a category in the next."""
    return f"{name}.category"


def covariate_column(name: str | None) -> str:
    """What `put` and `items` call one of several covariates. None is the covariate that has no name."""
    return "covariate" if name is None else f"covariate[{name}]"


def covariate_names(columns: Iterable[str]) -> list[str]:
    """The named covariates that have their numbers or their categories among these columns, in the columns' order."""
    fields = (column.removesuffix(category_column("")) for column in columns if column.startswith("covariate["))
    return list(dict.fromkeys(name[len("covariate[") : -1] for name in fields))


def member_columns(place: int) -> tuple[str, str]:
    """The fields that carry the name and the item of the member at this place in each event's object of covariates.

    Each stream can have names of its own, so a column for each name would let a batch's size grow as its square.
    `Columns.with_members_named` makes those columns once the events are grouped by stream.
    """
    return f"member{place}.name", f"member{place}"


class _Use(NamedTuple):
    """A member's name at one place."""

    place: int
    positions: Ints  # of the events
    is_alone: bool  # no event has another name at that place


@dataclass(slots=True)
class Columns:
    """Equally long columns, by name. `names` has the texts behind each column of codes."""

    arrays: dict[str, Floats]
    names: dict[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> "Columns":
        return cls({VALUE: np.empty(0)})

    @property
    def value(self) -> Floats:
        return self.arrays[VALUE]

    def get(self, name: str) -> Floats | None:
        return self.arrays.get(name)

    def has(self, name: str) -> bool:
        """Whether any event has an entry in this column."""
        column = self.arrays.get(name)
        return column is not None and column.size > 0 and not (math.isnan(column[0]) and np.isnan(column).all())

    def __len__(self) -> int:
        return self.arrays[VALUE].size

    def __getitem__(self, which: slice | np.ndarray) -> "Columns":
        if len(self.arrays) == 1:  # the commonest case, in half the time
            return Columns({VALUE: self.arrays[VALUE][which]}, self.names)
        return Columns({name: array[which] for name, array in self.arrays.items()}, self.names)

    def copy(self) -> "Columns":
        return Columns({name: array.copy() for name, array in self.arrays.items()}, dict(self.names))

    def without(self, column: str) -> "Columns":
        return Columns({name: array for name, array in self.arrays.items() if name != column}, self.names)

    def put(self, name: str, items: np.ndarray | Sequence[Any]) -> None:
        """Set a field from floats, or from items that are each a float, a category's name or None."""
        if isinstance(items, np.ndarray) and items.dtype.kind == "f":
            self.arrays[name] = items
            return
        listed = items.tolist() if isinstance(items, np.ndarray) else items
        if conforms(listed, list[float | None]):
            self.arrays[name] = floats(listed)
        else:
            self.put_coded(name, *factorise(listed))

    def put_coded(self, name: str, distinct: Sequence[Any], codes: Ints) -> None:
        """As `put`, with the items given as positions in a list of them."""
        numbers = floats([None if isinstance(item, str) else item for item in distinct])
        texts = list(dict.fromkeys(item for item in distinct if isinstance(item, str)))
        if not np.isnan(numbers).all():
            self.arrays[name] = numbers[codes]
        if texts:
            code_of = {text: code for code, text in enumerate(texts)}
            self.arrays[category_column(name)] = floats([code_of.get(item) for item in distinct])[codes]
            self.names[category_column(name)] = texts

    def items(self, name: str) -> np.ndarray | None:
        """A field as `put` takes it: floats, or objects if it has categories. None if it is left out."""
        numbers, coded = self.get(name), category_column(name)
        if coded not in self.arrays:
            return numbers
        items = self.translated(coded, lambda text: text, None)
        if numbers is not None:
            present = ~np.isnan(numbers)
            items[present] = numbers[present]
        return items

    def translated(self, name: str, meaning: Callable[[str], Any], nothing: float | None = math.nan) -> np.ndarray:
        """A column of codes as what their names mean: floats, or objects if an event with no name is to have None.

        Only the names in use are asked about, in order of first use. It takes time in proportion to the events, however
        many names there are.
        """
        names = self.names[name]
        codes = np.fmin(self.arrays[name], len(names)).astype(np.intp)

        def meanings(used: Iterable[int]) -> list[Any]:
            return [meaning(names[code]) if code < len(names) else nothing for code in used]

        kind = object if nothing is None else float
        if len(names) > codes.size:
            used, positions = factorise(codes.tolist())
            return np.array(meanings(used), kind).take(positions)
        table, used = np.full(len(names) + 1, nothing, kind), _in_order_of_use(codes, len(names))
        table[used] = meanings(used)
        return table.take(codes)

    def by_stream(self) -> Iterator[tuple[str, "Columns"]]:
        """Each stream's name and its events, still in their order."""
        for code, events in group_by(self.arrays[STREAM].astype(np.intp), self.without(STREAM)):
            yield self.names[STREAM][code], events.with_members_named()

    def with_members_named(self) -> "Columns":
        """One stream's events, with a column for each covariate in place of the `member_columns`."""
        if len(self.arrays) == 1 or not any(name.startswith("member") for name in self.arrays):
            return self
        arrays = {name: array for name, array in self.arrays.items() if not name.startswith("member")}
        events = Columns(arrays, {name: texts for name, texts in self.names.items() if name in arrays})
        for name, uses in self._members().items():
            column = covariate_column(name)
            items = self._member_as(column, uses)
            has_categories = items.has(category_column(column))
            if items.has(column) or not has_categories:
                events.arrays[column] = items.arrays.get(column, np.full(len(self), np.nan))
            if has_categories:
                events.arrays[category_column(column)] = items.arrays[category_column(column)]
                events.names |= items.names
        return events

    def _members(self) -> dict[str, list[_Use]]:
        """The first few members' names, in order of first use, and where each is used."""
        uses = []
        for column, codes in self.arrays.items():
            if match := re.fullmatch(r"member(\d+)\.name\.category", column):
                firsts = _first_positions(codes)
                uses += [(first, int(match[1]), column, code, len(firsts)) for code, first in firsts.items()]
        members: dict[str, list[_Use]] = {}
        for _, place, column, code, names_there in sorted(uses):
            if (name := self.names[column][int(code)]) in members or len(members) < _MOST_NAMED:
                chosen = self.arrays[column] == code
                members.setdefault(name, []).append(_Use(place, chosen.nonzero()[0], names_there == 1))
        return members

    def _member_as(self, column: str, uses: list[_Use]) -> "Columns":
        """One member's items, under that name."""

        def renamed(place: int) -> Columns:
            items = member_columns(place)[1]
            new_names = {VALUE: VALUE, items: column, category_column(items): category_column(column)}
            arrays = {new: self.arrays[old] for old, new in new_names.items() if old in self.arrays}
            return Columns(arrays, {new: self.names[old] for old, new in new_names.items() if old in self.names})

        if len(uses) == 1 and uses[0].is_alone:
            return renamed(uses[0].place)
        positions = np.concatenate([use.positions for use in uses])
        found = concatenate([*(renamed(use.place)[use.positions] for use in uses), Columns({VALUE: np.zeros(1)})])
        order = np.full(len(self), -1)  # the last of those found has no item
        order[positions] = np.arange(positions.size)
        return found[order]


def _first_positions(codes: Floats) -> dict[float, int]:
    """Where each code first occurs."""
    lowest, highest = extremes(codes)
    if lowest == highest:
        return {lowest: int((codes == lowest).argmax())}
    distinct, firsts = np.unique(codes, return_index=True)
    return {code: first for code, first in zip(distinct.tolist(), firsts.tolist(), strict=True) if code == code}


def _in_order_of_use(codes: Ints, count: int) -> list[int]:
    """The codes below `count` that occur. The only other one is `count` itself."""
    if len(early := [code for code in dict.fromkeys(codes[:_GLANCE].tolist()) if code < count]) == count:
        return early
    first_use = np.full(count + 1, codes.size)
    np.minimum.at(first_use, codes, np.arange(codes.size))
    return first_use[:count].argsort()[: np.count_nonzero(first_use[:count] < codes.size)].tolist()


def conforms(items: Sequence[Any], kind: Any) -> bool:
    """Whether the list has this type, which msgspec tells much sooner than a loop would."""
    try:
        msgspec.convert(items, kind)
    except (msgspec.ValidationError, UnicodeError):
        return False
    return True


def concatenate(pieces: Sequence[Columns]) -> Columns:
    """The events of all the pieces, which need not have the same columns nor the same codes."""
    if all(len(piece.arrays) == 1 for piece in pieces):
        return Columns({VALUE: np.concatenate([piece.arrays[VALUE] for piece in pieces])})
    columns, names = aligned(pieces)
    return Columns({name: np.concatenate(parts) for name, parts in columns.items()}, names)


def aligned(pieces: Sequence[Columns]) -> tuple[dict[str, list[Floats]], dict[str, Sequence[str]]]:
    """Every piece's part of each column that any of them has, and the names behind the codes that they then share."""
    columns, common = {}, {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.arrays):
        parts = [piece.arrays.get(name) for piece in pieces]
        if lists := [piece.names[name] for piece in pieces if name in piece.names]:
            common[name] = lists[0]
            if lists.count(lists[0]) < len(lists):
                common[name], parts = _with_common_codes(pieces, name)
        columns[name] = [
            np.broadcast_to(np.nan, len(piece)) if part is None else part
            for piece, part in zip(pieces, parts, strict=True)
        ]
    return columns, common


def _with_common_codes(pieces: Sequence[Columns], name: str) -> tuple[list[str], list[Floats | None]]:
    code_of: dict[str, int] = {}

    def code(text: str) -> int:
        return code_of.setdefault(text, len(code_of))

    arrays = [piece.translated(name, code) if name in piece.arrays else None for piece in pieces]
    return list(code_of), arrays


def group_by(codes: np.ndarray, events: Columns) -> Iterator[tuple[int, Columns]]:
    """Each code that occurs, and its events in their order."""
    present, counts, ordered = sorted_by(codes, events)
    return ((code, ordered[run]) for code, run in runs(present, counts))


def sorted_by(codes: np.ndarray, events: Columns) -> tuple[Ints, Ints, Columns]:
    """The codes that occur, how many events each has, and the events in a stable order of their codes."""
    counts = np.bincount(codes)
    # NumPy sorts numbers of up to 16 bits by radix, several times faster.
    order = codes.astype(np.min_scalar_type(counts.size)).argsort(kind="stable")
    present = counts.nonzero()[0]
    ordered = {name: array.take(order) for name, array in events.arrays.items()}
    return present, counts[present], Columns(ordered, events.names)


def runs(codes: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each code and where its run lies, for runs of these lengths that follow each other."""
    stops = lengths.cumsum().tolist()
    return zip(codes.tolist(), map(slice, [0, *stops], stops), strict=True)
