"""A MATLAB file as a log: its vectors, its matrices' columns and its structs' fields."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.logs.joined import JoinedLog
from dknd_ros.logs.log import Log, Options, library, refuse_beyond_a_glance
from dknd_ros.logs.table.columns import NumberColumn
from dknd_ros.logs.table.reader import TableLog
from dknd_ros.logs.table.table import Table
from dknd_ros.logs.table.time import clock_columns

_WIDEST = 64  # columns; a wider matrix is an image or a spectrum
_Columns = dict[str, np.ndarray]


def open_mat(path: Path, options: Options) -> Log:
    io = library("scipy.io", path)
    refuse_beyond_a_glance(path, path.stat().st_size, options)
    try:
        variables, whole = _load(io, path)
    except NotImplementedError as error:
        raise DataError(
            f"{path.name} is in MATLAB's format 7.3. Save it again with save(FILE, '-v7')."
        ) from error
    except (
        ValueError,
        TypeError,
        IndexError,
        OSError,
        zlib.error,
        io.matlab.MatReadError,
    ) as error:
        raise DataError(f"{path.name} is a damaged MATLAB file: {error}.") from error
    found = {name: dict(_vectors(name, one)) for name, one in variables.items() if name[0] != "_"}
    groups = _groups(found)
    if not groups:
        raise DataError(
            f"{path.name} holds no numeric vectors. Tables, timetables and timeseries cannot be "
            "read: save their columns as arrays, or use writetable."
        )

    def table(columns: _Columns) -> TableLog:
        return TableLog(path, options, lambda note: _table(columns, note))

    tables = {label: table(columns) for label, columns in groups.items()}
    log = JoinedLog(path, options, tables) if len(tables) > 1 else tables.popitem()[1]
    if not whole:
        log.note(f"{path.name} is cut short; its last variable is lost.")
    return log


def _load(io: Any, path: Path) -> tuple[dict[str, Any], bool]:
    """Give the variables, and whether they are all there."""
    with path.open("rb") as stream:
        try:
            return io.loadmat(stream, simplify_cells=True), True
        except OSError:
            names = [name for name, _, _ in io.whosmat(stream)[:-1]]
            if not names:
                raise
            return io.loadmat(stream, simplify_cells=True, variable_names=names), False


def _table(columns: _Columns, note: Any) -> Table:
    return Table(list(columns), [NumberColumn(values) for values in columns.values()], note)


def _vectors(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _vectors(f"{name}.{key}", item)
    elif isinstance(value, list) and len(value) <= _WIDEST:
        for index, item in enumerate(value):
            yield from _vectors(f"{name}[{index}]", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2 and min(value.shape) <= _WIDEST:
            columns = value.T if len(value) >= value.shape[1] else value
            yield from ((f"{name}[{index}]", column) for index, column in enumerate(columns))


def _groups(variables: dict[str, _Columns]) -> dict[str, _Columns]:
    """Make a table of each struct that has a time of its own, and one of the longest other vectors.

    A lone table keeps its columns' full names.
    """
    timed: dict[str, _Columns] = {}
    rest: _Columns = {}
    for name, columns in variables.items():
        longest = _longest(columns)
        fields = {key.removeprefix(f"{name}."): values for key, values in longest.items()}
        if fields and fields.keys() != longest.keys() and clock_columns(_table(fields, str)):
            timed[name] = fields
        else:
            rest |= columns
    rest = _longest(rest)
    if len(timed) == 1:
        ((name, fields),) = timed.items()
        own = _longest(rest | {f"{name}.{key}": values for key, values in fields.items()})
        if not rest or len(own) > len(rest) or not clock_columns(_table(rest, str)):
            return {name: own}
    return timed | ({"workspace": rest} if rest else {})


def _longest(columns: _Columns) -> _Columns:
    rows = max(map(len, columns.values()), default=0)
    return {name: values for name, values in columns.items() if len(values) == rows}
