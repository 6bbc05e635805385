"""Where predictions start from, and where they lead."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dknd_ros.model.linear import Course, Linear
from dknd_ros.model.widening import Widening

if TYPE_CHECKING:
    from dknd_ros.model.network import Network

HISTORY = 20  # samples that a state is found from
MANY = 256  # plans from which on a model of format 4 works in single precision
Arrays = Mapping[str, np.ndarray]
# The R models that share a prediction, in the order of their shares.
LIFTED, ADAPTING, NEWEST, NETWORKS = 0, 1, 2, slice(3, None)


class Push(NamedTuple):
    """A core's last two commands. They are fixed to the map, and so turn against the robot."""

    size: float
    phase: float  # rad in the robot's frame, less what its present yaw rate turns it by
    before: float  # s: a step's turn is this times the yaw rate before it,
    after: float  # plus this times the one after it

    def follower(self, count: int, dtype: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
        """From the yaw rate (K,) that each step in turn led to, the next step's push (2, K)."""
        phase = np.tile(self.phase + np.c_[[np.pi / 2, 0]], count).astype(dtype)

        def follow(turn: np.ndarray) -> np.ndarray:
            phase[:] -= (self.before + self.after) * turn
            return self.size * np.sin(phase + self.before * turn)

        return follow


class Mix(NamedTuple):
    """The fitted model's parts and two rivals, and how much of a prediction each makes."""

    shares: np.ndarray  # (R, n)
    weights: np.ndarray  # (n, p) of the adapting linear model; see arx.py
    linear: Linear  # the same
    z: np.ndarray  # its state, with angles less their whole turns
    network: Network | None
    expected: np.ndarray | None = None  # (E, n, F - d) that it was `adapted` by


class Start(NamedTuple):
    """Where B predictions start from."""

    newest: np.ndarray  # (B, n)
    z: np.ndarray  # (B, r)
    courses: dict[int, Course]  # the last horizon's, as a controller asks several things of a start
    state: np.ndarray | None = None  # (E, d, B) of the networks
    surprise: np.ndarray | None = None  # (B, n), see bounds.surprise
    mix: Mix | None = None
    widening: Widening | None = None  # of the bounds

    def first(self, count: int) -> Start:
        state = None if self.state is None else self.state[..., :count]
        surprise = None if self.surprise is None else self.surprise[:count]
        return Start(self.newest[:count], self.z[:count], {}, state, surprise)


class Paths(NamedTuple):
    """Where K plans of H steps lead."""

    states: np.ndarray  # (K, H, n)
    jacobian: np.ndarray | None  # (K, H, n, H m), if asked for
    disagreement: np.ndarray  # (K, H, n), the networks' standard deviation times their share

    @staticmethod
    def joined(parts: list[Paths]) -> Paths:
        if len(parts) == 1:
            return parts[0]
        states, jacobians, disagreement = zip(*parts)
        jacobian = None if jacobians[0] is None else np.concatenate(jacobians)
        return Paths(np.concatenate(states), jacobian, np.concatenate(disagreement))
