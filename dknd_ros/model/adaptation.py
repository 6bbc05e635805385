"""Each network's last layer, corrected by the misses of its filter over the recent past.

Those misses are regressed on its features. A prediction then runs the filter on the misses that
it expects, which is the same network with other `outer` weights; see `Network.adapted`.
"""

from __future__ import annotations

import numpy as np

WORTH = 300  # samples that the training data counts as
# Ridges, in samples: of a feature's recent power, which may be far beyond the training's, and of 1.
STRANGE, RIDGE = 15, 0.1
# A sample counts half if its squared misses are this many times their geometric mean, which no
# spike can raise by much. Squares below TINY count as that.
SHOCK, TINY = 15, 1e-10
SHARED = 4  # stretches to a refit, as refits are dear


def expected_misses(
    record: np.ndarray, counted: np.ndarray, moments: np.ndarray, wanted: int
) -> np.ndarray:
    """Weights (E, wanted, n, f) on the features for the newest stretches, from their pasts.

    record (E, B, T, f + n) has features beside misses, in B stretches with the newest first, and
    counted (B, T) marks its real rows. moments (E, f, f) are the features' in training.
    Only the scales of the ridge and of a shock come from the whole record.
    """
    (members, count, _, width), f = record.shape, moments.shape[1]
    refits = -(-np.arange(count) // SHARED)  # which one serves each stretch
    rows = np.zeros((members, (refits[-1] + 1) * SHARED, *record.shape[2:]))
    rows[:, :count] = np.fmax(np.fmin(record, 1e6), -1e6) * counted[..., None]
    rows = rows.reshape(members, refits[-1] + 1, -1, width)

    features, squares = rows[..., :f], rows[..., f:] ** 2
    power = np.einsum("ebtf,ebtf->ef", features, features) / counted.sum()
    logs = np.log1p(squares / TINY).sum((1, 2), keepdims=True) / counted.sum()
    sizes = np.mean(squares / (TINY * np.exp(logs)), 3, keepdims=True)
    sums = (features / (1 + sizes / SHOCK)).swapaxes(2, 3) @ rows
    sums[:, -1, :, :f] += WORTH * moments + (STRANGE * power[..., None] + RIDGE) * np.eye(f)
    refits, count = refits[:wanted], sums.shape[1]
    so_far = np.tri(count, refits[-1] + 1).T  # numpy's cumsum is several times slower
    sums = (so_far @ sums.reshape(members, count, -1)).reshape(members, -1, f, width)
    return np.linalg.solve(sums[..., :f], sums[..., f:]).swapaxes(2, 3)[:, refits]
