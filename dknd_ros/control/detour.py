"""The way round for a robot without reverse. Positions are complex numbers x + iy, in m.

To get to a point astern it must first go away, for longer than any horizon lasts. So when its plan
no longer gets it anywhere, it is given turning circles to follow.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from dknd_ros.control.fence import Fence

GAIN = 0.25  # of the way, or of a horizon's travel: a plan that makes up less is stuck
NEAR = 0.25  # of the turning radius: a miss that is not worth a circle
CLOSE = 0.5  # s of travel: nor is this, for a robot that turns on the spot
PATIENCE = 2.0  # s for which it must be stuck
SLACK = 1.3  # times the tightest turn, to leave some helm for the weather

Pose = tuple[complex, complex]


class Detour:
    def __init__(self) -> None:
        self.radius = np.inf  # m, of the circle
        self.hemmed_in: object = None  # the route on which it is stuck, with no way round
        self._stuck_for = 0.0  # s

    def needed(self, poses: np.ndarray, due: complex, speed: float, dt: float) -> bool:
        """From the poses (K, H, 3) of the pilot's plans, where the robot is due at their end, and
        its usual speed (m/s)."""
        places = poses[..., 0] + 1j * poses[..., 1]
        drift = places[-1, -1] - places[-1, -2]  # the last plan is neutral
        lengths = abs(np.diff(places) - drift).sum(1)
        turns = abs(poses[:, -1, 2] - poses[:, 0, 2])
        radius = SLACK * lengths[turns.argmax()] / max(turns.max(), 1e-9)
        self.radius = min(self.radius, radius) if self._stuck_for else radius
        away = abs(places[0] - due)
        least = GAIN * min(away[0], speed * dt * len(away))
        stuck = away.min() > max(NEAR * self.radius, CLOSE * speed, away[0] - least)
        self._stuck_for = (self._stuck_for + dt) * stuck
        self.hemmed_in = self.hemmed_in if stuck else None
        if needed := bool(self._stuck_for > PATIENCE):
            self._stuck_for = 0
        return needed


def way_round(start: Pose, end: Pose, radius: float, fence: Fence) -> np.ndarray | None:
    """Points (N,) of a turn, a straight and a turn: the shortest of those that keep in the fence.

    Each pose is a position and a unit direction. The end's is 0 if any will do.
    """
    ways = []
    for first, last in product([radius, -radius], [radius, -radius] if end[1] else [0]):
        centres = start[0] + 1j * first * start[1], end[0] + 1j * last * end[1]
        if abs(between := centres[1] - centres[0]) > abs(last - first):
            straight = np.exp(1j * (np.angle(between) - np.arcsin((last - first) / abs(between))))
            turns = (centres[0], first, start[1], straight), (centres[1], last, straight, end[1])
            points = np.concatenate([_turn(*turn) for turn in turns])
            if not fence.excludes(points):
                ways.append(points)
    return min(ways, key=lambda way: abs(np.diff(way)).sum(), default=None)


def _turn(centre: complex, radius: float, before: complex, after: complex) -> np.ndarray:
    """Points between two directions of travel, to port if the radius is positive."""
    sweep = np.angle(after / before) % np.copysign(2 * np.pi, radius)
    return centre - 1j * radius * before * np.exp(1j * np.linspace(0, sweep, 32))
