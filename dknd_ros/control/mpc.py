"""Model-predictive control by one Gauss-Newton step per sample, solved as a QP."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import c_int

import daqp
import numpy as np

from dknd_ros.model.scaling import wrap

TERMINAL = 5.0  # the last step counts this many times, standing in for what comes after it


class Mpc:
    """Minimises Σ (state_weights · error)² + (change_weights · change of command)².

    Predict `plan` with any model, hand the result to `improve`, and apply what it returns.
    low, high and rate (per step) are (m,) limits on the commands.
    """

    def __init__(
        self,
        horizon: int,
        state_weights: Sequence[float],
        change_weights: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        rate: np.ndarray,
    ) -> None:
        m = len(low)
        self.plan = np.tile((low + high) / 2, (horizon, 1))  # (H, m)
        self._last = self.plan[0]
        self.weights = np.tile(np.array(state_weights, float), (horizon, 1))
        self.weights[-1] *= TERMINAL**0.5
        self._low, self._high, self._rate = (np.tile(x, horizon) for x in (low, high, rate))
        self._change_weights = np.tile(np.array(change_weights, float), horizon)
        self._difference = np.eye(horizon * m) - np.eye(horizon * m, k=-m)

    def reset(self, command: np.ndarray) -> None:
        """Start again from a command (m,) that something else has applied."""
        self.plan, self._last = np.tile(command, (len(self.plan), 1)), command

    def improve(
        self,
        states: np.ndarray,
        jacobian: np.ndarray,
        reference: np.ndarray,
        angles: Sequence[int] = (),
    ) -> np.ndarray | None:
        """The command (m,) to apply, or None if there is no solution. Moves `plan` on a step.

        states (H, n) and jacobian (H n, H m) are predicted for `plan`. reference is (K, n), from
        the next step on; its last row is held.
        """
        horizon, m = self.plan.shape
        error = states - reference[np.minimum(np.arange(horizon), len(reference) - 1)]
        columns = list(angles)
        error[:, columns] -= error[0, columns] - wrap(error[0, columns])
        plan = self.plan.ravel()
        change = np.diff(self.plan, axis=0, prepend=self._last[None]).ravel()
        # The unknown is the step from the plan, in spans of each command's range.
        span = self._high - self._low
        rows = span * np.vstack(
            [
                self.weights.reshape(-1, 1) * jacobian,
                self._change_weights[:, None] * self._difference,
            ]
        )
        residual = np.r_[(self.weights * error).ravel(), self._change_weights * change]
        if not (np.isfinite(rows).all() and np.isfinite(residual).all()):
            return None
        hessian = rows.T @ rows
        size = np.median(np.diag(hessian)) + 1e-30
        step, _, status, _ = daqp.solve(
            hessian / size + 1e-10 * np.eye(len(plan)),
            rows.T @ residual / size,
            self._difference,
            np.minimum(np.r_[self._high - plan, self._rate - change] / np.r_[span, span], 10),
            np.maximum(np.r_[self._low - plan, -self._rate - change] / np.r_[span, span], -10),
            np.zeros(2 * len(plan), c_int),
        )
        if status < 1 or not np.isfinite(step).all():
            return None
        improved = np.clip(plan + span * step, self._low, self._high).reshape(horizon, m)
        rate = self._rate[:m]
        self._last = np.clip(improved[0], self._last - rate, self._last + rate)
        self.plan = np.vstack([improved[1:], improved[-1]])
        return self._last
