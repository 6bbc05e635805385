"""Model-predictive control by one Gauss-Newton step per sample, solved as a QP."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dknd_ros.control import qp
from dknd_ros.control.limits import Limits
from dknd_ros.control.tail import ending
from dknd_ros.model.arx import LAGS
from dknd_ros.model.scaling import wrap

TERMINAL = 5.0  # without a tail, the last step counts this many times


class Mpc:
    """Minimises Σ (state_weights · error)² + (change_weights · change of command)².

    Predict `plan` with any model, hand the result to `improve`, and apply what it returns.
    """

    def __init__(self, horizon: int, change_weights: np.ndarray, command: np.ndarray) -> None:
        """change_weights (m,), and the command (m,) that acts now."""
        m = len(command)
        self.plan, self._last = np.tile(command, (horizon, 1)), command  # (H, m) and (m,)
        self._change_weights = np.tile(change_weights, horizon)
        self._difference = np.eye(horizon * m) - np.eye(horizon * m, k=-m)

    def reset(self, command: np.ndarray) -> None:
        """Start again from a command (m,) that something else has applied."""
        self.plan, self._last = np.tile(command, (len(self.plan), 1)), command

    def improve(
        self,
        states: np.ndarray,
        jacobian: np.ndarray,
        reference: np.ndarray,
        state_weights: np.ndarray,
        limits: Limits,
        angles: Sequence[int] = (),
        tail: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """The command (m,) to apply, or None if there is no solution. Moves `plan` on a step.

        states (H, n) and jacobian (H n, H m) are predicted for `plan`. reference is (K, n), from
        the next step on; its last row is held. `tail` prices what follows the horizon.
        """
        horizon, m = self.plan.shape
        error = states - reference[np.minimum(np.arange(horizon), len(reference) - 1)]
        columns = list(angles)
        error[:, columns] -= error[0, columns] - wrap(error[0, columns])
        weights = np.tile(state_weights, (horizon, 1))
        plan, last = self.plan.ravel(), limits.clip(self._last)
        change = np.diff(self.plan, axis=0, prepend=last[None]).ravel()
        # The unknown is the step from the plan, in spans of each command's range.
        low, high, _, rate = (np.tile(values, horizon) for values in limits)
        span = high - low
        rows = [weights.reshape(-1, 1) * jacobian, self._change_weights[:, None] * self._difference]
        costs = [(weights * error).ravel(), self._change_weights * change]
        slopes = jacobian.reshape(horizon, -1, horizon * m)
        if tail is None or horizon <= LAGS:
            last_weights = (TERMINAL - 1) ** 0.5 * state_weights
            rows.append(last_weights[:, None] * slopes[-1])
            costs.append(last_weights * error[-1])
        else:
            each = np.eye(horizon * m).reshape(horizon, m, -1)
            rows.append(tail @ ending(slopes[-1], slopes, each))
            costs.append(tail @ ending(error[-1], states, self.plan))
        step = qp.least_squares(
            span * np.vstack(rows),
            np.concatenate(costs),
            np.maximum(np.r_[low - plan, -rate - change] / np.r_[span, span], -10),
            np.minimum(np.r_[high - plan, rate - change] / np.r_[span, span], 10),
            self._difference,
        )
        if step is None:
            return None
        improved = limits.clip((plan + span * step).reshape(horizon, m))
        self._last = limits.feasible(improved[:1], last)[0]
        self.plan = np.vstack([improved[1:], improved[-1]])
        return self._last
