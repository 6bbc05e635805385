"""One network of model/network.py rolled out over many windows, forwards and then backwards.

Every layer is linear, so a gradient is a sum of outer products: of what went into a layer at
each step, and of the adjoint of what came out. Arrays are (time, signal, window).
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from dknd_ros.model.network import kinks_of, with_ones
from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import Windows


class Batch:
    """B windows of P past and H future samples, scaled."""

    def __init__(self, windows: Windows, scaling: Scaling, dtype: type = np.float32) -> None:
        self.angles, self.past = scaling.angles, windows.past.shape[1]
        states = np.concatenate([windows.past, windows.future], 1)
        states -= scaling.turns(windows.past[:, -1:])
        commands = scaling.commands(np.concatenate([windows.past_commands, windows.plans], 1))
        self.states: np.ndarray = scaling.states(states).transpose(1, 2, 0).astype(dtype, order="C")
        self.commands = with_ones(commands.astype(dtype))
        age = np.arange(self.past)[:, None] - windows.first
        self.begun, self.latest = (age > 0).astype(dtype), windows.first.max()
        self.youth = (1 / np.maximum(age, 1)).astype(dtype)
        self.angle_scale: np.ndarray = scaling.state_scale[self.angles][:, None].astype(dtype)


class Rollout:
    """`predicted` (P + H - 1, n, B) holds every sample but the first.

    Over the past it looks one step ahead; after it, it runs free.
    """

    def __init__(self, batch: Batch, weights: Arrays) -> None:
        """Each of the WEIGHTS is (outputs, inputs). The FIXED arrays are among them."""
        self._batch, self._weights = batch, weights
        inner, outer, gain = weights["inner"], weights["outer"], weights["gain"]
        (steps, m, count), n = batch.commands.shape, batch.states.shape[1]
        (d, width), q, a = outer.shape, inner.shape[1], len(batch.angles)
        units = 2 * (width - q) - len(inner)
        self._left, self._right = slice(units, width - q), slice(width - q, None)
        self._kinks = kinks = kinks_of(weights)
        self._sines, self._cosines = slice(d, d + a), slice(d + a, d + 2 * a)
        self._mixed = slice(q - m, q - 1)

        # The features are [x, tanh, products], and x is [state, sines, cosines, commands, 1].
        features, clamped, hidden, misses = (
            np.empty((steps + 1, size, count), outer.dtype)
            for size in (width, q, len(inner), 2 * n)
        )
        features[:-1, self._mixed], features[:, q - 1] = weights["mixer"] @ batch.commands, 1
        features[0, :n], features[0, n:d] = batch.states[0], 0
        self.predicted = np.empty_like(batch.states[1:])
        low, high = (
            edge[:, None].repeat(count, 1) for edge in weights["clamp"].astype(outer.dtype)
        )
        for t, now in enumerate(features[:-1]):
            state = now[:d]
            if 0 < t < batch.past:
                np.subtract(batch.states[t], state[:n], misses[t, :n])
                np.multiply(misses[t, :n], batch.youth[t], misses[t, n:])
                state += gain @ misses[t]
                if t <= batch.latest:  # some windows have yet to begin
                    state *= batch.begun[t]
                    state[:n] += (1 - batch.begun[t]) * batch.states[t]
            if a:
                angle = state[batch.angles] * batch.angle_scale
                now[self._sines] = np.sin(angle) / batch.angle_scale
                now[self._cosines] = (np.cos(angle) - 1) / batch.angle_scale
            if len(inner):
                np.minimum(np.maximum(now[:q], low, out=clamped[t]), high, out=clamped[t])
                np.matmul(inner, clamped[t], hidden[t])
                np.tanh(hidden[t, :units], now[q : q + units])
                now[q + units :] = hidden[t, self._right]
                np.abs(now[width - kinks :], now[width - kinks :])
                now[q + units :] *= hidden[t, self._left]
            np.add(state, outer @ now, features[t + 1, :d])
            self.predicted[t] = features[t + 1, :n]
        self._hidden = hidden
        self._inputs = {
            "mixer": batch.commands,
            "inner": clamped[:-1],
            "outer": features[:-1],
            "gain": misses[1 : batch.past],
        }

    def gradient(self, seed: np.ndarray, names: Collection[str]) -> np.ndarray:
        """The derivative (p,) of sum(seed * predicted) by these layers' weights, side by side."""
        adjoints = self._adjoints(seed)
        layers = (adjoints[name] @ self._inputs[name].swapaxes(1, 2) for name in names)
        return np.concatenate([steps.sum(0).ravel() for steps in layers])

    def window_gradients(self, seeds: np.ndarray, names: Collection[str]) -> np.ndarray:
        """The same for each seed and window alone, (seeds * B, p)."""
        ends, count = np.cumsum([self._weights[name].size for name in names]), seeds.shape[3]
        rows = np.empty((len(seeds), count, ends[-1]), seeds.dtype)
        inputs = {name: _by_window(self._inputs[name]) for name in names}
        for adjoints, found in zip(map(self._adjoints, seeds), rows):
            for name, layer in zip(names, np.hsplit(found, ends[:-1])):
                layer = layer.reshape(count, *self._weights[name].shape)
                np.matmul(_by_window(adjoints[name]).swapaxes(1, 2), inputs[name], layer)
        return rows.reshape(-1, ends[-1])

    def _adjoints(self, seed: np.ndarray) -> dict[str, np.ndarray]:
        """The derivative of sum(seed * predicted) by each layer's output at each step."""
        batch = self._batch
        inner, outer, gain = (self._weights[name] for name in ("inner", "outer", "gain"))
        (steps, n, count), d, q = seed.shape, len(outer), inner.shape[1]
        units, left, right = self._left.start, self._left, self._right
        found = {
            name: np.empty((len(x), len(self._weights[name]), count), seed.dtype)
            for name, x in self._inputs.items()
        }
        by_state = np.zeros((d, count), seed.dtype)
        for t in reversed(range(steps)):
            now, by_hidden = self._inputs["outer"][t], found["inner"][t]
            by_state[:n] += seed[t]
            found["outer"][t] = by_state
            by_features = outer.T @ by_state
            by_x, by_products = by_features[:q], by_features[q + units :]
            if len(inner):
                if kinks := self._kinks:
                    by_products[-kinks:] *= np.sign(self._hidden[t, -kinks:])
                slope = 1 - np.square(now[q : q + units])
                np.multiply(by_features[q : q + units], slope, by_hidden[:units])
                np.multiply(by_products, self._hidden[t, right], by_hidden[left])
                np.multiply(by_products, self._hidden[t, left], by_hidden[right])
                by_x += (inner.T @ by_hidden) * (now[:q] == self._inputs["inner"][t])
            found["mixer"][t] = by_x[self._mixed]
            by_state += by_x[:d]
            if batch.angles:
                cos, sin = now[self._cosines] * batch.angle_scale + 1, now[self._sines]
                by_state[batch.angles] += by_x[self._sines] * cos
                by_state[batch.angles] -= by_x[self._cosines] * sin * batch.angle_scale
            if 0 < t < batch.past:
                if t <= batch.latest:
                    by_state *= batch.begun[t]
                found["gain"][t - 1] = by_state
                by_misses = gain.T @ by_state
                by_state[:n] -= by_misses[:n] + by_misses[n:] * batch.youth[t]
        return found


def _by_window(steps: np.ndarray) -> np.ndarray:
    """(B, T, F) from (T, F, B)."""
    rows = steps.reshape(-1, count := steps.shape[2])
    windows = np.empty((count, len(rows)), steps.dtype)
    for at in range(0, len(rows), 512):  # as many as stay in the cache
        windows[:, at : at + 512] = rows[at : at + 512].T
    return windows.reshape(count, *steps.shape[:2])
