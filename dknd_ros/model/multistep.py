"""How a `dknd_multistep` model predicts: its networks, blended with its lifted linear form."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.delays import fill_in, lift_delays
from dknd_ros.model.linear import Course, Linear
from dknd_ros.model.network import Network, Run, with_ones
from dknd_ros.model.paths import (
    ADAPTING,
    HISTORY,
    LIFTED,
    NETWORKS,
    NEWEST,
    Arrays,
    Paths,
    Push,
    Start,
)
from dknd_ros.model.scaling import Scaling
from dknd_ros.model.steps import Steps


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
        members = self.network.members if self.network else 0
        # (R, n), until the recent past has had its say.
        self.shares = np.zeros((NETWORKS.start + members, len(self.blend)))
        self.shares[LIFTED], self.shares[NETWORKS] = 1 - self.blend, self.blend / max(members, 1)
        self.linear = Linear(arrays["A"], arrays["B"], arrays["C"])
        # An MPC's last run, which is dear to set up. It is taken out while a thread uses it.
        self._spare: dict[tuple[int, int], Run] = {}

    def start(
        self,
        past: np.ndarray,
        commands: np.ndarray,
        first: np.ndarray,
        record: np.ndarray | None = None,
    ) -> Start:
        """From unwrapped states (B, P, n) and commands (B, P - 1, m), padded before first (B,).

        `Network.observe` fills the record.
        """
        delays = lift_delays(past, commands, self.lags, self._scaling.angles)
        if first.max() > HISTORY - self.lags:
            fill_in(delays, HISTORY - first, self.lags, self._scaling, self._moments)
        z = [delays, np.ones((len(past), 1))]
        state = surprise = None
        if self.network:
            state, misses = self.network.observe(past, commands, first, record)
            if self._usual_miss is not None:
                surprise = bounds.surprise(misses, first, self._usual_miss)
            if len(self.lifted):
                z.insert(1, self.network.features(state, commands[:, -1])[0, self.lifted].T)
        return Start(past[:, -1], np.concatenate(z, 1), {}, state, surprise)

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
        course = self.course(start, horizon)
        network = (start.mix or self).network if course.share.any() else None
        members = len(course.share)
        compiled = network and dtype == np.float32 and _kernel()
        steps = Steps(
            with_ones(plans),
            course.free.astype(dtype, copy=False),
            course.impulses.astype(dtype, copy=False),
            course.share.astype(dtype, copy=False),
            np.empty((horizon, n, count), dtype),
            np.zeros((horizon * (doubted or not compiled), members, n, count), dtype),
        )
        slopes = np.zeros((count, 1, 1, 1))
        if compiled:
            compiled(steps, network, start.state, push)
        elif network:
            shape = count, horizon if jacobian else 1
            run = self._spare.pop(shape, None) or Run(network, *shape, dtype)
            run.restart(network, start.state)
            steps.take(run, push)
            slopes = run.jacobian(course.share) if jacobian else slopes
            if count == 1 and jacobian:
                self._spare = {shape: run}
        else:
            steps.take(None, push)
        return Paths(
            steps.states.transpose(2, 0, 1),
            slopes + course.jacobian if jacobian else None,
            disagreement(steps.each[: horizon * doubted], course.share),
        )

    def course(self, start: Start, horizon: int) -> Course:
        if kept := start.courses.get(horizon):
            return kept
        mix, turns = start.mix, self._scaling.turns(start.newest)
        shares = mix.shares if mix else self.shares
        offset = shares[NETWORKS].sum(0) * (self._scaling.state_mean + turns)
        offset += shares[ADAPTING] * turns + shares[NEWEST] * start.newest
        parts = [(shares[LIFTED], self.linear, start.z)]
        if mix:
            parts.append((shares[ADAPTING], mix.linear, mix.z[None]))
        free = np.tile(offset.T, (horizon, 1, 1))
        effects = np.zeros((horizon, len(self.blend), self.linear.B.shape[1]))
        for share, linear, z in parts:
            if share.any():
                free += share[:, None] * linear.free(z, horizon)
                effects += share[:, None] * linear.impulses(horizon)
        course = Course(shares[NETWORKS] * self._scaling.state_scale, free, effects)
        start.courses.clear()
        return start.courses.setdefault(horizon, course)


def disagreement(each: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(K, H, n), from the networks' scaled signals (H, E, n, K), which it spoils.

    It counts only as far as they make the prediction: by their shares (E, n), in the user's units.
    """
    members = max(each.shape[1], 1)
    each -= each.sum(1, keepdims=True) / members
    spread = np.sqrt(np.einsum("henk,henk->hnk", each, each))
    spread *= abs(share.sum(0))[:, None] / members**0.5
    return spread.transpose(2, 0, 1)


@cache
def _kernel() -> Any:
    """`kernel.take`, if numba is there. It takes a second to load, so only large batches ask."""
    try:
        from dknd_ros.model.kernel import take
    except (ImportError, RuntimeError):  # the second, where it has no folder to keep its code in
        return None
    return take
