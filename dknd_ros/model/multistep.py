"""How a `dknd_multistep` model predicts: its networks, blended with its lifted linear form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.delays import fill_in, lift_delays
from dknd_ros.model.network import Network, Paths
from dknd_ros.model.scaling import Scaling

HISTORY = 20  # samples that a model looks back over


class Start(NamedTuple):
    """Where B predictions start from."""

    newest: np.ndarray  # (B, n)
    z: np.ndarray  # (B, r)
    state: np.ndarray | None = None  # (E, d, B) of the networks
    surprise: np.ndarray | None = None  # (B, n), see bounds.surprise


class Multistep:
    history = HISTORY

    def __init__(self, arrays: Mapping[str, np.ndarray], scaling: Scaling) -> None:
        self._A, self._B, self._C = arrays["A"], arrays["B"], arrays["C"]
        self._scaling, self._moments = scaling, arrays["moments"]
        self._usual_miss = arrays.get("usual_miss")
        self.lags = int(arrays["lags"][0])
        self.network = Network(arrays, scaling) if "outer" in arrays else None
        # Which of the first network's features z holds, and the networks' share of each signal.
        self.lifted = arrays["lifted"].astype(int) if self.network else np.zeros(0, int)
        self.blend = arrays["blend"] if self.network else np.zeros(len(self._C))
        self._linear_jacobian = np.zeros((0, 0, 0))

    def start(self, past: np.ndarray, commands: np.ndarray, first: np.ndarray) -> Start:
        """From unwrapped states (B, P, n) and commands (B, P - 1, m), padded before first (B,)."""
        delays = lift_delays(past, commands, self.lags, self._scaling.angles)
        if first.max() > HISTORY - self.lags:
            fill_in(delays, HISTORY - first, self.lags, self._scaling, self._moments)
        z = [delays, np.ones((len(past), 1))]
        state = surprise = None
        if self.network:
            state, misses = self.network.observe(past, commands, first)
            if self._usual_miss is not None:
                surprise = bounds.surprise(misses, first, self._usual_miss)
            if len(self.lifted):
                z.insert(1, self.network.features(state, commands[:, -1])[0, self.lifted].T)
        return Start(past[:, -1], np.concatenate(z, 1), state, surprise)

    def rollout(self, start: Start, plans: np.ndarray, jacobian: bool) -> Paths:
        """Plans (K, H, m) from one start, or from one each."""
        count, horizon, m = plans.shape
        states, disagreement = np.zeros((2, count, horizon, len(self._C)))
        slopes = np.zeros((*states.shape, horizon * m)) if jacobian else None
        if self.blend.min() < 1:
            states += (1 - self.blend) * linear_rollout(self._A, self._B, self._C, start.z, plans)
            if slopes is not None:
                slopes += self._linear_slopes(horizon)
        if self.network and start.state is not None and self.blend.max() > 0:
            theirs = self.network.rollout(start.state, start.newest, plans, jacobian)
            states += self.blend * theirs.states
            disagreement = self.blend * theirs.disagreement
            if slopes is not None and theirs.jacobian is not None:
                slopes += self.blend[:, None] * theirs.jacobian
        return Paths(states, slopes, disagreement)

    def _linear_slopes(self, horizon: int) -> np.ndarray:
        """The linear form's share of the Jacobian. It is constant, so the last one is kept."""
        slopes = self._linear_jacobian
        if len(slopes) != horizon:
            m = self._B.shape[1]
            slopes = np.zeros((horizon, len(self._C), horizon, m))
            response = self._B
            for k in range(horizon):
                steps = np.arange(k, horizon)
                slopes[steps, :, steps - k] = (1 - self.blend)[:, None] * (self._C @ response)
                response = self._A @ response
            slopes = self._linear_jacobian = slopes.reshape(horizon, len(self._C), -1)
        return slopes


def linear_rollout(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, z: np.ndarray, plans: np.ndarray
) -> np.ndarray:
    """x = C z along z⁺ = A z + B u: (K, H, n) from z (K or 1, r) and plans (K, H, m)."""
    path = plans.swapaxes(0, 1) @ B.T
    for step in path:
        step += z @ A.T
        z = step
    return (path @ C.T).swapaxes(0, 1)
