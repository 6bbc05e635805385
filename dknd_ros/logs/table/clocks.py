"""Mend the clocks that loggers get wrong, and prefer the device's to the receiver's."""

from __future__ import annotations

import re

import numpy as np

from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.logs.grid import on_grid
from dknd_ros.logs.table.columns import Column, Times
from dknd_ros.logs.table.table import Table
from dknd_ros.logs.table.time import clock_columns, read_times, rough

UNEVEN = 0.3  # the usual distance of a step from the mean one, in steps, from which rows are bursts
SAME_SPAN = 0.1  # by which two clocks may differ on how long a log lasts
SAME_CLOCK = 2 * SECOND  # ns by which the stamps of one device's messages may differ in a row
_FRACTION = re.compile(r"(?<=\d\.)\d+$")


def pad_fractions(table: Table, column: int) -> None:
    """Put back the leading zeros where a writer printed seconds, a point and then nanoseconds."""
    cells = table.columns[column]
    sample = cells[:2000]
    fractions = [found[0] for found in map(_FRACTION.search, sample) if found]
    lengths = set(map(len, fractions))
    if (
        len(lengths) < 2
        or max(lengths) not in (3, 6, 9)
        or any(f != str(int(f)) for f in fractions)
    ):
        return

    def padded(cell: str) -> str:
        return _FRACTION.sub(lambda found: found[0].zfill(max(lengths)), cell)

    def roughness(texts: list[str]) -> float:
        times = rough(Table([""], [Column(texts)], lambda _: None), 0)
        return float(abs(np.diff(times, 2)).sum())

    if roughness(list(map(padded, sample))) < roughness(sample) / 2:
        table.columns[column] = Column(list(map(padded, cells)))
        table.note(f"Put back the leading zeros after the point in {table.names[column]!r}.")


def device_times(table: Table, column: int, received: Times) -> tuple[list[int], Times] | None:
    """Find the columns with the device's own clock, and their times, if `column` is uneven."""
    others = [other for other in clock_columns(table) if other != column]
    arrivals = received.offsets[received.known]
    if not others or (unevenness := _unevenness(on_grid(arrivals))) < UNEVEN:
        return None
    clocks = {}
    for other in others:
        try:
            times = read_times(table, other, None, lambda _: None)[0]
        except DataError:
            continue
        stamps, both = times.offsets[times.known], received.offsets[times.known & received.known]
        if (
            len(both) > 8
            and abs(_span(stamps) - _span(both)) < SAME_SPAN * _span(both)
            and _unevenness(stamps[np.r_[True, np.diff(stamps) != 0]]) < unevenness / 2
        ):
            clocks[other] = times
    if not clocks:
        return None
    # In an export of several kinds of message, each has its own column of the one clock.
    best = max(clocks.values(), key=lambda times: len(np.unique(times.offsets[times.known])))
    lead = newest = _held(best)
    chosen = []
    for other, times in clocks.items():
        if abs(shift := times.origin - best.origin) < 2**61:
            stamps = _held(times) + shift
            if np.median(abs(stamps - lead)) < SAME_CLOCK:
                fits = times.known & (abs(stamps - lead) < SAME_CLOCK)
                newest = np.where(fits, np.maximum(newest, stamps), newest)
                chosen.append(other)
    peaks = np.maximum.accumulate(newest)
    newest = np.where(peaks - newest < SAME_CLOCK, peaks, newest)
    # A slow sensor's stamp, repeated beside faster signals, is not the rows' clock.
    ticks = np.count_nonzero(np.diff(newest))
    signals = (c for c in range(len(table.names)) if c not in (column, *others))
    changes = [np.count_nonzero(np.diff(rough(table, c))) for c in signals if table.is_numeric(c)]
    if sum(count > 1.5 * ticks for count in changes) > len(changes) / 10:
        return None
    return chosen, Times(best.origin, newest, np.ones(len(newest), bool))


def _held(times: Times) -> np.ndarray:
    """Each row's time, or else that of the nearest row above it that has one."""
    rows = np.where(times.known, np.arange(len(times.known)), np.argmax(times.known))
    return times.offsets[np.maximum.accumulate(rows)]


def _span(times: np.ndarray) -> float:
    return float(np.maximum(np.diff(times), 0).sum())


def _unevenness(times: np.ndarray) -> float:
    steps = np.diff(times)
    steps = steps[steps >= 0]
    if not steps.any():
        return 0.0
    mean = np.minimum(steps, np.quantile(steps[steps > 0], 0.98)).mean()  # without the gaps
    return float(np.median(abs(steps - mean)) / mean)
