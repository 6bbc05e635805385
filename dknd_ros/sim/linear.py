"""The two-state linear system of "Deep Koopman Learning using Noisy Data"."""

from __future__ import annotations

import numpy as np

from dknd_ros.sim.plant import Plant


class Linear2D(Plant):
    """x⁺ = A x + B u, in discrete time, so dt is ignored."""

    A = np.array([[0.9, -0.1], [0.0, 0.8]])
    B = np.array([[0.0], [1.0]])
    noise = np.full(2, 0.2)
    command_limit = np.ones(1)

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self.state = np.array([1.0, 0.0])

    def advanced(self, state: np.ndarray, command: np.ndarray, dt: float) -> np.ndarray:
        return self.A @ state + self.B @ command
