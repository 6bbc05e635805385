"""Exploring, goals and paths on a simulated hull, with a fixed model or none."""

import dataclasses

import numpy as np
import pytest
from hulls import quick_model

import dknd_ros
from dknd_ros.data.samples import Sample
from dknd_ros.parameters import resolve
from dknd_ros.sim.weather import Weather

import robots

pytest.importorskip("daqp")

from piloted import FIELD_DAY, Loop  # noqa: E402

from dknd_ros.control.controller import Controller  # noqa: E402
from dknd_ros.control.explorer import Explorer  # noqa: E402
from dknd_ros.control.lie import Lie  # noqa: E402
from dknd_ros.control.pilot import Pilot  # noqa: E402
from dknd_ros.control.route import Route  # noqa: E402
from dknd_ros.control.steering import only_steering  # noqa: E402
from dknd_ros.control.trust import CHECKS, SPAN  # noqa: E402


def test_in_weather_a_plan_may_swing_a_little_from_upstream_but_not_turn_about():
    lie, plans = Lie(1, 2), np.outer([0.4, 2.0, -3.0], np.ones(5))
    lie.update(-0.5, None)
    assert lie.residuals(plans)[:, 0] == pytest.approx([0, 4.5, -7.5])
    lie.update(-0.05, None)
    assert not lie.residuals(plans).any()


def test_on_station_every_plan_that_is_shown_ends_at_the_goal(outdoor_model):
    loop, ends = Loop(outdoor_model), []
    loop.control.set_route(Route([10]), loop.now)
    loop.run(10)
    for _ in range(100):
        loop.run(0.2)
        ends.append(loop.control.track[-1, :2] @ [1, 1j])
    assert np.abs(np.array(ends) - 10).max() < 0.3


def test_a_reference_that_overtakes_a_goal_costs_no_step_at_neutral(outdoor_model):
    loop = Loop(outdoor_model)
    loop.control.set_route(Route([10]), loop.now)
    sent, _ = loop.run(2)
    assert not loop.control.ask(loop.now).with_jacobian and sent[-1].all()
    loop.control.set_reference(np.zeros(6), loop.now)
    assert loop.control.steer((), (), loop.now) == pytest.approx(sent[-1])
    assert loop.control.ask(loop.now).with_jacobian
    assert loop.control.steer((), (), loop.now) is None  # this time one was asked for


def test_without_a_model_it_explores_gently_and_ends_by_naming_what_is_missing():
    loop = Loop()
    loop.control.explore(loop.now)
    sent, positions = loop.run(141)
    assert np.abs(sent[:5]).max() < 0.35 and 0.45 < np.abs(sent).max() <= 0.5
    assert np.abs(positions).max() < 20 and not sent[-1].any()
    assert "time limit: strong reverse thrust not seen on thrusters/port" in loop.events[-1]


def test_it_stops_short_of_the_fence_if_it_cannot_yet_steer_back():
    loop = Loop(weather=Weather(current=1.0))
    loop.control.explore(loop.now)
    sent, positions = loop.run(40)
    assert sent[np.abs(positions) < 19].any() and not sent[np.abs(positions) > 21].any()
    assert "reached the fence" in loop.events[-1]


def test_samples_from_before_the_clock_has_started_do_not_place_the_fence():
    control = Controller(resolve("controller", FIELD_DAY))
    control.pose = (3, 4, 5)
    for number, x, now in ((1, 0.0, 0.0), (2, 30.0, 0.0), (3, 30.0, 1003.0)):
        control.observe(Sample(number, 0, (1000 + number) * 10**9, [0, 0, 0, x, 0, 0], [0, 0]), now)
    assert control.orders.fence.centre == 30 and not control.orders.fence.breached


def test_with_a_model_it_tries_everything_near_its_start_and_goes_back_there():
    loop = Loop(quick_model(), Weather.outdoors(1))
    loop.control.explore(loop.now)
    assert np.abs(loop.run(140)[1]).max() < 25
    assert np.median(abs(loop.run(40)[1][-75:])) < 0.3
    assert "explored" in loop.events[-1] and "not seen" not in loop.events[-1]


