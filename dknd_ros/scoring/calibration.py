"""The arrays that error bounds are made from, set so that they hold on held-out data."""

from __future__ import annotations

import numpy as np

from dknd_ros.model import bounds
from dknd_ros.model.network import Network
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Windows

# Held-out errors are those of single networks, which stray further than their mean does, so the
# disagreement explains more of them than it will of the model's.
EXPLAINED = 1.25 * bounds.DISAGREEMENT


def calibrate(
    network: Network, blend: np.ndarray, windows: Windows, errors: np.ndarray
) -> dict[str, np.ndarray]:
    """`usual_miss` and `floor`, from the held-out errors (B, H, n) on these windows."""
    parts = []
    for some in measures.chunks(windows):
        with np.errstate(all="ignore"):
            state, misses = network.observe(some.past, some.past_commands, some.first)
            disagreement = network.predict(state, some.past[:, -1], some.plans).std(0)
        parts.append((misses, blend * disagreement))
    misses, disagreement = (np.nan_to_num(np.concatenate(p)).clip(-1e30, 1e30) for p in zip(*parts))
    usual = _usual(misses, windows.first)
    unexplained = np.sqrt(np.maximum(errors**2 - (EXPLAINED * disagreement) ** 2, 0))
    floor = measures.bounds(unexplained / bounds.surprise(misses, windows.first, usual)[:, None])
    # Networks can also agree by chance.
    return {"usual_miss": usual, "floor": np.maximum(floor, measures.bounds(errors) / 4)}


def _usual(misses: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The size (P - 1, n) of misses (B, P - 1, n) after 1, 2, ... samples of history."""
    ages = np.arange(misses.shape[1]) - first[:, None]
    real = ages >= 0
    total = np.zeros(misses.shape[1:])
    np.add.at(total, ages[real], np.abs(misses[real]))
    counts = np.bincount(ages[real], minlength=len(total))[:, None]
    # The overall mean stands in where episodes were too short to tell.
    mean = (total + total.sum(0) / max(counts.sum(), 1)) / (counts + 1)
    return 1.25 * mean + 1e-6  # the RMS of Gaussian noise, but less swayed by a spike
