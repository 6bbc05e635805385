"""The weights that the networks start from."""

from __future__ import annotations

import itertools

import numpy as np

from dknd_ros.learning.multistep.priors import input_weights
from dknd_ros.learning.multistep.subspace import LinearStart
from dknd_ros.learning.task import Given
from dknd_ros.model.paths import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import FOLDS, Series

UNITS, PRODUCTS = 12, 12
MOST_UNITS = 24  # for a robot with more signals than UNITS, each of which needs one


def linear(start: LinearStart, series: Series, scaling: Scaling) -> dict[str, np.ndarray]:
    """One network for each fold, each of them this linear model."""
    (d, q), n, m = start.step.shape, len(scaling.state_mean), len(scaling.command_mean)
    features = scaling.features(series.states)
    hidden = np.tile([[-4.0], [4.0]], d - n)
    columns = [features[:, :n], hidden, features[:, scaling.angles], features[:, n:]]
    columns += [scaling.commands(series.commands), np.array([[0.0], [2.0]])]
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


def with_push(arrays: Arrays, given: Given, scaling: Scaling) -> dict[str, np.ndarray]:
    """With the wind's expected effect. Its clamp is shut, so that it only ever adds."""
    outer, clamp = arrays["outer"].copy(), arrays["clamp"].copy()
    outer[..., -3:-1] = clamp[:, -3:-1] = 0
    outer[:, :3, -3:-1] = given.effects * given.size / scaling.state_scale[:3, None]
    return {**arrays, "outer": outer, "clamp": clamp}


def widened(arrays: Arrays, scaling: Scaling, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Add nonlinear features, with no effect yet.

    They start as the terms that mechanics is made of: a curve in one signal, or the product of
    two. The networks share out the pairs, so that between them they try as many as they can.
    """
    (_, d, q), weights = arrays["outer"].shape, input_weights(arrays, scaling)
    signals = np.flatnonzero(weights[:-1] == 1)
    units = int(np.clip(len(signals), UNITS, MOST_UNITS))
    inner = random.standard_normal((FOLDS, units + 2 * PRODUCTS, q)) * weights
    inner *= 0.1 / np.linalg.norm(weights)
    if len(signals):
        pairs = random.permutation(list(itertools.combinations_with_replacement(signals, 2)))
        for layer, some in zip(inner, np.resize(pairs, (FOLDS, PRODUCTS, 2))):
            chosen = np.r_[np.resize(random.permutation(signals), units), some.T.ravel()]
            layer[np.arange(len(layer)), chosen] += 1
            layer[:units, -1] += random.uniform(-1, 1, units)
    outer = np.concatenate([arrays["outer"], np.zeros((FOLDS, d, units + PRODUCTS))], 2)
    return {**arrays, "inner": inner, "outer": outer}
