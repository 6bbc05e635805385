"""Gauss-Newton descent on the networks' rollout error, one network for each held-out fold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dknd_ros.learning.multistep.priors import Prior
from dknd_ros.learning.multistep.rollouts import Rollouts, Tape
from dknd_ros.model.multistep import HISTORY
from dknd_ros.model.network import WEIGHTS
from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import FOLDS, Series, Windows

HUBER = 2.0  # errors beyond this many times the usual count linearly
LENGTH = 0.6  # of a step; a full one overshoots, because the curvature is only estimated
ROWS = 1.2  # random directions per weight, for each estimate of the curvature
MEMORY = 0.6  # share of the curvature that is kept from the steps before
SETTLED = 6  # steps, after which the curvature is estimated at every other one
LEAK = 0.8  # share of a summed error that is carried on to the next step
INVERT_EVERY = 3  # steps; an inverse costs half a step, and changes slowly


class Problem:
    """Windows to descend on, and which of their samples each network may and may not see."""

    def __init__(
        self,
        series: Series,
        scaling: Scaling,
        windows: Windows,
        discount: float,
        device: str,
        summed: bool,
    ) -> None:
        self.rollouts = rollouts = Rollouts(windows, scaling, device)
        self.horizon = windows.plans.shape[1]
        steps = np.arange(1, HISTORY + self.horizon)[:, None]
        index = np.clip(windows.starts + steps - (HISTORY - 1), 0, len(series) - 1)
        real = np.vstack([steps[: HISTORY - 1] > windows.first, windows.valid.T])[:, None]
        folds = np.arange(FOLDS)[:, None]
        own = series.fold[index][:, None] == folds
        tested = real & own & (series.fold[windows.starts] == folds)
        self.train = rollouts.tensor(real & ~own)[:, :, None]  # (T, E, 1, B)
        self._real = rollouts.tensor(real)[:, :, None]
        self.test = rollouts.tensor(tested[HISTORY - 1 :])[:, :, None]
        ahead = np.maximum(steps[:, 0] - HISTORY, 0)
        self.discount = rollouts.tensor(discount ** (2 * ahead))  # (T,)
        apart = abs(steps - steps.T)
        self._sums = rollouts.tensor(np.tril(LEAK**apart) * (1 - LEAK) ** 0.5) if summed else None
        # Windows overlap, so a sample is a target many times and must count as one.
        self._share = len(series) / max(real.sum(), len(series))

    def reveal(self) -> None:
        """Let every network train on its held-out fold too."""
        self.train = self._real.expand_as(self.train)

    def errors(self, predicted: Tensor) -> Tensor:
        """(T, E, n, B). A twist's are summed over a few steps: a pose adds them up too, and the
        noise of a twist that was taken from a pose cancels."""
        errors = predicted - self.rollouts.states[1:, None]
        return errors if self._sums is None else torch.tensordot(self._sums, errors * self._real, 1)

    def weights(self, errors: Tensor) -> tuple[Tensor, Tensor]:
        """The usual size (T, 1, n, 1) of errors (T, E, n, B), and the weight of each relative one.

        Relative errors alone would neglect the far steps, where the errors that matter are.
        """
        usual = (errors.abs() * self.train).sum(3, True) / self.train.sum(3, True).clamp(min=1)
        usual = 1.25 * usual.mean(1, True) + 1e-4
        growth = (usual / usual[HISTORY - 1]).clamp(min=1)
        return usual, self.train * growth * self.discount[:, None, None, None] * self._share


class Point(NamedTuple):
    theta: Tensor  # (E, p)
    tape: Tape
    predicted: Tensor  # (T, E, n, B): the errors, on the tape
    errors: Tensor
    states: list[Tensor]


class Descent:
    """Minimises the Huber error, relative to its size at each step, under a Gaussian prior."""

    def __init__(self, problem: Problem, arrays: Arrays, random: np.random.Generator) -> None:
        self.problem, self._random = problem, random
        self._shapes = {name: arrays[name].shape for name in WEIGHTS}
        self._clamp = problem.rollouts.tensor(arrays["clamp"])
        self._arrays = arrays
        self._free: set[str] = set()
        self._curvature: Tensor | None = None
        self._steps = 0
        self._last: tuple[Tensor, Tensor] | None = None  # a step's Cholesky factor and prior spread
        self._damping = torch.full((FOLDS, 1), 1e-3, device=self._clamp.device)
        self._point: Point | None = None
        self.theta = self._flat(arrays)
        self._determined, self._due = torch.ones_like(self.theta), 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {**self._numpy(self.theta), "clamp": self._arrays["clamp"]}

    def determined(self) -> dict[str, np.ndarray]:
        """The share of each weight's prior variance that the data removes; 1 before any step."""
        if self._last is not None and self._steps >= self._due:
            (factor, spread), self._due = self._last, self._steps + INVERT_EVERY
            left = torch.cholesky_inverse(factor).diagonal(dim1=1, dim2=2) / spread**2
            self._determined[:, self._moving] = 1 - left.nan_to_num(0, 0, 0).to(self.theta.dtype)
        return self._numpy(self._determined)

    def move_to(self, theta: Tensor) -> None:
        if theta is not self.theta:
            self.theta, self._point = theta, None

    def score(self) -> float:
        """The networks' held-out RMS error, as a geometric mean over steps, folds and signals.

        So neither a signal that cannot be predicted nor a fold that is unlike the rest decides.
        """
        test, errors = self.problem.test, self._here().errors[HISTORY - 1 :]
        counts = test.sum(3)  # (H, E, 1)
        squared = (errors.double().square() * test).sum(3) / counts.clamp(min=1)
        weights = counts >= (counts[0] / 5).clamp(min=1)
        weights = weights * self.problem.discount[HISTORY - 1 :, None, None]
        logs = (squared + 1e-8).log().mean(2, True) / 2
        return float((logs * weights).sum().div(weights.sum()).exp())

    def set_prior(self, prior: Prior) -> None:
        free = {name for name in WEIGHTS if prior.spread[name].any()}
        if free != self._free:
            self._free, self._point = free, None
        self._centre, self._spread = map(self._flat, prior)
        self._moving = self._spread[0] > 0

    def step(self) -> None:
        """One damped step for each network, shortened until its loss falls."""
        here, moving = self._here(), self._moving
        usual, weight = self.problem.weights(here.errors)
        spread = self._spread[:, moving].double()

        def loss(point: Point) -> Tensor:
            size = (point.errors / usual).abs()
            capped = size.clamp(max=HUBER)
            data = (weight * capped * (size - capped / 2)).sum((0, 2, 3)).double()
            prior = ((point.theta - self._centre)[:, moving] / spread).square().sum(1) / 2
            return data + prior

        precision = weight / usual**2 / (here.errors.abs() / (HUBER * usual)).clamp(min=1)
        gradient = self._joined(here.tape.gradient(here.predicted, precision * here.errors))
        gradient = gradient.double() + (here.theta - self._centre)[:, moving] / spread**2
        if self._curvature is None:
            self._curvature = self._sketch(here, precision.sqrt())
        elif self._steps < SETTLED or self._steps % 2:
            self._curvature.lerp_(self._sketch(here, precision.sqrt()), 1 - MEMORY)
        # Scaled to a unit diagonal, single precision is enough.
        diagonal = self._curvature.diagonal(dim1=1, dim2=2) * (1 + self._damping) + 1 / spread**2
        scale = diagonal.rsqrt().float()
        curvature = (self._curvature * scale[:, None]).mul_(scale[..., None])
        curvature.diagonal(dim1=1, dim2=2).fill_(1)
        factor, failed = torch.linalg.cholesky_ex(curvature)
        self._last = None if failed.any() else (factor, spread / scale)
        direction = torch.zeros_like(here.theta)
        solved = scale * torch.cholesky_solve((scale * gradient.float())[..., None], factor)[..., 0]
        direction[:, moving] = -solved.nan_to_num(0, 0, 0)

        before, length = loss(here), torch.full_like(self._damping, LENGTH)
        self._point = None
        for shorter in (0.3, 0.3, 0.0, 0.0):
            trial = self._evaluate(here.theta + length * direction)
            worse = ~(loss(trial) <= before) & (length[:, 0] > 0)
            if not worse.any():
                break
            length[worse] *= shorter
        self._damping = (self._damping * torch.where(length > LENGTH / 2, 0.3, 10.0)).clamp(
            1e-5, 1e3
        )
        self.theta, self._point, self._steps = trial.theta, trial, self._steps + 1

    def _sketch(self, point: Point, root: Tensor) -> Tensor:
        """JᵀJ (E, p, p), from each window's gradient along random directions of its errors."""
        count = int(self._moving.sum())
        repeats = int(np.clip(round(ROWS * count / root.shape[3]), 1, 8))
        signs = self._random.integers(0, 2, (repeats, *root[:, :1].shape), np.int8) * 2 - 1
        seeds = [root * sign for sign in self.problem.rollouts.tensor(signs / np.sqrt(repeats))]
        gradients = map(self._joined, point.tape.window_gradients(point.predicted, seeds))
        return torch.stack([rows.T @ rows for rows in gradients])

    def _here(self) -> Point:
        self._point = self._point or self._evaluate(self.theta)
        return self._point

    def _evaluate(self, theta: Tensor) -> Point:
        weights = {
            name: weight.contiguous().requires_grad_(name in self._free)
            for name, weight in self._split(theta).items()
        }
        tape, rollouts = Tape(), self.problem.rollouts
        predicted, states = rollouts.run(weights, self._clamp, tape)
        predicted = self.problem.errors(predicted)
        errors = predicted.detach().nan_to_num(1e6).clamp(-1e6, 1e6)
        return Point(theta, tape, predicted, errors, states)

    def _flat(self, arrays: Arrays) -> Tensor:
        parts = [np.broadcast_to(arrays[name], shape) for name, shape in self._shapes.items()]
        return self.problem.rollouts.tensor(np.hstack([part.reshape(FOLDS, -1) for part in parts]))

    def _split(self, theta: Tensor) -> dict[str, Tensor]:
        parts = theta.split([shape[1] * shape[2] for shape in self._shapes.values()], 1)
        return {
            name: part.reshape(shape) for (name, shape), part in zip(self._shapes.items(), parts)
        }

    def _numpy(self, flat: Tensor) -> dict[str, np.ndarray]:
        return {name: part.cpu().double().numpy() for name, part in self._split(flat).items()}

    def _joined(self, layers: Mapping[str, Tensor]) -> Tensor:
        """The moving weights of each layer (rows, outputs, inputs), side by side."""
        masks = self._split(self._moving.expand(FOLDS, -1))
        parts = []
        for name in WEIGHTS:
            if name in layers:
                mask, flat = masks[name][0].flatten(), layers[name].flatten(1)
                parts.append(flat if mask.all() else flat[..., mask])
        return torch.cat(parts, -1)
