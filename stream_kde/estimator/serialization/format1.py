"""Format 1, and its upgrade to format 2. It uses none of the estimator's code, so that later changes cannot break it.

    header length (4 bytes) | header (JSON) | arrays

The header holds the options, the categories, the counters and each array's length in bytes. An array that repeats an
earlier one has, in place of its length, -1 less that one's position among the distinct arrays. Arrays are known by
their order alone, which is the order in which they are read here.
"""

import json
import struct
from typing import Any

import msgspec

_OPTIONS = ("method", "bandwidth", "gamma0", "half_life", "support")
_PENDING = ("value", "covariate", "covariate.category", "propensity")
_VALUE_ROWS = ("mass", "moment", "square", "uncorrected")
_AGE_ROWS = tuple(f"age{age}" for age in range(8))
_COVARIATE_ROWS = ("mass", "moment", "square", "closed_weight", "closed_observed", "open_weight", "open_observed")
_LENGTH_BYTES = 4
_FIGURES = struct.Struct("<4d")


class _Arrays:
    def __init__(self, lengths: list[int], body: bytes) -> None:
        distinct: list[bytes] = []
        self.left: list[bytes] = []
        offset = 0
        for length in lengths:
            if length >= 0:
                distinct.append(body[offset : offset + length])
                offset += length
            self.left.append(distinct[-1] if length >= 0 else distinct[-1 - length])
        if offset != len(body):
            raise ValueError("its arrays are not as long as its header says")

    def next(self) -> bytes:
        if not self.left:
            raise ValueError("it has too few arrays")
        return self.left.pop(0)

    def histogram(self, rows: tuple[str, ...]) -> dict[str, Any]:
        return {"edges": self.next(), "capacity": self.next(), "sums": {"rows": {row: self.next() for row in rows}}}


def upgrade(body: bytes) -> bytes:
    end = _LENGTH_BYTES + int.from_bytes(body[:_LENGTH_BYTES], "little")
    header = json.loads(body[_LENGTH_BYTES:end])
    arrays = _Arrays(header["arrays"], body[end:])
    options = dict(zip(_OPTIONS, header["options"], strict=True))
    sketch: dict[str, Any] = {
        "options": options,
        "pending": {name: column for name in _PENDING if (column := arrays.next())},
    }
    if "counts" in header:
        sketch["recursion"] = _recursion(header["counts"], options, arrays)
    if arrays.left:
        raise ValueError("it has too many arrays")
    categories = [str.encode(name, errors="surrogatepass") for name in header["categories"]]
    sketch["covariates"] = [{"categories": categories}] if categories or _has_numbers(sketch) else []
    return msgspec.msgpack.encode(sketch)


def _has_numbers(sketch: dict[str, Any]) -> bool:
    """Whether an event has had a numeric covariate."""
    propensity = sketch.get("recursion", {}).get("propensity")
    in_cells = propensity is not None and any(propensity["model"]["covariate"]["sums"]["rows"]["mass"])
    return in_cells or "covariate" in sketch["pending"]


def _recursion(counts: list[int], options: dict[str, Any], arrays: _Arrays) -> dict[str, Any]:
    count, observed, horizon, spare_points, recent_count, recent_observed = counts
    if len(figures := arrays.next()) != _FIGURES.size:
        raise ValueError("its range is not four numbers")
    low, high, rounding_step, square = _FIGURES.unpack(figures)
    by_age = options["method"] == "recursive" and options["bandwidth"] in ("plugin", "local")
    return {
        "count": count,
        "observed": observed,
        "horizon": horizon,
        "spare_points": spare_points,
        "low": low,
        "high": high,
        "rounding_step": rounding_step,
        "recent": {
            "x": arrays.next(),
            "mass": arrays.next(),
            "square": square,
            "count": recent_count,
            "observed": recent_observed,
        },
        "histogram": arrays.histogram(_VALUE_ROWS + _AGE_ROWS * (by_age and options["half_life"] is None)),
        "propensity": {"model": _strata(arrays)} if arrays.left else None,
    }


def _strata(arrays: _Arrays) -> dict[str, Any]:
    """Format 1 has no weights, so each stratum's weight is its events."""
    return {
        "kind": "strata",
        "covariate": arrays.histogram(_COVARIATE_ROWS),
        "discrete": {"rows": {"events": arrays.next(), "observed": arrays.next()}, "repeats": {"weight": "events"}},
        "discrete_capacity": arrays.next(),
        "propensity": arrays.next(),
        "group": arrays.next(),
    }
