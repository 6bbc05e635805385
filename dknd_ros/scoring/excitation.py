"""What data has to teach: whether its commands varied enough, and what is new to a model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.model.model import Model
from dknd_ros.model.novelty import EDGE, novelty
from dknd_ros.scoring.series import Series, scaling_of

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


def gentle(model: Model, samples: Sequence[Sample], share: float) -> bool:
    """Whether every command varied by less than this share of its spread in the model's data."""
    spread = np.std([sample.command for sample in samples], 0)
    return bool((spread < share * model.arrays["command_scale"]).all())


def outside_share(model: Model, samples: Sequence[Sample]) -> float:
    """The share of these samples that lie beyond the extent of the model's data."""
    states, commands = map(np.concatenate, zip(*to_episodes(samples)))
    return float(np.mean(novelty(model.arrays, model.scaling.points(states, commands)) > EDGE))


def _own_share(target: np.ndarray, others: np.ndarray) -> float:
    x = np.column_stack([others, np.ones(len(target))])
    return float((target - x @ np.linalg.lstsq(x, target, rcond=1e-8)[0]).std() / target.std())
