"""Watches a model's live error, to notice when the robot has changed."""

from __future__ import annotations

from collections import deque

import numpy as np

from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.model.bounds import plan_bounds
from dknd_ros.model.model import Model
from dknd_ros.model.multistep import HISTORY
from dknd_ros.model.novelty import EDGE
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Series

AHEAD = 10  # steps over which live predictions are checked
BATCH = 5  # samples checked at once
SPANS = (slice(0, 2), slice(2, 5), slice(5, 10))  # errors are averaged over these, against noise
WHITE = 0.7  # share of the smallest error's variance that is taken to average out
NORMAL = 1.25  # error, in bounds, above which evidence of a change builds up
ABNORMAL = 3.0  # it always does above this, whatever has been usual
MOST = 1.25  # evidence that one sample can add, so that no spike or knock is enough
ENOUGH = 30.0
SHORTEST = 2 * SECOND  # a change lasts at least this long
CALM = 100  # samples that tell what is normal for this robot


class Watch:
    """A cumulative sum of how far errors exceed the model's own bounds."""

    def __init__(self) -> None:
        self.live_error: np.ndarray | None = None  # (n,) recent RMS error AHEAD steps ahead
        self._recent: deque[Sample] = deque(maxlen=HISTORY + AHEAD + BATCH - 1)
        self.quiet = 0  # samples for which the errors have been normal
        self._unchecked = 0
        self._levels: deque[float] = deque(maxlen=2000)
        self._suspicion: list[float] = []  # the levels since the evidence was last zero
        self._evidence = 0.0
        self._onset: Sample | None = None

    def add(self, sample: Sample, model: Model | None, judge: bool) -> Sample | None:
        """Take a sample. If `judge` and the robot has changed, return the first sample since."""
        if self._recent and not sample.follows(self._recent[-1]):
            self._recent.clear()
        self._recent.append(sample)
        self._unchecked += 1
        if model is None or self._unchecked < BATCH or len(self._recent) < AHEAD + BATCH + 5:
            return None
        self._unchecked = 0
        levels = self._check(model)
        self.quiet = self.quiet + BATCH if levels.mean() < NORMAL else 0
        if not judge:
            return None
        usual = np.quantile(self._levels, 0.9) if len(self._levels) >= CALM else np.inf
        normal = float(np.clip(1.15 * usual, NORMAL, ABNORMAL))
        for level, checked in zip(levels, list(self._recent)[-BATCH:]):
            self._evidence = max(0.0, self._evidence + min(level - normal, MOST))
            self._onset = self._onset or checked
            self._suspicion.append(level)
            if not self._evidence:
                self._levels.extend(self._suspicion)
                self._forgive()
        onset = self._onset
        if onset and self._evidence >= ENOUGH and abs(sample.time - onset.time) >= SHORTEST:
            self._forgive()
            return onset
        self._evidence = min(self._evidence, ENOUGH + MOST)
        return None

    def _forgive(self) -> None:
        self._evidence, self._onset, self._suspicion = 0.0, None, []

    def _check(self, model: Model) -> np.ndarray:
        """The error, in bounds, of the predictions that end at the BATCH newest samples."""
        series = Series(to_episodes(self._recent), model.angles)
        windows = series.windows(len(series) - AHEAD - BATCH + np.arange(BATCH), AHEAD)
        paths = measures.paths(model.dynamics, windows)
        errors = measures.errors(paths.states, windows)
        power = np.mean(errors[:, -1] ** 2, 0)
        before = power if self.live_error is None else self.live_error**2
        self.live_error = np.sqrt(before + 0.2 * (power - before))
        # Without surprise and novelty, which would widen the bounds around the change itself.
        bounds = plan_bounds(model.arrays["floor"], paths.disagreement, np.ones((BATCH, AHEAD)))
        bounds = np.fmin(bounds, 2 * model.error_bounds(AHEAD))  # or doubt would hide any change
        levels = np.max([np.abs(errors[:, s].mean(1)) / _limit(bounds, s) for s in SPANS], (0, 2))
        # Outside its data a model is expected to be wrong: that is a new manoeuvre, not a change.
        # The measured path has the say: after a fault, an unstable robot is predicted to fall.
        novelty = model.step_novelty(windows.past[:, -1], windows.future, windows.plans).max(1)
        return levels / np.maximum(novelty / EDGE, 1) ** 4


def _limit(bounds: np.ndarray, span: slice) -> np.ndarray:
    """Bounds (B, n) on the mean error over a span of steps, from each step's (B, AHEAD, n)."""
    averaged_out = WHITE * bounds.min(1) ** 2 * (1 - 1 / (span.stop - span.start))
    return np.sqrt(bounds[:, span].mean(1) ** 2 - averaged_out)
