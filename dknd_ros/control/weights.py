"""What the commands can move, and so what a reference's errors cost unless the user says."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dknd_ros.model.bounds import extended
from dknd_ros.model.linear import Linear
from dknd_ros.model.model import Model

STILL = 1e-9  # the motion of a state that never varied
HELD = 256  # steps for which a command is held to see what it moves; a position is slow to follow
MOVED = 0.05  # of a state's usual pace: one that every command moves by less is beyond their reach
FAINT, DOUBTFUL = 1 / 3, 2.0  # a response against a state's usual motion, and the model's error


def tuned(settings: Mapping[str, Any]) -> bool:
    """Whether both weights are given, as 0.3 asked. They then hold for the plain MPC of 0.3."""
    return bool(settings["state_weights"] and settings["change_weights"])


def state_weights(model: Model) -> np.ndarray:
    """(n,): one over how far each state usually moves within the model's own horizon.

    One that no command moves gets none, or the MPC would chase it through the model's errors.
    """
    motion, linear = model.baseline_error.max(0), Linear(model.A, model.B, model.C)
    steps = np.arange(HELD)[:, None, None]
    worth = linear.trust**steps / np.maximum(steps / len(model.baseline_error), 1)
    with np.errstate(all="ignore"):
        reach = (_responses(model, HELD) * worth).max((0, 2))
    reach[[*model.pose, *model.twist]] = np.inf  # their linear form only goes straight on
    return np.where((motion <= STILL) | (reach < MOVED * motion), 0, 1 / np.maximum(motion, STILL))


def responds(model: Model, steps: int) -> bool:
    """Whether a command moves any state within so many steps, by more than may be a misfit.

    Behind a longer dead time a model still predicts well, from the motion that is under way.
    """
    motion, error = (
        extended(table, steps) for table in (model.baseline_error, model.held_out_error)
    )
    least = np.maximum(np.minimum(FAINT * motion, DOUBTFUL * error), STILL)
    return bool((_responses(model, steps).max(2) > least).any())


def _responses(model: Model, steps: int) -> np.ndarray:
    """(steps, n, m): how far the lifted form moves under each usual command, if that is held."""
    usual = model.core.scaling.command_scale[: len(model.commands)]
    with np.errstate(all="ignore"):
        return abs(Linear(model.A, model.B, model.C).impulses(steps).cumsum(0) * usual)
