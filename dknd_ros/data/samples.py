"""Samples, and the episodes that unbroken runs of them form."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

# States (T, n) and commands (T, m); commands[k] is held from states[k] to states[k + 1].
Episode = tuple[np.ndarray, np.ndarray]


class Sample(NamedTuple):
    """The state at one tick, and the mean command over the step that led to it."""

    number: int  # one more than the sample before; never used twice
    episode: int  # the number of the first sample since the last break
    time: int  # ns
    state: Sequence[float]  # (n,)
    command: Sequence[float]  # (m,)

    def follows(self, previous: Sample) -> bool:
        return self.number == previous.number + 1 and self.episode == previous.episode


def since(samples: Sequence[Sample], first: int, least: int = 1) -> list[Sample]:
    """Those numbered `first` or higher; all if fewer than `least` are.

    With a model's `first_sample`, that leaves out a past trouble, which would pass for weather.
    """
    newer = [sample for sample in samples if sample.number >= first]
    return newer if len(newer) >= least else list(samples)


def to_episodes(samples: Iterable[Sample]) -> list[Episode]:
    """Split samples at every break. An episode's last command is a repeat that leads nowhere."""
    runs: list[list[Sample]] = []
    for sample in samples:
        if runs and sample.follows(runs[-1][-1]):
            runs[-1].append(sample)
        else:
            runs.append([sample])
    return [
        (
            np.array([sample.state for sample in run], float),
            np.array([sample.command for sample in (*run[1:], run[-1])], float),
        )
        for run in runs
    ]


def off_the_map(states: np.ndarray, pose: Sequence[int]) -> np.ndarray:
    """Consecutive states (T, n) with each pose replaced by the step to it: ahead, abeam and round.

    They are the same wherever the map lies and however it is turned. The largest few are cut down,
    so a jump of the pose is no motion.
    """
    states = np.array(states, float)
    if pose:
        x, y, heading = states[:, list(pose)].T
        moves = np.diff(x + 1j * y, prepend=x[0] + 1j * y[0]) * np.exp(-1j * heading)
        turns = np.angle(np.exp(1j * np.diff(heading, prepend=heading[0])))
        steps = np.column_stack([moves.real, moves.imag, turns])
        states[:, list(pose)] = steps.clip(*np.percentile(steps, [5, 95], axis=0))
    return states
