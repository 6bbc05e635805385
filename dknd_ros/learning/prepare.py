"""From the episodes that a user hands over to a series that is safe to fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dknd_ros.data.aligner import LARGEST
from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Episode
from dknd_ros.data.signals import MAX_SIGNALS
from dknd_ros.model.scaling import wrap
from dknd_ros.scoring.series import circular_mean

MIN_STEPS = 20


def checked(episodes: Iterable[Any], angles: Sequence[int]) -> list[Episode]:
    """Copies of the episodes as float arrays of equal length, or the reason why not."""
    result: list[Episode] = []
    for i, episode in enumerate(episodes):
        try:
            states, commands = (np.array(part, float) for part in episode)
        except (TypeError, ValueError) as error:
            raise DataError(f"episode {i} is not a pair (states, commands) of numbers") from error
        if states.ndim != 2 or commands.ndim != 2 or len(states) - len(commands) not in (0, 1):
            raise DataError(
                f"episode {i} must be states (T, n) and commands (T, m), "
                f"not {states.shape} and {commands.shape}"
            )
        sizes = (states.shape[1], commands.shape[1])
        if result and sizes != (result[0][0].shape[1], result[0][1].shape[1]):
            raise DataError(f"episode {i} has other numbers of signals than the ones before it")
        if not all(1 <= size <= MAX_SIGNALS for size in sizes):
            raise DataError(f"states and commands must each number 1 to {MAX_SIGNALS}, not {sizes}")
        commands = commands[: len(states) - 1]  # the last one leads nowhere
        for kind, values in (("state", states), ("command", commands)):
            for row, column in np.argwhere(~(np.abs(values) < LARGEST))[:1]:
                raise DataError(
                    f"episode {i}, row {row}: {kind} {column} is {values[row, column]}, not a "
                    "usable finite number; split the episode there"
                )
        if len(states) > 1:
            result.append((states, np.vstack([commands, commands[-1]])))
    steps = sum(len(states) - 1 for states, _ in result)
    if steps < MIN_STEPS:
        raise DataError(f"too little data: {steps} steps, and a fit needs at least {MIN_STEPS}")
    n = result[0][0].shape[1]
    if len(set(angles)) != len(angles) or not all(i in range(n) for i in angles):
        raise DataError(f"angles must be distinct indices of the {n} states, not {list(angles)}")
    return result


def checked_pose(
    pose: Sequence[int] | None, twist: Sequence[int] | None, angles: Sequence[int], n: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The indices as tuples, or the reason why they cannot be a pose and its twist."""
    pose, twist = (() if indices is None else tuple(indices) for indices in (pose, twist))
    for name, indices, what in (
        ("pose", pose, "x, y and the heading"),
        ("twist", twist, "surge, sway and yaw rate"),
    ):
        if len(indices) not in (0, 3) or not all(i in range(n) for i in indices):
            raise DataError(
                f"{name} must be the indices of {what} among the {n} states, not {list(indices)}"
            )
    if twist and not pose:
        raise DataError("twist needs a pose; without one, those states are learned as they are")
    if len({*pose, *twist}) < len(pose + twist):
        raise DataError(f"pose and twist must be distinct states, not {[*pose, *twist]}")
    if wrong := sorted({*angles} & {*pose[:2], *twist}):
        raise DataError(f"angles lists state {wrong[0]}, which is a position or a velocity")
    return tuple(map(int, pose)), tuple(map(int, twist))


def despiked(
    episodes: list[Episode], angles: Sequence[int], spared: Sequence[int] = ()
) -> list[Episode]:
    """Replace states that stand far off their neighbours by the neighbours' median.

    A median follows steps and ramps exactly, and the limit rises wherever the signal is lively,
    so real fast motion is left alone.
    """
    columns = list(angles)
    changes = [np.abs(_difference(states[1:], states[:-1], columns)) for states, _ in episodes]
    everything = np.concatenate([states for states, _ in episodes])
    everything[:, columns] = wrap(everything[:, columns] - circular_mean(everything[:, columns]))
    spread = np.subtract(*np.percentile(everything, [98, 2], axis=0))
    least = np.maximum(3 * np.percentile(np.concatenate(changes), 85, axis=0), 0.1 * spread)
    least[list(spared)] = np.inf
    cleaned = []
    for (states, commands), change in zip(episodes, changes):
        if len(states) >= 8:
            limit = np.maximum(least, 5 * np.median(_around(change, len(states), 6), 1))
            # Seen from a neighbour, since half a turn from a spike the angles would fall apart.
            anchor = states[np.abs(np.arange(len(states)) - 1)]
            near = _difference(_around(states, len(states), 2), anchor[:, None], columns)
            offset = near[:, 2] - np.median(near, 1)
            # An end has neighbours on one side only, and may run on from them.
            limit[[0, -1]] += 3 * np.array([change[1:3].max(0), change[-3:-1].max(0)])
            states = states - offset * (np.abs(offset) > limit)
        cleaned.append((states, commands))
    return cleaned


def _around(values: np.ndarray, count: int, reach: int) -> np.ndarray:
    """(count, 2 reach + 1, n): each row with its neighbours, mirrored at the ends."""
    padded = np.pad(values, ((reach, reach + 1), (0, 0)), mode="reflect")
    return padded[np.arange(count)[:, None] + np.arange(2 * reach + 1)]


def _difference(a: np.ndarray, b: np.ndarray, angles: list[int]) -> np.ndarray:
    difference = a - b
    difference[..., angles] = wrap(difference[..., angles])
    return difference
