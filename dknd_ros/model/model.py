"""The learned model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dknd_ros.model import bounds, file
from dknd_ros.model.checks import ModelError, check_model, require
from dknd_ros.model.multistep import Multistep, Start
from dknd_ros.model.network import Paths
from dknd_ros.model.novelty import novelty
from dknd_ros.model.onestep import OneStep
from dknd_ros.model.scaling import Scaling

_CHUNK = 2560  # steps worked on at once, which bounds memory and keeps the cache warm


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A robot's dynamics, in the user's units. Immutable; get one from `fit` or `load`.

    In every method, past_states is (P, n), newest last, for any P >= 1, and past_commands is
    (P - 1, m), the commands between them. commands is a plan (H, m), or (K, H, m) for K
    rollouts, which gives the result a leading K.
    """

    method: str
    dt: float  # s
    states: tuple[str, ...]  # the signals' names
    commands: tuple[str, ...]
    angles: tuple[int, ...]  # indices of the states that are angles, in radians
    arrays: Mapping[str, np.ndarray]
    version: int = 0  # given by the learner
    notes: tuple[str, ...] = ()  # what the fit found wrong with its data
    sample_count: int = 0  # how many samples it was fitted on
    # The recorder's numbers of the oldest sample still valid, and of the newest one fitted.
    first_sample: int = 0
    last_sample: int = 0
    outdated: bool = False  # a node saved it after the robot had changed
    # How the signals were sampled, so that a log can be read the same way.
    enable: str = ""
    command_timeout: float = 0.0
    command_neutral: tuple[float, ...] = ()
    time: str = ""  # a CSV's time column and its unit, if they had to be given
    time_unit: str = ""
    pose: tuple[int, ...] = ()  # indices of the states x, y and heading
    twist: tuple[int, ...] = ()  # indices of surge, sway and yaw rate

    def __post_init__(self) -> None:
        for name in ("states", "commands", "angles", "notes", "command_neutral", "pose", "twist"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        arrays = {name: np.array(array, float, order="C") for name, array in self.arrays.items()}
        for array in arrays.values():
            array.flags.writeable = False
        object.__setattr__(self, "arrays", MappingProxyType(arrays))
        check_model(self)

    @property
    def A(self) -> np.ndarray:
        """(r, r) of the lifted form z⁺ = A z + B u, x = C z."""
        return self.arrays["A"]

    @property
    def B(self) -> np.ndarray:
        """(r, m)."""
        return self.arrays["B"]

    @property
    def C(self) -> np.ndarray:
        """(n, r)."""
        return self.arrays["C"]

    @property
    def held_out_error(self) -> np.ndarray:
        """(steps, n): the RMS error of `predict` on data kept out of the fit."""
        return self.arrays["held_out_error"]

    @property
    def lifted_error(self) -> np.ndarray:
        """(steps, n): the same for one `lift` and then A, B, C."""
        return self.arrays["lifted_error"]

    @property
    def baseline_error(self) -> np.ndarray:
        """(steps, n): the same for repeating the last state."""
        return self.arrays["baseline_error"]

    @property
    def history(self) -> int:
        """How many past samples it uses. Fewer work, less accurately."""
        return self.dynamics.history

    def predict(
        self, past_states: ArrayLike, past_commands: ArrayLike, commands: ArrayLike
    ) -> np.ndarray:
        """(H, n): the H states after the newest. Angles go on from it without wrapping."""
        plans = self.checked_plans(commands)
        states = self.rollout(self.start(past_states, past_commands), plans, False).states
        return states if np.ndim(commands) == 3 else states[0]

    def jacobian(
        self, past_states: ArrayLike, past_commands: ArrayLike, commands: ArrayLike
    ) -> np.ndarray:
        """(H n, H m): the derivative of the flattened prediction by the flattened commands."""
        plans = self.checked_plans(commands)
        slopes = self.rollout(self.start(past_states, past_commands), plans, True).jacobian
        assert slopes is not None
        slopes = slopes.reshape(len(plans), -1, plans[0].size)
        return slopes if np.ndim(commands) == 3 else slopes[0]

    def lift(self, past_states: ArrayLike, past_commands: ArrayLike) -> np.ndarray:
        """z (r,) at the newest sample."""
        return self.start(past_states, past_commands).z[0]

    def error_bounds(self, horizon: int) -> np.ndarray:
        """(horizon, n): 90 % of all held-out errors against the measurement were smaller."""
        return bounds.extended(self.arrays["bounds"], horizon)

    def plan_bounds(
        self, past_states: ArrayLike, past_commands: ArrayLike, commands: ArrayLike
    ) -> np.ndarray:
        """(H, n): the same for this start and plan, wider where the model is less sure."""
        start, plans = self.start(past_states, past_commands), self.checked_plans(commands)
        result, _ = self.doubts(start, self.rollout(start, plans, False), plans)
        return result if np.ndim(commands) == 3 else result[0]

    def novelty(
        self, past_states: ArrayLike, past_commands: ArrayLike, commands: ArrayLike
    ) -> np.ndarray:
        """A number, above 1 where the start or the plan leaves the data that was fitted."""
        start, plans = self.start(past_states, past_commands), self.checked_plans(commands)
        states = self.rollout(start, plans, False).states
        scores = self.step_novelty(start.newest, states, plans).max(1)
        return scores if np.ndim(commands) == 3 else scores[0]

    def to_casadi(self) -> Any:
        """The same dynamics as CasADi functions; see `symbolic.CasadiModel`. Needs casadi."""
        from dknd_ros.model.symbolic import CasadiModel

        return CasadiModel(self)

    def save(self, path: str | Path) -> None:
        """Write one file, which is replaced whole or not at all."""
        file.write(Path(path), self.header(), self.arrays)

    def __repr__(self) -> str:
        return f"<{self.method} model of {list(self.states)} under {list(self.commands)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_parts, (self.header(), dict(self.arrays))

    # The rest serves this package only.

    def header(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        absent = ("arrays",) if self.pose else ("arrays", "pose", "twist")  # as before format 4
        return {f.name: getattr(self, f.name) for f in fields if f.name not in absent}

    @property
    def core(self) -> Model:
        """The model of the robot's own motion, with no pose or weather; itself without a pose."""
        return self

    def core_episode(
        self, states: np.ndarray, commands: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """An episode (T, n), (T, m) as `core` sees it, row for row, with its weather taken out."""
        return states, commands

    def mismatch(
        self,
        states: Sequence[str],
        commands: Sequence[str],
        angles: Sequence[int],
        dt: float,
        pose: Sequence[int] = (),
        twist: Sequence[int] = (),
    ) -> str:
        """Why this is not a model of those signals; empty if it is. Unnamed ones go by number."""
        names, wanted = (self.states, self.commands), (tuple(states), tuple(commands))
        if names not in (wanted, default_names(len(states), len(commands))):
            return f"it is a model of {[*self.states, *self.commands]}, not {[*states, *commands]}"
        if sorted(self.angles) != sorted(angles):
            return f"its angles are states {list(self.angles)}, not {list(angles)}"
        if (self.pose, self.twist) != (tuple(pose), tuple(twist)):
            ours, theirs = [*self.pose, *self.twist], [*pose, *twist]
            return f"its pose and twist are states {ours}, not {theirs}"
        return "" if math.isclose(self.dt, dt) else f"its dt is {self.dt:g} s, not {dt:g} s"

    @cached_property
    def scaling(self) -> Scaling:
        names = ("state_mean", "state_scale", "command_mean", "command_scale")
        return Scaling(**{name: self.arrays[name] for name in names}, angles=list(self.angles))

    @cached_property
    def dynamics(self) -> Multistep | OneStep:
        if self.method == "dknd":
            return OneStep(self.arrays, list(self.angles))
        return Multistep(self.arrays, self.scaling)

    def start(self, past_states: ArrayLike, past_commands: ArrayLike) -> Start:
        n, m = len(self.states), len(self.commands)
        past, between = _finite("past_states", past_states), _finite("past_commands", past_commands)
        if past.ndim != 2 or past.shape[1] != n or not len(past):
            raise ModelError(f"past_states must be (P, {n}) with P >= 1, not {past.shape}")
        if between.shape != (len(past) - 1, m) and (len(past) > 1 or between.size):
            raise ModelError(f"past_commands must be {(len(past) - 1, m)}, not {between.shape}")
        # A short history is padded with its oldest values.
        rows = np.arange(len(past) - self.history, len(past))
        first = np.array([max(0, -rows[0])])
        rows = np.maximum(rows, 0)
        between = between if len(past) > 1 else self.scaling.command_mean[None]
        return self.dynamics.start(
            self.scaling.unwrapped(past[None, rows]), between[None, rows[:-1]], first
        )

    def checked_plans(self, commands: ArrayLike) -> np.ndarray:
        plans, m = _finite("commands", commands), len(self.commands)
        if plans.ndim not in (2, 3) or plans.shape[-1] != m or not plans.size:
            raise ModelError(f"commands must be (H, {m}) or (K, H, {m}), not {plans.shape}")
        return plans if plans.ndim == 3 else plans[None]

    def rollout(self, start: Start, plans: np.ndarray, jacobian: bool) -> Paths:
        size = max(1, _CHUNK // (plans.shape[1] * (8 if jacobian else 1)))
        chunks = (plans[at : at + size] for at in range(0, len(plans), size))
        return Paths.joined([self.dynamics.rollout(start, some, jacobian) for some in chunks])

    def doubts(
        self, start: Start, paths: Paths, plans: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each plan's error bounds (K, H, n) and its novelty (K,)."""
        floor, scores = self.arrays["floor"], self.step_novelty(start.newest, paths.states, plans)
        return bounds.plan_bounds(floor, paths.disagreement, scores, start.surprise), scores.max(1)

    def step_novelty(self, newest: np.ndarray, states: np.ndarray, plans: np.ndarray) -> np.ndarray:
        """(K, H): the score of each command with the state that it acts on."""
        before = np.empty_like(states)
        before[:, 0], before[:, 1:] = newest, states[:, :-1]
        points = self.scaling.points(before, plans)
        points = points.reshape(-1, points.shape[2])
        chunks = (points[at : at + _CHUNK] for at in range(0, len(points), _CHUNK))
        scores = np.concatenate([novelty(self.arrays, some) for some in chunks])
        return scores.reshape(len(plans), -1)


def default_names(n: int, m: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return tuple(f"x{i}" for i in range(n)), tuple(f"u{j}" for j in range(m))


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    require(np.isfinite(array).all(), f"{name} holds values that are not finite")
    return array


def from_parts(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Model:
    """A checked model from what a file or a message holds."""
    try:
        return Model(**header, arrays=arrays)
    except (TypeError, OverflowError) as error:
        raise ModelError(f"its description is malformed: {error}") from error


def load(path: str | Path) -> Model:
    """Read a model's file. It is only ever parsed, never run."""
    try:
        return from_parts(*file.read(Path(path)))
    except ModelError as error:
        raise ModelError(f"{path} is not a usable model: {error}") from error
