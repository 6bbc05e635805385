"""A CSV file as a log."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dknd_ros.data.readings import SECOND, DataError, Reading, nearest
from dknd_ros.logs.csv import cells
from dknd_ros.logs.csv.table import Table
from dknd_ros.logs.csv.time import fraction_column, guess_column, is_index, read_times
from dknd_ros.logs.csv.units import UNITS, named_unit
from dknd_ros.logs.grid import on_grid
from dknd_ros.logs.log import Log, counted


class CsvLog(Log):
    """Signals are columns, by name or by number from 0. `open_log` describes the settings."""

    def __init__(
        self,
        path: Path,
        time: str | None,
        dt: float | None,
        time_unit: str | None,
        decimal: str | None,
    ) -> None:
        super().__init__(path)
        unit = named_unit(time_unit) if time_unit else None
        if time_unit and not unit:
            raise DataError(f"--time-unit is {time_unit!r}, but must be one of {', '.join(UNITS)}.")
        if decimal not in (None, ".", ","):
            raise DataError(f"--decimal is {decimal!r}, but must be '.' or ','.")
        if dt is not None and not 0 < dt < math.inf:
            raise DataError(f"--dt is {dt}, but must be a positive number of seconds.")
        self._table = table = Table(path, decimal, self.note)
        self._clock: int | None = None
        self._times: list[int | None] = []
        self._guessed = time is None
        if time is not None and (time != "none" or time in table.names):
            self._clock = table.find(str(time))
        try:
            if time is None:
                self._clock = guess_column(table, has_dt=dt is not None)
            if self._clock is None:
                self._times = self._spaced(dt)
            else:
                self._times = read_times(table, self._clock, unit)
        except DataError as error:
            # The columns can still be listed, which helps to choose the missing flag.
            self.timed, self.untimed_because = False, str(error)

    def signals(self) -> list[str]:
        """List the numeric columns, less the time and a row index."""
        table = self._table
        clock = [] if self._clock is None else [self._clock, fraction_column(table, self._clock)]
        names = []
        for column, name in enumerate(table.names):
            if column in clock:
                continue
            if is_index(table, column):
                self.note(f"Took column {name!r} to be a row index.")
            elif table.is_numeric(column):
                names.append(name)
            elif text := table.first_text(column):
                self.note(f"Column {name!r} is not listed: it holds text such as {text!r}.")
        return names

    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        """Yield a reading for each row with a chosen value; `arrival` counts from the first row."""
        columns = [self._table.find(str(signal)) for signal in signals]
        if not self.timed:
            raise DataError(self.untimed_because)
        if self._guessed and self._clock in columns and not self._table.titles[self._clock]:
            raise DataError(
                f"Column {self._clock} looks like the time, but was chosen as a signal. Columns "
                "count from 0. If there is no time column, give --time none and --dt SECONDS."
            )
        if not columns:
            return iter(())
        values = np.column_stack([self._values(column) for column in columns])
        rows, times = self._timed_rows()
        values = values[rows]
        present = np.isfinite(values)
        # In a sparse export the rows come from several clocks, so no one grid lies under them.
        if self._clock is not None and present.mean(axis=0).max() > 0.8:
            times = self._regular(times)
        return _readings(times - times[0], values, present)

    def _spaced(self, dt: float | None) -> list[int | None]:
        if dt is None:
            raise DataError(
                f"{self.path.name} has no time column that can be recognised. Name it with "
                "--time COLUMN, or give the spacing of the rows with --dt SECONDS."
            )
        self.note(f"Used no time column: took the rows to be {dt:g} s apart, as --dt says.")
        return [round(row * dt * SECOND) for row in self._table.places]

    def _values(self, column: int) -> np.ndarray:
        """Give a column's (N,) numbers, with NaN where there is none."""
        table = self._table
        name, texts = table.names[column], table.columns[column]
        if not table.is_numeric(column):
            text = table.first_text(column)
            cause = f"holds text such as {text!r}" if text else "never has a value"
            raise DataError(
                f"The column {name!r} {cause}. "
                f"Nearest with numbers: {nearest(name, self.signals())}."
            )
        mark = table.mark(column)
        values = np.array([cells.number(cell, mark) for cell in texts])
        lacking = np.flatnonzero(~np.isfinite(values)).tolist()
        unread = [row for row in lacking if not cells.is_missing(texts[row])]
        if unread:
            example = f"such as {texts[unread[0]]!r} on line {table.lines[unread[0]]}"
            # Many cells with digits are a notation, and leaving them out would bias the signal.
            garbled = sum(any(map(str.isdigit, texts[row])) for row in unread)
            if len(lacking) == len(texts) or garbled > max(2, len(texts) / 20):
                raise DataError(
                    f"Cannot read {counted(len(unread), 'cell')} of {name!r}, {example}. "
                    f"Write numbers like -1{mark}5, or check --decimal."
                )
            self.note(f"Left out {counted(len(unread), 'unreadable cell')} of {name!r}, {example}.")
        if empty := len(lacking) - len(unread):
            self.note(f"Column {name!r} has no value in {counted(empty, 'row')}.")
        return values

    def _timed_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the (N,) rows to use, oldest first, and their (N,) times in ns."""
        timed = {row: time for row, time in enumerate(self._times) if time is not None}
        if not timed:
            raise DataError("No time can be read. Name another time column with --time COLUMN.")
        middle = sorted(timed.values())[len(timed) // 2]
        timed = {row: time - middle for row, time in timed.items() if abs(time - middle) < 2**61}
        if lost := len(self._times) - len(timed):
            self.note(f"Dropped {counted(lost, 'row')} without a readable time.")
        rows, times = np.array(list(timed)), np.array(list(timed.values()), dtype=np.int64)
        steps = np.diff(times)
        if len(steps) and not steps.any():
            raise DataError(
                "Every row has the same time. Name another column with --time COLUMN, "
                "or give --time none and the spacing of the rows with --dt SECONDS."
            )
        if len(steps) > 1 and np.all(steps <= 0):
            self.note("The newest row comes first, so the rows were read from the bottom up.")
            rows, times, steps = rows[::-1], times[::-1], -steps[::-1]
        repeats = np.flatnonzero(steps == 0) + 1
        columns = self._table.columns
        copies = [i for i in repeats if all(c[rows[i]] == c[rows[i - 1]] for c in columns)]
        # Under a coarse clock a robot at rest writes equal rows too, and those are real.
        if copies and len(copies) > 0.9 * len(repeats):
            self.note(f"Dropped {counted(len(copies), 'row')} that only copied the row before.")
            rows, times = np.delete(rows, copies), np.delete(times, copies)
        return rows, times

    def _regular(self, times: np.ndarray) -> np.ndarray:
        regular = on_grid(times)
        moves = abs(regular - times)
        if moves.max() > 1000:  # ns; less is only the rounding of a printed float
            self.note(
                f"Evened out {counted(int(np.sum(moves > 1000)), 'stamp')} that jittered or "
                f"repeated, by at most {moves.max() / 1e6:.3g} ms."
            )
        return regular


def _readings(times: np.ndarray, values: np.ndarray, present: np.ndarray) -> Iterator[Reading]:
    every = tuple(range(values.shape[1]))
    for time, row, has in zip(times.tolist(), values.tolist(), present.tolist()):
        if all(has):
            yield Reading(time, 0, every, row)
        elif any(has):
            channels = tuple(channel for channel in every if has[channel])
            yield Reading(time, 0, channels, [row[channel] for channel in channels])