@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_explore_by_a_model_that_has_stopped_predicting(outdoor_model, seed):
    loop = Loop(outdoor_model, fence_radius=0.0)
    step = loop.boat.step
    loop.boat.step = lambda command, dt: step(-command, dt)
    loop.control.explore(loop.now)
    if seed:  # how soon it shows depends on the moves that are drawn
        loop.control.orders.explorer._random = np.random.default_rng(seed)
    while "stopped predicting" not in loop.control.trust.why_not:
        assert np.abs(loop.run(0.2)[1]).max() < 10 and loop.now <= 25
    loop.run(25.2 - loop.now)
    assert loop.control.orders.explorer and "stopped predicting" in loop.control.trust.why_not
    sent, positions = loop.run(100)
    assert loop.control.orders.explorer
    assert np.abs(positions).max() < 20 and 0 < np.abs(sent).max() <= 0.5


def test_exploring_again_ends_at_the_new_start_or_at_a_goal_that_was_sent():
    loop = Loop()
    for goal, end in ((None, 10), (None, 20), (Route([25]), 25), (None, 25)):
        loop.take_over(10)
        if goal:
            loop.control.set_route(goal, loop.now)
        loop.control.engage(True)
        loop.control.explore(loop.now)
        assert loop.control.orders.target.points == pytest.approx([end], abs=0.2)


@pytest.mark.parametrize("kind", ["goal", "reference"])
def test_no_target_outlives_a_jump_to_another_map(outdoor_model, kind):
    loop = Loop(outdoor_model, fence_radius=0.0, reference_timeout=0.0)
    loop.control.set_route(Route([5]), loop.now)
    if kind == "reference":
        loop.control.set_reference([0, 0, 0, 5, 0, 0], loop.now)
    loop.boat.state[3] += 500
    assert not loop.run(2)[0].any() and "jumped by 500 m" in loop.events[-1]


def test_a_goal_sent_while_disengaged_is_judged_by_the_next_fence():
    for goal, kept in ((32, True), (2, False)):
        loop = Loop()
        loop.take_over(30)
        loop.control.set_route(Route([goal]), loop.now)
        loop.control.engage(True)
        loop.run(0.2)
        assert (loop.control.orders.target is not None) == kept


def test_what_is_behind_of_a_path_may_lie_outside_a_new_fence(outdoor_model):
    loop = Loop(outdoor_model, fence_radius=8.0, cruise_speed=1.0)
    loop.control.set_route(Route([-5, 5]), loop.now)
    loop.run(10)
    loop.take_over(0)
    loop.control.engage(True)
    assert loop.run(1)[0].any() and not loop.events


def test_it_reaches_a_goal_abeam_within_its_rate_and_takes_the_goals_heading():
    loop = Loop(quick_model(), command_rate=[1.5])
    loop.control.set_route(Route([2j], heading=2.0), loop.now)
    sent, positions = loop.run(30)
    assert np.abs(np.diff(sent, axis=0)).max() <= 0.3 + 1e-9
    heading = np.mean([sample.state[5] for sample in loop.control.past][-100:])
    assert abs(positions[-100:].mean() - 2j) < 0.2 and heading == pytest.approx(2, abs=0.4)


def test_in_a_current_it_lies_along_it_whatever_heading_the_goal_has(outdoor_model):
    loop = Loop(outdoor_model, Weather(current=0.3j))
    loop.control.set_route(Route([0j], heading=0.0), loop.now)
    assert np.abs(loop.run(35)[1][-25:]).max() < 0.3
    assert abs(np.sin(loop.boat.state[5])) > 0.9


def test_it_follows_a_path_at_the_speed_that_is_set(outdoor_model):
    loop = Loop(outdoor_model, cruise_speed=0.5)
    loop.control.set_route(Route([0j, 20]), loop.now)
    positions = loop.run(15)[1][-26:]
    assert (positions[-1] - positions[0]) / 5 == pytest.approx(0.5, abs=0.08)


def test_it_turns_about_for_a_path_that_leads_astern():
    loop = Loop(quick_model(), cruise_speed=0.5)
    loop.control.set_route(Route([0j, -20]), loop.now)
    assert loop.run(15)[1][-1].real < -3
    bows = np.exp(1j * np.array([sample.state[5] for sample in loop.control.past][-40:]))
    assert bows.real.max() < -0.5 and np.cos(np.angle(bows.mean())) < -0.9


