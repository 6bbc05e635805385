"""What the rough hull finds out about a boat's actuators and its two sides."""

import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.learning import symmetry
from dknd_ros.learning.fit import fit_model
from dknd_ros.learning.imagined import changed_runs
from dknd_ros.model.blocks import STRIDE, Blocks
from dknd_ros.scoring.series import Series
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran, Monohull
from dknd_ros.sim.weather import Weather

import robots

POSE = {"pose": [3, 4, 5], "twist": [0, 1, 2]}


class Outboard(Catamaran):
    """One thruster that is turned, and so steers astern too."""

    def forces(self, u, v, r, actuators):
        ahead, abeam, turn = super().forces(u, v, r, 0 * actuators)
        thrust = 60 * actuators[0] * np.exp(-0.6j * actuators[1])
        return ahead + thrust.real, abeam + thrust.imag, turn - 0.5 * thrust.imag


def driven(hull, steps, seed=0, low=(-1, -1), high=(1, 1), **changes):
    boat = hull(seed, Weather.outdoors(seed, 0.5))
    vars(boat).update(changes)
    return drive(boat, RandomSteps(low, high, range(5, 30), seed), steps, 0.2)[:2]


def heading_error(model, run):
    """Its RMS (rad) after 4 s."""
    times = np.arange(150, len(run[0]) - 20, 10)
    ends = [model.predict(*robots.window(run, t, 150, 20))[-1, 5] for t in times]
    return np.sqrt(np.mean(np.angle(np.exp(1j * (ends - run[0][times + 20, 5]))) ** 2))


@pytest.mark.parametrize("late", [0, 3])
def test_each_actuators_lag_and_dead_time_are_found(late):
    run = robots.late(driven(Catamaran, 900, lags=(0.3, 1.0)), late)
    slow, dead = STRIDE * dknd_ros.fit([run], 0.2, time_budget=0, **POSE).arrays["lag"]
    assert slow == pytest.approx([0.3, 1.0], abs=0.15)
    assert dead == pytest.approx([0.2 * late] * 2, abs=0.1)


@pytest.mark.parametrize(
    ("hull", "wiring", "partners", "signs"),
    [
        (Catamaran, [1, 1], [1, 0], [1, 1]),
        (Catamaran, [1, -1], [1, 0], [-1, -1]),
        (Catamaran, [1, 100], [0, 1], None),
        (Monohull, [1, 1], [0, 1], [1, -1]),
    ],
    ids=["twin", "one reversed", "other units", "rudder"],
)
def test_the_commands_mirror_image_is_found(hull, wiring, partners, signs):
    y, u = driven(hull, 400)
    gauge = dknd_ros.fit([(y, u * wiring)], 0.2, time_budget=0, **POSE).motion.gauge
    mirror = symmetry.mirror_of([gauge.track(y, u * wiring)], gauge)
    assert mirror.partners.tolist() == partners and signs in (None, mirror.signs.tolist())


@pytest.mark.parametrize("seed", [0, 2])
def test_a_minute_is_enough_for_twin_thrusters_as_each_teaches_the_other(seed):
    model = dknd_ros.fit([driven(Catamaran, 300, seed)], 0.2, **POSE)
    assert heading_error(model, driven(Catamaran, 600, 1)) < 0.09


def test_a_weak_thruster_is_not_mirrored_away():
    model = dknd_ros.fit([driven(Catamaran, 600, strength=0.8)], 0.2, **POSE)
    assert heading_error(model, driven(Catamaran, 600, 1, strength=0.8)) < 0.04


def test_an_outboard_steers_astern_too():
    model = dknd_ros.fit([driven(Outboard, 900)], 0.2, **POSE)
    assert heading_error(model, driven(Outboard, 600, 1, high=(0, 1))) < 0.04


def test_a_rudder_does_nothing_at_rest():
    model = dknd_ros.fit([driven(Monohull, 700)], 0.2, **POSE)
    plans = np.tile([[[0, 1]], [[0, -1]]], (1, 20, 1))
    port, starboard = model.predict(np.zeros((100, 6)), np.zeros((99, 2)), plans)[:, -1, 5]
    assert abs(port - starboard) < 0.08


def test_a_propeller_that_was_seen_to_weaken_ahead_is_weak_astern_too():
    sound = dknd_ros.fit([driven(Monohull, 700)], 0.2, **POSE)
    boat, astern, ends = Monohull(), np.tile([-1.0, 0], (15, 1)), []
    boat.break_down()
    boat.step(astern[0], 3.0)
    for seed in (1, 2, 3):
        ahead = driven(Monohull, 90, seed, low=(0.6, -1), strength=0.6)
        model = fit_model([ahead], 0.2, earlier=sound, adapt=True, **POSE)
        ends.append(model.predict(np.zeros((100, 6)), np.zeros((99, 2)), astern)[-1, 0])
    assert ends == pytest.approx([boat.state[0]] * 3, abs=0.1)


def test_a_hull_that_its_networks_disagree_with_makes_up_no_runs():
    run = driven(Catamaran, 600)
    model = dknd_ros.fit([run], 0.2, **POSE)
    real = Series([model.motion.gauge.core_episode(*run)], ())
    poor = dataclasses.replace(model, arrays={**model.arrays, "hull": model.arrays["hull"] / 2})
    assert changed_runs(real, model.arrays, model, 0.2, 0)
    assert not changed_runs(real, model.arrays, poor, 0.2, 0)


def test_the_correction_for_gusts_cannot_run_away_with_a_hull(monkeypatch):
    # As on a real boat at a steady speed, whose misses owe far less to gusts than is assumed.
    monkeypatch.setattr("dknd_ros.learning.hull.STIRRED", 10)
    y, u = driven(Catamaran, 600)
    model = dknd_ros.fit([(y[:, 3:], u)], 0.2, time_budget=0, pose=[0, 1, 2])
    gauge, hull = model.motion.gauge, model.arrays["hull"]
    blocks = Blocks(track := gauge.track(y[:, 3:], u), model.arrays, 0.2)
    current = gauge.weather(track).current[blocks.centres]
    found = blocks.evidence(hull, model.arrays["windage"], current)
    assert np.std(found.misses(hull)) < np.std(blocks.change)


@pytest.mark.parametrize(("hull", "seed"), [(Catamaran, 32), (Catamaran, 37), (Monohull, 40)])
def test_two_minutes_tell_which_way_the_wind_turns_the_boat(hull, seed):
    helm = RandomSteps([-1, -1], [1, 1], range(5, 16), seed)
    run = drive(hull(seed, Weather.outdoors(seed)), helm, 615, 0.2)[:2]
    _, arm = dknd_ros.fit([run], 0.2, time_budget=0, **POSE).arrays["windage"]
    assert 0.7 < arm < 1.7
