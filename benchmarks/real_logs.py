"""Real robots' logs under DKND_DATA, split as a user meets them: by run, or by time."""

import os
from pathlib import Path

import numpy as np
import pandas

from benchmarks.cases import Case
from dknd_ros.data.signals import Sampling
from dknd_ros.logs.sampling import sample_log

SET_ASIDE = ("F1TENTH car", "Warthog", "Indy car")  # only ever used to confirm


def paths(pattern):
    found = sorted(Path(os.environ.get("DKND_DATA", "/nonexistent")).glob(pattern))
    if not found:
        raise FileNotFoundError(f"DKND_DATA has no {pattern}")
    return found


def logs(pattern, sampling):
    return [sample_log(path, sampling).episodes for path in paths(pattern)]


def _case(dt, train, test, **options):
    return Case(dt, train, [(y, u, y) for y, u in test], **options)


def _by_time(dt, episodes, share):
    """Learn from the first share of a log, and predict the rest."""
    cut, train, test = int(share * sum(len(y) for y, _ in episodes)), [], []
    for y, u in episodes:
        at, cut = max(cut, 0), cut - len(y)
        train += [(y[:at], u[:at])] * (at > 0)
        test += [(y[at:], u[at:])] * (at < len(y))
    return _case(dt, train, test)


def _ship(test):
    states = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    runs = logs("esso_osaka/*.csv", Sampling(states, ["n_prop [rps]", "delta_rudder [rad]"], 0.5))
    return _case(0.5, runs[0] + runs[1], runs[test])


def _qube():
    runs = logs("qube_servo/*.csv", Sampling(["theta", "alpha"], ["plant_input"], 0.01))
    return _case(0.01, runs[0] + runs[1], runs[2], angles=(1,), unstable=True)


def _turtlebot(pattern, field):
    states = ["/odom:twist.twist.linear.x", "/odom:twist.twist.angular.z"]
    commands = [f"/cmd_vel:{field}linear.x", f"/cmd_vel:{field}angular.z"]
    return logs(pattern, Sampling(states, commands, 0.1))


def _turtlebot_sqlite(test):
    runs = _turtlebot("turtlebot3_sqlite/rosbag2*", "")
    return _case(0.1, runs[1 - test], runs[test])


def _crazyflie():
    """From the slow flights to the fast ones."""
    states = ["vx", "vy", "vz", "roll", "pitch", *(f"imu_gyro_{axis}" for axis in "xyz")]
    motors = [f"motor_motor_m{i}" for i in range(1, 5)]
    sampling = Sampling(states, motors, 0.02, enable=motors[0])
    slow, fast = (sum(logs(f"crazyflie/flights/*{k}*", sampling), []) for k in ("slow", "fast"))
    return _case(0.02, slow, fast, unstable=True)


def _skid_steer(name):
    states = ["left_wheel_vel", "right_wheel_vel", "imu_yaw_rate"]
    (episodes,) = logs(f"drive/runs/{name}.csv", Sampling(states, ["cmd_left", "cmd_right"], 0.05))
    return _by_time(0.05, episodes, 1 / 2)


def _f1tenth():
    def run(folder):
        odometry, imu, commands = (
            pandas.read_csv(folder / f"{name}Data.csv") for name in ("pfOdom", "imu", "command")
        )
        times = [np.array(table["s"] + 1e-9 * table["ns"]) for table in (odometry, imu, commands)]
        ticks = np.arange(max(t[0] for t in times), min(t[-1] for t in times), 0.05)
        states = np.interp(ticks, times[0], odometry["vx"]), np.interp(ticks, times[1], imu["wz"])
        held = commands.iloc[np.searchsorted(times[2], ticks, "right") - 1]
        return np.column_stack(states), np.column_stack([held["V"], held["delta"]])

    runs = [run(folder) for folder in paths("f1tenth/DS*")]
    return _case(0.05, runs[:3], runs[3:])


def _indy(track):
    """Speeds and yaw rate, under steering, throttle and brake."""
    table = np.loadtxt(paths(f"indy/{track}*.csv")[0], delimiter=",")[::2]
    return _by_time(0.08, [(table[:, [3, 4, 7]], table[:, [6, 15, 16]])], 1 / 2)


# A robot's cases have the same name up to the comma.
REAL = {
    "ship, random": lambda: _ship(2),
    "ship, zigzag": lambda: _ship(3),
    "Furuta pendulum": _qube,
    "TurtleBot3 A": lambda: _by_time(0.1, _turtlebot("turtlebot3_mcap/ros*", "twist.")[0], 2 / 3),
    "TurtleBot3 B, first bag": lambda: _turtlebot_sqlite(0),
    "TurtleBot3 B, second bag": lambda: _turtlebot_sqlite(1),
    "Crazyflie": _crazyflie,
    "Husky": lambda: _skid_steer("husky"),
    "Warthog": lambda: _skid_steer("warthog"),
    "F1TENTH car": _f1tenth,
    "Indy car, road course": lambda: _indy("Putnam"),
    "Indy car, oval": lambda: _indy("LVMS"),
}
