"""Follows a reference: the MPC, with the costs and the second opinion that a model gives it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dknd_ros.control.limits import Limits, per_command
from dknd_ros.control.mpc import Judge, Mpc
from dknd_ros.control.tail import tail_of
from dknd_ros.control.weights import tuned
from dknd_ros.model.linear import Linear, responses
from dknd_ros.model.model import Model

CHANGE_WEIGHT = 5.0  # a change by a fifth of a command's range costs as much as a state's usual one


class Tracker(Mpc):
    def __init__(self, settings: Mapping[str, Any], limits: Limits) -> None:
        given = settings["change_weights"] and per_command(settings, "change_weights")
        changes = given if len(given) else CHANGE_WEIGHT / limits.span
        super().__init__(settings["horizon"], changes, limits.neutral)
        self._changes, self._tuned = tuple(changes), tuned(settings)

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
            None if self._tuned else tail_of(model, weights, self._changes),
            Judge(predict, responses(Linear(model.A, model.B, model.C).impulses(horizon))),
        )
