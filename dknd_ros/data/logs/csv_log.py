"""A CSV file as a log."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from dknd_ros.data.logs.log import Log
from dknd_ros.data.readings import SECOND, Reading


class CsvLog(Log):
    """A plain table with a header, and seconds in its first column."""

    def __init__(self, path: Path, **settings: object) -> None:
        super().__init__(path)
        self._names, *self._rows = csv.reader(path.read_text().splitlines(), skipinitialspace=True)

    def signals(self) -> list[str]:
        return self._names[1:]

    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        columns = [self._names.index(signal) for signal in signals]
        for row in self._rows:
            if any(row):
                values = [float(row[column]) for column in columns]
                yield Reading(round(float(row[0]) * SECOND), 0, range(len(columns)), values)
