"""One event's items, checked and spread over its values."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from stream_kde.columns import conforms, member_columns
from stream_kde.fields import CENSORED, COVARIATE, MOST_COVARIATES, Field, Range
from stream_kde.formats.events import envelopes, rules
from stream_kde.formats.events.entries import Event
from stream_kde.formats.events.paths import ABSENT, Categories, Paths
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES, Rejection, shown
from stream_kde.settings.events import EventSettings

_NAMES_SHOWN = 8
# One event's observations for one stream: its name, the values, and a list as long for each column that is there.
Found = tuple[str, list[float | None], dict[str, list[Any]]]
# A column's name, its path, and its checked scalar or list.
_Column = tuple[str, str, Any]


class _Rule(NamedTuple):
    """How to read one item, and a type by which msgspec can check a whole array that needs no more than that."""

    read: Callable[[Any], Any]
    plain: Any = None


_VALUE = _Rule(partial(rules.number, code="bad_value"), list[rules.number_type(Range())])  # type: ignore[misc]
_FLAG = _Rule(rules.flag, list[bool])


def _rule(field: Field, categories: Categories) -> _Rule:
    as_written = field.parse is None and not (field.categories and categories == "all")
    plain = list[rules.number_type(field.range)] if as_written else None  # type: ignore[misc]
    return _Rule(rules.reader(field, categories), plain)


class ObservationReader:
    def __init__(self, settings: EventSettings, paths: Paths) -> None:
        self._settings, self._paths = settings, paths
        self._sentinels = rules.Sentinels(settings.missing)
        self._sources = [(column, path, _rule(field, paths.categories)) for column, field, path in paths.sources]

    def read(self, event: Event, names: tuple[str, ...]) -> list[Found]:
        """`names` has the stream of each value field. Raises `Rejection`."""
        paths, items = self._paths, event.items
        flags = self._column(items.get(paths.observed), paths.observed, _FLAG)
        columns = list(self._columns(items))
        written = [items.get(path, ABSENT) for path in paths.values]
        if written.count(ABSENT) == len(written):
            if flags is None:
                wanted = " or ".join(repr(path) for path in (*paths.values, paths.observed) if path)
                raise Rejection("no_value", f"the record has no field {wanted}; it has {self._field_names(event)}")
            written = [None] * len(written)
        found = []
        for name, path, item in zip(names, paths.values, written, strict=True):
            if item is not ABSENT and not envelopes.is_unavailable(item):
                values, sides = self._values(item, path, flags)
                fields: Any = {column: _spread(entries, len(values), at) for column, at, entries in columns}
                if sides is not None:
                    fields[CENSORED.name] = _agreed(sides, fields.get(CENSORED.name), path)
                if values:
                    found.append((name, values, fields))
        return found

    def _field_names(self, event: Event) -> str:
        row = event.rows[-1]
        if self._settings.format == "influx" and type(row.get("fields")) is dict:
            row = row["fields"]
        names = [shown(name) for name in islice(row, _NAMES_SHOWN)]
        return ", ".join(names + ["..."] * (len(row) > len(names))) or "no fields"

    def _columns(self, items: dict[str, Any]) -> Iterator[_Column]:
        for column, path, rule in self._sources:
            if (item := items.get(path)) is None or envelopes.is_unavailable(item):
                continue
            if column == COVARIATE.name and (members := self.members(item, path)) is not None:
                for place, (name, member) in enumerate(members.items()):
                    if (entries := self._column(member, f"{path}.{shown(name)[1:-1]}", rule)) is not None:
                        for_names, for_items = member_columns(place)
                        yield for_names, path, name
                        yield for_items, f"{path}.{shown(name)[1:-1]}", entries
            elif (entries := self._column(item, path, rule)) is not None:
                yield column, path, entries

    def members(self, item: Any, path: str) -> dict[str, Any] | None:
        """The several covariates in an object, or in an array that has an object for each value."""
        first = next((entry for entry in item if entry is not None), None) if type(item) is list else item
        if type(first) is not dict:
            return None
        objects = [entry for entry in (item if type(item) is list else [item]) if entry is not None]
        if any(type(entry) is not dict or envelopes.is_decimal(entry) for entry in objects):
            return None
        names = dict.fromkeys(name for entry in objects for name in entry)
        if len(names) > MOST_COVARIATES:
            raise Rejection(COVARIATE.rejection, f"{path} has {len(names)} covariates; the limit is {MOST_COVARIATES}")
        for name in names:
            if not 0 < len(name) <= MAX_CATEGORY_BYTES or not name.isprintable():
                rule = f"a name has 1 to {MAX_CATEGORY_BYTES} printable characters"
                raise Rejection(COVARIATE.rejection, f"{path} has a member {shown(name)}; {rule}")
        return item if type(item) is dict else {name: [(entry or {}).get(name) for entry in item] for name in names}

    def _values(self, item: Any, path: str, flags: Any) -> tuple[list[float | None], list[float | None] | None]:
        """The values, with None for each missing one, and their sides if any is written as a limit.

        A value whose flag is false is not looked at.
        """
        many = type(item) is list
        if not many and flags is None:
            if self._sentinels.match(item):
                return [None], None
            if type(item) is str and (limit := rules.limit(item)):
                return [_one(limit[1], path, _VALUE)], [limit[0]]
            return [_one(item, path, _VALUE)], None
        items = item if many else [item]
        self._check_length(items, path)
        if (item is None or item != item) and type(flags) is list:
            items = [None] * len(flags)
        flags = _spread(flags, len(items), self._paths.observed)
        if self._settings.missing:
            marks = zip(map(self._sentinels.match, items), flags or [None] * len(items), strict=True)
            flags = [False if sentinel else flag for sentinel, flag in marks]
        if flags is not None and False in flags:
            items = [None if flag is False else item for item, flag in zip(items, flags, strict=True)]
        sides = None
        if not conforms(items, list[float | None]):
            items, sides = rules.without_limit_signs(items)
        values = self._array(items, path, _VALUE) if many or len(items) > 1 else [_one(items[0], path, _VALUE)]
        if flags is not None and (None, True) in zip(values, flags, strict=True):
            raise Rejection("no_value", f"{self._paths.observed} is true, but {path} is missing")
        return values, sides

    def _column(self, item: Any, path: str, rule: _Rule) -> Any:
        """A checked scalar or list. An empty array is how Protobuf leaves one out."""
        if type(item) is list:
            return self._array(item, path, rule) or None
        return None if item is None else _one(item, path, rule)

    def _array(self, items: list[Any], path: str, rule: _Rule) -> list[Any]:
        self._check_length(items, path)
        try:
            if rule.plain is not None:
                return msgspec.convert(items, rule.plain)
        except (msgspec.ValidationError, UnicodeError):
            pass
        checked: list[Any] = []
        try:
            if conforms(items, list[str | bool | None]):
                read = {item: rule.read(item) for item in dict.fromkeys(items)}
                return [read[item] for item in items]
        except Rejection:
            pass  # once more below, for the position
        try:
            checked.extend(map(rule.read, items))
        except Rejection as error:
            raise Rejection(error.code, f"{path}[{len(checked)}] {error.detail}") from None
        return checked

    def _check_length(self, items: list[Any], path: str) -> None:
        if len(items) > (limit := self._settings.max_array_length):
            raise Rejection("too_large", f"{path} has {len(items)} entries; events.max_array_length is {limit}")


def _one(item: Any, path: str, rule: _Rule) -> Any:
    try:
        return rule.read(item)
    except Rejection as error:
        raise Rejection(error.code, f"{path} {error.detail}") from None


def _spread(column: Any, size: int, path: str) -> list[Any] | None:
    """One entry for each value: a scalar stands for all of them."""
    if type(column) is not list:
        return None if column is None else [column] * size
    if len(column) != size:
        raise Rejection("unequal_lengths", f"{path} has {len(column)} entries, but the number of values is {size}")
    return column


def _agreed(written: list[float | None], declared: list[float | None] | None, path: str) -> list[float | None]:
    """Each value's side, from its sign or else from the field. A field that says "exact" yields to a sign."""
    if declared is None:
        return written
    pairs = list(zip(written, declared, strict=True))
    if any(by_sign and by_field and by_sign != by_field for by_sign, by_field in pairs):
        raise Rejection(CENSORED.rejection, f"{path} is written as a limit on one side, but is censored on the other")
    return [by_sign or by_field for by_sign, by_field in pairs]
