"""A robot on wheels has no weather, and is watched like one without a pose."""

import dataclasses

import numpy as np
import pytest
from field_day import OUTDOORS, POSE_ALONE, Day

from dknd_ros.data.samples import Sample
from dknd_ros.online.causes import disqualified
from dknd_ros.scoring.excitation import weak_samples
from dknd_ros.sim.plant import RandomSteps

import robots


@pytest.fixture
def day():
    return Day(sampling=dataclasses.replace(OUTDOORS, dt=0.1))


def samples(run):
    y, u = run
    return (Sample(k, 1, 0, tuple(y[k]), tuple(u[k - 1])) for k in range(1, len(y)))


def test_a_step_that_a_command_causes_is_not_what_it_followed():
    helm = RandomSteps([-1, -1], [1, 1], range(5, 20))
    commands = np.array([helm() for _ in range(300)])
    heading = 0.1 * np.cumsum(np.r_[0, commands[:-1, 1]])
    place = 0.1 * np.cumsum(np.r_[0, (commands[:, 0] * np.exp(1j * heading))[:-1]])
    run = np.column_stack([place.real, place.imag, heading]), commands
    assert not weak_samples(list(samples(run)), POSE_ALONE)


def test_sound_driving_is_neither_a_change_nor_a_spiking_sensor(day, wheeled_model):
    learner = day.begin(wheeled_model).learner
    for sample in samples(robots.wheels(1000, 1)):
        learner.add(sample)
        assert not learner.degraded
        assert sample.number < 30 or not disqualified(learner.selves.present, learner.watch)


def test_wheels_that_begin_to_slip_are_noticed_and_learned(day, wheeled_model):
    learner, causes = day.begin(wheeled_model).learner, set()
    for sample in samples(robots.wheels(200, 1, slip=0.5)):
        day.fits.add(sample)
        causes.add(learner.cause)
    said = "yaw_rate is not as version 1 predicts, as if starboard had lost strength"
    assert any(said in cause for cause in causes)
    assert "accepted" in day.kinds()


@pytest.mark.parametrize("weak", [True, False])
def test_commands_beyond_the_data_are_a_change_only_if_the_motion_is_not(day, wheeled_model, weak):
    y, u = robots.wheels(100, 1, speeds=(0.4, 0.5) if weak else (0.8, 1))
    learner = day.begin(wheeled_model).learner
    for sample in samples((y, u * [1 + weak, 1])):
        learner.add(sample)
    assert ("as if port had lost strength" in learner.cause) == learner.degraded == weak


def test_one_that_first_drives_straight_counts_as_afloat_until_it_turns(day):
    kinds = []
    for sample in samples(robots.wheels(330, straight=100)):
        day.fits.add(sample)
        kinds += [day.learner.model.afloat] if day.learner.model else []
    assert kinds[0] and not kinds[-1] and np.diff(kinds).sum() == 1


@pytest.mark.parametrize(("scale", "sound"), [(1.08, True), (0.3, False)])
def test_a_pose_may_slip_a_little_from_its_twist_however_tight_its_bounds(
    day, wheeled_model, scale, sound
):
    y, u = robots.wheels(300, 1, noise=0)
    y[:, 3:5] *= scale
    arrays = wheeled_model.arrays | {"bounds": wheeled_model.arrays["bounds"] / 100}
    learner = day.begin(dataclasses.replace(wheeled_model, arrays=arrays)).learner
    for sample in samples((y, u)):
        learner.add(sample)
    assert ("changed" not in day.kinds()) == sound


def test_one_that_can_still_turn_against_a_wall_is_held(day, wheeled_model):
    helm = RandomSteps([0.4, -0.15], [0.4, 0.15], range(3, 25))
    u = np.array([helm() for _ in range(300)])
    turn = 0.8 * np.r_[0, u[:-1, 1]]
    y = np.column_stack([0 * turn, 0 * turn, turn, 0 * turn, 0 * turn, 0.1 * turn.cumsum()])
    learner = day.begin(wheeled_model).learner
    for sample in samples((y + np.random.default_rng(0).normal(0, 0.005, y.shape), u)):
        day.fits.add(sample)
    assert learner.version == 1 and "is held" in learner.cause
