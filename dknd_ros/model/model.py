"""The learned model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dknd_ros.model import bounds, file
from dknd_ros.model.body import SAMPLES, Body
from dknd_ros.model.checks import ModelError, check_model, require
from dknd_ros.model.description import CORE, Description
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.onestep import OneStep
from dknd_ros.model.outdoors import Outdoors
from dknd_ros.model.paths import MANY, Paths
from dknd_ros.model.scaling import Scaling
from dknd_ros.model.spikes import despiked, spike_limits

LONGEST_HISTORY = SAMPLES[1]  # samples
LARGEST = 1e30  # in a past; beyond it lies a driver's "unknown", whose square would overflow
_CHUNK = 1024  # plans worked on at once, which keeps the cache warm
_JACOBIAN_CHUNK = 320  # steps likewise, with a Jacobian

# Once glibc has freed a block this large, it keeps freed arrays' memory rather than asking the
# kernel again. That makes a large batch of predictions a third quicker.
np.empty(30_000_000, np.uint8)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(Description):
    """A robot's dynamics, in the user's units. Immutable; get one from `fit` or `load`.

    In every method, past_states is (P, n), newest last, for any P >= 1, and past_commands is
    (P - 1, m), the commands between them. commands is a plan (H, m), or (K, H, m) for K
    rollouts, which gives the result a leading K.
    """

    def __post_init__(self) -> None:
        for name in ("states", "commands", "angles", "notes", "command_neutral", "pose", "twist"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        arrays = {name: np.array(array, float, order="C") for name, array in self.arrays.items()}
        for array in arrays.values():
            array.flags.writeable = False
        object.__setattr__(self, "arrays", MappingProxyType(arrays))
        check_model(self)
        if self.pose:
            require(len(self.A) == len(self.core.A) + 7, "A does not fit the core")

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
        return self.motion.history

    def predict(
        self, past_states: ArrayLike, past_commands: ArrayLike, commands: ArrayLike
    ) -> np.ndarray:
        """(H, n): the H states after the newest. Angles go on from it without wrapping."""
        plans = self.checked_plans(commands)
        start = self.start(past_states, past_commands)
        states = self.rollout(start, plans, False, doubted=False).states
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
        """z (r,) at the newest sample. A pose in it is in the robot's frame there, so zero."""
        return self.motion.lift(self.start(past_states, past_commands))

    def drift(self, past_states: ArrayLike, past_commands: ArrayLike) -> np.ndarray:
        """(2,) m/s along x and y: how the robot would drift with no thrust. Needs a pose."""
        motion = self.motion
        if not isinstance(motion, Outdoors):
            raise ModelError("only a model with a pose has a drift; fit one with `pose`")
        return motion.drift(self.start(past_states, past_commands))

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
        _, scores = self.doubts(start, self.rollout(start, plans, False), plans)
        return scores if np.ndim(commands) == 3 else scores[0]

    def to_casadi(self) -> Any:
        """The same dynamics as CasADi functions; see `CasadiModel`. Needs casadi."""
        from dknd_ros.model.symbolic.steps import CasadiModel

        return CasadiModel(self.motion, self.start, len(self.commands))

    def save(self, path: str | Path) -> None:
        """Write one file, which is replaced whole or not at all."""
        file.write(Path(path), self.header(), self.arrays)

    def __repr__(self) -> str:
        return f"<{self.method} model of {list(self.states)} under {list(self.commands)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_parts, (self.header(), dict(self.arrays))

    # The rest serves this package only.

    @cached_property
    def motion(self) -> Body | Outdoors:
        body = Body(self.core, len(self.commands))
        return Outdoors(self, body) if self.pose else body

    @property
    def afloat(self) -> bool:
        """Whether it has a pose, and a robot that the weather moves."""
        return isinstance(self.motion, Outdoors) and self.motion.gauge.afloat

    @cached_property
    def core(self) -> Model:
        """The model of the robot's own motion, with no pose or weather; itself without a pose."""
        if not self.pose:
            return self
        core = self.of_core()
        return from_parts(core.header(), core.arrays)

    @cached_property
    def unmixed(self) -> Model:
        """The model as it was fitted, which no simpler rival stands in for; see `recent.py`."""
        arrays = {name: a for name, a in self.arrays.items() if name.removeprefix(CORE) != "arx"}
        return dataclasses.replace(self, arrays=arrays)

    def core_episode(
        self, states: np.ndarray, commands: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """An episode (T, n), (T, m) as `core` sees it, row for row, with its weather taken out."""
        if isinstance(self.motion, Outdoors):
            return self.motion.gauge.core_episode(states, commands)
        return states, commands

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.arrays, self.angles)

    @property
    def dynamics(self) -> Multistep | OneStep:
        """The core's, which work on batches of windows."""
        return self._body.dynamics

    def step_novelty(self, newest: np.ndarray, states: np.ndarray, plans: np.ndarray) -> np.ndarray:
        """The core's; see `Body.step_novelty`."""
        return self._body.step_novelty(newest, states, plans)

    @property
    def _body(self) -> Body:
        return self.motion.body if isinstance(self.motion, Outdoors) else self.motion

    def start(self, past_states: ArrayLike, past_commands: ArrayLike) -> Any:
        """All that predictions need of a past. It serves any number of rollouts."""
        n, m = len(self.states), len(self.commands)
        past, between = _finite("past_states", past_states), _finite("past_commands", past_commands)
        if past.ndim != 2 or past.shape[1] != n or not len(past):
            raise ModelError(f"past_states must be (P, {n}) with P >= 1, not {past.shape}")
        if between.shape != (len(past) - 1, m) and (len(past) > 1 or between.size):
            raise ModelError(f"past_commands must be {(len(past) - 1, m)}, not {between.shape}")
        first = max(0, len(past) - self.history)
        past, between = past[first:].copy(), between.reshape(-1, m)[first:].copy()
        # A controller asks several things of one past.
        key, kept = past.tobytes() + between.tobytes(), self._starts
        if (start := kept.get(key)) is None:
            require(abs(past).max() < LARGEST, f"past_states holds values beyond {LARGEST:g}")
            require(
                (abs(between) < LARGEST).all(), f"past_commands holds values beyond {LARGEST:g}"
            )
            start = self.motion.start(despiked(past, spike_limits(self), self.angles), between)
        kept.clear()
        kept[key] = start
        return start

    @cached_property
    def _starts(self) -> dict[bytes, Any]:
        return {}

    def checked_plans(self, commands: ArrayLike) -> np.ndarray:
        """(K, H, m)."""
        plans, m = _finite("commands", commands), len(self.commands)
        if plans.ndim not in (2, 3) or plans.shape[-1] != m or not plans.size:
            raise ModelError(f"commands must be (H, {m}) or (K, H, {m}), not {plans.shape}")
        return plans if plans.ndim == 3 else plans[None]

    def rollout(self, start: Any, plans: np.ndarray, jacobian: bool, doubted: bool = True) -> Paths:
        """Only `doubted` paths hold what `doubts` needs."""
        count, horizon, _ = plans.shape
        single = count >= MANY and not jacobian and self._body.recent
        plans = plans.astype(np.float32 if single else float, copy=False)
        parts = -(-count // (max(1, _JACOBIAN_CHUNK // horizon) if jacobian else _CHUNK))
        chunks = np.array_split(plans, parts) if parts > 1 else [plans]
        paths = Paths.joined([self.motion.rollout(start, c, jacobian, doubted) for c in chunks])
        return paths._replace(states=paths.states.astype(float, copy=False))

    def doubts(self, start: Any, paths: Paths, plans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each plan's error bounds (K, H, n) and its novelty (K,)."""
        return self.motion.doubts(start, paths, plans)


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
