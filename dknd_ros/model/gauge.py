"""Takes the pose and the weather out of a robot's samples, which leaves what its core models."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dknd_ros.model import weather
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Layout, Track, strides, travelled, without_jumps
from dknd_ros.model.weather import Weather

LONGEST = 150  # strides whose weather is solved for at once; the time goes with the cube


class Gauge:
    def __init__(self, layout: Layout, arrays: Arrays, dt: float) -> None:
        self.layout, self.arrays, self.dt = layout, arrays, dt

    def track(self, states: np.ndarray, commands: np.ndarray) -> Track:
        return self.layout.track(states, commands, self.dt, self.arrays["jump_limits"])

    def weather(self, track: Track) -> Weather:
        return weather.estimate(track, self.arrays, self.dt)

    def stretches(self, track: Track) -> Iterator[Track]:
        """Equal parts, each short enough for one solve."""
        count = -(-len(track.motion) // (LONGEST * weather.stride_of(self.dt)))
        return map(Track._make, zip(*(np.array_split(part, count) for part in track)))

    def core_episode(
        self, states: np.ndarray, commands: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The core's states (T, ·) and commands (T, m + 2), from the user's."""
        parts = [
            calmed(part, self.weather(part))
            for part in self.stretches(self.track(states, commands))
        ]
        return np.concatenate([part[0] for part in parts]), np.concatenate(
            [part[1] for part in parts]
        )

    def mended(self, states: np.ndarray) -> np.ndarray:
        """The states (T, n) as they would be had the pose never jumped."""
        poses, states = states[:, self.layout.pose], states.copy()
        steps = self.dt * without_jumps(strides(poses) / self.dt, self.arrays["jump_limits"])
        turned, moved = travelled(*steps.T)
        moved = complex(*poses[0, :2]) + np.exp(1j * poses[0, 2]) * moved
        states[1:, self.layout.pose] = np.column_stack(
            [moved.real, moved.imag, poses[0, 2] + turned]
        )
        return states


def calmed(track: Track, found: Weather) -> tuple[np.ndarray, np.ndarray]:
    """A track's motion through the water, and its commands with the push in the robot's frame."""
    current, push = found.current[:-1] * track.to_robot, found.push[:-1] * track.to_robot
    motion = track.motion.copy()
    motion[:, 0] -= current.real
    motion[:, 1] -= current.imag
    return motion, np.column_stack([track.commands, push.real, push.imag])
