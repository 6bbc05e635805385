"""A MATLAB file as a log: its vectors, its matrices' columns and its structs' fields."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import suppress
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
_DAMAGE = (ValueError, TypeError, IndexError, OSError, zlib.error)
_Columns = dict[str, np.ndarray]


def open_mat(path: Path, options: Options) -> Log:
    io = library("scipy.io", path)
    refuse_beyond_a_glance(path, path.stat().st_size, options)
    try:
        variables, lost = _load(io, path)
    except NotImplementedError as error:
        raise DataError(
            f"{path.name} is in MATLAB's format 7.3. Save it again with save(FILE, '-v7')."
        ) from error
    except (*_DAMAGE, io.matlab.MatReadError) as error:
        raise DataError(f"{path.name} is a damaged MATLAB file: {error}.") from error
    found = {
        label: dict(_vectors(label, part))
        for name, value in variables.items()
        for label, part in _by_clock(name, value)
        if name[0] != "_"
    }
    groups, others = _groups(found)
    if not groups:
        raise DataError(
            f"{path.name} holds no numeric vectors. Tables, timetables and timeseries cannot be "
            "read: save their columns as arrays, or use writetable."
        )

    def table(columns: _Columns) -> TableLog:
        return TableLog(path, options, lambda note: _table(columns, note))

    tables = {label: table(columns) for label, columns in groups.items()}
    log = JoinedLog(path, options, tables) if len(tables) > 1 else tables.popitem()[1]
    if lost:
        log.note(f"Left out {_some(lost)}: cut short, or in a form that cannot be read.")
    if others:
        log.note(f"Left out {_some(others)}: no time fits their number of rows.")
    return log


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def _load(io: Any, path: Path) -> tuple[dict[str, Any], list[str]]:
    """Give the variables, and the names of those that cannot be read."""
    with path.open("rb") as stream:
        try:
            return io.loadmat(stream, simplify_cells=True), []
        except _DAMAGE:
            names = [name for name, _, _ in io.whosmat(stream)]
            variables: dict[str, Any] = {}
            for name in names:
                with suppress(*_DAMAGE):
                    variables |= io.loadmat(stream, simplify_cells=True, variable_names=[name])
            if not variables.keys() & names:
                raise
            return variables, [name for name in names if name not in variables]


def _table(columns: _Columns, note: Any) -> Table:
    return Table(list(columns), [NumberColumn(values) for values in columns.values()], note)


def _timed(columns: _Columns) -> bool:
    return bool(columns) and bool(clock_columns(_table(_longest(columns), str)))


def _parts(name: str, value: Any) -> dict[str, Any]:
    """A struct's fields, or a few cells."""
    if isinstance(value, dict):
        return {f"{name}.{key}": item for key, item in value.items()}
    few = isinstance(value, list) and len(value) <= _WIDEST
    return {f"{name}[{index}]": item for index, item in enumerate(value)} if few else {}


def _by_clock(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A variable, or its parts where they have several clocks, as one for each sensor."""
    parts = _parts(name, value)
    own = [key for key, part in parts.items() if _parts(key, part) and _timed(_fields(part))]
    rest = {key.removeprefix(f"{name}."): part for key, part in parts.items() if key not in own}
    # One clock, as in `odom.header.stamp`, is that of the fields beside it too.
    if not own or (len(own) == 1 and rest and not _timed(_fields(rest))):
        yield name, value
        return
    yield name, rest
    for key in own:
        yield from _by_clock(key, parts[key])


def _fields(value: Any) -> _Columns:
    return {name.lstrip("."): values for name, values in _vectors("", value)}


def _stacked(rows: list[Any]) -> Any:
    """Columns from a struct or a cell for each row; None where the rows are unlike."""
    if all(isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows):
        return {key: _stacked([row[key] for row in rows]) for key in rows[0]}
    with suppress(ValueError, TypeError):
        return np.array(rows, float)


def _vectors(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if parts := _parts(name, value):
        for key, part in parts.items():
            yield from _vectors(key, part)
    elif isinstance(value, list) and value:
        yield from _vectors(name, _stacked(value))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2 and min(value.shape) <= _WIDEST:
            columns = value.T if len(value) >= value.shape[1] else value
            yield from ((f"{name}[{index}]", column) for index, column in enumerate(columns))


def _groups(variables: dict[str, _Columns]) -> tuple[dict[str, _Columns], list[str]]:
    """Make a table of each struct that has a time of its own, and one of the longest other vectors.

    A lone table keeps its columns' full names. Also gives the names of the vectors in no table.
    """
    timed: dict[str, _Columns] = {}
    rest: _Columns = {}
    for name, columns in variables.items():
        fields = {key.removeprefix(f"{name}."): values for key, values in columns.items()}
        if fields.keys() != columns.keys() and _timed(fields):
            timed[name] = _longest(fields)
        else:
            rest |= columns
    tables = timed | ({"workspace": _longest(rest)} if rest else {})
    if len(timed) == 1:
        ((name, fields),) = timed.items()
        beside = _as_long(rest, max(map(len, fields.values())))
        if not _timed(rest) or beside.keys() >= tables["workspace"].keys():
            tables = {name: beside | {f"{name}.{key}": values for key, values in fields.items()}}
    kept = {full for name, table in tables.items() for k in table for full in (k, f"{name}.{k}")}
    return tables, [name for columns in variables.values() for name in columns if name not in kept]


def _longest(columns: _Columns) -> _Columns:
    return _as_long(columns, max(map(len, columns.values()), default=0))


def _as_long(columns: _Columns, rows: int) -> _Columns:
    """Those of so many rows. Commands often lack the last, since they lie between the states."""
    return {
        name: values if len(values) == rows else np.append(values, np.nan)
        for name, values in columns.items()
        if 0 <= rows - len(values) <= 1
    }
