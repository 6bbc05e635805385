"""Models with a pose."""

import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.signals import Sampling
from dknd_ros.learning.fit import fit_model
from dknd_ros.model import weather
from dknd_ros.model.scaling import wrap
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran, Monohull
from dknd_ros.sim.weather import Weather

import robots

POSE = {"pose": [3, 4, 5], "twist": [0, 1, 2]}


@pytest.fixture(scope="module")
def day():
    """Another day than the model's."""
    return robots.outdoors(1000, seed=3)


@pytest.fixture(scope="module")
def pose_only_model():
    y, u = robots.outdoors(600)
    return dknd_ros.fit([(y[:, [5, 3, 4]], u)], 0.2, pose=[1, 2, 0], time_budget=0)


@pytest.fixture(params=["outdoor_model", "pose_only_model"])
def either(request, day):
    """A model, and a question for it."""
    model, (y, u) = request.getfixturevalue(request.param), day
    y = y if model.twist else y[:, [5, 3, 4]]
    return model, robots.window((y, u), now=400, past=model.history, horizon=12)


def moved(model, states, shift, turn):
    """The same states on a map that is turned, and then shifted."""
    (x, y, heading), states = model.pose, np.array(states)
    position = (states[..., x] + 1j * states[..., y]) * np.exp(1j * turn) + shift
    states[..., x], states[..., y] = position.real, position.imag
    states[..., heading] += turn
    return states


def misses(model, run, times=range(300, 970, 15)):
    """The errors (B, 30, n) of predictions from these samples."""
    y, _ = run
    errors = np.array(
        [model.predict(*robots.window(run, t, 300, 30)) - y[t + 1 : t + 31] for t in times]
    )
    errors[..., 5] = wrap(errors[..., 5])
    return errors


def distance(errors):
    return np.sqrt(np.mean(np.sum(errors[:, -1, 3:5] ** 2, 1)))


def test_it_predicts_the_position_in_another_weather(outdoor_model, day):
    assert outdoor_model.history == 300 and outdoor_model.angles == (5,)
    assert distance(misses(outdoor_model, day)) < 0.35  # where it travels 5 m, and drifts 2 m


def test_the_map_may_lie_anywhere_and_any_way(either):
    model, (past, between, plan) = either
    there = moved(model, past, 3e6 - 4e6j, 2.0)
    there[:, model.pose[2]] = wrap(there[:, model.pose[2]])
    back = moved(model, moved(model, model.predict(there, between, plan), -3e6 + 4e6j, 0), 0, -2.0)
    assert np.abs(wrap(back - model.predict(past, between, plan))).max() < 1e-5
    for method in (model.plan_bounds, model.novelty):
        np.testing.assert_allclose(method(there, between, plan), method(past, between, plan), 1e-4)
    drift = complex(*model.drift(past, between)) * np.exp(2j)
    np.testing.assert_allclose(model.drift(there, between), [drift.real, drift.imag], atol=1e-5)


@pytest.mark.parametrize("ago", [1, 3, 100])
def test_a_jump_of_the_pose_is_no_motion(either, ago):
    model, (past, between, plan) = either
    jumped = np.vstack([moved(model, past[:-ago], 8 + 3j, 0.7), past[-ago:]])
    change = model.predict(jumped, between, plan) - model.predict(past, between, plan)
    assert np.abs(change).max() < 0.15


@pytest.mark.parametrize("length", [1, 2, 3, 10, 11, 41, 400])
def test_any_length_of_history_works(outdoor_model, pose_only_model, day, length):
    for model, y in ((outdoor_model, day[0]), (pose_only_model, day[0][:, [5, 3, 4]])):
        question = robots.window((y, day[1]), now=400, past=length, horizon=2)
        assert np.abs(wrap(model.predict(*question) - y[401:403])).max() < 0.8
        assert np.isfinite([*model.drift(*question[:2]), model.plan_bounds(*question).sum()]).all()


def test_the_jacobian_matches_finite_differences(either):
    model, (past, between, plan) = either
    nudges = 1e-6 * np.eye(plan.size).reshape(-1, *plan.shape)
    above, below = (model.predict(past, between, plan + sign * nudges) for sign in (1, -1))
    expected = (above - below).reshape(plan.size, -1).T / 2e-6
    np.testing.assert_allclose(model.jacobian(past, between, plan), expected, atol=1e-6)
    np.testing.assert_allclose(
        model.jacobian(past, between, [0 * plan, plan])[1], expected, atol=1e-6
    )


