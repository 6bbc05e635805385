"""Follows a reference: the MPC, with the costs and the second opinion that a model gives it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from dknd_ros.control.limits import Limits, per_command
from dknd_ros.control.mpc import Judge, Mpc
from dknd_ros.control.tail import tail_of
from dknd_ros.control.trust import Aim
from dknd_ros.control.weights import tuned
from dknd_ros.model.linear import Linear, responses
from dknd_ros.model.model import Model

CHANGE_WEIGHT = 5.0  # a change by a fifth of a command's range costs as much as a state's usual one
PINNED = 100  # steps at a limit, after which a reference seems out of reach


class Tracker(Mpc):
    def __init__(self, settings: Mapping[str, Any], limits: Limits) -> None:
        given = settings["change_weights"] and per_command(settings, "change_weights")
        changes = given if len(given) else CHANGE_WEIGHT / limits.span
        super().__init__(settings["horizon"], changes, limits.neutral)
        self._names, self._tuned = settings["commands"], tuned(settings)
        self._limits = limits

    @property
    def hindrance(self) -> str:
        """Why the reference may never be reached; empty if nothing says so."""
        names = ", ".join(np.compress(self.pinned > PINNED, self._names))
        cause = "the reference is out of reach, or the model wrong"
        return names and f"{names} stays at its limit: {cause}"

    def aim(self, reference: np.ndarray, n: int) -> Aim | None:
        """Of a flat reference of n states; None if it is not one."""
        if reference.size % n:
            return None
        # Not its first row, which a planner may take from wherever the robot has got to.
        last_row = reference.reshape(-1, n)[: len(self.plan)][-1]
        return Aim(last_row, bool(self._limits.used(self.last).max() > 0.5))

    def follow(
        self,
        reference: np.ndarray,
        weights: tuple[float, ...],
        limits: Limits,
        model: Model,
        predict: Callable[[np.ndarray], np.ndarray],
        states: np.ndarray,
        jacobian: np.ndarray,
    ) -> np.ndarray | None:
        """`improve`, from a flat reference and the flat answer for `plan`. None if they differ."""
        horizon, n = len(self.plan), len(weights)
        sizes = horizon * n, horizon * n * self.plan.size
        if reference.size % n or (states.size, jacobian.size) != sizes:
            return None
        return self.improve(
            states.reshape(-1, n),
            jacobian,
            reference.reshape(-1, n),
            np.array(weights),
            limits,
            model.angles,
            None if self._tuned else tail_of(model, weights, tuple(self.change_weights)),
            Judge(predict, _linear_jacobian(model, horizon)),
        )


@lru_cache(1)
def _linear_jacobian(model: Model, horizon: int) -> np.ndarray:
    return responses(Linear(model.A, model.B, model.C).impulses(horizon))
