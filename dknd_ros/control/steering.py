"""Which commands only steer, as a rudder or a car's front wheels do."""

from __future__ import annotations

import numpy as np

from dknd_ros.control.limits import Limits
from dknd_ros.model.model import Model

STEPS = 10  # for which each command is held
ALONE = 0.25  # of its effect under way: the most that such a command has by itself


def only_steering(model: Model, limits: Limits) -> np.ndarray:
    """(m,) bool, of a model with a pose: whether a command needs the others to move the robot."""
    core, m = model.core, len(limits.neutral)
    others, ends = np.array([limits.neutral, limits.low, limits.high]), [limits.low, limits.high]
    own = np.eye(m, dtype=bool)
    commands = np.array([[np.where(own, end, rest) for end in ends] for rest in others])
    plans = np.pad(commands.reshape(-1, 1, m), [(0, 0), (0, 0), (0, 2)]).repeat(STEPS, 1)  # no wind
    at_rest = np.r_[0, 0, 0, core.scaling.state_mean[3:]]
    twists = core.predict(at_rest[None], plans[0, :0], plans)[:, -1, :3]
    twists = twists.reshape(3, 2, m, 3) / core.scaling.state_scale[:3]
    effects = abs(twists[:, 1] - twists[:, 0])
    needs_way = np.linalg.norm(effects[0], axis=1) < ALONE * effects[..., 2].max(0)
    return np.asarray(needs_way & (effects[..., 0].max(0) < effects[..., 2].max(0)))
