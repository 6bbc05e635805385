"""How fast a robot with a pose moved in its model's data, which sets the controller's scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.model.model import Model

NIMBLE = 24.0  # s to turn about, up to which a robot is given no more time than any other
SLOWEST = 3.0


class Pace(NamedTuple):
    speed: float  # m/s
    turn_about: float  # s

    @property
    def slowness(self) -> float:
        """By how much its moves and plans must last longer than a small boat's."""
        return float(np.clip(self.turn_about / NIMBLE, 1, SLOWEST))


def of(model: Model) -> Pace:
    scaling = model.core.scaling
    speed, yaw_rate = np.hypot(scaling.state_mean, scaling.state_scale)[[0, 2]]
    return Pace(speed, np.pi / yaw_rate)
