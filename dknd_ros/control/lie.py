"""Which way a robot should point on station.

Two commands cannot hold three coordinates against a drift from the side, so a goal's heading counts
only where there is little of that. Otherwise the robot lies along the drift, either way round. But
a rudder does nothing astern, and no horizon is long enough to see that turning about would pay. So
a robot that holds badly with its stern to the weather is turned to face it.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.control.route import Aim

HOLDABLE = 0.08  # of the usual speed: with more drift across a heading, it cannot be held
BADLY = 0.35  # s of travel at the usual speed: an RMS miss that is worth turning about for
# The cost of a radian, in seconds of travel: for a goal's heading, and while turning about.
HOLD, TURN = 0.3, 3.0
FACING = 0.9  # the cosine from which it faces the weather


class Lie:
    def __init__(self, dt: float, memory: float, speed: float, commands: int) -> None:
        """It averages over `memory` (s). speed (m/s) is the robot's usual one."""
        self.heading, self.weight = 0.0, 0.0  # rad, and what a radian from it costs
        self._dt, self._memory, self._speed, self._slides = dt, memory, speed, commands > 2
        self._drift = 0j  # in usual speeds
        self._miss = 0.0  # its mean square
        self._stayed = 0.0  # s since it arrived, or last turned

    def update(self, coasting: np.ndarray, aim: Aim) -> None:
        """From the poses (H, 3) that neutral commands would lead to."""
        positions, fade = (coasting[:, 0] + 1j * coasting[:, 1]), self._dt / self._memory
        self._drift += fade * (
            (positions[-1] - positions[-2]) / self._dt / self._speed - self._drift
        )
        turning = self.weight == TURN
        self._stayed = 0 if aim.tangents[0] or turning else self._stayed + self._dt
        miss = abs(positions[0] - aim.points[0]) / self._speed
        self._miss += fade * (miss**2 - self._miss) if self._stayed > self._memory else -self._miss
        across = abs((self._drift * np.exp(-1j * (aim.heading or 0))).imag)
        upstream = float(np.angle(-self._drift))
        facing = np.cos(coasting[0, 2] - upstream)
        if aim.heading is not None and (
            self._slides or across < HOLDABLE * (1.5 if self.weight == HOLD else 1)
        ):
            self.heading, self.weight = aim.heading, HOLD
        elif abs(self._drift) > 2 * HOLDABLE and (
            facing < FACING if turning else facing < 0 and self._miss > BADLY**2
        ):
            self.heading, self.weight = upstream, TURN
        else:
            self.weight = 0.0
