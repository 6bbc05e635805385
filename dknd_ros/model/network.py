"""The networks of `dknd_multistep`: a few small state-space models whose mean is used.

Each has a state s of d numbers, the first n of which are the scaled measured signals:

    x  = [s, sin(angles), cos(angles) - 1, mixer [u, 1], 1]
    p  = inner clip(x)
    s⁺ = s + outer [x, tanh(p₁), p₂ p₃]

It finds s by running over the past samples, corrected by `gain` times each one's error.
Arrays are laid out (member, feature, batch), which keeps every slice contiguous.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dknd_ros.model.scaling import Scaling

WEIGHTS = ("mixer", "inner", "outer", "gain")
Arrays = Mapping[str, np.ndarray]


class Paths(NamedTuple):
    """Where K plans of H steps lead."""

    states: np.ndarray  # (K, H, n)
    jacobian: np.ndarray | None  # (K, H, n, H m), if asked for
    disagreement: np.ndarray  # (K, H, n), the standard deviation among the networks

    @staticmethod
    def joined(parts: list[Paths]) -> Paths:
        if len(parts) == 1:
            return parts[0]
        states, jacobians, disagreement = zip(*parts)
        jacobian = None if jacobians[0] is None else np.concatenate(jacobians)
        return Paths(np.concatenate(states), jacobian, np.concatenate(disagreement))


class Network:
    def __init__(self, arrays: Arrays, scaling: Scaling) -> None:
        self.mixer, self.inner, self.outer, self.gain = (arrays[name] for name in WEIGHTS)
        self.low, self.high = arrays["clamp"][:, :, None]
        self.members, self.size, width = self.outer.shape
        self.inputs = self.inner.shape[2]
        self.products = self.inner.shape[1] - (width - self.inputs)
        self.units = width - self.inputs - self.products
        self._scaling = scaling
        self._n = len(scaling.state_mean)
        self._angles = scaling.angles
        self._angle_scale = scaling.state_scale[scaling.angles][:, None]
        self._commands = slice(self.size + 2 * len(self._angles), self.inputs - 1)
        self._next = self.outer + np.eye(self.size, width)

    def observe(
        self, past: np.ndarray, commands: np.ndarray, first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state (E, d, B) after unwrapped samples (B, P, n) and commands (B, P - 1, m).

        first (B,) is where each history begins; what stands before it is ignored. Also returns
        the scaled error (B, P - 1, n) of the networks' mean on each sample but the oldest.
        """
        scaling = self._scaling
        measured = scaling.states(past - scaling.turns(past[:, -1:])).transpose(1, 2, 0)
        mixed = self._mixed(commands)
        work = np.ones((self.members, self.outer.shape[2], len(past)))
        state = work[:, : self.size]
        hidden = np.empty((self.members, self.inner.shape[1], len(past)))
        parts = self._parts(work, hidden)
        weight = 1 / np.maximum(np.arange(len(measured))[:, None] - first, 1)
        errors = np.zeros((len(measured), self.members, *measured.shape[1:]))
        earliest, latest = first.min(), first.max()
        for t in range(earliest, len(measured)):
            if t > earliest:
                work[:, self._commands] = mixed[t - 1]
                self._lift(work, *parts)
                predicted = self._next @ work
                error = np.subtract(measured[t], predicted[:, : self._n], out=errors[t])
                state[:] = predicted + self.gain @ np.concatenate([error, error * weight[t]], 1)
            if t <= latest:
                fresh = t <= first
                state[:, :, fresh] = 0
                state[:, : self._n, fresh] = measured[t][:, fresh]
        return state, errors[1:].sum(1).transpose(2, 0, 1) / self.members

    def features(self, state: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """[x, tanh, products] (E, F, B) for a state (E, d, B) and commands (B, m)."""
        work = np.ones((self.members, self.outer.shape[2], len(commands)))
        work[:, : self.size] = state
        work[:, self._commands] = self._mixed(commands[:, None])[0]
        hidden = np.empty((self.members, self.inner.shape[1], len(commands)))
        self._lift(work, *self._parts(work, hidden))
        return work

    def rollout(
        self, state: np.ndarray, newest: np.ndarray, plans: np.ndarray, jacobian: bool
    ) -> Paths:
        """Plans (K, H, m) from a state (E, d, K or 1), observed at the sample (K or 1, n)."""
        count, horizon, _ = plans.shape
        work = np.empty((horizon + 1, self.members, self.outer.shape[2], count))
        hidden = np.empty((horizon, self.members, self.inner.shape[1], count))
        work[0, :, : self.size] = state
        work[:-1, :, self._commands] = self._mixed(plans)
        work[:, :, self.inputs - 1] = 1
        lifts = zip(work, work[1:, :, : self.size], *self._parts(work, hidden))
        for now, following, *parts in lifts:
            self._lift(now, *parts)
            np.matmul(self._next, now, out=following)
        scaling, each = self._scaling, work[1:, :, : self._n]
        mean = each.sum(1) / self.members
        spread = np.sqrt(np.square(each - mean[:, None]).sum(1) / self.members)
        states, spread = (part.transpose(2, 0, 1) * scaling.state_scale for part in (mean, spread))
        states += scaling.state_mean + scaling.turns(newest)[:, None]
        return Paths(states, self._jacobian(work[:-1], hidden) if jacobian else None, spread)

    def _mixed(self, commands: np.ndarray) -> np.ndarray:
        """(T, E, m, B) from (B, T, m)."""
        scaled = self._scaling.commands(commands).transpose(1, 2, 0)
        return self.mixer[..., :-1] @ scaled[:, None] + self.mixer[..., -1:]

    def _parts(self, work: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, ...]:
        """The views that `_lift` works on. Slicing at every step would cost as much as the sums."""
        q, h, r = self.inputs, self.units, self.products
        x, units, products = work[..., :q, :], work[..., q : q + h, :], work[..., q + h :, :]
        p1, p2, p3 = hidden[..., :h, :], hidden[..., h : h + r, :], hidden[..., h + r :, :]
        return x, hidden, p1, p2, p3, units, products

    def _lift(self, work: np.ndarray, *parts: np.ndarray) -> None:
        """Fill in the rest of `work` (E, F, B) from its state and commands."""
        x, p, p1, p2, p3, units, products = parts
        if self._angles:
            d, a = self.size, len(self._angles)
            angle = work[:, self._angles] * self._angle_scale
            work[:, d : d + a] = np.sin(angle) / self._angle_scale
            work[:, d + a : d + 2 * a] = (np.cos(angle) - 1) / self._angle_scale
        np.matmul(self.inner, np.minimum(np.maximum(x, self.low), self.high), out=p)
        np.tanh(p1, out=units)
        np.multiply(p2, p3, out=products)

    def _jacobian(self, work: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        d, q, h, r = self.size, self.inputs, self.units, self.products
        horizon, members, _, count = work.shape
        m = self.mixer.shape[1]
        x = work[:, :, :q]
        slope = np.concatenate(
            [1 - work[:, :, q : q + h] ** 2, hidden[:, :, h + r :], hidden[:, :, h : h + r]], 2
        )
        weights = np.concatenate([self.outer[:, :, q:], self.outer[:, :, q + h :]], 2)
        # d s⁺ / d x at every step, (H, E, K, d, q)
        local = (slope.swapaxes(2, 3)[:, :, :, None] * weights[:, None]) @ self.inner[:, None]
        local *= ((x > self.low) & (x < self.high)).swapaxes(2, 3)[:, :, :, None]
        local += self._next[:, None, :, :q]
        for j, i in enumerate(self._angles):
            angle = x[:, :, i, :, None] * self._angle_scale[j]
            sine, cosine = local[..., d + j], local[..., d + len(self._angles) + j]
            local[..., i] += sine * np.cos(angle) - cosine * np.sin(angle)
        by_command = local[..., self._commands] @ self.mixer[:, None, :, :-1]
        by_command /= self._scaling.command_scale
        # d s / d plan: each step's own command, plus what the steps before it pass on.
        sensitivity = np.zeros((members, count, d, horizon * m))
        result = np.empty((horizon, count, self._n, horizon * m))
        for k, by_state in enumerate(local[..., :d]):
            sensitivity = by_state @ sensitivity
            sensitivity[..., k * m : (k + 1) * m] = by_command[k]
            sensitivity[:, :, : self._n].sum(0, out=result[k])
        result *= self._scaling.state_scale[:, None] / members
        return result.swapaxes(0, 1)
