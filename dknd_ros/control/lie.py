"""Which way a robot should point on station.

Two commands cannot hold three coordinates against a drift from the side, so a goal's heading counts
only where there is little of that. Otherwise the robot must lie along the drift. Stern first would
do for a while, but a rudder does nothing astern, and no horizon is long enough to see that turning
about would pay. So it is turned to face the weather.
"""

from __future__ import annotations

import numpy as np

HOLDABLE = 0.08  # of the usual speed: with more drift across a heading, it cannot be held
WEATHER = 0.25  # of the usual speed: a drift that is worth facing
FACING = 0.8  # the cosine at which the turn is done
# The cost of a radian, in seconds of travel: for a goal's heading, and while turning about.
HOLD, TURN = 0.3, 3.0


class Lie:
    def __init__(self, fade: float, commands: int) -> None:
        """fade is the weight of each new drift in their running mean."""
        self.heading, self.weight = 0.0, 0.0  # rad, and what a radian from it costs
        self._fade, self._slides, self._drift = fade, commands > 2, 0j

    def update(self, drift: complex, heading: float, wanted: float | None) -> None:
        """From the drift on the map, in usual speeds, the robot's heading and the goal's."""
        self._drift += self._fade * (drift - self._drift)
        across = abs((self._drift * np.exp(-1j * (wanted or 0))).imag)
        holdable = self._slides or across < HOLDABLE * (1.5 if self.weight == HOLD else 1)
        upstream = float(np.angle(-self._drift))
        astern = np.cos(heading - upstream) < (FACING if self.weight == TURN else 0)
        if wanted is not None and holdable:
            self.heading, self.weight = wanted, HOLD
        else:
            self.heading = upstream
            self.weight = TURN if astern and abs(self._drift) > WEATHER else 0
