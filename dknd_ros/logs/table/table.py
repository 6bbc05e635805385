"""Named columns of cells, and what their text means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from dknd_ros.data.readings import DataError, nearest
from dknd_ros.logs.log import Note, counted
from dknd_ros.logs.table import cells
from dknd_ros.logs.table.columns import Column

_BRACKETS = r"\s*[\[(][^\])]*[\])]"


class Table:
    """`columns[c][r]` is a cell's text, and `lines[r]` its line in the file."""

    def __init__(
        self,
        titles: Sequence[str],  # "" where a column has none
        columns: Sequence[Column],
        note: Note,
        units: Sequence[str] = (),
        decimal: str | None = None,
        lines: Sequence[int] = (),
        lost: Sequence[int] = (),  # the lines of rows that were dropped
    ) -> None:
        self.titles, self.columns, self.note = list(titles), list(columns), note
        self.units = units or [""] * len(titles)
        self.lines, self._lost = lines or range(1, len(columns[0]) + 1), lost
        self.names = self._unique_names()
        self._decimal = decimal
        self._marks = cells.proven_marks(cell for one in columns for cell in cells.spread(one))
        self.likely_mark = decimal or ("," if self._marks == {","} else ".")

    @property
    def places(self) -> np.ndarray:
        """(N,) each row's step. Without a time column, a dropped row has still taken one."""
        before = np.searchsorted(sorted(self._lost), self.lines) if self._lost else 0
        return np.arange(len(self.lines)) + before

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

    def first_text(self, column: int) -> str:
        """Give a column's first cell that is not a number, or "" if there is none."""
        if self._plain(column) is not None:
            return ""
        return next((cell for cell in self._filled(column) if not cells.is_number(cell)), "")

    def is_numeric(self, column: int) -> bool:
        """Tell whether most of what a column holds is numbers."""
        if (plain := self._plain(column)) is not None:
            return bool(np.isfinite(plain).any())
        sample = cells.spread(self.columns[column])
        if any(map(cells.is_missing, sample)):
            sample = cells.spread(list(self._filled(column)))
        return 2 * sum(map(cells.is_number, sample)) > len(sample)

    def numbers(self, column: int) -> np.ndarray:
        """Give a column's (N,) numbers, with NaN where there is none."""
        return self.columns[column].numbers(self.mark(column))

    def checked_numbers(self, column: int) -> np.ndarray:
        """The same, counting the cells that have no number, and refusing too many."""
        name, texts, values = self.names[column], self.columns[column], self.numbers(column)
        lacking = np.flatnonzero(~np.isfinite(values))
        suspects = np.flatnonzero(np.isnan(values)).tolist() if self._plain(column) is None else []
        unread = [row for row in suspects if not cells.is_missing(texts[row])]
        if unread:
            example = f"such as {texts[unread[0]]!r} on line {self.lines[unread[0]]}"
            # Many cells with digits are a notation, and leaving them out would bias the signal.
            garbled = sum(any(map(str.isdigit, texts[row])) for row in unread)
            if len(lacking) == len(texts) or garbled > max(2, len(texts) / 20):
                raise DataError(
                    f"Cannot read {counted(len(unread), 'cell')} of {name!r}, {example}. "
                    f"Write numbers like -1{self.mark(column)}5, or check --decimal."
                )
            self.note(f"Left out {counted(len(unread), 'unreadable cell')} of {name!r}, {example}.")
        if empty := len(lacking) - len(unread):
            self.note(f"Column {name!r} has no value in {counted(empty, 'row')}.")
        return values

    def mark(self, column: int) -> str:
        """Give a column's decimal mark, from --decimal, its own cells or those of the others."""
        if self._decimal:
            return self._decimal
        texts = self.columns[column]
        if self._plain(column) is not None and len(self._marks) < 2:
            if self.likely_mark == ",":
                self.note("Took the comma as the decimal mark.")
            return self.likely_mark
        if "," not in self._marks and not any("," in cell for cell in texts):
            return "."
        doubtful = cells.first_ambiguous(texts)
        proven = cells.proven_marks(texts) or self._marks
        if doubtful is None:
            return "."
        if len(proven) != 1:
            raise DataError(
                f"The decimal mark of column {self.names[column]!r} is unclear: line "
                f"{self.lines[list(texts).index(doubtful)]} has {doubtful!r}. "
                "Give --decimal . or --decimal , to settle it."
            )
        (mark,) = proven
        if mark == ",":
            self.note("Took the comma as the decimal mark.")
        elif any("," in cell and cells.is_number(cell) for cell in texts):
            self.note(f"Took commas in {self.names[column]!r} to separate thousands.")
        return mark

    def _plain(self, column: int) -> np.ndarray | None:
        return self.columns[column].plain(self.likely_mark)

    def _filled(self, column: int) -> Iterator[str]:
        return (cell for cell in self.columns[column] if not cells.is_missing(cell))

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


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#%").split())
