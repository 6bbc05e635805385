"""Give the body of a regular table to Arrow's parser. Any doubt leaves it to the careful one."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dknd_ros.data.readings import DataError
from dknd_ros.logs.csv.layout import Layout, ends_early
from dknd_ros.logs.csv.text import COMMENT, split, split_lines
from dknd_ros.logs.log import Note
from dknd_ros.logs.table import cells
from dknd_ros.logs.table.columns import Column, Times
from dknd_ros.logs.table.table import Table

_TOP_LINES = 400  # from which the delimiter and the header are found


class _ArrowColumn(Column):
    def __init__(self, texts: Any) -> None:
        super().__init__(texts)
        self._array = texts
        self._plain: dict[str, np.ndarray | None] = {}

    def __getitem__(self, rows: Any) -> Any:
        texts = self._array[rows]
        return texts.to_pylist() if isinstance(rows, slice) else texts.as_py()

    def plain(self, mark: str) -> np.ndarray | None:
        if mark not in self._plain:
            numbers = self._cast(mark, pa.float64())
            self._plain[mark] = None if numbers is None else numbers.to_numpy()
        return self._plain[mark]

    def _exact_times(self, mark: str, unit: int) -> Times:
        digits, plain = round(math.log10(unit)), self.plain(mark)
        if plain is not None and 10**digits == unit and np.nanmax(abs(plain)) * unit < 2**61:
            exact = self._cast(mark, pa.decimal128(38, digits))  # fails rather than round
            if exact is not None:
                halves = np.frombuffer(exact.combine_chunks().buffers()[1], "<i8", 2 * len(self))
                known = np.isfinite(plain)
                return Times(0, np.where(known, halves[::2], 0), known)
        return super()._exact_times(mark, unit)

    def _cast(self, mark: str, kind: Any) -> Any:
        """None unless every cell is missing, or a number as Python would write it."""
        texts, first = self._array, self[:20]
        if not all(cells.is_missing(cell) or cells.plain(cell, mark) for cell in first):
            return None
        if mark == ",":
            if pc.any(pc.match_substring(texts, ".")).as_py():
                return None
            texts = pc.replace_substring(texts, ",", ".")
        if not any(map(cells.is_missing, first)):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
        missing = pc.is_in(pc.ascii_lower(texts), pa.array(sorted(cells.MISSING)))
        with suppress(pa.ArrowInvalid):
            return pc.if_else(missing, None, texts).cast(kind)
        return None


def regular_table(data: bytes, name: str, decimal: str | None, note: Note) -> Table | None:
    """Read UTF-8 text that has, under its header, one whole row of data on each line."""
    top = re.match(rb"(?:[^\r\n]*\r?\n){%d}" % _TOP_LINES, data)
    if not top:
        return None
    notes: list[str] = []
    try:
        layout = Layout(split_lines(top[0].decode()), name, notes.append)
    except DataError:
        return None
    above = layout.lines[0] - 1
    if layout.lines != list(range(above + 1, _TOP_LINES + 1)) or above > _TOP_LINES / 4:
        return None
    start = sum(map(len, top[0].splitlines(keepends=True)[:above]))
    last = data[data.rindex(b"\n") + 1 :].decode()  # not empty if the writer may have been stopped
    whole = len(split(last, layout.delimiter)) >= len(layout.titles) and bool(last.strip())
    stop = len(data) if whole else len(data) - len(last.encode())
    while data[stop - 1] in b"\r\n":
        stop -= 1
    columns = _body(data, start, stop, layout)
    if columns is None:
        return None
    count, ends = len(columns[0]), columns[-1]
    if whole and ends_early(ends[-1], lambda: ends[:-1], ends[-200:-1]):
        notes.append(f"Dropped the last line, {above + count}, which looks cut short.")
        count -= 1
        columns = [_ArrowColumn(column._array[:count]) for column in columns]
    elif last.strip() and not whole:
        notes.append(f"Dropped the last line, {above + count + 1}, which looks cut short.")
    for sentence in notes:
        note(sentence)
    lines = range(above + 1, above + 1 + count)
    return Table(layout.titles, columns, note, layout.units, decimal, lines)


def _body(data: bytes, start: int, stop: int, layout: Layout) -> list[_ArrowColumn] | None:
    def holds(part: bytes) -> bool:
        return data.find(part, start, stop) >= 0

    delimiter, width = layout.delimiter, len(layout.titles)
    padded = holds(b" ") and delimiter != " " or holds(b"\t") and delimiter != "\t"
    if holds(b"'") or padded and (delimiter == " " or holds(b'"')):
        return None
    first = data[start : data.index(b"\n", start)].decode()
    names = [str(column) for column in range(len(split(first, delimiter)))]
    try:
        parsed = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:stop]),
            pa.csv.ReadOptions(column_names=names, use_threads=False),
            pa.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # A quote that is left open takes in the lines after it.
    if len(names) < width or holds(b'"') and len(parsed) != data.count(b"\n", start, stop) + 1:
        return None
    trim = padded or holds(b'"')
    texts = [pc.utf8_trim_whitespace(column) if trim else column for column in parsed.columns]
    if any(pc.max(pc.binary_length(spare)).as_py() for spare in texts[width:]):
        return None
    if delimiter == " " and not all(pc.min(pc.binary_length(one)).as_py() for one in texts):
        return None
    columns = [_ArrowColumn(column) for column in texts[:width]]
    return columns if _only_data(columns) else None


def _only_data(columns: list[_ArrowColumn]) -> bool:
    """Tell whether every row holds a number, and none is a comment."""
    bare = np.ones(len(columns[0]), bool)
    for place, column in enumerate(columns):
        plain = column.plain(".")
        plain = column.plain(",") if plain is None else plain
        if plain is not None:
            bare &= ~np.isfinite(plain)
        if place == 0 and bare.any():
            comments = pc.match_substring_regex(column._array, r"^(#|%|//)")
            if any(map(COMMENT.match, column._array.filter(comments).to_pylist())):
                return False
        if not bare.any():
            return True
    return False
