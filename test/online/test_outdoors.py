"""A robot with a pose: its weather is no change, and no excuse for one."""

import dataclasses

import numpy as np
import pytest
from field_day import OUTDOORS, POSE_ALONE, Day, TroubledCatamaran, TroubledMonohull

import dknd_ros
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.online.compare import verdict
from dknd_ros.online.events import State
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.weather import Weather

import robots


@pytest.fixture(scope="module")
def morning(outdoor_model):
    plant = TroubledCatamaran(9, Weather.outdoors(9))
    day = Day(plant, OUTDOORS, refit_period=1e4).begin(outdoor_model, robots.outdoors(1500))
    day.run(30)
    return day


@pytest.fixture(scope="module")
def monohull():
    policy = RandomSteps([-0.5, -1], [1, 1], range(5, 30))
    run = drive(TroubledMonohull(0, Weather.outdoors(0)), policy, 1500, 0.2)
    return dknd_ros.fit([run[:2]], 0.2, pose=[3, 4, 5], twist=[0, 1, 2])


@pytest.fixture
def day(morning):
    return morning.copy()


def position_error(day, seconds):
    """The RMS distance (m) by which the predictor's answers for 2 s ahead miss."""
    misses = []
    for _ in range(seconds // 2):
        plan = np.array([day.lively() for _ in range(10)])
        day.server.model, commands = day.learner.model, iter(plan[1:])
        now = day.clock + round(day.time * SECOND)
        predicted = day.server.answer(now, np.vstack([day.command, plan[1:]]).ravel()).states[0, -1]
        day.policy = lambda _, commands=commands: next(commands, np.zeros(2))
        day.run(2)
        misses.append(np.hypot(*(predicted - day.true)[3:5]))
    return np.sqrt(np.mean(np.square(misses)))


def assert_nothing_is_lost(day, morning):
    np.testing.assert_array_equal(day.learner.model.A, morning.learner.model.A)
    assert not day.marked and not day.diagnostics
    # The last ten seconds go with the trouble, as its start is not known exactly.
    assert set(list(morning.learner.buffer)[:-51]) <= set(day.learner.buffer)


@pytest.mark.parametrize("steered", [False, True], ids=["at random", "by feedback"])
def test_shifting_weather_is_no_change(day, morning, steered):
    if steered:
        day.steer()
    for seed, strength in enumerate((2, 0.5, 1.5)):
        day.shift_weather(Weather.outdoors(seed, strength))
        assert not day.run(40).any()
    assert day.kinds() == ["restored"]
    assert len(day.learner.buffer) == len(morning.learner.buffer) + 600


def test_a_weak_thruster_in_wind_and_waves_is_noticed_learned_and_forgotten(day, morning):
    day.plant.break_down()
    assert day.run(20, fits=False)[-1] and "the effect of port" in day.diagnostics
    assert not day.run(8).all() and day.kinds()[-1] == "accepted"
    day.mend()
    day.run(20, fits=False)
    assert_nothing_is_lost(day, morning)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_payload_is_noticed(outdoor_model, seed):
    day = Day(TroubledCatamaran(seed, Weather.outdoors(seed)), OUTDOORS, seed).begin(outdoor_model)
    assert not day.run(30, fits=False).any()
    day.plant.mass = 1.8
    assert day.run(20, fits=False).any()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_weak_propeller_under_feedback_is_not_taken_for_a_head_wind(monohull, seed):
    day = Day(TroubledMonohull(seed, Weather.outdoors(seed)), OUTDOORS).begin(monohull)
    day.steer(seed)
    assert not day.run(30, fits=False).any()
    day.plant.break_down()
    assert day.run(20, fits=False).any()


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda day: day.tie_up(0.3), "does not answer the commands"),
        (lambda day: (day.steer(), day.run(10), day.run_aground()), "does not answer the commands"),
        (lambda day: day.freeze([3, 4]), "x is frozen"),
        (lambda day: day.freeze([5], 0.0), "heading is frozen"),
        (lambda day: day.freeze([0], 0.0), "surge is frozen"),
        (lambda day: day.spike(4, 1.0), "y spikes"),
        (lambda day: day.slow_down(repeated=True), "surge comes every 1 s"),
    ],
    ids=["tied", "aground under feedback", "GPS", "compass", "speed", "spikes", "1 Hz"],
)
def test_while_the_data_lies_replies_are_marked_and_then_all_is_as_before(
    day, morning, trouble, words
):
    trouble(day)
    assert day.run(45)[75:].all() and words in day.diagnostics
    day.mend()
    day.run(15, fits=False)
    assert_nothing_is_lost(day, morning)


