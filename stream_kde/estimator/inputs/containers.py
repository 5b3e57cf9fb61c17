"""The containers of NumPy, pandas, Polars, Arrow and Python, as flat arrays. None of those libraries is imported."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stream_kde.arrays import Ints, factorise


def is_scalar(given: Any) -> bool:
    return isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", None) == 0


def is_null(item: Any) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def flat(given: Any, name: str) -> np.ndarray:
    """One entry an event, in order. A null is NaN, NaT, or an object that `is_null`."""
    if (columns := frame_columns(given)) is not None:
        if len(columns) != 1:
            raise ValueError(f"{name} has {len(columns)} columns; pass the one that is meant")
        return flat(columns[0][1], name)
    array = _array(given, name)
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise ValueError(f"{name} must be a scalar or a flat sequence, not an array of shape {array.shape}")
    return array.reshape(-1)


def _array(given: Any, name: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        return _unmasked(given)
    if (coded := categorical(given)) is not None:
        categories, codes = coded
        return np.fromiter([*categories, None], object)[codes]
    if hasattr(type(given), "as_py"):  # an Arrow scalar
        given = given.as_py()
    elif getattr(getattr(given, "dtype", None), "tz", None) is not None:
        given = given.to_numpy("datetime64[us]")  # pandas would give an object for each time that has a zone
    elif not (is_scalar(given) or hasattr(given, "__array__") or isinstance(given, list | tuple | Mapping)):
        given = list(given)
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} must be a scalar or a flat sequence") from None
    if isinstance(given, list | tuple) and array.dtype.kind in "USm":
        return np.array(given, object)  # NumPy would turn the numbers among them into text, or into durations
    return array.astype(object) if array.dtype.kind == "T" else array


def _unmasked(given: np.ma.MaskedArray) -> np.ndarray:
    kind = given.dtype.kind
    null: Any = np.nan if kind in "fiu" else np.array("NaT", given.dtype) if kind in "mM" else None
    return np.where(np.ma.getmaskarray(given), null, np.asarray(given.data))


def categorical(given: Any) -> tuple[list[Any], Ints] | None:
    """The categories of a pandas categorical or an Arrow dictionary, and each entry's position in them or -1.

    Polars' categories are always text, and need no more than any other text.
    """
    dtype = getattr(given, "dtype", None)
    if hasattr(dtype, "categories") and hasattr(values := getattr(given, "array", given), "codes"):
        return values.categories.tolist(), values.codes.astype(np.intp)
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return factorise(given.tolist())
    if hasattr(getattr(given, "type", None), "index_type") and hasattr(given, "to_pylist"):
        return factorise(given.to_pylist())  # its conversion to NumPy gives a null the first category
    return None


def frame_columns(given: Any) -> list[tuple[str, Any]] | None:
    """The named columns of a data frame, an Arrow table or a structured array. None for anything else."""
    if isinstance(given, np.ndarray):
        return None if given.dtype.names is None else [(name, given[name]) for name in given.dtype.names]
    kind = type(given)  # a pandas Series has an attribute for each of its labels
    if hasattr(kind, "column_names"):
        return list(zip(given.column_names, given.columns, strict=True))
    if hasattr(kind, "get_columns"):
        return [(column.name, column) for column in given.get_columns()]
    if hasattr(kind, "columns") and hasattr(kind, "items"):
        return [(str(name), column) for name, column in given.items()]
    return None


def for_each_event(array: np.ndarray, given: Any, size: int, name: str) -> np.ndarray:
    """`array`, which was made from `given`; a scalar stands for every event."""
    if array.size == size:
        return array
    if array.size == 1 and is_scalar(given):
        return array.repeat(size)
    raise ValueError(f"{name} has {array.size} entries, but there are {size} values")
