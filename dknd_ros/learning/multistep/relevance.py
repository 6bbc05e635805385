"""Ridge penalties chosen by the data's evidence, one for each output and group of regressors.

With little or very noisy data, one penalty is too weak on the signals that do not matter to an
output, and too strong on those that do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

ROUNDS = 10
MOST_WORK = 5e7  # outputs times regressors cubed; all folds' rounds then take about 0.3 s


class Sums(NamedTuple):
    """All that least squares needs of regressors X (N, p) and outputs Y (N, n)."""

    gram: np.ndarray  # XᵀX
    moment: np.ndarray  # XᵀY
    power: np.ndarray  # the diagonal of YᵀY
    rows: np.ndarray  # N


def affordable(outputs: int, regressors: int) -> bool:
    return outputs * regressors**3 <= MOST_WORK


def groups(n: int, m: int, lags: int, features: int) -> np.ndarray:
    """Labels of [delays, features, 1, u]: a signal's newest value has one, its past another."""
    states, commands = np.arange(n), n + np.arange(m)
    pasts = n + m + np.r_[np.tile(states, lags - 1), np.tile(commands, lags - 1)]
    feature, constant = 2 * (n + m), 2 * (n + m) + 1
    return np.r_[states, pasts, np.full(features, feature), constant, commands]


def penalties(sums: Sums, labels: np.ndarray, outputs: int) -> np.ndarray:
    """(outputs, p) for the first outputs, by MacKay's updates."""
    gram, moment, power = sums.gram, sums.moment.T[:outputs], sums.power[:outputs]
    member = (labels[:, None] == np.unique(labels)).astype(float)
    penalty = np.full(moment.shape, 0.01)
    for _ in range(ROUNDS):
        covariance = np.linalg.inv(gram + penalty[:, :, None] * np.eye(len(gram)))
        weights = (covariance @ moment[..., None])[..., 0]
        determined = 1 - penalty * np.diagonal(covariance, 0, 1, 2)
        residual = power - np.sum((2 * moment - weights @ gram) * weights, 1)
        noise = np.maximum(residual, 1e-12 * power) / np.maximum(sums.rows - determined.sum(1), 1)
        by_group = noise[:, None] * (determined @ member) / (weights**2 @ member + 1e-100)
        penalty = np.clip(by_group, 1e-7, 1e6) @ member.T
    return penalty
