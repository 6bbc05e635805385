"""What a log's signals look like before any sampling, and the step that suits them."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.logs import Log

STEPS_PER_SWING = 10  # steps in the time that the quickest state takes to change
ENOUGH = 1000  # samples that a longer step must still leave


class Trace(NamedTuple):
    name: str
    times: np.ndarray  # (N,) s from its first value
    values: np.ndarray  # (N,)

    @property
    def period(self) -> float:
        """The usual seconds between values; NaN without two."""
        steps = np.diff(self.times)
        if not (steps > 0).any():
            return np.nan
        # A mean without the gaps, since a median misjudges messages that arrive in bursts.
        steps = steps[(steps >= 0) & (steps <= 2.5 * np.quantile(steps[steps > 0], 0.8))]
        return float(steps.mean())

    def describe(self) -> dict[str, Any]:
        steps, values = np.diff(self.times), self.values if len(self.values) else [np.nan]
        gaps = steps[steps > 5 * self.period]
        return {
            "name": self.name,
            "count": len(self.values),
            "rate": 1 / self.period,
            "min": float(np.min(values)),
            "max": float(np.max(values)),
            "gaps": len(gaps),
            "longest_gap": float(gaps.max()) if len(gaps) else np.nan,
        }


def survey(log: Log, signals: Sequence[str]) -> list[Trace]:
    times, values = [array("q") for _ in signals], [array("d") for _ in signals]
    for reading in log.read(signals):
        for channel, value in zip(reading.channels, reading.values):
            if abs(value) < np.inf:
                times[channel].append(reading.arrival)
                values[channel].append(value)
    return [
        Trace(name, (np.array(t) - (t[0] if t else 0)) / SECOND, np.array(v))
        for name, t, v in zip(signals, times, values)
    ]


def choose_dt(states: Sequence[Trace]) -> tuple[float, str]:
    """A step (s) for these states, and why."""
    for trace in states:
        if len(trace.values) < 10 or not trace.period > 0:
            raise DataError(f"{trace.name!r} has too few values to choose a step from; give --dt")
    slowest = max(states, key=lambda trace: trace.period)
    period, rounded = slowest.period, float(f"{slowest.period:.2g}")
    period = rounded if abs(rounded / period - 1) < 0.01 else float(f"{period:.4g}")
    swing, name = min((_swing(trace), trace.name) for trace in states)
    most = min(swing / STEPS_PER_SWING / period, len(slowest.values) / ENOUGH)
    factor = max([1, *(f * 10**e for e in range(4) for f in (1, 2, 5) if f * 10**e <= most)])
    reason = f"the slowest state comes every {period:g} s"
    if factor > 1:
        reason += f", but even the quickest, {name}, takes about {swing:.2g} s to change"
    return float(f"{factor * period:.6g}"), reason


def _swing(trace: Trace) -> float:
    """The seconds over which a signal's autocorrelation halves, noise and spikes aside."""
    values = np.clip(trace.values, *np.percentile(trace.values, [1, 99]))
    if not np.ptp(values):
        return np.inf
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[1 : len(values)]
    return (1 + int(np.argmax(correlation < correlation[0] / 2))) * trace.period
