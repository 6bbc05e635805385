"""The lifted form z⁺ = A z + B u, x = C z."""

from __future__ import annotations

from functools import cached_property

import numpy as np


class Linear:
    def __init__(self, A: np.ndarray, B: np.ndarray, C: np.ndarray) -> None:
        self.A, self.B, self.C = A, B, C
        self._powers = C[None]  # C Aᵏ, as far as anyone has asked

    @property
    def radius(self) -> float:
        """The size of the largest eigenvalue."""
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    @property
    def trust(self) -> float:
        """How much a step counts against the one before it: below 1 for an unstable robot.

        Such a robot is logged under feedback, so its future commands give away its future states.
        Far ahead, inverting the controller would gain a model more than knowing the robot.
        """
        return 1 / float(np.clip(self.radius, 1, 1.5))

    def free(self, z: np.ndarray, horizon: int) -> np.ndarray:
        """(H, n, B): where z (B, r) goes with every command at zero."""
        return self._ahead(horizon)[1:] @ z.T

    def impulses(self, horizon: int) -> np.ndarray:
        """(H, n, m): a command's effect 1 to H steps later."""
        return self._ahead(horizon)[:-1] @ self.B

    def _ahead(self, horizon: int) -> np.ndarray:
        if len(self._powers) <= horizon:
            powers = list(self._powers)
            while len(powers) <= horizon:
                powers.append(powers[-1] @ self.A)
            self._powers = np.array(powers)
        return self._powers[: horizon + 1]


class Course:
    """All of a prediction of H steps that is linear in the commands."""

    def __init__(self, share: np.ndarray, free: np.ndarray, effects: np.ndarray) -> None:
        """effects (H, n, m) are those of a command, 1 to H steps later."""
        self.share = share  # (E, n) of each network's scaled signals, which are added to this
        self.free = free  # (H, n, B) with every command at zero
        self.impulses = effects[::-1].swapaxes(0, 1).reshape(free.shape[1], -1)  # the oldest first
        self._effects = effects

    @cached_property
    def jacobian(self) -> np.ndarray:
        return responses(self._effects)


def responses(effects: np.ndarray) -> np.ndarray:
    """(H, n, H m): each step's state by a plan, from a command's effects (H, n, m)."""
    steps = np.arange(len(effects))
    padded = np.concatenate([effects, 0 * effects])  # no effect before its cause
    return padded[steps[:, None] - steps].swapaxes(1, 2).reshape(*effects.shape[:2], -1)


def linear_rollout(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, z: np.ndarray, plans: np.ndarray
) -> np.ndarray:
    """(K, H, n) from z (K or 1, r) and plans (K, H, m)."""
    path = plans.swapaxes(0, 1) @ B.T
    for step in path:
        step += z @ A.T
        z = step
    return (path @ C.T).swapaxes(0, 1)
