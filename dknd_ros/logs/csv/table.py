"""A CSV file as named columns of cells, with everything that is not data set aside."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dknd_ros.data.readings import DataError, nearest
from dknd_ros.logs.csv import cells
from dknd_ros.logs.csv.header import Header, find_header, trimmed
from dknd_ros.logs.csv.text import (
    COMMENT,
    DELIMITERS,
    find_delimiter,
    numbered,
    read_lines,
    split,
    spread,
)
from dknd_ros.logs.log import Note, counted

_Row = tuple[int, list[str]]  # a line's number and its cells
_BRACKETS = r"\s*[\[(][^\])]*[\])]"


class Table:
    """`columns[c][r]` is a cell's text, and `lines[r]` its line in the file."""

    def __init__(self, path: Path, decimal: str | None, note: Note) -> None:
        self.note = note
        self._lost: list[int] = []
        text = read_lines(path, note)
        self._delimiter = find_delimiter(text)
        if self._delimiter != ",":
            note(f"Took the columns to be separated by {DELIMITERS[self._delimiter]}.")
        lines = [pair for pair in numbered(text, self._delimiter) if pair[1].strip()]
        rows = [(n, split(line, self._delimiter)) for n, line in lines if not COMMENT.match(line)]
        sample = [row for _, row in spread([row for row in rows if any(row[1])])]
        sample = [row for row in sample if any(map(cells.is_value, row))]
        if not sample:
            raise DataError(f"{path.name} has no rows of numbers.")

        header, start, width = self._layout(lines, rows, sample)
        body = self._data([row for row in rows if row[0] >= start], header, width)
        if body and text[-1].strip() and body[-1][0] == len(text) and _ends_early(body):
            note(f"Dropped the last line, {body.pop()[0]}, which looks cut short.")
        if not body:
            raise DataError(f"{path.name} has no whole rows of numbers.")
        comments = sum(n > start for n, _ in lines) - sum(n > start for n, _ in rows)
        if comments:
            note(f"Skipped {counted(comments, 'comment line')} among the rows.")

        self.lines = [number for number, _ in body]
        # Without a time column, a row that was dropped has still taken its step.
        self.places = np.searchsorted(sorted([*self.lines, *self._lost]), self.lines).tolist()
        self.columns: list[Sequence[str]] = list(zip(*(row for _, row in body)))
        self.titles = _padded(header.names if header else [], width)  # "" where there is none
        self.units = _padded(header.units if header else [], width)
        self.names = self._unique_names()
        self._decimal = decimal
        self._marks = cells.proven_marks(cell for _, row in spread(body) for cell in row)

    def find(self, name: str) -> int:
        """Give the position of a column, named exactly, by number, or without its unit."""
        if name in self.names:
            return self.names.index(name)
        sharing = [str(column) for column, title in enumerate(self.titles) if title == name]
        if name and sharing:
            raise DataError(
                f"Several columns are called {name!r}. Use one of {', '.join(sharing)}."
            )
        if name.isdecimal() and int(name) < len(self.names):
            return int(name)
        for simplify in (_folded, lambda text: _folded(re.sub(_BRACKETS, "", text))):
            # A unit in `name` must match: 'v [m/s]' is not 'v [kn]'.
            matches = [i for i, title in enumerate(self.titles) if simplify(title) == _folded(name)]
            if len(matches) == 1 and name.strip():
                self.note(f"Took {name!r} to mean the column {self.names[matches[0]]!r}.")
                return matches[0]
        numbers = f"numbers from 0 to {len(self.names) - 1}"
        if not any(self.titles):
            raise DataError(f"There is no column {name!r}. The file has no header: use {numbers}.")
        raise DataError(
            f"There is no column {name!r}. Nearest: {nearest(name, self.names)}; or use {numbers}."
        )

    def filled(self, column: int) -> list[str]:
        """Give a column's cells, less the empty ones."""
        return [cell for cell in self.columns[column] if not cells.is_missing(cell)]

    def first_text(self, column: int) -> str:
        """Give a column's first cell that is not a number, or "" if there is none."""
        return next((cell for cell in self.filled(column) if not cells.is_number(cell)), "")

    def is_numeric(self, column: int) -> bool:
        """Tell whether most of what a column holds is numbers."""
        sample = spread(self.filled(column))
        return 2 * sum(map(cells.is_number, sample)) > len(sample)

    def mark(self, column: int) -> str:
        """Give a column's decimal mark, from --decimal, its own cells or those of the others."""
        if self._decimal:
            return self._decimal
        texts = self.columns[column]
        if "," not in self._marks and not any("," in cell for cell in texts):
            return "."
        doubtful = cells.first_ambiguous(texts)
        proven = cells.proven_marks(texts) or self._marks
        if doubtful is None:
            return "."
        if len(proven) != 1:
            raise DataError(
                f"The decimal mark of column {self.names[column]!r} is unclear: line "
                f"{self.lines[texts.index(doubtful)]} has {doubtful!r}. "
                "Give --decimal . or --decimal , to settle it."
            )
        (mark,) = proven
        if mark == ",":
            self.note("Took the comma as the decimal mark.")
        elif any("," in cell and cells.is_number(cell) for cell in texts):
            self.note(f"Took commas in {self.names[column]!r} to separate thousands.")
        return mark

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
        header = find_header(above, self._delimiter, widths, counting and top[0] in ("0", "1"))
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
        ragged = self._delimiter != " " and short > max(2, len(rows) / 4)
        if ragged:
            self.note(f"Took {counted(short, 'short row')} to end in empty cells.")
        kept = []
        dropped: dict[str, list[int]] = {}
        for number, row in rows:
            if not any(row):
                cause = "with only empty cells"
                self._lost.append(number)
            elif not any(map(cells.is_value, row)) and not all(map(cells.is_missing, row)):
                shared = len(set(names) & set(row) - {""})
                if trimmed(row) != names and shared > max(1, len(names) / 2):
                    raise DataError(f"The columns change on line {number}. Split the file there.")
                cause = "with a repeated header" if trimmed(row) == names else "with only text"
            elif any(row[width:]) or (len(row) < width and not ragged):
                cause = f"with other than {counted(width, 'cell')}"
                self._lost.append(number)
            else:
                kept.append((number, row if len(row) == width else _padded(row, width)))
                continue
            dropped.setdefault(cause, []).append(number)
        for cause, numbers in dropped.items():
            self.note(f"Dropped {counted(len(numbers), 'row')} {cause}, from line {numbers[0]}.")
        return kept

    def _unique_names(self) -> list[str]:
        names: list[str] = []
        for column, title in enumerate(self.titles):
            name = title or str(column)
            if self.titles.count(name) > bool(title):
                name = str(column) if str(column) not in self.titles else f"column {column}"
                if title:
                    self.note(f"Several columns are called {title!r}; they go by their numbers.")
            names.append(name)
        return names


def _is_text(cell: str) -> bool:
    return not cells.is_value(cell) and not cells.is_missing(cell)


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#%").split())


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


def _ends_early(rows: list[_Row]) -> bool:
    """Tell whether the very last cell has fewer digits than the cells above it ever have."""
    *above, last = (row[-1] for _, row in rows)
    above = [cell for cell in above if cells.is_number(cell)]
    if len(above) < 3 or not last:
        return False

    def shape(cell: str) -> tuple[int, int]:
        whole = re.match(r"[+-]?\d*", cell)
        return len(cell.lstrip("+-")), len(cell) - (whole.end() if whole else 0)

    if _is_text(last) or last == "-":
        return True
    least = [min(sizes) for sizes in zip(*map(shape, above))]
    return cells.is_number(last) and any(a < b for a, b in zip(shape(last), least))
