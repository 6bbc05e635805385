"""Real robots' logs under DKND_DATA, split as a user meets them: by run, or by time."""

import json

import numpy as np
import pandas
from scipy.io import loadmat

from benchmarks.loading import by_run, by_time, evenly, logs, paths, read_table, thinned
from dknd_ros.data.signals import ODOMETRY, Sampling
from dknd_ros.model.track import strides

SET_ASIDE = ("F1TENTH car", "Warthog", "Indy car", "double pendulum", "Franka arm")  # to confirm


def _ship(test):
    states = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    runs = logs("esso_osaka/*.csv", Sampling(states, ["n_prop [rps]", "delta_rudder [rad]"], 0.5))
    return by_run(0.5, runs[0] + runs[1], runs[test])


def _qube():
    runs = logs("qube_servo/*.csv", Sampling(["theta", "alpha"], ["plant_input"], 0.01))
    return by_run(0.01, runs[0] + runs[1], runs[2], angles=(1,), unstable=True)


def _turtlebot(pattern, field, posed):
    commands = [f"/cmd_vel:{field}linear.x", f"/cmd_vel:{field}angular.z"]
    odometry = {key: [f"/odom:{name}" for name in names] for key, names in ODOMETRY.items()}
    if posed:
        return logs(pattern, Sampling([], commands, 0.1, **odometry))
    return logs(pattern, Sampling(odometry["twist"][::2], commands, 0.1))


def _turtlebot_mcap(posed=False):
    return by_time(0.1, _turtlebot("turtlebot3_mcap/ros*", "twist.", posed)[0], 2 / 3)


def _turtlebot_sqlite(test, posed=False):
    runs = _turtlebot("turtlebot3_sqlite/rosbag2*", "", posed)
    return by_run(0.1, runs[1 - test], runs[test])


def _crazyflie():
    """From the slow flights to the fast ones."""
    states = ["vx", "vy", "vz", "roll", "pitch", *(f"imu_gyro_{axis}" for axis in "xyz")]
    motors = [f"motor_motor_m{i}" for i in range(1, 5)]
    sampling = Sampling(states, motors, 0.02, enable=motors[0])
    slow, fast = (sum(logs(f"crazyflie/flights/*{k}*", sampling), []) for k in ("slow", "fast"))
    return by_run(0.02, slow, fast, unstable=True)


def _skid_steer(name):
    states = ["left_wheel_vel", "right_wheel_vel", "imu_yaw_rate"]
    (episodes,) = logs(f"drive/runs/{name}.csv", Sampling(states, ["cmd_left", "cmd_right"], 0.05))
    return by_time(0.05, episodes, 1 / 2)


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
    return by_run(0.05, runs[:3], runs[3:])


def _indy(track, pose=()):
    """Speeds and yaw rate, under steering, throttle and brake."""
    name = {"Putnam": "Putnam_park2023_run4_2", "LVMS": "LVMS_23_01_04_B"}[track]
    table = np.loadtxt(paths(f"indy/{name}.csv")[0], delimiter=",")[::2]
    return by_time(0.08, [(table[:, [3, 4, 7, *pose]], table[:, [6, 15, 16]])], 1 / 2)


def _soft_trunk():
    """Three markers' positions under six tendons. The second run is faster and wider."""

    def run(number):
        kinds = ("observations", "control_inputs")
        tables = (
            read_table(f"soft_trunk/{k}_controlled_{number}.csv", index_col="ID") for k in kinds
        )
        return [thinned(*tables, 4)]

    return by_run(0.04, run(3), run(4))


def _blimp():
    """A flight holds one setting of the commands. Each one's first is learned from."""
    states = ["e_1", "e_2", *(f"{kind}_{axis}" for kind in ("vb", "wb") for axis in "123")]

    def flights(numbers):
        tables = (read_table(f"blimp/data_{number}.csv") for number in numbers)
        return [thinned(t[states], t[["Fl_series", "Fr_series", "rb_series_1"]], 6) for t in tables]

    return by_run(0.1, flights(range(1, 141, 4)), flights(range(4, 141, 8)))


def _double_pendulum():
    """Hanging, under sine torques. The last run with both motors, and with each, is the test."""
    runs, times = [], (143339, 143524, 143601, 143704, 143747, 143906, 144003, 144115)
    for table in (read_table(f"double_pendulum/20230629-{time}/trajectory.csv") for time in times):
        states = table[["pos_meas1", "pos_meas2", "vel_meas1", "vel_meas2"]].to_numpy()
        even = evenly(table["time"], states, table[["tau_con1", "tau_con2"]], 0.002)
        runs.append(thinned(*even, 10))
    train, test = ([runs[i] for i in some] for some in ((0, 1, 3, 5, 6), (2, 4, 7)))
    return by_run(0.02, train, test, angles=(0, 1), wraps=True)


