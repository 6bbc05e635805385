"""Which way a robot should point on station.

Two commands cannot hold three coordinates against a drift from the side, so a goal's heading counts
only where there is little of that. Otherwise the robot must lie along the drift. Stern first would
do for a while, but a rudder does nothing astern, and no horizon is long enough to see that turning
about would pay. So it is turned to face the weather, and is not let swing far from that: a
pirouette may mend a small miss on paper, and leaves a large one.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.model.scaling import wrap

HOLDABLE = 0.08  # of the usual speed: with more drift across a heading, it cannot be held
WEATHER = 0.25  # of the usual speed: a drift that is worth facing
SWING = 0.5  # rad either side of that, which it steers within
CALM = 0.02  # of the usual speed: with less drift, it need not turn at all once it has arrived
# The cost of a radian, in seconds of travel: for a goal's heading, and beyond that swing.
HOLD, TURN = 0.3, 3.0


class Lie:
    def __init__(self, fade: float, commands: int) -> None:
        """fade is the weight of each new drift in their running mean."""
        self._heading, self._holding = 0.0, False  # whether that is the goal's heading
        self._fade, self._slides, self._drift = fade, commands > 2, 0j
        self._kept: float | None = None  # the heading with which it arrived in a calm

    def update(self, drift: complex, wanted: float | None, arrived: float | None = None) -> None:
        """From the drift on the map, in usual speeds; the goal's heading; and the robot's own, if
        it is at the goal. With neither to hold, it would turn after its sensors' noise."""
        self._drift += self._fade * (drift - self._drift)
        if arrived is None or wanted is not None or abs(self._drift) > CALM:
            self._kept = None
        elif self._kept is None:
            self._kept = arrived
        wanted = self._kept if wanted is None else wanted
        across = abs((self._drift * np.exp(-1j * (wanted or 0))).imag)
        holdable = self._slides or across < HOLDABLE * (1.5 if self._holding else 1)
        self._holding = wanted is not None and holdable
        self._heading = (wanted or 0) if self._holding else float(np.angle(-self._drift))

    def reset(self) -> None:
        """Something else has driven, and may have turned the robot."""
        self._kept = None

    @property
    def windswept(self) -> bool:
        """Whether the drift is worth facing."""
        return abs(self._drift) > WEATHER

    @property
    def direction(self) -> complex:
        """The unit vector to point along, or 0 if any will do."""
        return np.exp(1j * self._heading) if self._holding or abs(self._drift) > HOLDABLE else 0j

    def residuals(self, headings: np.ndarray) -> np.ndarray:
        """Of each plan's headings (K, H), in seconds of travel."""
        turn = headings - self._heading
        turn -= turn[:, -1:] - wrap(turn[:, -1:])  # either way round will do
        if self._holding:
            return HOLD * turn
        return TURN * self.windswept * (turn - turn.clip(-SWING, SWING))
