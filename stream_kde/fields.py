"""The table of fields: all that an event can carry beside its stream and its value.

The decoders, the encoder, the event's JSON Schema, the `[events]` settings, the file reader, the flags of `fit` and
`produce`, and the checks in `StreamKDE.update` all loop over `FIELDS`. CONTRIBUTING.md says how to add a row.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NewType

from stream_kde import times

FieldCode = NewType("FieldCode", str)
LARGEST_FLOAT = math.nextafter(math.inf, 0)
MOST_COVARIATES = 16

ABOVE, BELOW = 1.0, -1.0  # where the truth lies, from the limit that is given as the value
SIDE_NAMES = {ABOVE: "above", BELOW: "below"}
_LIMIT_SIGNS = {"<=": BELOW, ">=": ABOVE, "<": BELOW, ">": ABOVE, "≤": BELOW, "≥": ABOVE}
# True is above, as a timeout is. Statisticians call the two right and left censoring.
CENSORED_WORDS = (
    dict.fromkeys(("above", "right", "true", "t", "yes", "y", "1", "1.0"), ABOVE)
    | dict.fromkeys(("below", "left", "-1", "-1.0"), BELOW)
    | dict.fromkeys(("exact", "none", "false", "f", "no", "n", "0", "0.0", "=", ""), math.nan)
    | _LIMIT_SIGNS
)


def censored_side(item: Any) -> float:
    """`ABOVE`, `BELOW`, or NaN for an exact value, from a word, a boolean, 1, -1 or 0, or a null."""
    if isinstance(item, str):
        if (side := CENSORED_WORDS.get(item.strip().lower())) is not None:
            return side
    elif item is None or isinstance(item, int | float | Decimal) and (item != item or item in (ABOVE, BELOW, 0)):
        return float(item or math.nan)
    raise ValueError(f'is {item!r:.60}, not "above", "below", true or false')


def split_limit(text: str) -> tuple[float, str]:
    """The side and the rest of a value that is written as a limit, such as "<0.5". NaN and the text for any other."""
    bare = text.lstrip()
    for sign in (bare[:2], bare[:1]):
        if sign in _LIMIT_SIGNS:
            return _LIMIT_SIGNS[sign], bare[len(sign) :].lstrip()
    return math.nan, text


@dataclass(frozen=True)
class Range:
    """The finite numbers that are above one limit and at most another."""

    above: float = -math.inf
    at_most: float = math.inf

    def excludes(self, numbers: Any) -> Any:
        """For a number or an array. NaN is not excluded: in a column it stands for "none"."""
        return (numbers <= self.above) | (numbers > min(self.at_most, LARGEST_FLOAT))

    def __str__(self) -> str:
        lower = "" if self.above == -math.inf else f"above {self.above:g} and "
        return lower + ("finite" if self.at_most == math.inf else f"at most {self.at_most:g}")


@dataclass(frozen=True)
class Field:
    """Its name is that of its column, its setting, its flag and its argument of `update`."""

    name: str
    meaning: str
    range: Range = Range()
    categories: bool = False  # whether text is a category's name, rather than a mistake
    nan_is_none: bool = True  # otherwise NaN is a mistake, and only None or null means "none"
    # Producers may already send a field of this name with another meaning. So only the first release's fields are read
    # from events without a setting that asks for it.
    read_by_default: bool = False
    # For a field that is not written as the number in its column: that number, or NaN for none, from what was written.
    # It raises `ValueError` with a message that goes on from the field's name.
    parse: Callable[[Any], float] | None = None

    @property
    def rejection(self) -> FieldCode:
        """The code under which a record is rejected for this field."""
        return FieldCode(f"bad_{self.name}")


COVARIATE = Field(
    "covariate",
    "A number or a category, known for every event, that explains which values go missing.",
    categories=True,
    read_by_default=True,
)
PROPENSITY = Field("propensity", "The known chance of being observed.", Range(0, 1), read_by_default=True)
WEIGHT = Field(
    "weight", "How many events this one stands for, as with sampled traces.", Range(above=0), nan_is_none=False
)

CENSORED = Field(
    "censored",
    'Whether the value is only a limit: the truth is "above" it, as with a timeout, or "below" it. True is above.',
    Range(math.nextafter(BELOW, -math.inf), ABOVE),
    parse=censored_side,
)
TIME = Field(
    "time",
    "When the event happened: ISO 8601, or Unix time in s, ms, us or ns.",
    Range(math.nextafter(times.EARLIEST, -math.inf), times.LATEST),
    parse=times.seconds,
)

FIELDS = [COVARIATE, PROPENSITY, WEIGHT, CENSORED, TIME]
