"""Whether the commands varied enough for their effects to be told apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.learning.prepare import scaling_of
from dknd_ros.learning.series import Series

OWN_SHARE = 0.03  # of a command's spread must be its own


def weak_commands(series: Series, names: Sequence[str]) -> dict[int, str]:
    """For each command that carries too little information, a sentence that says why."""
    scaling = scaling_of(series)
    rows = series.starts(5000, 2)
    commands = scaling.commands(series.commands[rows])
    states = scaling.features(series.states[rows])
    found = {}
    for j, name in enumerate(names):
        others = np.delete(commands, j, 1)
        if commands[:, j].std() < 1e-6:
            reason = "it never varied"
        elif _own_share(commands[:, j], others) < OWN_SHARE:
            reason = "it only moved together with the other commands"
        elif _own_share(commands[:, j], np.hstack([others, states])) < OWN_SHARE:
            reason = "it only followed the state, as feedback without dither does"
        else:
            continue
        found[j] = f"command {name} carries too little information to learn its effect: {reason}"
    return found


def _own_share(target: np.ndarray, others: np.ndarray) -> float:
    x = np.column_stack([others, np.ones(len(target))])
    return float((target - x @ np.linalg.lstsq(x, target, rcond=1e-8)[0]).std() / target.std())