def test_casadi_gives_the_same_numbers(either):
    pytest.importorskip("casadi")
    model, (past, between, plan) = either
    symbolic = model.to_casadi()
    s, path = symbolic.initial(past, between), []
    for command in plan:
        s = symbolic.step(s, command)
        path.append(symbolic.output(s).full().ravel())
    np.testing.assert_allclose(path, model.predict(past, between, plan), atol=1e-9)


def test_a_hull_beyond_its_data_makes_up_no_storm():
    gently = RandomSteps([0.4, -0.1], [0.55, 0.1], range(5, 30), 0)
    boldly = RandomSteps([-0.5, -0.5], [1, 1], range(5, 30), 5)
    model = dknd_ros.fit([drive(Monohull(0), gently, 600, 0.2)[:2]], 0.2, time_budget=0, **POSE)
    calm = drive(Monohull(5), boldly, 600, 0.2)[:2]
    assert distance(misses(model, calm, range(300, 570, 15))) < 1.5  # several metres if it did


def test_terms_that_were_never_used_leave_room_for_the_doubt_of_the_others():
    y, u = drive(Catamaran(0), RandomSteps([0, 0], [1, 1], range(5, 30), 0), 400, 0.2)[:2]
    spare = RandomSteps([0, 0], [1, 1], range(5, 30), 1)
    u = np.hstack([u, [spare() for _ in u]])
    model = dknd_ros.fit([(y, u)], 0.2, time_budget=0, **POSE)
    errors = np.linalg.norm(model.arrays["hull_doubt"], axis=2)
    assert errors[abs(model.arrays["hull"]) > 0.1].min() > 1e-3


def test_the_lifted_form_has_the_pose_in_the_robots_frame(outdoor_model, day):
    model, (past, between, plan) = outdoor_model, robots.window(day, 400, 300, 5)
    z = model.lift(past, between)
    np.testing.assert_allclose(model.C @ z, [*past[-1, :3], 0, 0, 0], atol=1e-3)
    for command in plan:
        z = model.A @ z + model.B @ command
    on_map = moved(model, model.C @ z, complex(*past[-1, 3:5]), past[-1, 5])
    assert np.abs(wrap(on_map - day[0][405])).max() < 0.25


@pytest.mark.parametrize(("current", "wind"), [(0.3j, 0), (0, 0), (-0.2, -5)])
def test_the_drift_is_that_of_the_weather(outdoor_model, current, wind):
    y, u = robots.outdoors(300, 4, Weather(current, wind))
    leeway = 0.033 * wind  # of this hull, over its headings, give or take a third
    drift = complex(*outdoor_model.drift(y, u[:-1]))
    assert abs(drift - current - leeway) < 0.05 + abs(leeway) / 2


def test_thirty_seconds_after_a_new_current_it_is_as_good_as_once_settled(outdoor_model):
    soon, settled = [], []
    for seed in range(20, 28):
        weather, helm = Weather.outdoors(seed), RandomSteps([-0.5] * 2, [1] * 2, range(5, 30), seed)
        boat = Catamaran(seed, weather)
        before = drive(boat, helm, 300, 0.2)[:2]
        weather.current *= -1
        run = tuple(map(np.concatenate, zip(before, drive(boat, helm, 600, 0.2))))
        soon.append(misses(outdoor_model, run, range(450, 490, 10)))
        settled.append(misses(outdoor_model, run, range(600, 860, 40)))
    assert distance(np.concatenate(soon)) < 1.3 * distance(np.concatenate(settled))


def test_nine_pose_errors_in_ten_fall_inside_the_bounds(outdoor_model, day):
    times = range(300, 970, 15)
    bounds = [outdoor_model.plan_bounds(*robots.window(day, t, 300, 30)) for t in times]
    assert 0.85 <= np.mean((abs(misses(outdoor_model, day)) <= bounds)[..., 3:]) <= 0.95
    unknown = outdoor_model.plan_bounds(*robots.window(day, 300, 5, 30))
    assert unknown[-1, 3] > 2 * bounds[0][-1, 3]  # five samples say little of the weather


