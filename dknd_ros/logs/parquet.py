"""A Parquet file as a log."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.data.fields import LONGEST_LISTED
from dknd_ros.data.readings import DataError
from dknd_ros.logs.log import Options, glanced, library
from dknd_ros.logs.table.columns import Column, NumberColumn
from dknd_ros.logs.table.reader import TableLog
from dknd_ros.logs.table.table import Table


def open_parquet(path: Path, options: Options) -> TableLog:
    arrow, parquet = library("pyarrow", path), library("pyarrow.parquet", path)
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            rows, width = file.metadata.num_rows, file.metadata.num_columns
            most = options.glance // (8 * max(width, 1)) if options.glance else rows
            whole = file.read() if rows <= most else next(file.iter_batches(most))
    except (arrow.ArrowException, OSError) as error:
        raise DataError(
            f"{path.name} is damaged or cut short, and Parquet keeps its index at the end: {error}"
        ) from error
    named = _index_first(whole) if rows else ()
    columns = [column for name, values in named for column in _columns(name, values)]
    if not columns:
        raise DataError(f"{path.name} has no rows of numbers.")
    titles, cells = zip(*columns)
    log = TableLog(path, options, lambda note: Table(titles, cells, note))
    if options.glance and rows > most:
        log.note(glanced(options.glance))
    return log


def _index_first(table: Any) -> list[tuple[str, Any]]:
    """The columns by name. pandas puts its index last, or only describes it if it is even."""
    import pyarrow as pa

    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    named = sorted(zip(table.schema.names, table.columns), key=lambda one: one[0] not in indexes)
    for index in indexes:
        if isinstance(index, dict) and index.get("name"):
            values = np.arange(index["start"], index["stop"], index["step"])
            if len(values) >= len(table):  # or the rows have changed since pandas wrote that
                named.insert(0, (str(index["name"]), pa.array(values[: len(table)])))
    return named


def _columns(name: str, values: Any) -> Iterator[tuple[str, Column]]:
    import pyarrow as pa
    import pyarrow.compute as pc

    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    kind, types = values.type, pa.types
    name = "" if name == "__index_level_0__" else name  # pandas' unnamed index
    if types.is_dictionary(kind):
        yield from _columns(name, values.dictionary_decode())
    elif types.is_struct(kind):
        for field, child in zip(kind, values.flatten()):
            yield from _columns(f"{name}.{field.name}", child)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        values = pc.if_else(pc.equal(pc.list_value_length(values), 0), None, values)
        shortest = pc.min(pc.list_value_length(values)).as_py() or 0
        for index in range(shortest if shortest <= LONGEST_LISTED else 0):
            yield from _columns(f"{name}[{index}]", pc.list_element(values, index))
    elif types.is_timestamp(kind) or types.is_duration(kind):
        finest = pa.timestamp("ns", kind.tz) if types.is_timestamp(kind) else pa.duration("ns")
        with suppress(pa.ArrowInvalid):  # dates such as 9999-12-31 are no log's clock
            times = values.cast(finest).cast(pa.int64()).to_numpy(zero_copy_only=False)
            yield name, NumberColumn(times, is_clock=True)
    elif types.is_integer(kind) or types.is_floating(kind):
        yield name, NumberColumn(values.to_numpy(zero_copy_only=False))
    elif types.is_boolean(kind) or types.is_decimal(kind):
        yield name, NumberColumn(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    elif types.is_string(kind) or types.is_large_string(kind) or types.is_time(kind):
        yield name, Column(values.cast(pa.string()).fill_null("").to_pylist())
