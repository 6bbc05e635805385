"""`dknd_multistep`: a linear model on delays, then networks on top, each judged on held-out data."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np

from dknd_ros.learning import scoring
from dknd_ros.learning.lifted import RIDGES, Lifted, Regression, fit_delays
from dknd_ros.learning.series import FOLDS, HORIZON, Series, Windows
from dknd_ros.learning.task import Fitted, Task
from dknd_ros.model.multistep import Multistep
from dknd_ros.model.network import WEIGHTS, Network
from dknd_ros.model.scaling import Scaling, wrap

WORTHWHILE = 0.9  # the networks' features join z only if they cut its error to this share


def fit_multistep(task: Task) -> Fitted:
    series, scaling = task.series, task.scaling
    earlier = task.earlier.arrays if task.earlier else {}
    judged = series.held_out(400)
    if task.adapt:
        delays = None
    else:
        delays = fit_delays(series, scaling, judged)
    weights = _train(task, delays, earlier) if task.go_on(0.1) else None
    if weights is None and task.adapt and "outer" in earlier:
        weights = {name: earlier[name] for name in (*WEIGHTS, "clamp", "prior")}

    network = Network(weights, scaling) if weights else None
    held_out = series.held_out(1500, 2 * HORIZON)
    if delays is None:
        kept = earlier.get("lifted", np.zeros(0)).astype(int)
        features = _features(network, series, scaling)[:, kept] if network else None
        prior = (earlier["A"], earlier["B"])
        regression = Regression(series, scaling, int(earlier["lags"][0]), features, prior)
        best = min((regression.solve(r, judged) for r in RIDGES[2:]), key=lambda fit: fit.score)
        lifted = regression.solve(best.ridge, held_out)
    else:
        kept, lifted = _lifted(task, delays, network, judged, held_out)
    arrays = {"A": lifted.A, "B": lifted.B, "C": lifted.C, "lags": np.array([lifted.lags])}
    errors = lifted.errors
    if weights:
        theirs = _network_errors(weights, series, scaling, held_out)
        blend = _blend(theirs, lifted.errors)
        if os.environ.get("V"): print("blend", blend, "kept", len(kept))
        arrays |= {**weights, "blend": blend, "lifted": kept}
        errors = blend * theirs + (1 - blend) * lifted.errors
    return Fitted(arrays, held_out, errors, lifted.errors)


def _train(
    task: Task, delays: Lifted | None, earlier: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray] | None:
    from dknd_ros.learning.networks import Trainer  # loads torch

    trainer = Trainer(
        task.series, task.scaling, np.random.default_rng(task.seed), task.go_on, task.device,
        task.horizon, task.nonlinear, task.noise_term,
    )
    if delays is None:
        return trainer.adapted(earlier) if "outer" in earlier else None
    return trainer.warm(earlier) if "outer" in earlier else trainer.cold(delays)


def _lifted(
    task: Task, delays: Lifted, network: Network | None, judged: Windows, held_out: Windows
) -> tuple[np.ndarray, Lifted]:
    """Which of the first network's features z holds, and the linear form on that z."""
    series, scaling = task.series, task.scaling
    if network:
        states = np.setdiff1d(range(network.size), scaling.angles)
        kept = np.r_[states, network.inputs : network.outer.shape[2]].astype(int)
        features = _features(network, series, scaling)[:, kept]
        regression = Regression(series, scaling, delays.lags, features)
        scores = {r: regression.solve(delays.ridge, judged, r).score for r in (0.1, 3.0, 100.0)}
        ridge = min(scores, key=scores.__getitem__)
        if scores[ridge] < WORTHWHILE * delays.score:
            return kept, regression.solve(delays.ridge, held_out, ridge)
    return np.zeros(0), Regression(series, scaling, delays.lags).solve(delays.ridge, held_out)


def _member(weights: Mapping[str, np.ndarray], index: int) -> dict[str, np.ndarray]:
    return {**weights, **{name: weights[name][index : index + 1] for name in WEIGHTS}}


def _observed(network: Network, scaling: Scaling, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    past = windows.past.copy()
    newest = past[:, -1:, scaling.angles] - scaling.state_mean[scaling.angles]
    past[..., scaling.angles] -= newest - wrap(newest)
    commands = scaling.commands(windows.past_commands)
    return network.observe(scaling.states(past), commands, windows.first), windows.past[:, -1:] - past[:, -1:]


def _features(network: Network, series: Series, scaling: Scaling) -> np.ndarray:
    """The first network's features (N, F) at every sample."""
    parts = []
    for at in range(0, len(series), 512):
        windows = series.windows(np.arange(at, min(at + 512, len(series))), 0)
        state, _ = _observed(network, scaling, windows)
        parts.append(network.features(state, scaling.commands(windows.past_commands[:, -1]))[0].T)
    return np.concatenate(parts)


def _network_errors(
    weights: Mapping[str, np.ndarray], series: Series, scaling: Scaling, windows: Windows
) -> np.ndarray:
    """The errors (B, H, n) on each window of the network that did not see it."""
    predicted = np.zeros_like(windows.future)
    for fold in range(FOLDS):
        rows = series.fold[windows.starts] == fold
        if rows.any():
            some, network = windows.select(rows), Network(_member(weights, fold), scaling)
            with np.errstate(all="ignore"):
                state, turns = _observed(network, scaling, some)
                scaled, _ = network.rollout(state, scaling.commands(some.plans), False)
                predicted[rows] = scaled * scaling.state_scale + scaling.state_mean + turns
    return scoring.errors(predicted, windows)


def _blend(networks: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The networks' share (n,) of each signal that does best on held-out errors (B, H, n)."""
    shares = np.linspace(0, 1, 11)
    scores = [
        np.log(scoring.rms(s * networks[:, :HORIZON] + (1 - s) * linear[:, :HORIZON]) + 1e-12).mean(0)
        for s in shares
    ]
    return shares[np.argmin(scores, 0)]