@pytest.mark.parametrize("speed", [1e-320, 1.7e308])
def test_no_speed_that_can_be_set_breaks_the_loop(outdoor_model, speed):
    loop = Loop(outdoor_model, cruise_speed=speed)
    loop.control.set_route(Route([0j, 10]), loop.now)
    assert np.abs(loop.run(1)[0]).max() <= 1


def test_it_does_not_drive_on_a_position_that_has_frozen(outdoor_model):
    loop = Loop(outdoor_model, cruise_speed=0.6)
    loop.control.set_route(Route([20]), loop.now)
    loop.run(6)
    measure, place = loop.boat.measure, loop.boat.state[3:5].copy()
    loop.boat.measure = lambda: np.r_[measure()[:3], place, measure()[5:]]
    assert not loop.run(10)[0][-10:].any() and "stopped predicting" in loop.control.why_not


def test_a_command_that_is_recorded_as_something_else_is_noticed(outdoor_model):
    loop = Loop(outdoor_model)
    loop.control.set_route(Route([20]), loop.now)
    loop.run(8)
    assert not loop.control.echo.overridden.any()
    for _ in range(25):
        loop.command = loop.command * [1, 0]
        loop.run(0.2)
    assert list(loop.control.echo.overridden) == [False, True]


def test_the_data_is_worth_keeping_once_a_model_has_been_trusted(outdoor_model):
    noted = dataclasses.replace(outdoor_model, notes=("a command never varied",))
    assert Loop().control.unlearned and Loop(noted).control.unlearned
    assert not Loop(outdoor_model).control.unlearned
    assert not Loop(dataclasses.replace(noted, first_sample=900)).control.unlearned  # adapted
    assert not Loop(outdoor_model, dt=0.1).control.unlearned  # the fault is not the data's


def test_a_slow_hull_is_given_longer_to_explore_and_a_longer_horizon(outdoor_model):
    limits, ends, horizons = Loop().control.limits, [], []
    for model in (outdoor_model, quick_model(slowed=20), None):
        explorer = Explorer(["port", "starboard"], limits, 0.2, 25)
        while not explorer.out_of_time(model):
            explorer.elapsed += 1
        ends.append((explorer.elapsed, explorer.propose(limits, False).shape[1]))
        horizons += [Pilot.suited_to(model, limits.neutral).times[-1]] if model else []
    assert ends == [(140, 40), (420, 120), (140, 40)]
    assert horizons[0] <= 12 and horizons[1] == pytest.approx(24)


def test_a_robot_that_is_sampled_slowly_is_not_given_up_on_for_want_of_samples():
    explorer = Explorer(["port", "starboard"], Loop().control.limits, 1.0, 25)
    while not explorer.out_of_time(None):
        explorer.elapsed += 1
    assert explorer.elapsed == 420


def test_a_command_that_moves_the_robot_by_itself_is_no_rudder(outdoor_model, wheeled_model):
    for model in (outdoor_model, wheeled_model):
        assert not only_steering(model, Loop().control.limits).any()


def test_exploring_rests_only_if_every_move_would_cross_the_fence():
    limits = Loop(command_min=[0.0]).control.limits
    for start, rests in ((15, False), (23.7, True)):
        explorer = Explorer(["left", "right"], limits, 0.2, 25)
        plans = explorer.propose(limits, False)
        x = start + plans.sum(2).cumsum(1)  # a cart that can only go outwards
        command = explorer.choose(np.dstack([x, 0 * x, 0 * x]), start, 0, True)
        assert command.any() != rests


@pytest.mark.parametrize("pose", [{}, {"pose": [3, 4, 5], "twist": [0, 1, 2]}])
def test_a_batterys_first_tick_neither_ends_the_trust_nor_has_a_weight(pose):
    states, commands = robots.outdoors(1000)
    states = np.c_[states[:, : 6 if pose else 3], np.full(len(states), 95.0)]
    model = dknd_ros.fit([(states, commands)], 0.2, time_budget=0, **pose)
    trust = Loop().control.trust
    trust.consider(model, 1000)
    states[:, -1] -= np.arange(len(states)) // 10
    for now in range(SPAN, SPAN + 5 * CHECKS, 5):
        trust.check(model, states[now - SPAN : now], commands[now - SPAN : now - 1])
    assert not trust.why_not and trust.weights[-1] == 0
