"""When the next fit is due. Time is counted in samples, so no clock can upset it."""

from __future__ import annotations

PERIOD = 30.0  # s between fits, unless a period is given


class Schedule:
    def __init__(self, period: float, dt: float) -> None:
        self.period = period  # s; 0 for automatic
        self.requested = False
        self.waited = 0  # samples since a fit was last considered
        self._dt = dt

    def due(self, size: int, urgent: bool) -> bool:
        """Whether to fit, with `size` samples in hand. An `urgent` fit ignores a long period."""
        # A young model gains most from more data, so it is refitted sooner.
        soon = min(self.period or PERIOD, size * self._dt / 3)
        wait = soon if urgent or not self.period else self.period
        return self.requested or self.waited >= max(1, round(wait / self._dt))

    def flooded(self, size: int, trial: int) -> bool:
        """Whether most of the `size` samples in hand, and a few trials' worth, came at once."""
        return min(self.waited, size) >= max(3 * trial, 0.55 * size)
