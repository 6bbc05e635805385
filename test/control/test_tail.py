"""The cost of what follows the MPC's horizon."""

import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.model import arx
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import RandomSteps, drive

import robots

pytest.importorskip("daqp")

from dknd_ros.control.limits import Limits  # noqa: E402
from dknd_ros.control.mpc import Mpc  # noqa: E402
from dknd_ros.control.tail import DOUBLINGS, tail_of  # noqa: E402

WEIGHTS, CHANGES = (1.0, 0.0, 2.0), (3.0, 5.0)
WIDE = Limits(*np.outer([-50, 50, 0, np.inf], np.ones(2)))


def first_command(model, horizon, tail):
    """Of a robot that is exactly the model's `arx`."""
    mpc, random = Mpc(horizon, np.array(CHANGES), np.array([0.3, 0.1])), np.random.default_rng(0)
    plans = mpc.plan + np.eye(2 * horizon + 1, 2 * horizon, -1).reshape(-1, horizon, 2)
    weights = arx.solved(model.arrays["arx"], model.scaling)
    weights, past = (
        np.tile(x, (len(plans), 1, 1)) for x in (weights, random.normal(0, 0.1, (arx.LAGS, 3)))
    )
    paths = arx.forecasts(weights, past, np.pad(plans, [(0, 0), (arx.LAGS - 1, 0), (0, 0)]))
    jacobian = (paths[1:] - paths[0]).reshape(2 * horizon, -1).T
    target = np.array([[1.0, 0, 0.2]])
    return mpc.improve(paths[0], jacobian, target, np.array(WEIGHTS), WIDE, (), tail)


def test_a_short_plan_with_a_tail_starts_as_a_long_one_does(boat_model):
    far = first_command(boat_model, 4 + 2**DOUBLINGS, None)
    tail = tail_of(boat_model, WEIGHTS, CHANGES)
    assert first_command(boat_model, 5, tail) == pytest.approx(far, abs=1e-5)
    assert first_command(boat_model, 5, None) != pytest.approx(far, abs=1e-2)


def test_a_plan_that_is_too_short_for_a_tail_does_without(boat_model):
    tail = tail_of(boat_model, WEIGHTS, CHANGES)
    assert (first_command(boat_model, 4, tail) == first_command(boat_model, 4, None)).all()


def test_the_tail_takes_over_before_the_models_of_a_falling_pole_part_ways():
    plant, push = Cartpole(), RandomSteps([-3], [3], range(2, 12), 0)
    run = drive(plant, lambda y: balance(y) + push(), 400, 0.05)[:2]
    model, weights = dknd_ros.fit([run], 0.05, time_budget=0), np.ones(4)
    tail, limits = tail_of(model, tuple(weights), (0.2,)), Limits(*np.array(WIDE)[:, :1])
    assert arx.LAGS < tail.latest < 15
    question = *robots.window(run)[:2], np.zeros((20, 1))
    states, jacobian = model.predict(*question), model.jacobian(*question)
    commands = [
        Mpc(20, np.array([0.2]), np.zeros(1)).improve(
            path, jacobian, np.zeros((1, 4)), weights, limits, (), tail
        )
        for path in (states, np.r_[states[:15], 2 * states[15:]], 2 * states)
    ]
    assert commands[0] == commands[1] != commands[2]


@pytest.mark.parametrize("weights", [WEIGHTS, (0.0, 0.0, 0.0)])
def test_weights_of_zero_have_a_tail_of(boat_model, weights):
    rows = tail_of(boat_model, weights, (0.0, 0.0)).rows
    assert np.isfinite(rows).all() and rows.any() == any(weights)


def test_some_models_have_none(boat_model, outdoor_model):
    assert tail_of(boat_model.unmixed, WEIGHTS, CHANGES) is None  # as in the formats before 4
    assert tail_of(outdoor_model, (1.0,) * 6, CHANGES) is None
    exploding = boat_model.arrays["arx"].copy()
    exploding[:, -3:] *= 1e200
    model = dataclasses.replace(boat_model, arrays={**boat_model.arrays, "arx": exploding})
    with np.errstate(all="ignore"):
        assert tail_of(model, WEIGHTS, CHANGES) is None
