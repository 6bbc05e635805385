"""How a `dknd` model predicts: x⁺ = C (A z(x) + B u), from the newest sample alone."""

from __future__ import annotations

import numpy as np

from dknd_ros.model.paths import Arrays, Paths, Push, Start

LAYERS = ("layer1", "layer2", "layer3")  # each (outputs, inputs + 1), the bias last


def encode(states: np.ndarray, angles: list[int]) -> np.ndarray:
    """The network's input (B, n + a): sines in the angles' places, and cosines after the rest."""
    inputs = np.concatenate([states, np.cos(states[:, angles])], 1)
    inputs[:, angles] = np.sin(states[:, angles])
    return inputs


def lift(
    layers: list[np.ndarray], states: np.ndarray, angles: list[int], jacobian: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """z = [g(x), angles, sines, cosines, 1] (B, r), and dz/dx (B, r, n), or (B, r, 0) unasked."""
    count, n = states.shape
    unit = np.broadcast_to(np.eye(n)[:, : n * jacobian], (count, n, n * jacobian))
    angle, by_angle = states[:, angles], unit[:, angles]
    by_sine, by_cosine = np.cos(angle)[..., None] * by_angle, -np.sin(angle)[..., None] * by_angle
    g, slope = encode(states, angles), np.concatenate([unit, by_cosine], 1)
    slope[:, angles] = by_sine
    for layer in layers:
        g, slope = g @ layer[:, :-1].T + layer[:, -1], layer[:, :-1] @ slope
        if layer is not layers[-1]:
            g, slope = np.maximum(g, 0), slope * (g > 0)[..., None]
    z = np.concatenate([g, angle, np.sin(angle), np.cos(angle), np.ones((count, 1))], 1)
    return z, np.concatenate([slope, by_angle, by_sine, by_cosine, 0 * unit[:, :1]], 1)


class OneStep:
    history = 1

    def __init__(self, arrays: Arrays, angles: list[int]) -> None:
        self._layers = [arrays[name] for name in LAYERS]
        self._angles = angles
        self._by_z, self._by_command = arrays["C"] @ arrays["A"], arrays["C"] @ arrays["B"]

    def start(self, past: np.ndarray, commands: np.ndarray, first: np.ndarray) -> Start:
        return Start(past[:, -1], lift(self._layers, past[:, -1], self._angles)[0], {})

    def rollout(
        self,
        start: Start,
        plans: np.ndarray,
        jacobian: bool,
        doubted: bool = True,
        push: Push | None = None,
    ) -> Paths:
        """Plans (K, H, m) from one start, or from one each."""
        count, horizon, m = plans.shape
        n = start.newest.shape[1]
        states = np.empty((count, horizon, n))
        slopes = np.zeros((count, horizon, n, horizon * m)) if jacobian else None
        state, plans = start.newest, plans.copy()
        follow = push.follower(count, plans.dtype) if push else None
        for t in range(horizon):
            z, by_state = lift(self._layers, state, self._angles, jacobian)
            state = states[:, t] = z @ self._by_z.T + plans[:, t] @ self._by_command.T
            if follow and t + 1 < horizon:
                plans[:, t + 1, -2:] = follow(state[:, 2]).T
            if slopes is not None:
                if t:
                    slopes[:, t] = self._by_z @ by_state @ slopes[:, t - 1]
                slopes[:, t, :, t * m : (t + 1) * m] = self._by_command
        return Paths(states, slopes, np.zeros_like(states))
