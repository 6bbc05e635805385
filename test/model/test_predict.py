import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import dknd_ros
from dknd_ros.model.bounds import surprise
from dknd_ros.model.scaling import wrap
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.plant import RandomSteps, drive

import robots


def test_importing_the_package_loads_neither_torch_nor_rclpy():
    code = "import sys; from dknd_ros import *; assert not {'torch', 'rclpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_jacobian_matches_finite_differences(any_model):
    model, run = any_model
    past, between, plan = robots.window(run, horizon=8)
    nudges = 1e-6 * np.eye(plan.size).reshape(-1, *plan.shape)
    above, below = (model.predict(past, between, plan + sign * nudges) for sign in (1, -1))
    expected = (above - below).reshape(plan.size, -1).T / 2e-6
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(model.jacobian(past, between, plan), expected, atol=1e-6)


def test_a_batch_gives_what_each_plan_gives_alone(any_model):
    model, run = any_model
    past, between, plan = robots.window(run)
    plans = plan * np.linspace(0, 1, 140)[:, None, None]
    for method, count in ((model.predict, 140), (model.novelty, 140), (model.jacobian, 18)):
        together = method(past, between, plans[:count])
        for k in (0, count - 1):
            np.testing.assert_allclose(together[k], method(past, between, plans[k]), atol=1e-9)


@pytest.mark.parametrize("length", [1, 2, 7, 50])
def test_any_length_of_history_works(any_model, length):
    model, run = any_model
    past, between, plan = robots.window(run, past=length, horizon=3)
    predicted = model.predict(past, between if length > 1 else [], plan)
    assert predicted.shape == (3, past.shape[1])
    if model.method == "dknd_multistep":
        error = predicted[0] - run[2][61]
        error[list(model.angles)] = wrap(error[list(model.angles)])
        assert (np.abs(error) < 0.5 * model.arrays["state_scale"]).all()


def test_whole_turns_shift_the_predicted_angle_and_nothing_else(any_model):
    model, run = any_model
    past, between, plan = robots.window(run)
    turns = np.zeros_like(past)
    turns[:, model.angles] = 2 * np.pi * np.random.default_rng(0).integers(-3, 4, (len(past), 1))
    expected = model.predict(past, between, plan) + turns[-1]
    np.testing.assert_allclose(model.predict(past + turns, between, plan), expected, atol=1e-6)


def test_z_holds_each_angle_its_sine_and_cosine_and_a_one(any_model):
    model, run = any_model
    past, between, _ = robots.window(run)
    z, angles = model.lift(past, between), past[-1, model.angles]
    for value in (*angles, *np.sin(angles), *np.cos(angles), 1):
        assert np.isclose(z, value).any()
    np.testing.assert_allclose((model.C @ z)[list(model.angles)], angles)


def test_the_lifted_form_predicts_in_the_users_units(boat_model):
    run = robots.boat(200, seed=5)
    past, between, plan = robots.window(run, horizon=5)
    z = boat_model.lift(past, between)
    for command in plan:
        z = boat_model.A @ z + boat_model.B @ command
    np.testing.assert_allclose(boat_model.C @ z, run[2][65], atol=0.08)


@pytest.mark.parametrize("length", [20, 170], ids=["short", "mixed"])
def test_casadi_gives_the_same_numbers(any_model, length):
    pytest.importorskip("casadi")
    model, run = any_model
    past, between, plan = robots.window(run, 175, length)
    past = past + 4 * np.pi * np.isin(range(past.shape[1]), model.angles)
    symbolic = model.to_casadi()
    s, path = symbolic.initial(past, between), []
    for command in plan:
        s = symbolic.step(s, command)
        path.append(symbolic.output(s).full().ravel())
    np.testing.assert_allclose(path, model.predict(past, between, plan), 0, 1e-9)


