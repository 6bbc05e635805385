"""What a log's signals look like before any sampling, and the step that suits them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.data.readings import DataError

STEPS_PER_SWING = 10  # steps in the time that the quickest state takes to change
ENOUGH = 1000  # samples that a longer step must still leave
PAUSES = 0.02  # the share of steps from which long ones are the pauses between bursts, not gaps


class Trace(NamedTuple):
    name: str
    times: np.ndarray  # (N,) s on the log's clock
    values: np.ndarray  # (N,)

    @property
    def varies(self) -> bool:
        return bool(len(self.values) and np.ptp(self.values))

    @property
    def period(self) -> float:
        """The usual seconds between values; NaN without two."""
        steps = np.diff(self.times)
        if not (steps > 0).any():
            return np.nan
        # A mean without the gaps, since a median misjudges messages that arrive in bursts.
        steps, rising = steps[steps >= 0], steps[steps > 0]
        usual, paused = 2.5 * np.quantile(rising, [0.8, 1 - PAUSES])
        bursts = len(steps) > 2 / PAUSES and steps[steps <= paused].sum() > 2 * usual * len(steps)
        return float(steps[steps <= (paused if bursts else usual)].mean())

    def describe(self) -> dict[str, Any]:
        steps, values = np.diff(self.times), self.values if len(self.values) else [np.nan]
        period = self.period
        gaps = steps[steps > 5 * period]
        return {
            "name": self.name,
            "count": len(self.values),
            "rate": 1 / period,
            "min": float(np.min(values)),
            "max": float(np.max(values)),
            "gaps": len(gaps),
            "longest_gap": float(gaps.max()) if len(gaps) else np.nan,
        }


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
