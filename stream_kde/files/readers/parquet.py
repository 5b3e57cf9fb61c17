"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_kde.errors import require
from stream_kde.files.input_file import InputFile
from stream_kde.files.readers import column_names
from stream_kde.files.request import Cells, Column, Report, Role

_BATCH_ROWS = 1 << 16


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

    if types.is_nested(column.type):
        raise report.error(f"it holds {column.type}, not single values", role=role)
    is_label = role == "stream" or (role == "covariate" and report.request.covariate_type == "category")
    if types.is_float32(column.type) or types.is_decimal(column.type):
        # By way of the digits, so that 0.1 and -999.9 are the same numbers as in a CSV export.
        column = column.cast("string").cast("float64")
    if types.is_floating(column.type) or types.is_integer(column.type):
        return column.to_pylist() if is_label else column.cast("float64", safe=False).to_numpy()
    return column.cast("string").to_pylist()