def test_a_mooring_is_not_taken_for_weather_after_the_release(day, morning):
    day.tie_up()
    day.run(60)
    day.mend()
    day.run(15)
    assert position_error(day, 20) < 1.2 * position_error(morning.copy(), 60)


def test_a_jump_a_knock_and_drifting_idle_cost_nothing(day, morning):
    day.jump(30 - 20j, 1.0)
    assert day.run(20).sum() <= 5
    day.plant.state[:3] += 0.3
    assert not day.run(20).any()
    day.idle()
    day.shift_weather(Weather.outdoors(1, 2))
    assert not day.run(300).any() and day.kinds() == ["restored"]
    assert_nothing_is_lost(day, morning)
    assert set(morning.learner.buffer) <= set(day.learner.buffer)


def test_a_model_of_a_minute_outdoors_is_too_young_to_call_a_change():
    young = dknd_ros.fit(
        [robots.outdoors(300)], 0.2, time_budget=0, pose=[3, 4, 5], twist=[0, 1, 2]
    )
    day = Day(TroubledCatamaran(9, Weather.outdoors(9, 2)), OUTDOORS).begin(young)
    day.plant.break_down()
    assert not day.run(60, fits=False)[5:].any() and len(day.learner.buffer) >= 295
    cramped = Day(sampling=OUTDOORS, buffer_size=400).begin(young)  # it can never have much more
    assert cramped.learner.state is State.TRUSTED


def test_the_live_error_is_of_the_users_states(day):
    day.learner.watch.measure(day.learner.model)
    error = day.learner.watch.live_error
    assert error.shape == (6,) and (error < 3 * day.learner.model.error_bounds(10)[-1]).all()


def test_a_car_too_takes_a_fit_of_more_data_that_only_draws(car_model):
    states, commands = robots.car(150, seed=1)
    samples = [Sample(k, 0, k, states[k], commands[k - 1]) for k in range(1, 150)]
    served = dataclasses.replace(car_model, last_sample=100)
    assert verdict(served, served, samples, lenient=True).reason == "no worse on new data"


def test_a_young_boat_takes_a_fit_of_more_data_unless_it_is_clearly_worse(outdoor_model, morning):
    samples = list(morning.learner.buffer)[-150:]
    served = dataclasses.replace(outdoor_model, last_sample=samples[-50].number)
    poor = dknd_ros.fit([robots.outdoors(100)], 0.2, time_budget=0, pose=[3, 4, 5], twist=[0, 1, 2])
    poor = dataclasses.replace(poor, last_sample=served.last_sample, notes=())
    assert verdict(served, served, samples, lenient=True).good
    assert not verdict(served, served, samples, lenient=False).good
    assert not verdict(poor, served, samples, lenient=True).good


@pytest.mark.parametrize("sign", [1, -1])
def test_a_compass_heading_beside_east_and_north_is_named_and_noted_in_the_model(sign):
    states, commands = robots.outdoors(600)
    states[:, [2, 5]] *= sign
    events, settings = [], {"refit_period": 0.0, "buffer_size": 1000, "method": "dknd_multistep"}
    learner = OnlineLearner(OUTDOORS, events.append, **settings)
    for k in range(1, 600):
        learner.add(Sample(k, 0, k * SECOND // 5, states[k], commands[k - 1]))
    for notes in (learner.next_job().run().notes, learner.notes, [event.text for event in events]):
        assert ["turns against the track" in note for note in notes] == [True] * (sign < 0)


def test_a_boat_whose_commands_saturate_is_not_held_while_it_is_under_way(day):
    helm = RandomSteps([1, 1], [6, 6], range(5, 30))
    day.policy = lambda _: helm()  # its thrusters give no more than at 1
    said = {day.diagnostics for _ in range(40) if day.run(1, fits=False).any()}
    assert not any("held" in words for words in said)


def test_a_noisy_compass_does_not_make_a_tied_boat_seem_under_way():
    def boat(seed):
        plant = TroubledMonohull(seed, Weather.outdoors(seed))
        plant.noise = np.where(np.arange(len(plant.noise)) == 5, 0.035, plant.noise)
        return plant

    y, u, _ = drive(boat(0), RandomSteps([-0.5, -1], [1, 1], range(5, 30)), 1500, 0.2)
    model = dknd_ros.fit([(y[:, 3:], u)], 0.2, pose=[0, 1, 2], time_budget=0)
    day = Day(boat(9), POSE_ALONE).begin(model, (y[:, 3:], u))
    day.run(30, fits=False)
    day.tie_up(0.0)
    day.run(20, fits=False)
    assert "the robot is held" in day.diagnostics
