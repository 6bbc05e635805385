"""Logs whose signals are arrays in memory, each group of them with times of its own."""

from __future__ import annotations

import heapq
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dknd_ros.data.readings import SECOND, DataError, Reading
from dknd_ros.logs.log import Log
from dknd_ros.logs.trace import Trace

_BLOCK = 4096  # rows that become Python objects at a time


class Stream(NamedTuple):
    """Signals that share their times."""

    times: np.ndarray  # (N,) int64 ns
    columns: dict[int, np.ndarray]  # (N,) by channel; NaN where there is no value


class StreamLog(Log):
    @abstractmethod
    def streams(self, signals: Sequence[str]) -> list[Stream]:
        """Give these signals. If there are several streams, the times of each must never fall."""

    def values(self, signal: str) -> np.ndarray:
        """Give a signal's finite values, or none if the log lacks it."""
        try:
            return self.traces([signal])[0].values
        except DataError:
            return np.empty(0)

    def varies(self, *signals: str) -> bool:
        return all(len(values) and np.ptp(values) for values in map(self.values, signals))

    def read(self, signals: Sequence[str]) -> Iterator[Reading]:
        streams = [stream for stream in self.streams(signals) if len(stream.times)]
        # At one moment the first signal comes last, since an episode starts if the rest is in.
        streams.sort(key=lambda stream: -min(stream.columns))
        for i, (times, columns) in enumerate(streams[:-1]):
            start = streams[-1].times[0]
            if len(times) > 1 and 0 < times[0] - start < (times[1] - times[0]) / 10:
                streams[i] = Stream(np.r_[start, times[1:]], columns)  # the same cycle of a logger
        return heapq.merge(*map(self._readings, streams), key=attrgetter("arrival"))

    def traces(self, signals: Sequence[str]) -> list[Trace]:
        found = {}
        for times, columns in self.streams(signals):
            seconds = times / SECOND
            for channel, values in columns.items():
                known = np.isfinite(values)
                rows = slice(None) if known.all() else known
                found[channel] = Trace(signals[channel], seconds[rows], values[rows])
        return [found[channel] for channel in range(len(signals))]

    def _readings(self, stream: Stream) -> Iterator[Reading]:
        every = tuple(stream.columns)
        for start in range(0, len(stream.times), _BLOCK):
            if 0 in every:
                self.share_read = start / len(stream.times)
            rows = slice(start, start + _BLOCK)
            values = np.column_stack([column[rows] for column in stream.columns.values()])
            times, present = stream.times[rows].tolist(), np.isfinite(values).tolist()
            for time, row, has in zip(times, values.tolist(), present):
                if all(has):
                    yield Reading(time, 0, every, row)
                elif any(has):
                    kept = [i for i, known in enumerate(has) if known]
                    yield Reading(time, 0, tuple(every[i] for i in kept), [row[i] for i in kept])
