"""Columns that say what a row belongs to: one of several motors, or one of several runs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dknd_ros.logs.table import cells
from dknd_ros.logs.table.table import Table
from dknd_ros.logs.table.units import words

_INSTANCE_WORDS = {"instance", "inst", "i", "c", "id", "index", "idx", "channel", "motor", "port"}
_RUN_WORDS = {"episode", "ep", "run", "trial", "traj", "trajectory", "rollout", "segment"}
_RUN_WORDS |= {"experiment", "sequence", "flight", "test"}
_LABEL_WORDS = {"id", "index", "idx", "no", "nr", "num", "number", "name"}
_MOST_INSTANCES = 32
_JUMP = 3  # times the larger steps within a run, from which a step between two is a new start


class Instances(NamedTuple):
    """Rows that take turns, as when each motor has its own at every stamp."""

    column: int
    labels: np.ndarray  # (N,) each row's cell in that column
    names: list[str]  # the distinct labels, in the order of their turns

    def differ(self, values: np.ndarray) -> bool:
        """Tell whether a column holds another signal for each, and not one signal repeated."""
        before, after = values[:-1], values[1:]
        within = (self.labels[1:] != self.names[0]) & np.isfinite(before) & np.isfinite(after)
        return bool(within.any() and np.mean(before[within] != after[within]) > 0.02)


def find_instances(table: Table, rows: np.ndarray, times: np.ndarray) -> Instances | None:
    """Find a column that cycles through a few labels while other columns zigzag with it."""
    shared = np.mean(np.diff(times[:400]) == 0) > 0.4 if len(times) > 8 else False
    for column, title in enumerate(table.titles):
        if not shared and not _INSTANCE_WORDS & set(words(title)[-1:]):
            continue
        top = np.array(table.columns[column][:400])
        count = len(set(top))
        if not 2 <= count <= min(_MOST_INSTANCES, len(top) / 4) or "" in top:
            continue
        if any(cells.is_number(label) and not label.isdecimal() for label in top[: 2 * count]):
            continue
        if min(np.mean(top[count:] == top[:-count]), np.mean(top[1:] != top[:-1])) < 0.8:
            continue
        if any(_zigzags(values, count) for values in _signals(table, rows, column)):
            labels = np.array(list(table.columns[column]))[rows]
            return Instances(column, labels, list(dict.fromkeys(labels.tolist())))
    return None


def _zigzags(values: np.ndarray, turns: int) -> bool:
    if not np.isfinite(values[turns:] - values[:-turns]).any():
        return False
    apart = np.nansum(abs(np.diff(values)))
    return bool(apart > 1.5 * np.nansum(abs(values[turns:] - values[:-turns])))


def find_runs(table: Table, rows: np.ndarray, timed: bool) -> tuple[int, np.ndarray] | None:
    """Find a column that labels separate runs, and the places in `rows` where a new one starts.

    Without a clock, its name is enough. Otherwise the signals must jump there too, since a count
    of laps does not break a run.
    """
    for column, title in enumerate(table.titles):
        said = set(words(title)) - _LABEL_WORDS
        named = len(said) == 1 and said <= _RUN_WORDS
        top = table.columns[column][:50]
        whole = all(
            not cells.is_number(cell) or cell.removesuffix(".0").isdecimal() for cell in top
        )
        if not whole or (timed and not named):
            continue
        if table.is_numeric(column):
            labels = table.numbers(column)[rows]
            steps = np.diff(labels)
            counting = np.mean(steps == 1) > 0.8  # a step number, which starts again in each run
            starts = np.flatnonzero(steps < 0 if counting else abs(steps) > 0) + 1
        else:
            labels = np.array(list(table.columns[column]))[rows]
            starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        if not 0 < len(starts) <= len(rows) / 3:
            continue
        if (named and not timed) or _jump_at(starts, _signals(table, rows, column)):
            return column, starts
    return None


def _jump_at(starts: np.ndarray, signals: Iterator[np.ndarray]) -> bool:
    """Tell whether most of the signals that move all the time jump at these rows."""
    jumps = []
    for values in signals:
        steps = np.nan_to_num(abs(np.diff(values)))
        if np.median(steps) > 0 and np.ptp(steps) > 1e-3 * np.median(steps):  # nor is a clock
            jumps.append(np.median(steps[starts - 1]) > _JUMP * np.quantile(steps, 0.75))
    return sum(jumps) > len(jumps) / 2


def _signals(table: Table, rows: np.ndarray, but: int) -> Iterator[np.ndarray]:
    for column in range(len(table.names)):
        if column != but and table.is_numeric(column):
            yield table.columns[column].numbers(table.likely_mark)[rows]
