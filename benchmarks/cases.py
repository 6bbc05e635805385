"""The robots that predictions are compared on: runs to fit on, and unseen runs to score on."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dknd_ros.data.signals import Sampling
from dknd_ros.logs.sampling import sample_log
from dknd_ros.model.scaling import wrap
from dknd_ros.scoring import measures
from dknd_ros.scoring.series import Windows
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.linear import Linear2D
from dknd_ros.sim.plant import RandomSteps, drive

PAST, HORIZON = 20, 20


@dataclass
class Case:
    dt: float
    train: list  # (measured, commands)
    test: list  # (measured, commands, target); the target is the truth where there is one
    angles: tuple = ()
    wraps: bool = False  # whether the angles go all the way round

    def windows(self):
        """Past states, past commands, plans, measured futures and target futures of the test."""
        stride = max(1, sum(len(run[0]) for run in self.test) // 600)
        rows = [
            (
                y[t - PAST + 1 : t + 1],
                u[t - PAST + 1 : t],
                u[t : t + HORIZON],
                y[t + 1 : t + 1 + HORIZON],
                x[t + 1 : t + 1 + HORIZON],
            )
            for y, u, x in self.test
            for t in range(PAST - 1, len(y) - HORIZON, stride)
        ]
        return [np.array(column) for column in zip(*rows)]

    def forecasts(self, model):
        """A model's predictions of the test windows: the service's, and the lifted form's."""
        past, between, plans, measured, _ = self.windows()
        first, valid = np.zeros(len(past), int), np.ones(plans.shape[:2], bool)
        windows = Windows(
            first, model.scaling.unwrapped(past), between, first, plans, measured, valid
        )
        return measures.forecast(model.dynamics, windows), measures.lifted_forecast(model, windows)

    def model_error(self, model):
        return self.error(self.forecasts(model)[0], self.windows()[4])

    def difference(self, a, b):
        difference = a - b
        difference[..., self.angles] = wrap(difference[..., self.angles])
        return difference

    def error(self, predicted, target):
        """RMS over windows, steps and signals, each signal divided by its spread."""
        spread = self.difference(np.concatenate([run[2] for run in self.test]), 0).std(0)
        with np.errstate(all="ignore"):
            error = np.sqrt(np.mean((self.difference(predicted, target) / spread) ** 2))
        return float(error) if np.isfinite(error) else np.inf


def _simulated(run, dt, steps, seed, **options):
    train = [run(100 * seed, steps)[:2]]
    return Case(dt, train, [run(100 * seed + k, 1000) for k in (1, 2, 3)], **options)


def boat_run(seed, steps):
    return drive(Boat(seed), RandomSteps([-0.5] * 2, [1] * 2, range(5, 40), seed), steps, 0.1)


def _boat_unseen_commands(seed):
    """Fitted while the thrusters stay within 0.3 of each other; tested on any pair."""
    steps = RandomSteps([-0.3, -0.15], [0.85, 0.15], range(5, 40), seed)
    train = drive(Boat(seed), lambda _: steps() @ [[1, 1], [-1, 1]], 3000, 0.1)
    return Case(0.1, [train[:2]], _simulated(boat_run, 0.1, 1, seed).test)


def balanced_run(seed, steps):
    dither = RandomSteps([-2], [2], range(1, 6), seed)
    return drive(Cartpole(seed), lambda y: balance(y) + dither(), steps, 0.05)


def _swinging_run(seed, steps):
    push = RandomSteps([-10], [10], range(2, 12), seed)
    y, u, x = drive(Cartpole(seed), lambda y: push() - 2 * y[0] - 2 * y[1], steps, 0.05)
    y[:, 2] = wrap(y[:, 2])
    return y, u, x


def linear_run(seed, steps):
    return drive(Linear2D(seed), RandomSteps([-1], [1], range(1, 2), seed), steps, 1.0)


def _logs(pattern, sampling):
    paths = sorted(Path(os.environ["DKND_DATA"]).glob(pattern))
    return [sample_log(path, sampling).episodes for path in paths]


def _real(dt, train, test, **options):
    return Case(dt, train, [(y, u, y) for y, u in test], **options)


def _ship(test):
    states = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    logs = _logs("esso_osaka/*.csv", Sampling(states, ["n_prop [rps]", "delta_rudder [rad]"], 0.5))
    return _real(0.5, logs[0] + logs[1], logs[test])


def _qube(_seed):
    logs = _logs("qube_servo/*.csv", Sampling(["theta", "alpha"], ["plant_input"], 0.01))
    return _real(0.01, logs[0] + logs[1], logs[2], angles=(1,))


def _turtlebot(pattern, field):
    states = ["/odom:twist.twist.linear.x", "/odom:twist.twist.angular.z"]
    commands = [f"/cmd_vel:{field}linear.x", f"/cmd_vel:{field}angular.z"]
    return _logs(pattern, Sampling(states, commands, 0.1))


def _turtlebot_mcap(_seed):
    """The first two thirds of the bag against its last third."""
    (((y, u),),) = _turtlebot("turtlebot3_mcap/rosbag2*", "twist.")
    cut = len(y) * 2 // 3
    return _real(0.1, [(y[:cut], u[:cut])], [(y[cut:], u[cut:])])


def _turtlebot_sqlite(test):
    """One bag against the other."""
    logs = _turtlebot("turtlebot3_sqlite/rosbag2*", "")
    return _real(0.1, logs[1 - test], logs[test])


SIMULATED = {
    "boat, 1 min": lambda seed: _simulated(boat_run, 0.1, 600, seed),
    "boat, 5 min": lambda seed: _simulated(boat_run, 0.1, 3000, seed),
    "boat, unseen commands": _boat_unseen_commands,
    "cartpole, balanced": lambda seed: _simulated(balanced_run, 0.05, 3000, seed, angles=(2,)),
    "cartpole, over the top": lambda seed: _simulated(
        _swinging_run, 0.05, 3000, seed, angles=(2,), wraps=True
    ),
    "2D system": lambda seed: _simulated(linear_run, 1.0, 500, seed),
}
REAL = {
    "ship, random": lambda _: _ship(2),
    "ship, zigzag": lambda _: _ship(3),
    "Furuta pendulum": _qube,
    "TurtleBot3, MCAP": _turtlebot_mcap,
    "TurtleBot3, sqlite3 A": lambda _: _turtlebot_sqlite(0),
    "TurtleBot3, sqlite3 B": lambda _: _turtlebot_sqlite(1),
}


def available():
    if "DKND_DATA" not in os.environ:
        print("DKND_DATA is not set: leaving out the real robots.")
        return SIMULATED
    return SIMULATED | REAL
