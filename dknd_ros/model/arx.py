"""A small linear model that is fitted anew on the recent past, with the training data as prior."""

from __future__ import annotations

import numpy as np

from dknd_ros.model.linear import Linear
from dknd_ros.model.scaling import Scaling

LAGS = 4
WORTH = 50  # samples that the training data counts as
OUTDATED = 0.3  # the share of that which is left to data from before a change
RIDGE = 0.01  # in samples, against signals that stand still


def width(n: int, m: int) -> int:
    """Of its regressors: the last states, the last commands (both newest first) and a 1."""
    return LAGS * (n + m) + 1


def regression(scaling: Scaling, states: np.ndarray, commands: np.ndarray) -> np.ndarray:
    """Scaled regressors beside the change that followed, (T - LAGS, p + n), from unwrapped states
    (T, n) and commands (T - 1, m)."""
    now = np.arange(LAGS - 1, len(states) - 1)
    rows = now[:, None] - np.arange(LAGS)
    past, held = scaling.states(states).take(rows, 0), scaling.commands(commands).take(rows, 0)
    if scaling.angles:
        past -= scaling.turns(states[now])[:, None] / scaling.state_scale
    parts = [part.reshape(len(now), LAGS * part.shape[2]) for part in (past, held)]
    change = (states[now + 1] - states[now]) / scaling.state_scale
    return np.hstack([*parts, np.ones((len(now), 1)), change])


def prior(table: np.ndarray, n: int, outdated: np.ndarray | None = None) -> np.ndarray:
    """[XᵀX XᵀY] (p, p + n) of a `regression`, weighing at most WORTH samples.

    A few quiet seconds after a change leave most slopes unknown, so the `outdated` prior adds its
    own. It is centred, and leaves the constant to a new load.
    """
    sums = table[:, :-n].T @ table
    if outdated is not None:
        totals, p = outdated[-1], len(outdated)  # the constant's row holds each column's sum
        sums += OUTDATED * (outdated - np.outer(totals[:p], totals) / totals[p - 1])
    return sums * min(1, WORTH / max(len(table), 1)) + RIDGE * np.eye(*sums.shape)


def solved(sums: np.ndarray, scaling: Scaling) -> np.ndarray:
    """Weights (..., n, p) for the next state in the user's units, from sums (..., p, p + n)."""
    n, p = len(scaling.state_mean), sums.shape[-2]
    mean = np.r_[np.tile(scaling.state_mean, LAGS), np.tile(scaling.command_mean, LAGS), 0]
    scale = np.r_[np.tile(scaling.state_scale, LAGS), np.tile(scaling.command_scale, LAGS), 1]
    weights = np.linalg.solve(sums[..., :p], sums[..., p:]).swapaxes(-1, -2)
    weights *= scaling.state_scale[:, None] / scale
    weights[..., -1] -= weights @ mean
    return weights + np.eye(n, p)


def forecasts(weights: np.ndarray, past: np.ndarray, commands: np.ndarray) -> np.ndarray:
    """(B, H, n), each by its own weights, from states (B, LAGS, n) and the commands
    (B, LAGS - 1 + H, m) from the oldest of them on."""
    count, _, n = past.shape
    horizon = commands.shape[1] - LAGS + 1
    lags = np.arange(horizon)[:, None] + np.arange(LAGS)[::-1]
    held = commands[:, lags].reshape(count, horizon, -1)
    forced = held @ weights[..., LAGS * n : -1].swapaxes(1, 2) + weights[:, None, :, -1]
    path = np.concatenate([forced[:, ::-1], past[:, ::-1]], 1).reshape(count, -1, 1)  # newest first
    for at in range(horizon * n, 0, -n):
        path[:, at - n : at] += weights[..., : LAGS * n] @ path[:, at : at + LAGS * n]
    return path.reshape(count, -1, n)[:, horizon - 1 :: -1]


def as_linear(weights: np.ndarray) -> Linear:
    """On z = [LAGS states, the LAGS - 1 commands between them (both newest first), 1]."""
    n, p = weights.shape
    m, edge = (p - 1) // LAGS - n, LAGS * n
    step = np.vstack([weights, np.eye(p)[np.r_[: edge - n, edge : p - 1 - m, p - 1]]])
    now = np.s_[edge : edge + m]
    return Linear(np.delete(step, now, 1), step[:, now], np.eye(n, p - m))
