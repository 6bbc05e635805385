"""From the user's units to numbers near one, and the handling of angles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

SCALES = ("state_mean", "state_scale", "command_mean", "command_scale")


def wrap(angle: np.ndarray) -> np.ndarray:
    """The same angles, between -π and π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


@dataclass(frozen=True)
class Scaling:
    state_mean: np.ndarray  # (n,)
    state_scale: np.ndarray  # (n,)
    command_mean: np.ndarray  # (m,)
    command_scale: np.ndarray  # (m,)
    angles: list[int]

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], angles: Sequence[int]) -> Scaling:
        return cls(**{name: arrays[name] for name in SCALES}, angles=list(angles))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in SCALES}

    def states(self, states: np.ndarray) -> np.ndarray:
        return (states - self.state_mean) / self.state_scale

    def commands(self, commands: np.ndarray) -> np.ndarray:
        return (commands - self.command_mean) / self.command_scale

    def features(self, states: np.ndarray) -> np.ndarray:
        """Scaled states (..., n + a): sines in the angles' places, and cosines after the rest.

        A sine and its cosine share a scale, so that a nearly constant cosine stays nearly constant.
        """
        scaled = self.states(states)
        if not self.angles:
            return scaled
        angle = states[..., self.angles] - self.state_mean[self.angles]
        scale = self.state_scale[self.angles]
        scaled[..., self.angles] = np.sin(angle) / scale
        return np.concatenate([scaled, (np.cos(angle) - 1) / scale], -1)

    def points(self, states: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """Features and scaled commands side by side (..., n + a + m), as novelty takes them."""
        return np.concatenate([self.features(states), self.commands(commands)], -1)

    def turns(self, states: np.ndarray) -> np.ndarray:
        """The whole turns (..., n) by which each angle differs from its mean; zero for the rest."""
        turns = np.zeros_like(states)
        if self.angles:
            angle = states[..., self.angles] - self.state_mean[self.angles]
            turns[..., self.angles] = angle - wrap(angle)
        return turns

    def unwrapped(self, past: np.ndarray) -> np.ndarray:
        """Past states (B, P, n) whose angles lead up to the newest without a jump."""
        if not self.angles:
            return past
        angle = np.unwrap(past[..., self.angles], axis=1)
        past = past.copy()
        past[..., self.angles] = angle - angle[:, -1:] + past[:, -1:, self.angles]
        return past
