"""Whether what the controller sends comes back as the recorded commands."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from dknd_ros.control.limits import Limits

DELAY = 1.5  # s that a command may take to come back, as through an autopilot
MEMORY = 5.0  # s over which the differences are averaged
TOLERANCE = 0.05  # of a command's range


class Echo:
    def __init__(self, limits: Limits, dt: float) -> None:
        self._tolerance, self._fade = TOLERANCE * limits.span, min(dt / MEMORY, 0.2)
        delays = int(DELAY / dt) + 2
        self._sent: deque[np.ndarray] = deque(maxlen=delays + 1)
        self._differences = np.zeros((delays, len(limits.span)))

    @property
    def overridden(self) -> np.ndarray:
        """(m,): whether each command has of late been recorded as something else, at any delay."""
        return self._differences.min(0) > self._tolerance

    def add(self, sent: np.ndarray, recorded: Sequence[float]) -> None:
        """The command (m,) that goes out now, and that of the newest sample."""
        self._sent.append(sent)
        if len(self._sent) == self._sent.maxlen:
            # A sample's command is a mean over its step, and so lies between two that were sent.
            low, high = np.sort([list(self._sent)[1:], list(self._sent)[:-1]], 0)
            differences = abs(np.clip(recorded, low, high) - recorded)
            self._differences += self._fade * (differences - self._differences)

    def reset(self) -> None:
        self._sent.clear()
        self._differences[:] = 0
