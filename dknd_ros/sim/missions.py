"""What the simulated robots are asked to do: a reference for the MPC, and a fallback command.

Missions see only noisy measurements, as a real robot's guidance would.
"""

from __future__ import annotations

import math

import numpy as np

from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import Plant, RandomSteps, drive
from dknd_ros.sim.vessels import HULLS
from dknd_ros.sim.weather import Weather


class FigureEight:
    """Guides a boat round a figure of eight by asking for a speed and a yaw rate."""

    SPEED = 1.0  # m/s
    SPACING = 0.1  # m between points of the path, one step's travel

    def __init__(self) -> None:
        phase = np.linspace(0, 2 * np.pi, 20_000)
        curve = (10 * np.sin(phase) + 5j * np.sin(2 * phase)) * np.exp(-1j * np.pi / 4)
        length = np.r_[0, np.cumsum(np.abs(np.diff(curve)))]
        even = np.linspace(0, length[-1], round(length[-1] / self.SPACING), endpoint=False)
        self.path = np.interp(even, length, curve)  # x + iy
        tangent = np.roll(self.path, -1) - np.roll(self.path, 1)
        self._direction = tangent / np.abs(tangent)
        turn = np.roll(self._direction, -1) / np.roll(self._direction, 1)
        self._curvature = np.angle(turn) / (2 * self.SPACING)
        self._index = 0
        self._sideslip = 0.0

    def error(self, state: np.ndarray, _time: float) -> float:
        """The distance (m) to the left of the path."""
        position = complex(state[3], state[4])
        near = self._nearest(position)
        return float(((position - self.path[near]) / self._direction[near]).imag)

    def guide(self, measurement: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """A reference (K, 3) and a fallback command (2,)."""
        surge, sway, yaw_rate, x, y, heading = measurement[:6]
        self._index = self._nearest(complex(x, y))
        self._sideslip += 0.2 * (math.atan2(sway, max(surge, 0.3)) - self._sideslip)
        wanted = np.angle(self._direction[self._index]) - math.atan(
            self.error(measurement, time) / 3
        )
        correction = 0.8 * math.remainder(wanted - heading - self._sideslip, math.tau)
        ahead = (self._index + np.arange(5, 25)) % len(self.path)
        reference = np.zeros((len(ahead), 3))
        reference[:, 0] = self.SPEED
        reference[:, 2] = np.clip(self.SPEED * self._curvature[ahead] + correction, -0.6, 0.6)
        push, turn = 0.2 + 0.4 * (self.SPEED - surge), reference[0, 2] - 0.5 * yaw_rate
        return reference, np.array([push - turn, push + turn])

    def _nearest(self, position: complex) -> int:
        """Searches only nearby, because the path crosses itself."""
        nearby = (self._index + np.arange(-20, 40)) % len(self.path)
        return int(nearby[np.abs(self.path[nearby] - position).argmin()])


class PositionSteps:
    """Sends a cart back and forth. The fallback only balances the pole."""

    def target(self, time: float) -> float:
        return 0.75 if time % 20 < 10 else -0.75

    def error(self, state: np.ndarray, time: float) -> float:
        """The cart's distance (m) from its target."""
        return float(state[0] - self.target(time))

    def guide(self, measurement: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """A reference (1, 4) and a fallback command (1,)."""
        return np.array([[self.target(time), 0, 0, 0]]), balance(measurement)


class FieldDay:
    """The demo's orders for a hull outdoors: explore, hold the start, and then follow a path."""

    FOLLOW = 190.0  # s at which the path is sent
    LAPS = 4

    def __init__(self) -> None:
        self.path = FigureEight().path

    def error(self, state: np.ndarray, time: float) -> float:
        """The distance (m) from the start, or from the path."""
        wanted = self.path if time >= self.FOLLOW else 0
        return float(np.min(np.abs(wanted - complex(state[3], state[4]))))


ROBOTS: dict[str, tuple[type[Plant], type[FigureEight | PositionSteps]]] = {
    "boat": (Boat, FigureEight),
    "cartpole": (Cartpole, PositionSteps),
}


def trial_run(robot: str, dt: float, broken: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A run to score models on, at random or under the fallback with dither; see `drive`."""
    if robot in HULLS:
        hull = HULLS[robot](1, Weather.outdoors(1))
        if broken:
            hull.break_down()
        return drive(hull, RandomSteps([-0.5, -0.5], [0.8, 0.8], range(5, 20), seed=1), 650, dt)
    plant, mission = ROBOTS[robot][0](seed=1), ROBOTS[robot][1]()
    if broken:
        plant.break_down()
    size = 0.3 * plant.command_limit
    dither = RandomSteps(list(-size), list(size), range(2, 12), seed=1)
    return drive(plant, lambda y: mission.guide(y, 0.0)[1] + dither(), 650, dt)
