"""Find a table's time column and turn it into nanoseconds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.logs.log import Note
from dknd_ros.logs.table import cells
from dknd_ros.logs.table.columns import Times
from dknd_ros.logs.table.dates import parse_dates
from dknd_ros.logs.table.table import Table
from dknd_ros.logs.table.units import UNITS, epoch_unit, likely_units, named_unit, words

_TIME_WORDS = {
    *("time", "times", "timestamp", "timestamps", "stamp", "datetime", "elapsed", "epoch"),
    *("uptime", "clock", "utc", "zeit", "zeitstempel", "temps", "tiempo", "tempo", "tijd"),
    *("tid", "czas", "время", "时间", "時間", "時刻", "시간"),
}
_SHORT_NAMES = {"t", "ts", "tout", "date"}  # only when nothing but a unit stands beside them
_NOT_A_CLOCK = {"delta", "dt", "step", "period", "diff", "remaining", "left", "to", "constant"}
_INDEX_NAMES = {"", "index", "idx", "unnamed", "row", "no", "sample"}


def is_index(table: Table, column: int) -> bool:
    """Tell whether a column only counts the rows, as pandas and R write them."""
    if column > 0 or " ".join(words(table.titles[0])) not in _INDEX_NAMES:
        return False
    if not all(cell.isdecimal() for cell in cells.spread(table.columns[0])):
        return False
    steps = np.diff(table.columns[0].numbers("."))
    # Under a header, an index may skip the rows that a filter took out.
    return len(steps) > 0 and np.mean(steps == 1) > (0.5 if any(table.titles) else 0.95)


def clock_columns(table: Table) -> list[int]:
    """List the columns that are named like a time or hold dates, the likeliest first."""
    ranked = sorted((_rank(title), column) for column, title in enumerate(table.titles))
    named = [column for rank, column in ranked if rank < 3]
    # Beside `ns`, a bare `s` is the seconds, and the nanoseconds alone are no clock.
    for column, title in enumerate(table.titles):
        part = fraction_column(table, column) if words(title) == ["s"] else None
        if part is not None and part in named:
            named[named.index(part)] = column
    typed = [column for column, values in enumerate(table.columns) if values.is_clock]
    dated = [column for column in range(len(table.names)) if _is_dated(table, column)]
    return list(dict.fromkeys([*named, *typed, *dated]))


def guess_column(table: Table, has_dt: bool) -> int | None:
    """Choose the time column by its name, or else by what it holds."""
    ranked = sorted((_rank(title), column) for column, title in enumerate(table.titles))
    for column in clock_columns(table):
        trend, dated = _trend(table, column), _is_dated(table, column)
        if trend > 0 or (trend and ranked[0] == (0, column)):
            return column
        if table.columns[column].is_clock or (dated and trend):
            return column
    for column in range(len(table.names)):
        if _is_dated(table, column):
            return column
    rank, best = ranked[0]
    # A bare T that does not rise is a temperature, a thrust or a torque.
    if rank == 0 and (words(table.titles[best])[0] != "t" or named_unit(table.titles[best])):
        raise DataError(
            f"The column {table.names[best]!r} does not hold rising times; it starts with "
            f"{table.columns[best][0]!r}. Name the time column with --time COLUMN, "
            "or give --time none and the row spacing with --dt SECONDS."
        )
    first = int(is_index(table, 0))
    if first == len(table.names) or len(table.lines) < 2 or _trend(table, first) <= 0:
        return None
    values = rough(table, first)
    steps, step = np.diff(values), _step(values)
    if epoch_unit(float(np.median(values)), step):
        return first
    if table.titles[first] or np.mean(steps >= 0) < 0.95:
        return None
    if np.mean(abs(steps - step) < 0.01 * step) > 0.8:
        return first
    if not has_dt and np.mean(abs(steps - step) < 0.5 * step) > 0.8:
        return first
    raise DataError(
        f"Column {first} has no name and keeps rising, so it may be the time. Give --time "
        f"{first} if it is, or else --time none and the row spacing with --dt SECONDS."
    )


def fraction_column(table: Table, column: int) -> int | None:
    """Find the `nanosec` column that goes with a `sec` column."""
    stem = words(table.titles[column])
    if not any(table.titles) and column + 1 < len(table.names):
        return column + 1 if _are_stamps(table, column) else None
    if named_unit(table.titles[column]) != "s" or _is_dated(table, column):
        return None
    for other, title in enumerate(table.titles):
        paired = words(title)[:-1] == stem[:-1]
        if paired and (unit := named_unit(title)) in ("ms", "us", "ns"):
            whole, part = rough(table, column), rough(table, other)
            # A second clock in a finer unit would not stay under one second.
            if np.all(whole % 1 == 0) and len(part) and part.max() * UNITS[unit] < SECOND:
                return other
    return None


def _are_stamps(table: Table, column: int) -> bool:
    """Recognise a header's seconds and nanoseconds, as `ros2 topic echo --csv` prints them."""
    pairs = list(zip(table.columns[column][:2000], table.columns[column + 1][:2000]))
    if len(pairs) < 3 or not all(a.isdecimal() and b.isdecimal() for a, b in pairs):
        return False
    whole, part = np.array(pairs, float).T
    steps = np.diff(whole + part / SECOND)
    wraps = np.diff(part)[np.diff(whole) > 0] < 0
    counts = np.mean(np.diff(whole) == 0) > 0.3 or part.min() > 1e3
    return bool(1e6 < part.max() < SECOND and np.mean(steps > 0) > 0.9 and (counts or wraps.any()))


