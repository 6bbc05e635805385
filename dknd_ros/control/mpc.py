"""Model-predictive control by one Gauss-Newton step per sample, solved as a QP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.control import qp
from dknd_ros.control.limits import Limits, changes
from dknd_ros.control.tail import Tail, ending
from dknd_ros.model.arx import LAGS
from dknd_ros.model.scaling import wrap

TERMINAL = 5.0  # without a tail, the last step counts this many times
SHARES = (1.0, 0.5, 0.25, 0.1)  # of a step, among which a judge chooses


class Judge(NamedTuple):
    """A second opinion. Where an actuator saturates or has a dead zone, the Jacobian at the plan
    is flat or steep: a whole step by it would swing from limit to limit, or never leave one."""

    predict: Callable[[np.ndarray], np.ndarray]  # the states (K, H, n) under plans (K, H, m)
    linear: np.ndarray  # (H n, H m), a Jacobian that holds on average over all commands


class Mpc:
    """Minimises Σ (state_weights · error)² + (change_weights · change of command)² + an end cost.

    Predict `plan` with any model, hand the result to `improve`, and apply what it returns.
    """

    def __init__(self, horizon: int, change_weights: np.ndarray, command: np.ndarray) -> None:
        """change_weights (m,), and the command (m,) that acts now."""
        m = len(command)
        self.plan, self.last = np.tile(command, (horizon, 1)), command  # (H, m) and (m,)
        self.pinned = np.zeros(m)  # steps for which each command has sat at one of its limits
        self.change_weights = change_weights
        self._difference = np.eye(horizon * m) - np.eye(horizon * m, k=-m)

    def reset(self, command: np.ndarray) -> None:
        """Start again from a command (m,) that something else has applied."""
        self.plan, self.last = np.tile(command, (len(self.plan), 1)), command
        self.pinned[:] = 0

    def improve(
        self,
        states: np.ndarray,
        jacobian: np.ndarray,
        reference: np.ndarray,
        state_weights: np.ndarray,
        limits: Limits,
        angles: Sequence[int] = (),
        tail: Tail | None = None,
        judge: Judge | None = None,
    ) -> np.ndarray | None:
        """The command (m,) to apply, or None if there is no solution. Moves `plan` on a step.

        states (H, n) and jacobian (H n, H m) are predicted for `plan`. reference is (K, n), from
        the next step on; its last row is held. `tail` prices what follows the horizon.
        """
        horizon, m = self.plan.shape
        error = states - reference[np.minimum(np.arange(horizon), len(reference) - 1)]
        columns = list(angles)
        turning = np.unwrap(error[:, columns], axis=0)  # a reference may wrap between its rows
        error[:, columns] = turning - turning[0] + wrap(turning[0])
        last = limits.clip(self.last)

        def terms(moved: np.ndarray, plans: np.ndarray) -> np.ndarray:
            """(·, K) whose squares are the cost, for plans (K, H, m) that move the states so."""
            errors, paths = (np.moveaxis(x + moved, 0, 2) for x in (error, states))
            own = _weighed(errors, paths, np.moveaxis(plans, 0, 2), state_weights, tail)
            effort = self.change_weights * changes(plans, last)
            return np.vstack([own, effort.reshape(len(plans), -1).T])

        present = terms(0 * states[None], self.plan[None])[:, 0]

        def solved(jacobian: np.ndarray) -> np.ndarray | None:
            slopes = jacobian.reshape(horizon, -1, horizon * m)
            moves = np.eye(horizon * m).reshape(horizon, m, -1)
            rows = _weighed(slopes, slopes, moves, state_weights, tail)
            return self._least(rows, present, last, limits)

        if (improved := solved(jacobian)) is None:
            return None
        if judge:
            ends = [end for end in (improved, solved(judge.linear)) if end is not None]
            steps = [share * (end - self.plan) for end in ends for share in SHARES]
            plans = limits.feasible(self.plan + np.array(steps), last)
            paths = judge.predict(np.r_[self.plan[None], plans])
            costs = np.square(terms(paths[1:] - paths[0], plans)).sum(0)
            improved = plans[np.nan_to_num(costs, nan=np.inf).argmin()]
        self.last = limits.feasible(improved[:1], last)[0]
        self.pinned = (self.pinned + 1) * limits.reached(self.last)
        self.plan = np.vstack([improved[1:], improved[-1]])
        return self.last

    def _least(
        self, rows: np.ndarray, terms: np.ndarray, last: np.ndarray, limits: Limits
    ) -> np.ndarray | None:
        """The best plan (H, m), from the present one's terms and the states' slopes (·, H m)."""
        plan, change = self.plan.ravel(), changes(self.plan, last).ravel()
        weights = np.tile(self.change_weights, len(self.plan))
        # The unknown is the step from the plan, in spans of each command's range.
        low, high, _, rate = (np.tile(values, len(self.plan)) for values in limits)
        span = high - low
        step = qp.least_squares(
            span * np.vstack([rows, weights[:, None] * self._difference]),
            terms,
            np.maximum(np.r_[low - plan, -rate - change] / np.r_[span, span], -10),
            np.minimum(np.r_[high - plan, rate - change] / np.r_[span, span], 10),
            self._difference,
        )
        return None if step is None else limits.clip((plan + span * step).reshape(self.plan.shape))


def _weighed(
    error: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    weights: np.ndarray,
    tail: Tail | None,
) -> np.ndarray:
    """(·, c): the terms whose squares are the states' cost, for each of c paths (H, n or m, c)."""
    each = weights[:, None] * error
    if tail is None or len(error) <= LAGS:
        return np.vstack([*each[:-1], TERMINAL**0.5 * each[-1]])
    end = min(len(error), tail.latest)
    rest = tail.rows @ ending(error[end - 1], states[:end], commands[:end])
    return np.vstack([*each[:end], rest])
