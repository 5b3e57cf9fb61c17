"""Events as columns: checking what `update` is given, and holding it until a block is full."""

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_kde.arrays import LARGEST, Flags, Floats, Ints, clamp
from stream_kde.estimator.loops import drop_missing


@dataclass(slots=True)
class Events:
    """Equally long columns, in which NaN means "none". A column that is None is all NaN."""

    value: Floats
    covariate: Floats | None = None  # a numeric covariate
    category: Floats | None = None  # a category's slot in the propensity model
    propensity: Floats | None = None

    def __len__(self) -> int:
        return self.value.size

    def __getitem__(self, part: slice) -> "Events":
        if self.plain:
            return Events(self.value[part])
        return Events(self.value[part], *(None if column is None else column[part] for column in self.extras))

    def copy(self) -> "Events":
        if self.plain:
            return Events(self.value.copy())
        return Events(self.value.copy(), *(None if column is None else column.copy() for column in self.extras))

    @property
    def plain(self) -> bool:
        return self.covariate is self.category is self.propensity is None

    @property
    def extras(self) -> tuple[Floats | None, Floats | None, Floats | None]:
        return self.covariate, self.category, self.propensity

    def first_explained(self) -> int | None:
        """The position of the first event that has a covariate or a propensity."""
        if self.plain:
            return None
        present = [~np.isnan(column) for column in self.extras if column is not None]
        return min((int(flags.argmax()) for flags in present if flags.any()), default=None)


@dataclass(frozen=True, slots=True)
class Observed:
    """The events that have a value."""

    positions: Ints | None  # None if all do
    values: Floats  # clamped to the table's range
    low: float
    high: float

    @classmethod
    def of(cls, events: Events) -> "Observed":
        values, positions = events.value, None
        low = values[:64].min(initial=math.inf)  # most often the first few show that some are missing
        if math.isnan(low) or math.isnan(low := values.min(initial=math.inf)):
            positions, values = drop_missing(values)
            low = values.min(initial=math.inf)
        high = values.max(initial=-math.inf)
        if low < -LARGEST or high > LARGEST:
            values = clamp(values, -LARGEST, LARGEST)
        return cls(positions, values, float(low) + 0.0, float(high) + 0.0)

    def __len__(self) -> int:
        return self.values.size

    def position(self, index: int) -> int:
        """Where the value number `index` stands among all the events."""
        return int(index if self.positions is None else self.positions[index])

    def among(self, column: Any) -> Any:
        """The observed events' entries of `column`, which may be None."""
        return column if column is None or self.positions is None else column.take(self.positions, mode="clip")


class Buffer:
    """The events of the block that is not yet full. The extra columns are padded only when they are needed."""

    __slots__ = ("extras", "value")

    def __init__(self) -> None:
        self.value = array("d")
        self.extras: dict[int, array[float]] = {}

    def extra(self, index: int) -> "array[float]":
        """The extra column `index`, as long as `value`."""
        column = self.extras.get(index)
        if column is None:
            column = self.extras[index] = array("d")
        if len(column) < len(self.value):
            column.extend([math.nan] * (len(self.value) - len(column)))
        return column

    def extend(self, events: Events) -> None:
        for index, column in enumerate(events.extras):
            if column is not None:
                self.extra(index).frombytes(column.tobytes())
        self.value.frombytes(events.value.tobytes())

    def before(self, events: Events) -> Events:
        """The contents followed by `events`."""
        columns: list[Any] = [np.concatenate((self.value, events.value))]
        for index, column in enumerate(events.extras):
            if column is not None or index in self.extras:
                later = np.full(len(events), np.nan) if column is None else column
                columns.append(np.concatenate((self.extra(index), later)))
            else:
                columns.append(None)
        return Events(*columns)

    def events(self) -> Events:
        """A copy of the contents, in one form whichever way they arrived."""
        if not self.extras:
            return Events(_canonical(self.value))
        extras = (_canonical(self.extra(index)) if index in self.extras else None for index in range(3))
        return Events(_canonical(self.value), *(None if c is None or np.isnan(c).all() else c for c in extras))


def _canonical(column: "array[float]") -> Floats:
    values = np.frombuffer(column).copy()
    values[np.isnan(values)] = np.nan
    return values


