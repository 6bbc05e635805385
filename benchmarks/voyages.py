"""Boats in weather: runs to fit on and to score on, of surge, sway, yaw rate, x, y and heading."""

from typing import NamedTuple

import numpy as np

from benchmarks.loading import logs
from dknd_ros.data.signals import Sampling
from dknd_ros.model.scaling import wrap
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import HULLS
from dknd_ros.sim.weather import Weather

DT = 0.2  # s
STRENGTHS = (0.5, 1.0, 2.0)  # of the test days' weather, against the training day's


class Voyage(NamedTuple):
    dt: float
    kind: str  # see Textbook.fit
    train: list  # (measured, commands)
    test: list  # (measured, commands), each on another day
    horizon: int = 30  # steps


def helm(hull, seed):
    return RandomSteps([-0.5, -0.5 if hull == "catamaran" else -1], [1, 1], range(5, 30), seed)


def run(hull, seed, weather, steps=1500):
    return drive(HULLS[hull](seed, weather), helm(hull, seed), steps, DT)[:2]


def simulated(hull, seed, training=1.0, strengths=STRENGTHS, current=1):
    """Five minutes in weather of the strength `training`, and as long in each of the others.

    The current is `current` times that weather's.
    """

    def day(number, strength):
        weather = Weather.outdoors(number, strength)
        weather.current *= current
        return run(hull, number, weather)

    train, *test = (day(*pair) for pair in enumerate((training, *strengths), 10 * seed))
    return Voyage(DT, "twin" if hull == "catamaran" else "rudder", [train], test)


def new_current(hull, seed, steps=600):
    """A run whose current swings round by a quarter to three quarters of a turn halfway."""
    weather = Weather.outdoors(seed)
    boat, policy = HULLS[hull](seed, weather), helm(hull, seed)
    before = drive(boat, policy, steps, DT)[:2]
    weather.current *= np.exp(1j * np.pi * np.random.default_rng(seed).uniform(0.5, 1.5))
    return tuple(map(np.concatenate, zip(before, drive(boat, policy, steps, DT))))


def gunnerus(seed):
    """MCSimPython's 31 m research vessel, under two propellers. Its time is five times slower."""
    from MCSimPython.simulator.gunnerus import GunnerusManeuvering3DoF

    def day(number, strength):
        ship, policy = GunnerusManeuvering3DoF(0.1), helm("catamaran", number)
        weather = Weather.outdoors(number, 2 * strength)
        random, rows = np.random.default_rng(number), []
        for _ in range(1500):
            measured = np.r_[ship.get_nu(), ship.get_eta()]
            measured += random.normal(size=6) * [0.03, 0.03, 0.002, 0.1, 0.1, 0.005]
            port, starboard = 40e3 * (command := policy())
            for _ in range(10):
                air = weather.wind * np.exp(-1j * ship.get_eta()[2]) - complex(*ship.get_nu()[:2])
                air *= 0.6 * abs(air)
                turn = 2.7 * (port - starboard) + 1000 * air.real * air.imag / (abs(air) + 1e-9)
                forces = [port + starboard + 50 * air.real, 140 * air.imag, turn]
                ship.integrate(abs(weather.current), np.angle(weather.current), np.array(forces))
            weather.advance(DT)
            rows.append((np.r_[measured[:5], wrap(measured[5])], command))
        return tuple(map(np.array, zip(*rows)))

    train, *test = (day(*pair) for pair in enumerate((1.0, *STRENGTHS), 10 * seed))
    return Voyage(1.0, "twin", [train], test)


def real_ship(held_out):
    """Fitted on two of three random runs; tested on the other, and on another day's zigzag."""
    twist = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    pose = ["x_position_mid [m]", "y_position_mid [m]", "psi_hat [rad]"]
    sampling = Sampling([], ["n_prop [rps]", "delta_rudder [rad]"], 0.5, pose=pose, twist=twist)
    *runs, zigzag = logs("esso_osaka/*.csv", sampling)
    test = runs.pop(held_out) + zigzag
    return Voyage(0.5, "rudder", sum(runs, []), test, 20)
