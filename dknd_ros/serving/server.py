"""Answers requests for predictions from the newest model and samples."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample, since
from dknd_ros.model.checks import ModelError, require
from dknd_ros.model.model import LONGEST_HISTORY, Model
from dknd_ros.model.outdoors import Outdoors

MAX_HORIZON = 500
MAX_STEPS = 200_000  # rollouts times horizon
MAX_REPLY = 2_500_000  # numbers
MAX_PAST = 10_000  # samples
CHECK_AHEAD = 10  # steps over which `check` compares


class Answer(NamedTuple):
    time: int  # ns of the sample that it starts from; 0 for a past that came with the request
    states: np.ndarray  # (K, H, n)
    jacobian: np.ndarray  # (K, H, n, H m), or empty
    bounds: np.ndarray  # (H, n) or empty; the median over the rollouts, which a few wild ones spare
    novelty: np.ndarray  # (K,)


class Server:
    def __init__(self, max_sample_age: float) -> None:
        self.model: Model | None = None
        self.samples: deque[Sample] = deque(maxlen=LONGEST_HISTORY + CHECK_AHEAD)
        self._asked = 0, False  # since the last sample: a horizon, and whether with a Jacobian
        self._max_age = max_sample_age
        self._start: tuple[Model, Sample, Any] | None = None  # kept between samples

    def add(self, sample: Sample) -> None:
        last = self.samples[-1] if self.samples else None
        if last and not (sample.follows(last) and _sizes(sample) == _sizes(last)):
            self.samples.clear()
        self.samples.append(sample)
        # While someone asks at every sample, what no plan changes is ready before the question.
        if self._asked[0] and self.model and self._fits(self.model):
            with np.errstate(all="ignore"):
                self.model.motion.prepare(self._newest_start(self.model), *self._asked)
        self._asked = 0, False

    def staleness(self, now: int) -> str:
        """Why the samples cannot be predicted from at this time (ns); empty if they can."""
        if not self.samples:
            return "no samples have arrived from the recorder"
        age = (now - self.samples[-1].time) / SECOND
        spacing = (self.samples[-1].time - self.samples[0].time) / max(len(self.samples) - 1, 1)
        limit = self._max_age or max(5 * (self.model.dt if self.model else spacing / SECOND), 0.1)
        if age < -max(limit, 1.0):
            return f"samples are stale: the newest is {-age:.2f} s ahead of this node's clock"
        return f"samples are stale: the newest is {age:.2f} s old" if age > limit else ""

    def answer(
        self,
        now: int,
        commands: Sequence[float],
        rollouts: int = 0,
        past_states: Sequence[float] = (),
        past_commands: Sequence[float] = (),
        with_jacobian: bool = False,
        states_only: bool = False,
        wanted_states: Sequence[int] = (),
    ) -> Answer:
        """The fields of the Predict service, flat. Raises ModelError with the cause."""
        model = self.model
        if model is None:
            raise ModelError("no model yet")
        n, m, rollouts = len(model.states), len(model.commands), rollouts or 1
        horizon, rest = divmod(len(commands), rollouts * m)
        if rest or not horizon:
            raise ModelError(
                f"commands holds {len(commands)} numbers, which is not {rollouts} rollouts of "
                f"one or more steps of {m} commands"
            )
        if len(wanted_states) > n or any(i >= n for i in wanted_states):
            raise ModelError(f"wanted_states must be at most {n} indices below {n}")
        size = rollouts * horizon * n * (1 + with_jacobian * horizon * m)
        for what, amount, limit in (
            ("the horizon", horizon, MAX_HORIZON),
            ("rollouts x horizon", rollouts * horizon, MAX_STEPS),
            ("the reply's size in numbers", size, MAX_REPLY),
            ("the length of past_states", len(past_states), MAX_PAST * n),
        ):
            if amount > limit:
                raise ModelError(f"{what} is {amount}, above the limit of {limit}")
        plans = model.checked_plans(np.reshape(commands, (rollouts, horizon, m)))
        with np.errstate(all="ignore"):
            if len(past_states) or len(past_commands):
                time, start = 0, _given_start(model, past_states, past_commands)
            else:
                time, start = self._live_start(model, now)
                self._asked = horizon, with_jacobian or (self._asked == (horizon, True))
            paths = model.rollout(start, plans, with_jacobian, doubted=not states_only)
            wanted = list(wanted_states) or slice(None)
            states, jacobian = paths.states[:, :, wanted], np.zeros(0)
            if paths.jacobian is not None:
                jacobian = paths.jacobian[:, :, wanted]
            bounds = novelty = np.zeros(0)
            if not states_only:
                bounds, novelty = model.doubts(start, paths, plans)
                bounds = (_median(bounds) if rollouts > 1 else bounds[0])[:, wanted]
            total = bounds.sum() + novelty.sum() + states.sum() + jacobian.sum()
        require(
            np.isfinite(total), "the prediction overflowed: the plan or the past is too extreme"
        )
        return Answer(time, states, jacobian, bounds, novelty)

    def check(self) -> np.ndarray | None:
        """The newest sample (n,) as predicted CHECK_AHEAD steps before it, if that is known."""
        if self.model is None or len(self.samples) <= CHECK_AHEAD or not self._fits(self.model):
            return None
        # This runs at every sample, so only a boat gets a long past: it needs one for the weather.
        model, history = self.model, self.model.history
        if not model.afloat:
            model, history = model.unmixed, model.dynamics.history
        states, commands = self._arrays(history + CHECK_AHEAD)
        states[:, self.model.angles] = np.unwrap(states[::-1, self.model.angles], axis=0)[::-1]
        past, plan = commands[:-CHECK_AHEAD], commands[-CHECK_AHEAD:]
        return model.predict(states[:-CHECK_AHEAD], past, plan)[-1]

    def drift(self) -> np.ndarray | None:
        """`Model.drift` at the newest sample, if there is one."""
        model = self.model
        if model and isinstance(model.motion, Outdoors) and self.samples and self._fits(model):
            return model.motion.drift(self._newest_start(model))
        return None

    def _live_start(self, model: Model, now: int) -> tuple[int, Any]:
        stale = self.staleness(now)
        require(not stale, stale)
        return self.samples[-1].time, self._newest_start(model)

    def _newest_start(self, model: Model) -> Any:
        newest = self.samples[-1]
        if not (self._start and self._start[0] is model and self._start[1] is newest):
            require(self._fits(model), "the recorder's samples are of other signals than the model")
            self._start = (model, newest, model.start(*self._arrays(model.history)))
        return self._start[2]

    def _fits(self, model: Model) -> bool:
        sizes = len(model.states), len(model.commands)
        return bool(self.samples) and _sizes(self.samples[-1]) == sizes

    def _arrays(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The last `count` states, and the commands between them."""
        first = self.model.first_sample if self.model else 0
        samples = since(self.samples, first, CHECK_AHEAD + 1)[-count:]
        states = np.array([sample.state for sample in samples])
        return states, np.array([sample.command for sample in samples])[1:]


def _sizes(sample: Sample) -> tuple[int, int]:
    return len(sample.state), len(sample.command)


def _median(values: np.ndarray) -> np.ndarray:
    """Over the first axis. A sort along contiguous rows is several times quicker than np.median."""
    ordered, count = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1))), len(values)
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _given_start(model: Model, states: Sequence[float], commands: Sequence[float]) -> Any:
    n, m = len(model.states), len(model.commands)
    count, rest = divmod(len(states), n)
    if rest or not count:
        raise ModelError(f"past_states holds {len(states)} numbers, not rows of {n} states")
    if len(commands) != (count - 1) * m:
        raise ModelError(
            f"past_commands holds {len(commands)} numbers; {count} states need {(count - 1) * m}"
        )
    return model.start(np.reshape(states, (count, n)), np.reshape(commands, (count - 1, m)))
