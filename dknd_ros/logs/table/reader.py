"""A table as a log."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from dknd_ros.data.readings import SECOND, DataError, nearest
from dknd_ros.data.signals import DT_RANGE
from dknd_ros.logs.grid import on_grid
from dknd_ros.logs.log import Note, Options, counted
from dknd_ros.logs.quaternions import angle_of, angles_among
from dknd_ros.logs.streams import Stream, StreamLog
from dknd_ros.logs.table.clocks import device_times, pad_fractions
from dknd_ros.logs.table.columns import Times
from dknd_ros.logs.table.rows import Instances, find_instances, find_runs
from dknd_ros.logs.table.table import Table
from dknd_ros.logs.table.time import clock_columns, guess_column, is_index, read_times
from dknd_ros.logs.table.units import UNITS, named_unit

_RESTART = round(2 * DT_RANGE[1] * SECOND)  # ns by which time goes back to start a new run


class TableLog(StreamLog):
    """Signals are columns, by name or by number from 0. Times count from the first row."""

    def __init__(self, path: Path, options: Options, load: Callable[[Note], Table]) -> None:
        super().__init__(path, options)
        time, dt, time_unit, decimal, _ = options
        unit = named_unit(time_unit) if time_unit else None
        if time_unit and not unit:
            raise DataError(f"--time-unit is {time_unit!r}, but must be one of {', '.join(UNITS)}.")
        if decimal not in (None, ".", ","):
            raise DataError(f"--decimal is {decimal!r}, but must be '.' or ','.")
        if dt is not None and not 0 < dt < math.inf:
            raise DataError(f"--dt is {dt}, but must be a positive number of seconds.")
        self.table = table = load(self.note)
        self._clocks: list[int] = []  # the columns that tell the time
        self._merged = False  # whether the rows of one stamp are parts of one reading
        if time is not None and (time != "none" or time in table.names):
            self._clocks = [table.find(str(time))]
        try:
            self._times = self._find_times(unit)
        except DataError as error:
            # The columns can still be listed, which helps to choose the missing flag.
            self.timed, self.untimed_because = False, str(error)

    def signals(self) -> list[str]:
        """List the numeric columns, less the time and a row index, then any quaternion's angles."""
        table, instances = self.table, self._instances
        names = []
        for column, name in enumerate(table.names):
            if column in self._clocks or (instances and column == instances.column):
                continue
            if is_index(table, column):
                self.note(f"Took column {name!r} to be a row index.")
            elif table.is_numeric(column):
                names += self._each_instance(column) or [name]
            elif text := table.first_text(column):
                self.note(f"Column {name!r} is not listed: it holds text such as {text!r}.")
        return [*names, *angles_among(names)]

    def has(self, signal: str) -> bool:
        with suppress(DataError):
            self.table.find(signal)
            return True
        return signal in self.signals()

    @property
    def start(self) -> int:
        """The first row's time on the file's own clock, in ns."""
        return self._times.origin + int(self._rows[1][0])

    def streams(self, signals: Sequence[str]) -> list[Stream]:
        columns = [self._values(str(signal)) for signal in signals]
        if not self.timed:
            raise DataError(self.untimed_because)
        if not columns:
            return []
        rows, times = self._rows
        first = times[0]
        if len(rows) < len(self.table.lines) or rows[0]:
            columns = [values[rows] for values in columns]
        if self._instances:
            turns = self._instances.labels == self._instances.names[0]
            columns, times = _merge(columns, times, np.r_[True, turns[1:]])
            rows = rows[np.r_[True, turns[1:]]]
        elif self._merged:
            fresh = np.r_[True, np.diff(times) != 0]
            (columns, times), rows = _merge(columns, times, fresh), rows[fresh]
        # In a sparse export the rows come from several clocks, so no one grid lies under them.
        if self._clocks and any(np.isfinite(values).mean() > 0.8 for values in columns):
            times = self._regular(times)
            first = times[0]
        times = times - first
        if runs := find_runs(self.table, rows, timed=bool(self._clocks)):
            column, starts = runs
            self.note(f"Took column {self.table.names[column]!r} to mark {len(starts) + 1} runs.")
            jumps = np.zeros(len(times), np.int64)
            jumps[starts] = times[starts] - times[starts - 1] + _RESTART
            times = times - np.cumsum(jumps)
        return [Stream(times, dict(enumerate(columns)))]

    def _find_times(self, unit: str | None) -> Times:
        table, guessed, dt = self.table, self.options.time is None, self.options.dt
        for column in clock_columns(table) if guessed else self._clocks:
            pad_fractions(table, column)
        if guessed and (guess := guess_column(table, has_dt=dt is not None)) is not None:
            self._clocks = [guess]
        if not self._clocks:
            if dt is None:
                raise DataError(
                    f"{self.path.name} has no time column that can be recognised. Name it with "
                    "--time COLUMN, or give the spacing of the rows with --dt SECONDS."
                )
            self.note(f"Used no time column: took the rows to be {dt:g} s apart, as --dt says.")
            offsets = np.rint(table.places * dt * SECOND).astype(np.int64)
            return Times(0, offsets, np.ones(len(offsets), bool))
        notes: list[str] = []
        times, self._clocks = read_times(table, self._clocks[0], unit, notes.append)
        if guessed and (device := device_times(table, self._clocks[0], times)):
            (columns, times), received = device, table.names[self._clocks[0]]
            names = " and ".join(repr(table.names[column]) for column in columns)
            notes = [
                f"Took the time from the device's clock in {names}, since {received!r} comes in "
                "bursts (--time overrides this)."
            ]
            self._clocks, self._merged = [*self._clocks, *columns], True
        for sentence in notes:
            self.note(sentence)
        return times

    def _values(self, signal: str) -> np.ndarray:
        """Give a signal's (N,) numbers, with NaN where there is none."""
        table, instances = self.table, self._instances
        if signal not in table.names:
            if (angle := angle_of(signal, table.names, self._values)) is not None:
                return angle
            indexed = re.fullmatch(r"(.+)\[(.+)\]", signal)
            if instances and indexed and indexed[2] in instances.names:
                values = np.full(len(table.lines), np.nan)
                rows = self._rows[0][instances.labels == indexed[2]]
                values[rows] = self._numbers(table.find(indexed[1]))[rows]
                return values
        column = table.find(signal)
        if self.options.time is None and column in self._clocks and not table.titles[column]:
            raise DataError(
                f"Column {column} looks like the time, but was chosen as a signal. Columns "
                "count from 0. If there is no time column, give --time none and --dt SECONDS."
            )
        values = self._numbers(column)
        if instances and (names := self._each_instance(column)):
            raise DataError(
                f"The column {table.names[column]!r} holds another signal for each value of "
                f"{table.names[instances.column]!r}. Choose among {', '.join(map(repr, names))}."
            )
        return values

    def _numbers(self, column: int) -> np.ndarray:
        if not self.table.is_numeric(column):
            name, text = self.table.names[column], self.table.first_text(column)
            cause = f"holds text such as {text!r}" if text else "never has a value"
            raise DataError(
                f"The column {name!r} {cause}. "
                f"Nearest with numbers: {nearest(name, self.signals())}."
            )
        return self.table.checked_numbers(column)

    @cached_property
    def _instances(self) -> Instances | None:
        return find_instances(self.table, *self._rows) if self.timed and self._clocks else None

    def _each_instance(self, column: int) -> list[str]:
        """The names of a column's signals, if it has one for each instance."""
        instances = self._instances
        if not instances or not instances.differ(self.table.numbers(column)[self._rows[0]]):
            return []
        return [f"{self.table.names[column]}[{label}]" for label in instances.names]

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The (N,) rows to use, oldest first, and their (N,) times in ns."""
        rows = np.flatnonzero(self._times.known)
        if not len(rows):
            raise DataError("No time can be read. Name another time column with --time COLUMN.")
        if lost := len(self.table.lines) - len(rows):
            self.note(f"Dropped {counted(lost, 'row')} without a readable time.")
        times = self._times.offsets[rows]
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
        columns = self.table.columns
        copies = repeats.tolist()
        if any(all(c[rows[i]] == c[rows[i - 1]] for c in columns) for i in copies[:50]):
            copies = [i for i in copies if all(c[rows[i]] == c[rows[i - 1]] for c in columns)]
        else:
            copies = []
        # Under a coarse clock a robot at rest writes equal rows too, and those are real.
        if copies and len(copies) > 0.9 * len(repeats):
            self.note(f"Dropped {counted(len(copies), 'row')} that only copied the row before.")
            rows, times = np.delete(rows, copies), np.delete(times, copies)
        return rows, times

    def _regular(self, times: np.ndarray) -> np.ndarray:
        regular = on_grid(times)
        if regular is times:
            return times
        moves = abs(regular - times)
        if moves.max() > 1000:  # ns; less is only the rounding of a printed float
            self.note(
                f"Evened out {counted(int(np.sum(moves > 1000)), 'stamp')} that jittered or "
                f"repeated, by at most {moves.max() / 1e6:.3g} ms."
            )
        return regular


def _merge(
    columns: list[np.ndarray], times: np.ndarray, first: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Make one row of each group, with each column's last value. `first` (N,) marks the groups."""
    starts, merged = np.flatnonzero(first), []
    for values in columns:
        last = np.maximum.reduceat(np.where(np.isfinite(values), np.arange(len(times)), -1), starts)
        merged.append(np.where(last >= 0, values[last], np.nan))
    return merged, times[starts]
