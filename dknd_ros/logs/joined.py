"""Several tables of one run, such as one CSV for each topic, joined by time."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from dknd_ros.data.readings import SECOND, DataError, nearest
from dknd_ros.logs.log import Options
from dknd_ros.logs.streams import Stream, StreamLog
from dknd_ros.logs.table.reader import TableLog

_RESET = SECOND  # ns; a step back by more is a new run of the clock, and less a row out of turn
_MOST_NOTED = 12  # tables read at once; more are being listed, and their notes would fill pages


class JoinedLog(StreamLog):
    """A signal is `TABLE.COLUMN`, or the column alone where only one table has it."""

    def __init__(self, path: Path, options: Options, tables: Mapping[str, TableLog]) -> None:
        super().__init__(path, options)
        self._tables = tables
        if not any(table.timed for table in tables.values()):
            self.timed, self.untimed_because = False, next(iter(tables.values())).untimed_because

    def signals(self) -> list[str]:
        for label, table in self._tables.items():
            if not table.timed:
                self.note(f"Left out {label}. {table.untimed_because}")
        columns = [(label, name) for label, names in self._columns.items() for name in names]
        return [f"{label}.{name}" for label, name in columns if self._tables[label].timed]

    def runs(self, signals: Sequence[str] = ()) -> list[Path]:
        """The tables' files, if there are several and each holds these signals, or else all."""
        signals = signals or [name for names in self._columns.values() for name in names]
        whole = all(table.has(signal) for table in self._tables.values() for signal in signals)
        files = list(dict.fromkeys(table.path for table in self._tables.values()))
        return files if whole and len(files) > 1 else []

    def streams(self, signals: Sequence[str]) -> list[Stream]:
        wanted: dict[str, dict[int, str]] = {}
        for channel, signal in enumerate(signals):
            label, name = self._find(signal)
            wanted.setdefault(label, {})[channel] = name
        streams, spans = [], {}
        for label, names in wanted.items():
            table = self._tables[label]
            try:
                ((times, columns),) = table.streams(list(names.values()))
            except DataError as error:
                raise DataError(f"In {label}: {error}") from error
            for sentence in table.notes if len(wanted) <= _MOST_NOTED else ():
                self.note(f"{label}: {sentence}")
            if len(wanted) > 1:
                times, columns = self._sorted(label, times, columns)
            spans[label] = table.start, table.start + int(times[-1])
            streams.append(Stream(times, dict(zip(names, columns.values()))))
        if not spans:
            return []
        if not self.options.glance:  # which only lists them
            self._check_overlap(spans)
        first = next(iter(spans.values()))[0]
        shifts = [start - first if abs(start - first) < 2**61 else 0 for start, _ in spans.values()]
        return [Stream(times + shift, columns) for (times, columns), shift in zip(streams, shifts)]

    @cached_property
    def _columns(self) -> dict[str, list[str]]:
        return {label: table.signals() for label, table in self._tables.items()}

    def _find(self, signal: str) -> tuple[str, str]:
        owners = [label for label, names in self._columns.items() if signal in names]
        if len(owners) == 1:
            return owners[0], signal
        if owners:
            options = ", ".join(repr(f"{label}.{signal}") for label in owners[:5])
            raise DataError(
                f"Several tables of {self.path} have {signal!r}. Choose among {options}; "
                "or, if they are separate runs, name each file as a log."
            )
        for label in sorted(self._tables, key=len, reverse=True):
            if signal.startswith((f"{label}.", f"{label}:")):
                return label, signal[len(label) + 1 :]
        every = [f"{label}.{name}" for label, names in self._columns.items() for name in names]
        raise DataError(f"There is no column {signal!r}. Nearest: {nearest(signal, every)}.")

    def _sorted(self, label: str, times: np.ndarray, columns: dict[int, np.ndarray]) -> Stream:
        steps = np.diff(times)
        if not (steps < 0).any():
            return Stream(times, columns)
        if steps.min() < -_RESET and not self.options.glance:
            raise DataError(
                f"The time in {label} starts again, so it cannot be joined with the other tables. "
                "Split them into a folder for each run."
            )
        order = np.argsort(times, kind="stable")
        return Stream(times[order], {channel: one[order] for channel, one in columns.items()})

    def _check_overlap(self, spans: Mapping[str, tuple[int, int]]) -> None:
        late = max(spans, key=lambda label: spans[label][0])
        # A table of one row, such as a flag that is set once, holds from then on.
        for label, (start, end) in spans.items():
            if start < end < spans[late][0]:
                raise DataError(
                    f"{label} ends {(spans[late][0] - end) / SECOND:.6g} s before {late} begins, "
                    "so they are not of one run, or not on one clock."
                )


def labels(files: Sequence[Path]) -> list[str]:
    """Name each file's table by its stem, less what `ulog2csv` adds: the log's name and `_0`."""
    stems = [file.name.removesuffix(".gz").rsplit(".", 1)[0] for file in files]
    if len(set(stems)) < len(stems):
        return [file.name for file in files]
    if len(stems) > 1 and all(re.search(r"[a-z]_\d$", stem) for stem in stems):
        shared = re.sub(r"(vehicle_|actuator_)?[^_]*$", "", os.path.commonprefix(stems))
        short = [re.sub(r"_(\d)$", r"[\1]", stem[len(shared) :]) for stem in stems]
        if all(stem[0].isalpha() for stem in short):
            return [stem.removesuffix("[0]") for stem in short]
    return stems
