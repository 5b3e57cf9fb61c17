"""Parquet, a batch of rows at a time."""

import uuid
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from stream_kde.errors import require
from stream_kde.files.input_file import InputFile
from stream_kde.files.readers import column_names
from stream_kde.files.request import Cells, Column, Report, Role, kind_of

_BATCH_ROWS = 1 << 16
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UUID_BYTES = 16


def read(source: InputFile, report: Report) -> Iterator[Cells]:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    import pyarrow

    with source.seekable() as file:
        try:
            yield from _batches(parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False), source, report)
        except (pyarrow.ArrowException, OSError) as error:
            raise report.error(f"this Parquet file cannot be read: {error}") from None


def _batches(file: Any, source: InputFile, report: Report) -> Iterator[Cells]:
    import pyarrow

    real_names = _flat(file.schema_arrow.empty_table()).column_names
    wanted = {role: real_names[place] for role, place in column_names.locate(real_names, report).items()}
    done = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=list(set(wanted.values()))):
        table = _flat(pyarrow.Table.from_batches([batch]))
        columns = {role: _cells(table[name], role, report) for role, name in wanted.items()}
        rows = np.arange(done, done + len(table)) + 1
        done += len(table)
        source.rows_done = done / max(file.metadata.num_rows, 1)
        yield Cells(rows, columns)


def _flat(table: Any) -> Any:
    """The table with each field of a struct as a column named "struct.field"."""
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def _cells(column: Any, role: Role, report: Report) -> Column:
    from pyarrow import types

    if hasattr(column.type, "storage_type"):  # an extension, such as UUID
        column = column.cast(column.type.storage_type)
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if types.is_nested(column.type):
        raise report.error(f"it holds {column.type}, not single values", role=role)
    is_label = kind_of(role) in ("stream", "where") or report.request.type_of(role) == "category"
    if types.is_binary(column.type) or types.is_large_binary(column.type) or types.is_fixed_size_binary(column.type):
        return _texts(column)
    if role == "time" and (types.is_timestamp(column.type) or types.is_date(column.type)):
        return column.to_numpy()  # in UTC
    if types.is_duration(column.type):
        report.note(f"column {report.request.columns[role]!r} holds durations, which are read as seconds")
        return column.cast("int64").cast("float64", safe=False).to_numpy() / _PER_SECOND[column.type.unit]
    if types.is_decimal(column.type) and is_label:
        return [None if number is None else _digits(number) for number in column.to_pylist()]
    if types.is_float16(column.type):
        return column.to_numpy().astype(str).astype(np.float64)
    if types.is_float32(column.type) or types.is_decimal(column.type):
        # By way of the digits, so that 0.1 and -999.9 are the same numbers as in a CSV export.
        column = column.cast("string").cast("float64")
    if types.is_floating(column.type) or types.is_integer(column.type):
        return column.to_pylist() if is_label else column.cast("float64", safe=False).to_numpy()
    return column.cast("string").to_pylist()


def _digits(number: Decimal) -> str:
    """All of them, but for zeros that end a fraction: 7.00 has the name that the number 7 has in any other format."""
    text = f"{number:f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _texts(column: Any) -> list[str | None]:
    """Sixteen bytes of fixed size are a UUID. Other bytes are text if they can be, or else hexadecimal."""
    from pyarrow import types

    is_uuid = types.is_fixed_size_binary(column.type) and column.type.byte_width == _UUID_BYTES

    def text(item: bytes) -> str:
        try:
            return str(uuid.UUID(bytes=item)) if is_uuid else item.decode()
        except UnicodeDecodeError:
            return item.hex()

    return [None if item is None else text(item) for item in column.to_pylist()]
