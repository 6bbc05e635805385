"""Every process is healthy, and the data lies. The good model and its data must outlast it."""

import numpy as np
import pytest
from field_day import Day

from dknd_ros.sim.plant import RandomSteps

import robots


@pytest.fixture(scope="module")
def morning(boat_model):
    day = Day().begin(boat_model, robots.boat(1500))
    day.run(20)
    return day


@pytest.fixture
def day(morning):
    return morning.copy()


def assert_nothing_is_lost(day, morning, most=1.1):
    unseen = robots.boat(400, seed=3)
    now, before = (robots.relative_error(one.learner.model, unseen) for one in (day, morning))
    assert now <= most * before and not day.marked
    # The last two seconds go with the trouble, as its start is not known exactly.
    assert set(list(morning.learner.buffer)[:-20]) <= set(day.learner.buffer)


@pytest.mark.parametrize(
    ("trouble", "seconds", "words"),
    [
        (Day.tie_up, 600, "does not answer the commands"),
        (Day.run_aground, 60, "does not answer the commands"),
        (lambda day: day.freeze([2]), 600, "yaw_rate is frozen: its messages repeat"),
        (lambda day: day.freeze([0, 1, 2]), 60, "surge is frozen: its messages repeat"),
        (lambda day: day.freeze([2], 0.0), 60, "yaw_rate is frozen: its messages repeat"),
        (Day.slow_down, 60, "surge comes every 1 s, far slower than dt"),
        (lambda day: day.slow_down(repeated=True), 60, "is frozen"),
        (lambda day: day.spike(2, 0.5), 60, "yaw_rate spikes"),
    ],
    ids=["tied", "aground", "frozen", "all frozen", "zero", "slow", "repeated", "small spikes"],
)
def test_while_the_data_lies_replies_are_marked_and_then_all_is_as_before(
    day, morning, trouble, seconds, words
):
    trouble(day)
    assert day.run(seconds)[60:].all() and words in day.diagnostics
    assert day.learner.version == 1
    day.mend()
    day.run(15, fits=False)
    assert_nothing_is_lost(day, morning)
    assert not day.diagnostics


@pytest.mark.parametrize("value", [None, 0.0])
def test_a_frozen_signal_gives_the_controller_no_samples_to_drive_on(day, value):
    day.freeze([2], value)
    day.run(6, fits=False)
    newest = day.server.samples[-1]
    day.run(10, fits=False)
    assert day.server.samples[-1] is newest


def test_a_tied_boat_is_not_taken_for_free_while_its_thrusters_rest(day):
    day.tie_up()
    day.run(10)
    day.idle()
    assert day.run(60).all() and day.learner.version == 1


def test_a_tied_boat_is_not_learned_once_its_commands_turn_gentle(day):
    day.tie_up()
    day.run(10)
    day.policy = RandomSteps([-0.15] * 2, [0.15] * 2, range(1, 4), 1)
    assert day.run(60).all() and day.learner.version == 1


@pytest.mark.parametrize(
    "acting", [lambda u: u - 0.3, lambda u: u * (abs(u) > 0.3)], ids=["load", "stiction"]
)
def test_a_robot_that_rests_against_a_new_load_is_learned_once_it_keeps_answering(day, acting):
    step, load = day.plant.step, np.full(2, 0.3)
    day.plant.step = lambda command, dt: step(acting(command), dt)
    day.policy = lambda _: load
    day.run(15)
    assert "does not answer the commands" in day.diagnostics
    for burst in ([1, 1], [-1, 1], [1, -1], [1, 1]):
        for command, seconds in ((burst, 2.5), (load, 10)):
            day.policy = lambda _, command=command: np.array(command, float)
            day.run(seconds)
    assert day.learner.version > 1 and "held" not in day.diagnostics


def test_a_boat_that_comes_free_once_is_not_learned_aground_under_gentle_commands(day):
    for grounded, command, seconds in ((True, 0.3, 15), (False, 1, 3), (True, 0.3, 60)):
        day.run_aground() if grounded else day.mend()
        day.policy = lambda _, command=command: np.full(2, float(command))
        day.run(seconds)
    assert day.learner.version == 1 and "does not answer the commands" in day.diagnostics


def test_after_forget_a_held_robot_is_learned_as_it_is(day):
    day.tie_up()
    day.run(10)
    day.learner.forget()
    day.run(10)
    assert day.learner.version > 1


def test_wild_spikes_at_every_other_sample_are_dropped_and_named(day, morning):
    day.spike(2, 125)
    day.run(25)
    assert "of the readings of yaw_rate are spikes" in day.diagnostics
    assert max(abs(sample.state[2]) for sample in day.learner.buffer) < 2
    assert_nothing_is_lost(day, morning)


def test_an_hour_of_idling_in_a_rising_breeze_costs_nothing(day, morning):
    day.idle()
    day.plant.max_step = 0.1
    for minute in range(60):
        day.plant.breeze = 0.005 * minute * np.exp(0.1j * minute)
        assert not day.run(60).any()
    assert len(day.learner.buffer) < len(morning.learner.buffer) + 600
    day.mend()
    day.run(15)
    assert_nothing_is_lost(day, morning)
    assert set(morning.learner.buffer) <= set(day.learner.buffer)


@pytest.mark.parametrize("step", [1.7e9, 0.35, -0.35, -1e8])
def test_a_step_of_the_wall_clock_costs_nothing_and_does_not_hold_up_fits(day, morning, step):
    day.clock += round(step * 1e9)
    assert day.run(12, fits=False).sum() <= 5 and day.learner.next_job()
    assert_nothing_is_lost(day, morning)
    assert set(morning.learner.buffer) <= set(day.learner.buffer)


def test_a_recorder_that_counts_afresh_after_a_clock_step_costs_no_data(day, morning):
    day.aligner = type(day.aligner)(day.sampling, 5, live=True)
    day.learner.renumber()
    day.run(5)
    numbers = [sample.number for sample in day.learner.buffer]
    assert numbers == sorted(set(numbers)) and len(numbers) >= len(morning.learner.buffer) + 45
