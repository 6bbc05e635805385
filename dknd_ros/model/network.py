"""The networks of `dknd_multistep`: a few small state-space models, run side by side.

Each has a state s of d numbers, the first n of which are the scaled measured signals:

    x  = [s, sin(angles), cos(angles) - 1, mixer [u, 1], 1]
    p  = inner clip(x)
    s⁺ = s + outer [x, tanh(p₁), p₂ p₃]

In the last `kinks` products p₃ counts without its sign, as in quadratic drag or a dead zone.
It finds s by running over the past samples, corrected by `gain` times each one's error.
Arrays have the axes (member, feature, batch).
"""

from __future__ import annotations

import copy

import numpy as np

from dknd_ros.model.paths import HISTORY, Arrays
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
        self._end_with(self.outer)
        gains = self.mixer[..., :-1] / scaling.command_scale
        offsets = self.mixer[..., -1] - gains @ scaling.command_mean
        self.unscaled_mixer = np.concatenate([gains, offsets[..., None]], 2)
        n = len(scaling.state_mean)
        self.next_gain = self.gain[..., :n] + self.gain[..., n:] / HISTORY  # after a full past

    def adapted(self, expected: np.ndarray) -> Network:
        """As its filter would run, if each miss were these weights (E, n, F - d) times the
        features. Those leave out s, so the linear part is as stable as it was."""
        network, change = copy.copy(self), np.zeros_like(self.outer)
        change[..., self.size :] = self.next_gain @ expected
        network._end_with(self.outer + change)
        return network

    def _end_with(self, outer: np.ndarray) -> None:
        self.outer, self.next, q = outer, outer + np.eye(*outer.shape[1:]), self.inputs
        outer = np.concatenate([outer[..., q:], outer[..., q + self.units :]], 2)
        routes = outer.swapaxes(1, 2)[..., None] * self.inner[:, :, None]
        # (E, len(p), d q): how each entry of x reaches each of s⁺ through each one of p.
        self.routes = routes.reshape(*self.inner.shape[:2], self.size * q)

    def observe(
        self,
        past: np.ndarray,
        commands: np.ndarray,
        first: np.ndarray,
        record: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state (E, d, B) after unwrapped samples (B, P, n) and commands (B, P - 1, m).

        first (B,) is where each history begins; what stands before it is ignored. Also returns
        the scaled error (B, P - 1, n) of the networks' mean on each sample but the oldest.
        A record (P - 1, E, F - d + n, B) gets each step's features after s, and then its error.
        """
        scaling, n = self.scaling, past.shape[2]
        measured = scaling.states(past - scaling.turns(past[:, -1:])).transpose(1, 2, 0)
        run, inputs = Run(self, len(past)), with_ones(commands)
        weight = 1 / np.maximum(np.arange(len(measured))[:, None] - first, 1)
        errors = np.zeros((len(measured), self.members, 2 * n, len(past)))
        earliest, latest = first.min(), first.max()
        for t in range(earliest, len(measured)):
            if t > earliest:
                expected = run.step(inputs[t - 1])[:, :n]
                error = np.subtract(measured[t], expected, out=errors[t, :, :n])
                np.multiply(error, weight[t], out=errors[t, :, n:])
                run.state += self.gain @ errors[t]
                if record is not None:
                    np.concatenate([run.features[:, self.size :], error], 1, record[t - 1])
            if t <= latest:
                fresh = t <= first
                run.state[:, :, fresh] = 0
                run.state[:, :n, fresh] = measured[t][:, fresh]
        return run.state, errors[1:, :, :n].sum(1).transpose(2, 0, 1) / self.members

    def predict(
        self,
        state: np.ndarray,
        newest: np.ndarray,
        plans: np.ndarray,
        expected: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each network's states (E, B, H, n) under plans (B, H, m), from what `observe` gave.

        With `expected` (E, B, n, F - d), each plan has its own `adapted` networks.
        """
        run, scaling, n, steps = Run(self, len(plans)), self.scaling, newest.shape[1], []
        run.restart(self, state)
        expected = None if expected is None else expected.transpose(0, 2, 3, 1).copy()  # quicker
        for inputs in with_ones(plans):
            state = run.step(inputs)
            if expected is not None:
                features = run.features[:, self.size :]
                state += self.next_gain @ np.einsum("enfb,efb->enb", expected, features)
            steps.append(state[:, :n].copy())
        each = np.array(steps).transpose(1, 3, 0, 2)
        return each * scaling.state_scale + (scaling.state_mean + scaling.turns(newest))[:, None]

    def features(self, state: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """[x, tanh, products] (E, F, B) for a state (E, d, B) and commands (B, m)."""
        run = Run(self, len(commands))
        run.restart(self, state)
        run.step(with_ones(commands[:, None])[0])
        return run.features


def with_ones(commands: np.ndarray) -> np.ndarray:
    """[u, 1] (T, m + 1, B) from commands (B, T, m)."""
    count, steps, m = commands.shape
    inputs = np.ones((steps, m + 1, count), commands.dtype)
    inputs[:, :m] = commands.transpose(1, 2, 0)
    return inputs


class Run:
    """K states of the networks, stepped in place. A `jacobian` needs the `kept` steps.

    In memory the features come first, so that each kind is one run for all the members.
    """

    def __init__(
        self, network: Network, count: int, kept: int = 1, dtype: np.dtype | type = float
    ) -> None:
        q, h, r, members = network.inputs, network.units, network.products, network.members
        work = np.empty((kept + 1, q + h + r, members, count), dtype)
        p, clipped = (np.empty((rows, members, count), dtype) for rows in (h + 2 * r, q))
        work[:, q - 1] = 1
        self.work = by_member = work.swapaxes(1, 2)  # (kept + 1, E, F, K)
        self._angle_scale = network.scaling.state_scale[network.scaling.angles, None].astype(dtype)
        self._clamp = [
            np.full_like(clipped, edge[..., None]) for edge in (network.low, network.high)
        ]
        # Slicing at every step would cost as much as the sums.
        self._scratch = (clipped, clipped.swapaxes(0, 1), p.swapaxes(0, 1))
        self._hidden = (p[:h], p[h : h + r], p[h + r :], p[len(p) - network.kinks :])
        self._states = list(by_member[:, :, : network.size])
        x, units, products = work[:, :q], work[:, q : q + h], work[:, q + h :]
        self._parts = list(zip(by_member, by_member[:, :, network.commands], x, units, products))
        self.features = by_member[0]  # (E, F, K) of the last step
        self.restart(network, 0)

    def restart(self, network: Network, state: np.ndarray | float | None) -> None:
        """With the same networks or `adapted` ones, from a state (E, d, K)."""
        self._network, self._steps, self.state = network, 0, self._states[0]
        layers = (network.unscaled_mixer, network.inner, network.next)
        self._layers = [layer.astype(self.state.dtype, copy=False) for layer in layers]
        self.state[:] = state

    def step(self, inputs: np.ndarray) -> np.ndarray:
        """Apply [u, 1] (m + 1, K); gives the new `state`."""
        work, commands, x, units, products = self._parts[self._steps]
        (mixer, inner, following), (low, high) = self._layers, self._clamp
        (clipped, by_member, p), (p1, p2, p3, kinked) = self._scratch, self._hidden
        np.matmul(mixer, inputs, commands)
        if angles := self._network.scaling.angles:
            d, a, scale = self._network.size, len(angles), self._angle_scale
            angle = work[:, angles] * scale
            work[:, d : d + a] = np.sin(angle) / scale
            work[:, d + a : d + 2 * a] = (np.cos(angle) - 1) / scale
        np.minimum(np.maximum(x, low, out=clipped), high, out=clipped)
        np.matmul(inner, by_member, p)
        np.tanh(p1, units)
        np.abs(kinked, kinked)
        np.multiply(p2, p3, products)
        self.features, self._steps = work, (self._steps + 1) % len(self._parts)
        self.state = np.matmul(following, work, self._states[self._steps])
        return self.state

    def jacobian(self, share: np.ndarray) -> np.ndarray:
        """(K, H, n, H m): of these shares (E, n) of their signals, by the kept steps' commands."""
        network, (horizon, members, _, count) = self._network, self.work[:-1].shape
        d, n, m = network.size, len(network.scaling.state_mean), network.mixer.shape[1]
        local = self._slopes()
        by_command = local[..., network.commands] @ network.unscaled_mixer[:, None, :, :-1]
        # d s / d plan: each step's own command, plus what the steps before it pass on.
        before, after = np.zeros((2, members, count, d, horizon * m))
        each = np.empty((horizon, members, count, n, horizon * m))
        for k, by_state in enumerate(local[..., :d]):
            np.matmul(by_state, before, after)
            after[..., k * m : (k + 1) * m] = by_command[k]
            each[k], before, after = after[:, :, :n], after, before
        return np.einsum("en,heknu->khnu", share, each)

    def _slopes(self) -> np.ndarray:
        """d s⁺ / d x at every kept step, (H, E, K, d, q)."""
        network, work = self._network, self.work[:-1].transpose(1, 0, 3, 2)  # (E, H, K, F)
        d, q, h, r = network.size, network.inputs, network.units, network.products
        shape, work = work.shape[:3], work.reshape(len(work), -1, q + h + r)
        x, angles = work[..., :q], network.scaling.angles
        clipped = np.minimum(np.maximum(x, network.low.T), network.high.T)
        p = clipped @ network.inner[:, h:].swapaxes(1, 2)
        signs = np.sign(p[..., r:])
        signs[..., : r - network.kinks] = 1
        slope = [1 - work[..., q : q + h] ** 2, signs * p[..., r:], signs * p[..., :r]]
        local = (np.concatenate(slope, 2) @ network.routes).reshape(*x.shape[:2], d, q)
        local = local * (x == clipped)[:, :, None] + network.next[:, None, :, :q]
        for j, i in enumerate(angles):
            angle = x[..., i, None] * self._angle_scale[j]
            sine, cosine = local[..., d + j], local[..., d + len(angles) + j]
            local[..., i] += sine * np.cos(angle) - cosine * np.sin(angle)
        return local.reshape(*shape, d, q).swapaxes(0, 1)
