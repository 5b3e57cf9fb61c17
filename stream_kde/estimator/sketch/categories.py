"""The discrete strata: three fixed ones, and then one for each category in order of arrival."""

import zlib
from collections.abc import Iterable

import numpy as np

from stream_kde.arrays import Ints

NO_COVARIATE, SUPPLIED, POOLED, FIRST_NAMED = range(4)
MOST_CATEGORIES = 1024  # later ones share the stratum POOLED
LONGEST_NAME = 256  # characters, for the categories of the covariate that has no name
# Bytes, for the names of the others and of their categories, so that the state of 16 covariates stays bounded too.
LONGEST_SHORTENED = 48


def shortened(name: str) -> str:
    """A long name's start and a checksum, which keeps it apart from others with that start."""
    encoded = name.encode(errors="surrogatepass")
    if len(encoded) <= LONGEST_SHORTENED:
        return name
    ending = f"~{zlib.crc32(encoded):08x}"
    return encoded[: LONGEST_SHORTENED - len(ending)].decode(errors="ignore") + ending


class Categories:
    __slots__ = ("_shorten", "_strata")

    def __init__(self, names: Iterable[str] = (), shorten: bool = False) -> None:
        self._shorten = shorten
        self._strata = {name: stratum for stratum, name in enumerate(names, FIRST_NAMED)}

    def copy(self) -> "Categories":
        return Categories(self._strata, self._shorten)

    @property
    def names(self) -> list[str]:
        return list(self._strata)

    def adopt(self, other: "Categories") -> Ints:
        """Take in another's categories. Returns the number here of each of its strata."""
        return np.array([*range(FIRST_NAMED), *map(self.stratum, other.names)], np.intp)

    def stratum(self, name: str) -> int:
        """A new name gets the next, while there is room."""
        name = shortened(name) if self._shorten else name[:LONGEST_NAME]
        if name not in self._strata and len(self._strata) < MOST_CATEGORIES:
            self._strata[name] = FIRST_NAMED + len(self._strata)
        return self._strata.get(name, POOLED)
