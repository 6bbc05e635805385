"""What the recent past says about how to predict now.

The lifted form, each network, a linear model that keeps adapting, and the newest state all predict
that past again. They are mixed as would have served best, and the bounds are set as they would
have held.
"""

from __future__ import annotations

import numpy as np

from dknd_ros.model import arx, bounds
from dknd_ros.model.delays import lift_delays
from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.multistep import HISTORY, Multistep, disagreement
from dknd_ros.model.paths import ADAPTING, NETWORKS, NEWEST, Arrays, Mix, Start
from dknd_ros.model.scaling import Scaling

SHORTEST, LONGEST = 11, 300  # samples that are looked at
HORIZON = 20  # steps of each trial prediction
STRIDE = 10  # samples between their starts
AGES = np.r_[0, STRIDE // 2 : 190 : STRIDE]  # of the prediction's own start, and then of theirs
MEMORY = 100  # samples after which a miss counts 1/e as much
# Changing a share costs what its model's own misses would over so many samples, and what the
# held-out errors would over so many. So a robot at rest keeps its response to commands. Keeping a
# share costs what its model missed by more than the best, since large misses seldom cancel twice.
CAUTION, LOYALTY = 100, 60
# While the commands vary by more than this share of their variance in training, the recent past is
# a fair test, and the second cost fades. Not for the newest state: it is perfect for a joint that
# rests while others move.
LIVELY = 0.1
SHOCK = 2.0  # usual errors; a moment that all miss by as much, such as a knock, counts half
GROWTH = (1.01, 0.02)  # a step's, from which the adapting model loses its share; and over how much
QUANTILE = 0.92  # of the recent errors that the bounds are set to hold; the next will hold fewer
PATIENCE = 50  # samples of trials that count as much as the fitted bounds
WIDENING = (0.25, 10.0)  # its range


def starts_of_trials(samples: int) -> np.ndarray:
    """Where AGES lie in a past this long, as far back as the adapting model can be refitted."""
    return samples - 1 - AGES[samples - arx.LAGS > AGES]


class Recent:
    def __init__(self, dynamics: Multistep, arrays: Arrays, scaling: Scaling) -> None:
        self._dynamics, self._arrays, self._scaling = dynamics, arrays, scaling
        self.trust = dynamics.linear.trust
        self.steps = self.trust ** (2 * np.arange(HORIZON))
        self.linear_cost, self.newest_cost = map(self._cost, ("lifted_error", "baseline_error"))
        self.shock = SHOCK**2 * self.linear_cost / (LOYALTY * self.steps.sum())
        self.usual = dynamics.shares.T[..., None]  # (n, R, 1), the fitted model's shares
        # (n, R, R): column j moves a whole share from the fitted model to the j-th of the R.
        self.moves = np.eye(len(dynamics.shares)) - self.usual

    def start(self, past: np.ndarray, between: np.ndarray) -> Start:
        """From SHORTEST or more unwrapped states (P, n), and the commands (P - 1, m) between."""
        past, between, scaling = past[-LONGEST:], between[1 - LONGEST :], self._scaling
        now = starts_of_trials(len(past))
        back = np.maximum(now[:, None] + np.arange(1 - HISTORY, 1), 0)
        ahead = now[:, None] + np.arange(HORIZON)
        known, ahead = ahead < len(between), np.minimum(ahead, len(between) - 1)
        before, plans = between[back[:, :-1]], between[ahead]
        turns = scaling.turns(past[now])[:, None]

        dynamics, linear = self._dynamics, self._dynamics.linear
        starts = dynamics.start(past[back], before, np.maximum(HISTORY - 1 - now, 0))
        weights, shifted = self._refitted(past, between, now), past[back[:, -arx.LAGS :]] - turns
        with np.errstate(all="ignore"):
            lifted = linear_rollout(linear.A, linear.B, linear.C, starts.z, plans)
            held = np.hstack([before[:, 1 - arx.LAGS :], plans])
            adapting = arx.forecasts(weights, shifted, held) + turns
            networks = np.zeros((0, *lifted.shape))
            if dynamics.network and starts.state is not None:
                networks = dynamics.network.predict(starts.state, starts.newest, plans)
            each = np.stack(np.broadcast_arrays(lifted, adapting, past[now, None], *networks), 3)
            misses = (each - past[ahead + 1, :, None]) / scaling.state_scale[:, None]
            misses = np.nan_to_num(misses, nan=1e3).clip(-1e3, 1e3)

        worth = STRIDE * known * self.steps * np.exp((ahead + 1 - len(between)) / MEMORY)
        worth = worth[..., None] / (1 + np.min(misses**2, 3) / self.shock)
        weighted = (misses * np.sqrt(worth)[..., None]).transpose(2, 3, 0, 1)
        refit, tried = arx.as_linear(weights[0]), now[0] - now[-1]
        shares = self._shares(weighted.reshape(*each.shape[2:], -1), tried, between, refit.radius)
        z = np.append(lift_delays(shifted[:1], before[:1], arx.LAGS, []), 1)

        theirs = misses[..., NETWORKS].transpose(1, 3, 2, 0).copy()
        spread = disagreement(theirs, shares.T[NETWORKS] * scaling.state_scale)
        floor, familiar = self._arrays["floor"], np.ones(known.shape)
        limits = bounds.plan_bounds(floor, spread, familiar, starts.surprise)
        levels = abs(np.sum(misses * shares, 3)) * scaling.state_scale / limits
        level = np.sort(np.nan_to_num(levels[known]), 0)[int(QUANTILE * (known.sum() - 1))]
        widening = level.clip(*WIDENING) ** (tried / (tried + PATIENCE))
        return starts.first()._replace(mix=Mix(shares.T, weights[0], refit, z), widening=widening)

    def _cost(self, name: str) -> np.ndarray:
        """(n,): these held-out errors' squares over LOYALTY samples."""
        usual = bounds.extended(self._arrays[name], HORIZON) / self._scaling.state_scale
        return LOYALTY * self.steps @ np.minimum(usual, 1e3) ** 2 + 1e-9

    def _shares(
        self, misses: np.ndarray, tried: int, commands: np.ndarray, radius: float
    ) -> np.ndarray:
        """(n, R), from each model's weighted misses (n, R, ·) over so many samples.

        It is ridge regression of the fitted model's misses on how the others differed from it.
        """
        products, each = misses @ misses.swapaxes(1, 2), np.eye(misses.shape[1])
        own = CAUTION * np.einsum("nrr->nr", products) / tried
        products += (own - own.min(1, keepdims=True))[..., None] * each
        idle = 1 / (1 + (self._scaling.commands(commands).var(0).mean() / LIVELY) ** 2)
        costs = own + idle * self.linear_cost[:, None] + 1e-9
        costs[:, NEWEST] = self.newest_cost
        # An adapting model whose radius exceeds the robot's in training drops out, and wholly: the
        # least share of it would swamp a long prediction.
        moves = self.moves.copy()
        moves[..., ADAPTING] *= np.clip(1 - (radius * self.trust - GROWTH[0]) / GROWTH[1], 0, 1)
        moved = moves.swapaxes(1, 2) @ products
        normal = moved @ moves + costs[..., None] * each
        return (self.usual - moves @ np.linalg.solve(normal, moved @ self.usual))[..., 0]

    def _refitted(self, past: np.ndarray, between: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The linear model's weights (B, n, p), each from the samples up to one of these."""
        table, n = arx.regression(self._scaling, past, between), past.shape[1]
        parts = np.split(table, now[::-1] - arx.LAGS + 1)[:-1]
        sums = np.cumsum([part[:, :-n].T @ part for part in parts], 0)[::-1]
        # The ridge grows with the sums, so that no extreme past can make them singular.
        sums += self._arrays["arx"] + 1e-12 * abs(sums).max() * np.eye(*sums.shape[1:])
        return arx.solved(sums, self._scaling)
