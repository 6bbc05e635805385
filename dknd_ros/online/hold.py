"""Tells a robot that is tied up or aground from one that rests against friction or a load.

Both ignore a command. But the second moves whenever it is asked firmly, and only ever ignores
small ones. A slack rope, or a sandbank, may let a robot go once or twice.
"""

from __future__ import annotations

from dknd_ros.online.check import AHEAD

SMALL = 0.5  # of the largest effect that came about
FREED = 3  # times in a row, after which small commands are no evidence


class Hold:
    def __init__(self) -> None:
        self._share = 0.0  # of the recent commands that were ignored
        self._answered = 0.0  # the largest expected effect that came about, while suspect
        self._freed = 0

    @property
    def held(self) -> bool:
        return self._share > 0.5

    def add(self, ignored: bool, expected: float, pace: float, suspect: bool) -> None:
        """One sample of a `Check`, which counts `pace` as much."""
        before, small = self.held, expected < SMALL * self._answered
        if not expected or (ignored and small and self._freed >= FREED):
            return
        self._share += pace * (ignored - self._share) / AHEAD
        if self.held and ignored and not small:
            self._freed = 0
        elif suspect and not (self.held or ignored):
            self._freed += before
            self._answered = max(self._answered, expected)
