"""A, B and C in closed form: ridge regression on z, with its settings chosen on held-out data."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dknd_ros.learning.multistep import relevance
from dknd_ros.learning.multistep.relevance import Sums
from dknd_ros.model.delays import lift_delays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import FOLDS, Series, Windows

LAGS = (1, 2, 3, 5, 10, 15)
RIDGES = (1e-7, 1e-5, 1e-3, 1e-1, 3.0, 100.0)  # in units of one sample
BY_EVIDENCE = 0.0  # in place of a ridge: see relevance.py
OFFSETS = (0.1, 0.03, 0.01, 0.003, 0.0)  # in spreads; see `free_offset`
FREE = 0.03  # the share of the held-out error's growth that an offset may add


class Lifted(NamedTuple):
    lags: int
    ridges: tuple[float, float]  # on all of z, and the extra on the features
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    errors: np.ndarray  # (B, H, n), each from a fit that had not seen its fold
    score: float


class Regression:
    """z⁺ from z = [delays, sines, cosines, features, 1] and u.

    The delays shift by construction. The newest state, the sines and cosines and the features
    (N, ·), where given, are regressed, as changes from staying put or from a `prior` (A, B).
    """

    def __init__(
        self,
        series: Series,
        scaling: Scaling,
        lags: int,
        features: np.ndarray | None = None,
        prior: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        n, m = len(scaling.state_mean), len(scaling.command_mean)
        self._series, self._scaling, self._lags = series, scaling, lags
        self._features = np.zeros((len(series), 0)) if features is None else features
        self._delays = lags * (n + m) - m
        size = self._delays + 2 * len(series.angles) + self._features.shape[1] + 1
        self._learned = np.r_[:n, self._delays : size - 1]
        self._base = np.hstack(prior) if prior else self._shift(size)
        self._design = self._scaled(size)
        self._discount = measures.trust(prior[0]) if prior else 1.0
        rows = np.flatnonzero((series.before >= lags - 1) & (series.after > 0))
        self.rows = len(rows)
        folds = [self._sum(rows[series.fold[rows + 1] == fold]) for fold in range(FOLDS)]
        total = Sums(*(np.sum(parts, 0) for parts in zip(*folds)))
        # The data without each fold in turn, and then all of it.
        self._sums = [*(Sums(*map(np.subtract, total, fold)) for fold in folds), total]

    @property
    def ridges(self) -> tuple[float, ...]:
        """The choices that it has."""
        outputs = len(self._scaling.state_mean)
        return (
            (*RIDGES, BY_EVIDENCE) if relevance.affordable(outputs, len(self._design)) else RIDGES
        )

    @cached_property
    def _relevance(self) -> list[np.ndarray]:
        """Penalties (n, ·) for each of the sums, so that no fold has a say in its own."""
        n, m = len(self._scaling.state_mean), len(self._scaling.command_mean)
        labels = relevance.groups(n, m, self._lags, len(self._learned) - n)
        return [relevance.penalties(sums, labels, n) for sums in self._sums]

    def _sum(self, rows: np.ndarray) -> Sums:
        width, outputs = len(self._design), len(self._learned)
        gram, moment = np.zeros((width, width)), np.zeros((width, outputs))
        power = np.zeros(outputs)
        for at in range(0, len(rows), 4096):
            now = rows[at : at + 4096]
            z = np.hstack([self._lift(now), self._series.commands[now]])
            x = z @ self._design.T
            y = self._lift(now + 1, 1)[:, :-1] - z @ self._base[self._learned].T
            gram, moment, power = gram + x.T @ x, moment + x.T @ y, power + np.sum(y**2, 0)
        return Sums(gram, moment, power, np.array(len(rows)))

    def _lift(self, rows: np.ndarray, lags: int = 0) -> np.ndarray:
        lags, series = lags or self._lags, self._series
        past = series.past(rows, max(lags, 2))
        delays = lift_delays(
            series.states[past], series.commands[past[:, :-1]], lags, series.angles
        )
        return np.hstack([delays, self._features[rows], np.ones((len(rows), 1))])

    def solve(
        self,
        windows: Windows,
        ridge: float,
        feature_ridge: float = 0.0,
        offset: float = 0.0,
        *,
        loaded: bool = False,
    ) -> Lifted:
        """As if each signal could also read high or low, throughout, by `offset` of its spread.

        If `loaded`, the constant has no penalty.
        """
        n, size = len(self._scaling.state_mean), len(self._base)
        penalty = np.full(len(self._design), max(ridge, RIDGES[0]))
        penalty[size - 1 - self._features.shape[1] : size - 1] += feature_ridge
        if loaded:
            penalty[size - 1] = RIDGES[0]

        def matrices(without: int) -> np.ndarray:
            gram, moment, _, count = self._sums[without]
            gram = gram + np.diag(penalty) + count * offset**2 * self._offsets
            both, weights = self._base.copy(), np.linalg.solve(gram, moment).T
            if ridge == BY_EVIDENCE:
                each = gram + self._relevance[without][:, :, None] * np.eye(len(gram))
                weights[:n] = np.linalg.solve(each, moment.T[:n, :, None])[..., 0]
            both[self._learned] += weights @ self._design
            return both

        z, predicted = self._lift(windows.starts), np.empty_like(windows.future)
        for fold in range(FOLDS):
            both = matrices(fold)
            rows = self._series.fold[windows.starts] == fold
            state = z[rows]
            with np.errstate(all="ignore"):
                for t in range(predicted.shape[1]):
                    state = np.hstack([state, windows.plans[rows, t]]) @ both.T
                    predicted[rows, t] = state[:, :n]
        errors = measures.errors(predicted, windows)
        A, B = np.hsplit(matrices(FOLDS), [size])
        score = measures.score(errors, self._scaling.state_scale, self._discount)
        return Lifted(self._lags, (ridge, feature_ridge), A, B, np.eye(n, size), errors, score)

    def free_offset(self, windows: Windows, ridges: tuple[float, float], discount: float) -> float:
        """The largest offset that `solve` can allow for at next to no cost.

        Signals that moved together get huge weights that cancel, until the two part on another day.
        Errors are geometric means, so no signal that is all noise decides. The first step's may be
        all noise too, so the cost is judged against their growth after it.
        """
        errors = [measures.rms(self.solve(windows, *ridges, offset).errors) for offset in OFFSETS]
        logs = np.log(errors / self._scaling.state_scale + 1e-9).mean(2)
        scores = np.exp(np.average(logs, 1, discount ** (2 * np.arange(logs.shape[1]))))
        growth = max(scores.min() - np.exp(logs[-1, 0]), 0)
        return OFFSETS[np.argmax(scores <= scores.min() + FREE * growth)]

    @cached_property
    def _offsets(self) -> np.ndarray:
        """(p, p): the regressors' covariance if each signal is off by its spread at every lag.

        Each feature is off too, or the fit would lean on them instead.
        """
        s, lags, size = self._scaling, self._lags, len(self._base)
        n, m = len(s.state_mean), len(s.command_mean)
        states, commands = np.vsplit(np.diag(np.r_[s.state_scale, s.command_scale]), [n])
        rest = np.zeros((size - self._delays, n + m))
        rows = [*[states] * lags, *[commands] * (lags - 1), rest, commands]
        signals, features = self._design @ np.vstack(rows), self._features.var(0)
        return signals @ signals.T + np.diag(np.pad(features, (size - 1 - len(features), m + 1)))

    def _shift(self, size: int) -> np.ndarray:
        """[A B] of a robot that stands still."""
        n, m = len(self._scaling.state_mean), len(self._scaling.command_mean)
        source = np.arange(size)
        source[n : self._lags * n] -= n
        source[self._lags * n : self._delays] -= m
        if self._lags > 1:
            source[self._lags * n : self._lags * n + m] = size + np.arange(m)
        return np.eye(size + m)[source]

    def _scaled(self, size: int) -> np.ndarray:
        """The matrix that takes [z, u] to regressors near one, the same after any whole turn."""
        s, lags, one = self._scaling, self._lags, size - 1
        n, a = len(s.state_mean), len(s.angles)
        rest = np.zeros(size - self._delays)
        mean = np.r_[np.tile(s.state_mean, lags), np.tile(s.command_mean, lags - 1), rest]
        scale = np.r_[np.tile(s.state_scale, lags), np.tile(s.command_scale, lags - 1), rest + 1]
        design = np.eye(size + len(s.command_mean))
        design[:, one] -= np.r_[mean, s.command_mean]
        for j, i in enumerate(s.angles):
            past = np.arange(lags) * n + i
            design[past, one] = 0
            design[past, i] -= 1
            pair = [self._delays + j, self._delays + a + j]
            sin, cos = np.sin(s.state_mean[i]), np.cos(s.state_mean[i])
            design[np.ix_(pair, [*pair, one])] = [[cos, -sin, 0], [sin, cos, -1]]
            scale[pair] = s.state_scale[i]
        return design / np.r_[scale, s.command_scale][:, None]


def fit_delays(series: Series, scaling: Scaling, windows: Windows) -> Lifted:
    """The best linear model on delays alone: first its lags, then its ridge."""
    regressions = [Regression(series, scaling, lags) for lags in LAGS]
    # Lags that most of the data cannot supply would be fitted on too little and used on padding.
    usable = [r for r in regressions if r.rows >= 0.7 * regressions[0].rows]
    tried = [
        (regression.solve(windows, ridge), regression)
        for regression in usable
        for ridge in sorted({1e-3, BY_EVIDENCE} & {*regression.ridges})
    ]
    _, regression = min(tried, key=lambda pair: _cost(pair[0]))
    return min((regression.solve(windows, ridge) for ridge in regression.ridges), key=_cost)


def _cost(fit: Lifted) -> float:
    """Near-ties go to the evidence, and then to more lags, as it mutes the useless ones."""
    return fit.score * (1 - 0.001 * fit.lags if fit.ridges[0] == BY_EVIDENCE else 1.05)
