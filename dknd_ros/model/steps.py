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
    share: np.ndarray  # (n,): what each network's scaled signals are multiplied by
    states: np.ndarray  # (H, n, K)
    each: np.ndarray  # (H, E, n, K): those scaled signals; H is 0 if they are not wanted

    def take(self, run: Run | None, push: Push | None) -> None:
        inputs, commands = self.inputs, np.ascontiguousarray(self.inputs[:, :-1])
        (horizon, m, count), members = commands.shape, self.each.shape[1]
        flat, mean = commands.reshape(-1, count), np.tile(np.diag(self.share), members)
        follow = push.follower(count, inputs.dtype) if push else None
        for k, state in enumerate(self.states, 1):
            np.add(self.free[k - 1], self.impulses[:, -k * m :] @ flat[: k * m], state)
            if run:
                self.each[k - 1 : k] = signals = run.step(inputs[k - 1])
                state += mean @ signals.reshape(-1, count)
            if follow and k < horizon:
                inputs[k, m - 2 : m] = commands[k, -2:] = follow(state)
