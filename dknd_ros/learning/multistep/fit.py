"""`dknd_multistep`: a linear model on delays, then networks, each judged on held-out data."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dknd_ros.learning.multistep.lifted import Lifted, Regression, fit_delays
from dknd_ros.learning.multistep.networks import Trainer
from dknd_ros.learning.task import Fitted, Task, Trained
from dknd_ros.model import arx
from dknd_ros.model.delays import lift_delays, standardised
from dknd_ros.model.network import FIXED, WEIGHTS, Network
from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring import measures
from dknd_ros.scoring.calibration import calibrate
from dknd_ros.scoring.series import FOLDS, HORIZON, Series, Windows

JUDGED = 300  # windows that a choice is made on
WORTHWHILE = 0.9  # the networks' features join z only if they cut its error to this share
PULLS = (1000.0, 100.0, 10.0, 1.0)  # in samples, of an adapted A and B towards the earlier ones
LOADED = 0.8  # a new load must cut their error to this share, as a few seconds' misses feign one
STABLE = 0.98  # the least `trust` of a model that counts as stable


def fit(task: Task) -> Fitted:
    series = task.series
    held_out = series.held_out(1000, 2 * HORIZON)
    earlier = task.earlier.arrays if task.earlier else {}
    if task.adapt or "outer" in earlier:
        trained, kept, lifted = _refit(task, earlier, held_out)
    else:
        trained, kept, lifted = _cold(task, held_out)
    arrays = {"A": lifted.A, "B": lifted.B, "C": lifted.C}
    arrays |= {"lags": np.array([lifted.lags]), "ridges": np.array(lifted.ridges)}
    arrays["moments"] = earlier["moments"] if task.adapt else _moments(task, lifted.lags)
    arrays["arx"] = arx_prior(series, task.scaling, earlier.get("arx") if task.adapt else None)
    errors = lifted.errors
    if trained:
        theirs = _network_errors(trained.blind, series, task.scaling, held_out)
        discount = measures.trust(lifted.A)
        blend = earlier["blend"] if "blend" in earlier else _blend(theirs, lifted.errors, discount)
        arrays |= {**trained.final, "blend": blend, "lifted": kept}
        arrays["feature_moments"] = _feature_moments(trained.final, task)
        errors = blend * theirs + (1 - blend) * lifted.errors
        arrays |= calibrate(Network(trained.blind, task.scaling), blend, held_out, errors)
    return Fitted(arrays, held_out, errors, lifted.errors)


def _cold(task: Task, held_out: Windows) -> tuple[Trained | None, np.ndarray, Lifted]:
    """The networks, if there is time; which of their features z holds; and the lifted form."""
    series, scaling, judged = task.series, task.scaling, task.series.held_out(JUDGED)
    delays, trained = fit_delays(series, scaling, judged), None
    # The networks need histories to find their states from.
    if task.go_on(0.05) and (series.before[judged.starts] > 0).any():
        trained = Trainer(task, measures.trust(delays.A)).cold(delays)
    if trained:
        weights = trained.blind
        (_, size, width), inputs = weights["outer"].shape, weights["inner"].shape[2]
        kept = np.r_[np.setdiff1d(range(size), scaling.angles), inputs:width].astype(int)
        regression = Regression(series, scaling, delays.lags, _features(weights, task)[:, kept])
        tried = [regression.solve(judged, delays.ridges[0], extra) for extra in (0.1, 3.0, 100.0)]
        best = min(tried, key=lambda fit: fit.score)
        if _worthwhile(best, delays, series.fold[judged.starts] == 0, scaling):
            features = _features(trained.final, task)[:, kept]
            regression = Regression(series, scaling, delays.lags, features)
            return trained, kept, _hardened(task, regression, held_out, best.ridges, delays.A)
    regression = Regression(series, scaling, delays.lags)
    return trained, np.zeros(0), _hardened(task, regression, held_out, delays.ridges, delays.A)


def _hardened(
    task: Task,
    regression: Regression,
    windows: Windows,
    ridges: Iterable[float],
    before: np.ndarray,
) -> Lifted:
    """A, B, C, guarded where the data hardly moves, since no held-out error shows a fault there.

    They allow for offsets in the signals. And the features' ridge rises until they give a robot
    that was stable `before` no mode that grows.
    """
    (ridge, extra), trust = ridges, measures.trust(before)
    offset = regression.free_offset(task.series.held_out(JUDGED), (ridge, extra), trust)
    lifted = regression.solve(windows, ridge, extra, offset)
    while measures.trust(lifted.A) < STABLE <= trust and 0 < extra < 1e6:
        lifted = regression.solve(windows, ridge, extra := 10 * extra, offset)
    return lifted


def _worthwhile(features: Lifted, delays: Lifted, unseen: np.ndarray, scaling: Scaling) -> bool:
    """The features' network was fitted on all windows but `unseen`, so those must gain too."""
    if not features.score < WORTHWHILE * delays.score or not unseen.any():
        return False
    ours, theirs = (
        measures.score(f.errors[unseen], scaling.state_scale) for f in (features, delays)
    )
    return ours < WORTHWHILE * theirs


