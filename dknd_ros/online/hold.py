"""Tells a robot that is tied up or aground from one that rests against friction or a load.

Both ignore a command. But the second follows its changes, and so misses by a steady amount.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from dknd_ros.online.check import ABNORMAL, AHEAD, HELD, Check

SPAN = 3 * AHEAD  # samples over which a miss must be steady
BORNE = 2.0  # loads: a command below this may be spent on it, or on friction either way


class Hold:
    def __init__(self) -> None:
        self._share = 0.0  # of the recent commands that were ignored
        self._load = 0.0  # the size of the steady miss, in bounds
        self._recent: deque[np.ndarray] = deque(maxlen=SPAN)

    @property
    def held(self) -> bool:
        return self._share > 0.5

    def add(self, found: Check, k: int, pace: float) -> None:
        """The k-th sample of a check, which counts `pace` as much."""
        if found.effects is not None:
            self._recent.append(found.effects[k])
            if len(self._recent) == SPAN and (load := _load(*np.swapaxes(self._recent, 0, 1))):
                self._load = load
        if found.expected[k]:
            ignored = found.held[k] and found.expected[k] > BORNE * self._load
            self._share += pace * (ignored - self._share) / AHEAD


def _load(expected: np.ndarray, misses: np.ndarray) -> float:
    """From the commands' expected effects and the misses, both (T, n); 0 if they show none."""
    varied, unsteady = (np.linalg.norm(part.std(0)) for part in (expected, misses))
    load = np.linalg.norm(misses.mean(0))
    return float(load) if varied > ABNORMAL and unsteady < HELD * min(varied, load) else 0.0
