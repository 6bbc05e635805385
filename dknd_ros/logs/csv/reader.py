"""A CSV file as a log."""

from __future__ import annotations

from pathlib import Path

from dknd_ros.logs.csv.layout import Layout
from dknd_ros.logs.csv.text import read_text, split_lines
from dknd_ros.logs.log import Note, Options, glanced
from dknd_ros.logs.table.columns import Column
from dknd_ros.logs.table.reader import TableLog
from dknd_ros.logs.table.table import Table

LARGE = 1 << 19  # bytes from which the fast parser saves more time than its import takes
_CAREFUL_COST = 6  # times the memory that the fast parser needs


def open_csv(path: Path, options: Options) -> TableLog:
    return TableLog(path, options, lambda note: _table(path, options, note))


def _table(path: Path, options: Options, note: Note) -> Table:
    most = options.glance
    data, cut = read_text(path, note, most)
    table = None
    if len(data) >= LARGE:
        try:
            from dknd_ros.logs.csv.fast import regular_table
        except ImportError:
            note("Large tables are read many times faster after: pip install pyarrow")
        else:
            table = regular_table(data, path.name, options.decimal, note)
    if table is None:
        if most and len(data) > most // _CAREFUL_COST:
            most //= _CAREFUL_COST
            data, cut = read_text(path, note, most)
        layout = Layout(split_lines(data.decode()), path.name, note)
        columns = [Column(texts) for texts in zip(*layout.rows)]
        table = Table(
            layout.titles, columns, note, layout.units, options.decimal, layout.lines, layout.lost
        )
    if most and cut:
        note(glanced(most))
    return table
