"""What the simulated robots share: integration, noisy sensors and random driving."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np


class Plant:
    """A robot with a hidden `state`, of which the entries `observed` are learned."""

    state: np.ndarray
    noise: np.ndarray  # standard deviation of the sensor on each entry of `state`
    observed: slice = slice(None)
    command_limit: np.ndarray  # (m,) commands saturate at plus and minus this
    max_step = 0.05  # s, the longest that the integrator takes

    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)

    def derivative(self, state: np.ndarray, command: np.ndarray) -> np.ndarray:
        """d state / dt. Both arguments may have trailing batch axes."""
        raise NotImplementedError

    def break_down(self) -> None:
        """Suffer the change that the demo and the benchmarks recover from."""
        raise NotImplementedError

    def advanced(self, state: np.ndarray, command: np.ndarray, dt: float) -> np.ndarray:
        """The state after holding the command for dt seconds (Runge-Kutta 4)."""
        steps = math.ceil(dt / self.max_step - 1e-9)
        h = dt / steps
        for _ in range(steps):
            k1 = self.derivative(state, command)
            k2 = self.derivative(state + h / 2 * k1, command)
            k3 = self.derivative(state + h / 2 * k2, command)
            k4 = self.derivative(state + h * k3, command)
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return state

    def step(self, command: np.ndarray, dt: float) -> None:
        saturated = np.clip(command, -self.command_limit, self.command_limit)
        self.state = self.advanced(self.state, saturated, dt)

    def measure(self) -> np.ndarray:
        """The whole state, with sensor noise."""
        return self.state + self.noise * self._random.standard_normal(len(self.state))


def drive(
    plant: Plant, policy: Callable[[np.ndarray], np.ndarray], steps: int, dt: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run a policy on the measurements: measured (T, n), commands (T, m) and truth (T, n)."""
    measured, commands, truth = [], [], []
    for _ in range(steps):
        measurement = plant.measure()
        command = np.clip(policy(measurement), -plant.command_limit, plant.command_limit)
        measured.append(measurement[plant.observed])
        truth.append(plant.state[plant.observed])
        commands.append(command)
        plant.step(command, dt)
    return np.array(measured), np.array(commands), np.array(truth)


class RandomSteps:
    """A policy that holds each command at a random level for a random number of calls."""

    def __init__(self, low: list[float], high: list[float], hold: range, seed: int = 0) -> None:
        self._low, self._high, self._hold = low, high, hold
        self._random = np.random.default_rng(seed)
        self._level = np.zeros(len(low))
        self._left = np.zeros(len(low), int)

    def __call__(self, _measurement: object = None) -> np.ndarray:
        for j in np.flatnonzero(self._left == 0):
            self._level[j] = self._random.uniform(self._low[j], self._high[j])
            self._left[j] = self._random.integers(self._hold.start, self._hold.stop)
        self._left -= 1
        return self._level.copy()
