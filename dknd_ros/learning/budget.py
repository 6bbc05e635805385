"""The time that a fit may take."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from dknd_ros.data.readings import DataError


class Budget:
    """Reports progress, and says whether another step fits into the time."""

    def __init__(self, seconds: float | None, progress: Callable[[float], None] | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise DataError(f"time_budget must be 0 s or more, not {seconds}")
        self._last = time.monotonic()
        self._end = math.inf if seconds is None else self._last + seconds
        self._progress = progress
        self._longest = 0.0

    def __call__(self, done: float) -> bool:
        if self._progress:
            self._progress(done)
        now = time.monotonic()
        self._longest, self._last = max(self._longest / 2, now - self._last), now
        # Leave room for the step and for finishing, which takes about three times as long.
        # A no is final, or the next stage would spend that room.
        if now + 4 * self._longest >= self._end:
            self._end = -math.inf
        return self._end > now
