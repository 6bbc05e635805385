"""The pilot on a car whose kinematics it knows. It cannot turn on the spot, so it may stall."""

import numpy as np
import pytest

pytest.importorskip("daqp")

from dknd_ros.control.fence import Fence  # noqa: E402
from dknd_ros.control.limits import Limits  # noqa: E402
from dknd_ros.control.pilot import Pilot  # noqa: E402
from dknd_ros.control.route import Route  # noqa: E402

DT, SPEED = 0.2, 0.8
LIMITS = Limits(-np.ones(2), np.ones(2), np.zeros(2), np.full(2, np.inf))


def poses(pose, plans):
    """(K, H, 3) under plans (K, H, 2) of throttle and steering. It turns in a radius of 1.4 m."""
    steps = 1.2 * DT * plans[..., 0]
    turns = 0.7 * steps * plans[..., 1]
    headings = pose[2] + turns.cumsum(1)
    positions = complex(*pose[:2]) + (steps * np.exp(1j * (headings - turns / 2))).cumsum(1)
    return np.dstack([positions.real, positions.imag, headings])


def track(path, seconds):
    pilot, route, driven = Pilot(DT, 45, SPEED, LIMITS.neutral), Route(path), [np.zeros(3)]
    for _ in range(round(seconds / DT)):
        aim = route.aim(complex(*driven[-1][:2]), SPEED, pilot.times)
        command = pilot.choose(poses(driven[-1], pilot.propose(LIMITS)), aim, Fence(0))
        driven.append(poses(driven[-1], command[None, None])[0, 0])
    return np.array(driven)[:, :2] @ [1, 1j]


@pytest.mark.parametrize("seed", range(8))
def test_it_passes_every_corner_of_a_zigzag_and_reaches_the_end(seed):
    random = np.random.default_rng(seed)
    legs = random.uniform(7, 12, 3) * np.exp(1j * random.uniform(2.5, 3.8, 3).cumsum())
    path = np.r_[0, legs.cumsum()]
    misses = np.abs(track(path, np.abs(legs).sum() / SPEED + 15)[:, None] - path)
    assert misses.min(0).max() < 2.5 and misses[-1, -1] < 0.5


def test_it_turns_round_in_the_end_where_backing_always_looks_cheaper():
    pilot, route, pose = Pilot(DT, 30, SPEED, LIMITS.neutral), Route([0, -100]), np.zeros(3)
    wide = [1, 0.2]  # a radius of 7 m
    for _ in range(200):
        aim = route.aim(complex(*pose[:2]), SPEED, pilot.times)
        command = pilot.choose(poses(pose, pilot.propose(LIMITS) * wide), aim, Fence(0))
        pose = poses(pose, command[None, None] * wide)[0, 0]
    assert np.cos(pose[2]) < -0.95 and pose[0] < -20


def test_it_keeps_its_speed_and_its_line_round_a_bend():
    driven = track(5j - 5j * np.exp(1j * np.linspace(0, 6, 100)), 25)[25:]
    assert np.abs(driven - 5j) == pytest.approx(5, abs=0.05)
    assert np.abs(np.diff(driven)).mean() / DT == pytest.approx(SPEED, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_sensor_noise_does_not_make_a_quick_car_jump_between_rough_plans(seed):
    route = Route(5j - 5j * np.exp(1j * np.linspace(0, 6, 100)))
    pilot, random = Pilot(DT, 30, SPEED, LIMITS.neutral, seed), np.random.default_rng(seed)
    pose, quick, sent = np.zeros(3), [1.5, 3], []
    for _ in range(150):
        seen = pose + 0.01 * random.normal(size=3)
        aim = route.aim(complex(*seen[:2]), SPEED, pilot.times)
        sent.append(pilot.choose(poses(seen, pilot.propose(LIMITS) * quick), aim, Fence(0)))
        pose = poses(pose, sent[-1][None, None] * quick)[0, 0]
    assert abs(np.diff(sent[25:], axis=0)).max() < 0.25


@pytest.mark.parametrize("goal", [2 + 1j, 0.5j])
def test_a_robot_that_turns_on_the_spot_comes_to_rest_at_a_goal_with_no_heading(goal):
    def rolled(pose, plans):
        headings = pose[2] + 2 * DT * plans[..., 1].cumsum(1)
        positions = complex(*pose[:2]) + (DT * plans[..., 0] * np.exp(1j * headings)).cumsum(1)
        return np.dstack([positions.real, positions.imag, headings])

    pilot, route, driven = Pilot(DT, 30, SPEED, LIMITS.neutral), Route([goal]), [np.zeros(3)]
    for noise in np.random.default_rng(0).normal(size=(300, 3)) * [0.02, 0.02, 0.01]:
        seen = driven[-1] + noise
        aim = route.aim(complex(*seen[:2]), SPEED, pilot.times)
        command = pilot.choose(rolled(seen, pilot.propose(LIMITS)), aim, Fence(0))
        driven.append(rolled(driven[-1], command[None, None])[0, 0])
    x, y, heading = np.transpose(driven[100:])
    assert abs(x + 1j * y - goal).max() < 0.1 and np.ptp(heading) < 0.3


@pytest.mark.parametrize(("goal", "turns"), [(-2, False), (-40, True), (40j, True)])
def test_a_robot_that_can_slide_backs_to_a_near_goal_and_turns_for_a_far_one(goal, turns):
    def slid(pose, plans):
        headings = pose[2] + DT * plans[..., 2].cumsum(1)
        steps = 1.2 * DT * (plans[..., 0] + 1j * plans[..., 1]) * np.exp(1j * headings)
        positions = complex(*pose[:2]) + steps.cumsum(1)
        return np.dstack([positions.real, positions.imag, headings])

    limits = Limits(-np.ones(3), np.ones(3), np.zeros(3), np.full(3, np.inf))
    pilot, route, pose = Pilot(DT, 30, SPEED, limits.neutral), Route([goal]), np.zeros(3)
    for _ in range(50):
        aim = route.aim(complex(*pose[:2]), SPEED, pilot.times)
        command = pilot.choose(slid(pose, pilot.propose(limits)), aim, Fence(0))
        pose = slid(pose, command[None, None])[0, 0]
    way = np.exp(-1j * np.angle(goal))
    assert (complex(*pose[:2]) * way).real > 1.8
    assert (np.exp(1j * pose[2]) * way).real > 0.8 if turns else np.cos(pose[2]) > 0.2


@pytest.mark.parametrize("turned_by", ["a goal", "a person"])
def test_the_heading_of_arrival_is_forgotten_once_the_robot_has_been_turned(turned_by):
    pilot = Pilot(DT, 30, SPEED, LIMITS.neutral)
    pilot.lie.update(0j, None, arrived=0.0)
    if turned_by == "a goal":
        pilot.lie.update(0j, 2.5, arrived=2.5)
    else:
        pilot.reset(LIMITS.neutral)
    pilot.lie.update(0j, None, arrived=2.5)
    assert pilot.lie.direction == pytest.approx(np.exp(2.5j))
