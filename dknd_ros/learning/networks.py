"""Training the networks of `dknd_multistep`: from nothing, from an earlier fit, or after a change."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dknd_ros.learning.descent import K, Arrays, Descent, Problem
from dknd_ros.learning.lifted import Lifted
from dknd_ros.learning.series import FOLDS, Series
from dknd_ros.learning.subspace import LinearStart, Subspace
from dknd_ros.model.network import WEIGHTS
from dknd_ros.model.scaling import Scaling

UNITS, PRODUCTS = K("UNITS", 12), K("PRODUCTS", 12)
HIDDEN = (0, 1, 2, 4, 6, 10)  # numbers of hidden states to choose from
WINDOWS = K("WINDOWS", 700)
STEPS = K("STEPS", 20)


@dataclass
class Trainer:
    series: Series
    scaling: Scaling
    random: np.random.Generator
    go_on: Callable[[float], bool]  # takes the share done; false once time is up
    device: str
    horizon: int
    nonlinear: bool
    noise_term: bool

    def cold(self, delays: Lifted) -> dict[str, np.ndarray] | None:
        """Start linear, and let the nonlinear weights grow for as long as held-out error falls."""
        start = self._linear_start(delays)
        if start is None:
            return None
        arrays = self._widened(start, *((UNITS, PRODUCTS) if self.nonlinear else (0, 0)))
        priors = np.minimum(K("P0", 0.03) * K("GROW", 1.5) ** np.arange(STEPS), K("PMAX", 0.5))
        return self._descend(arrays, arrays, self._spread, priors)

    def warm(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """A few steps from an earlier fit."""
        centre = {**arrays, "outer": arrays["outer"].copy()}
        centre["outer"][:, :, arrays["inner"].shape[2] :] = 0
        return self._descend(arrays, centre, self._spread, [arrays["prior"][0]] * 3, False)

    def adapted(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """Keep what an earlier fit knows, and change as little of it as the data demands."""

        def spread(arrays: Arrays, prior: float) -> dict[str, np.ndarray]:
            result = {name: 0.3 * prior * s for name, s in self._spread(arrays, 0.1).items()}
            m = arrays["mixer"].shape[1]
            result["mixer"] = np.hstack([0.3 * np.eye(m), np.full((m, 1), 0.3)])
            return result

        priors = [0.01, 0.01, 0.03, 0.1, 0.3, 1.0, 1.0, 3.0]
        return {**self._descend(arrays, arrays, spread, priors, False), "prior": arrays["prior"]}

    def _problem(self, count: int) -> Problem:
        series = self.series
        starts = series.starts(max(count, len(series) * count // 10_000))
        return Problem(series, self.scaling, series.windows(starts, self.horizon), self.device)

    def _linear_start(self, delays: Lifted) -> Arrays | None:
        """The fewest hidden states that predict about as well as any number."""
        subspace, problem = Subspace(self.series, self.scaling, delays), self._problem(K("LW", 250))
        tried: list[tuple[float, Arrays]] = []
        for hidden in sorted({min(count, subspace.most) for count in HIDDEN}):
            if not self.go_on(0.1 + 0.02 * len(tried)):
                break
            arrays = self._linear(subspace.start(hidden))
            descent = Descent(problem, arrays, self.random)
            descent.set_prior(arrays, self._spread(arrays, 0.0))
            for _ in range(K("LS", 2)):
                descent.step()
            tried.append((descent.score(), descent.arrays(descent.theta)))
            if os.environ.get("V"): print("hidden", hidden, tried[-1][0], "arx", delays.lags, delays.ridge, delays.score)
        best = min((score for score, _ in tried), default=0.0)
        return next((arrays for score, arrays in tried if score <= K("TIE", 1.02) * best), None)

    def _descend(
        self,
        arrays: Arrays,
        centre: Arrays,
        spread: Callable[[Arrays, float], Arrays],
        priors: Iterable[float],
        cold: bool = True,
    ) -> dict[str, np.ndarray]:
        """Step once under each prior, and keep the weights that do best on the held-out folds."""
        priors = list(priors)
        descent = Descent(self._problem(WINDOWS), arrays, self.random)
        descent.set_prior(centre, spread(arrays, priors[0]))
        # An earlier fit has seen the held-out data, so its score is no fair rival.
        best, theta, chosen, stalled = descent.score() if cold else np.inf, descent.theta, priors[0], 0
        for i, prior in enumerate(priors):
            if stalled >= K("PATIENCE", 4) or not self.go_on(0.25 + 0.7 * i / len(priors)):
                break
            descent.set_prior(centre, spread(arrays, prior))
            descent.step()
            score = descent.score()
            if os.environ.get("V"): print(i, prior, score)
            stalled = 0 if score < 0.997 * best else stalled + 1
            if score < best:
                best, theta, chosen = score, descent.theta, prior
        if cold and self.noise_term and self.nonlinear:
            descent.theta, descent.point = theta, None
            descent.set_prior(centre, spread(arrays, chosen))
            if self.go_on(0.95):
                descent.step(noise_term=K("NOISE", 3.0))
                if os.environ.get("V"): print("noise", best, descent.score())
                theta = descent.theta if descent.score() < best else theta
        return {**descent.arrays(theta), "prior": np.array([chosen])}

    def _linear(self, start: LinearStart) -> dict[str, np.ndarray]:
        scaling, (d, q) = self.scaling, start.step.shape
        n, m = len(scaling.state_mean), len(scaling.command_mean)
        features = scaling.features(self.series.states)
        hidden = np.tile([[-4.0], [4.0]], d - n)
        columns = [features[:, :n], hidden, features[:, scaling.angles], features[:, n:]]
        columns += [scaling.commands(self.series.commands), np.array([[0.0], [2.0]])]
        low, high = (np.concatenate([edge(c, 0) for c in columns]) for edge in (np.min, np.max))
        margin = K("MARGIN", 0.1) * (high - low)
        layers = {
            "mixer": np.eye(m, m + 1),
            "inner": np.zeros((0, q)),
            "outer": start.step,
            "gain": np.hstack([start.gain, 0 * start.gain]),
        }
        arrays = {name: np.stack([layer] * FOLDS) for name, layer in layers.items()}
        return {**arrays, "clamp": np.array([low - margin, high + margin])}

    def _widened(self, linear: Arrays, units: int, products: int) -> dict[str, np.ndarray]:
        """Add random nonlinear features, with no effect yet."""
        _, d, q = linear["outer"].shape
        weights = self._input_weights(linear)
        inner = self.random.standard_normal((FOLDS, units + 2 * products, q)) * weights
        inner *= K("INIT", 1.0) / np.linalg.norm(weights)
        outer = np.concatenate([linear["outer"], np.zeros((FOLDS, d, units + products))], 2)
        return {**linear, "inner": inner, "outer": outer}

    def _input_weights(self, arrays: Arrays) -> np.ndarray:
        """How much each entry of x (q,) may matter: nothing for a raw angle or a constant signal."""
        low, high = arrays["clamp"]
        weights = (high - low > 1e-6).astype(float)
        weights[len(self.scaling.state_mean) : arrays["outer"].shape[1]] *= K("HID", 0.5)
        weights[self.scaling.angles] = 0
        return weights

    def _spread(self, arrays: Arrays, prior: float) -> dict[str, np.ndarray]:
        """The prior's standard deviations. `prior` sets the nonlinear part's, against the linear."""
        spread = {name: np.zeros(arrays[name].shape[1:]) for name in WEIGHTS}
        weights, q = self._input_weights(arrays), arrays["inner"].shape[2]
        pace = np.linalg.norm(arrays["outer"][:, :, :q], axis=2).mean(0)[:, None] + 1e-6
        spread["outer"][:, :q] = K("LIN", 0.3) * pace * (weights > 0)
        spread["outer"][:, q:] = prior * pace * 0.3
        spread["inner"][:] = K("INNER", 0.3) * weights
        spread["gain"][:] = 0.5 * (np.abs(arrays["gain"]).mean(0).max(1)[:, None] + 0.5)
        return spread
