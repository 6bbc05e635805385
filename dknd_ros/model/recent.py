"""What the recent past says about how to predict now.

The networks and a small linear model keep adapting to it. They, the lifted form and the newest
state all predict that past again. They are mixed as would have served best, and the bounds are set
as they would have held.
"""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from dknd_ros.model import arx, bounds
from dknd_ros.model.adaptation import SHARED, expected_misses
from dknd_ros.model.delays import lift_delays
from dknd_ros.model.linear import responses
from dknd_ros.model.multistep import Multistep, disagreement
from dknd_ros.model.paths import ADAPTING, HISTORY, NETWORKS, NEWEST, Arrays, Mix, Start
from dknd_ros.model.scaling import Scaling
from dknd_ros.model.widening import Widening, boldness, from_trials

SHORTEST = 11  # samples that are worth a look
LATEST = 300  # samples that the networks adapt to; the linear model takes all that it is given
HORIZON = 20  # steps of each trial prediction
STRIDE = 10  # samples between their starts
AGES = np.r_[0, STRIDE // 2 : LATEST : STRIDE]  # of the prediction's own start, and earlier ones
TRIALS = 20  # of those that are predicted from; the networks adapt to what led up to all of them
UNLIKE = 3  # a trial at the mean distance from the present counts 1 / (1 + this) as much
MEMORY = 100  # samples after which a miss counts 1/e as much
# Changing a share costs what its model's own misses would over so many samples, and what the
# held-out errors would over so many. So a robot at rest keeps its response to commands. Keeping a
# share costs what its model missed by more than the best, since large misses seldom cancel twice.
CAUTION, LOYALTY = 100, 20
WARINESS = 60  # the latter for the newest state, which is perfect for a joint that rests
SHOCK = 2.0  # usual errors; a moment that all miss by as much, such as a knock, counts half
GROWTH = (1.01, 0.02)  # a step's, from which the adapting model loses its share; and over how much


def earlier_starts(samples: int) -> np.ndarray:
    """Where AGES lie in a past this long, as far back as the linear model can be refitted."""
    return samples - 1 - AGES[samples - arx.LAGS > AGES]


class Recent:
    def __init__(self, dynamics: Multistep, arrays: Arrays, scaling: Scaling, chosen: int) -> None:
        self._dynamics, self._arrays, self._scaling = dynamics, arrays, scaling
        self._chosen = scaling.command_scale[:chosen]
        self.trust = dynamics.linear.trust
        self._responses = responses(dynamics.linear.impulses(HORIZON))
        self.steps = self.trust ** (2 * np.arange(HORIZON))
        linear, newest = map(self._squares, ("lifted_error", "baseline_error"))
        # An unstable robot stays near its newest state only by grace of its feedback.
        self.linear_cost, self.newest_cost = LOYALTY * linear, WARINESS * newest / self.steps[-1]
        self.shock = SHOCK**2 * linear / self.steps.sum()
        self.usual = dynamics.shares.T[..., None]  # (n, R, 1), the fitted model's shares
        # (n, R, R): column j moves a whole share from the fitted model to the j-th of the R.
        self.moves = np.eye(len(dynamics.shares)) - self.usual

    def start(self, past: np.ndarray, between: np.ndarray) -> Start:
        """From SHORTEST or more unwrapped states (P, n), and the commands (P - 1, m) between."""
        now, scaling = earlier_starts(len(past))[:TRIALS], self._scaling
        back = np.maximum(now[:, None] + np.arange(1 - arx.LAGS, 1), 0)
        ahead = now[:, None] + np.arange(HORIZON)
        known, ahead = ahead < len(between), np.minimum(ahead, len(between) - 1)
        before, plans = between[back[:, :-1]], between[ahead]
        turns = scaling.turns(past[now])[:, None]

        network, linear = self._dynamics.network, self._dynamics.linear
        weights, shifted = self._refitted(past, between, now), past[back] - turns
        with np.errstate(all="ignore"):
            starts, expected = self._observed(past, between)
            forced = self._responses @ plans.reshape(len(now), -1).T
            lifted = (linear.free(starts.z, HORIZON) + forced).transpose(2, 0, 1)
            adapting = arx.forecasts(weights, shifted, np.hstack([before, plans])) + turns
            networks = np.zeros((0, *lifted.shape))
            if network and starts.state is not None:
                networks = network.predict(starts.state, starts.newest, plans, expected)
            each = np.stack(np.broadcast_arrays(lifted, adapting, past[now, None], *networks), 3)
            misses = (each - past[ahead + 1, :, None]) / scaling.state_scale[:, None]
            misses = np.nan_to_num(misses, nan=1e3).clip(-1e3, 1e3)

        worth = STRIDE * known * self.steps * np.exp((ahead + 1 - len(between)) / MEMORY)
        worth *= self._likeness(past, between)[ahead[:, :1]]
        worth = worth[..., None] / (1 + np.min(misses**2, 3) / self.shock)
        weighted = (misses * np.sqrt(worth)[..., None]).transpose(2, 3, 0, 1)
        refit, tried = arx.as_linear(weights[0]), now[0] - now[-1]
        shares = self._shares(weighted.reshape(*each.shape[2:], -1), tried, refit.radius)
        z = np.append(lift_delays(shifted[:1], before[:1], arx.LAGS, []), 1)

        theirs = misses[..., NETWORKS].transpose(1, 3, 2, 0).copy()
        spread = disagreement(theirs, shares.T[NETWORKS] * scaling.state_scale)
        floor, familiar = self._arrays["floor"], np.ones(known.shape)
        limits = bounds.plan_bounds(floor, spread, familiar, starts.surprise)
        levels = abs(np.sum(misses * shares, 3)) * scaling.state_scale / limits
        bold = boldness(plans, before[:, -1:], self._chosen)
        found = from_trials(np.nan_to_num(levels[known]), bold[known], tried)
        widening = Widening(*found, between[-1], self._chosen)
        mix = Mix(shares.T, weights[0], refit, z, network)
        if network and expected is not None:
            mix = mix._replace(network=network.adapted(expected[:, 0]), expected=expected[:, 0])
        return starts.first(1)._replace(mix=mix, widening=widening)

    def _observed(self, past: np.ndarray, between: np.ndarray) -> tuple[Start, np.ndarray | None]:
        """The trials' starts, and the misses that their networks expect, if the model can tell."""
        now, moments = earlier_starts(len(past)), self._arrays.get("feature_moments")
        back = np.maximum(now[:, None] + np.arange(1 - HISTORY, 1), 0)
        windows = past[back], between[back[:, :-1]], np.maximum(HISTORY - 1 - now, 0)
        if moments is None or len(now) <= SHARED:  # or no trial would have tested a correction
            return self._dynamics.start(*windows).first(TRIALS), None
        record = np.zeros((HISTORY - 1, len(moments), moments.shape[1] + past.shape[1], len(now)))
        starts = self._dynamics.start(*windows, record)
        # Each window gives the steps since the one before it, when its filter has settled most.
        counted = back[:, -STRIDE - 1 : -1] >= np.r_[now[1:], arx.LAGS - 1][:, None]
        record = record[-STRIDE:].transpose(1, 3, 0, 2)
        return starts.first(TRIALS), expected_misses(record, counted, moments, TRIALS)

    def _likeness(self, past: np.ndarray, between: np.ndarray) -> np.ndarray:
        """(P - 1,), 1 on average: how near each state and its command are to the present ones."""
        points = self._scaling.points(past, np.vstack([between, between[-1]]))
        distances = np.square(points[:-1] - points[-1]).sum(1)
        near = 1 / (1 + UNLIKE * distances / (distances.mean() + 1e-9))
        return near / near.mean()

    def _squares(self, name: str) -> np.ndarray:
        """(n,): these held-out errors' squares, summed over a trial's steps."""
        usual = bounds.extended(self._arrays[name], HORIZON) / self._scaling.state_scale
        return self.steps @ np.minimum(usual, 1e3) ** 2 + 1e-10

    def _shares(self, misses: np.ndarray, tried: int, radius: float) -> np.ndarray:
        """(n, R), from each model's weighted misses (n, R, ·) over so many samples.

        It is ridge regression of the fitted model's misses on how the others differed from it.
        """
        products, each = misses @ misses.swapaxes(1, 2), np.eye(misses.shape[1])
        own = CAUTION * np.einsum("nrr->nr", products) / tried
        products += (own - own.min(1, keepdims=True))[..., None] * each
        costs = own + self.linear_cost[:, None]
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
        sums = np.array([*accumulate(part[:, :-n].T @ part for part in parts)][::-1])
        # The ridge grows with the sums, so that no extreme past can make them singular.
        sums += self._arrays["arx"] + 1e-12 * abs(sums).max() * np.eye(*sums.shape[1:])
        return arx.solved(sums, self._scaling)