def test_a_model_cannot_be_changed(boat_model):
    with pytest.raises(ValueError, match="read-only"):
        boat_model.A[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        boat_model.dt = 1
    with pytest.raises(TypeError):
        boat_model.arrays["A"] = 0


@pytest.mark.parametrize(
    ("past", "between", "plan", "cause"),
    [
        (np.zeros((2, 4)), np.zeros((1, 2)), np.zeros((5, 2)), r"past_states must be \(P, 3\)"),
        (np.zeros((0, 3)), [], np.zeros((5, 2)), "P >= 1"),
        (np.zeros((2, 3)), np.zeros((2, 2)), np.zeros((5, 2)), r"past_commands must be \(1, 2\)"),
        (np.zeros((1, 3)), [], np.zeros(10), r"commands must be \(H, 2\)"),
        (np.zeros((1, 3)), [], np.full((5, 2), np.nan), "commands holds values that are not fin"),
        (np.full((30, 3), 1e200), np.zeros((29, 2)), np.zeros((5, 2)), "past_states .* beyond"),
        (np.zeros((30, 3)), np.full((29, 2), -1e200), np.zeros((5, 2)), "past_commands .* beyond"),
    ],
)
def test_wrong_arguments_are_named(boat_model, past, between, plan, cause):
    with pytest.raises(ValueError, match=cause):
        boat_model.predict(past, between, plan)


def test_error_bounds_hold_nine_errors_in_ten_on_an_unseen_run(boat_model):
    run, bounds = robots.boat(2000, seed=7), boat_model.error_bounds(20)
    errors = [
        boat_model.predict(*robots.window(run, now)) - run[0][now + 1 : now + 21]
        for now in range(20, 1970, 5)
    ]
    assert 0.85 <= np.mean(np.abs(errors) <= bounds) <= 0.95
    far = boat_model.error_bounds(300)
    assert far.shape == (300, 3) and (far[-1] >= far[39]).all()


def test_plan_bounds_hold_as_well_and_widen_where_the_commands_leave_the_data(boat_model):
    def coverage(run):
        questions = {now: robots.window(run, now) for now in range(20, 1970, 5)}
        errors = [boat_model.predict(*q) - run[0][t + 1 : t + 21] for t, q in questions.items()]
        bounds = [boat_model.plan_bounds(*question) for question in questions.values()]
        return [np.mean(np.abs(errors) <= b) for b in (bounds, boat_model.error_bounds(20))]

    assert 0.85 <= coverage(robots.boat(2000, seed=7))[0] <= 0.95
    astern = drive(Boat(7), RandomSteps([-1, -1], [0.3, 0.3], range(5, 30), 7), 2000, 0.1)
    for_the_plan, fixed = coverage(astern)
    assert fixed < 0.7 < for_the_plan


def test_plan_bounds_widen_when_the_sensors_get_noisier(boat_model):
    y, u, x = robots.boat(1000, seed=7)
    run, times = (x + 2.5 * (y - x), u), range(20, 970, 5)
    questions = [robots.window(run, now) for now in times]
    errors = [boat_model.predict(*q) - run[0][t + 1 : t + 21] for t, q in zip(times, questions)]
    assert np.mean(np.abs(errors) <= boat_model.error_bounds(20)) < 0.65
    assert (
        0.85 <= np.mean(np.abs(errors) <= [boat_model.plan_bounds(*q) for q in questions]) <= 0.95
    )


def test_a_constant_signal_that_moves_at_most_doubles_the_bounds():
    y, u, _ = robots.linear(200)
    model = dknd_ros.fit([(np.column_stack([y, np.full(200, 24.1)]), u)], 1.0, time_budget=0)
    question = robots.window((np.column_stack([y, np.full(200, 23.0)]), u))
    assert model.novelty(*question) > 10
    np.testing.assert_allclose(model.unmixed.plan_bounds(*question), 2 * model.error_bounds(20))
    assert (model.plan_bounds(*question) <= 2 * model.error_bounds(20)).all()


def test_a_huge_miss_in_one_signal_does_not_double_the_others_bounds():
    misses, usual = np.ones((1, 19, 4)), np.ones((19, 4))
    misses[0, 10, 3] = 1e200
    np.testing.assert_allclose(surprise(misses, np.zeros(1, int), usual), [[1.625] * 3 + [3]])


def test_plan_bounds_of_a_batch_are_those_of_each_plan(any_model):
    model, run = any_model
    past, between, plan = robots.window(run)
    plans = np.stack([plan, 3 * plan] * 100)
    batch = model.plan_bounds(past, between, plans)
    assert batch.shape == model.predict(past, between, plans).shape
    np.testing.assert_allclose(batch[-1], model.plan_bounds(past, between, plans[-1]), rtol=1e-6)


def test_novelty_is_above_one_where_the_start_or_the_plan_leaves_the_data(boat_model):
    run = robots.boat(600, seed=7)
    usual = [boat_model.novelty(*robots.window(run, now)) for now in range(50, 570, 10)]
    assert np.mean(np.array(usual) <= 1) >= 0.85
    past, between, plan = robots.window(run)
    assert boat_model.novelty(past, between, plan * 0 + [1.4, 0.5]) > 1
    assert boat_model.novelty(past + [3, 0, 0], between, plan) > 1
