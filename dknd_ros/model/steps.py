"""The loop of a rollout: a linear model's response, plus a share of the networks'."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.model.network import Run
from dknd_ros.model.paths import Push


class Steps(NamedTuple):
    """K plans of H steps. `take` fills the last two, as its twin in kernel.py does."""

    inputs: np.ndarray  # (H, m + 1, K): each step's commands and a 1
    free: np.ndarray  # (H, n, K or 1): the linear path with every command at zero
    impulses: np.ndarray  # (n, H m): what commands have done to it, the oldest first
    share: np.ndarray  # (E, n): what each network's scaled signals are multiplied by
    states: np.ndarray  # (H, n, K)
    each: np.ndarray  # (H, E, n, K): those scaled signals; the kernel skips them if H is 0

    def take(self, run: Run | None, push: Push | None) -> None:
        inputs, free, impulses, share, states, each = self
        commands = np.ascontiguousarray(inputs[:, :-1])
        (horizon, m, count), n = commands.shape, states.shape[1]
        flat, follow = commands.reshape(-1, count), push and push.follower(count, inputs.dtype)
        for k, state in enumerate(states, 1):
            np.matmul(impulses[:, -k * m :], flat[: k * m], state)
            if run:
                each[k - 1] = run.step(inputs[k - 1])[:, :n]
            if follow and k < horizon:
                turn = state[2] + free[k - 1, 2] + share[:, 2] @ each[k - 1, :, 2]
                inputs[k, m - 2 : m] = commands[k, -2:] = follow(turn)
        states += free + np.einsum("en,henk->hnk", share, each)
