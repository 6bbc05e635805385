"""Real robots' logs that were found after the method was settled.

No choice in a model without a pose may be made by them. The last few, with poses, have been seen.
"""

import io
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas
from scipy.io import loadmat

from benchmarks.loading import by_run, by_time, evenly, paths, read_table, thinned
from dknd_ros.data.signals import Sampling
from dknd_ros.logs.sampling import sample_log
from dknd_ros.model.track import strides


def _vanttec(posed=False):
    """Surge, sway and yaw rate under two thrusts: from a day in June to one in July."""
    twist = [f"/vectornav/ins_2d/local_vel:{axis}" for axis in "xyz"]
    pose = [f"/vectornav/ins_2d/NED_pose:{name}" for name in ("x", "y", "theta")]
    thrusts = [f"/usv_control/controller/{side}_thruster:data" for side in ("left", "right")]
    if posed:
        sampling = Sampling([], thrusts, 0.2, pose=pose, twist=twist)
    else:
        sampling = Sampling(twist, thrusts, 0.2)

    def day(date):
        small = [p for p in paths(f"vanttec_usv/*_2021-{date}-*.bag") if p.stat().st_size < 2**22]
        return [episode for path in small for episode in sample_log(path, sampling).episodes]

    return by_run(0.2, day("06-11"), day("07-08"))  # on 06-08 it drifts, to 1.5 m/s of sway


def _sheet(name):
    """The first sheet of a workbook whose cells all hold their own text."""
    with zipfile.ZipFile(paths(name)[0]) as book:
        sheet = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml"))
    header, *rows = ([cell.findtext("{*}v") for cell in row] for row in sheet.iterfind(".//{*}row"))
    return pandas.DataFrame(rows, columns=header)


def _dalian(columns=3):
    """Speeds and yaw rate between fixes, which come at 5 Hz and are logged at about 9 Hz."""

    def run(name, heading):
        table = _sheet(f"dalian_usv/boat1_2_{name}.xlsx").drop(columns="DateTime").astype(float)
        fixes = table.groupby(table[["x", "y"]].diff().ne(0).any(axis=1).cumsum())
        pose = fixes[["x", "y", heading]].first().to_numpy(copy=True)
        pose[:, 2] = np.unwrap(np.radians(pose[:, 2]))
        states = np.hstack([strides(pose) / 0.2, pose[1:]])
        return [(states[:, :columns], fixes[["PWM_L", "PWM_R"]].mean().to_numpy()[1:])]

    # The second file has the titles of the heading and the course the wrong way round.
    return by_run(0.2, run("circle", "Heading"), run("sin", "course"))


def _flatfish():
    """Surge, sway and yaw rate under four thrusters' speeds, cut at gaps of over 2 s."""
    table = read_table("flatfish/rosbag2_long_gathered.csv")
    runs = []
    for _, part in table.groupby((table["time"].diff() > 2).cumsum()):
        times = part["time"] - table["time"][0]
        if times.iloc[-1] - times.iloc[0] > 1:
            states, speeds = part[["linear_x", "linear_y", "angular_z"]], part.filter(like="thrust")
            runs.append(thinned(*evenly(times, states.values, speeds, 0.1), 5))
    return by_time(0.5, runs, 2 / 3)


def _flying_wing():
    """Roll, pitch and body rates under the servos' pulses, which include the injected faults."""
    messages = {"ATTITUDE": [], "IMU_GYRO": [], "ACTUATORS": []}
    for line in paths("flying_wing/*.data")[0].read_text().splitlines():
        time, _, name, *values = line.replace(",", " ").split()
        if name in messages:
            messages[name].append([time, *values])
    attitude, gyro, servos = (np.array(rows, float) for rows in messages.values())
    ticks = attitude[:, 0]
    rates, pulses = (
        rows[np.maximum(np.searchsorted(rows[:, 0], ticks + 0.005) - 1, 0), 1:]
        for rows in (gyro, servos)
    )
    return by_time(0.05, [(np.hstack([attitude[:, [1, 3]], rates]), pulses)], 2 / 3)


def _helicopter():
    """Body rates, roll and pitch under the pilot's four sticks, until just before it lands."""
    log = loadmat(paths("trex550/Data_graphready.mat")[0])
    states, sticks = log["outr"][:8350, [2, 3, 9, 4, 5]], log["inr"][:8350]
    # The file's times step by 0.01 s, but its rates match its angles at about 0.008 s.
    return by_time(0.04, [thinned(states, sticks, 5)], 2 / 3)


def _genesis(columns=3):
    """Speeds and yaw rate under measured steering and acceleration: a slow lap, then a fast one."""

    def lap(name):
        log = loadmat(paths(f"genesis/cpg_{name}_lap.mat")[0], squeeze_me=True)
        states = np.column_stack([log[key] for key in ("vx", "vy", "wz", "x", "y", "psi")])
        states[:, 5] = np.unwrap(states[:, 5])
        commands = np.column_stack([log["df"], log["a"]])
        times = pandas.Series(log["t"] - log["t"][0])
        return [thinned(*evenly(times, states[:, :columns], commands, 0.01), 10)]

    return by_run(0.1, lap("slow"), lap("fast"))


def _fish():
    """A swim holds one amplitude and bias of the tail. Each setting's first is learned from."""

    def swims(number):
        runs = []
        with zipfile.ZipFile(paths("robot_fish/AllData.zip")[0]) as archive:
            for name in sorted(archive.namelist()):
                if setting := re.fullmatch(rf"Amp(\d+)Bias(-?\d+)/STATES{number}\.txt", name):
                    states = np.loadtxt(io.BytesIO(archive.read(name)))[:, 1:4]
                    runs.append(thinned(states, [setting.groups()] * len(states), 3))
        return runs

    return by_run(0.1, swims(1), swims(2))


UNSEEN = {
    "VantTec boat": _vanttec,
    "Dalian boat": _dalian,
    "FlatFish AUV": _flatfish,
    "flying wing": _flying_wing,
    "helicopter": _helicopter,
    "Genesis car": _genesis,
    "robotic fish": _fish,
}

# With surge, sway, yaw rate, x, y and heading as the states. A boat also has its neutral command.
BOATS = {"VantTec boat": (lambda: _vanttec(True), 0), "Dalian boat": (lambda: _dalian(6), 1500)}
WHEELED = {"Genesis car": lambda: _genesis(6)}
