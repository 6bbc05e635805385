"""Gauss-Newton descent on the networks' rollout error, one network for each held-out fold."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from dknd_ros.learning.multistep.priors import Prior
from dknd_ros.learning.multistep.problem import Problem
from dknd_ros.learning.multistep.rollouts import Rollout
from dknd_ros.model.network import FIXED, WEIGHTS
from dknd_ros.model.paths import Arrays
from dknd_ros.scoring.series import FOLDS

HUBER = 2.0  # errors beyond this many times the usual count linearly
LENGTH = 0.6  # of a step; a full one overshoots, because the curvature is only estimated
ROWS = 1.0  # random directions per weight, for each estimate of the curvature
MEMORY = 0.6  # share of the curvature that is kept from the steps before
INVERT_EVERY = 3  # steps; an inverse is dear, and changes slowly


class Descent:
    """Minimises the Huber error, relative to its size at each step, under a Gaussian prior."""

    def __init__(self, problem: Problem, arrays: Arrays, random: np.random.Generator) -> None:
        self.problem, self._random = problem, random
        self._fixed = {name: arrays[name] for name in FIXED if name in arrays}
        self._shapes = {name: arrays[name].shape for name in WEIGHTS}
        self._curvatures: dict[int, np.ndarray] = {}  # each network's JᵀJ: its lower triangle
        self._factors: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # Cholesky's, and the prior
        self._damping = np.full(FOLDS, 1e-3)
        self._steps = self._due = 0
        self.theta = self._flat(arrays)  # (E, p)
        self._determined = np.ones_like(self.theta)
        self._points: list[tuple[Rollout, np.ndarray]] = []  # with their errors

    def arrays(self) -> dict[str, np.ndarray]:
        return self._split(self.theta.astype(float)) | self._fixed

    def determined(self) -> dict[str, np.ndarray]:
        """The share of each weight's prior variance that the data removes; 1 before any step."""
        if self._factors and self._steps >= self._due:
            self._due = self._steps + INVERT_EVERY
            for k, (factor, spread) in self._factors.items():
                inverse = lapack.strtri(factor, lower=True)[0]
                left = np.einsum("ij,ij->j", inverse, inverse) / spread**2
                self._determined[k, self._moving] = 1 - _finite(left)
        return self._split(self._determined.astype(float))

    def move_to(self, theta: np.ndarray) -> None:
        if theta is not self.theta:
            self.theta, self._points = theta, []

    def score(self) -> float:
        return self.problem.score(self._errors())

    def set_prior(self, prior: Prior) -> None:
        self._free = [name for name in WEIGHTS if prior.spread[name].any()]
        self._centre, self._spread = map(self._flat, prior)
        self._moving = self._spread[0] > 0
        layers = self._split(self._moving)
        self._columns = np.concatenate([layers[name].ravel() for name in self._free])

    def step(self) -> None:
        """One damped step for each network, shortened until its loss falls."""
        usual, weights = self.problem.weights(self._errors())
        repeats = int(np.clip(round(ROWS * self._moving.sum() / weights.shape[3]), 1, 8))
        signs = self._random.integers(0, 2, (repeats, *weights.shape[1:]), np.int8) * 2 - 1
        with np.errstate(all="ignore"):
            self.theta = np.array([self._step(k, usual, weights[k], signs) for k in range(FOLDS)])
        self._steps += 1

    def _step(self, k: int, usual: np.ndarray, weight: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Network k's next weights. The random signs (R, T, n, B) probe its curvature."""
        (rollout, errors), theta, moving = self._points[k], self.theta[k], self._moving
        centre, spread = self._centre[k, moving], self._spread[k, moving].astype(float)

        def loss(theta: np.ndarray, errors: np.ndarray) -> float:
            size = abs(errors) / usual
            capped = np.minimum(size, HUBER)
            prior = np.sum(((theta[moving] - centre) / spread) ** 2) / 2
            return np.sum(weight * capped * (size - capped / 2)) + prior

        precision = weight / usual**2 / np.maximum(abs(errors) / (HUBER * usual), 1)
        self._sketch(k, np.sqrt(precision / len(signs)) * signs)
        seed = self.problem.seed(precision * errors)
        gradient = rollout.gradient(seed, self._free)[self._columns]
        direction = np.zeros_like(theta)
        direction[moving] = -self._solve(k, gradient + (theta[moving] - centre) / spread**2, spread)
        before = loss(theta, errors)
        for length in LENGTH * 0.3 ** np.arange(3):
            trial = theta + float(length) * direction
            if loss(trial, (point := self._evaluate(trial))[1]) <= before:
                theta, self._points[k] = trial, point
                break
        self._damping[k] = np.clip(self._damping[k] * (0.3 if length == LENGTH else 10), 1e-5, 1e3)
        return theta

    def _sketch(self, k: int, directions: np.ndarray) -> None:
        """Update JᵀJ by each window's gradient along random directions of its errors."""
        seeds = np.array([self.problem.seed(direction) for direction in directions])
        rows = self._points[k][0].window_gradients(seeds, self._free)
        rows = rows if self._columns.all() else rows.compress(self._columns, 1)
        before = self._curvatures.get(k)
        kept = 0 if before is None else MEMORY
        self._curvatures[k] = blas.ssyrk(1 - kept, rows.T, kept, before, lower=1, overwrite_c=1)

    def _solve(self, k: int, gradient: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Divide by the damped curvature. Cholesky needs no scaling, even in single precision."""
        diagonal = self._curvatures[k].diagonal() * (1 + self._damping[k]) + 1 / spread**2
        curvature = self._curvatures[k].copy("F")
        np.fill_diagonal(curvature, diagonal)
        factor, failed = lapack.spotrf(curvature, lower=True, clean=False, overwrite_a=True)
        if failed:
            self._factors.pop(k, None)
            return np.full_like(gradient, np.nan)  # no trial passes, and the damping rises
        self._factors[k] = factor, spread
        return _finite(lapack.spotrs(factor, gradient, lower=True)[0])

    def _errors(self) -> np.ndarray:
        self._points = self._points or [self._evaluate(theta) for theta in self.theta]
        return np.array([errors for _, errors in self._points])

    def _evaluate(self, theta: np.ndarray) -> tuple[Rollout, np.ndarray]:
        with np.errstate(all="ignore"):
            rollout = Rollout(self.problem.batch, self._split(theta) | self._fixed)
            return rollout, self.problem.errors(rollout.predicted)

    def _flat(self, arrays: Arrays) -> np.ndarray:
        parts = [np.broadcast_to(arrays[name], shape) for name, shape in self._shapes.items()]
        return np.hstack([part.reshape(FOLDS, -1) for part in parts]).astype(np.float32)

    def _split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Each layer (..., outputs, inputs) of (..., p)."""
        ends = np.cumsum([outputs * inputs for _, outputs, inputs in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(flat, ends[:-1], -1))
        return {name: part.reshape(flat.shape[:-1] + shape[1:]) for (name, shape), part in parts}


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)
