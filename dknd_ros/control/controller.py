"""Decides who drives, the MPC or a fallback, and keeps every command within its limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dknd_ros.control.mpc import Mpc
from dknd_ros.model.model import Model

GOOD_ENOUGH = 0.6  # a model's held-out error, as a share of repeating the last state's
FALLBACK_TIMEOUT = 0.5  # s, or 5 steps if that is longer
DITHER_HOLD = (2, 12)  # steps that a dither value lasts


class Controller:
    """Built from the controller's parameters. Times are in seconds."""

    def __init__(self, settings: Mapping[str, Any], seed: int = 0) -> None:
        m, self.dt = len(settings["commands"]), settings["dt"]

        def each(name: str, default: float | None = None) -> np.ndarray:
            values = settings[name] or ([] if default is None else [default])
            if len(values) not in (1, m):
                raise ValueError(f"'{name}' needs one number, or one for each of {m} commands")
            return np.resize(np.array(values, float), m)

        self._low, self._high = each("command_min"), each("command_max")
        if not (self._low < self._high).all():
            raise ValueError("'command_min' must be below 'command_max'")
        self.neutral = each("command_neutral", 0.0)
        if (self._limited(self.neutral) != self.neutral).any():
            raise ValueError("'command_neutral' must lie between 'command_min' and 'command_max'")
        self._states = len(settings["state_weights"])
        self.mpc = Mpc(
            settings["horizon"],
            settings["state_weights"],
            each("change_weights"),
            self._low,
            self._high,
            each("command_rate", np.inf) * self.dt,
        )
        self.mpc.reset(self.neutral)
        self.reference: np.ndarray | None = None
        self.trusts_model = False
        self.why_not = "there is no model yet"
        self._angles: Sequence[int] = ()
        self._commands = tuple(settings["commands"])
        self._signals: object = None  # of the model last considered
        self._learning_time = settings["learning_time"]
        self._fallback = (-np.inf, self.neutral)
        self._dither_size, self._dither = each("dither", 0.0), np.zeros(m)
        self._dither_until = np.full(m, -np.inf)
        self._random = np.random.default_rng(seed)

    def consider(self, model: Model, samples_seen: int) -> None:
        """Look at the served model. Trust is kept once given: later ones are better."""
        signals = (model.states, model.commands, model.angles, model.dt)
        if self.trusts_model and signals == self._signals:
            return
        self.trusts_model, self._signals = False, signals
        steps, scale = len(self.mpc.plan), model.arrays["state_scale"]
        ours, theirs = (
            np.linalg.norm(error[:steps] / scale, axis=1)
            for error in (model.held_out_error, model.baseline_error)
        )
        share = np.median(ours / (theirs + 1e-30))
        # A model that newer fits did not beat has been checked on the samples since its own.
        seconds = model.dt * np.clip(samples_seen, model.sample_count, 2 * model.sample_count)
        if (len(model.states), len(model.commands)) != (self._states, len(self.neutral)):
            self.why_not = "the model's signals do not match 'state_weights' and 'commands'"
        elif model.commands != self._commands and set(model.commands) == set(self._commands):
            self.why_not = "the model has 'commands' in another order"
        elif not np.isclose(model.dt, self.dt):
            self.why_not = f"the model's dt is {model.dt:g} s, not {self.dt:g} s"
        elif model.notes:
            self.why_not = model.notes[0]
        elif seconds < self._learning_time:
            self.why_not = f"the model has seen {seconds:.0f} s of {self._learning_time:g} s"
        elif share > GOOD_ENOUGH:
            self.why_not = f"the model's error is {share:.2f} of repeating the last state's"
        else:
            self.trusts_model, self.why_not, self._angles = True, "", model.angles

    def set_reference(self, values: Sequence[float]) -> None:
        """n target states, or K x n for the next K steps."""
        if not len(values) or len(values) % self._states or not np.isfinite(values).all():
            raise ValueError(f"a reference is rows of {self._states} finite numbers")
        self.reference = np.array(values, float).reshape(-1, self._states)

    def set_fallback(self, values: Sequence[float], now: float) -> None:
        if len(values) != len(self.neutral) or not np.isfinite(values).all():
            raise ValueError(f"a fallback command is {len(self.neutral)} finite numbers")
        self._fallback = (now, np.array(values, float))

    def steer(self, states: Sequence[float], jacobian: Sequence[float]) -> np.ndarray | None:
        """The MPC's command from the flat prediction of its plan; None if that is of no use."""
        horizon, size = len(self.mpc.plan), len(self.mpc.plan) * self._states
        if self.reference is None or (len(states), len(jacobian)) != (
            size,
            size * self.mpc.plan.size,
        ):
            return None
        shaped = np.reshape(states, (horizon, -1)), np.reshape(jacobian, (size, -1))
        command = self.mpc.improve(*shaped, self.reference, self._angles)
        return None if command is None else self._limited(command)

    def fall_back(self, now: float) -> np.ndarray:
        """The fallback's command, or neutral without a fresh one; with dither at first."""
        since, command = self._fallback
        if abs(now - since) > max(FALLBACK_TIMEOUT, 5 * self.dt):
            command = self.neutral
        if not self.trusts_model:
            left = self._dither_until - now
            for j in np.flatnonzero((left <= 0) | (left > DITHER_HOLD[1] * self.dt)):
                self._dither[j] = self._dither_size[j] * self._random.uniform(-1, 1)
                self._dither_until[j] = now + self.dt * self._random.uniform(*DITHER_HOLD)
            command = command + self._dither
        command = self._limited(command)
        self.mpc.reset(command)
        return command

    def _limited(self, command: np.ndarray) -> np.ndarray:
        return np.clip(command, self._low, self._high)
