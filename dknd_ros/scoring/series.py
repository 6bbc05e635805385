"""Episodes laid end to end, and the windows that are cut from them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.model.paths import HISTORY
from dknd_ros.model.scaling import Scaling, wrap

FOLDS = 4
HORIZON = 20  # steps that models are trained and judged over
MOST_FITTED = 20_000  # samples; the networks have too few weights to gain from more


class Windows(NamedTuple):
    """B moments with their past and their future, padded at the ends of their episodes."""

    starts: np.ndarray  # (B,) index of the newest sample
    past: np.ndarray  # (B, P, n)
    past_commands: np.ndarray  # (B, P - 1, m)
    first: np.ndarray  # (B,) where the real past begins
    plans: np.ndarray  # (B, H, m)
    future: np.ndarray  # (B, H, n)
    valid: np.ndarray  # (B, H) whether the future is real

    def select(self, rows: np.ndarray | slice) -> Windows:
        return Windows(*(part[rows] for part in self))

    def delayed(self, steps: int, idle: np.ndarray) -> Windows:
        """With each command that many steps later, and `idle` (m,) until the first one arrives."""
        commands = np.roll(np.concatenate([self.past_commands, self.plans], 1), steps, 1)
        if steps:
            commands[np.arange(commands.shape[1]) < self.first[:, None] + steps] = idle
        past, plans = np.split(commands, [self.past_commands.shape[1]], 1)
        return self._replace(past_commands=past, plans=plans)


class Series:
    """States (N, n), with angles unwrapped, and the commands (N, m) held from each."""

    def __init__(self, episodes: Sequence[Episode], angles: Sequence[int]) -> None:
        self.angles = list(angles)
        lengths = np.array([len(states) for states, _ in episodes])
        self.states = np.concatenate([states for states, _ in episodes])
        self.commands = np.concatenate([commands for _, commands in episodes])
        self.states[:, self.angles] = np.unwrap(self.states[:, self.angles], axis=0)
        ends = np.cumsum(lengths)
        index = np.arange(ends[-1])
        self.before = index - np.repeat(ends - lengths, lengths)  # samples in its episode
        self.after = np.repeat(ends, lengths) - 1 - index
        # Contiguous blocks take turns at being held out: neighbours are too alike to test on.
        rounds = len(index) // (FOLDS * HORIZON)
        blocks = FOLDS * max(1, min(rounds // 3, 4), rounds // 6)
        self.fold = index * blocks // len(index) % FOLDS

    def __len__(self) -> int:
        return len(self.states)

    def with_commands(self, commands: np.ndarray) -> Series:
        series = copy.copy(self)
        series.commands = commands
        return series

    def extended(self, episodes: Sequence[Episode]) -> Series:
        """With these episodes after it, which are in no fold."""
        if not episodes:
            return self
        series = Series(episodes, self.angles)
        series.fold[:] = -1
        for name in ("states", "commands", "before", "after", "fold"):
            setattr(series, name, np.concatenate([getattr(self, name), getattr(series, name)]))
        return series

    def delayed(self, steps: int) -> Series:
        """With each command that many steps later."""
        return self.with_commands(
            self.commands[np.arange(len(self)) - np.minimum(steps, self.before)]
        )

    def starts(self, most: int, history: int = HISTORY // 2) -> np.ndarray:
        """Up to `most` evenly spread samples with a future and, if episodes allow, `history`."""
        needed = min(history - 1, np.median(self.before + self.after) // 3)
        starts = np.flatnonzero((self.after > 0) & (self.before >= needed))
        if len(starts) <= most:
            return starts
        return starts[np.linspace(0, len(starts) - 1, most).round().astype(int)]

    def varied(self, starts: np.ndarray, most: int) -> np.ndarray:
        """Up to `most` of these starts, favouring those that lead into unusual motion.

        An hour of cruising would otherwise outvote the one minute that showed the robot's range.
        """
        if len(starts) <= most:
            return starts
        states = self.states.copy()
        states[:, self.angles] = np.sin(states[:, self.angles])
        unusual = leverage(np.hstack([states, self.commands]))
        weight = np.convolve(unusual, np.ones(HORIZON))[HORIZON - 1 :][starts] + 1e-9
        weight = np.maximum(weight, 3 * np.median(weight))  # ordinary motion is taken evenly
        for _ in range(5):  # no start can be taken twice
            weight = np.minimum(weight * most / weight.sum(), 1)
        return starts[np.diff(np.floor(np.cumsum(weight)), prepend=0) > 0]

    def past(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Indices (B, count) of the samples up to each row, padded with its episode's first."""
        now = rows[:, None]
        return np.maximum(now + np.arange(1 - count, 1), now - self.before[now])

    def windows(self, starts: np.ndarray, horizon: int = HORIZON) -> Windows:
        now, back = starts[:, None], self.past(starts, HISTORY)
        ahead = np.minimum(now + np.arange(horizon + 1), now + self.after[now])
        return Windows(
            starts,
            self.states[back],
            self.commands[back[:, :-1]],
            np.maximum(HISTORY - 1 - self.before[starts], 0),
            self.commands[ahead[:, :-1]],
            self.states[ahead[:, 1:]],
            np.arange(horizon) < self.after[now],
        )

    def held_out(self, most: int, horizon: int = HORIZON) -> Windows:
        """Windows whose futures are valid only within the fold of their start."""
        windows = self.windows(self.starts(most), horizon)
        now = windows.starts[:, None]
        ahead = np.minimum(now + 1 + np.arange(horizon), len(self) - 1)
        return windows._replace(valid=windows.valid & (self.fold[ahead] == self.fold[now]))


def leverage(points: np.ndarray) -> np.ndarray:
    """(N,): how unusual each of the points (N, f) is among them, as a squared distance."""
    points = (points - points.mean(0)) / (points.std(0) + 1e-9 * np.abs(points).max(0) + 1e-30)
    spread = points.T @ points / len(points) + 0.01 * np.eye(points.shape[1])
    return np.einsum("ij,ji->i", points, np.linalg.solve(spread, points.T))


def circular_mean(angles: np.ndarray) -> np.ndarray:
    return np.arctan2(np.sin(angles).mean(0), np.cos(angles).mean(0))


def scaling_of(series: Series) -> Scaling:
    angles = series.angles
    mean = series.states.mean(0)
    mean[angles] = circular_mean(series.states[:, angles])
    centred = series.states - mean
    centred[:, angles] = wrap(centred[:, angles])
    command_mean = series.commands.mean(0)
    command_scale = _scale(series.commands - command_mean, command_mean)
    return Scaling(mean, _scale(centred, mean), command_mean, command_scale, angles)


def _scale(centred: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The spread of each column, or 1 for a constant one, whose spread is only rounding."""
    spread = np.sqrt(np.mean(centred**2, 0))
    return np.where(spread > 1e-11 * np.abs(mean) + 1e-30, spread, 1.0)
