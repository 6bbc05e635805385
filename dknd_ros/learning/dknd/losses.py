"""The closed form and the two loss terms of "Deep Koopman Learning using Noisy Data".

Data matrices have one column per sample, as in the paper, and may have leading batch axes:
lifted states G and their successors G_next (r, T), commands U (m, T), measurements Y (n, T).
"""

from __future__ import annotations

import torch
from torch import Tensor


def _squared(matrix: Tensor) -> Tensor:
    return matrix.square().sum((-2, -1))


def _inverse_gram(data: Tensor, ridge: float) -> Tensor:
    eye = torch.eye(data.shape[-2], dtype=data.dtype, device=data.device)
    return torch.linalg.inv(data @ data.mT + ridge * eye)


class Koopman:
    """[A B] and C by least squares, and the losses at them. A tiny ridge covers a lost rank."""

    def __init__(
        self, G: Tensor, G_next: Tensor, U: Tensor, Y: Tensor, ridge: float = 1e-9
    ) -> None:
        self._G, self._G_next, self._Y = G, G_next, Y
        self._stacked = torch.cat([G, U], -2)
        self._inverse_stacked = _inverse_gram(self._stacked, ridge)
        self._inverse = _inverse_gram(G, ridge)
        self.AB = G_next @ self._stacked.mT @ self._inverse_stacked
        self.C = Y @ G.mT @ self._inverse

    def fit_loss(self) -> Tensor:
        """L_f,1: the error of one lifted step and of reading the state back. A, B, C are held."""
        step = self._G_next - self.AB.detach() @ self._stacked
        reading = self._Y - self.C.detach() @ self._G
        return (_squared(step) + _squared(reading)) / (2 * self._G.shape[-1])

    def noise_loss(self) -> Tensor:
        """L_f,2: a bound on how far bounded measurement noise can move A, B and C."""
        G, G_next = _squared(self._G), _squared(self._G_next)
        step = _squared(self._inverse_stacked) * ((G_next + _squared(self.AB)) * G + G_next)
        reading = _squared(self._inverse) * _squared(self.C) * G
        return (step + reading) / (2 * self._G.shape[-1])
