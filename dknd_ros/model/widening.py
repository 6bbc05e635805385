"""How much wider or narrower the bounds should have been over the recent past, and for which plans.

A calm past says little about a bold plan. So the logarithm of the trials' errors is regressed on
how far they moved the commands, and a plan's bounds follow that slope.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

QUANTILE = 0.92  # of the recent errors that the bounds are set to hold; the next will hold fewer
PATIENCE = 50  # samples of trials that count as much as the fitted bounds
RANGE = (0.25, 10.0)  # of the factor, for a plan like the trials
SLOPE, FIRMNESS = 0.25, 200  # before any trial; and the sum of squares that this is worth
# In spreads, the range of a move of the commands. One that was nearly constant has a tiny spread.
STILL, FARTHEST = 0.05, 5.0
EXACT = 0.02  # of the bounds; a smaller error is as good as none


class Widening(NamedTuple):
    factor: np.ndarray  # (n,) for a plan of the `usual` boldness
    slope: np.ndarray  # (n,)
    usual: float
    command: np.ndarray  # (m,) the newest
    scale: np.ndarray  # (m,) or fewer: the spreads of those that a plan chooses

    def of(self, plans: np.ndarray) -> np.ndarray:
        """(K, H, n) for plans (K, H, m)."""
        bolder = boldness(plans, self.command, self.scale) - self.usual
        return self.factor * np.exp(bolder[..., None] * self.slope)


def boldness(plans: np.ndarray, before: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(K, H): the logarithm of the farthest that plans (K, H, m) have yet gone from `before`."""
    moved = np.square(plans - before)[..., : len(scale)] @ (scale**-2 / len(scale))
    return np.log(np.maximum.accumulate(np.minimum(moved, FARTHEST**2), 1) + STILL**2) / 2


def from_trials(
    levels: np.ndarray, bold: np.ndarray, tried: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The first three of a Widening, from errors (N, n) in bounds and their plans' boldness (N,),
    over so many samples."""
    bolder = bold - bold.mean()
    evidence = bolder @ np.log(levels + EXACT)
    slope = np.clip((evidence + FIRMNESS * SLOPE) / (bolder @ bolder + FIRMNESS), 0, 1)
    level = np.sort(levels / np.exp(np.outer(bolder, slope)), 0)[int(QUANTILE * (len(bold) - 1))]
    return level.clip(*RANGE) ** (tried / (tried + PATIENCE)), slope, bold.mean()
