"""What data has to teach: whether its commands varied enough, and what is new to a model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.data.samples import Sample, off_the_map, to_episodes
from dknd_ros.data.signals import Sampling
from dknd_ros.model.model import Model
from dknd_ros.model.novelty import EDGE, novelty
from dknd_ros.scoring.series import Series, scaling_of

OWN_SHARE = 0.03  # of a command's spread must be its own
STILL = 0.02  # commands that stay within this share of their range stand still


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


def weak_samples(samples: Sequence[Sample], sampling: Sampling) -> dict[int, str]:
    """The same for samples, wherever on the map they were taken."""
    pose = sampling.pose_indices
    episodes = [(off_the_map(states, pose), commands) for states, commands in to_episodes(samples)]
    angles = [i for i in sampling.angle_indices if i not in pose]
    return weak_commands(Series(episodes, angles), sampling.commands)


def moved(some: Sequence[Sample], among: Sequence[Sample]) -> bool:
    """Whether a command moved in some samples, for the range that it has among all."""
    if not some:
        return False
    ours, whole = (np.ptp([sample.command for sample in part], 0) for part in (some, among))
    return bool((ours > STILL * whole).any())


def gentle(model: Model, samples: Sequence[Sample], share: float) -> bool:
    """Whether every command varied by less than this share of its spread in the model's data."""
    spread = np.std([sample.command for sample in samples], 0)
    return bool((spread < share * model.core.arrays["command_scale"][: len(spread)]).all())


def outside_share(model: Model, samples: Sequence[Sample]) -> float:
    """The share of these samples whose motion lies beyond the extent of the model's data."""
    core, episodes = model.core, [model.core_episode(*one) for one in to_episodes(samples)]
    states, commands = map(np.concatenate, zip(*episodes))
    return float(np.mean(novelty(core.arrays, core.scaling.points(states, commands)) > EDGE))


def _own_share(target: np.ndarray, others: np.ndarray) -> float:
    x = np.column_stack([others, np.ones(len(target))])
    return float((target - x @ np.linalg.lstsq(x, target, rcond=1e-8)[0]).std() / target.std())
