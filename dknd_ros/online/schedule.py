"""When the next fit is due, and whether the data has outgrown the last fresh one."""

from __future__ import annotations

from dknd_ros.data.readings import SECOND

PERIOD = 30.0  # s between fits, unless a period is given
OUTGROWN = 0.6  # with this much more data, a fit starts afresh rather than warm


class Schedule:
    def __init__(self, period: float) -> None:
        self.period = period  # s; 0 for automatic
        self.requested = False
        self.since_fit = self.since_cold = 0  # samples since the last fit, and the last cold one
        self.cold_size = 0  # samples in that one
        self.last_time: int | None = None  # ns at which a fit was last considered

    @property
    def outgrown(self) -> bool:
        return self.since_cold >= OUTGROWN * self.cold_size

    def count_sample(self) -> None:
        self.since_fit += 1
        self.since_cold += 1

    def due(self, now: int, seconds_of_data: float, urgent: bool, at_once: bool) -> bool:
        """Whether to fit at this time (ns). An `urgent` fit ignores the period."""
        if not self.since_fit:
            return False
        if self.last_time is None or now < self.last_time:
            self.last_time = None if urgent else now
            return urgent
        # A young model gains most from more data, so it is refitted sooner.
        soon = min(self.period or PERIOD, seconds_of_data / 3)
        wait = soon if urgent or not self.period else self.period
        return at_once or now - self.last_time >= wait * SECOND

    def start_fit(self, size: int, held_back: int, cold: bool) -> None:
        """Note a fit on `size` samples, which leaves the newest `held_back` for its trial."""
        self.since_fit, self.requested = held_back, False
        if cold:
            self.since_cold, self.cold_size = 0, size
