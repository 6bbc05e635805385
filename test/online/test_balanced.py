"""A balanced pole changes. Its feedback hides the change, and leaves little to learn from."""

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.samples import Sample
from dknd_ros.learning.fit import fit_model
from dknd_ros.model import arx
from dknd_ros.model.paths import NEWEST
from dknd_ros.online.watch import Watch
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import RandomSteps

DT, LOAD = 0.05, 3.0


def balanced(steps, dither, load=lambda k: 0.0, seed=0):
    """Measurements and commands, while an unmeasured force pushes the cart."""
    plant, noise = Cartpole(seed), RandomSteps([-dither], [dither], range(1, 6), seed)
    states, commands = [], []
    for k in range(steps):
        states.append(plant.measure())
        commands.append(balance(states[-1]) + noise())
        plant.step(commands[-1] - load(k), DT)
    return np.array(states), np.array(commands)


def watched(model, states, commands):
    watch = Watch(DT)
    for k, state in enumerate(states):
        watch.add(Sample(k, 0, k * 5 * 10**7, state, commands[k - 1]), model, False, watch.alarm)
    return watch


@pytest.fixture(scope="module")
def model():
    return dknd_ros.fit([balanced(1000, 3.0)], DT, [2])


@pytest.fixture(scope="module")
def adapted(model):
    y, u = balanced(260, 0.0, lambda _: LOAD, seed=1)
    return fit_model([(y[200:], u[200:])], DT, [2], earlier=model, adapt=True)


def test_a_cart_that_leans_into_a_load_is_not_held_once_it_has_followed_its_commands(model):
    y, u = balanced(200, 2.0, lambda _: LOAD, seed=1)
    watch = watched(model, y, u)
    assert watch.alarm and not watch.held


def test_a_load_that_has_passed_does_not_excuse_a_later_hold(model):
    y, u = balanced(300, 2.0, lambda k: LOAD * (k < 100), seed=1)
    y[240:], u[240:] = y[:60] * 1e-3, LOAD
    assert watched(model, y, u).held


def test_a_fallen_pole_proves_no_model_right(model):
    y, u = balanced(100, 3.0, seed=1)
    assert watched(model, y, u).proves(model)
    assert not watched(model, 30 * y[::-1], 3 * u).proves(model)


def test_the_newest_state_gets_no_share_for_what_the_feedback_did(model):
    y, u = balanced(400, 0.0, lambda k: LOAD * (k > 300), seed=1)
    shares = [model.start(y[:k], u[: k - 1]).mix.shares[NEWEST] for k in range(300, 400, 2)]
    assert np.abs(shares).max() < 0.05


def test_three_quiet_seconds_leave_the_small_linear_model_its_dynamics(model, adapted):
    forms = (arx.as_linear(arx.solved(m.arrays["arx"], m.scaling)) for m in (model, adapted))
    before, after = (form.impulses(10)[-1] for form in forms)
    np.testing.assert_allclose(after, before, rtol=0.25)
