"""The table of fields: all that an event can carry beside its stream and its value.

The decoders, the encoder, the event's JSON Schema, the `[events]` settings, the file reader, the flags of `fit` and
`produce`, and the checks in `StreamKDE.update` all loop over `FIELDS`. CONTRIBUTING.md says how to add a row.
"""

import math
from dataclasses import dataclass
from typing import Any, NewType

FieldCode = NewType("FieldCode", str)
LARGEST_FLOAT = math.nextafter(math.inf, 0)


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

FIELDS = [COVARIATE, PROPENSITY, WEIGHT]
