"""How a `dknd_multistep` model predicts: its networks, blended with its lifted linear form."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.delays import fill_in, lift_delays
from dknd_ros.model.linear import Linear
from dknd_ros.model.network import Network, Run, with_ones
from dknd_ros.model.paths import Arrays, Paths, Push, Start
from dknd_ros.model.scaling import Scaling
from dknd_ros.model.steps import Steps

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
        push: Push | None = None,
    ) -> Paths:
        """Plans (K, H, m) from one start, or from one each. Many from one may be float32."""
        (count, horizon, _), dtype, n = plans.shape, plans.dtype, len(self.blend)
        of_networks, free, effects = self._linear_part(start, horizon)
        network = self.network if of_networks.any() else None
        members = network.members if network else 1
        share = of_networks * self._scaling.state_scale
        steps = Steps(
            with_ones(plans),
            free.astype(dtype),
            effects[::-1].swapaxes(0, 1).reshape(n, -1).astype(dtype),
            (share / members).astype(dtype),
            np.empty((horizon, n, count), dtype),
            np.zeros((horizon * doubted, members, n, count), dtype),
        )
        slopes = _toeplitz(effects) + np.zeros((count, 1, 1, 1)) if jacobian else None
        if network and dtype == np.float32 and (compiled := _kernel()):
            compiled(steps, network, start.state, push)
        elif network:
            run = Run(network, count, horizon if jacobian else 1, dtype)
            run.state[:] = start.state
            steps.take(run, push)
            if slopes is not None:
                slopes += run.jacobian() * share[:, None]
        else:
            steps.take(None, push)
        each = steps.each - steps.each.sum(1, keepdims=True) / members
        spread = np.sqrt(np.einsum("henk,henk->hnk", each, each))
        spread *= (self.blend * self._scaling.state_scale / members**0.5)[:, None].astype(dtype)
        return Paths(steps.states.transpose(2, 0, 1), slopes, spread.transpose(2, 0, 1))

    def _linear_part(self, start: Start, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The networks' share (n,); and the rest's free path (H, n, B) and impulses (H, n, m)."""
        mix, turns = start.mix, self._scaling.turns(start.newest)
        fitted = mix.shares[0] if mix else 1.0
        offset = fitted * self.blend * (self._scaling.state_mean + turns)
        parts = [(fitted * (1 - self.blend), self.linear, start.z)]
        if mix:
            offset += mix.shares[1] * turns + mix.shares[2] * start.newest
            parts.append((mix.shares[1], mix.linear, mix.z[None]))
        free = np.tile(offset.T, (horizon, 1, 1))
        effects = np.zeros((horizon, len(self.blend), self.linear.B.shape[1]))
        for share, linear, z in parts:
            if share.any():
                free += share[:, None] * linear.free(z, horizon)
                effects += share[:, None] * linear.impulses(horizon)
        return fitted * self.blend, free, effects


@cache
def _kernel() -> Any:
    """`kernel.take`, if numba is there. It takes a second to load, so only large batches ask."""
    try:
        from dknd_ros.model.kernel import take
    except (ImportError, RuntimeError):  # the second, where it has no folder to keep its code in
        return None
    return take


def _toeplitz(impulses: np.ndarray) -> np.ndarray:
    """The Jacobian (H, n, H m) of a linear model with these impulse responses (H, n, m)."""
    steps = np.arange(len(impulses))
    padded = np.concatenate([impulses, 0 * impulses])
    return padded[steps[:, None] - steps].swapaxes(1, 2).reshape(*impulses.shape[:2], -1)
