"""What all logs have in common once they are open."""

from __future__ import annotations

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.data.readings import SECOND, DataError, Reading
from dknd_ros.logs.trace import Trace

Note = Callable[[str], None]
GLANCE = 64 << 20  # bytes that a glance reads: with all their signals, they fit in 1 GB of memory


class Options(NamedTuple):
    """How to read a log. All but `glance` only matter to a table."""

    time: str | None = None  # the time column's name or number, or "none" to space rows by `dt`
    dt: float | None = None  # s between rows, used only without a time column
    time_unit: str | None = None  # "s", "ms", "us", "ns", "min", "h" or "d"
    decimal: str | None = None  # "." or ",", where a number such as 1,234 could be read both ways
    glance: int | None = None  # the most bytes to take into memory; the rest is left, with a note


class Choice(NamedTuple):
    """The signals that a log itself shows to be the robot's, as the recorder's parameters."""

    settings: dict[str, Any]
    live: dict[str, Any] | None  # the same as topics, if those are known


class Log(ABC):
    """A recording whose signals can be listed and read."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path, options
        self.notes: list[str] = []  # guesses and drops; complete once `read` is exhausted
        self.timed = True  # False for a table whose times need a flag; it can be listed, not read
        self.untimed_because = ""  # what `read` would then raise
        self.share_read = 0.0  # how far `read` has come, if that is known

    @abstractmethod
    def signals(self) -> list[str]:
        """List every numeric signal."""

    @abstractmethod
    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        """Yield the readings of these signals, oldest first, except where the clock jumps back."""

    def traces(self, signals: Sequence[str]) -> list[Trace]:
        """Give each signal's finite values."""
        return self._collected(signals, self.read(signals))

    def choice(self) -> Choice:
        """Choose the signals to fit. Raises DataError, with the cause, if that would be a guess."""
        raise DataError("its columns do not say which are states and which are commands")

    def note(self, sentence: str) -> None:
        """Tell the user something, once however often the log is read."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def _collected(self, signals: Sequence[str], readings: Iterator[Reading]) -> list[Trace]:
        times, values = [array("q") for _ in signals], [array("d") for _ in signals]
        room = self.options.glance // 4 if self.options.glance else np.inf  # as a table's cells
        start, count = None, 0
        for reading in readings:
            start = reading.arrival if start is None else start
            for channel, value in zip(reading.channels, reading.values):
                if abs(value) < np.inf:
                    times[channel].append(reading.arrival - start)
                    values[channel].append(value)
            if (count := count + len(reading.values)) > room:
                self.note(f"Looked only at the first {room} values; `dknd fit` reads them all.")
                break
        return [
            Trace(name, np.asarray(t) / SECOND, np.asarray(v))
            for name, t, v in zip(signals, times, values)
        ]


def counted(number: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def glanced(most: int) -> str:
    """The note for a file that is longer than a glance."""
    return f"Looked only at the first {most / 2**20:.3g} MB; `dknd fit` reads it all."


def library(module: str, path: Path) -> Any:
    """Import a library that only some formats need."""
    try:
        return import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise DataError(f"Reading {path.name} needs {name}: pip install {name}") from error


def refuse_beyond_a_glance(path: Path, size: int, options: Options) -> None:
    """For a format of which no part can be read alone."""
    if options.glance and size > 2 * options.glance:
        raise DataError(
            f"{path.name} has {size / 2**20:.0f} MB, and the limit for listing every signal of "
            f"such a file is {2 * options.glance / 2**20:.3g} MB. `dknd fit` has no limit."
        )
