"""What a model predicts of motion that its data did not hold."""

import numpy as np
import pytest
from scipy.signal import lfilter

import dknd_ros
from dknd_ros.learning.fit import fit_model
from dknd_ros.learning.multistep.lifted import Regression
from dknd_ros.model.linear import linear_rollout
from dknd_ros.scoring.series import Series, scaling_of
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Monohull
from dknd_ros.sim.weather import Weather

import robots


def test_drag_goes_on_growing_a_little_beyond_the_speeds_that_were_seen():
    def run(speed, commands):
        speeds = [speed]
        for thrust in commands[:-1, 0]:
            speeds.append(speeds[-1] + 0.1 * (thrust - speeds[-1] * abs(speeds[-1])))
        return np.array(speeds)[:, None], commands

    helm = RandomSteps([-1], [1], range(10, 40), 0)
    y, u = run(0, np.array([helm() for _ in range(1000)]))
    model = dknd_ros.fit([(y + 0.003 * np.random.default_rng(0).normal(size=y.shape), u)], 0.1)
    y, u = run(1.45 * y.max(), np.zeros((4, 1)))
    np.testing.assert_allclose(model.predict(y[:1], u[:0], u[:3]), y[1:], atol=0.02)


def test_a_boat_that_only_turned_to_port_has_an_idea_of_turning_to_starboard():
    def run(seed, side, steps):
        helm = RandomSteps([-0.2, -0.1], [1, 1], range(5, 30), seed)
        boat = Monohull(seed, Weather.outdoors(seed, 0.5))
        return drive(boat, lambda _: helm() * [1, side], steps, 0.2)[:2]

    model = dknd_ros.fit([run(0, 1, 900)], 0.2, pose=[3, 4, 5], twist=[0, 1, 2])
    other = run(1, -1, 700)
    misses = [
        model.predict(*robots.window(other, t, 300))[-1, 3:5] - other[0][t + 20, 3:5]
        for t in range(300, 670, 10)
    ]
    assert np.sqrt(np.mean(np.sum(np.square(misses), 1))) < 0.45


def shaft(seed, zero=0):
    """Encoders at both ends of a stiff shaft, whose slight twist gives away the load."""
    random, helm = np.random.default_rng(seed), RandomSteps([-1], [1], range(10, 40), seed)
    u, load = np.array([helm() for _ in range(1000)]), random.normal(0, 0.01, 1000).cumsum()
    motor = lfilter([0, 0.2], [1, -0.8], u[:, 0] - load)
    return np.c_[motor, motor + 0.003 * load + zero] + random.normal(0, 1e-4, (1000, 2)), u


@pytest.mark.parametrize("seed", range(3))
def test_the_lifted_form_does_not_hang_on_the_zero_of_an_encoder(seed):
    def error(y, u):
        misses = []
        for t in range(20, 970, 10):
            z = model.lift(y[t - 19 : t + 1], u[t - 19 : t])
            for command in u[t : t + 20]:
                z = model.A @ z + model.B @ command
            misses.append(model.C @ z - y[t + 20])
        return np.sqrt(np.mean(np.square(misses)))

    model = dknd_ros.fit([shaft(seed)], 0.02, time_budget=0)
    assert error(*shaft(9, 0.03)) < 1.2 * error(*shaft(9)) < 0.08


def test_features_that_repeat_the_encoders_do_not_get_round_their_offsets():
    series = Series([shaft(0)], [])
    scaling = scaling_of(series)
    regression = Regression(series, scaling, 1, scaling.states(series.states))
    moved = [0, 1, 0, 1 / scaling.state_scale[1], 0]  # z, with the second encoder one higher
    plain, hardened = (regression.solve(series.held_out(50), 1e-7, 0, x).A for x in (0, 0.03))
    assert abs(hardened[0] @ moved) < 0.5 and abs(plain[0] @ moved) > 20


@pytest.mark.parametrize("load", [0.5, 1.5])
def test_a_b_c_that_adapt_to_a_load_while_nearly_at_rest_keep_their_response(load):
    def run(steps, size, load):
        random = np.random.default_rng(steps)
        u = np.repeat(random.uniform(-size, size, steps // 5), 5)[:, None]
        return lfilter([0, 0.2], [1, -0.8], u, axis=0) + random.normal(0, 0.002, u.shape), u + load

    before = dknd_ros.fit([run(600, 1, 0)], 0.1, time_budget=0)
    model = fit_model([run(60, 0.05, load)], 0.1, earlier=before, adapt=True)
    z, plans = model.lift([[0.0]] * 20, [[load]] * 19), np.full((2, 40, 1), load) + [[[-1]], [[1]]]
    settled = linear_rollout(model.A, model.B, model.C, z[None], plans)[:, -1, 0]
    np.testing.assert_allclose(settled, [-1, 1], atol=0.05)