def read_times(table: Table, column: int, unit: str | None, note: Note) -> tuple[Times, list[int]]:
    """Give each row's time, and the columns that it comes from."""
    name, texts = table.names[column], table.columns[column]
    if _is_dated(table, column):
        note(f"Took the time from column {name!r}, as dates or times of day.")
        return Times.of(parse_dates(_with_dates(table, column), note)), [column]
    if not table.is_numeric(column):
        example = table.first_text(column)
        raise DataError(f"The column {name!r} holds no times that can be read: {example!r}.")
    other = fraction_column(table, column)
    if texts.is_clock:
        unit, reason = "ns", "as its type says"
    elif unit:
        reason = "as --time-unit says"
    elif other is not None and not table.titles[column]:
        unit, reason = "s", "since nanoseconds follow it"
    else:
        unit, reason = _unit(table, column)
    note(f"Took the time from column {name!r}, in {unit}, {reason}.")
    times = texts.times(table.mark(column), UNITS[unit])
    if other is None:
        return times, [column]
    note(f"Added column {table.names[other]!r} to the time.")
    finer = UNITS[named_unit(table.titles[other]) or "ns"]
    parts = table.columns[other].times(table.mark(other), finer)
    total = times.origin + parts.origin, times.offsets + parts.offsets, times.known & parts.known
    return Times(*total), [column, other]


def _rank(title: str) -> int:
    """0 for 'time [s]', 1 for 'sec', 2 for 'gps_time', 3 for a name that is not a time's."""
    every = words(title)
    rest = [word for word in every if not named_unit(word) or word.startswith("time")]
    if set(rest) & _NOT_A_CLOCK or not every:
        return 3
    if not rest:
        return 1 if len(every) == 1 and len(every[0]) > 1 else 3
    timely = [
        word in _TIME_WORDS or word.startswith("time") and bool(named_unit(word)) for word in rest
    ]
    if all(timely) or (len(rest) == 1 and rest[0] in _SHORT_NAMES):
        return int(rest == ["date"])
    united = rest[0] == "t" and named_unit(title) is not None and "/" not in title
    return 2 if any(timely) or united or title.endswith(".t") else 3


def _is_dated(table: Table, column: int) -> bool:
    sample = [cell for cell in cells.spread(table.columns[column]) if not cells.is_missing(cell)]
    return 2 * sum(map(cells.is_clock, sample)) > len(sample)


def _with_dates(table: Table, column: int) -> Sequence[str]:
    """Put the date before each time of day, where the column to the left holds it."""
    times = table.columns[column]
    if column == 0 or not times[0].partition(":")[0].isdecimal():
        return times
    days = table.columns[column - 1]
    if max(map(days[0].count, "-/.")) != 2 or cells.is_value(days[0]):
        return times
    return [f"{day} {time}" for day, time in zip(days, times)]


def rough(table: Table, column: int) -> np.ndarray:
    """Give a column's numbers as floats, which is enough to judge it by."""
    if _is_dated(table, column):
        times = parse_dates(table.columns[column][:2000], lambda _: None)
        return np.array([time for time in times if time is not None], dtype=float)
    values = table.numbers(column)
    return values[np.isfinite(values)]


def _trend(table: Table, column: int) -> int:
    """Give 1 for a column that mostly rises, -1 for one that always falls, and otherwise 0."""
    steps = np.diff(rough(table, column))
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if len(table.lines) == 1 or rises > 3 * falls:
        return 1
    if not rises and not falls and fraction_column(table, column) is not None:
        return 1
    return -1 if falls and not rises else 0


def _step(values: np.ndarray) -> float:
    """Give the usual step from row to row, sharing it among rows with one stamp."""
    steps = abs(np.diff(values))
    moving = steps[steps > 0]
    return float(np.median(moving)) * len(moving) / len(steps) if len(moving) else 0.0


def _unit(table: Table, column: int) -> tuple[str, str]:
    values = rough(table, column)
    step = _step(values)
    stated = named_unit(table.units[column]) or named_unit(table.titles[column])
    epoch = epoch_unit(float(np.median(values[:: len(values) // 1000 + 1])), step)
    if stated and (epoch in (None, stated) or 1e4 < step * UNITS[stated] < 600 * SECOND):
        return stated, "as its header says"
    if epoch and not stated:
        return epoch, "since that makes it a date"
    likely = likely_units(step) if step else ["s"]
    if len(likely) == 1 and not stated:
        apart = step * UNITS[likely[0]] / SECOND
        return likely[0], f"which puts rows {apart:.3g} s apart (--time-unit overrides this)"
    options = " or ".join([stated, epoch] if stated and epoch else likely or UNITS)
    raise DataError(
        f"The time in column {table.names[column]!r} advances by {step:.6g} a row, and its unit "
        f"is unclear. Give --time-unit {options}."
    )
