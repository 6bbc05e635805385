"""Ridge penalties chosen by the data's evidence, one for each output and group of regressors.

With little or very noisy data, one penalty is too weak on the signals that do not matter to an
output, and too strong on those that do.
"""

from __future__ import annotations

import numpy as np

ROUNDS = 15
MOST_WORK = 2e8  # outputs times regressors cubed; a round then takes about 20 ms


def affordable(outputs: int, regressors: int) -> bool:
    return outputs * regressors**3 <= MOST_WORK


def penalties(
    gram: np.ndarray, moment: np.ndarray, power: np.ndarray, rows: int, groups: np.ndarray
) -> np.ndarray:
    """(n, p) by MacKay's updates, from XᵀX (p, p), YᵀX (n, p), diag YᵀY (n,) and labels (p,)."""
    member = (groups[:, None] == np.unique(groups)).astype(float)
    penalty = np.full(moment.shape, 0.01)
    for _ in range(ROUNDS):
        covariance = np.linalg.inv(gram + penalty[:, :, None] * np.eye(len(gram)))
        weights = (covariance @ moment[..., None])[..., 0]
        determined = 1 - penalty * np.diagonal(covariance, 0, 1, 2)
        residual = power - np.sum((2 * moment - weights @ gram) * weights, 1)
        noise = np.maximum(residual, 1e-12 * power) / np.maximum(rows - determined.sum(1), 1)
        by_group = noise[:, None] * (determined @ member) / (weights**2 @ member + 1e-100)
        penalty = np.clip(by_group, 1e-7, 1e6) @ member.T
    return penalty
