"""The networks of `dknd_multistep`: a few small state-space models whose mean is used.

Each has a state s of d numbers, the first n of which are the scaled measured signals:

    x  = [s, sin(angles), cos(angles) - 1, mixer [u, 1], 1]
    p  = inner clip(x)
    s⁺ = s + outer [x, tanh(p₁), p₂ p₃]

In the last `kinks` products p₃ counts without its sign, as in quadratic drag or a dead zone.
It finds s by running over the past samples, corrected by `gain` times each one's error.
Arrays are laid out (member, feature, batch), which keeps every slice contiguous.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling

WEIGHTS = ("mixer", "inner", "outer", "gain")
FIXED = ("clamp", "kinks")  # which all the networks share, and no descent moves


def kinks_of(arrays: Arrays) -> int:
    return int(arrays["kinks"][0]) if "kinks" in arrays else 0  # since format 4


class Network:
    def __init__(self, arrays: Arrays, scaling: Scaling) -> None:
        self.mixer, self.inner, self.outer, self.gain = (arrays[name] for name in WEIGHTS)
        self.low, self.high = arrays["clamp"][:, :, None]
        self.members, self.size, width = self.outer.shape
        self.inputs = self.inner.shape[2]
        self.products = self.inner.shape[1] - (width - self.inputs)
        self.units = width - self.inputs - self.products
        self.kinks, self.scaling = kinks_of(arrays), scaling
        self.commands = slice(self.size + 2 * len(scaling.angles), self.inputs - 1)  # in x
        self.next = self.outer + np.eye(self.size, width)
        gains = self.mixer[..., :-1] / scaling.command_scale
        offsets = self.mixer[..., -1] - gains @ scaling.command_mean
        self.unscaled_mixer = np.concatenate([gains, offsets[..., None]], 2)

    def observe(
        self, past: np.ndarray, commands: np.ndarray, first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state (E, d, B) after unwrapped samples (B, P, n) and commands (B, P - 1, m).

        first (B,) is where each history begins; what stands before it is ignored. Also returns
        the scaled error (B, P - 1, n) of the networks' mean on each sample but the oldest.
        """
        scaling, n = self.scaling, past.shape[2]
        measured = scaling.states(past - scaling.turns(past[:, -1:])).transpose(1, 2, 0)
        run, inputs = Run(self, len(past)), with_ones(commands)
        weight = 1 / np.maximum(np.arange(len(measured))[:, None] - first, 1)
        errors = np.zeros((len(measured), self.members, 2 * n, len(past)))
        earliest, latest = first.min(), first.max()
        for t in range(earliest, len(measured)):
            if t > earliest:
                error = np.subtract(measured[t], run.step(inputs[t - 1]), out=errors[t, :, :n])
                np.multiply(error, weight[t], out=errors[t, :, n:])
                run.state += self.gain @ errors[t]
            if t <= latest:
                fresh = t <= first
                run.state[:, :, fresh] = 0
                run.state[:, :n, fresh] = measured[t][:, fresh]
        return run.state, errors[1:, :, :n].sum(1).transpose(2, 0, 1) / self.members

    def predict(self, state: np.ndarray, newest: np.ndarray, plans: np.ndarray) -> np.ndarray:
        """Each network's states (E, B, H, n) under plans (B, H, m), from what `observe` gave."""
        run, scaling = Run(self, len(plans)), self.scaling
        run.state[:] = state
        each = np.array([run.step(inputs).copy() for inputs in with_ones(plans)]).transpose(
            1, 3, 0, 2
        )
        return each * scaling.state_scale + (scaling.state_mean + scaling.turns(newest))[:, None]

    def features(self, state: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """[x, tanh, products] (E, F, B) for a state (E, d, B) and commands (B, m)."""
        run = Run(self, len(commands))
        run.state[:] = state
        run.step(with_ones(commands[:, None])[0])
        return run.work[0]


def with_ones(commands: np.ndarray) -> np.ndarray:
    """[u, 1] (T, m + 1, B) from commands (B, T, m)."""
    count, steps, m = commands.shape
    inputs = np.ones((steps, m + 1, count), commands.dtype)
    inputs[:, :m] = commands.transpose(1, 2, 0)
    return inputs


class Run:
    """K states of the networks, stepped in place. A `jacobian` needs the `kept` steps."""

    def __init__(
        self, network: Network, count: int, kept: int = 1, dtype: np.dtype | type = float
    ) -> None:
        self._network, self._steps = network, 0
        q, h, r = network.inputs, network.units, network.products
        plain = h + r - network.kinks
        self.work = work = np.empty((kept + 1, network.members, q + h + r, count), dtype)
        self._hidden = p = np.empty((kept + 1, network.members, h + 2 * r, count), dtype)
        self._clipped = np.empty((network.members, q, count), dtype)
        work[:, :, q - 1] = 1
        self._angle_scale = network.scaling.state_scale[network.scaling.angles, None].astype(dtype)
        edges = (edge.repeat(count, 1) for edge in (network.low, network.high))
        weights = (network.unscaled_mixer, network.inner, network.next, *edges)
        self._weights = [weight.astype(dtype, copy=False) for weight in weights]
        # Slicing at every step would cost as much as the sums.
        self._states = list(work[:, :, : network.size])
        self._outputs = list(work[:, :, : len(network.scaling.state_mean)])
        self._parts = list(
            zip(
                *(work, work[:, :, network.commands], work[:, :, :q]),
                *(work[:, :, q : q + h], work[:, :, q + h :]),
                *(p, p[:, :, :h], p[:, :, h : h + r], p[:, :, h + r :]),
                *(work[:, :, q + plain :], p[:, :, plain + r :]),
            )
        )
        self.state = self._states[0]  # (E, d, K)

    def step(self, inputs: np.ndarray) -> np.ndarray:
        """Apply [u, 1] (m + 1, K); gives the scaled signals (E, n, K) until the next step."""
        work, commands, x, units, products, p, p1, p2, p3, kinked, signed = self._parts[self._steps]
        mixer, inner, following, low, high = self._weights
        np.matmul(mixer, inputs, out=commands)
        if angles := self._network.scaling.angles:
            d, a, scale = self._network.size, len(angles), self._angle_scale
            angle = work[:, angles] * scale
            work[:, d : d + a] = np.sin(angle) / scale
            work[:, d + a : d + 2 * a] = (np.cos(angle) - 1) / scale
        np.minimum(np.maximum(x, low, out=self._clipped), high, out=self._clipped)
        np.matmul(inner, self._clipped, out=p)
        np.tanh(p1, out=units)
        products[:] = p3
        np.abs(signed, out=kinked)
        products *= p2
        self._steps = (self._steps + 1) % len(self._parts)
        self.state = np.matmul(following, work, out=self._states[self._steps])
        return self._outputs[self._steps]

    def jacobian(self) -> np.ndarray:
        """(K, H, n, H m): of the networks' scaled mean, by the commands of the H kept steps."""
        network, work, hidden = self._network, self.work[:-1], self._hidden[:-1]
        d, q, h, r = network.size, network.inputs, network.units, network.products
        (horizon, members, _, count), angles = work.shape, network.scaling.angles
        n, m, x = len(network.scaling.state_mean), network.mixer.shape[1], work[:, :, :q]
        _, left, right = np.split(hidden, [h, h + r], 2)
        signs = np.where(np.arange(r)[:, None] < r - network.kinks, 1, np.sign(right))
        slope = np.concatenate([1 - work[:, :, q : q + h] ** 2, signs * right, signs * left], 2)
        weights = np.concatenate([network.outer[:, :, q:], network.outer[:, :, q + h :]], 2)
        # d s⁺ / d x at every step, (H, E, K, d, q)
        local = (slope.swapaxes(2, 3)[:, :, :, None] * weights[:, None]) @ network.inner[:, None]
        local *= ((x > network.low) & (x < network.high)).swapaxes(2, 3)[:, :, :, None]
        local += network.next[:, None, :, :q]
        for j, i in enumerate(angles):
            angle = x[:, :, i, :, None] * self._angle_scale[j]
            sine, cosine = local[..., d + j], local[..., d + len(angles) + j]
            local[..., i] += sine * np.cos(angle) - cosine * np.sin(angle)
        by_command = local[..., network.commands] @ network.unscaled_mixer[:, None, :, :-1]
        # d s / d plan: each step's own command, plus what the steps before it pass on.
        sensitivity = np.zeros((members, count, d, horizon * m))
        result = np.empty((horizon, count, n, horizon * m))
        for k, by_state in enumerate(local[..., :d]):
            sensitivity = by_state @ sensitivity
            sensitivity[..., k * m : (k + 1) * m] = by_command[k]
            np.add.reduce(sensitivity[:, :, :n], 0, out=result[k])
        return result.swapaxes(0, 1) / members