def test_logs_of_several_days_make_one_model(day):
    days = [robots.outdoors(400, seed) for seed in (5, 6, 7)]
    linear = dknd_ros.fit(days, 0.2, time_budget=0, **POSE)
    for seed, (y, u) in zip((5, 6, 7), days):
        start = linear.start(y, u[:-1])
        assert abs(start.current * np.exp(1j * y[-1, 5]) - Weather.outdoors(seed).current) < 0.08


def test_a_current_that_shifts_in_the_log_is_not_learned_as_the_hull(day):
    boat, policy = Catamaran(4, Weather.outdoors(4)), RandomSteps([-0.5] * 2, [1, 1], range(5, 30))
    before = drive(boat, policy, 400, 0.2)[:2]
    boat.weather.current *= -1
    log = tuple(map(np.concatenate, zip(before, drive(boat, policy, 600, 0.2))))
    errors = misses(dknd_ros.fit([log], 0.2, **POSE), day)[:, -1, 3:5]
    assert np.sqrt(np.mean(np.sum(errors**2, 1))) < 0.25


def test_a_hard_turn_is_not_taken_for_weather():
    def run(seed, strength):
        boat = Monohull(seed, Weather.outdoors(seed, strength))
        return drive(boat, RandomSteps([-0.5, -1], [1, 1], range(5, 30), seed), 1500, 0.2)[:2]

    model, (y, u) = dknd_ros.fit([run(60, 1)], 0.2, time_budget=0, **POSE), run(61, 0.5)
    for t in range(300, 1500, 10):
        current = model.start(y[:t], u[: t - 1]).current * np.exp(1j * y[t - 1, 5])
        assert abs(current - Weather.outdoors(61, 0.5).current) < 0.04


def test_a_weak_thruster_is_learned_from_twenty_seconds(outdoor_model):
    boat = Catamaran(1, Weather.outdoors(1))
    boat.break_down()
    y, u, _ = drive(boat, RandomSteps([-0.5] * 2, [1, 1], range(5, 30), 1), 1000, 0.2)
    model = fit_model([(y[:100], u[:100])], 0.2, earlier=outdoor_model, adapt=True, **POSE)
    assert np.sqrt(np.mean(np.sum(misses(model, (y, u))[:, -1, 3:5] ** 2, 1))) < 0.3


def test_a_plan_beyond_the_data_widens_the_bounds_from_there_on(outdoor_model, day):
    past, between, plan = robots.window(day, 400, 300, 30)
    wild = np.vstack([plan[:10], np.full((20, 2), -2.5)])
    usual, wide = (outdoor_model.plan_bounds(past, between, each) for each in (plan, wild))
    np.testing.assert_allclose(wide[:10], usual[:10])
    assert wide[-1, 5] > 10 * usual[-1, 5]


def test_a_model_from_still_water_expects_no_current_and_still_finds_one(outdoor_model, day):
    pond = robots.outdoors(900, 1, Weather(0, 4j, 0.06, 1))
    model, (y, u) = dknd_ros.fit([pond], 0.2, time_budget=0, **POSE), day
    assert model.arrays["climate"][0] < 0.05 < 0.1 < outdoor_model.arrays["climate"][0]
    for t in range(400, 900, 50):
        current = model.start(y[:t], u[: t - 1]).current * np.exp(1j * y[t - 1, 5])
        assert abs(current - Weather.outdoors(3).current) < 0.08


def test_a_current_is_believed_once_it_stands_out_from_its_doubt():
    # A real ship in a still pond often shows a current of five standard errors.
    feigned, likely, clear = (
        weather.likely_current(0.2**2, (0.2 / errors) ** 2, 0.01) for errors in (5, 15, 30)
    )
    assert feigned < 0.03 and 0.1 < likely < 0.2
    assert clear == pytest.approx(weather.CURRENT, rel=0.01)


def test_a_river_three_times_the_fitted_current_is_found_whole(outdoor_model):
    y, u = robots.outdoors(700, 2, Weather(0.75j, 4, 0.06, 2))
    for t in range(300, 700, 50):
        current = outdoor_model.start(y[:t], u[: t - 1]).current * np.exp(1j * y[t - 1, 5])
        assert abs(current - 0.75j) < 0.05


