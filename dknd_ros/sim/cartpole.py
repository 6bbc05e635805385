"""A pole hinged on a cart."""

from __future__ import annotations

import numpy as np

from dknd_ros.sim.plant import Plant

GRAVITY = 9.81  # m/s²
CART_MASS, POLE_MASS = 1.0, 0.1  # kg


class Cartpole(Plant):
    """State: cart position (m), speed (m/s), pole angle from upright (rad), its rate (rad/s).

    Command: the force on the cart (N).
    """

    noise = np.array([0.002, 0.01, 0.002, 0.01])
    command_limit = np.array([15.0])
    max_step = 0.025

    def __init__(self, seed: int = 0, friction: float = 0.1) -> None:
        super().__init__(seed)
        self.state = np.zeros(4)
        self.length = 1.0  # m
        self.friction = friction  # N s/m, on the cart

    def break_down(self) -> None:
        """The pole becomes 50 % longer."""
        self.length = 1.5

    def derivative(self, state: np.ndarray, command: np.ndarray) -> np.ndarray:
        _, speed, angle, rate = state
        cos, sin = np.cos(angle), np.sin(angle)
        half, total = self.length / 2, CART_MASS + POLE_MASS
        push = (command[0] - self.friction * speed + POLE_MASS * half * rate**2 * sin) / total
        swing = (GRAVITY * sin - cos * push) / (half * (4 / 3 - POLE_MASS * cos**2 / total))
        swing = swing - 0.05 * rate  # the hinge's friction
        return np.array([speed, push - POLE_MASS * half * swing * cos / total, rate, swing])


def balance(measurement: np.ndarray) -> np.ndarray:
    """A fixed linear feedback (1,) that keeps the pole up and the cart near zero."""
    return np.array([measurement @ [1.5, 3.0, 35.0, 9.0]])
