"""Robots that can only go ahead."""

import numpy as np
import pytest

import dknd_ros
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Monohull
from dknd_ros.sim.weather import Weather

import robots

pytest.importorskip("daqp")

from piloted import Loop  # noqa: E402

from dknd_ros.control.route import Route  # noqa: E402

LAYOUT = {"pose": [3, 4, 5], "twist": [0, 1, 2]}


def driving(car_model, **changes):
    loop = Loop(car_model, command_min=[0.0, -1.0], **changes)
    loop.boat = robots.Car()
    return loop


def test_a_car_without_reverse_comes_round_while_exploring(car_model):
    loop = driving(car_model)
    loop.control.explore(loop.now)
    assert abs(loop.run(80)[1]).max() < 22 and "the model is good enough" in loop.events[-1]


@pytest.mark.parametrize("goal", [-8, 3j])
def test_a_car_without_reverse_drives_round_to_a_goal_astern_or_within_its_turn(car_model, goal):
    loop = driving(car_model, cruise_speed=1.5)
    loop.control.set_route(Route([goal]), loop.now)
    assert abs(loop.run(40)[1][-1] - goal) < 0.3


def test_a_car_with_no_room_to_come_round_says_so_until_it_has_another_goal(car_model):
    loop = driving(car_model, fence_radius=6.0)
    loop.control.set_route(Route([-4]), loop.now)
    assert abs(loop.run(8)[1]).max() < 1 and "no room to come round" in loop.control.hindrance
    loop.control.set_route(Route([4]), loop.now)
    assert not loop.control.hindrance
    assert abs(loop.run(8)[1][-1] - 4) < 0.5 and not loop.control.hindrance


def test_a_car_that_cannot_keep_the_speed_is_not_taken_for_stuck(car_model):
    loop, route = driving(car_model, cruise_speed=20.0, fence_radius=0.0), Route(np.arange(200))
    loop.control.set_route(route, loop.now)
    assert loop.run(6)[1][-1].real > 8 and len(route.ahead) == 200


@pytest.mark.parametrize(("changes", "wheel"), [({}, 1), ({"degraded_limit": 0.7}, 0.7)])
def test_a_degraded_car_keeps_its_steering_unless_a_limit_is_set(car_model, changes, wheel):
    loop = driving(car_model, cruise_speed=3.0, **changes)
    loop.control.degraded = True
    loop.control.set_route(Route([3 + 20j]), loop.now)
    assert abs(loop.run(6)[0]).max(0) == pytest.approx([0.7, wheel])


def test_a_car_at_full_speed_on_a_loop_is_not_taken_for_stuck(car_model):
    loop = driving(car_model, cruise_speed=3.0)
    loop.control.set_route(Route(7j - 7j * np.exp(1j * np.linspace(0, 18, 300))), loop.now)
    assert abs(abs(loop.run(36)[1] - 7j) - 7).max() < 2


def test_a_robot_that_cannot_turn_does_not_drive_off_to_come_round():
    class Trolley(robots.Car):
        command_limit = np.ones(1)

        def derivative(self, state, command):
            return super().derivative(state, [command[0], 0])

    run = drive(Trolley(), RandomSteps([0], [1], range(5, 20)), 500, 0.2)[:2]
    loop = Loop(commands=["throttle:data"], command_min=[0.0])
    loop.boat, loop.control.model = Trolley(), dknd_ros.fit([run], 0.2, time_budget=0, **LAYOUT)
    loop.control.set_route(Route([-8]), loop.now)
    assert abs(loop.run(15)[1]).max() < 0.5 and not loop.control.why_not


def test_a_boat_lets_a_strong_drift_take_it_astern_and_stays_off_the_fence():
    helm = RandomSteps([-0.2, -1], [1, 1], range(5, 15))
    run = drive(Monohull(0, Weather.outdoors(0)), lambda _: np.maximum(helm(), [0, -1]), 1000, 0.2)
    loop = Loop(dknd_ros.fit([run[:2]], 0.2, **LAYOUT), command_min=[0, -1], fence_radius=12.0)
    loop.boat = Monohull(1, Weather.outdoors(1))
    loop.control.set_route(route := Route([-6]), loop.now)
    assert abs(loop.run(60)[1][-1] + 6) < 1 and not loop.control.orders.fence.breached
    assert route.ahead is route.points  # no way round was laid
