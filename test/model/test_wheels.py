"""A robot with a pose that does not slide sideways has no weather."""

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.signals import Sampling
from dknd_ros.learning.fit import fit_model
from dknd_ros.logs.sampling import sample_log
from dknd_ros.parameters import resolve
from dknd_ros.sim.weather import Weather

import robots

POSE = {"pose": [3, 4, 5], "twist": [0, 1, 2]}


def distance(model, run, times, steps):
    """The RMS distance (m) by which its predictions end up wrong."""
    ends = [model.predict(*robots.window(run, t, min(t, 300), steps))[-1] for t in times]
    return np.sqrt(np.mean(np.sum((ends - run[0][np.add(times, steps)])[:, 3:5] ** 2, 1)))


def test_wheels_that_follow_their_commands_at_once_are_learned(wheeled_model):
    assert distance(wheeled_model, robots.wheels(700, 1), range(300, 660, 30), 30) < 0.03


def test_a_slip_that_the_model_has_not_seen_is_no_drift(wheeled_model):
    y, u = robots.wheels(300, 2, slip=0.4)
    assert not wheeled_model.drift(y, u[:-1]).any()


def test_a_boat_from_calm_water_is_not_taken_for_wheels_even_when_it_starts_from_their_model():
    y, u = robots.wheels(300)
    rolling = dknd_ros.fit([(y, u)], 0.2, **POSE)
    boat = dknd_ros.fit([robots.outdoors(600, 0, Weather())], 0.2, warm_start=rolling, **POSE)
    y, u = robots.outdoors(300, 1, Weather(current=0.3))
    assert boat.drift(y, u[:-1]) == pytest.approx([0.3, 0], abs=0.06)


def test_a_real_turtlebot_ends_up_within_a_centimetre(real_logs):
    commands = ["/cmd_vel:twist.linear.x", "/cmd_vel:twist.angular.z"]
    settings = {"odometry": "/odom", "commands": commands, "dt": 0.1}
    sampling = Sampling.from_settings(resolve("recorder", settings))
    [(y, u)] = sample_log(next(real_logs.glob("turtlebot3_mcap/ros*")), sampling).episodes
    model = fit_model([(y[:420], u[:420])], 0.1, sampling=sampling)
    assert distance(model, (y, u), range(420, len(y) - 20, 5), 20) < 0.01


def test_commands_between_a_few_that_were_held_are_not_novel():
    y, u = robots.wheels(200, 3)
    y[:, 1] = 0  # as most odometry has it
    model = dknd_ros.fit([(y, u)], 0.1, time_budget=0, **POSE)
    assert model.novelty(y[-20:], u[-20:-1], np.tile(u.mean(0), (10, 1))) < 1
