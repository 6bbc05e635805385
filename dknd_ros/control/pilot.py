"""Steers a robot with a pose along a route, from one batch of predictions a sample.

A boat that cannot move sideways must first turn, or even go away, to get closer, and a step
downhill never finds that. So a few plans are kept, each improved by a Gauss-Newton step at every
sample, and the worst is often replaced by the best of many random ones. The best one drives.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from dknd_ros.control import qp
from dknd_ros.control.fence import Fence
from dknd_ros.control.lie import Lie
from dknd_ros.control.limits import Limits
from dknd_ros.control.route import Aim
from dknd_ros.model.model import Model
from dknd_ros.model.scaling import wrap

KNOTS = np.array([0, 0.06, 0.15, 0.3, 0.5, 0.75, 1])  # of the horizon; commands are linear between
HORIZON, MOST_STEPS = (6.0, 12.0), 120  # s, its range; and steps, which bound the cost
KEPT, GUESSES = 3, 48  # plans that are improved, and random ones tried, at each sample
PATIENCE = 5  # samples that a random plan is improved for before another may replace it
NUDGE = 0.05  # of a command's range, for slopes: wide enough to see across a dead zone
STRIDE = 0.15  # of its range: the most that one step moves a knot
LOYALTY = 0.8  # another plan drives once it costs this share of the driving one
RECALL, GUST = 1.0, 4.0  # s: how old a track is when it is checked, and how long its miss goes on
# Costs are squares of distances, in seconds of travel at the robot's usual speed.
CHANGE = 0.1  # of a change by a command's whole range
EFFORT = 0.05  # of a command that far from neutral
ALONG = 0.3  # of being early or late on a path, against being beside it
TERMINAL = 0.3  # the last step's weight against all others, standing in for what comes after
FENCE = 3.0  # of being within the fence's margin
DAMPING = (0.05, 0.5)  # of a step by a command's range: at least, and for each unit of miss


class Pilot:
    """Call `propose`, predict those plans with any model, and hand their poses to `choose`."""

    def __init__(
        self, dt: float, steps: int, speed: float, last: np.ndarray, seed: int = 0
    ) -> None:
        """speed (m/s) is the robot's usual one, and last (m,) the command that acts now."""
        self.times = dt * np.arange(1, steps + 1)  # s, of the predicted poses
        self.track = np.zeros((0, 3))  # the driving plan's poses
        self._dt, self.speed, self._last = dt, speed, last
        at, unit = KNOTS * (steps - 1), np.eye(len(KNOTS))
        self._spread = np.transpose([np.interp(np.arange(steps), at, row) for row in unit])
        self._shift = np.transpose([np.interp(at + 1, at, row) for row in unit])
        self._kept = np.tile(last, (KEPT, len(KNOTS), 1))  # the first one drives
        self._ages = np.full(KEPT, PATIENCE)
        self._lie = Lie(1 / steps, len(last))
        self._tracks: deque[np.ndarray] = deque(maxlen=min(max(round(RECALL / dt), 1), steps - 1))
        self._gust = np.zeros(3)  # the rate at which the pose has lately left its tracks
        self._random = np.random.default_rng(seed)

    @classmethod
    def suited_to(cls, model: Model, last: np.ndarray, seed: int = 0) -> Pilot:
        """With the speed of the model's data, and a horizon in which its robot can turn about."""
        mean, spread = model.core.scaling.state_mean, model.core.scaling.state_scale
        speed, yaw_rate = np.hypot(mean, spread)[[0, 2]]
        steps = np.clip(np.pi / yaw_rate, *HORIZON) / model.dt
        return cls(model.dt, int(np.clip(steps, len(KNOTS), MOST_STEPS)), speed, last, seed)

    def reset(self, command: np.ndarray) -> None:
        """Go on from a command (m,) that something else has applied."""
        self._last = command
        self._tracks.clear()

    def propose(self, limits: Limits) -> np.ndarray:
        """Plans (K, H, m): each kept one and its nudged copies, the guesses, and neutral."""
        self._limits, self._kept = limits, limits.clip(self._kept)
        shape, size = self._kept.shape[1:], self._kept[0].size
        nudges = NUDGE * limits.span * np.eye(size).reshape(size, *shape)
        nudged = self._kept[:, None] + np.concatenate([0 * nudges[:1], nudges, -nudges])
        neutral = np.broadcast_to(limits.neutral, (1, *shape))
        self._knots = limits.clip(np.concatenate([*nudged, self._guesses(), neutral]))
        return limits.feasible(self._spread @ self._knots, self._last)

    def choose(self, poses: np.ndarray, aim: Aim, fence: Fence) -> np.ndarray | None:
        """The command (m,) from the poses (K, H, 3) of those plans; None if they are of no use."""
        x, y, _ = (poses[-1, -1] - poses[-1, -2]) / self._dt / self.speed  # under neutral
        self._lie.update(complex(x, y), poses[-1, 0, 2], aim.heading)
        residuals = self._residuals(poses + self._gust_ahead(poses[0, 0]), aim, fence)
        costs = np.einsum("ij,ij->i", residuals, residuals)
        if not np.isfinite(costs).all():
            return None
        family = 1 + 2 * self._kept[0].size
        firsts = family * np.arange(KEPT)
        for i, first in enumerate(firsts):
            rows = slice(first, first + family)
            self._kept[i] = self._improved(self._knots[rows], residuals[rows])
        own, guess = costs[firsts], family * KEPT + costs[family * KEPT :].argmin()
        self._ages += 1
        worst = 1 + np.argmax(np.where(self._ages[1:] > PATIENCE, own[1:], -1))
        if self._ages[worst] > PATIENCE or costs[guess] < own[worst]:
            self._kept[worst], self._ages[worst] = self._knots[guess], 0
            own[worst], firsts[worst] = costs[guess], guess
        best = own.argmin() if own.min() < LOYALTY * own[0] else 0
        for values in (self._kept, self._ages):
            values[[0, best]] = values[[best, 0]]
        self.track = poses[firsts[best]]
        self._tracks.append(self.track)
        self._last = self._limits.feasible(self._kept[0, :1], self._last)[0]
        self._kept = self._shift @ self._kept
        return self._last

    def _gust_ahead(self, pose: np.ndarray) -> np.ndarray:
        """(H, 3) to add to predictions: what pushed the robot off an earlier track pushes on."""
        if self._tracks and (age := len(self._tracks)) == self._tracks.maxlen:
            miss = pose - self._tracks[0][age]
            miss[2] = wrap(miss[2])
            self._gust += (miss / (age * self._dt) - self._gust) / age
        else:
            self._gust[:] = 0
        return GUST * np.outer(1 - np.exp(-self.times / GUST), self._gust)

    def _guesses(self) -> np.ndarray:
        """(GUESSES, knots, m): up to three moves each, from gentle to the hardest."""
        limits, random, m = self._limits, self._random, len(self._last)
        moves = random.uniform(-1.3, 1.3, (GUESSES, 3, m))
        moves *= random.uniform(0.1, 1, (GUESSES, 1, m))
        ends = random.integers(2, len(KNOTS) + 1, (GUESSES, 2, 1))
        which = (np.arange(len(KNOTS)) >= ends).sum(1)
        moves = np.take_along_axis(moves, which[..., None], 1)
        room = np.where(moves > 0, limits.high - limits.neutral, limits.neutral - limits.low)
        return limits.neutral + moves * room

    def _residuals(self, poses: np.ndarray, aim: Aim, fence: Fence) -> np.ndarray:
        """(K, R), whose squares add up to each plan's cost."""
        arrived, limits = aim.tangents == 0, self._limits
        weights = np.full(len(self.times), len(self.times) ** -0.5)
        weights[-1] = TERMINAL**0.5
        positions, per_metre = poses[..., 0] + 1j * poses[..., 1], weights / self.speed
        miss = (positions - aim.points) * per_metre
        miss /= np.where(arrived, 1, aim.tangents)
        parts = [miss.real * np.where(arrived, 1, ALONG), miss.imag]
        if fence.radius:
            parts.append(FENCE * fence.trespass(positions) * per_metre)
        if self._lie.weight:
            turn = poses[..., 2] - self._lie.heading
            turn -= turn[:, -1:] - wrap(turn[:, -1:])  # either way round will do
            parts.append(self._lie.weight * turn * weights * arrived)
        last = np.broadcast_to(self._last, self._knots[:, :1].shape)
        parts.append(CHANGE * np.diff(self._knots, axis=1, prepend=last) / limits.span)
        parts.append(EFFORT * (self._knots - limits.neutral) / limits.span)
        return np.hstack([part.reshape(len(poses), -1) for part in parts])

    def _improved(self, knots: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """A plan's knots after one step, from it and its nudged copies and their residuals."""
        limits, (ups, downs) = self._limits, np.split(np.arange(1, len(knots)), 2)
        apart = ((knots[ups] - knots[downs]) / limits.span).sum((1, 2))
        slopes = (residuals[ups] - residuals[downs]).T / apart
        low, high = (((end - knots[0]) / limits.span).ravel() for end in (limits.low, limits.high))
        damping = DAMPING[0] + DAMPING[1] * np.linalg.norm(residuals[0])
        rows = np.vstack([slopes, damping * np.eye(len(apart))])
        step = qp.least_squares(
            rows,
            np.r_[residuals[0], np.zeros(len(apart))],
            np.maximum(low, -STRIDE),
            np.minimum(high, STRIDE),
        )
        return knots[0] if step is None else knots[0] + step.reshape(knots[0].shape) * limits.span
