"""Watches a model's live error, to notice when it stops fitting the robot, and why."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.data.samples import Sample
from dknd_ros.model.model import Model
from dknd_ros.model.novelty import EDGE
from dknd_ros.online.compare import core_series
from dknd_ros.scoring import measures

AHEAD = 10  # steps over which live predictions are checked
BATCH = 5  # samples checked at once
SPANS = (slice(0, 2), slice(2, 5), slice(5, 10))  # errors are averaged over these, against noise
WHITE = 0.7  # share of the smallest error's variance that is taken to average out
NORMAL = 1.25  # error, in bounds, above which evidence of a change builds up
ABNORMAL = 3.0  # it always does above this, whatever has been usual
CALM = 100  # samples that tell what is usual for this robot
ENOUGH = 24  # samples of full evidence that make a change, so that no spike or knock does
SHORTEST = 2.0  # s that a change lasts at least
IDLE = 0.1  # commands within this share of their spread from neutral are not driving
HELD = 0.35  # a robot with less than this share of the expected response is held


class Check(NamedTuple):
    """How a model did on the predictions that end at the B newest samples."""

    misses: np.ndarray  # (B, n) the error of each of the core's states, in bounds
    telling: np.ndarray  # (B,) whether the commands should have had an unmistakable effect
    held: np.ndarray  # (B,) whether they should, and the robot went on as if it had had none
    errors: np.ndarray  # (B, n) AHEAD steps ahead, in the states' units


def check(model: Model, samples: Sequence[Sample], count: int) -> Check:
    """The samples are unbroken, and more than `count` + AHEAD."""
    core, series, m = model.core, core_series(model, samples), len(model.commands)
    windows = series.windows(len(series) - AHEAD - count + np.arange(count), AHEAD)
    coasting = windows._replace(
        past_commands=windows.past_commands.copy(), plans=windows.plans.copy()
    )
    coasting.past_commands[..., :m] = coasting.plans[..., :m] = model.command_neutral or 0
    errors, unforced = (
        measures.errors(measures.forecast(core.dynamics, some), windows)
        for some in (windows, coasting)
    )
    bounds = core.error_bounds(AHEAD)
    misses = np.max([np.abs(errors[:, s].mean(1)) / _limit(bounds, s) for s in SPANS], 0)
    # Outside its data a model is expected to be wrong: that is a new manoeuvre, not a change.
    # The measured path has the say: after a fault, an unstable robot is predicted to fall.
    novelty = core.step_novelty(windows.past[:, -1], windows.future, windows.plans).max(1)
    misses /= np.maximum(novelty / EDGE, 1)[:, None] ** 4
    expected, seen = (
        np.linalg.norm((change / bounds)[:, SPANS[-1]].mean(1), axis=1)
        for change in (errors - unforced, unforced)
    )
    telling = expected > ABNORMAL
    held = telling & (seen < HELD * expected)
    return Check(misses, telling, held, errors[:, -1])


def _driven(model: Model, samples: Sequence[Sample]) -> np.ndarray:
    """(BATCH,): whether any command was away from neutral in the steps to each newest sample."""
    commands = np.array([sample.command for sample in samples[1 - AHEAD - BATCH :]])
    scale = model.core.arrays["command_scale"][: commands.shape[1]]
    away = (np.abs(commands - (model.command_neutral or 0)) > IDLE * scale).any(1)
    return np.convolve(away, np.ones(AHEAD), "valid") > 0


def _limit(bounds: np.ndarray, span: slice) -> np.ndarray:
    """Bounds (n,) on the mean error over a span of steps, from each step's (AHEAD, n)."""
    averaged_out = WHITE * bounds.min(0) ** 2 * (1 - 1 / (span.stop - span.start))
    return np.sqrt(bounds[span].mean(0) ** 2 - averaged_out)


class Watch:
    """A cumulative sum of how far the served model's errors exceed its own bounds.

    Idling is no evidence either way: what moves an idle robot is its surroundings.
    """

    def __init__(self, dt: float) -> None:
        self.recent: deque[Sample] = deque(maxlen=300)  # unbroken; the weather needs so many
        self.live_error: np.ndarray | None = None  # (n,) recent RMS error AHEAD steps ahead
        self.driven = 0  # samples in all at which the robot was not idling
        self._shortest = SHORTEST / dt
        self._unchecked = 0
        self._usual: deque[float] = deque(maxlen=2000)
        self.reset()

    def reset(self) -> None:
        """Start afresh, as for another model."""
        self.onset: int | None = None  # the sample at which the evidence last left zero
        self.worst = 0  # the core's state that has missed most since then
        self.quiet = 0.0  # telling samples that were predicted well, since the last real doubt
        self._evidence = self._held = 0.0
        self._suspicion: list[np.ndarray] = []

    @property
    def alarm(self) -> bool:
        return bool(self._evidence >= ENOUGH) and len(self._suspicion) >= self._shortest

    @property
    def held(self) -> bool:
        """Whether the robot has mostly not answered its commands of late."""
        return self._held > 0.5

    @property
    def normal(self) -> float:
        """The error, in bounds, that is still no evidence."""
        usual = np.quantile(self._usual, 0.9) if len(self._usual) >= CALM else np.inf
        return float(np.clip(1.15 * usual, NORMAL, ABNORMAL))

    def fits(self, found: Check) -> bool:
        """Whether another model's check shows that it is right."""
        return bool(found.telling.any() and found.misses.max(1).mean() < self.normal)

    def add(self, sample: Sample, model: Model | None, young: bool, suspect: bool) -> bool:
        """Returns whether there is news. The errors of a young or suspect model are not usual."""
        if self.recent and not sample.follows(self.recent[-1]):
            self.recent.clear()
        self.recent.append(sample)
        self._unchecked += 1
        if model is None or self._unchecked % BATCH or len(self.recent) < AHEAD + 2 * BATCH:
            return False
        recent = list(self.recent)
        driven = _driven(model, recent)
        if not driven.any() and self._unchecked < CALM:  # only the live error would gain
            return False
        self._unchecked, found = 0, check(model, recent, BATCH)
        normal = ABNORMAL if young else self.normal
        power = np.mean(found.errors**2, 0)
        before = power if self.live_error is None else self.live_error**2
        self.live_error = np.sqrt(before + 0.2 * (power - before))
        for k in np.flatnonzero(driven):
            self.driven += 1
            excess = 1.0 if found.held[k] else min(found.misses[k].max() / normal - 1, 1.0)
            self._evidence = min(max(0.0, self._evidence + excess), ENOUGH + 1)
            if found.telling[k]:
                self._held += (found.held[k] - self._held) / AHEAD
                self.quiet = max(0.0, self.quiet + (1 if excess < 0 else -AHEAD * excess))
            self.onset = self.recent[k - BATCH].number if self.onset is None else self.onset
            self._suspicion = [*self._suspicion[-2000:], found.misses[k]]
            if not self._evidence:
                if not young and not suspect:
                    self._usual.extend(map(np.max, self._suspicion))
                self.onset, self._suspicion = None, []
        if self._suspicion:
            self.worst = int(np.mean(self._suspicion, 0).argmax())
        return True
