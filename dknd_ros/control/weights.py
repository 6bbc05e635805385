"""What a reference's errors cost when the user has not said."""

from __future__ import annotations

import numpy as np

from dknd_ros.model.linear import Linear
from dknd_ros.model.model import Model

STILL = 1e-9  # the motion of a state that never varied
HELD = 256  # steps for which a command is held to see what it moves; a position is slow to follow
MOVED = 0.05  # of a state's usual pace: one that every command moves by less is beyond their reach


def state_weights(model: Model) -> np.ndarray:
    """(n,): one over how far each state usually moves within the model's own horizon.

    One that no command moves gets none, or the MPC would chase it through the model's errors.
    """
    motion, linear = model.baseline_error.max(0), Linear(model.A, model.B, model.C)
    steps = np.arange(HELD)[:, None, None]
    worth = linear.trust**steps / np.maximum(steps / len(model.baseline_error), 1)
    usual = model.core.scaling.command_scale[: len(model.commands)]
    with np.errstate(all="ignore"):
        reach = abs(linear.impulses(HELD).cumsum(0) * usual * worth).max((0, 2))
    reach[[*model.pose, *model.twist]] = np.inf  # their linear form only goes straight on
    return np.where((motion <= STILL) | (reach < MOVED * motion), 0, 1 / np.maximum(motion, STILL))
