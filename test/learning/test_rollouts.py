"""The rollouts that a fit descends on are the model's own, and their gradients are right."""

import numpy as np
import pytest

from dknd_ros.learning.multistep.rollouts import Batch, Rollout
from dknd_ros.model.network import FIXED, WEIGHTS
from dknd_ros.scoring.series import Series

import robots


@pytest.fixture(params=[("boat_model", robots.boat), ("pole_model", robots.swinging)])
def case(request):
    """A model, and windows with pasts of every length."""
    name, robot = request.param
    model, run = request.getfixturevalue(name), robot(200, seed=5)
    return model, Series([run[:2]], model.angles).windows(np.array([0, 3, 60, 150]))


def member(model, k):
    return {name: model.arrays[name][k] for name in WEIGHTS} | {n: model.arrays[n] for n in FIXED}


def test_a_fit_rolls_out_what_the_model_predicts(case):
    model, windows = case
    scaling, network = model.scaling, model.dynamics.network
    state, _ = network.observe(windows.past, windows.past_commands, windows.first)
    batch = Batch(windows, scaling, np.float64)
    for k, expected in enumerate(network.predict(state, windows.past[:, -1], windows.plans)):
        scaled = Rollout(batch, member(model, k)).predicted[-20:]
        found = scaled.transpose(2, 0, 1) * scaling.state_scale + scaling.state_mean
        np.testing.assert_allclose(found + scaling.turns(windows.past[:, -1:]), expected, atol=1e-9)


@pytest.mark.parametrize("name", WEIGHTS)
def test_each_windows_gradient_is_that_of_finite_differences(case, name):
    model, windows = case
    batch, weights = Batch(windows, model.scaling, np.float64), member(model, 0)
    weights["clamp"], random = weights["clamp"] / 2, np.random.default_rng(0)  # so that it bites
    rollout, direction = Rollout(batch, weights), random.normal(size=weights[name].shape)
    seed = random.normal(size=rollout.predicted.shape)
    above, below = (
        Rollout(batch, weights | {name: weights[name] + step * direction}).predicted
        for step in (1e-7, -1e-7)
    )
    rows = rollout.window_gradients(seed[None], [name])
    expected = np.sum(seed * (above - below), (0, 1)) / 2e-7
    np.testing.assert_allclose(rows @ direction.ravel(), expected, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(rollout.gradient(seed, [name]), rows.sum(0), atol=1e-9)
