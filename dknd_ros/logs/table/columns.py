"""A table's column: cells of text, with quick ways to their numbers where the source has them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.logs.table import cells

_EXACT = 2.0**49  # ns below which a float is off by less than a fifth of one


class Times(NamedTuple):
    """Each row's time, as ns after an origin that may be too large for 64 bits."""

    origin: int
    offsets: np.ndarray  # (N,) int64
    known: np.ndarray  # (N,) bool

    @classmethod
    def of(cls, times: Sequence[int | None]) -> Times:
        given = sorted(time for time in times if time is not None)
        origin = given[len(given) // 2] if given else 0
        near = [None if t is None or abs(t - origin) >= 2**61 else t - origin for t in times]
        known = np.array([offset is not None for offset in near], bool)
        return cls(origin, np.array([offset or 0 for offset in near], np.int64), known)


class Column(Sequence[str]):
    """Cells as they were written. Subclasses give the same results faster."""

    is_clock = False  # whether the file itself says that these are times, in ns

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = texts

    def __len__(self) -> int:
        return len(self._texts)

    def __getitem__(self, rows: Any) -> Any:
        return self._texts[rows]

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), 4096):
            yield from self[start : start + 4096]

    def plain(self, mark: str) -> np.ndarray | None:
        """The (N,) numbers, if it is quick to tell that each cell is one or is missing (NaN)."""
        return None

    def numbers(self, mark: str) -> np.ndarray:
        """(N,) floats, with NaN where a cell is no number."""
        plain = self.plain(mark)
        return np.array([cells.number(cell, mark) for cell in self]) if plain is None else plain

    def times(self, mark: str, unit: int) -> Times:
        """The cells times `unit` (ns), exactly: a float would round an epoch to about 200 ns."""
        if (plain := self.plain(mark)) is not None:
            known = np.isfinite(plain)
            scaled = np.where(known, plain, 0) * unit
            whole = np.rint(scaled)
            if abs(scaled).max() < _EXACT and abs(scaled - whole).max() < 0.3:
                return Times(0, whole.astype(np.int64), known)
        return self._exact_times(mark, unit)

    def _exact_times(self, mark: str, unit: int) -> Times:
        texts = (cells.plain(cell, mark) for cell in self)
        return Times.of(
            [round(Decimal(t) * unit) if t and abs(float(t)) < 1e25 else None for t in texts]
        )


class NumberColumn(Column):
    """From a file that stores numbers as numbers."""

    def __init__(self, values: np.ndarray, is_clock: bool = False) -> None:
        self._values = values.astype(np.uint8) if values.dtype == bool else values
        self.is_clock = is_clock

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return [_text(value) for value in self._values[rows].tolist()]
        return _text(self._values[rows].item())

    def plain(self, mark: str) -> np.ndarray:
        return np.asarray(self._values, float)

    def _exact_times(self, mark: str, unit: int) -> Times:
        values = self._values
        if values.dtype.kind in "iu" and (int(values.max()) - int(values.min())) * unit < 2**61:
            offsets = (values - values.min()).astype(np.int64) * unit
            return Times(int(values.min()) * unit, offsets, np.ones(len(values), bool))
        return super()._exact_times(".", unit)


def _text(value: float) -> str:
    return repr(value).removesuffix(".0")
