"""The linear state-space model that the networks start from, in closed form.

The hidden states are the directions in which the delay model's free response varies most. That
model is fitted one step ahead, so feedback in the data does not bias them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dknd_ros.learning.multistep.lifted import Lifted
from dknd_ros.model.delays import lift_delays
from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import Series

FUTURE = 10  # steps of free response
FOLLOWING = 0.4  # the share of its way that an actuator is first taken to go in a step
SMOOTHING = 7  # samples


class LinearStart(NamedTuple):
    step: np.ndarray  # (d, q): s⁺ = s + step x, with x as in model/network.py
    gain: np.ndarray  # (d, 2 n)


class Subspace:
    def __init__(self, series: Series, scaling: Scaling, delays: Lifted) -> None:
        self._scaling = scaling
        rows = series.starts(5000, delays.lags + 1)
        rows = rows[series.before[rows] > 0]
        # The state at each row and at the next, as predicted before it was measured.
        predicted, responses = [], []
        for before in (rows - 1, rows):
            windows = series.windows(before, 0)
            z = lift_delays(windows.past, windows.past_commands, delays.lags, series.angles)
            plans = np.tile(scaling.command_mean, (len(rows), FUTURE + 1, 1))
            plans[:, 0] = series.commands[before]
            z = np.hstack([z, np.ones((len(z), 1))])
            path = linear_rollout(delays.A, delays.B, delays.C, z, plans)
            predicted.append(path[:, 0])
            responses.append(
                ((path[:, 1:] - path[:, :1]) / scaling.state_scale).reshape(len(z), -1)
            )
        known = [np.column_stack([scaling.features(y), np.ones(len(y))]) for y in predicted]
        explained = _ridge(known[0], responses[0], 1e-6)
        responses = [response - x @ explained for response, x in zip(responses, known)]
        _, spreads, directions = np.linalg.svd(responses[0] / np.sqrt(len(rows)), False)
        self.most = int(np.sum(spreads > 1e-5))  # hidden states that there is any sign of
        self._hidden = [r @ directions[: self.most].T / spreads[: self.most] for r in responses]
        self._change = (predicted[1] - predicted[0]) / scaling.state_scale
        self._features = known[0][:, :-1]
        self._commands = scaling.commands(series.commands[rows])
        self._innovation = (series.states[rows] - predicted[0]) / scaling.state_scale

    def start(self, hidden: int) -> LinearStart:
        angles, n = self._scaling.angles, self._change.shape[1]
        now, following = (states[:, :hidden] for states in self._hidden)
        d, y = n + hidden, self._features[:, :n].copy()
        sines = y[:, angles].copy()
        y[:, angles] = 0  # an angle acts only through its sine and cosine
        x = np.column_stack([y, now, sines, self._features[:, n:], self._commands, np.ones(len(y))])
        change = np.hstack([self._change, following - now])
        step = _ridge(np.hstack([x, self._innovation]), change, 1e-6).T[:, :-n]
        transition = np.eye(d) + step[:, :d]
        transition[:, angles] += step[:, d : d + len(angles)]
        gain = _kalman_gain(transition, change - x @ step.T, self._innovation)
        return LinearStart(step, np.hstack([gain, 0 * gain]))

    def drifting(self) -> LinearStart:
        """States that barely move, found by averaging: the better start when noise drowns them."""
        n, angles = self._change.shape[1], self._scaling.angles
        step = -0.02 * np.eye(n, n + 2 * len(angles) + self._commands.shape[1] + 1)
        step[angles] = 0
        return LinearStart(step, np.hstack([0.03 * np.eye(n), 0.6 * np.eye(n)]))


def lagging(series: Series, scaling: Scaling, actuators: int) -> LinearStart:
    """For a core without angles: a hidden state for each actuator, which follows its command.

    Noisy velocities hide such states from the free response. Both sides of this regression are
    smoothed alike, which takes out the noise and leaves the dynamics.
    """
    y, u = scaling.states(series.states), scaling.commands(series.commands)
    n, weights = y.shape[1], np.hanning(SMOOTHING + 2)[1:-1]
    following = np.r_[0, FOLLOWING * (1 - FOLLOWING) ** np.arange(30)]
    acting = [np.convolve(column, following)[: len(u)] for column in u.T[:actuators]]
    x = np.column_stack([y, *acting, u, np.ones(len(y))])
    table = np.hstack([x[:-1], np.diff(y, axis=0)])
    table = np.column_stack([np.convolve(c, weights)[: len(c)] for c in table.T / weights.sum()])
    table = table[series.before[1:] >= min(SMOOTHING, series.before.max())]
    step = np.zeros((n + actuators, x.shape[1]))
    step[:n] = _ridge(table[:, :-n], table[:, -n:], 1e-3).T
    step[n:, n : n + 2 * actuators] = FOLLOWING * np.kron([-1, 1], np.eye(actuators))
    gain = np.kron([0.1, 0.6], np.eye(n + actuators, n))
    return LinearStart(step, gain + 1e-3)  # a state with no gain would be taken for a queue


def _kalman_gain(A: np.ndarray, process: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """The steady gain (d, n) for s⁺ = A s + process (N, d) and y = s[:n] + sensor (N, n).

    Regressing on the innovation would give one too, but not one that is sure to be stable.
    """
    (count, n), d = sensor.shape, len(A)
    Q, S = process.T @ process / count, process.T @ sensor / count
    R = sensor.T @ sensor / count + 1e-12 * np.eye(n)
    Q += 0.01 * np.diag(np.diag(Q)) + 1e-10 * np.eye(d)
    P = Q
    for _ in range(50):
        cross = A @ P[:, :n] + S
        ahead = np.linalg.solve(P[:n, :n] + R, cross.T).T
        P = A @ P @ A.T + Q - ahead @ cross.T
        P = (P + P.T) / 2
    # That gain corrects after the step; the networks correct before it.
    plain = np.eye(d, n)
    return plain + _ridge(A, ahead - A @ plain, 1e-3 / d)


def _ridge(x: np.ndarray, y: np.ndarray, ridge: float) -> np.ndarray:
    return np.linalg.solve(x.T @ x + ridge * len(x) * np.eye(x.shape[1]), x.T @ y)
