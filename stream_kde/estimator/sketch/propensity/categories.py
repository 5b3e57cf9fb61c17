"""The discrete strata: three fixed ones, and then one for each category in order of arrival."""

from collections.abc import Iterable

import numpy as np

from stream_kde.arrays import Floats, Ints
from stream_kde.columns import category_column
from stream_kde.fields import COVARIATE

CATEGORY = category_column(COVARIATE.name)  # within a sketch, this column holds the numbers of strata
NO_COVARIATE, SUPPLIED, POOLED, FIRST_NAMED = range(4)
MOST_CATEGORIES = 1024  # later ones share the stratum POOLED
LONGEST_NAME = 256


class Categories:
    __slots__ = ("_strata",)

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._strata = {name: stratum for stratum, name in enumerate(names, FIRST_NAMED)}

    def copy(self) -> "Categories":
        return Categories(self._strata)

    @property
    def names(self) -> list[str]:
        return list(self._strata)

    def strata(self, names: list[str], positions: Ints) -> Floats:
        """The stratum of the name at each position, and NaN for the position -1."""
        return np.array([*map(self._stratum, names), np.nan])[positions]

    def adopt(self, other: "Categories") -> Ints:
        """Take in another's categories. Returns the number here of each of its strata."""
        return np.array([*range(FIRST_NAMED), *map(self._stratum, other.names)], np.intp)

    def _stratum(self, name: str) -> int:
        name = name[:LONGEST_NAME]
        if name not in self._strata and len(self._strata) < MOST_CATEGORIES:
            self._strata[name] = FIRST_NAMED + len(self._strata)
        return self._strata.get(name, POOLED)
