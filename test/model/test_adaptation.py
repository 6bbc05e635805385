"""The networks' last layer, as the recent past corrects it."""

import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.model.adaptation import SHARED, expected_misses
from dknd_ros.sim.plant import RandomSteps

import robots


def car(slip, seed=0, steps=900):
    """Its speed, and a yaw rate that follows the steering times that speed, on a bumpy road."""
    helm, y = RandomSteps([-1, -1], [1, 1], range(3, 12), seed), np.zeros((steps, 2))
    u = np.array([helm() for _ in range(steps)])
    bumps = 0.005 * np.random.default_rng(seed).standard_normal(y.shape)
    for k in range(steps - 1):
        y[k + 1] = 0.8 * y[k] + 0.2 * u[k] * [1, y[k, 0] - slip * y[k, 0] ** 2] + bumps[k]
    return y, u


@pytest.fixture(scope="module")
def model():
    return dknd_ros.fit([car(0)], 0.1)


def fixed(model):
    arrays = {name: array for name, array in model.arrays.items() if name != "feature_moments"}
    return dataclasses.replace(model, arrays=arrays)


def error(model, run):
    questions = {t: robots.window(run, t, 300) for t in range(300, 870, 19)}
    misses = [model.predict(*q) - run[0][t + 1 : t + 21] for t, q in questions.items()]
    return np.sqrt(np.mean(np.square(misses)))


def test_it_follows_a_change_that_no_linear_model_can(model):
    skidding = car(0.5, seed=1)
    assert error(model, skidding) < 0.8 * error(fixed(model), skidding)


def test_it_costs_nothing_while_the_fit_is_right(model):
    run = car(0, seed=1)
    assert error(model, run) < 1.03 * error(fixed(model), run)


@pytest.mark.parametrize("knock", [0, -5])
def test_neither_rest_nor_a_knock_changes_the_response_to_commands(model, knock):
    y, u = 0.005 * np.random.default_rng(0).standard_normal((300, 2)), np.zeros((299, 2))
    u[-8:], y[-3:, 1] = 0.01, knock
    network, state = model.dynamics.network, model.start(y[:20], u[:19]).state
    question = state, y[19:20], np.full((1, 20, 2), 0.7)
    adapted = model.start(y, u).mix.network
    np.testing.assert_allclose(adapted.predict(*question), network.predict(*question), atol=0.05)


@pytest.mark.parametrize("size", [3, 1e3, 1e9])
@pytest.mark.parametrize("part", [0, 1])
def test_a_spike_in_a_state_or_a_command_teaches_it_nothing(model, part, size):
    past = [x.copy() for x in robots.window(car(0.5, seed=1), 500, 300)[:2]]
    clean = model.start(*past)
    past[part][200, 0] += size
    question = clean.state, clean.newest, np.full((1, 20, 2), 0.7)
    networks = model.motion.start(*past).mix.network, clean.mix.network, model.dynamics.network
    spiked, unspiked, unadapted = (network.predict(*question) for network in networks)
    assert abs(spiked - unspiked).max() < abs(unadapted - unspiked).max()


def test_a_past_too_short_to_try_a_correction_on_gets_none(model):
    question = robots.window(car(0.5, seed=1), 500, 39)
    np.testing.assert_array_equal(model.predict(*question), fixed(model).predict(*question))


def test_the_trials_run_the_networks_that_a_prediction_does(model):
    past, between, plan = robots.window(car(0.5, seed=1), 500, 300)
    start, network = model.start(past, between), model.dynamics.network
    question, expected = (start.state, start.newest, plan[None]), start.mix.expected
    tried = network.predict(*question, expected[:, None])
    np.testing.assert_allclose(tried, start.mix.network.predict(*question), atol=1e-12)
    assert abs(tried - network.predict(*question)).max() > 0.01


def test_no_trial_has_learned_from_the_misses_that_it_is_judged_on():
    record = np.random.default_rng(0).standard_normal((2, 11, 10, 4))
    counted, moments = np.ones((11, 10), bool), np.stack([np.eye(3)] * 2)
    before = expected_misses(record, counted, moments, 11)
    record[:, SHARED, :, 3] *= -1
    changed = (expected_misses(record, counted, moments, 11) != before).any((0, 2, 3))
    assert changed.tolist() == [k <= SHARED for k in range(11)]