def checked_values(values: Any, observed: Any, bounds: tuple[float, float]) -> Floats:
    """The values as floats, with NaN where they are missing."""
    if observed is None:
        value = numbers(values, "values")
    else:
        seen = _flags(observed)
        value = numbers(values, "values", ignored=~seen)
        seen = same_length(seen, observed, value.size, "observed")
        if (absent := seen & np.isnan(value)).any():
            raise ValueError(f"values[{absent.argmax()}] is missing, but it is marked as observed")
        value = np.where(seen, value, np.nan)
    low, high = bounds
    if np.isinf(value).any():
        raise ValueError(f"values[{np.isinf(value).argmax()}] is infinite; use None or NaN for a missing value")
    if (low > -math.inf or high < math.inf) and (outside := (value < low) | (value > high)).any():
        raise ValueError(
            f"values[{outside.argmax()}] is {value[outside.argmax()]}, outside the support [{low}, {high}]"
        )
    return value


def checked_propensity(propensity: Any, size: int) -> Floats:
    chance = same_length(numbers(propensity, "propensity"), propensity, size, "propensity")
    wrong = (chance > 1) | (chance <= 0)
    if wrong.any():
        raise ValueError(f"propensity[{wrong.argmax()}] is {chance[wrong.argmax()]}; it must be above 0 and at most 1")
    return chance


def checked_covariate(covariate: Any, size: int) -> tuple[Floats | None, list[str | None] | None]:
    """The covariate's numbers and its category names; each is None if there are none."""
    column = same_length(_column(covariate, "covariate"), covariate, size, "covariate")
    names: list[str | None] | None = None
    if column.dtype.kind in "OUSb":
        items = column.tolist()
        if set(map(type, items)) <= {str, type(None)}:
            return None, items
        names = [_category(item) for item in items]
        column = np.array([None if name is not None else item for item, name in zip(items, names, strict=True)], object)
    number = numbers(column, "covariate")
    if max(np.fmax.reduce(number, initial=0), -np.fmin.reduce(number, initial=0)) > LARGEST:
        if np.isinf(number).any():
            raise ValueError(f"covariate[{np.isinf(number).argmax()}] is infinite")
        number = clamp(number, -LARGEST, LARGEST)
    return number, names


def _category(item: Any) -> str | None:
    if isinstance(item, bool | np.bool_):
        return "true" if item else "false"
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return str(item) if isinstance(item, str) else None


def same_length(column: np.ndarray, given: Any, size: int, name: str) -> np.ndarray:
    """`column`, which was made from `given`; a scalar stands for every event."""
    if column.size == size:
        return column
    if column.size == 1 and (isinstance(given, str | bytes) or np.ndim(given) == 0):
        return column.repeat(size)
    raise ValueError(f"{name} has {column.size} entries, but there are {size} values")


def numbers(given: Any, name: str, ignored: Flags | None = None) -> Floats:
    """Floats, with NaN for every library's null. Entries marked `ignored` need not be numbers."""
    if type(given) is np.ndarray and given.dtype == np.float64 and given.ndim == 1:
        return given
    column = _column(given, name)
    if column.dtype.kind in "fiub":
        return column.astype(np.float64)
    if column.dtype.kind not in "OUS":
        raise ValueError(f"{name} must be real numbers, not {column.dtype}")
    if ignored is not None and ignored.size in (1, column.size):
        column = np.where(ignored, None, column)  # type: ignore[call-overload]
    items = column.tolist()
    if set(map(type, items)) <= {float, type(None)}:
        return np.array(items, np.float64)
    return np.array([_number(item, name, position) for position, item in enumerate(items)], np.float64)


def _number(item: Any, name: str, position: int) -> float:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return math.nan
    try:
        if not isinstance(item, str | bytes | complex):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name}[{position}] is {item!r:.60}, which is not a real number")


def _column(given: Any, name: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        filler: Any = np.nan if given.dtype.kind in "fiu" else None
        column = np.where(np.ma.getmaskarray(given), filler, given.data)
    else:
        if hasattr(given, "__next__"):
            given = list(given)
        try:
            column = np.asarray(given)
        except ValueError:
            raise ValueError(f"{name} must be a scalar or a flat sequence") from None
        if isinstance(given, list | tuple) and column.dtype.kind in "US":
            column = np.array(given, object)  # NumPy would turn the numbers among strings into text
    if column.ndim > 1:
        raise ValueError(f"{name} must be a scalar or a flat sequence, not an array of shape {column.shape}")
    return column.reshape(-1)


def _flags(observed: Any) -> Flags:
    flags = numbers(observed, "observed")
    if (wrong := (flags != 0) & (flags != 1)).any():
        raise ValueError(f"observed[{wrong.argmax()}] must be true, false, 1 or 0")
    return flags == 1
