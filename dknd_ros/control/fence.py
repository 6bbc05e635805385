"""A circle that the robot must not be driven out of. Positions are x + iy, in m."""

from __future__ import annotations

import numpy as np

MARGIN = 0.05  # of the radius, which plans keep clear of


class Fence:
    def __init__(self, radius: float) -> None:
        self.radius = radius  # m; 0 for no fence
        self.centre: complex | None = None  # the first position seen since `reset`
        self.breached = False  # stays so until `reset`, even if the robot drifts back in

    def reset(self) -> None:
        self.centre, self.breached = None, False

    def watch(self, position: complex) -> None:
        if self.centre is None:
            self.centre = position
        self.breached |= self.excludes(np.array([position]))

    def excludes(self, points: np.ndarray) -> bool:
        """Whether any of these (N,) lies outside."""
        if not self.radius or self.centre is None:
            return False
        return bool((np.abs(points - self.centre) >= self.radius).any())

    def trespass(self, points: np.ndarray) -> np.ndarray:
        """How far (m) each point lies beyond the inner edge of the margin."""
        return np.maximum(np.abs(points - (self.centre or 0)) - (1 - MARGIN) * self.radius, 0)
