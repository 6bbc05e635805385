"""Find the table in a CSV file's lines, and set aside everything that is not data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from dknd_ros.data.readings import DataError
from dknd_ros.logs.csv.header import Header, find_header, trimmed
from dknd_ros.logs.csv.text import COMMENT, DELIMITERS, find_delimiter, numbered, split
from dknd_ros.logs.log import Note, counted
from dknd_ros.logs.table import cells

_Row = tuple[int, list[str]]  # a line's number and its cells


class Layout:
    """The careful parser. `rows[r][c]` is a cell's text, and `lines[r]` its line in the file."""

    def __init__(self, text: list[str], name: str, note: Note) -> None:
        self.note = note
        self.lost: list[int] = []  # the lines of rows that were dropped
        self.delimiter = find_delimiter(text)
        if self.delimiter != ",":
            note(f"Took the columns to be separated by {DELIMITERS[self.delimiter]}.")
        lines = [pair for pair in numbered(text, self.delimiter) if pair[1].strip()]
        rows = [(n, split(line, self.delimiter)) for n, line in lines if not COMMENT.match(line)]
        sample = [row for _, row in cells.spread([row for row in rows if any(row[1])])]
        sample = [row for row in sample if any(map(cells.is_value, row))]
        if not sample:
            raise DataError(f"{name} has no rows of numbers.")

        header, start, width = self._layout(lines, rows, sample)
        body = self._data([row for row in rows if row[0] >= start], header, width)
        if body and text[-1].strip() and body[-1][0] == len(text):
            *above, last = (row[-1] for _, row in body)
            if ends_early(last, lambda: above, above[-200:]):
                note(f"Dropped the last line, {body.pop()[0]}, which looks cut short.")
        if not body:
            raise DataError(f"{name} has no whole rows of numbers.")
        comments = sum(n > start for n, _ in lines) - sum(n > start for n, _ in rows)
        if comments:
            note(f"Skipped {counted(comments, 'comment line')} among the rows.")

        self.lines, self.rows = [number for number, _ in body], [row for _, row in body]
        self.titles = _padded(header.names if header else [], width)  # "" where there is none
        self.units = _padded(header.units if header else [], width)

    def _layout(
        self, lines: list[tuple[int, str]], rows: list[_Row], sample: list[list[str]]
    ) -> tuple[Header | None, int, int]:
        """Find the header, the first line under it, and the number of columns."""
        # The later half has the say, since a preamble may be longer than a short table.
        sample = sample[len(sample) // 2 :] if len(sample) < 50 else sample
        usual = max(Counter(map(len, sample)).items(), key=lambda pair: pair[::-1])[0]
        typical = [row for row in sample if len(row) == usual]
        used = max(len(trimmed(row)) for row in typical)
        first, top = _first_data_row(rows, typical, used)
        above = [pair for pair in lines if pair[0] < first]
        widths = range(used, max(map(len, sample)) + 1)
        firsts = [row[0] for row in typical[:10]]
        counting = all(map(str.isdecimal, firsts)) and set(np.diff(list(map(int, firsts)))) == {1}
        header = find_header(above, self.delimiter, widths, counting and top[0] in ("0", "1"))
        if header is None and _numbers_its_columns(top, typical[-1]):
            header = Header(first, [""] * len(top), [], first)
        if header is None:
            self.note("Found no header, so the columns go by their numbers from 0.")
            if above:
                self.note(f"Skipped {counted(len(above), 'line')} above the first row.")
            return None, first, max(len(trimmed(row)) for _, row in rows if len(row) == usual)
        skipped = sum(number < header.line for number, _ in above)
        if skipped:
            self.note(f"Skipped {counted(skipped, 'line')} above the header on line {header.line}.")
        if header.units:
            self.note(f"Took line {header.last_line} as the columns' units.")
        if not any(header.names):
            self.note(f"Skipped line {header.line}, which only numbers the columns.")
        return header, header.last_line + 1, max(used, len(trimmed(header.names)))

    def _data(self, rows: list[_Row], header: Header | None, width: int) -> list[_Row]:
        """Keep the rows that fit the table, each with `width` cells."""
        names = trimmed(header.names) if header else []
        # Some writers leave off empty cells at the end; a rare short row has lost a cell instead.
        short = sum(len(row) < width and any(map(cells.is_value, row)) for _, row in rows)
        ragged = self.delimiter != " " and short > max(2, len(rows) / 4)
        if ragged:
            self.note(f"Took {counted(short, 'short row')} to end in empty cells.")
        kept = []
        dropped: dict[str, list[int]] = {}
        for number, row in rows:
            if not any(row):
                cause = "with only empty cells"
                self.lost.append(number)
            elif not any(map(cells.is_value, row)) and not all(map(cells.is_missing, row)):
                shared = len(set(names) & set(row) - {""})
                if trimmed(row) != names and shared > max(1, len(names) / 2):
                    raise DataError(f"The columns change on line {number}. Split the file there.")
                cause = "with a repeated header" if trimmed(row) == names else "with only text"
            elif any(row[width:]) or (len(row) < width and not ragged):
                cause = f"with other than {counted(width, 'cell')}"
                self.lost.append(number)
            else:
                kept.append((number, row if len(row) == width else _padded(row, width)))
                continue
            dropped.setdefault(cause, []).append(number)
        for cause, numbers in dropped.items():
            self.note(f"Dropped {counted(len(numbers), 'row')} {cause}, from line {numbers[0]}.")
        return kept


def _is_text(cell: str) -> bool:
    return not cells.is_value(cell) and not cells.is_missing(cell)


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _first_data_row(rows: list[_Row], typical: list[list[str]], used: int) -> _Row:
    """Find the first row that is as wide as the typical ones, with numbers where they have them."""
    numeric = [
        column
        for column, texts in enumerate(zip(*typical))
        if sum(map(cells.is_value, texts)) > sum(map(_is_text, texts))
    ]

    def is_data(row: list[str]) -> bool:
        texts = [row[column] for column in numeric if column < len(row)]
        return (
            len(row) >= used and any(map(cells.is_value, texts)) and not any(map(_is_text, texts))
        )

    return next((row for row in rows if is_data(row[1])), rows[0])


def _numbers_its_columns(top: list[str], later: list[str]) -> bool:
    """Recognise the header 0,1,2 that pandas gives a table without names."""
    labels = top[1:] if not top[0] else top
    counting = len(top) > 2 and labels == [str(index) for index in range(len(labels))]
    return counting and not all(cell.lstrip("-").isdecimal() for cell in later[1:])


def ends_early(last: str, above: Callable[[], Sequence[str]], near: Sequence[str]) -> bool:
    """Tell whether the very last cell has fewer digits than the cells above it ever have.

    The nearest of them usually show that it has not, which spares going through them all.
    """

    def shape(cell: str) -> tuple[int, int]:
        whole = re.match(r"[+-]?\d*", cell)
        return len(cell.lstrip("+-")), len(cell) - (whole.end() if whole else 0)

    def is_short(others: Sequence[str]) -> bool:
        shapes = [shape(cell) for cell in set(others) if cells.is_number(cell)]
        return not shapes or any(a < min(sizes) for a, sizes in zip(shape(last), zip(*shapes)))

    cut = _is_text(last) or last == "-"
    if not cut and not (cells.is_number(last) and is_short(near)):
        return False
    numbers = list(filter(cells.is_number, above()))
    return len(numbers) >= 3 and (cut or is_short(numbers))
