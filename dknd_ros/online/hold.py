"""Tells a robot that is tied up or aground from one that rests against friction or a load.

Both ignore a command. But the second follows a varied one with a steady miss, or moves whenever it
is asked firmly. A slack rope, or a sandbank, may let a robot go once or twice.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from dknd_ros.online.check import ABNORMAL, HELD, Check
from dknd_ros.online.hindsight import AHEAD

SPAN = 3 * AHEAD  # samples over which a miss must be steady
BORNE = 2.0  # loads: a smaller effect may vanish in one, as friction works both ways
SMALL = 0.5  # of the largest effect that came about
FREED = 3  # times in a row, after which small commands are no evidence


class Hold:
    def __init__(self) -> None:
        self._share = 0.0  # of the recent commands that were ignored
        self.load = 0.0  # the size of the steady miss, in bounds
        self._answered = 0.0  # the largest expected effect that came about, while suspect
        self._freed = 0
        self._recent: deque[np.ndarray] = deque(maxlen=SPAN)

    @property
    def held(self) -> bool:
        return self._share > 0.5

    def add(self, found: Check, k: int, pace: float, suspect: bool) -> None:
        """The k-th sample of a check, which counts `pace` as much."""
        if found.effects is not None:
            self._recent.append(found.effects[k])
            if len(self._recent) == SPAN and (load := _load(*np.swapaxes(self._recent, 0, 1))):
                self.load, self._share = load, 0.0
        ignored, expected = found.held[k], found.expected[k]
        before, small = self.held, expected < SMALL * self._answered
        borne = expected < BORNE * self.load or (small and self._freed >= FREED)
        if not expected or (ignored and borne):
            return
        self._share += pace * (ignored - self._share) / AHEAD
        if self.held and ignored and not small:
            self._freed = 0
        elif suspect and not (self.held or ignored):
            self._freed += before
            self._answered = max(self._answered, expected)


def _load(expected: np.ndarray, misses: np.ndarray) -> float:
    """From the commands' expected effects and the misses, both (T, n); 0 if they show none."""
    mean = misses.mean(0)
    load, unsteady = np.linalg.norm(mean), np.linalg.norm(misses.std(0))
    varied = np.std(expected @ mean) / (load + 1e-30)  # along it: one against a wall still turns
    return float(load) if varied > ABNORMAL and unsteady < HELD * min(varied, load) else 0.0
