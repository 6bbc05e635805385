"""How a `dknd_multistep` model predicts: its networks, blended with its lifted linear form."""

from __future__ import annotations

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.delays import fill_in, lift_delays
from dknd_ros.model.linear import Linear
from dknd_ros.model.network import Network, Run, with_ones
from dknd_ros.model.paths import Arrays, Feedback, Paths, Start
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
        # The networks' share of each signal; the lifted form has the rest.
        self.blend = arrays["blend"] if self.network else np.zeros(len(arrays["C"]))
        self.linear = Linear(arrays["A"], arrays["B"], arrays["C"])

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
        self,
        start: Start,
        plans: np.ndarray,
        jacobian: bool,
        doubted: bool = True,
        feedback: Feedback | None = None,
    ) -> Paths:
        """Plans (K, H, m) from one start, or from one each, in the plans' precision."""
        (count, horizon, m), dtype, n = plans.shape, plans.dtype, len(self.blend)
        of_networks, free, effects = self._linear_part(start, horizon)
        inputs, states = with_ones(plans), np.empty((horizon, n, count), dtype)
        states[:] = free
        impulses = np.zeros((n, horizon, m + 1), dtype)  # the oldest command's first
        impulses[..., :m] = effects[::-1].swapaxes(0, 1)
        impulses, flat = impulses.reshape(n, -1), inputs.reshape(-1, count)
        run, members = None, self.network.members if self.network else 1
        if self.network and of_networks.any():
            run = Run(self.network, count, horizon if jacobian else 1, dtype)
            run.state[:] = start.state
        share = (of_networks * self._scaling.state_scale).astype(dtype)
        each = np.zeros((horizon, members, n, count), dtype)
        mean, stacked = np.tile(np.diag(share / members), members), each.reshape(horizon, -1, count)
        for k, state in enumerate(states):
            state += impulses[:, -(k + 1) * (m + 1) :] @ flat[: (k + 1) * (m + 1)]
            if run:
                each[k] = run.step(inputs[k])
                state += mean @ stacked[k]
            if feedback and k + 1 < horizon:
                fed = feedback(state)
                inputs[k + 1, m - len(fed) : m] = fed
        slopes = None
        if jacobian:
            slopes = run.jacobian() * share[:, None] if run else np.zeros((count, 1, 1, 1))
            slopes = slopes + _toeplitz(effects)
        if not doubted:
            return Paths(states.transpose(2, 0, 1), slopes, np.zeros((count, 0, n)))
        each -= each.sum(1, keepdims=True) / members
        spread = np.sqrt(np.einsum("henk,henk->hnk", each, each))
        spread *= (self.blend * self._scaling.state_scale / members**0.5)[:, None].astype(dtype)
        return Paths(states.transpose(2, 0, 1), slopes, spread.transpose(2, 0, 1))

    def _linear_part(self, start: Start, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The networks' share (n,); and the rest's free path (H, n, B) and impulses (H, n, m)."""
        mix, turns = start.mix, self._scaling.turns(start.newest)
        fitted = mix.shares[0] if mix else 1.0
        offset = fitted * self.blend * (self._scaling.state_mean + turns)
        parts = [(fitted * (1 - self.blend), self.linear, start.z)]
        if mix:
            offset += mix.shares[1] * turns + mix.shares[2] * start.newest
            parts.append((mix.shares[1], mix.linear, mix.z[None]))
        free, effects = offset.T, np.zeros((horizon, len(self.blend), self.linear.B.shape[1]))
        for share, linear, z in parts:
            if share.any():
                free = free + share[:, None] * linear.free(z, horizon)
                effects += share[:, None] * linear.impulses(horizon)
        return fitted * self.blend, free, effects


def _toeplitz(impulses: np.ndarray) -> np.ndarray:
    """The Jacobian (H, n, H m) of a linear model with these impulse responses (H, n, m)."""
    steps = np.arange(len(impulses))
    padded = np.concatenate([impulses, 0 * impulses])
    return padded[steps[:, None] - steps].swapaxes(1, 2).reshape(*impulses.shape[:2], -1)
