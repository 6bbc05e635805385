"""The mix of the fitted model's parts, an adapting linear model and the newest state."""

import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.model import arx
from dknd_ros.model.linear import linear_rollout
from dknd_ros.model.paths import NETWORKS
from dknd_ros.sim.plant import RandomSteps

import robots


def lagging(gain, offset=0.0, seed=0, steps=600):
    """A first-order robot, on which something unmeasured may push."""
    helm, y = RandomSteps([-1], [1], range(3, 12), seed), np.zeros((steps, 1))
    u = np.array([helm() for _ in range(steps)])
    for k in range(steps - 1):
        y[k + 1] = 0.8 * y[k] + 0.2 * (gain * u[k] + offset)
    return y + 0.01 * np.random.default_rng(seed).standard_normal(y.shape), u


@pytest.fixture(scope="module")
def model():
    return dknd_ros.fit([lagging(1)], 0.1, time_budget=0)


def errors(model, run, past):
    questions = {t: robots.window(run, t, past) for t in range(300, 570, 9)}
    return np.array([model.predict(*q) - run[0][t + 1 : t + 21] for t, q in questions.items()])


@pytest.mark.parametrize("change", [{"gain": 0.5}, {"gain": 1, "offset": 0.5}])
def test_a_long_past_makes_up_for_what_the_fit_did_not_see(model, change):
    run = lagging(seed=1, **change)
    assert abs(errors(model, run, 300)).mean() < 0.5 * abs(errors(model.unmixed, run, 20)).mean()


@pytest.mark.parametrize("past", [11, 20])
def test_a_short_past_shows_that_commands_no_longer_move_together(past):
    """As on an arm that repeated one move: the fit cannot tell which command drives which joint."""
    (y, u), (z, v) = lagging(1), lagging(1, seed=1)
    twin = y + 0.01 * np.random.default_rng(2).standard_normal(y.shape)
    model = dknd_ros.fit([(np.hstack([y, twin]), np.hstack([u, u]))], 0.1, time_budget=0)
    run = np.hstack([y, z]), np.hstack([u, v])
    mixed, fitted = (abs(errors(one, run, past)).mean() for one in (model, model.unmixed))
    assert mixed < 0.8 * fitted


@pytest.mark.parametrize("past", [11, 20, 300])
def test_it_costs_nothing_while_the_fit_is_right(model, past):
    run = lagging(1, seed=1)
    mixed, fitted = (abs(errors(one, run, past)).mean() for one in (model, model.unmixed))
    assert mixed < 1.03 * fitted


def test_ten_samples_give_the_fitted_model_alone(model):
    run = lagging(0.5, seed=1)
    np.testing.assert_array_equal(errors(model, run, 10), errors(model.unmixed, run, 10))


def test_a_model_with_a_pose_can_be_unmixed_too(wheeled_model):
    past = robots.window(robots.wheels(100, 1))[:2]
    assert wheeled_model.start(*past).core.mix and not wheeled_model.unmixed.start(*past).core.mix


def test_a_robot_at_rest_keeps_its_response_to_commands(model):
    y, u = 0.01 * np.random.default_rng(0).standard_normal((300, 1)), np.zeros((299, 1))
    responses = [model.jacobian(y[-k:], u[1 - k :], u[:20])[-1].sum() for k in (11, 20, 300)]
    np.testing.assert_allclose(responses, 1, atol=0.05)


def test_a_rest_with_silent_sensors_leaves_the_networks_their_share():
    """There ARX is perfect, but it knows nothing of the dead zone, and is 0.2 off in it."""
    y, u = lagging(1)
    model = dknd_ros.fit([(y, u + 0.4 * np.sign(u))], 0.1)
    question = np.zeros((300, 1)), np.zeros((299, 1)), np.full((20, 1), 0.45)
    np.testing.assert_allclose(
        model.predict(*question), model.unmixed.predict(*question), atol=0.07
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_knock_that_no_model_foresaw_is_not_expected_to_last(model, seed):
    y, u = 0.01 * np.random.default_rng(seed).standard_normal((300, 1)), np.zeros((299, 1))
    u[-8:], y[-3:] = 0.3, -10  # against the command
    fitted = model.unmixed.predict(y, u, u[:100])[19:]
    long, short = (model.predict(y[-k:], u[1 - k :], u[:100])[19:] for k in (300, 20))
    assert abs(long - fitted).max() < 0.2
    assert abs(short - fitted).max() < 0.5


def test_a_network_that_has_gone_wrong_loses_its_share():
    sound, run = dknd_ros.fit([lagging(1)], 0.1), lagging(1, seed=1)
    arrays = {**sound.arrays, "blend": np.ones(1), "mixer": sound.arrays["mixer"].copy()}
    arrays["mixer"][2] *= -1
    broken = dataclasses.replace(sound, arrays=arrays)
    assert broken.start(run[0][:300], run[1][:299]).mix.shares[NETWORKS][2] < 0.03
    assert abs(errors(broken, run, 300)).mean() < 1.2 * abs(errors(sound, run, 300)).mean()


def test_the_adapting_model_is_the_same_in_both_of_its_forms():
    random = np.random.default_rng(0)
    weights = 0.2 * random.standard_normal((3, arx.width(3, 2)))
    past, commands = random.standard_normal((arx.LAGS, 3)), random.standard_normal((12, 2))
    before, plan = np.split(commands, [arx.LAGS - 1])
    linear, z = arx.as_linear(weights), np.r_[past[::-1].ravel(), before[::-1].ravel(), 1]
    np.testing.assert_allclose(
        linear_rollout(linear.A, linear.B, linear.C, z[None], plan[None]),
        arx.forecasts(weights[None], past[None], commands[None]),
    )


def test_a_joint_that_rests_while_another_moves_keeps_its_response():
    (y, u), (z, v) = lagging(1), lagging(1, seed=1)
    model = dknd_ros.fit([(np.hstack([y, z + y / 4]), np.hstack([u, v]))], 0.1, time_budget=0)
    past = np.hstack([y, 0 * z])[:100], np.hstack([u, 0 * v])[:99]  # the other no longer drags it
    response = model.jacobian(*past, np.zeros((20, 2))).reshape(20, 2, 20, 2)
    assert response[-1, 1, :, 1].sum() == pytest.approx(1, abs=0.1)


def test_networks_that_have_lost_their_share_do_not_widen_the_bounds():
    sound, run = dknd_ros.fit([lagging(1)], 0.1), lagging(1, seed=1)
    mixer = sound.arrays["mixer"] * np.array([10, 20, 30, 40])[:, None, None]
    broken = dataclasses.replace(
        sound, arrays={**sound.arrays, "blend": np.ones(1), "mixer": mixer}
    )
    limits = [broken.plan_bounds(*robots.window(run, t, 300)) for t in range(300, 570, 9)]
    assert 0.8 < np.mean(abs(errors(broken, run, 300)) <= limits) < 0.97