def test_pulse_widths_give_the_hull_of_throttles_if_their_neutral_is_known():
    y, u = robots.outdoors(400)

    def arrays(commands, neutral):
        names = {"twist": ["u", "v", "r"], "pose": ["x", "y", "heading"]}
        sampling = Sampling([], ["port", "starboard"], 0.2, command_neutral=neutral, **names)
        return fit_model([(y, commands)], 0.2, sampling=sampling, time_budget=0).arrays

    pulses = 1500 + 400 * u
    np.testing.assert_allclose(arrays(pulses, [1500] * 2)["hull"], arrays(u, [])["hull"], atol=1e-3)
    np.testing.assert_allclose(arrays(pulses, [])["command_zero"], pulses.mean(0), rtol=1e-3)


def test_other_states_and_the_papers_method_work_around_a_pose(day):
    y, u = np.column_stack([np.cumsum(day[1][:, 0] - 0.25) / 50, day[0]]), day[1]
    model = dknd_ros.fit(
        [(y[:300], u[:300])], 0.2, [0], "dknd", time_budget=0, pose=[4, 5, 6], twist=[1, 2, 3]
    )
    assert model.core.angles == (3,)
    assert np.abs(wrap(model.predict(*robots.window((y, u), 200, 100, 1)) - y[201])).max() < 0.5


def test_it_is_saved_whole_and_starts_a_later_fit(outdoor_model, day, tmp_path):
    outdoor_model.save(tmp_path / "model.npz")
    loaded, question = dknd_ros.load(tmp_path / "model.npz"), robots.window(day, 400, 300)
    np.testing.assert_array_equal(loaded.predict(*question), outdoor_model.predict(*question))
    later = dknd_ros.fit([robots.outdoors(1600)], 0.2, warm_start=loaded, **POSE)
    assert distance(misses(later, day)) < 1.2 * distance(misses(loaded, day))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pose": [3, 4]}, "x, y and the heading"),
        ({"pose": [3, 4, 6]}, "among the 6 states"),
        ({"twist": [0, 1, 2]}, "twist needs a pose"),
        ({"pose": [3, 4, 5], "twist": [0, 1, 5]}, "distinct"),
        ({"pose": [3, 4, 5], "angles": [3]}, "state 3, which is a position"),
    ],
)
def test_a_wrong_pose_is_named(day, options, cause):
    with pytest.raises(ValueError, match=cause):
        dknd_ros.fit([day], 0.2, **options)


def test_a_robot_that_never_moved_or_a_very_short_log_gives_finite_numbers():
    y, u = robots.outdoors(24)
    for episodes in ([(np.zeros((80, 6)), np.zeros((80, 2)))], [(y[:8], u[:8])] * 4, [(y, u)]):
        with (
            pytest.warns() if not episodes[0][1].any() else np.errstate(all="raise", under="ignore")
        ):
            model = dknd_ros.fit(episodes, 0.2, time_budget=0, **POSE)
        assert np.isfinite(model.predict(y, u[:-1], u)).all()


def test_a_damaged_pose_model_is_refused(pose_only_model):
    with pytest.raises(ValueError, match="pose and twist"):
        dataclasses.replace(pose_only_model, pose=(1, 1, 0))
    for name in ("hull", "core_A"):
        with pytest.raises(ValueError, match="wrong shape"):
            dataclasses.replace(
                pose_only_model, arrays={**pose_only_model.arrays, name: np.ones((2, 3))}
            )


def test_only_a_model_with_a_pose_has_a_drift(linear_model):
    with pytest.raises(ValueError, match="pose"):
        linear_model.drift(np.zeros((1, 4)), [])


def test_a_noisy_pose_alone_is_averaged_with_those_before_it():
    boat = Catamaran(0, Weather.outdoors(0))
    boat.noise, boat.observed = np.array([0, 0, 0, 0.3, 0.3, 0.01, 0, 0]), slice(3, 6)
    y, u, true = drive(boat, RandomSteps([-0.5] * 2, [1, 1], range(5, 30)), 900, 0.2)
    model, times = (
        dknd_ros.fit([(y[:600], u[:600])], 0.2, time_budget=0, pose=[0, 1, 2]),
        range(600, 900, 3),
    )
    poses = np.array([model.start(y[t - 20 : t + 1], u[t - 20 : t]).pose for t in times])
    assert (poses - true[times])[:, :2].std() < 0.8 * (y - true)[times, :2].std()
