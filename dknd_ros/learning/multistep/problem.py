"""What the networks descend on: windows, the folds that each may see, and how errors count."""

from __future__ import annotations

import numpy as np

from dknd_ros.learning.multistep.rollouts import Batch
from dknd_ros.model.paths import HISTORY
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import FOLDS, Series, Windows

LEAK = 0.8  # share of a summed error that is carried on to the next step


class Problem:
    """Errors are (E, T, n, B): for each network, step, signal and window."""

    def __init__(
        self, series: Series, scaling: Scaling, windows: Windows, discount: float, summed: bool
    ) -> None:
        self.batch = Batch(windows, scaling)
        steps = np.arange(1, HISTORY + windows.plans.shape[1])[:, None]
        index = np.clip(windows.starts + steps - (HISTORY - 1), 0, len(series) - 1)
        real = np.vstack([steps[: HISTORY - 1] > windows.first, windows.valid.T])[:, None]
        folds = np.arange(FOLDS)[:, None, None, None]
        own = series.fold[index][:, None] == folds
        self._test = (real & own & (series.fold[windows.starts] == folds))[:, HISTORY - 1 :]
        self._real, self._train = real.astype(np.float32), (real & ~own).astype(np.float32)
        ahead = np.maximum(steps - HISTORY, 0)
        self._discount = (discount ** (2 * ahead)).astype(np.float32)  # (T, 1)
        sums = np.tril(LEAK ** abs(steps - steps.T)) * (1 - LEAK) ** 0.5
        self._sums = sums.astype(np.float32) if summed else None
        # Windows overlap, so a sample is a target many times and must count as one.
        self._share = len(series) / max(int(real.sum()), len(series))

    def reveal(self) -> None:
        """Let every network train on its held-out fold too."""
        self._train[:] = self._real

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        """(T, n, B). A twist's are summed over a few steps: a pose adds them up too, and the
        noise of a twist that was taken from a pose cancels."""
        errors = predicted - self.batch.states[1:]
        if self._sums is not None:
            errors = np.tensordot(self._sums, errors * self._real, 1)
        return np.fmax(np.fmin(errors, 1e6), -1e6)  # which takes NaN for too large

    def seed(self, weights: np.ndarray) -> np.ndarray:
        """The derivative of sum(weights * errors) by the predictions, both (T, n, B)."""
        if self._sums is None:
            return weights
        return np.tensordot(self._sums.T, weights, 1) * self._real

    def weights(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The usual size (T, n, 1) of these errors, and the weight of each relative one.

        Relative errors alone would neglect the far steps, where the errors that matter are.
        """
        counts = np.maximum(self._train.sum(3, keepdims=True), 1)
        usual = 1.25 * (abs(errors) @ self._train.swapaxes(2, 3) / counts).mean(0) + 1e-4
        growth = np.maximum(usual / usual[HISTORY - 1], 1)
        return usual, self._train * (growth * self._discount[..., None] * self._share)

    def score(self, errors: np.ndarray) -> float:
        """The networks' held-out RMS error, as a geometric mean over steps, folds and signals.

        So neither a signal that cannot be predicted nor a fold that is unlike the rest decides.
        """
        counts = self._test.sum(3)  # (E, H, 1)
        squared = (errors[:, HISTORY - 1 :] ** 2 * self._test).sum(3) / np.maximum(counts, 1)
        weights = (counts >= np.maximum(counts[:, :1] / 5, 1)) * self._discount[HISTORY - 1 :]
        logs = np.log(squared + 1e-8).mean(2, keepdims=True) / 2
        with np.errstate(invalid="ignore"):
            return float(np.exp((logs * weights).sum() / weights.sum()))
