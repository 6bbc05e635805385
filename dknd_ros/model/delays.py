"""The first part of a `dknd_multistep` model's z: the recent samples themselves."""

from __future__ import annotations

import numpy as np

from dknd_ros.model.scaling import Scaling


def lift_delays(past: np.ndarray, commands: np.ndarray, lags: int, angles: list[int]) -> np.ndarray:
    """(B, ·): `lags` states and `lags - 1` commands, newest first, then the sines and the cosines
    of the newest angles; from unwrapped states (B, P, n) and commands (B, P - 1, m)."""
    angle = past[:, -1, angles]
    states, inputs = past[:, ::-1][:, :lags], commands[:, ::-1][:, : lags - 1]
    flat = [part.reshape(len(past), part.shape[1] * part.shape[2]) for part in (states, inputs)]
    return np.concatenate([*flat, np.sin(angle), np.cos(angle)], 1)


def standardised(delays: np.ndarray, lags: int, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
    """Delays (B, k) near one, with angles taken from the newest, then a 1; and the scales (k,)."""
    s, n, trig = scaling, len(scaling.state_mean), np.zeros(2 * len(scaling.angles))
    mean = np.tile(s.state_mean, (len(delays), 1))
    mean[:, s.angles] = delays[:, s.angles]
    rest = np.r_[np.tile(s.command_mean, lags - 1), trig]
    scale = np.r_[np.tile(s.state_scale, lags), np.tile(s.command_scale, lags - 1), trig + 1]
    centred = np.hstack([delays[:, : lags * n] - np.tile(mean, lags), delays[:, lags * n :] - rest])
    return np.column_stack([centred / scale, np.ones(len(delays))]), scale


def fill_in(
    delays: np.ndarray, lengths: np.ndarray, lags: int, scaling: Scaling, moments: np.ndarray
) -> None:
    """Where a history's length (B,) is below `lags`, put in the likeliest samples before it.

    Repeating the oldest sample instead would say that the robot had been standing still.
    moments are the second moments of the standardised delays in the data.
    """
    n, m = len(scaling.state_mean), len(scaling.command_mean)
    age = np.zeros(len(moments))
    age[: lags * (n + m) - m] = np.r_[np.arange(lags).repeat(n), np.arange(1, lags).repeat(m)]
    for length in np.unique(lengths[lengths < lags]):
        rows, missing = np.flatnonzero(lengths == length), np.flatnonzero(age >= length)
        known = np.flatnonzero(age < length)
        values, scale = standardised(delays[rows], lags, scaling)
        among = moments[np.ix_(known, known)] + 1e-6 * np.eye(len(known))
        weights = np.linalg.solve(among, moments[np.ix_(known, missing)])
        change = values[:, known] @ weights - values[:, missing]
        delays[np.ix_(rows, missing)] += change * scale[missing]
