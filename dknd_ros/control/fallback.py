"""The command of the user's other controller, which drives whenever the model cannot."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from dknd_ros.control.limits import Limits

DITHER_HOLD = (2, 12)  # steps that a dither value lasts
STEADY = 100  # steps; what a command has needed throughout is a cruise, and no strain


class Fallback:
    """Times are in seconds."""

    def __init__(
        self, dither: np.ndarray, limits: Limits, dt: float, timeout: float, seed: int = 0
    ) -> None:
        """dither (m,) is the most noise to add. A command counts for `timeout` seconds."""
        self._limits, self._dt, self._timeout = limits, dt, timeout
        self._given_at, self._command = -np.inf, np.zeros(len(dither))
        self._size, self._noise = dither, np.zeros(len(dither))
        self._noise_until = np.full(len(dither), -np.inf)
        self._strains: deque[np.ndarray] = deque(maxlen=STEADY)
        self._random = np.random.default_rng(seed)

    def set(self, values: Sequence[float], now: float) -> None:
        if len(values) != len(self._size) or not np.isfinite(values).all():
            raise ValueError(f"a fallback command is {len(self._size)} finite numbers")
        self._given_at, self._command = now, np.array(values, float)

    def command(self, now: float, dither: bool) -> np.ndarray | None:
        """(m,), or None without a fresh one."""
        if abs(now - self._given_at) > self._timeout:
            self._given_at = -np.inf  # or it would count again once a simulator is reset
            return None
        if not dither:
            return self._command
        left = self._noise_until - now
        for j in np.flatnonzero((left <= 0) | (left > DITHER_HOLD[1] * self._dt)):
            self._noise[j] = self._size[j] * self._random.uniform(-1, 1)
            self._noise_until[j] = now + self._dt * self._random.uniform(*DITHER_HOLD)
        # Feedback that reaches for its limit has nothing to spare: noise would topple a pole.
        self._strains.append(self._limits.used(self._command) ** 2)
        return self._command + self._noise * (1 - self._strains[-1] + np.min(self._strains, 0))