def _refit(
    task: Task, earlier: Arrays, held_out: Windows
) -> tuple[Trained | None, np.ndarray, Lifted]:
    """The same, keeping every choice that an earlier fit made."""
    trained, features, kept = None, None, earlier.get("lifted", np.zeros(0)).astype(int)
    if "outer" in earlier:
        weights = {name: earlier[name] for name in (*WEIGHTS, *FIXED, "prior") if name in earlier}
        trained = Trained(weights, weights)
        if task.go_on(0.05):
            trainer = Trainer(task, measures.trust(earlier["A"]))
            trained = trainer.adapted(weights) if task.adapt else trainer.warm(weights)
        features = _features(trained.final, task)[:, kept] if len(kept) else None
    prior = (earlier["A"], earlier["B"]) if task.adapt else None
    regression = Regression(task.series, task.scaling, int(earlier["lags"][0]), features, prior)
    if not task.adapt:
        return trained, kept, _hardened(task, regression, held_out, earlier["ridges"], earlier["A"])
    return trained, kept, _adapted(regression, held_out)._replace(ridges=tuple(earlier["ridges"]))


def _adapted(regression: Regression, held_out: Windows) -> Lifted:
    """A, B, C after a change. At rest against a load, a firm constant would cost B its response."""

    def best(loaded: bool) -> Lifted:
        tried = (regression.solve(held_out, pull, loaded=loaded) for pull in PULLS)
        return min(tried, key=lambda fit: fit.score)

    firm, loaded = best(False), best(True)
    return loaded if loaded.score < LOADED * firm.score else firm


def _moments(task: Task, lags: int) -> np.ndarray:
    windows = task.series.windows(task.series.starts(5000, lags), 0)
    delays = lift_delays(windows.past, windows.past_commands, lags, task.series.angles)
    values, _ = standardised(delays, lags, task.scaling)
    return values.T @ values / len(values)


def _feature_moments(weights: Arrays, task: Task) -> np.ndarray:
    """(E, F - d, F - d): the mean products of each network's features after its state."""
    if task.adapt and task.earlier and "feature_moments" in task.earlier.arrays:
        return task.earlier.arrays["feature_moments"]  # a few seconds show too little
    series, network = task.series, Network(weights, task.scaling)
    windows = series.windows(series.starts(1000), 1)
    state, _ = network.observe(windows.past, windows.past_commands, windows.first)
    features = network.features(state, windows.plans[:, 0])[:, network.size :]
    return features @ features.swapaxes(1, 2) / features.shape[2]


def arx_prior(series: Series, scaling: Scaling, outdated: np.ndarray | None = None) -> np.ndarray:
    table = arx.regression(scaling, series.states, series.commands[:-1])
    within = series.before[arx.LAGS :] >= arx.LAGS
    return arx.prior(table[within], series.states.shape[1], outdated)


def _member(weights: Arrays, index: int, scaling: Scaling) -> Network:
    one = {name: weights[name][index : index + 1] for name in WEIGHTS}
    return Network({**weights, **one}, scaling)


def _features(weights: Arrays, task: Task) -> np.ndarray:
    """The first network's features (N, F) at every sample."""
    series, network, parts = task.series, _member(weights, 0, task.scaling), []
    for at in range(0, len(series), 512):
        windows = series.windows(np.arange(at, min(at + 512, len(series))), 0)
        state, _ = network.observe(windows.past, windows.past_commands, windows.first)
        parts.append(network.features(state, windows.past_commands[:, -1])[0].T)
    return np.concatenate(parts)


def _network_errors(
    weights: Arrays, series: Series, scaling: Scaling, windows: Windows
) -> np.ndarray:
    """The errors (B, H, n) on each window of the network that did not see it."""
    predicted = np.zeros_like(windows.future)
    for fold in range(FOLDS):
        rows = series.fold[windows.starts] == fold
        if rows.any():
            some, network = windows.select(rows), _member(weights, fold, scaling)
            with np.errstate(all="ignore"):
                state, _ = network.observe(some.past, some.past_commands, some.first)
                predicted[rows] = network.predict(state, some.past[:, -1], some.plans)[0]
    return measures.errors(predicted, windows)


def _blend(networks: np.ndarray, linear: np.ndarray, discount: float) -> np.ndarray:
    """The networks' share (n,) of each signal, from held-out errors (B, H, n)."""
    weights = discount ** (2 * np.arange(HORIZON))[:, None]
    ours, theirs = (np.nan_to_num(errors[:, :HORIZON]) * weights for errors in (networks, linear))
    gap = theirs - ours
    best = np.sum(theirs * gap, (0, 1)) / (np.sum(gap**2, (0, 1)) + 1e-300)
    # Those errors are of single networks; their mean is better, and earns a larger share.
    return np.sqrt(np.clip(best, 0, 1)).round(2)
