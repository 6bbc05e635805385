"""Error bounds that fit the plan: wider where the networks disagree, and outside the data."""

from __future__ import annotations

import numpy as np

DISAGREEMENT = 2.0  # the bound that one standard deviation among the networks calls for
MOST_NOVEL = 2.0  # a cap, since novelty is huge once a constant signal moves at all


def extended(table: np.ndarray, horizon: int) -> np.ndarray:
    """(horizon, n) from bounds (steps, n). Past those steps they grow at their last rate."""
    if horizon <= len(table):
        return table[:horizon]
    half = len(table) // 2
    growth = (table[-1] - table[half - 1]) / (len(table) - half) if half else table[0]
    beyond = np.arange(1, horizon - len(table) + 1)[:, None]
    return np.vstack([table, table[-1] + beyond * np.maximum(growth, 0)])


def plan_bounds(floor: np.ndarray, disagreement: np.ndarray, novelty: np.ndarray) -> np.ndarray:
    """(K, H, n) from the floor (steps, n), the disagreement (K, H, n) and each step's novelty."""
    outside = np.maximum.accumulate(novelty, 1).clip(1, MOST_NOVEL)
    widened = extended(floor, novelty.shape[1]) * outside[..., None]
    return np.sqrt(widened**2 + (DISAGREEMENT * disagreement) ** 2)
