"""The networks of model/network.py in torch, with what Gauss-Newton needs to know of a rollout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor

from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import Windows

Weights = Mapping[str, Tensor]  # each (E, outputs, inputs)


class Tape:
    """Every use of every layer. All are linear, so a gradient is a sum of outer products."""

    def __init__(self) -> None:
        self.inputs: dict[str, list[Tensor]] = defaultdict(list)
        self.outputs: dict[str, list[Tensor]] = defaultdict(list)

    def apply(self, weights: Weights, name: str, x: Tensor) -> Tensor:
        y = torch.bmm(weights[name], x)
        if weights[name].requires_grad:
            self.inputs[name].append(x.detach())
            self.outputs[name].append(y)
        return y

    def adjoints(self, result: Tensor, seed: Tensor) -> dict[str, list[Tensor]]:
        """The derivative of sum(seed * result) by each recorded output."""
        flat = [y for outputs in self.outputs.values() for y in outputs]
        # Handing torch the seed itself would make it import sympy, which takes a second.
        found = iter(torch.autograd.grad((seed * result).sum(), flat, retain_graph=True))
        return {name: [next(found) for _ in outputs] for name, outputs in self.outputs.items()}

    def gradient(self, result: Tensor, seed: Tensor) -> dict[str, Tensor]:
        """The derivative of sum(seed * result) by each layer, (E, outputs, inputs)."""
        return {
            name: torch.stack([a @ x.mT for a, x in zip(adjoints, self.inputs[name])]).sum(0)
            for name, adjoints in self.adjoints(result, seed).items()
        }

    def window_gradients(self, result: Tensor, seeds: list[Tensor]) -> Iterator[dict[str, Tensor]]:
        """The same for each window alone, (seeds * B, outputs, inputs), one network at a time."""
        adjoints = [self.adjoints(result, seed) for seed in seeds]
        for member in range(result.shape[1]):
            layers = {}
            for name, inputs in self.inputs.items():
                x = _by_window(inputs, member)
                layers[name] = torch.cat([_by_window(a[name], member).mT @ x for a in adjoints])
            yield layers


def _by_window(steps: list[Tensor], member: int) -> Tensor:
    """One network's (B, T, F) from T times (E, F, B)."""
    stacked = torch.cat([step[member] for step in steps])
    return stacked.T.contiguous().view(stacked.shape[1], len(steps), -1)


class Rollouts:
    """B windows of P past and H future samples, scaled, as tensors (time, signal, B)."""

    def __init__(
        self,
        windows: Windows,
        scaling: Scaling,
        device: str = "cpu",
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self._device, self._dtype = device, dtype
        self._angles, self._past = scaling.angles, windows.past.shape[1]
        states = np.concatenate([windows.past, windows.future], 1)
        states -= scaling.turns(windows.past[:, -1:])
        commands = scaling.commands(np.concatenate([windows.past_commands, windows.plans], 1))
        commands = np.concatenate([commands, np.ones_like(commands[..., :1])], 2)
        self.states = self.tensor(scaling.states(states).transpose(1, 2, 0))
        self.commands = self.tensor(commands.transpose(1, 2, 0))
        age = np.arange(self._past)[:, None] - windows.first
        self._begun, self._latest = self.tensor(age > 0), windows.first.max()
        self._weight = self.tensor(1 / np.maximum(age, 1))
        self._angle_scale = self.tensor(scaling.state_scale[self._angles][:, None])

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=self._dtype, device=self._device)

    def run(self, weights: Weights, clamp: Tensor, tape: Tape) -> tuple[Tensor, list[Tensor]]:
        """Predictions (P + H - 1, E, n, B) of every sample but the first, and each step's state.

        Over the past they look one step ahead; after it they run free.
        """
        members, size, _ = weights["outer"].shape
        _, n, count = self.states.shape
        zeros = self.states.new_zeros(members, size - n, count)
        predictions: list[Tensor] = []
        states = []
        state = torch.cat([self.states[0].expand(members, -1, -1), zeros], 1)
        for t in range(len(self.commands)):
            if 0 < t < self._past:
                error = self.states[t] - predictions[-1]
                both = torch.cat([error, error * self._weight[t]], 1)
                state = state + tape.apply(weights, "gain", both)
                if t <= self._latest:
                    fresh = torch.cat([self.states[t].expand(members, -1, -1), zeros], 1)
                    state = torch.lerp(fresh, state, self._begun[t])
            states.append(state)
            state = state + tape.apply(weights, "outer", self.lift(weights, clamp, tape, state, t))
            predictions.append(state[:, :n])
        return torch.stack(predictions), states

    def lift(self, weights: Weights, clamp: Tensor, tape: Tape, state: Tensor, t: int) -> Tensor:
        """[x, tanh, products] (E, F, B) of a state (E, d, B) under the commands at step t."""
        commands = self.commands[t].expand(len(state), -1, -1)
        parts = [state, tape.apply(weights, "mixer", commands), commands[:, -1:]]
        if self._angles:
            angle = state[:, self._angles] * self._angle_scale
            parts[1:1] = [angle.sin() / self._angle_scale, (angle.cos() - 1) / self._angle_scale]
        x = torch.cat(parts, 1)
        features = weights["outer"].shape[2] - x.shape[1]
        if not features:
            return x
        products = weights["inner"].shape[1] - features
        hidden = tape.apply(weights, "inner", _Clamp.apply(x, clamp))
        units, left, right = hidden.split([features - products, products, products], 1)
        return torch.cat([x, units.contiguous().tanh(), left * right], 1)


class _Clamp(torch.autograd.Function):
    """torch.clamp with a float mask for its derivative, which is several times quicker on a CPU."""

    @staticmethod
    def forward(ctx, x: Tensor, clamp: Tensor) -> Tensor:  # type: ignore[no-untyped-def]
        clamped = torch.minimum(torch.maximum(x, clamp[0, :, None]), clamp[1, :, None])
        ctx.inside = 1 - (x - clamped).sign_().abs_()
        return clamped

    @staticmethod
    def backward(ctx, adjoint: Tensor) -> tuple[Tensor, None]:  # type: ignore[no-untyped-def]
        return adjoint * ctx.inside, None