def _dart(columns=3):
    """Speeds and yaw rate from motion capture, each over the step that has just ended."""

    def run(table):
        pose = np.column_stack([table["vicon x"], table["vicon y"], np.unwrap(table["vicon yaw"])])
        commands = np.column_stack([table["throttle"] * table["safety_value"], table["steering"]])
        pose, commands = thinned(*evenly(table["vicon time"], pose, commands, 0.01), 5)
        states = np.hstack([strides(pose) / 0.05, pose[1:]])
        driven = np.flatnonzero(commands[1:, 0])
        rows = slice(max(driven[0] - 20, 0), driven[-1] + 20)
        return states[rows, :columns], commands[1:][rows]

    runs = [run(pandas.read_csv(path)) for path in paths("dart_car/*.csv")]
    return by_run(0.05, runs[:3], runs[3:])


def _so101():
    """Six servos' positions under their set points: from sweeps and steps to tasks."""

    def run(name):
        tables = (read_table(f"so101/{name}/{kind}.csv") for kind in ("state_motor", "control"))
        return thinned(*(list(map(json.loads, table["positions"])) for table in tables), 2)

    train = map(run, ("chirp_sweep", "multisine", "prbs_excitation", "workspace_sweep"))
    test = map(run, ("pick_place", "random_waypoints", "reaching_points"))
    return by_run(0.04, list(train), test)


def _franka():
    """Seven joints' velocities under random commands."""
    log = loadmat(paths("franka/Franka_TrainingData.mat")[0])
    runs = list(zip(np.split(log["X"][:, 13:], 8), np.split(log["U"], 8)))
    return by_run(0.02, runs[:5], runs[5:])


def _schunk():
    """Six joints' angles and velocities under their torques, in 100 moves of a few seconds."""

    def run(number):
        names = (f"schunk/measurement_{number}/{kind}.csv" for kind in ("trajectory", "input"))
        return thinned(*(read_table(name, header=None) for name in names), 5)

    return by_run(0.02, list(map(run, range(1, 51))), map(run, range(51, 101)))


def _kuka():
    """Seven joints' positions under their set points, which are sines."""
    runs = map(np.load, paths("kuka/measurements_*.npz"))
    runs = [thinned(run["positions"], run["target_positions"], 4) for run in runs]
    return by_run(0.02, runs[:2], runs[2:])


def _under_torque(name, time, states, torque):
    table = read_table(name)
    return thinned(*evenly(table[time], table[states].values, table[[torque]], 0.002), 10)


def _acromonk():
    """Five swings from bar to bar under each of three controllers."""
    states = [f"{joint}_meas_{kind}" for kind in ("pos", "vel") for joint in ("shoulder", "elbow")]
    names = (f"acromonk/BF_{controller}_5x.csv" for controller in ("pd", "tvlqr", "rl"))
    runs = [_under_torque(name, "meas_time", states, "elbow_meas_tau") for name in names]
    return by_run(0.02, runs[:2], runs[2:])


def _pendulum():
    """Swung up, balanced and pushed over by hand, under each of three controllers."""
    controllers = ("energy_shaping", "ilqr", "sac")
    names = (f"pendulum/control_method_{name}/data_measured.csv" for name in controllers)
    runs = [_under_torque(name, "time", ["position", "velocity"], "torque") for name in names]
    return by_run(0.02, runs[:2], runs[2:], angles=(0,), wraps=True)


def _fatigue_rig():
    """The force on a beam and its deflection, under an actuator's voltage."""
    table = read_table("faster/faster.csv")
    return by_time(1 / 64, [thinned(table[["y", "d"]], table[["u"]], 2)], 1 / 2)


# A robot's cases have the same name up to the comma.
REAL = {
    "ship, random": lambda: _ship(2),
    "ship, zigzag": lambda: _ship(3),
    "Furuta pendulum": _qube,
    "TurtleBot3 A": _turtlebot_mcap,
    "TurtleBot3 B, first bag": lambda: _turtlebot_sqlite(0),
    "TurtleBot3 B, second bag": lambda: _turtlebot_sqlite(1),
    "Crazyflie": _crazyflie,
    "Husky": lambda: _skid_steer("husky"),
    "Warthog": lambda: _skid_steer("warthog"),
    "F1TENTH car": _f1tenth,
    "Indy car, road course": lambda: _indy("Putnam"),
    "Indy car, oval": lambda: _indy("LVMS"),
    "soft trunk": _soft_trunk,
    "blimp": _blimp,
    "double pendulum": _double_pendulum,
    "DART car": _dart,
    "SO-101 arm": _so101,
    "Franka arm": _franka,
    "Schunk arm": _schunk,
    "KUKA arm": _kuka,
    "AcroMonk": _acromonk,
    "pendulum": _pendulum,
    "fatigue rig": _fatigue_rig,
}

# With surge, sway, yaw rate, x, y and heading as the states.
WHEELED = {
    "TurtleBot3 A": lambda: _turtlebot_mcap(True),
    "TurtleBot3 B, first bag": lambda: _turtlebot_sqlite(0, True),
    "TurtleBot3 B, second bag": lambda: _turtlebot_sqlite(1, True),
    "Indy car, road course": lambda: _indy("Putnam", [1, 2, 5]),
    "DART car": lambda: _dart(6),
}
