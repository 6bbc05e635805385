"""A model without a pose at work: from a past to a start, and on to paths and their bounds."""

from __future__ import annotations

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.description import Description
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.novelty import novelty
from dknd_ros.model.onestep import OneStep
from dknd_ros.model.paths import MANY, Paths, Start
from dknd_ros.model.recent import SHORTEST, Recent
from dknd_ros.model.scaling import Scaling

_CHUNK = 2560  # points whose novelty is found at once, which keeps the cache warm
SAMPLES = (120, 600)  # the fewest and the most that stand for a minute of the past


def minute(dt: float) -> int:
    return int(np.clip(round(60 / dt), *SAMPLES))


class Body:
    def __init__(self, model: Description, chosen: int) -> None:
        """A plan has chosen so many of the commands; a core's others are the wind's push."""
        self.arrays = arrays = model.arrays
        self.scaling = Scaling.of(arrays, model.angles)
        self.dynamics: Multistep | OneStep = (
            OneStep(arrays, list(model.angles))
            if model.method == "dknd"
            else Multistep(arrays, self.scaling)
        )
        self.history, self.recent = self.dynamics.history, None
        if isinstance(self.dynamics, Multistep) and "arx" in arrays:
            self.recent = Recent(self.dynamics, arrays, self.scaling, chosen)
            self.history = minute(model.dt)
        self.rollout = self.dynamics.rollout

    def start(self, past: np.ndarray, between: np.ndarray) -> Start:
        """From states (P, n) and the commands (P - 1, m) between them."""
        past = self.scaling.unwrapped(past[None])[0]
        if self.recent and len(past) >= SHORTEST:
            return self.recent.start(past, between)
        # A short history is padded with its oldest values.
        rows = np.arange(len(past) - self.dynamics.history, len(past))
        first, rows = np.array([max(0, -rows[0])]), np.maximum(rows, 0)
        between = between if len(between) else self.scaling.command_mean[None]
        return self.dynamics.start(past[None, rows], between[None, rows[:-1]], first)

    def prepare(self, start: Start, horizon: int, jacobian: bool) -> None:
        """Do now what rollouts of this length would do first, whatever their plans."""
        if isinstance(self.dynamics, Multistep):
            course = self.dynamics.course(start, horizon)
            if jacobian:
                _ = course.jacobian  # which it keeps

    def lift(self, start: Start) -> np.ndarray:
        return start.z[0]

    def doubts(
        self, start: Start, paths: Paths, plans: np.ndarray, power: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each plan's error bounds (K, H, n), by `plan_bounds`, and its novelty (K,)."""
        scores = self.step_novelty(start.newest, paths.states, plans)
        limits = bounds.plan_bounds(
            self.arrays["floor"], paths.disagreement, scores, start.surprise, power
        )
        return limits * start.widening.of(plans) if start.widening else limits, scores.max(1)

    def step_novelty(self, newest: np.ndarray, states: np.ndarray, plans: np.ndarray) -> np.ndarray:
        """(K, H): the score of each command with the state that it acts on."""
        before = np.empty_like(states)
        before[:, 0], before[:, 1:] = newest, states[:, :-1]
        points = self.scaling.points(before, plans)
        single = self.recent and len(plans) >= MANY
        points = np.ascontiguousarray(points.T, np.float32 if single else float)
        points = points.reshape(len(points), -1).T
        chunks = (points[at : at + _CHUNK] for at in range(0, len(points), _CHUNK))
        scores = np.concatenate([novelty(self.arrays, some) for some in chunks])
        return scores.reshape(-1, len(plans)).T.astype(float, copy=False)
