"""A small twin-thruster boat with three degrees of freedom."""

from __future__ import annotations

import numpy as np

from dknd_ros.sim.plant import Plant

SURGE_MASS, SWAY_MASS, YAW_INERTIA = 30.0, 38.0, 8.0  # kg, kg, kg m², with added mass
MAX_THRUST = 40.0  # N, ahead
ASTERN = 0.7  # share of that thrust in reverse
ARM = 0.35  # m, from the centre line to a thruster
LAG = 0.4  # s, of a thruster


class Boat(Plant):
    """State: surge, sway (m/s), yaw rate (rad/s), x, y (m), heading (rad), two thruster speeds.

    Commands: port and starboard throttle, from -1 to 1.
    """

    noise = np.array([0.03, 0.03, 0.02, 0.02, 0.02, 0.01, 0.0, 0.0])
    observed = slice(0, 3)
    command_limit = np.ones(2)

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self.state = np.zeros(8)
        self.port_strength = 1.0

    def break_down(self) -> None:
        """The port thruster loses 40 %."""
        self.port_strength = 0.6

    def derivative(self, state: np.ndarray, command: np.ndarray) -> np.ndarray:
        u, v, r, _, _, heading = state[:6]
        speeds = state[6:]
        port, starboard = MAX_THRUST * np.where(speeds > 0, speeds, ASTERN * speeds)
        port = port * self.port_strength
        surge = port + starboard + SWAY_MASS * v * r - (6 + 12 * abs(u)) * u
        sway = -SURGE_MASS * u * r - (40 + 40 * abs(v)) * v
        yaw = ARM * (starboard - port) - (SWAY_MASS - SURGE_MASS) * u * v - (12 + 10 * abs(r)) * r
        cos, sin = np.cos(heading), np.sin(heading)
        return np.array(
            [
                surge / SURGE_MASS,
                sway / SWAY_MASS,
                yaw / YAW_INERTIA,
                u * cos - v * sin,
                u * sin + v * cos,
                r,
                *((command - speeds) / LAG),
            ]
        )
