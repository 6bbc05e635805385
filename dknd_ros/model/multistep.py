"""How a `dknd_multistep` model predicts: its networks, blended with its lifted linear form."""

from __future__ import annotations

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.delays import fill_in, lift_delays
from dknd_ros.model.linear import Linear
from dknd_ros.model.network import Network, Run, with_ones
from dknd_ros.model.paths import Arrays, Feedback, Mix, Paths, Start
from dknd_ros.model.scaling import Scaling

HISTORY = 20  # samples that a state is found from


class Multistep:
    history = HISTORY

    def __init__(self, arrays: Arrays, scaling: Scaling) -> None:
        self._scaling, self._moments = scaling, arrays["moments"]
        self._usual_miss = arrays.get("usual_miss")
        self.lags = int(arrays["lags"][0])
        self.network = Network(arrays, scaling) if "outer" in arrays else None
        # Which of the first network's features z holds.
        self.lifted = arrays["lifted"].astype(int) if self.network else np.zeros(0, int)
        blend = arrays["blend"] if self.network else np.zeros(len(arrays["C"]))
        linear = Linear(arrays["A"], arrays["B"], arrays["C"])
        self.mix = Mix(np.array([blend, 1 - blend, 0 * blend]), linear)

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

    def rollout(
        self, start: Start, plans: np.ndarray, jacobian: bool, feedback: Feedback | None = None
    ) -> Paths:
        """Plans (K, H, m) from one start, or from one each, in the plans' precision."""
        (count, horizon, m), dtype, scaling = plans.shape, plans.dtype, self._scaling
        (of_networks, of_linear, of_newest), linear = start.mix or self.mix
        inputs, n = with_ones(plans), len(of_linear)
        centre = scaling.state_mean + scaling.turns(start.newest)
        states = np.empty((horizon, n, count), dtype)
        states[:] = (of_networks * centre + of_newest * start.newest).T
        slopes = np.zeros((count, horizon, n, horizon * m)) if jacobian else None
        impulses = run = None
        if of_linear.any():
            states += of_linear[:, None] * linear.free(start.z, horizon)
            effects = of_linear[:, None] * linear.impulses(horizon)
            impulses = np.zeros((n, horizon, m + 1), dtype)  # the oldest command's first
            impulses[..., :m] = effects[::-1].swapaxes(0, 1)
            impulses = impulses.reshape(n, -1)
            if slopes is not None:
                slopes += _toeplitz(effects)
        members, share = (
            self.network.members if self.network else 1,
            of_networks * scaling.state_scale,
        )
        each = np.zeros((horizon, members, n, count), dtype)
        if self.network and of_networks.any():
            run = Run(self.network, count, horizon if jacobian else 1, dtype)
            run.state[:] = start.state
        mean = np.tile(np.diag(share / members), members).astype(dtype)
        flat, stacked = inputs.reshape(-1, count), each.reshape(horizon, -1, count)
        for k, state in enumerate(states):
            if impulses is not None:
                state += impulses[:, -(k + 1) * (m + 1) :] @ flat[: (k + 1) * (m + 1)]
            if run:
                each[k] = run.step(inputs[k])
                state += mean @ stacked[k]
            if feedback and k + 1 < horizon:
                fed = feedback(state)
                inputs[k + 1, m - len(fed) : m] = fed
        if run and slopes is not None:
            slopes += share[:, None] * run.jacobian()
        each -= each.sum(1, keepdims=True) / members
        spread = np.sqrt(np.einsum("henk,henk->hnk", each, each))
        spread *= (share / members**0.5)[:, None].astype(dtype)
        return Paths(states.transpose(2, 0, 1), slopes, spread.transpose(2, 0, 1))


def _toeplitz(impulses: np.ndarray) -> np.ndarray:
    """The Jacobian (H, n, H m) of a linear model with these impulse responses (H, n, m)."""
    steps = np.arange(len(impulses))
    padded = np.concatenate([impulses, 0 * impulses])
    return padded[steps[:, None] - steps].swapaxes(1, 2).reshape(*impulses.shape[:2], -1)
