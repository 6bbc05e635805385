"""A model's predictions of the newest samples, and what they would be under weaker commands."""

from __future__ import annotations

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.model.model import Model
from dknd_ros.model.novelty import EDGE
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Series, Windows

AHEAD = 10  # steps over which live predictions are checked
SPANS = (slice(0, 2), slice(2, 5), slice(5, 10))  # errors are averaged over these, against noise
WHITE = 0.7  # share of the smallest error's variance that is taken to average out
EXCUSE = 4  # the power of novelty by which a miss is divided
LOSS = 0.4  # the share of its effect that a command is suspected to have lost
FINEST = 0.15  # in squared bounds; smaller misses are alike


class Hindsight:
    """Of the B predictions that end at the newest samples of an episode of the model's core."""

    def __init__(self, model: Model, episode: Episode, count: int) -> None:
        self._core, self._neutral = model.core, model.command_neutral or 0
        self._chosen = len(model.commands)  # the wind's push comes after them
        series = Series([episode], self._core.angles)
        self._windows = series.windows(len(series) - AHEAD - count + np.arange(count), AHEAD)
        self._own_novelty = self._novelty(self._windows)
        self.bounds = self._core.error_bounds(AHEAD)
        self.errors = self._errors(self._windows)  # (B, AHEAD, n)

    def misses(self) -> np.ndarray:
        """(B, n) in bounds. A model is expected to miss outside its data, as in a new manoeuvre."""
        excuse = np.maximum(self._own_novelty / EDGE, 1) ** EXCUSE
        return abs(self._spans(self.errors)).max(1) / excuse[:, None]

    def unforced(self) -> np.ndarray:
        """The errors if every command had been neutral."""
        return self._errors(self._weakened(np.ones((1, self._chosen))))

    def weakness(self) -> np.ndarray:
        """(B, ·): the logarithm of how many times each command's being weaker would cut each
        squared miss. Several commands get a last column, for all together.

        Feedback makes up for a weak one with commands beyond the data, where misses are excused.
        So here it is enough that the data has what the command would have amounted to.
        """
        m = self._chosen
        windows = self._weakened(LOSS * np.vstack([np.eye(m), np.ones((int(m > 1), m))]))
        ours = self._spans(self.errors)
        theirs = self._spans(self._errors(windows).reshape(-1, *self.errors.shape))
        moved = np.mean((theirs - ours) ** 2, 2)  # each signal counts by the command's effect on it
        moved /= moved.sum(2, keepdims=True) + 1e-30
        now, weaker = (np.sum(moved * np.mean(x**2, -2), 2) + FINEST for x in (ours, theirs))
        novelty = np.minimum(self._novelty(windows).reshape(now.shape), self._own_novelty)
        return np.where(novelty < 1, np.log(now / weaker), 0).T

    def _weakened(self, losses: np.ndarray) -> Windows:
        """K copies of the windows, whose commands have lost these shares (K, m)."""
        count, m = len(self.errors), self._chosen
        windows = self._windows.select(np.tile(np.arange(count), len(losses)))
        for applied in (windows.past_commands[..., :m], windows.plans[..., :m]):
            applied -= losses.repeat(count, 0)[:, None] * (applied - self._neutral)
        return windows

    def _errors(self, windows: Windows) -> np.ndarray:
        return measures.errors(measures.forecast(self._core.dynamics, windows), windows)

    def _novelty(self, windows: Windows) -> np.ndarray:
        """(B,), of the measured path: after a fault, an unstable robot is predicted to fall."""
        return self._core.step_novelty(windows.past[:, -1], windows.future, windows.plans).max(1)

    def _spans(self, errors: np.ndarray) -> np.ndarray:
        """The means (..., S, n) over SPANS of errors (..., AHEAD, n), in bounds on such means."""
        means = []
        for span in SPANS:
            averaged_out = WHITE * self.bounds.min(0) ** 2 * (1 - 1 / (span.stop - span.start))
            limit = np.sqrt(self.bounds[span].mean(0) ** 2 - averaged_out)
            means.append(errors[..., span, :].mean(-2) / limit)
        return np.stack(means, -2)
