"""Training the networks of `dknd_multistep`: afresh, from an earlier fit, or after a change."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dknd_ros.learning.descent import Descent, Problem
from dknd_ros.learning.lifted import Lifted
from dknd_ros.learning.series import FOLDS
from dknd_ros.learning.subspace import LinearStart, Subspace
from dknd_ros.learning.task import Task
from dknd_ros.model.network import WEIGHTS, Arrays

UNITS, PRODUCTS = 12, 12
HIDDEN = (0, 1, 2, 4, 6, 10)  # numbers of hidden states to choose from
STATE_COST = 0.02  # the share by which each one must cut the held-out error
WINDOWS = 700  # descended on; more for a long series
STEPS, PATIENCE = 30, 5  # at most, and in a row without a gain
NOISE_TERM = 3.0  # its weight, in the one step that tries it


class Trainer:
    def __init__(self, task: Task, discount: float) -> None:
        self._task, self._discount = task, discount
        self._series, self._scaling = task.series, task.scaling
        self._random = np.random.default_rng(task.seed)

    def cold(self, delays: Lifted) -> dict[str, np.ndarray] | None:
        """Start linear, and let the nonlinear weights grow for as long as held-out error falls."""
        start = self._linear_start(delays)
        if start is None:
            return None
        arrays = self._widened(start, *((UNITS, PRODUCTS) if self._task.nonlinear else (0, 0)))
        priors = [min(0.03 * 1.5**step, 1.0) for step in range(STEPS)]
        return self._descend(arrays, arrays, self._spread, priors)

    def warm(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """A few steps from an earlier fit."""
        centre = {**arrays, "outer": arrays["outer"].copy()}
        centre["outer"][:, :, arrays["inner"].shape[2] :] = 0
        return self._descend(arrays, centre, self._spread, [arrays["prior"][0]] * 3, cold=False)

    def adapted(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """Keep what an earlier fit knows, and change as little of it as the data demands."""

        def spread(arrays: Arrays, prior: float) -> dict[str, np.ndarray]:
            result = {name: 0.3 * prior * s for name, s in self._spread(arrays, 0.1).items()}
            (_, m, _), q = arrays["mixer"].shape, arrays["inner"].shape[2]
            # A payload scales the couplings that exist; a weak actuator or a current, the commands.
            result["outer"][:, :q] += min(prior, 0.3) * np.abs(arrays["outer"][:, :, :q].mean(0))
            result["mixer"] = np.hstack([0.3 * np.eye(m), np.full((m, 1), 0.3)])
            return result

        priors = [0.03, 0.1, 0.1, 0.3, 0.3, 0.3, 1.0, 1.0, 1.0]
        return {
            **self._descend(arrays, arrays, spread, priors, cold=False, tie=0.99),
            "prior": arrays["prior"],
        }

    def _problem(self, count: int) -> Problem:
        series = self._series
        starts = series.starts(len(series))
        most = max(count, len(series) * count // 10_000)
        starts = series.varied(starts, most)
        return Problem(
            series,
            self._scaling,
            series.windows(starts, self._task.horizon),
            self._discount,
            self._task.device,
        )

    def _linear_start(self, delays: Lifted) -> Arrays | None:
        """The linear model whose hidden states are worth their number."""
        subspace, problem = Subspace(self._series, self._scaling, delays), self._problem(250)
        tried: list[tuple[float, Arrays]] = []
        counts = sorted({min(count, subspace.most) for count in HIDDEN})
        for start in (subspace.drifting(), *map(subspace.start, counts)):
            if not self._task.go_on(0.1 + 0.02 * len(tried)):
                break
            arrays = self._linear(start)
            descent = Descent(problem, arrays, self._random)
            descent.set_prior(arrays, self._spread(arrays, 0.0))
            for _ in range(2):
                descent.step()
            cost = descent.score() * (1 + STATE_COST) ** len(start.step)
            tried.append((cost, descent.arrays(descent.theta)))
        return min(tried, key=lambda pair: pair[0])[1] if tried else None

    def _descend(
        self,
        arrays: Arrays,
        centre: Arrays,
        spread: Callable[[Arrays, float], Arrays],
        priors: Sequence[float],
        *,
        cold: bool = True,
        tie: float = 1.015,
    ) -> dict[str, np.ndarray]:
        """Step once under each prior, and keep the weights that do best on the held-out folds.

        A later step is kept if it scores at most `tie` times the best before it. That is above 1
        as a rule, since the networks' mean overfits less than each of them does.
        """
        descent = Descent(self._problem(WINDOWS), arrays, self._random)
        descent.set_prior(centre, spread(arrays, priors[0]))
        # An earlier fit has seen the held-out data, so its score is no fair rival.
        best = kept = descent.score() if cold else np.inf
        theta, chosen, stalled = descent.theta, priors[0], 0
        for i, prior in enumerate(priors):
            if stalled >= PATIENCE or not self._task.go_on(0.25 + 0.7 * i / len(priors)):
                break
            descent.set_prior(centre, spread(arrays, prior))
            descent.step()
            score = descent.score()
            # With little data the score is erratic, and a looser prior may still pay.
            stalled = 0 if score < 0.997 * best or prior < priors[-1] else stalled + 1
            if score <= tie * best:
                kept, theta, chosen = score, descent.theta, prior
            best = min(best, score)
        if cold and self._task.noise_term and self._task.nonlinear:
            descent.theta, descent.point = theta, None
            descent.set_prior(centre, spread(arrays, chosen))
            if self._task.go_on(0.95):
                descent.step(noise_term=NOISE_TERM)
                theta = descent.theta if descent.score() < kept else theta
        return {**descent.arrays(theta), "prior": np.array([chosen])}

    def _linear(self, start: LinearStart) -> dict[str, np.ndarray]:
        scaling, (d, q) = self._scaling, start.step.shape
        n, m = len(scaling.state_mean), len(scaling.command_mean)
        features = scaling.features(self._series.states)
        hidden = np.tile([[-4.0], [4.0]], d - n)
        columns = [features[:, :n], hidden, features[:, scaling.angles], features[:, n:]]
        columns += [scaling.commands(self._series.commands), np.array([[0.0], [2.0]])]
        low, high = (np.concatenate([edge(c, 0) for c in columns]) for edge in (np.min, np.max))
        margin = 0.1 * (high - low)
        layers = {
            "mixer": np.eye(m, m + 1),
            "inner": np.zeros((0, q)),
            "outer": start.step,
            "gain": start.gain,
        }
        arrays = {name: np.stack([layer] * FOLDS) for name, layer in layers.items()}
        return {**arrays, "clamp": np.array([low - margin, high + margin])}

    def _widened(self, linear: Arrays, units: int, products: int) -> dict[str, np.ndarray]:
        """Add random nonlinear features, with no effect yet."""
        _, d, q = linear["outer"].shape
        weights = self._input_weights(linear)
        inner = self._random.standard_normal((FOLDS, units + 2 * products, q)) * weights
        inner /= np.linalg.norm(weights)
        outer = np.concatenate([linear["outer"], np.zeros((FOLDS, d, units + products))], 2)
        return {**linear, "inner": inner, "outer": outer}

    def _input_weights(self, arrays: Arrays) -> np.ndarray:
        """How much each entry of x (q,) may matter: nothing for a raw angle or a constant."""
        low, high = arrays["clamp"]
        weights = (high - low > 1e-6).astype(float)
        weights[len(self._scaling.state_mean) : arrays["outer"].shape[1]] *= 0.5
        weights[self._scaling.angles] = 0
        return weights

    def _spread(self, arrays: Arrays, prior: float) -> dict[str, np.ndarray]:
        """The prior's standard deviations. `prior` scales those of the nonlinear part."""
        spread = {name: np.zeros(arrays[name].shape[1:]) for name in WEIGHTS}
        weights, q = self._input_weights(arrays), arrays["inner"].shape[2]
        pace = np.linalg.norm(arrays["outer"][:, :, :q], axis=2).mean(0)[:, None] + 1e-6
        spread["outer"][:, :q] = 0.3 * np.maximum(pace, 0.1) * (weights > 0)
        spread["outer"][:, q:] = prior * pace * 0.3
        spread["inner"][:] = 0.3 * weights
        spread["gain"][:] = 0.5 * (np.abs(arrays["gain"]).mean(0).max(1)[:, None] + 0.5)
        return spread
