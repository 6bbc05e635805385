"""A log of poses as motion in the robot's own frame, which knows nothing of the map.

Vectors in a plane are complex numbers: x + iy on the map, or ahead + i abeam on the robot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.model.paths import MANY
from dknd_ros.model.scaling import wrap


class Track(NamedTuple):
    """T samples. Its map is the robot's frame at the newest one."""

    motion: np.ndarray  # (T, n): surge, sway and yaw rate over ground, then the other states
    to_robot: np.ndarray  # (T,) complex: turns a vector on the map into the frame of `motion`
    commands: np.ndarray  # (T, m)


class Layout:
    """Where the pose and the twist are among n states."""

    def __init__(self, n: int, pose: Sequence[int], twist: Sequence[int]) -> None:
        self.pose, self.twist = list(pose), list(twist)
        self.others = [i for i in range(n) if i not in (*pose, *twist)]

    def core_angles(self, angles: Sequence[int]) -> tuple[int, ...]:
        return tuple(3 + j for j, i in enumerate(self.others) if i in angles)

    def track(
        self, states: np.ndarray, commands: np.ndarray, dt: float, limits: np.ndarray
    ) -> Track:
        """From states (T, n) and commands (T, m); see `without_jumps` for the limits."""
        rates = without_jumps(strides(states[:, self.pose]) / dt, limits)
        heading = np.r_[0, np.cumsum(rates[:, 2] * dt)]
        heading -= heading[-1]
        if self.twist:
            twist = states[:, self.twist]
        else:  # the mean over the step before, whose frame is that of its middle
            twist = np.vstack([rates[:1], rates]) if len(rates) else np.zeros((1, 3))
            heading -= twist[:, 2] * dt / 2
        return Track(np.hstack([twist, states[:, self.others]]), np.exp(-1j * heading), commands)


def strides(poses: np.ndarray) -> np.ndarray:
    """(T - 1, 3): ahead, abeam (m) and the turn (rad) of each step, in the frame of its middle."""
    dx, dy, turn = np.diff(poses, axis=0).T
    turn = wrap(turn)
    moved = (dx + 1j * dy) * np.exp(-1j * (poses[:-1, 2] + turn / 2))
    return np.column_stack([moved.real, moved.imag, turn])


def neighbours_median(rates: np.ndarray) -> np.ndarray:
    """The median of the five rows around each, or of the nearest five."""
    count = min(5, len(rates))
    first = np.clip(np.arange(len(rates)) - 2, 0, len(rates) - count)
    return np.sort(rates[first[:, None] + np.arange(count)], 1)[:, count // 2]


def without_jumps(rates: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Rates (T, 3), where a new fix or a relocalisation is replaced by the motion around it.

    limits (2, 3) are the most that a rate may differ from its neighbours', and the most it may be.
    """
    if not len(rates):
        return rates
    around = neighbours_median(rates)
    around[(abs(around) > limits[1]).any(1)] = 0
    return np.where((abs(rates - around) > limits[0]).any(1, keepdims=True), around, rates)


def travelled(
    ahead: np.ndarray, abeam: np.ndarray, turn: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `strides`: the heading and the position (T, ...), from zero, after each."""
    heading = _summed(turn.copy())
    return heading, _summed((ahead + 1j * abeam) * direction(heading - turn / 2))


def direction(angle: np.ndarray) -> np.ndarray:
    """exp(i angle), in the angle's precision."""
    unit = np.empty(angle.shape, np.result_type(angle, np.complex64))
    unit.real, unit.imag = np.cos(angle), np.sin(angle)
    return unit


def _summed(steps: np.ndarray) -> np.ndarray:
    """The running sums, in place. numpy's own are slow across long rows."""
    if steps[:1].size < MANY:
        return np.cumsum(steps, 0, out=steps)
    for before, step in zip(steps, steps[1:]):
        step += before
    return steps
