"""What is still to pay when a plan ends: the cost of steering on by LQR, on a small linear model.

Without it, an MPC whose horizon is short for its robot dawdles, or lets a pole fall.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dknd_ros.model.arx import LAGS, as_linear, solved
from dknd_ros.model.model import Model

DOUBLINGS = 8  # so 256 steps; with no end, an error that cannot be removed has no finite cost
CHEAPEST = 1e-3  # the least weight of a command's change, against the largest of a state's error
# Where an unstable robot's errors have grown so many times, the tail takes over. Farther on, the
# mixed models fall each their own way, and the first command would be spent on their differences.
GROWTH = 8.0


class Tail(NamedTuple):
    rows: np.ndarray  # the cost is |rows @ ending|²
    latest: int  # the step of a plan at which it starts, unless the plan ends sooner


def ending(error: np.ndarray, states: np.ndarray, commands: np.ndarray) -> np.ndarray:
    """A plan's last error (n, ...), and then its last changes, the newest first.

    states (H, n, ...) and commands (H, m, ...) have more than LAGS steps.
    """
    changes = (np.diff(path, axis=0)[::-1] for path in (states[-LAGS - 1 :], commands[-LAGS:]))
    return np.concatenate([error, *(step for some in changes for step in some)])


@lru_cache(1)
def tail_of(
    model: Model, state_weights: tuple[float, ...], change_weights: tuple[float, ...]
) -> Tail | None:
    """None if the model has no usable `arx` of its own states."""
    if "arx" not in model.arrays or model.pose:
        return None
    scaling, n = model.scaling, len(state_weights)
    linear = as_linear(solved(model.arrays["arx"], scaling))
    # From one change to the next the constant drops out, and so does any steady push. The error
    # moves on by the newest change.
    A, B = np.pad(linear.A[:-1, :-1], (n, 0)), np.vstack([linear.B[:n], linear.B[:-1]])
    A[:n] = A[n : 2 * n] + np.eye(n, len(A))
    units = np.r_[np.tile(scaling.state_scale, LAGS + 1), np.tile(scaling.command_scale, LAGS - 1)]
    weights = scaling.state_scale * state_weights
    changes = np.maximum(change_weights, (CHEAPEST * weights.max() or 1) / scaling.command_scale)
    stage = np.diag(np.pad(weights**2, (0, len(A) - n)))
    try:
        cost = _riccati(A * units / units[:, None], B / changes / units[:, None], stage)
        sizes, directions = np.linalg.eigh(cost - stage)  # the plan has paid for its own last step
    except np.linalg.LinAlgError:
        return None
    rows = np.sqrt(sizes.clip(0))[:, None] * directions.T / units
    latest = max(LAGS + 1, round(np.log(GROWTH) / np.log(max(linear.radius, 1.001))))
    return Tail(rows, latest) if np.isfinite(rows).all() else None


def _riccati(A: np.ndarray, B: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """P, where xᵀ P x is the least sum of xᵀ stage x + |u|² under x⁺ = A x + B u."""
    reach, cost = B @ B.T, stage
    for _ in range(DOUBLINGS):  # each joins two stretches into one
        closed = np.linalg.inv(np.eye(len(A)) + reach @ cost)
        reach, cost = reach + A @ closed @ reach @ A.T, cost + A.T @ cost @ closed @ A
        A = A @ closed @ A
    return cost
